"""Following the central path. The nonlinear rows start soft and rounded, and harden as the barrier falls.

The constants decide how many steps it takes. They were chosen on seeded meshes from millibar to 70 bar,
GasLib-40 and Europe at several sizes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gasgrid_pypsa import strategy
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.weymouth import SMOOTHING
from gasgrid_pypsa.optimization.backends.interior_point.direction import LEAST_SIZE, Newton, Point
from gasgrid_pypsa.optimization.backends.interior_point.kkt import (
    Form,
    NonlinearRows,
    System,
    Terms,
    Unstable,
)
from gasgrid_pypsa.optimization.backends.scaling import Scales
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import FEASIBILITY, Program, Solution

GAP, ROW_TOLERANCE = 1e-7, 1e-6
MOST_STEPS = 300
TO_LIMIT, TO_BLOCKING_LIMIT = 0.995, 0.9
"""How far a step goes towards a limit. The second is for a limit that cuts it by more than half."""
LEAST_WEIGHT, LEAST_GIVE = 1e-7, 1e-8
"""These keep the factors stable, and are raised for a while where they do not."""
SOFTNESS = 0.1
"""A nonlinear row gives by this times barrier, reach and dual, so that its tangent never blocks a step."""
ROUNDING = 10.0
"""Kinks are rounded off over this times the barrier's root, and in the end over `SMOOTHING`."""
CONCAVE_SHARE = 0.5
"""A negative second derivative counts with this share of its size, so that early steps are convex ones."""
SADDLE_SHARE = 0.1
"""A mixed second derivative counts on the diagonal, with this share of its size."""
STRAY, FINAL_GAP, FINAL_PROGRESS = 100.0, 1e-5, 0.3
"""A step may stray from a row by `STRAY` times the barrier's root; near the end, by a share of its error."""
MORE_DAMPING, LESS_DAMPING = 4.0, 0.25
LANDING_GAP, FIRST_LANDING = 1e-6, 1e-5
"""From this gap on, all rows' damping doubles until they hold. Long moves for no gain would keep them off."""
STATIONARITY, CREEPING_STATIONARITY = 1e-5, 1e-3
"""The second will do once a step no longer changes the cost."""
ROUGH_GAP, ROUGH_INFEASIBILITY = 0.5, 1e-4
BOUND_PRECISION = 1e-3
"""A lower bound may fall short by this share of the gap that it leaves."""
PATIENCE = 50
"""It gives up after this many steps that have not halved the distance from an optimum."""
DUAL_TOLERANCE = 1e-7
EXACT_GAP, MORE_CONVEX, LESS_CONVEX, LEAST_CONVEX = 1e-2, 4.0, 0.5, 1e-4
"""From this gap on the Hessian tends to the true one, as far as the steps then stay descents."""
LONGEST_PAUSE = 4
KEEP_UP, NEAR = 1e-2, 1e-4
"""The gap stays at this share of the stationarity beyond `NEAR`. A smaller one allows only tiny steps."""
MOST_CAUTION, FINEST = 1e6, 1e-3
NEAR_PUSH, NEAR_GAP = 1e-3, 1e-4
"""A start that is nearly a solution keeps this share of the usual room to its limits, and has this gap."""
ENGINE = ("interior point",)


@dataclass(frozen=True)
class State:
    """A point, and how far it is from an optimum. `gap` and `stationarity` are shares of the objective."""

    point: Point
    smoothing: float
    terms: Terms
    residual: np.ndarray
    gradient: np.ndarray
    objective: float
    size: float
    dual_residual: np.ndarray
    stationarity: float
    """What moving every variable by its own size could gain, to first order."""

    @classmethod
    def of(cls, form: Form, point: Point, smoothing: float) -> State:
        terms, objective = form.terms(point.v, smoothing), form.objective(point.v)
        gradient = form.gradient(point.v, point.y, terms)
        left = (gradient - form.by_bound(form.side * point.z)) * form.free
        size = max(min(abs(objective), abs(objective - form.constant)), 1.0)
        stationarity = (abs(left) * np.minimum(abs(point.v) + 1, form.upper - form.lower)).sum() / size
        residual = form.residual(point.v, terms)
        return cls(point, smoothing, terms, residual, gradient, objective, size, left, float(stationarity))

    @property
    def gap(self) -> float:
        return self.point.barrier * len(self.point.z) / self.size

    @property
    def infeasibility(self) -> float:
        return float(abs(self.residual).max(initial=0))


