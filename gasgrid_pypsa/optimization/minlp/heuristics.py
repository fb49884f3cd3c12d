"""The primal side of every search with integers: the best plan so far, and plans from its linearisation.

A plan is a value for each integer. The linearisation proves nothing, but needs no binaries of its own.
"""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.nlp.linearisation import first_penalty, linearised
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method, solve_presolved
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Program, Solution, gap, sparse_rows
from gasgrid_pypsa.optimization.relaxation.cuts import without_curvature
from gasgrid_pypsa.optimization.relaxation.dual_bound import polished

logger = logging.getLogger(__name__)

BETTER = 1e-7
REPORT_SECONDS = 10.0
PATIENCE = 3
"""The search ends after this many plans in a row that are no better."""
TIME_SHARE = 0.3
SAME_PRESSURE = 0.01  # bar
RESTING_FLOOR, SLOPE_FLOOR = 0.5, 0.05
NODES_TIMES_ROWS, LEAST_NODES, MOST_NODES = 2e5, 20, 100


def target_gap(solvers: Solvers) -> float:
    """The gap at which the search ends, which the solver's option for that sets."""
    return PROVEN_GAP if solvers.own_gap is None else solvers.own_gap


@dataclass
class Incumbent:
    """`whole` runs to the time limit, and `share` to the end of this part's share of it.

    A plan is given as a point of the problem, which is the local solver's guess too.
    """

    problem: Problem
    method: Method
    whole: Solvers
    share: Solvers
    best: Solution = field(default_factory=lambda: Solution("locally_infeasible"))
    tried: dict[bytes, Solution] = field(default_factory=dict)
    bound: float = -np.inf
    reported: float = field(default_factory=time.monotonic)

    def report(self, bound: float | None = None) -> None:
        """Take note of a bound on all plans, and now and then log where the search stands."""
        self.bound = self.bound if bound is None else bound
        if (now := time.monotonic()) - self.reported < REPORT_SECONDS:
            return
        self.reported, cost = now, self.best.objective
        if self.best.x is None:
            logger.info("Searching: %d plans tried, and none works yet.", len(self.tried))
        else:
            figures = len(self.tried), cost, 100 * gap(cost, min(self.bound, cost))
            logger.info("Searching: %d plans tried. The best costs %.7g, with a gap of %.2f %%.", *figures)

    @property
    def solvers(self) -> Solvers:
        """A part that has no solution yet may take the time of those after it, which are no use without."""
        return self.whole if self.best.x is None else self.share

    @property
    def is_late(self) -> bool:
        return self.solvers.seconds_left == 0

    @property
    def target(self) -> float:
        return target_gap(self.whole)

    @property
    def cutoff(self) -> float:
        """Only plans that cost less than this are worth finding."""
        cost = self.best.objective
        return cost if np.isinf(cost) else cost - self.target / 2 * abs(cost)

    def is_proved_by(self, bound: float) -> bool:
        return bound == np.inf or (self.best.x is not None and gap(self.best.objective, bound) <= self.target)

    def key(self, x: np.ndarray) -> bytes:
        return x[self.problem.program.integer].round().astype(int).tobytes()

    def attempt(self, x: np.ndarray) -> Solution:
        """Solve the plan of a point, unless that has been done. It may finish after the time limit."""
        if (key := self.key(x)) not in self.tried:
            plan, solvers = self.problem.planned(x), self.whole.beyond_limit()
            found = self.checked(solve_presolved(plan.program, plan.nonlinear, solvers, self.method, x))
            self.tried[key] = replace(found, duals=None, reduced=None)
            self.keep(found)
        return self.tried[key]

    def attempt_near(self, x: np.ndarray) -> None:
        """Look for a better local optimum of a plan, beside a point that almost obeys the physics."""
        self.keep(self.checked(polished(self.problem.planned(x), x, self.solvers, self.method)))

    def nearest(self, x: np.ndarray) -> np.ndarray | None:
        """For a plan that fails, return the physical point at which least gas passes beside the pipes."""
        plan = self.problem.planned(x)
        p, pipes = plan.program, plan.pipes
        count, size = len(pipes), p.shape[1]
        own = size + np.arange(count)
        wide = p.without_cost().with_columns(sp.csr_array((p.shape[0], count)), -np.inf, np.inf, 0)
        wide = wide.with_rows(sparse_rows(size + count, (1, own), (-1, pipes.flow)), 0, 0)
        wide = wide.with_slacks(p.shape[0] + np.arange(count), 1 / plan.nonlinear.usual_flow)
        guess = np.concatenate([x, x[pipes.flow], np.zeros(2 * count)])
        nonlinear = replace(plan.nonlinear, pipes=replace(pipes, flow=own))
        found = solve_presolved(wide, nonlinear, self.solvers, self.method, guess)
        return None if found.x is None else self.problem.pipes.driven(found.x[:size])

    def checked(self, found: Solution) -> Solution:
        """Give the unbuilt pipes their virtual flows, and keep the point only if all of the problem holds."""
        if found.x is None:
            return found
        x = self.problem.pipes.only(self.problem.unbuilt(found.x)).driven(found.x)
        return replace(found, x=x) if self.problem.holds(x) else Solution("imprecise")

    def keep(self, found: Solution) -> None:
        logger.debug("The exact solve of a plan ends %s at %.9g.", found.condition, found.objective)
        if found.x is not None and (
            self.best.x is None or gap(self.best.objective, found.objective) > BETTER
        ):
            self.best = found
        self.report()


