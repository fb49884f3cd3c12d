"""When to use the interior-point method, when to stop it, and its result as a `Solution`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gasgrid_pypsa.optimization.backends.highs import FEASIBILITY
from gasgrid_pypsa.optimization.backends.interior_point.form import Form
from gasgrid_pypsa.optimization.backends.interior_point.path import GAP, ROW_TOLERANCE, State, follow
from gasgrid_pypsa.optimization.backends.interior_point.rows import NonlinearRows
from gasgrid_pypsa.optimization.law import SMOOTHING, PipeLaw
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.scales import Scales

LEAST_ROWS = 400
"""Below this many pipes times snapshots, IPOPT and HiGHS take less time than building the model."""
SLOPE, CREEPING_SLOPE = 1e-5, 1e-3
"""The second will do once a step no longer changes the cost."""
ROUGH_GAP, ROUGH_BREACH = 0.5, 1e-4
PATIENCE = 50
"""It gives up after this many steps that have not halved the distance from an optimum."""
DUAL_TOLERANCE = 1e-7


def suits(p: Program, law: PipeLaw) -> bool:
    if len(law) < LEAST_ROWS or len(law.products) or p.integer.any():
        return False
    has_interior = (p.lower < p.upper) & (np.isfinite(p.lower) | np.isfinite(p.upper))
    return bool(has_interior.any() and (p.lower <= p.upper).all())


def local_optimum(p: Program, law: PipeLaw, solvers: Solvers) -> Solution:
    """Start at rest, and return a local optimum. A failure proves nothing."""
    form = Form(p, NonlinearRows(law), Scales.of(p, law))

    def holds(state: State) -> bool:
        close = state.smoothing == SMOOTHING and state.breach < ROW_TOLERANCE
        return close and p.violation(x := _columns(p, form, state)) <= FEASIBILITY / 10 and law.holds(x)

    def is_done(state: State, before: State) -> bool:
        creeps = abs(state.objective - before.objective) < GAP * state.size
        return state.gap < GAP and state.slope < (CREEPING_SLOPE if creeps else SLOPE) and holds(state)

    condition, state = _run(form, law.at_rest(p.lower, p.upper), solvers, is_done)
    if state is None or not holds(state):
        return Solution(condition)
    return _solution(p, form, state, condition)


def linear_optimum(p: Program, law: PipeLaw, solvers: Solvers, rough: bool = False) -> Solution:
    """Solve a linear program, with `law` for the sizes only. The bound is proved by the duals.

    With `rough`, return an early point that nearly meets the rows. It tells how large the flows are.
    """
    form = Form(p, NonlinearRows(PipeLaw.none()), Scales.of(p, law))

    def is_done(state: State, before: State) -> bool:
        if rough:
            return max(state.gap, state.slope) < ROUGH_GAP and state.breach < ROUGH_BREACH
        proven = state.gap < GAP and state.objective - _bound(form, state) < 10 * GAP * state.size
        return proven and p.violation(_columns(p, form, state)) <= FEASIBILITY / 10

    condition, state = _run(form, law.at_rest(p.lower, p.upper), solvers, is_done)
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
                figures = f"cost {cost:.8e}, breach {state.breach:.0e}, gap {state.gap:.0e}"
                print(f"Step {step:3}: {figures}", flush=True)
            if before is not None and is_done(state, before):
                return "optimal", state
            if solvers.seconds_left == 0:
                return "time_limit", state
            if (distance := state.gap + state.breach) < nearest / 2:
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
        return Solution(condition, x, objective=p.objective(x))
    duals = -state.point.y[: form.linear] * scales.objective / scales.rows
    reduced = state.gradient[: form.width] * scales.objective / scales.columns
    return Solution(condition, x, duals, reduced, p.objective(x))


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
