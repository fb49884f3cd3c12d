"""When to use the interior-point method, when to stop it, and its result as a `Solution`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gasgrid_pypsa import strategy
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.weymouth import SMOOTHING
from gasgrid_pypsa.optimization.backends.interior_point.form import Form
from gasgrid_pypsa.optimization.backends.interior_point.path import GAP, ROW_TOLERANCE, State, follow
from gasgrid_pypsa.optimization.backends.interior_point.rows import NonlinearRows
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import FEASIBILITY, Program, Solution
from gasgrid_pypsa.optimization.scales import Scales

STATIONARITY, CREEPING_STATIONARITY = 1e-5, 1e-3
"""The second will do once a step no longer changes the cost."""
ROUGH_GAP, ROUGH_INFEASIBILITY = 0.5, 1e-4
PATIENCE = 50
"""It gives up after this many steps that have not halved the distance from an optimum."""
DUAL_TOLERANCE = 1e-7
ENGINE = ("interior point",)


def suits(p: Program, nonlinear: Nonlinear) -> bool:
    if sum(map(len, nonlinear)) < strategy.INTERIOR_POINT_FROM_EQUATIONS or p.integer.any():
        return False
    if not nonlinear.are_separable_equations:
        return False
    has_interior = (p.lower < p.upper) & (np.isfinite(p.lower) | np.isfinite(p.upper))
    return bool(has_interior.any() and (p.lower <= p.upper).all())


def local_optimum(p: Program, nonlinear: Nonlinear, solvers: Solvers) -> Solution:
    """Start at rest, and return a local optimum. A failure proves nothing."""
    form = Form(p, NonlinearRows(nonlinear), Scales.of(p, nonlinear))

    def holds(state: State) -> bool:
        close = state.smoothing == SMOOTHING and state.infeasibility < ROW_TOLERANCE
        return close and p.violation(x := _columns(p, form, state)) <= FEASIBILITY / 10 and nonlinear.holds(x)

    def is_done(state: State, before: State) -> bool:
        creeps = abs(state.objective - before.objective) < GAP * state.size
        return (
            state.gap < GAP
            and state.stationarity < (CREEPING_STATIONARITY if creeps else STATIONARITY)
            and holds(state)
        )

    condition, state = _run(form, nonlinear.start(p.lower, p.upper), solvers, is_done)
    if state is None or not holds(state):
        return Solution(condition)
    return _solution(p, form, state, condition)


def linear_optimum(p: Program, nonlinear: Nonlinear, solvers: Solvers, rough: bool = False) -> Solution:
    """Solve a linear program, with `nonlinear` for the sizes only. The bound is proved by the duals.

    With `rough`, return an early point that nearly meets the rows. It tells how large the flows are.
    """
    form = Form(p, NonlinearRows(Nonlinear()), Scales.of(p, nonlinear))

    def is_done(state: State, before: State) -> bool:
        if rough:
            return (
                max(state.gap, state.stationarity) < ROUGH_GAP and state.infeasibility < ROUGH_INFEASIBILITY
            )
        proven = state.gap < GAP and state.objective - _bound(form, state) < 10 * GAP * state.size
        return proven and p.violation(_columns(p, form, state)) <= FEASIBILITY / 10

    condition, state = _run(form, nonlinear.start(p.lower, p.upper), solvers, is_done)
    if state is None or condition != "optimal":
        return Solution(condition)
    return replace(_solution(p, form, state, condition), bound=_bound(form, state) * form.scales.objective)


def _run(
    form: Form, start: np.ndarray, solvers: Solvers, is_done: Callable[[State, State], bool]
) -> tuple[str, State | None]:
    before, nearest, advanced = None, np.inf, 0
    if solvers.seconds_left == 0:
        return "time_limit", None
    with np.errstate(all="ignore"):  # a step that overflows is unstable, and is not taken
        for step, state in enumerate(follow(form, start)):
            if solvers.verbose:
                cost = state.objective * form.scales.objective
                figures = f"cost {cost:.8e}, infeasibility {state.infeasibility:.0e}, gap {state.gap:.0e}"
                print(f"Step {step:3}: {figures}", flush=True)
            if before is not None and is_done(state, before):
                return "optimal", state
            if solvers.seconds_left == 0:
                return "time_limit", state
            if (distance := state.gap + state.infeasibility) < nearest / 2:
                nearest, advanced = distance, step
            before = state
            if step - advanced > PATIENCE:
                break
    return "iteration_limit", before


def _columns(p: Program, form: Form, state: State) -> np.ndarray:
    return np.clip(form.columns(state.point.v), p.lower, p.upper)


def _solution(p: Program, form: Form, state: State, condition: str) -> Solution:
    x, scales = _columns(p, form, state), form.scales
    if condition != "optimal":
        return Solution(condition, x, objective=p.objective(x), engines=ENGINE)
    duals = -state.point.y[: form.linear] * scales.objective / scales.rows
    reduced = state.gradient[: form.width] * scales.objective / scales.columns
    return Solution(condition, x, duals, reduced, p.objective(x), engines=ENGINE)


def _bound(form: Form, state: State) -> float:
    """Return the least of objective + y · residual within the limits, which no feasible point is below.

    Where a variable has no limit, its reduced cost must vanish within an LP solver's usual tolerance.
    """
    v, reduced = state.point.v, state.gradient
    end = np.where(reduced > 0, form.lower, form.upper)
    is_open = np.isinf(end)
    if (abs(reduced[is_open]) > DUAL_TOLERANCE).any():
        return -np.inf
    gain = reduced * np.where(is_open, 0.0, end - v)
    return float(state.objective + (state.point.y * state.residual).sum() + gain.sum())
