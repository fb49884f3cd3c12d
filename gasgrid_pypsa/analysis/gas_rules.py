"""The rules of `check` for an optimised gas grid: pressures, linepack, balances, flows and shared pipes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.measures import (
    FLOW_TOLERANCE,
    PRESSURE_TOLERANCE,
    Measure,
    beyond,
    tolerated_flow,
)
from gasgrid_pypsa.analysis.state import PipeState, solved, station_state
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names, carried_linepack, per_store, store_names
from gasgrid_pypsa.components.gas.blends import of_leader
from gasgrid_pypsa.components.gas.faults import boost_excess
from gasgrid_pypsa.components.gas.grid import Grid, at_bus, gas_links, link_exists
from gasgrid_pypsa.components.gas.groups import Groups, assigned
from gasgrid_pypsa.components.gas.outages import is_switched, switched_off
from gasgrid_pypsa.components.gas.plants import (
    TRIP,
    curve_of,
    curved_links,
    read_plants,
    read_trips,
    tripping_links,
)
from gasgrid_pypsa.components.gas.shared import links_of
from gasgrid_pypsa.components.horizon import Horizon, starting_level
from gasgrid_pypsa.components.planning.candidates import candidate_names, in_service, planned_links
from gasgrid_pypsa.components.ports import every_port


def pressure_rules(
    n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState, tolerance: float
) -> Iterator[Measure]:
    buses = grid.buses
    pressure = horizon.select(columns.result(n, "Bus", "pressure", buses.indexes["name"], fill=np.nan))
    known = at_bus(pressure, grid.pipes, "bus0").notnull() | ~grid.pipes.exists
    yield Measure("pipe law", state.error.where(known), tolerance, "bar")
    yield Measure(
        "pressure limits",
        beyond(pressure, buses.pressure_min, buses.pressure_max),
        PRESSURE_TOLERANCE,
        "bar",
    )
    if grid.compressors.sizes["name"]:
        yield Measure("stations", station_state(n, grid, horizon)[1], PRESSURE_TOLERANCE, "bar")
    if len(names := tripping_links(n)):
        plants, fuel = horizon.select(read_trips(n, names)), solved(n, horizon, "Link", "p0", names)
        short = (plants[TRIP] - at_bus(pressure, plants, "bus0")).clip(min=0)
        running = plants.exists & (fuel > tolerated_flow(fuel.data))
        yield Measure("plants' inlet pressure", short.where(running, 0.0), PRESSURE_TOLERANCE, "bar")
    excess = boost_excess(grid.pipes, state.bus_pressures, state.pressures)
    yield Measure("boost", excess, PRESSURE_TOLERANCE, "bar")


def linepack_rules(n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState) -> list[Measure]:
    pipes = assigned(grid.pipes, exists=grid.pipes.exists | grid.pipes.blended | grid.pipes.shut)
    excess = beyond(state.linepack, pipes.linepack_min.fillna(0), pipes.linepack_max.fillna(np.inf))
    limit = PRESSURE_TOLERANCE * float(pipes.linepack_per_bar.max())
    measures = [Measure("linepack limits", excess.where(pipes.exists, 0.0), limit, "MWh")]
    if "linepack" in n.c["Link"].dynamic:
        stated = solved(n, horizon, "Link", "linepack", pipes.indexes["name"])
        if pipes.shut.any():
            released = solved(n, horizon, "Store", "p", store_names(pipes.indexes["name"]))
            change = abs(stated - stated.roll(snapshot=1)).where(~horizon.array(horizon.starts), 0.0)
            moved = np.fmax(abs(released) * horizon.array(horizon.hours), per_store(change))
            measures.append(Measure("shut pipes", moved.where(per_store(pipes.shut), 0.0), limit, "MWh"))
        error = abs(stated - state.linepack)
        if state.is_booked.any():
            first, last = _by_end(
                solved(n, horizon, "Store", "e", store_names(pipes.indexes["name"])), pipes.indexes["name"]
            )
            skew = abs((first - last) / 2 - state.skew).where(~pipes.shut, 0.0)
            error = error.clip(
                min=abs(first + last - state.linepack).clip(min=skew).where(state.is_booked, 0.0)
            )
        measures.append(Measure("stated linepack", error.where(pipes.exists, 0.0), limit, "MWh"))
    return measures


def _by_end(of_stores: xr.DataArray, pipes: pd.Index) -> list[xr.DataArray]:
    return [columns.pick(of_stores, names, pipes) for names in np.split(store_names(pipes).to_numpy(), 2)]


def packing_power(
    n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState, rolled: bool
) -> xr.DataArray:
    """Return the power that goes into linepack at each Store's bus, with the bus as a coordinate."""
    pipes = grid.storing_pipes
    level = state.linepack.sel(name=pipes.name)
    carried = carried_linepack(n, pipes.indexes["name"], horizon) if rolled else None
    start = starting_level(pipes, horizon, carried)
    before = start.fillna(horizon.take(level, horizon.previous))
    packing = per_store(((level - before) / horizon.array(horizon.hours) / 2).where(pipes.exists, 0.0))
    if (booked := per_store(state.is_booked.sel(name=pipes.name))).any():
        packing = packing.where(~booked, _booked_packing(n, pipes, horizon, start))
    if rolled:
        # A cycle closed within its first window, on a level that later windows do not keep.
        unknown = per_store(start.isnull() & horizon.array(horizon.starts & ~horizon.steady))
        packing = packing.where(~unknown, -solved(n, horizon, "Store", "p", packing.indexes["name"]))
    return packing.assign_coords(bus=("name", np.append(pipes.bus0, pipes.bus1)))


