"""Writing a solution to the network, and recording how good it is."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.analysis.check import check_grid
from gasgrid_pypsa.analysis.design_rules import BILLED_POWER
from gasgrid_pypsa.analysis.gas_rules import counterflow, flow_limit
from gasgrid_pypsa.analysis.state import PipeState, solved, write_modes
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INNER_PRESSURE
from gasgrid_pypsa.components.columns import static_table
from gasgrid_pypsa.components.gas.bounds import with_reachable_linepack
from gasgrid_pypsa.components.gas.compression import Compression, lifting_names
from gasgrid_pypsa.components.gas.corridors import Corridors
from gasgrid_pypsa.components.gas.design import velocity_limits
from gasgrid_pypsa.components.gas.grid import Grid, anywhere, gas_links
from gasgrid_pypsa.components.gas.shared import for_each_link
from gasgrid_pypsa.components.heat.results import record_heat
from gasgrid_pypsa.components.horizon import Horizon, snapshot_positions
from gasgrid_pypsa.components.planning.candidates import (
    build_periods,
    components_with_candidates,
    release_lifetimes,
)
from gasgrid_pypsa.components.record import (
    recorded_settings,
    require_network,
    unchanged_on_error,
    update_record,
)
from gasgrid_pypsa.components.results import keep_columns, write_result
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.compression import POWER, SIZE
from gasgrid_pypsa.model.gas.corridor import WEIGHT
from gasgrid_pypsa.model.gas.segments import SEGMENT_PRESSURE
from gasgrid_pypsa.model.hook import has_grid, model_horizon
from gasgrid_pypsa.model.late import STAND_INS
from gasgrid_pypsa.optimization.circulation import remove_circulation
from gasgrid_pypsa.optimization.expansion import qualify_line_plan, write_line_state, write_plan
from gasgrid_pypsa.optimization.hubs import cancel_counterflow, record_energies, write_pressures
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Solution, gap
from gasgrid_pypsa.physics.pipes import HIGH_VELOCITY, TOLERANCE
from gasgrid_pypsa.settings import Settings

logger = logging.getLogger(__name__)

NO_POWER = 1e-5  # MW
SONIC = 1400.0  # m/s, above the speed of sound in any gas


def write_back(n: pypsa.Network, assign_all_duals: bool) -> None:
    """Take PyPSA's own steps after a solve, for the solution that `n.model` holds."""
    n.optimize.assign_solution()
    n.optimize.assign_duals(assign_all_duals)
    compat.post_process(n)


@unchanged_on_error
def finalize(n: pypsa.Network) -> None:
    """Measure how far a result of `n.optimize` with `extra_functionality` is from the gas physics.

    This writes `n.links_t.pressure_error` and `pressure_mismatch`, and the figures in `n.meta["gasgrid"]`.
    After `transport` it removes gas that flows in circles. `optimize` does all that by itself.

    Parameters
    ----------
    n : pypsa.Network
        The network, just solved by `n.optimize(extra_functionality=gg.extra_functionality)`.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If the last solve failed, or had no gas grid in it.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> gg.prepare(n)
    >>> _ = n.optimize(extra_functionality=gg.extra_functionality, include_objective_constant=False)
    >>> gg.finalize(n)
    >>> n.meta["gasgrid"]["result_kind"], round(n.meta["gasgrid"]["lower_bound"])
    ('proven optimum', 3000)
    """
    require_network(n)
    release_lifetimes(n)
    settings, model = recorded_settings(n), compat.model_of(n)
    if settings is None or model is None or not has_grid(model) or model.status != "ok":
        raise InputError(
            "finalize follows a successful n.optimize(extra_functionality=gg.extra_functionality)"
        )
    if settings.is_linear:
        horizon = model_horizon(n, settings)
        grid = with_reachable_linepack(n, validated_grid(n, settings)).map(horizon.select).existing()
        if not settings.has_pressure and remove_circulation(n, grid.buses.indexes["name"], Solvers()):
            write_back(n, assign_all_duals=False)
        _record_linear(n, grid, horizon, settings)


