"""`check`: the physics of a result, recomputed from its dispatch and pressures alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.heat import heat_notes, heat_rules
from gasgrid_pypsa.analysis.power_flow import line_measures
from gasgrid_pypsa.analysis.regions import region_rules
from gasgrid_pypsa.analysis.shared import shared_notes, shared_rules
from gasgrid_pypsa.analysis.simulated.rules import simulated_rules
from gasgrid_pypsa.analysis.state import PipeState, solved
from gasgrid_pypsa.analysis.stations import station_state
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.companions import companions, per_store
from gasgrid_pypsa.components.gas.grid import Grid, at_bus, gas_links, link_exists
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.gas.plants import curve_of, curved_links, read_plants
from gasgrid_pypsa.components.gas.reach import with_reachable_linepack
from gasgrid_pypsa.components.gas.sections import boost_excess
from gasgrid_pypsa.components.horizon import Horizon, starting_level
from gasgrid_pypsa.components.planning.candidates import candidate_names
from gasgrid_pypsa.components.planning.service import in_service, planned_links
from gasgrid_pypsa.components.ports import every_port
from gasgrid_pypsa.components.record import read_record, recorded_horizon, recorded_settings
from gasgrid_pypsa.components.results import require_result
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.errors import InputError, label
from gasgrid_pypsa.physics.pipes import TOLERANCE
from gasgrid_pypsa.settings import Settings

PRESSURE_TOLERANCE = 1e-3  # bar
FLOW_TOLERANCE = 1e-5  # of the greatest flow


class Measure(NamedTuple):
    """How far each component is beyond one rule. NaN counts as infinitely far."""

    name: str
    excess: xr.DataArray
    limit: float
    unit: str


@dataclass(frozen=True, repr=False)
class Check:
    """The answer of `check`, which is true if every rule holds."""

    table: pd.DataFrame
    """A row for each rule: its `worst` breach, the `limit` allowed, `unit`, `where` and `ok`."""
    notes: list[str]
    """What was not checked, and why."""

    @property
    def ok(self) -> bool:
        """Whether every rule holds."""
        return bool(self.table["ok"].all())

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        failed = ", ".join(self.table.index[~self.table["ok"]])
        verdict = "The physics holds." if self.ok else f"The physics does not hold: {failed}."
        shown = self.table.assign(ok=self.table["ok"].map({True: "ok", False: "OFF"}))
        table = shown.to_string(float_format="{:.3g}".format, index_names=False)
        return "\n".join([verdict, *self.notes, table])


def check(n: pypsa.Network, *, tolerance: float = TOLERANCE) -> Check:
    """Check a solved network's pipe law, limits, linepack, balances and DC power flow, without a solver.

    `tolerance` is the pipe error allowed, in bar. The answer is true if every rule holds.
    """
    if not tolerance > 0:
        raise InputError(f"tolerance is {tolerance}; expected more than 0 bar")
    require_result(n)
    settings = recorded_settings(n) or Settings(linepack="linepack" in n.c["Link"].dynamic)
    positions, rolled = recorded_horizon(n)
    horizon = Horizon.of(n, n.snapshots[positions], settings.linepack_cycle)
    if "simulation" in read_record(n):
        rules = [*simulated_rules(n, horizon, tolerance), *heat_rules(n, horizon)]
        note = "The network was simulated, so only its gas and water grids are checked."
        return _report([Measure(*rule) for rule in rules], [note, *heat_notes(n)])
    grid = with_reachable_linepack(n, validated_grid(n, settings)).map(horizon.select)
    grid = grid.as_built(n, horizon).existing()
    has_pressure = "pressure" in n.c["Bus"].dynamic
    state = PipeState.read(n, grid, horizon)
    storing = settings.has_linepack and has_pressure and grid.storing_pipes.sizes["name"] > 0
    packing = _packing(n, grid, horizon, state, rolled) if storing else None
    measures = [*_pressure_measures(n, grid, horizon, state, tolerance), *_flow_measures(n, horizon, packing)]
    measures += _linepack_measures(n, grid, horizon, state) if storing else []
    measures += [Measure(*rule) for rule in shared_rules(n, grid, horizon, state, storing)]
    measures += [Measure(*rule) for rule in region_rules(n, horizon)]
    measures += [Measure(*rule) for rule in heat_rules(n, horizon)]
    measures += [Measure(*rule) for rule in line_measures(n, horizon, settings)]
    return _report(measures, list(_notes(n, grid, positions, has_pressure)))


def _report(measures: list[Measure], notes: list[str]) -> Check:
    rows = {measure.name: _row(measure) for measure in measures if measure.excess.size}
    return Check(pd.DataFrame.from_dict(rows, orient="index"), notes)


def _notes(n: pypsa.Network, grid: Grid, positions: np.ndarray, has_pressure: bool) -> Iterator[str]:
    if not has_pressure and grid.buses.sizes["name"]:
        yield "The result has no pressures: it was solved without gas physics."
    yield from shared_notes(grid)
    yield from heat_notes(n)
    if len(positions) < len(n.snapshots):
        yield f"Only the {len(positions)} of {len(n.snapshots)} snapshots that were solved last are checked."


def _pressure_measures(
    n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState, tolerance: float
) -> Iterator[Measure]:
    buses = grid.buses
    pressure = horizon.select(columns.result(n, "Bus", "pressure", buses.indexes["name"], fill=np.nan))
    known = at_bus(pressure, grid.pipes, "bus0").notnull() | ~grid.pipes.exists
    yield Measure("pipe law", state.error.where(known), tolerance, "bar")
    yield Measure(
        "pressure limits",
        _beyond(pressure, buses.pressure_min, buses.pressure_max),
        PRESSURE_TOLERANCE,
        "bar",
    )
    if grid.compressors.sizes["name"]:
        yield Measure("stations", station_state(n, grid, horizon)[1], PRESSURE_TOLERANCE, "bar")
    excess = boost_excess(grid.pipes, state.start_pressure, state.boost, at_bus(pressure, grid.pipes, "bus1"))
    yield Measure("boost", excess, PRESSURE_TOLERANCE, "bar")


def _linepack_measures(n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState) -> list[Measure]:
    pipes = assigned(grid.pipes, exists=grid.pipes.exists | grid.pipes.blended)
    excess = _beyond(state.linepack, pipes.linepack_min.fillna(0), pipes.linepack_max.fillna(np.inf))
    limit = PRESSURE_TOLERANCE * float(pipes.linepack_per_bar.max())
    measures = [Measure("linepack limits", excess.where(pipes.exists, 0.0), limit, "MWh")]
    if "linepack" in n.c["Link"].dynamic:
        stated = solved(n, horizon, "Link", "linepack", pipes.indexes["name"])
        measures.append(
            Measure("stated linepack", abs(stated - state.linepack).where(pipes.exists, 0.0), limit, "MWh")
        )
    return measures


def _packing(n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState, rolled: bool) -> xr.DataArray:
    """Return the power that goes into linepack at each Store's bus, with the bus as a coordinate."""
    pipes = grid.storing_pipes
    level = state.linepack.sel(name=pipes.name)
    before = starting_level(pipes, horizon).fillna(horizon.take(level, horizon.previous))
    packing = per_store(((level - before) / horizon.array(horizon.hours) / 2).where(pipes.exists, 0.0))
    if rolled:
        # A cycle closed within its first window, on a level that later windows do not keep.
        unknown = per_store(
            starting_level(pipes, horizon).isnull() & horizon.array(horizon.starts & ~horizon.steady)
        )
        packing = packing.where(~unknown, -solved(n, horizon, "Store", "p", packing.indexes["name"]))
    return packing.assign_coords(bus=("name", np.append(pipes.bus0, pipes.bus1)))