def _booked_packing(
    n: pypsa.Network, pipes: xr.Dataset, horizon: Horizon, start: xr.DataArray
) -> xr.DataArray:
    """Take it from the Stores' levels. Only their dispatch says how a given linepack was split."""
    stores, hours = store_names(pipes.indexes["name"]), horizon.array(horizon.hours)
    level, release = (solved(n, horizon, "Store", column, stores) for column in ("e", "p"))
    split = level + hours * release
    missed = start - sum(_by_end(split, pipes.indexes["name"]))
    before = (split + per_store(missed) / 2).fillna(horizon.take(level, horizon.previous))
    return ((level - before) / hours).where(per_store(pipes.exists), 0.0)


def flow_rules(n: pypsa.Network, horizon: Horizon, packing: xr.DataArray | None) -> Iterator[Measure]:
    buses = columns.static_table(n, "Bus").index
    balance, greatest = xr.zeros_like(solved(n, horizon, "Bus", "p", buses)), 0.0
    drawn = [] if packing is None else [(packing.bus.to_numpy(), -packing)]
    for at, power in [*_injections(n, horizon), *drawn]:
        values = power.transpose(*balance.dims).to_numpy()
        np.add.at(balance.data.T, buses.get_indexer(at), values.T)
        greatest = max(greatest, np.nan_to_num(abs(values)).max(initial=0))
    limit = tolerated_flow(greatest)
    yield Measure("bus balances", abs(balance), limit, "MW")
    yield Measure("flow limits", _beyond_capacity(n, horizon), limit, "MW")
    if len(names := candidate_names(n, "Link")):
        built, size = (columns.given(n, "Link", key, names) for key in ("p_nom_opt", "p_nom_max"))
        yield Measure("whole candidate Links", abs(built).clip(max=abs(size - built)), limit, "MW")
    if len(names := curved_links(n)):
        fuel, p1 = (solved(n, horizon, "Link", column, names) for column in ("p0", "p1"))
        output = curve_of(horizon.select(read_plants(n, names))).output(fuel)
        yield Measure("output curves", abs(output + p1), limit, "MW")


def _injections(n: pypsa.Network, horizon: Horizon) -> Iterator[tuple[np.ndarray, xr.DataArray]]:
    """Yield buses, and what each port puts into its own. Linepack is left out, and Loads are as demanded."""
    for component, port, buses in every_port(n):
        buses = buses.drop(auxiliary_names(n, component)) if component == "Store" else buses
        names = buses.index
        power = solved(n, horizon, component, f"p{port}", names)
        if component == "Load":
            demand = columns.filled(columns.given(n, "Load", "p_set", names), 0.0)
            power = xr.zeros_like(power) + horizon.select(demand * columns.active(n, "Load", names))
        if component in ("Line", "Transformer"):  # PyPSA books the losses in the flows of Lines only
            p0, p1, loss = (solved(n, horizon, component, key, names) for key in ("p0", "p1", "loss"))
            power = power + (loss / 2).where(p0 + p1 == 0, 0.0)
        yield buses.to_numpy(), -power if port else power * columns.given(n, component, "sign", names)