@dataclass
class Controls:
    """What the steps learn as they go. `fineness` scales the regularisation and the last barrier."""

    damping: np.ndarray
    landing: float = 0.0
    caution: float = 1.0
    convexity: float = 1.0
    fineness: float = 1.0
    pause: int = 0
    """The steps before the Hessian may come nearer to the true one. Each try that fails doubles the next."""
    next_pause: float = 1.0

    def after_failure(self) -> bool:
        """Make the next factors safer, and say whether that is still worth a try."""
        if self.convexity < 1:
            self.convexity = min(MORE_CONVEX * self.convexity, 1.0)
            self.pause, self.next_pause = int(self.next_pause), min(2 * self.next_pause, LONGEST_PAUSE)
        else:
            self.caution *= 10
        return self.caution <= MOST_CAUTION

    def after_step(self, state: State) -> None:
        """A caller that asks for more steps beyond the tolerances needs a finer point."""
        self.caution = max(self.caution / 3, 1.0)
        is_landing = state.gap < LANDING_GAP and state.infeasibility > ROW_TOLERANCE
        self.landing = max(2 * self.landing, FIRST_LANDING) if is_landing else self.landing / 2
        if self.pause:
            self.pause -= 1
        elif state.gap < min(EXACT_GAP, state.stationarity):
            self.convexity = max(LESS_CONVEX * self.convexity, LEAST_CONVEX)
        if state.gap < GAP and state.infeasibility < ROW_TOLERANCE and state.stationarity < NEAR:
            self.fineness = max(self.fineness / 4, FINEST)


def follow(form: Form, start: np.ndarray, is_near: bool = False) -> Iterator[State]:
    """Yield the state after each step, until the steps run out or cannot be computed."""
    v = form.inside(start, NEAR_PUSH if is_near else 1.0)
    room = form.side * (v[form.bounded] - form.limit)
    barrier = NEAR_GAP * max(abs(form.objective(v) - form.constant), 1.0) / len(room) if is_near else 1.0
    state = State.of(
        form, Point(v, np.zeros(form.height), room, barrier / room), SMOOTHING if is_near else 1.0
    )
    system, controls = System(form), Controls(np.zeros(form.rows.count))
    for _ in range(MOST_STEPS):
        try:
            point = _step(form, system, state, controls)
        except Unstable:
            if controls.after_failure():
                continue
            return
        controls.after_step(state)
        rounding = 0.0 if state.gap < FINAL_GAP else ROUNDING * np.sqrt(point.barrier)
        state = State.of(form, point, float(np.clip(rounding, SMOOTHING, state.smoothing)))
        yield state


def _step(form: Form, system: System, state: State, controls: Controls) -> Point:
    """Return the next point. A row that this step strays from is damped more in the next."""
    point, barrier, convexity = state.point, state.point.barrier, controls.convexity
    damping, least = np.maximum(controls.damping, controls.landing), controls.caution * controls.fineness
    softness = np.pad(SOFTNESS * form.rows.reach, (form.linear, 0))
    weight = _weight(form, state, damping, convexity) + controls.caution * LEAST_WEIGHT
    cross = (1 - convexity) * state.terms.cross * point.y[form.linear + form.rows.pairs[0]]
    system.factorise(state.terms.first, weight, cross, barrier * softness + least * LEAST_GIVE)
    if convexity < 1 and not system.is_convex:
        raise Unstable
    errors = max(abs(state.dual_residual).max(), barrier), state.infeasibility
    sizes = max(errors[0], LEAST_SIZE), max(errors[1], LEAST_SIZE * controls.fineness)
    newton = Newton(form, system, point, state.smoothing, state.terms, state.residual, state.gradient, sizes)
    allowed = _allowed_stray(form, state)
    least_gap = max(controls.fineness * GAP / 10, min(state.gap, KEEP_UP * (state.stationarity - NEAR)))
    direction = newton.centred(least_gap * state.size / len(point.z), softness * point.y)
    direction, error = newton.corrected(direction, allowed)
    more = np.maximum(MORE_DAMPING * damping, FINAL_PROGRESS * barrier / allowed)
    controls.damping = np.where(abs(error) > allowed, more, LESS_DAMPING * damping)
    share = TO_LIMIT if min(direction.primal, direction.dual) > 0.5 else TO_BLOCKING_LIMIT
    return direction.applied(point, share)