def finish_late(c: Context) -> None:
    """Take the place of PyPSA's post-processing for a model that `define_late` has extended.

    The linepack Stores get their results first, since post-processing sums the dispatch by bus.
    """
    n = c.n
    series, stores = n.c["Store"].dynamic, n.c["Store"].static.index
    for column, frame in series.items():  # Stores of pipes that are gone were still in the model
        series[column] = frame.loc[:, frame.columns.isin(stores)]
    for name, stand_in in STAND_INS.items():
        if stand_in in c.model.variables:
            solution, column = c.model.variables[stand_in].solution.fillna(0.0), name.removeprefix("Store-")
            whole = columns.result(n, "Store", column, solution.indexes["name"]).copy()
            whole.data[..., c.horizon.positions, :] = solution.transpose(*whole.dims).to_numpy()
            columns.put(n, "Store", column, whole)
    n.optimize.post_processing()
    _record_linear(n, c.grid, c.horizon, c.settings)


def _record_linear(n: pypsa.Network, grid: Grid, horizon: Horizon, settings: Settings) -> None:
    bound = compat.model_bound(n.model, "I" in n.model.type)
    if not Solvers(n.model.solver_name).gives_prices:
        logger.warning(
            "The prices of %s are void after its presolve. `gg.optimize` gives true ones.",
            n.model.solver_name,
        )
    record_outcome(
        n,
        grid,
        horizon,
        settings,
        Solution(n.model.termination_condition, bound=bound, engines=(n.model.solver_name,)),
    )


def record_outcome(
    n: pypsa.Network, grid: Grid, horizon: Horizon, settings: Settings, solution: Solution
) -> None:
    """Complete a network that PyPSA has written a solution to. `grid` is cut down to `horizon`."""
    condition, bound = solution.condition, solution.bound
    write_plan(n, settings)
    corridors, grid = Corridors(grid, settings.form == "outer"), grid.as_built(n, horizon)
    if is_corridor := WEIGHT in n.model.variables:
        cancel_counterflow(n, grid, horizon)
        write_pressures(n, corridors, grid, horizon)
    has_gas = bool(grid.pipes.sizes["name"] or grid.compressors.sizes["name"])
    _write_inner_pressures(n, horizon)
    is_measured, state = settings.has_pressure or not has_gas, PipeState.read(n, grid, horizon)
    error = _write_gas_results(n, grid, horizon, settings, state) if is_measured else None
    mismatch = float(state.mismatch.max()) if error else error
    lines = write_line_state(n, horizon, settings)
    record_heat(n, horizon)
    is_driven = _write_compression(n, grid, horizon, settings, state)
    table = (
        check_grid(n, grid, horizon, settings, state).table
        if is_measured
        else pd.DataFrame(columns=["ok", "worst"])
    )
    broken = _broken_rules(table, settings)
    objective = float(n.objective)
    physical = is_measured and not broken
    # Without linepack, the transport model only drops constraints. With it, it also lacks storage.
    stores = settings.linepack and grid.storing_pipes.sizes["name"] and not horizon.steady.all()
    valid = np.isfinite(bound) and (settings.has_pressure or not (stores or is_driven))
    valid = valid and not (
        has_gas and settings.method in ("stepwise", "corridor") and not settings.is_relaxation
    )
    lower_bound = min(bound, objective) if valid else None
    relative = None if lower_bound is None else gap(objective, lower_bound)
    update_record(
        n,
        method=settings.method,
        status="ok",
        condition=condition,
        engine=", ".join(solution.engines),
        result_kind=_kind(settings, physical, has_gas, condition, relative),
        objective=objective,
        lower_bound=lower_bound,
        gap=relative if physical and _bounds_the_physics(settings, has_gas) else None,
        max_pressure_error=error,
        max_pressure_mismatch=mismatch,
    )
    if solution.start_costs:
        _record_starts(n, solution.start_costs)
    if BILLED_POWER in table.index:
        update_record(n, max_power_error=(missed := float(table.worst[BILLED_POWER])))
        if BILLED_POWER in broken:
            logger.warning(
                "'%s' bills up to %.3g MW more or less than its compression takes.", settings.method, missed
            )
    if is_corridor:
        record_energies(n, grid, horizon, state)
    if lines is not None:
        qualify_line_plan(n, lines, settings)
    _log_late_candidates(n)
    _log_limits(n, horizon, settings, condition, state if error and error > TOLERANCE else None, broken)