def _beyond_capacity(n: pypsa.Network, horizon: Horizon) -> xr.DataArray:
    names = gas_links(n).index.union(planned_links(n), sort=False)
    links = columns.static_table(n, "Link").loc[names]
    extendable = columns.per_name(links.p_nom_extendable, names)
    size = columns.given(n, "Link", "p_nom_opt", names).where(
        extendable, columns.given(n, "Link", "p_nom", names)
    )
    size = size.where(link_exists(n, names) & in_service(n, names), 0.0)
    low, high = (
        columns.filled(size * columns.given(n, "Link", key, names), 0.0) for key in ("p_min_pu", "p_max_pu")
    )
    stops = links.committable | columns.flag(n, "Link", "maintainable")[names]
    low = low.where(columns.per_name(~stops, names), np.minimum(low, 0))
    if is_switched(n, names).any():
        low, high = (limit.where(~switched_off(n, names), 0.0) for limit in (low, high))
    return beyond(solved(n, horizon, "Link", "p0", names), horizon.select(low), horizon.select(high))


def shared_rules(
    n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState, storing: bool
) -> Iterator[Measure]:
    pipes = grid.pipes
    if not grid.shared.sizes["name"] and not pipes.blended.any():
        return
    limit = flow_limit(state)
    yield Measure("counterflow", counterflow(n, grid, horizon, state), limit, "MW")
    if not pipes.blended.any():
        return
    yield Measure("volume shares", _beyond_share(pipes, abs(state.flow)), limit, "MW")
    pressure = solved(n, horizon, "Bus", "pressure", grid.buses.indexes["name"])
    start, end = at_bus(pressure, pipes, "bus0"), at_bus(pressure, pipes, "bus1")
    yield Measure("junction pressures", _apart(pipes, start, end), PRESSURE_TOLERANCE, "bar")
    if storing:
        mean = (start + state.boost + end) / 2
        yield Measure(
            "partial pressures",
            _beyond_partial_pressures(pipes, state.linepack, mean),
            PRESSURE_TOLERANCE,
            "bar",
        )


def shared_notes(grid: Grid) -> Iterator[str]:
    if grid.pipes.blended.any():
        yield "Each gas of a blend is booked separately, so the mixture may change from one pipe to the next."


def flow_limit(state: PipeState) -> float:
    return max(FLOW_TOLERANCE * float(abs(state.flow).max()), 1e-6)


def counterflow(n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState) -> xr.DataArray:
    """Return the MW that flow against the other Links of their gas, or the other gases of their pipe."""
    pipes, links, against = grid.pipes, grid.shared, xr.zeros_like(state.flow)
    if links.sizes["name"]:
        p0 = solved(n, horizon, "Link", "p0", links.indexes["name"])
        against = against + _lesser_way(links_of(links, pipes), p0 * links.sign)
    if pipes.blended.any():
        against = against + _lesser_way(Groups.of_gases(pipes), state.flow * pipes.turn).where(
            pipes.blended, 0.0
        )
    return against


def _lesser_way(groups: Groups, flow: xr.DataArray) -> xr.DataArray:
    return groups.total(abs(flow)) / 2 - abs(groups.total(flow)) / 2


def _beyond_share(pipes: xr.Dataset, amount: xr.DataArray) -> xr.DataArray:
    """Return how much of each gas is more than its cap allows, in the unit of `amount`."""
    moles = Groups.of_gases(pipes).total((amount * pipes.moles).where(pipes.blended))
    return (amount - moles * pipes.volume_share_max / pipes.moles).clip(min=0).where(pipes.blended, 0.0)


def _apart(pipes: xr.Dataset, start: xr.DataArray, end: xr.DataArray) -> xr.DataArray:
    """Return how far a gas's buses are from the pressures of the gas that leads."""
    along = pipes.turn > 0
    first, last = (abs(p - of_leader(pipes, p)) for p in (start.where(along, end), end.where(along, start)))
    return first.clip(min=last).where(pipes.blended, 0.0)


def _beyond_partial_pressures(pipes: xr.Dataset, linepack: xr.DataArray, mean: xr.DataArray) -> xr.DataArray:
    """They must sum to the mean pressure, and each must lie between 0 and its cap."""
    held = pipes.linepack_per_bar.where(pipes.blended & (pipes.linepack_per_bar > 0))
    unfilled = abs(Groups.of_gases(pipes).total(linepack / held) - of_leader(pipes, mean))
    beyond = _beyond_share(pipes, linepack).clip(min=-linepack) / held
    return unfilled.clip(min=beyond).where(held.notnull(), 0.0)