def _weight(form: Form, state: State, damping: np.ndarray, convexity: float) -> np.ndarray:
    """Return the diagonal of the barrier problem's Hessian. At a `convexity` of 1 it is positive."""
    point, second, row = state.point, state.terms.second, form.rows.row
    hessian = form.by_column(second * point.y[form.linear + row])
    saddle = convexity * SADDLE_SHARE * abs(point.y[form.linear + row]) + damping[row]
    convex = hessian - convexity * (1 + CONCAVE_SHARE) * hessian.clip(max=0)
    convex += form.by_column(abs(second) * damping[row] + state.terms.mixed * saddle)
    return np.asarray(form.by_bound(point.z / point.room) + form.curvature + convex)


def _allowed_stray(form: Form, state: State) -> float:
    allowed = STRAY * np.sqrt(state.point.barrier)
    if state.gap < FINAL_GAP:
        allowed = min(allowed, FINAL_PROGRESS * abs(state.residual[form.linear :]).max(initial=0))
    return float(max(allowed, FINAL_PROGRESS * ROW_TOLERANCE))


def suits(p: Program, nonlinear: Nonlinear) -> bool:
    if sum(map(len, nonlinear)) < strategy.INTERIOR_POINT_FROM_EQUATIONS or p.integer.any():
        return False
    has_interior = (p.lower < p.upper) & (np.isfinite(p.lower) | np.isfinite(p.upper))
    return bool(has_interior.any() and (p.lower <= p.upper).all())


def local_optimum(
    p: Program, nonlinear: Nonlinear, solvers: Solvers, near: np.ndarray | None = None
) -> Solution:
    """Start at rest, or `near` a solution, and return a local optimum. A failure proves nothing."""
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

    steps = follow(form, nonlinear.start(p.lower, p.upper) if near is None else near, near is not None)
    condition, state = _run(form, steps, solvers, is_done)
    if state is None or not holds(state):
        return Solution(condition)
    return _solution(p, form, state, condition)


def linear_optimum(
    p: Program, nonlinear: Nonlinear, solvers: Solvers, rough: bool = False, above: float = -np.inf
) -> Solution:
    """Solve a linear program, with `nonlinear` for the sizes only. The bound is proved by the duals.

    With `rough`, return an early point that nearly meets the rows. It tells how large the flows are.
    `above` is a cost that the bound is for. The further off that is, the less precise need the bound be.
    """
    form = Form(p, NonlinearRows(Nonlinear()), Scales.of(p, nonlinear))

    def is_done(state: State, before: State) -> bool:
        if rough:
            return (
                max(state.gap, state.stationarity) < ROUGH_GAP and state.infeasibility < ROUGH_INFEASIBILITY
            )
        slack = BOUND_PRECISION * (above / form.scales.objective - state.objective)
        if state.infeasibility < ROUGH_INFEASIBILITY and abs(state.objective - _bound(form, state)) < slack:
            return True
        proven = state.gap < GAP and state.objective - _bound(form, state) < 10 * GAP * state.size
        return proven and p.violation(_columns(p, form, state)) <= FEASIBILITY / 10

    condition, state = _run(form, follow(form, nonlinear.start(p.lower, p.upper)), solvers, is_done)
    if state is None or condition != "optimal":
        return Solution(condition)
    return replace(_solution(p, form, state, condition), bound=_bound(form, state) * form.scales.objective)


def _run(
    form: Form, steps: Iterator[State], solvers: Solvers, is_done: Callable[[State, State], bool]
) -> tuple[str, State | None]:
    before, nearest, advanced = None, np.inf, 0
    if solvers.seconds_left == 0:
        return "time_limit", None
    with np.errstate(all="ignore"):  # a step that overflows is unstable, and is not taken
        for step, state in enumerate(steps):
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
