"""The search for the cheapest plan: solve, check every month, learn from what fails, and solve again."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from gasgrid_pypsa.solve.linear import solve_linear
from gasgrid_pypsa.solve.options import Solvers
from gasgrid_pypsa.solve.program import Solution, gap
from gasgrid_pypsa.studies.transition.case import Case, Plan
from gasgrid_pypsa.studies.transition.dispatch import dispatch
from gasgrid_pypsa.studies.transition.hydraulics import State, breach_by_zone
from gasgrid_pypsa.studies.transition.lessons import Lessons
from gasgrid_pypsa.studies.transition.master import Master
from gasgrid_pypsa.studies.transition.operation import operate
from gasgrid_pypsa.studies.transition.ranges import of_any_plan
from gasgrid_pypsa.studies.transition.reach import refusal
from gasgrid_pypsa.studies.transition.repair import repair

logger = logging.getLogger(__name__)

FEW_DECISIONS, LEAST_GAP, USUAL_GAP = 20, 1e-7, 0.01
MOST_ROUNDS = 200
TIME_SHARE = 0.5
"""Of the time that is left, for one solve of the model."""
GAP_OPTIONS = {
    "highs": "mip_rel_gap",
    "gurobi": "MIPGap",
    "scip": "limits/gap",
    "cplex": "mip.tolerances.mipgap",
}


@dataclass(frozen=True)
class Found:
    """A plan that has passed its checks, with its flows. `state` is None without the hydraulic check."""

    plan: Plan
    cost: float
    routed: np.ndarray
    state: State | None = None


@dataclass
class Search:
    """`best` has passed every check, and `by_capacity` the thesis's. Each has its own lower bound.

    `model_bound` is that of the model as it stands, and is above `bound` only where plans were excluded for
    which no operation was found, without a proof that none exists. `failure` is the last plan that failed.
    """

    case: Case
    solvers: Solvers
    lessons: Lessons
    best: Found | None = None
    by_capacity: Found | None = None
    bound: float = 0.0
    capacity_bound: float = 0.0
    model_bound: float = 0.0
    rounds: int = 0
    condition: str = "iteration_limit"
    failure: State | None = None
    failed: list[Plan] = field(default_factory=list)

    @classmethod
    def run(cls, case: Case, solvers: Solvers) -> Search:
        """Search, or raise `InputError` if no plan has the capacity."""
        solvers, routed = solvers.started(), dispatch(case, case.largest)
        if np.isnan(routed).any():
            raise refusal(case, np.isnan(routed).any(axis=1))
        search = cls(case, solvers, Lessons.first(case, of_any_plan(case)))
        search.bound = search.capacity_bound = search.model_bound = case.prices[2]
        search._rounds()
        if search.best is None and search.condition != "infeasible":
            search._try(case.largest, routed, None, solvers.for_last_step())
        return search

    @property
    def target(self) -> float:
        few = self.case.decided.sum() + self.case.optional.sum() <= FEW_DECISIONS
        given = self.case.settings.gap
        return max((0.0 if few else USUAL_GAP) if given is None else given, LEAST_GAP)

    def _rounds(self) -> None:
        while self.best is None or gap(self.best.cost, self.model_bound) > self.target:
            if self.solvers.seconds_left == 0 or self.rounds == MOST_ROUNDS:
                self.condition = "time_limit" if self.solvers.seconds_left == 0 else "iteration_limit"
                return
            master = Master.of(self.lessons)
            solution = self._solve(master)
            new = solution.x is not None and self._examine(*master.read(solution.x))
            logger.info("Round %d: cost %.8g, bound %.8g", self.rounds, self._cost, self.model_bound)
            if not new and solution.condition != "time_limit":
                ended = "infeasible" if "infeasible" in solution.condition else solution.condition
                self.condition = "optimal" if self.best is not None and ended == "infeasible" else ended
                return
        self.condition = "optimal"

    @property
    def _cost(self) -> float:
        return np.inf if self.best is None else self.best.cost

    def _solve(self, master: Master) -> Solution:
        """Solve more finely with each plan that failed, since its repair uses up a part of the gap."""
        known = self.best is not None and self.solvers.name == "highs"
        start = Solution("start", master.choices.start(self.best.plan)) if self.best and known else None
        share = max(0.95 * 0.8 ** max(len(self.failed) - 1, 0), 0.25)
        solution = solve_linear(
            master.program, self._with_gap(self.solvers.for_share(TIME_SHARE), share), start
        )
        self.rounds += 1
        bound = np.inf if "infeasible" in solution.condition else solution.bound
        self.model_bound = max(self.model_bound, bound)
        self.bound = self.model_bound if self.lessons.proven else self.bound
        self.capacity_bound = self.capacity_bound if self.failed else self.model_bound
        return solution

    def _with_gap(self, solvers: Solvers, share: float) -> Solvers:
        key = GAP_OPTIONS.get(solvers.name)
        return replace(solvers, options=({key: self.target * share} if key else {}) | solvers.options)

    def _examine(self, plan: Plan, modelled: np.ndarray) -> bool:
        """Check a plan, and say whether it was cheap enough for that."""
        if self.case.cost(plan) >= self._cost:
            return False
        routed = dispatch(self.case, plan)
        if np.isnan(routed).any():
            self.lessons.from_capacity(plan, np.isnan(routed).any(axis=1))
        else:
            self._try(plan, routed, modelled, self.solvers)
        return True

    def _try(self, plan: Plan, routed: np.ndarray, modelled: np.ndarray | None, solvers: Solvers) -> None:
        """Check a plan that has the capacity. If it fails, learn from that, and repair it."""
        case = self.case
        self.by_capacity = _cheaper(self.by_capacity, Found(plan, case.cost(plan), routed))
        if case.physics is None:
            self.best = self.by_capacity
            return
        hints = (
            None
            if modelled is None
            else np.where(np.arange(routed.shape[1]) < case.edges[0].stop, np.nan, modelled)
        )
        state = operate(case, plan, routed, hints)
        if state.holds:
            self._keep(plan, state)
            return
        again = any(plan.same_as(other) for other in self.failed)
        self.failure, self.failed = state, [*self.failed, plan]
        self.lessons.from_physics(plan, state, routed * np.nan if modelled is None else modelled, again)
        if not again:
            self._repair(plan, state, self._with_gap(solvers, 0.05))

    def _repair(self, plan: Plan, state: State, solvers: Solvers) -> None:
        """Size the pipes anew. If no plan is known and that fails, reopen the zones that fail."""
        case, held = self.case, self.lessons.held
        mended = repair(case, plan, state, held, solvers)
        if mended is None and self.best is None and len(self.failed) == 1:
            failing = breach_by_zone(case, state).max(axis=0)[case.zones] > 0
            option = np.where(failing[case.pipe_graph.start], case.largest.option, plan.option)
            plan = Plan(
                option,
                np.where(failing[case.graph.end[case.edges[2]]], case.largest.connected, plan.connected),
            )
            state = operate(case, plan, dispatch(case, plan))
            mended = repair(case, plan, state, held, solvers) or ((plan, state) if state.holds else None)
        if mended is not None:
            self._keep(*mended)

    def _keep(self, plan: Plan, state: State) -> None:
        found = Found(plan, self.case.cost(plan), state.routed, state)
        self.best, self.by_capacity = _cheaper(self.best, found), _cheaper(self.by_capacity, found)


def _cheaper(known: Found | None, new: Found) -> Found:
    return new if known is None or new.cost < known.cost else known