def _record_starts(n: pypsa.Network, costs: tuple[float, ...]) -> None:
    found = [cost for cost in costs if cost < np.inf]
    spread, least = gap(max(found), min(found)), sum(gap(cost, min(found)) <= PROVEN_GAP for cost in found)
    update_record(n, start_costs=[cost if cost < np.inf else None for cost in costs], start_spread=spread)
    logger.info(
        "%d of %d starts reach the least cost. Their spread is %.3g %%.", least, len(costs), 100 * spread
    )


def _broken_rules(table: pd.DataFrame, settings: Settings) -> list[str]:
    """Name the rules of `check` that the result breaks. Shares of lines break none if they were asked for."""
    asked = ["whole candidates"] * (settings.line_investment == "relaxed")
    return [rule for rule in table.index[~table["ok"].astype(bool)] if rule not in asked]


def _bounds_the_physics(settings: Settings, has_gas: bool) -> bool:
    """Say whether every physical dispatch is one of the method's, so that its bound is one on the physics."""
    return settings.is_exact or settings.is_relaxation or not has_gas


def _kind(
    settings: Settings, physical: bool, has_gas: bool, condition: str, relative_gap: float | None
) -> str:
    """Only a result that is measured to be `physical` is feasible, or an optimum."""
    if not physical and not settings.has_pressure:
        return "no physics"
    proven = relative_gap is not None and relative_gap <= PROVEN_GAP
    if not physical:
        return "lower bound" if settings.is_relaxation and proven else "approximate"
    if proven and _bounds_the_physics(settings, has_gas):
        return "proven optimum"
    return "local optimum" if condition == "optimal" and settings.is_exact else "feasible"


def _write_gas_results(
    n: pypsa.Network, grid: Grid, horizon: Horizon, settings: Settings, state: PipeState
) -> float:
    """Give each gas Link its columns, and no other component any. Return the worst error."""
    links = gas_links(n).index
    keep_columns(n, "Bus", "pressure", grid.buses.indexes["name"])
    write_modes(n, grid, horizon)
    if not grid.pipes.sizes["name"]:
        return 0.0
    for column, error in (("pressure_error", state.error), ("pressure_mismatch", state.mismatch)):
        write_result(n, "Link", column, for_each_link(grid.shared, error), horizon.positions, links)
    write_result(n, "Link", "boost", state.boost, horizon.positions, links)
    if grid.pipes.end_station.any():
        lift = (state.bus_pressures[1] - state.pressures[1]).where(grid.pipes.exists, 0.0)
        write_result(n, "Link", "end_boost", lift, horizon.positions, links)
    if settings.linepack:  # the Stores hold the model's own, which for a relaxation is not the pressures'
        level = solved(n, horizon, "Link", "linepack", grid.pipes.indexes["name"])
        is_own = (
            (state.is_booked | (not settings.has_exact_curves))
            & grid.pipes.exists
            & (grid.pipes.linepack_per_bar > 0)
        )
        write_result(n, "Link", "linepack", state.linepack.where(~is_own, level), horizon.positions, links)
    _log_velocities(grid, settings, state)
    _log_counterflow(n, grid, horizon, state)
    return float(state.error.max())


def _write_inner_pressures(n: pypsa.Network, horizon: Horizon) -> None:
    if SEGMENT_PRESSURE not in n.model.variables:
        return
    variable = n.model.variables[SEGMENT_PRESSURE]
    steps = np.searchsorted(snapshot_positions(n, compat.snapshots_of(n.model)), horizon.positions)
    pressures = variable.solution.where(variable.labels != -1).isel(snapshot=steps)
    for k in pressures.segment.data:
        column, own = f"{INNER_PRESSURE}{k + 1}", pressures.sel(segment=k, drop=True)
        names = own.indexes["name"][anywhere(own.notnull())]
        if (earlier := n.c["Link"].dynamic.get(column)) is not None:
            names = names.union(earlier.columns.get_level_values(-1).unique())
        if len(names):
            write_result(n, "Link", column, own.reindex(name=names), horizon.positions, names)