def _flow_measures(n: pypsa.Network, horizon: Horizon, packing: xr.DataArray | None) -> Iterator[Measure]:
    buses = columns.static_table(n, "Bus").index
    balance, greatest = xr.zeros_like(solved(n, horizon, "Bus", "p", buses)), 0.0
    drawn = [] if packing is None else [(packing.bus.to_numpy(), -packing)]
    for at, power in [*_injections(n, horizon), *drawn]:
        values = power.transpose(*balance.dims).to_numpy()
        np.add.at(balance.data.T, buses.get_indexer(at), values.T)
        greatest = max(greatest, np.nan_to_num(abs(values)).max(initial=0))
    limit = min(max(FLOW_TOLERANCE * greatest, 1e-6), 0.1)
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
        buses = buses.drop(companions(n, component)) if component == "Store" else buses
        names = buses.index
        power = solved(n, horizon, component, f"p{port}", names)
        if component == "Load":
            demand = columns.filled(columns.given(n, "Load", "p_set", names), 0.0)
            power = xr.zeros_like(power) + horizon.select(demand * columns.active(n, "Load", names))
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
    low = low.where(columns.per_name(~links.committable, names), np.minimum(low, 0))
    return _beyond(solved(n, horizon, "Link", "p0", names), horizon.select(low), horizon.select(high))


def _beyond(values: xr.DataArray, low: xr.DataArray | float, high: xr.DataArray | float) -> xr.DataArray:
    return np.maximum(np.maximum(low - values, values - high), 0.0)  # type: ignore[return-value]


def _row(measure: Measure) -> dict[str, object]:
    excess = measure.excess
    values = np.where(np.isnan(excess.data), np.inf, excess.data)
    worst = float(values.max())
    place = dict(zip(excess.dims, np.unravel_index(values.argmax(), values.shape), strict=True))
    where = ", ".join(
        label(excess.indexes[dim][place[dim]]) for dim in reversed(columns.DIMS) if dim in place
    )
    ok = worst <= measure.limit
    return {
        "worst": worst,
        "limit": measure.limit,
        "unit": measure.unit,
        "where": where if worst else "",
        "ok": ok,
    }
