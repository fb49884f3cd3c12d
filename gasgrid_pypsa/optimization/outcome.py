"""Writing down how good a solution is: its error in each pipe, its bound, and what its cost means."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.analysis.gas_rules import counterflow, flow_limit
from gasgrid_pypsa.analysis.state import PipeState, write_modes
from gasgrid_pypsa.components.columns import static_table
from gasgrid_pypsa.components.gas.grid import Grid, anywhere, gas_links
from gasgrid_pypsa.components.gas.plants import curved_links
from gasgrid_pypsa.components.gas.shared import for_each_link
from gasgrid_pypsa.components.heat.results import record_heat
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import update_record
from gasgrid_pypsa.components.results import keep_columns, write_result
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.optimization.expansion import record_line_plan, write_plan
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Solution, gap
from gasgrid_pypsa.physics.pipes import TOLERANCE
from gasgrid_pypsa.settings import RELAXATIONS, Settings

logger = logging.getLogger(__name__)


def record_outcome(
    n: pypsa.Network, grid: Grid, horizon: Horizon, settings: Settings, solution: Solution
) -> None:
    """Complete a network that PyPSA has written a solution to. `grid` is cut down to `horizon`."""
    condition, bound = solution.condition, solution.bound
    write_plan(n, settings)
    grid = grid.as_built(n, horizon)
    has_gas = bool(grid.pipes.sizes["name"] or grid.compressors.sizes["name"])
    error = _write_gas_results(n, grid, horizon, settings) if settings.has_pressure or not has_gas else None
    objective = float(n.objective)
    physical = settings.is_exact or (not has_gas and (settings.has_exact_curves or curved_links(n).empty))
    # Without linepack, the transport model only drops constraints. With it, it also lacks storage.
    stores = settings.linepack and grid.storing_pipes.sizes["name"] and not horizon.steady.all()
    valid = np.isfinite(bound) and (settings.has_pressure or not stores)
    valid = valid and not (settings.method == "stepwise" and has_gas)
    lower_bound = min(bound, objective) if valid else None
    relative = None if lower_bound is None else gap(objective, lower_bound)
    update_record(
        n,
        method=settings.method,
        status="ok",
        condition=condition,
        engine=", ".join(solution.engines),
        result_kind=_kind(settings, physical, condition, relative),
        objective=objective,
        lower_bound=lower_bound,
        gap=relative if physical else None,
        max_pressure_error=error,
    )
    record_line_plan(n, horizon, settings)
    record_heat(n, horizon)
    _log_limits(n, horizon, settings, condition, error)


def _kind(settings: Settings, physical: bool, condition: str, relative_gap: float | None) -> str:
    if not physical and not settings.has_pressure:
        return "no physics"
    proven = relative_gap is not None and relative_gap <= PROVEN_GAP
    if not physical:
        return "lower bound" if settings.method in RELAXATIONS and proven else "approximate"
    if proven:
        return "proven optimum"
    return "local optimum" if condition == "optimal" else "feasible"


def _write_gas_results(n: pypsa.Network, grid: Grid, horizon: Horizon, settings: Settings) -> float:
    """Give each gas Link its columns, and no other component any. Return the worst error."""
    links = gas_links(n).index
    keep_columns(n, "Bus", "pressure", grid.buses.indexes["name"])
    write_modes(n, grid, horizon)
    if not grid.pipes.sizes["name"]:
        return 0.0
    state = PipeState.read(n, grid, horizon)
    write_result(
        n, "Link", "pressure_error", for_each_link(grid.shared, state.error), horizon.positions, links
    )
    write_result(n, "Link", "boost", state.boost, horizon.positions, links)
    if settings.linepack:
        write_result(n, "Link", "linepack", state.linepack, horizon.positions, links)
    _log_counterflow(n, grid, horizon, state)
    return float(state.error.max())


def _log_counterflow(n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState) -> None:
    if grid.shared.sizes["name"]:
        against = counterflow(n, grid, horizon, state)
        if len(names := against.indexes["name"][anywhere(against > flow_limit(state))]):
            message = (
                "The Links of pipes %s carry up to %.3g MW both ways at once. An exact method forbids that."
            )
            logger.warning(message, name_some(names), float(against.max()))


def _log_limits(
    n: pypsa.Network, horizon: Horizon, settings: Settings, condition: str, error: float | None
) -> None:
    if error is not None and error > TOLERANCE:
        logger.warning(
            "'%s' is up to %.3g bar from the pipe law: its dispatch is not physical.", settings.method, error
        )
    if condition != "optimal":
        logger.warning("The solver stopped early (%s). The result is the best found until then.", condition)
    prices: pd.DataFrame = n.c["Bus"].dynamic["marginal_price"]
    if len(static_table(n, "Bus")) and (prices.empty or prices.iloc[horizon.positions].isna().all(axis=None)):
        logger.warning("The result has no prices, since the last solve gave no duals.")