def _write_compression(
    n: pypsa.Network, grid: Grid, horizon: Horizon, settings: Settings, state: PipeState
) -> bool:
    """Write the power that the flows and pressures take. Say whether any has a price or a limit."""
    if lifting_names(grid).empty and POWER not in n.model.variables:
        return False
    compression, model = Compression.read(n, grid, horizon), n.model.variables
    if SIZE in model:  # at no cost, a solver may return any size that is large enough
        sized = model[SIZE].indexes["name"]
        needed = model[POWER].solution.sel(name=sized).max(set(model[POWER].dims) - {"name"})
        columns.put(n, "Link", "power_opt", needed.where(needed > NO_POWER, 0.0))
    if settings.has_pressure:
        power, earlier = (
            state.shaft_power(n, compression, horizon),
            n.c["Link"].dynamic.get("compressor_power"),
        )
        names = compression.names
        if earlier is not None and len(horizon.positions) < len(
            n.snapshots
        ):  # others may have run at other times
            names = names.union(earlier.columns[(earlier.fillna(0) != 0).any()].get_level_values(-1).unique())
        write_result(n, "Link", "compressor_power", power, horizon.positions, names)
    elif POWER in model:
        keep_columns(n, "Link", "compressor_power", model[POWER].indexes["name"])
        logger.warning(
            "'transport' has no pressures, so it takes each station's ratio as the mean of the least and the "
            "greatest that its limits allow. The true power may be from none to about twice that."
        )
    return POWER in model


def _log_velocities(grid: Grid, settings: Settings, state: PipeState) -> None:
    pipes = grid.pipes
    if (free := pipes.area.notnull() & ~pipes.is_resistor & velocity_limits(pipes, settings).isnull()).any():
        speed = state.velocity(pipes).where(free)
        if len(names := pipes.indexes["name"][anywhere(speed > HIGH_VELOCITY)]):
            fastest = float(speed.max())
            how = f"at up to {fastest:.3g} m/s" if fastest < SONIC else "faster than sound"
            message = "Gas runs %s in pipes %s, and `simulate` flags over %g m/s. See `velocity_max`."
            logger.warning(message, how, name_some(names), HIGH_VELOCITY)


def _log_counterflow(n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState) -> None:
    if grid.shared.sizes["name"]:
        against = counterflow(n, grid, horizon, state)
        if len(names := against.indexes["name"][anywhere(against > flow_limit(state))]):
            message = (
                "The Links of pipes %s carry up to %.3g MW both ways at once. An exact method forbids that."
            )
            logger.warning(message, name_some(names), float(against.max()))


def _log_late_candidates(n: pypsa.Network) -> None:
    late = []
    for component in components_with_candidates(n) if n.has_periods else ():
        built, periods = build_periods(n, component), n.periods.to_numpy()[:, None]
        given = static_table(n, component).build_year[built.index].to_numpy()
        late += list(built.index[((given <= periods) & (periods < built.to_numpy())).any(axis=0)])
    if late:
        message = "`n.statistics` counts %s before they are built. `gg.as_built(n).statistics` does not."
        logger.info(message, name_some(late))


def _log_limits(
    n: pypsa.Network,
    horizon: Horizon,
    settings: Settings,
    condition: str,
    unphysical: PipeState | None,
    broken: list[str],
) -> None:
    if unphysical is not None:
        worst = unphysical.mismatch.max(set(unphysical.mismatch.dims) - {"name"}).to_pandas()
        logger.warning(
            "'%s' is up to %.3g bar from the pressure that a flow needs, in pipe '%s': it is not physical.",
            settings.method,
            worst.max(),
            worst.idxmax(),
        )
    elif broken:
        logger.warning("The result is not physical: it breaks the rules %s of `check`.", name_some(broken))
    if condition != "optimal":
        logger.warning("The solver stopped early (%s). The result is the best found until then.", condition)
    prices: pd.DataFrame = n.c["Bus"].dynamic["marginal_price"]
    if len(static_table(n, "Bus")) and (prices.empty or prices.iloc[horizon.positions].isna().all(axis=None)):
        logger.warning("The result has no prices, since the last solve gave no duals.")
