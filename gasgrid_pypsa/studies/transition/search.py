"""The search for the cheapest plan, by logic-based Benders decomposition.

Each round solves the master problem, which bounds the cost from below, and checks its plan in every month. A
plan that fails adds to the cut pool, and is repaired. The cheapest plan that has passed is the incumbent.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import SUB_MIP_HEURISTICS, Solvers
from gasgrid_pypsa.optimization.program import Program, Solution, gap
from gasgrid_pypsa.studies.transition import blocks
from gasgrid_pypsa.studies.transition.case import Plan, TransitionCase
from gasgrid_pypsa.studies.transition.cuts import CutPool
from gasgrid_pypsa.studies.transition.dispatch import dispatch, infeasibility
from gasgrid_pypsa.studies.transition.flow_bounds import of_any_plan
from gasgrid_pypsa.studies.transition.hydraulics import HydraulicState, operate
from gasgrid_pypsa.studies.transition.master import MasterProblem
from gasgrid_pypsa.studies.transition.repair import repair

logger = logging.getLogger(__name__)

FEW_DECISIONS, LEAST_GAP, USUAL_GAP = 20, 1e-7, 0.01
MOST_ROUNDS = 200
GUESSES = 4
"""At least each so many rounds work on the bound."""
LAST_SHARE = 0.05
"""Of the time limit: too little to begin a round."""
GAP_OPTIONS = {
    "highs": "mip_rel_gap",
    "gurobi": "MIPGap",
    "scip": "limits/gap",
    "cplex": "mip.tolerances.mipgap",
}


@dataclass(frozen=True)
class Incumbent:
    """A plan that has passed its checks, with its flows. `state` is None without the hydraulic check."""

    plan: Plan
    cost: float
    routed: np.ndarray
    state: HydraulicState | None = None


@dataclass
class Search:
    """`best` has passed every check, and `by_capacity` the thesis's. Each has its own lower bound.

    `model_bound` is that of the model as it stands, and is above `bound` only where plans were excluded for
    which no operation was found, without a proof that none exists. `failure` is the last plan that failed.
    """

    case: TransitionCase
    solvers: Solvers
    pool: CutPool
    best: Incumbent | None = None
    by_capacity: Incumbent | None = None
    bound: float = 0.0
    capacity_bound: float = 0.0
    model_bound: float = 0.0
    rounds: int = 0
    bound_rounds: int = 0
    condition: str = ""
    failure: HydraulicState | None = None
    failed: list[Plan] = field(default_factory=list)
    cache: blocks.BlockCache = field(default_factory=blocks.BlockCache)

    @classmethod
    def run(cls, case: TransitionCase, solvers: Solvers) -> Search:
        """Search, or raise `InputError` if no plan has the capacity."""
        solvers, routed = solvers.started(), dispatch(case, case.largest)
        if np.isnan(routed).any():
            raise infeasibility(case, np.isnan(routed).any(axis=1))
        search = cls(case, solvers, CutPool.first(case, of_any_plan(case)))
        search.bound = search.capacity_bound = search.model_bound = case.prices[2]
        search.condition = search._rounds()
        if search.best is None and search.condition != "infeasible":
            search.solvers = solvers.for_last_step()
            search._try(case.largest, routed, None)
        return search

    @property
    def target(self) -> float:
        given = self.case.settings.gap
        return max((0.0 if self._is_small else USUAL_GAP) if given is None else given, LEAST_GAP)

    @property
    def _is_small(self) -> bool:
        return bool(self.case.decided.sum() + self.case.optional.sum() <= FEW_DECISIONS)

    @property
    def _cost(self) -> float:
        return np.inf if self.best is None else self.best.cost

    def _rounds(self) -> str:
        """Go on until the gap is met or a round brings nothing, and say how that ended."""
        while self.best is None or gap(self.best.cost, self.model_bound) > self.target:
            if self.solvers.seconds_left <= LAST_SHARE * self.solvers.time_limit:
                return "time_limit"
            if self.rounds == MOST_ROUNDS:
                return "iteration_limit"
            self.rounds += 1
            ended = self._round(MasterProblem.of(self.pool))
            logger.info("Round %d: cost %.8g, bound %.8g", self.rounds, self._cost, self.model_bound)
            if "infeasible" in ended:
                return "infeasible" if self.best is None and self.pool.proven else "suboptimal"
            if ended not in ("", "time_limit"):
                return ended
        return "optimal"

    def _round(self, master: MasterProblem) -> str:
        """Solve the model, zone by zone first. Return the solver's condition if there is no cheaper plan."""
        program = master.program
        parts = blocks.split(program, master.shared) if self.failed and not self._is_small else []
        if parts and self.by_capacity is not None:
            known = master.decisions.start(self.by_capacity.plan)
            weight = blocks.cost_share(program, parts, known)
            solutions = self.cache.each(program, parts, self._solvers(time=0.4, gap=0.2 / max(weight, 0.1)))
            guessed = blocks.around(program, parts, solutions, self.solvers)
            guess = solve_linear(guessed, self._solvers(time=0.2, gap=0.15))
            new = self._examine(master, guess)
            if new and self.rounds % GUESSES and not gap(self._cost, guess.objective) <= self.target / 2:
                return ""
            program = blocks.with_block_bounds(program, parts, solutions)
        solution = self._raise_bound(master, program, searched=bool(parts) and not self.bound_rounds)
        return "" if self._examine(master, solution) else solution.condition

    def _raise_bound(self, master: MasterProblem, program: Program, searched: bool) -> Solution:
        """Raise the bound. Each time solve more finely, since a plan's repair uses up a part of the gap."""
        share = max(0.99 * 0.8 ** max(self.bound_rounds - 1, 0), 0.25)
        solvers, start = self._solvers(time=0.3 if searched else 0.7, gap=share), None
        if self.best is not None and solvers.name == "highs":
            start = Solution("start", master.decisions.start(self.best.plan))
            idle = dict.fromkeys(SUB_MIP_HEURISTICS if searched else (), False)
            solvers = replace(solvers, options=idle | solvers.options)
        solution = solve_linear(program, solvers, start)
        self.bound_rounds += bool(self.failed)
        self.model_bound = max(self.model_bound, solution.bound)
        self.bound = self.model_bound if self.pool.proven else self.bound
        self.capacity_bound = self.capacity_bound if self.failed else self.model_bound
        return solution

    def _solvers(self, time: float, gap: float) -> Solvers:
        """Allow shares of the time that is left and of the gap. The user's own options win."""
        key = GAP_OPTIONS.get(self.solvers.name)
        options = ({key: self.target * gap} if key else {}) | self.solvers.options
        return replace(self.solvers.for_share(time), options=options)

    def _examine(self, master: MasterProblem, solution: Solution) -> bool:
        """Check a solution's plan, and say whether there was one that is cheap enough for that."""
        if solution.x is None:
            return False
        plan, modelled = master.read(solution.x)
        if self.case.cost(plan) >= self._cost:
            return False
        routed = dispatch(self.case, plan)
        if np.isnan(routed).any():
            self.pool.add_capacity_cuts(plan, np.isnan(routed).any(axis=1))
        else:
            self._try(plan, routed, modelled)
        return True

    def _try(self, plan: Plan, routed: np.ndarray, modelled: np.ndarray | None) -> None:
        """Check a plan that has the capacity. If it fails, learn from that, and repair it."""
        case = self.case
        self.by_capacity = _cheaper(self.by_capacity, Incumbent(plan, case.cost(plan), routed))
        if not case.settings.hydraulics:
            self.best = self.by_capacity
            return
        state = operate(case, plan, routed, modelled)
        if state.holds:
            self._keep(plan, state)
            return
        again = any(plan.same_as(other) for other in self.failed)
        self.failure, self.failed = state, [*self.failed, plan]
        self.pool.add_hydraulic_cuts(plan, state, routed * np.nan if modelled is None else modelled, again)
        if not again:
            solvers = self._solvers(time=1.0, gap=0.05)
            desperate = self.best is None and len(self.failed) == 1
            if mended := repair(case, plan, state, self.pool.held, solvers, desperate):
                self._keep(*mended)

    def _keep(self, plan: Plan, state: HydraulicState) -> None:
        found = Incumbent(plan, self.case.cost(plan), state.routed, state)
        self.best, self.by_capacity = _cheaper(self.best, found), _cheaper(self.by_capacity, found)


def _cheaper(known: Incumbent | None, new: Incumbent) -> Incumbent:
    return new if known is None or new.cost < known.cost else known
