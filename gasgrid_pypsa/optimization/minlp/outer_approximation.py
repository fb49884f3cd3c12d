"""Outer approximation of the MINLP: the master proposes plans and a bound, and the exact solve tries them.

Short of a proof, the search stops by its work, which is counted and not timed so that a run can be repeated.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from gasgrid_pypsa import strategy
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.minlp import alternating, heuristics, refine
from gasgrid_pypsa.optimization.minlp.heuristics import Incumbent
from gasgrid_pypsa.optimization.minlp.master import Master
from gasgrid_pypsa.optimization.options import SUB_MIP_HEURISTICS
from gasgrid_pypsa.optimization.program import Program, Solution, gap
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation

FIRST_PLANS, LATER_PLANS = 3, 12
MOST_WORK, IDLE_WORK = 1e10, 3e8
"""In all, and since the last advance. Work is simplex iterations times rows, some 2·10⁷ in a second."""
LEAST_ROWS, LEAST_ITERATIONS, ITERATIONS_PER_NODE = 3000, 1000, 25
WIDE_GAP = 0.01
logger = logging.getLogger(__name__)
MOST_ROUNDS, PLAN_ROUNDS = 200, 8
MOST_PROPOSALS = 5
CHEAP_TIGHTENING, PLAN_TIGHTENINGS, WORTH_TIGHTENING = 2e6, 3, 0.1
PROGRESS = 0.25
"""A master stalls once twice the nodes have closed less than this share of its gap."""
NEAR = 1e-3
"""A point with no error above this is a start for the exact solve."""


def search_part(incumbent: Incumbent, effort: Effort) -> Solution:
    problem = incumbent.problem
    relaxation = Relaxation.of(problem.program, problem.nonlinear)
    relaxed = relaxation.solve(incumbent.solvers)
    if relaxed.x is None:
        return relaxed
    incumbent.problem = problem.sized_for(relaxed.x)
    incumbent.report(bound := relaxed.bound)
    incumbent.attempt(relaxed.x)
    # With candidates, a plan found at any cost would only cut the search for the first good one short.
    has_many_modes = problem.is_mode.sum() >= strategy.ALTERNATING_FROM_MODES and not len(problem.candidates)
    if incumbent.best.x is None and has_many_modes:
        alternating.find_plan(incumbent, relaxed.x)
    is_small = len(problem.pipes) <= strategy.OUTER_APPROXIMATION_UP_TO_EQUATIONS * max(effort.scale, 1)
    heuristics.improve(incumbent, relaxation.program, bound, FIRST_PLANS if is_small else LATER_PLANS)
    if (is_small or incumbent.best.x is None) and not incumbent.is_proved_by(bound):
        bound = OuterApproximation(incumbent, effort).run(bound)
        heuristics.improve(incumbent, relaxation.program, bound, LATER_PLANS)
    return _outcome(incumbent, bound)


def _outcome(incumbent: Incumbent, bound: float) -> Solution:
    best = incumbent.best
    if best.x is None and bound == np.inf:
        return Solution("infeasible")
    if incumbent.is_late and not incumbent.is_proved_by(bound):
        best = replace(best, condition="time_limit")
    return replace(best, bound=min(bound, best.objective)).via("outer approximation")


@dataclass
class Effort:
    """`scale` multiplies the limits that hold once there is a plan, and `seeking` those that hold before."""

    scale: float = 1.0
    seeking: float = 1.0
    work: float = 0.0
    idle_work: float = 0.0
    gap: float = float("inf")
    """That at the last advance."""
    has_plan: bool = False
    is_open: bool = True
    """Whether the last round changed the plan in question, and left a wide gap."""

    def nodes(self, p: Program, states: int) -> int:
        """Return the branches that one MILP may take: many only while the plan is open.

        A branch takes its iterations in each of the `states` that the MILP couples. If that leaves too
        few to reach one leaf, only the root is solved.
        """
        if not self.has_plan:
            work = self.seeking * MOST_WORK / 2
        elif self.is_open:
            work = self.scale * MOST_WORK / 4 / states
        else:
            work = self.scale * IDLE_WORK / states
        nodes = int(min(work / ITERATIONS_PER_NODE / (p.shape[0] + LEAST_ROWS) + 1, 2**31 - 1))
        return 1 if self.has_plan and states > 1 and nodes < p.integer.sum() else nodes

    def first_nodes(self, p: Program) -> float:
        """Return the branches after which a MILP must show progress, once there is a plan."""
        work = self.scale * IDLE_WORK / 6 if self.has_plan else np.inf
        return work / ITERATIONS_PER_NODE / (p.shape[0] + LEAST_ROWS)

    def charge(self, p: Program, found: Solution) -> None:
        work = (max(found.iterations, p.shape[0]) + LEAST_ITERATIONS) * (p.shape[0] + LEAST_ROWS)
        self.work += work
        self.idle_work += work

    def note(self, gap: float, improved: bool, refuted: bool) -> None:
        """An advance is a better plan. While the gap is wide, so is a refuted proposal, or a fall in it."""
        self.is_open = gap > WIDE_GAP and (improved or refuted or not self.has_plan)
        if improved or self.is_open or self.gap > max(WIDE_GAP, gap / (1 - PROGRESS)):
            self.idle_work, self.gap = 0.0, gap
        self.has_plan = True

    @property
    def is_spent(self) -> bool:
        if not self.has_plan:
            return self.work > self.seeking * MOST_WORK
        return self.idle_work > self.scale * IDLE_WORK or self.work > self.scale * MOST_WORK


@dataclass
class Watch:
    """Follows one master's tree: it reports progress, and says whether to stop."""

    incumbent: Incumbent
    nodes: float
    gap: float = np.inf

    def __call__(self, nodes: int, primal: float, dual: float) -> bool:
        self.incumbent.report()
        if nodes < self.nodes / 2:
            return False
        self.gap, before = min(primal, self.incumbent.cutoff) - dual, self.gap
        self.nodes = 4 * nodes
        return self.gap > (1 - PROGRESS) * before


