"""`check`: the physics of a result, recomputed from its dispatch and pressures alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.analysis.carrying import carrying_rules
from gasgrid_pypsa.analysis.design_rules import compression_rules, design_rules
from gasgrid_pypsa.analysis.gas_rules import (
    flow_rules,
    linepack_rules,
    packing_power,
    pressure_rules,
    shared_notes,
    shared_rules,
)
from gasgrid_pypsa.analysis.heat import heat_notes, heat_rules
from gasgrid_pypsa.analysis.measures import (
    Measure,
)
from gasgrid_pypsa.analysis.power_flow import line_rules
from gasgrid_pypsa.analysis.regions import region_rules
from gasgrid_pypsa.analysis.simulation_rules import simulated_rules
from gasgrid_pypsa.analysis.state import PipeState
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.bounds import with_reachable_linepack
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import (
    is_corridor_result,
    read_record,
    recorded_horizon,
    recorded_settings,
)
from gasgrid_pypsa.components.results import require_result
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.errors import InputError, label
from gasgrid_pypsa.physics.pipes import TOLERANCE
from gasgrid_pypsa.settings import Settings


@dataclass(frozen=True, repr=False)
class Check:
    """The answer of `check`, which is true if every rule holds.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each rule: its `worst` violation, its `tolerance`, `unit`, `where` and `ok`.
    notes : list of str
        What was not checked, and why.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> _ = gg.optimize(n)
    >>> answer = gg.check(n)
    >>> answer.ok, answer.notes
    (True, [])
    """

    table: pd.DataFrame
    notes: list[str]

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
    """Check a result against the physics, without a solver.

    The rules are the Weymouth equation, limits, linepack, compression, balances and the DC power flow.

    Parameters
    ----------
    n : pypsa.Network
        A solved network.
    tolerance : float, optional
        The error allowed in a pipe's pressure drop, in bar.

    Returns
    -------
    Check
        True if every rule holds. Printed, it shows the worst violation of each.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> _ = gg.optimize(n)
    >>> bool(gg.check(n))
    True
    >>> n.buses_t.pressure["b"] -= 1
    >>> bool(gg.check(n))
    False
    """
    if not tolerance > 0:
        raise InputError(f"tolerance is {tolerance}; expected more than 0 bar")
    require_result(n)
    settings = recorded_settings(n) or Settings(linepack="linepack" in n.c["Link"].dynamic)
    positions, _ = recorded_horizon(n)
    horizon = Horizon.of(n, n.snapshots[positions], settings.linepack_cycle)
    if "simulation" in read_record(n):
        rules = [*simulated_rules(n, horizon, tolerance), *heat_rules(n, horizon)]
        note = "The network was simulated, so only its gas and water grids are checked."
        return _report(rules, [note, *heat_notes(n)])
    grid = with_reachable_linepack(n, validated_grid(n, settings, Grid.read(n, as_solved=True))).map(
        horizon.select
    )
    grid = grid.as_built(n, horizon).existing()
    return check_grid(n, grid, horizon, settings, PipeState.read(n, grid, horizon), tolerance)


def check_grid(
    n: pypsa.Network,
    grid: Grid,
    horizon: Horizon,
    settings: Settings,
    state: PipeState,
    tolerance: float = TOLERANCE,
) -> Check:
    """Check an optimised network whose grid, as built and cut to the horizon, has been read already."""
    has_pressure, rolled = "pressure" in n.c["Bus"].dynamic, recorded_horizon(n)[1]
    storing = settings.has_linepack and has_pressure and grid.storing_pipes.sizes["name"] > 0
    packing = packing_power(n, grid, horizon, state, rolled) if storing else None
    measures = [*pressure_rules(n, grid, horizon, state, tolerance), *flow_rules(n, horizon, packing)]
    measures += carrying_rules(n, horizon)
    if has_pressure:
        measures += [
            *compression_rules(n, grid, horizon, state),
            *design_rules(n, grid, horizon, settings, state),
        ]
    measures += linepack_rules(n, grid, horizon, state) if storing else []
    measures += shared_rules(n, grid, horizon, state, storing)
    measures += region_rules(n, horizon)
    measures += heat_rules(n, horizon)
    measures += line_rules(n, horizon, settings)
    notes = list(_notes(n, grid, horizon.positions, has_pressure))
    mismatch = float(np.nanmax(state.mismatch.data, initial=0))
    if has_pressure and (state.error > max(2 * mismatch, tolerance)).any():
        notes.append(
            f"The worst pipe is {mismatch:.3g} bar from the pressure that its flow needs. The rule "
            "`pipe law` shows more, since it divides an error in squared pressures by pressures that are low."
        )
    return _report(measures, notes)


def _report(measures: list[Measure], notes: list[str]) -> Check:
    rows = {measure.name: _row(measure) for measure in measures if measure.excess.size}
    return Check(pd.DataFrame.from_dict(rows, orient="index"), notes)


def _notes(n: pypsa.Network, grid: Grid, positions: np.ndarray, has_pressure: bool) -> Iterator[str]:
    if not has_pressure and grid.buses.sizes["name"]:
        yield "The result has no pressures: it was solved without gas physics."
    elif not has_pressure:
        yield "No Link has gas physics, so no pipeline was checked. `audit` does that."
    if is_corridor_result(n):
        yield "Compression is that of the corridors. `n.meta['gasgrid']` has the energy that hubs add."
    yield from shared_notes(grid)
    yield from heat_notes(n)
    if len(positions) < len(n.snapshots):
        yield f"Only the {len(positions)} of {len(n.snapshots)} snapshots that were solved last are checked."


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
        "tolerance": measure.limit,
        "unit": measure.unit,
        "where": where if worst else "",
        "ok": ok,
    }