def improve(incumbent: Incumbent, relaxation: Program, bound: float, most_plans: int) -> None:
    """Follow the tangent at the best point, and then look for a cheaper plan that has the same pressures."""
    incumbent.report(bound)
    _follow_tangents(incumbent, relaxation, bound, most_plans)
    nonlinear, x = incumbent.problem.nonlinear, incumbent.best.x
    if x is not None and not nonlinear.are_separable_equations and not incumbent.is_proved_by(bound):
        # Far from its point a product's tangent misleads. At the same pressures it is exact.
        columns = nonlinear.pressures
        near = relaxation.bounded(columns, x[columns] - SAME_PRESSURE, x[columns] + SAME_PRESSURE)
        if (found := _propose(incumbent, near, x)).x is not None:
            incumbent.attempt(found.x[: relaxation.shape[1]])


def _follow_tangents(incumbent: Incumbent, relaxation: Program, bound: float, most_plans: int) -> None:
    """While no plan has passed, take the last one's nearest point."""
    point, misses, tried = incumbent.best.x, 0, list[np.ndarray]()
    while len(tried) < most_plans and misses < PATIENCE and not incumbent.is_proved_by(bound):
        before = incumbent.best
        proposal = _propose(incumbent, relaxation.excluding(tried) if tried else relaxation, point)
        logger.debug("The tangent ends %s at %.9g.", proposal.condition, proposal.objective)
        if proposal.x is None or incumbent.is_proved_by(proposal.objective):
            return
        tried.append(proposal.x[: relaxation.shape[1]])
        incumbent.attempt(tried[-1])
        if incumbent.best.x is None:
            point = incumbent.nearest(tried[-1])
        else:
            point, misses = incumbent.best.x, misses + 1 if incumbent.best is before else 0


def _propose(incumbent: Incumbent, p: Program, point: np.ndarray | None) -> Solution:
    """Without a point, the pipes are linear resistors. Violating the tangent costs more than any plan."""
    nonlinear = incumbent.problem.nonlinear
    penalty = max(first_penalty(p, nonlinear), 100 * abs(p.cost[p.integer]).sum(), 1.0)
    at, floor = (nonlinear.start(p.lower, p.upper), RESTING_FLOOR) if point is None else (point, SLOPE_FLOOR)
    tangent = linearised(without_curvature(p, [at]), nonlinear, at, penalty, floor).program
    nodes = int(np.clip(NODES_TIMES_ROWS / tangent.shape[0], LEAST_NODES, MOST_NODES))
    solvers = incumbent.solvers.for_share(TIME_SHARE).with_defaults(
        mip_max_nodes=nodes, mip_pscost_minreliable=1
    )
    return solve_linear(tangent, solvers)