def _investments(master: Master) -> np.ndarray:
    return np.asarray(master.base.binary & (master.layout.snapshot == 0))


def _plan_columns(master: Master) -> np.ndarray:
    """A plan is its investments, or where none is open, its modes."""
    return lasting if (lasting := _investments(master)).any() else master.base.binary


@dataclass
class OuterApproximation:
    incumbent: Incumbent
    effort: Effort
    proposed: set[bytes] = field(default_factory=set)

    def run(self, bound: float) -> float:
        """Raise a bound on all plans. It is infinite if none works."""
        incumbent = self.incumbent
        master = refine.by_balances(Master.of(incumbent.problem), incumbent.solvers)
        master = refine.by_hulls(master, incumbent.solvers, incumbent.cutoff, CHEAP_TIGHTENING)
        self._note(bound, incumbent.best)
        few = len(master.break_columns) <= strategy.ALL_DIRECTIONS_UP_TO
        return self._rounds(replace(master, decided=master.decided | few), bound, whole=True)

    def _rounds(self, master: Master, bound: float, whole: bool) -> float:
        """`bound` holds for the plans still in the master, and `floor` for those taken out of it.

        A plan that is searched by itself leaves the master, with its own bound.
        """
        incumbent, floor = self.incumbent, np.inf
        for _ in range(MOST_ROUNDS if whole else PLAN_ROUNDS):
            master, before = refine.with_root_tangents(master, incumbent.solvers), incumbent.best
            found = self._solve(master)
            bound = max(bound, found.bound)
            incumbent.report(min(bound, floor) if whole else None)
            if incumbent.is_proved_by(bound):
                break
            refined, point = self._learn(master, found, bound)
            refuted = whole and point is None and found.x is not None
            alone = self._is_searched_alone(master, found, point, plan := _plan_columns(master))
            if (
                refuted
                and not alone
                and (master.base.binary & ~plan).any()
                and not incumbent.is_proved_by(bound)
            ):
                self._rounds(
                    refined.fixed(np.asarray(found.x), plan), bound, whole=False
                )  # other modes may work
            self._note(bound, before, refuted)
            if incumbent.is_proved_by(bound) or self._gives_up(found, before):
                break
            if alone:
                own = self._tightened(refined.fixed(np.asarray(found.x), plan), PLAN_TIGHTENINGS)
                floor = min(floor, self._rounds(own, bound, whole=False))
                refined = refined.excluding(np.asarray(found.x), plan)
            master = refined if point is None else self._tightened(refined)
        return min(bound, floor)

    def _note(self, bound: float, before: Solution, refuted: bool = False) -> None:
        best = self.incumbent.best
        if best.x is not None:
            improved = before.x is None or gap(before.objective, best.objective) > self.incumbent.target
            self.effort.note(gap(best.objective, bound), improved, refuted)

    def _tightened(self, master: Master, rounds: int = 1) -> Master:
        """Go on while a round takes a good part off the flows' ranges."""
        for _ in range(rounds):
            before, master = (
                master.width,
                refine.by_hulls(master, self.incumbent.solvers, self.incumbent.cutoff),
            )
            if master.width > (1 - WORTH_TIGHTENING) * before:
                break
        return master

    def _solve(self, master: Master) -> Solution:
        """Look for a point below the cutoff. If there is none, the cutoff is the bound."""
        incumbent, cutoff = self.incumbent, self.incumbent.cutoff
        p, solvers = master.program.costing_at_most(cutoff), incumbent.solvers
        states = int(np.count_nonzero(np.unique(master.layout.snapshot))) or 1
        limits = {
            "mip_max_nodes": self.effort.nodes(p, states),
            "mip_rel_gap": incumbent.target / 4,
            "mip_pscost_minreliable": 1,
        }
        # Once a plan works, the tangent finds other modes sooner than a sub-MIP does.
        seeks = not self.effort.has_plan or bool(_investments(master).any())
        limits |= dict.fromkeys(SUB_MIP_HEURISTICS, seeks and self.effort.gap > WIDE_GAP)
        watch = Watch(incumbent, self.effort.first_nodes(p))
        found = solve_linear(
            p, solvers.with_defaults(mip_improving_solution_save=True, **limits), watch=watch
        )
        self.effort.charge(p, found)
        logger.debug(
            "The master of %s rows ends %s at %.9g, above %.9g.",
            p.shape[0],
            found.condition,
            found.objective,
            found.bound,
        )
        return replace(found, bound=cutoff if "infeasible" in found.condition else min(found.bound, cutoff))

    def _learn(self, master: Master, found: Solution, bound: float) -> tuple[Master, np.ndarray | None]:
        """Try the master's plans, and refine it. Return its best point too, unless tangents rule that out."""
        incumbent, refined, best, tangents = self.incumbent, master, None, master.tangents
        for point in [] if found.x is None else [found.x, *found.earlier][:MOST_PROPOSALS]:
            if point is not found.x and master.program.objective(point) > incumbent.cutoff:
                break
            settled = refine.settle(master, point, incumbent.whole.beyond_limit())
            tangents = tangents.joined(settled.tangents)
            if settled.point is not None:
                self._attempt(master, settled.point)
            if settled.point is not None and point is found.x:
                refined, best = refine.split_at(master, settled.point), point
            if incumbent.is_proved_by(bound):
                break
        return replace(refined, tangents=tangents), best

    def _attempt(self, master: Master, point: np.ndarray) -> None:
        x, incumbent = master.original(point), self.incumbent
        incumbent.attempt(x)
        promising = not incumbent.is_proved_by(master.program.objective(point))
        if promising and refine.errors(master, point).max() < NEAR:
            incumbent.attempt_near(x)

    def _is_searched_alone(
        self, master: Master, found: Solution, point: np.ndarray | None, plan: np.ndarray
    ) -> bool:
        """That is a plan that comes up twice, and investments that fail in some modes once others work."""
        if found.x is None or not plan.any():
            return False
        chosen = np.where(plan, master.values(found.x).round(), master.base.lower)[master.base.integer]
        is_repeated = (key := chosen.astype(int).tobytes() + plan.tobytes()) in self.proposed
        self.proposed.add(key)
        if not (master.base.binary & ~plan).any():
            return is_repeated and point is not None
        fails = point is None or self.incumbent.attempt(master.original(point)).x is None
        return is_repeated or (fails and self.incumbent.best.x is not None)

    def _gives_up(self, found: Solution, before: Solution) -> bool:
        """Short of any plan, the effort grows for as long as a time limit lasts."""
        incumbent, effort = self.incumbent, self.effort
        if incumbent.is_late or found.condition not in ("optimal", "terminated_by_limit", "time_limit"):
            return True
        is_cut = found.condition == "terminated_by_limit"
        if incumbent.best.x is not None:
            return effort.is_spent or (is_cut and incumbent.best is before)
        if np.isinf(incumbent.whole.deadline):
            return effort.is_spent or found.x is None
        effort.seeking *= 4 if is_cut else 1
        return False
