"""After a solve of the corridor model: the pressures that it implies, and the energy that it leaves out."""

from __future__ import annotations

import logging

import linopy
import numpy as np
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.analysis.design_rules import overbilled
from gasgrid_pypsa.analysis.measures import tolerated_flow
from gasgrid_pypsa.analysis.state import PipeState, solved, solved_end_flows
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.columns import anywhere, given
from gasgrid_pypsa.components.gas.compression import Compression
from gasgrid_pypsa.components.gas.corridors import POINT, Corridors
from gasgrid_pypsa.components.gas.grid import Grid, at_bus, gas_links
from gasgrid_pypsa.components.gas.groups import Groups
from gasgrid_pypsa.components.gas.shared import net_flow
from gasgrid_pypsa.components.horizon import Horizon, energy_weights, snapshot_positions
from gasgrid_pypsa.components.record import update_record
from gasgrid_pypsa.components.results import write_result
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.model.gas.corridor import WEIGHT
from gasgrid_pypsa.physics.mixtures import compression_work
from gasgrid_pypsa.physics.pipes import content_per_kg

logger = logging.getLogger(__name__)


def cancel_counterflow(n: pypsa.Network, grid: Grid, horizon: Horizon) -> None:
    """Take off what twins carry both ways to no effect, as an interior point without crossover leaves it."""
    shared = grid.shared
    if not len(names := shared.indexes["name"]):
        return
    matters = anywhere(given(n, "Link", "efficiency", names) != 1) | anywhere(
        given(n, "Link", "p_min_pu", names) != 0
    )
    for column in ("ramp_limit_up", "ramp_limit_down", "p_set"):
        matters |= anywhere(given(n, "Link", column, names).notnull())
    for port in n.c["Link"].additional_ports:
        wired = (columns.text(n, "Link", f"bus{port}")[names] != "").to_numpy()
        matters |= wired & anywhere(given(n, "Link", f"efficiency{port}", names) != 0)
    twins, flow = Groups.of(shared.row.data, shared.row.data, names), solved(n, horizon, "Link", "p0", names)
    own, net = twins.total(flow * (shared.sign > 0)), twins.total(flow * shared.sign)
    kept = (net * shared.sign).clip(min=0) / own.where(shared.sign > 0, own - net).clip(min=1e-12)
    free = twins.total(columns.per_name(matters, names)) == 0
    for column in ("p", "p0", "p1"):
        whole = columns.result(n, "Link", column, names).copy()
        whole.data[..., horizon.positions, :] *= kept.clip(max=1).where(free, 1.0).transpose(*whole.dims).data
        frame, order = n.c["Link"].dynamic, n.c["Link"].dynamic[column].columns
        columns.put(n, "Link", column, whole)
        frame[column] = frame[column].reindex(columns=order)


def write_pressures(n: pypsa.Network, corridors: Corridors, built: Grid, horizon: Horizon) -> None:
    """Find each pipe's two pressures from its flow, linepack and size, and then each hub's."""
    pipes, points, buses = built.pipes, corridors.points, built.buses.indexes["name"]
    flow = net_flow(
        built.shared, pipes, solved(n, horizon, "Link", "p0", columns.static_table(n, "Link").index)
    )
    steps = np.searchsorted(snapshot_positions(n, compat.snapshots_of(n.model)), horizon.positions)
    weight = n.model.variables[WEIGHT].solution.isel(snapshot=steps).transpose(*flow.dims, POINT).to_numpy()
    weight = np.nan_to_num(weight).clip(min=0)
    weight[..., 0] += weight.sum(axis=-1) == 0
    sizes = {**flow.sizes, POINT: weight.shape[-1]}
    carried, held = (
        flow.copy(
            data=(weight * points[key].variable.set_dims(sizes).data).sum(axis=-1) / weight.sum(axis=-1)
        )
        for key in ("flow", "held")
    )
    load = np.fmin(carried, abs(flow) / (pipes.weymouth * pipes.head0)).where(pipes.exists, 0.0)
    high, low = corridors.pressures(load, held)
    inside = high.where(flow >= 0, low), low.where(flow >= 0, high)
    best = _hub_pressures(corridors, built, inside, solved_end_flows(n, horizon, pipes, flow))
    pressure = solved(n, horizon, "Bus", "pressure", buses)
    labels = n.model.variables["Bus-pressure"].labels.isel(snapshot=steps).transpose(*pressure.dims)
    pressure = pressure.copy(data=np.where(_is_used(n.model, labels.to_numpy()), pressure.data, best))
    write_result(n, "Bus", "pressure", pressure, horizon.positions, buses)
    start, end = at_bus(pressure, pipes, "bus0"), at_bus(pressure, pipes, "bus1")
    for column, lift in (("boost", inside[0] - start), ("end_boost", end - inside[1])):
        write_result(n, "Link", column, lift.where(pipes.exists, 0.0), horizon.positions, gas_links(n).index)


def _is_used(model: linopy.Model, labels: np.ndarray) -> np.ndarray:
    """Say which pressures a user's constraint or cost holds. Those stay as they were solved."""
    first, last = labels.min(), labels.max()
    terms = [model.objective.expression.vars, *(rows.vars for _, rows in model.constraints.items())]
    used = [each[(each >= first) & (each <= last)] for each in (part.to_numpy() for part in terms)]
    return np.isin(labels, np.concatenate(used))


def _hub_pressures(
    corridors: Corridors, grid: Grid, inside: tuple[xr.DataArray, ...], flows: tuple[xr.DataArray, ...]
) -> np.ndarray:
    """Give each bus the pressure, of those at its pipes' ends, for which its stations work least."""
    pipes, buses, sizes = grid.pipes, grid.buses, dict(inside[0].sizes)

    def dense(values: xr.DataArray) -> np.ndarray:
        return np.asarray(values.variable.set_dims(sizes | {"name": values.sizes["name"]}))

    def of_ends(*values: xr.DataArray) -> np.ndarray:
        return np.concatenate([dense(each.where(pipes.exists)) for each in values], axis=-1)

    ends, entering, ratio = of_ends(*inside), of_ends(flows[0], -flows[1]), of_ends(*[pipes.boost_max] * 2)
    least, most, exponent = map(dense, (buses.pressure_min, buses.pressure_max, buses.heat_capacity_ratio))
    best, at = most.copy(), np.append(*corridors.ends)
    for bus in np.unique(at):
        own, flow, reach = (each[..., at == bus] for each in (ends, entering, ratio))
        low = np.fmax(least[..., bus], np.fmax.reduce(own / reach, axis=-1))[..., None]
        high = np.fmin(most[..., bus], np.fmin.reduce(own * reach, axis=-1))[..., None]
        tried = np.fmax(np.fmin(own, high), low)
        lift = (own[..., None, :] / tried[..., None]) ** np.sign(flow[..., None, :])
        work = abs(flow[..., None, :]) * compression_work(lift, 1.0, exponent[..., bus, None, None])
        chosen = (np.nansum(work, axis=-1) + np.isnan(own)).argmin(axis=-1)
        best[..., bus] = np.take_along_axis(tried, chosen[..., None], axis=-1)[..., 0]
    return best


def record_energies(n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState) -> None:
    """Record the shaft energy of the corridors, and what the hubs and the gas fed in at them would add."""
    compression = Compression.read(n, grid, horizon)
    power, whole = (state.shaft_power(n, compression, horizon, with_hubs) for with_hubs in (False, True))
    weights = horizon.array(energy_weights(n)[horizon.positions])
    if n.has_scenarios:
        weights = weights * xr.DataArray(n.scenario_weightings["weight"].to_numpy(), dims="scenario")
    parts = {"corridor": power, "hub": whole - power, "feed": _feed_power(n, grid, horizon, state)}
    energies = {f"{key}_energy": float((part * weights).sum()) for key, part in parts.items()}
    update_record(n, **energies)
    logger.info(
        "The corridors take %.4g MWh of shaft energy. Not billed: %+.4g MWh for the steps between them, and "
        "up to %.4g MWh to lift what is fed in from pressure_min.",
        *energies.values(),
    )
    if compression.is_billed.any():
        excess = overbilled(n, compression, horizon, power)
        update_record(n, max_power_error=float(abs(excess).max()))
        drives = compression.data.drive_bus.where(compression.is_billed, grid.buses.indexes["name"][0]).data
        price = solved(n, horizon, "Bus", "marginal_price", columns.static_table(n, "Bus").index)
        earns = columns.pick(price, drives, compression.names) < -1e-3
        if len(
            names := compression.names[
                anywhere(earns & (excess > 0.1 * power + tolerated_flow(state.flow.data)))
            ]
        ):
            logger.warning(
                "Drives of %s draw more than they need where that earns a negative price.", name_some(names)
            )


def _feed_power(n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState) -> xr.DataArray:
    """Return the power that lifts each bus's net feed from its least pressure, at the default efficiency."""
    buses, names = grid.buses, grid.buses.indexes["name"]
    pressure = solved(n, horizon, "Bus", "pressure", names)
    fed = xr.zeros_like(pressure)
    for end, flow in zip(("bus0", "bus1"), (state.end_flows[0], -state.end_flows[1]), strict=True):
        np.add.at(fed.data.T, names.get_indexer(grid.pipes[end].data), flow.transpose(*fed.dims).data.T)
    moles = fed.clip(min=0) / (content_per_kg(buses.heating_value) * buses.molar_mass)
    ratio = pressure / buses.pressure_min.clip(min=1.0)
    work = compression_work(ratio, buses.temperature * buses.compressibility, buses.heat_capacity_ratio)
    return moles * work / INPUTS["Link"]["isentropic_efficiency"].default
