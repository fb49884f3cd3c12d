"""Investment over snapshots that only the plan ties together: most of them never decide anything.

The plan is chosen with the physics in a few snapshots only, which is a relaxation and so gives a bound. Then
each snapshot is operated by itself under that plan. Those that fail or cost more than promised join the few.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gasgrid_pypsa import strategy
from gasgrid_pypsa.model.roles import Role
from gasgrid_pypsa.optimization.minlp.heuristics import target_gap
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.partition import joined
from gasgrid_pypsa.optimization.problem import Part, Problem
from gasgrid_pypsa.optimization.program import Solution, gap
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation

logger = logging.getLogger(__name__)

PLANNING_SHARE = 0.6

Solve = Callable[[Problem, Solvers, Solvers, float], Solution]
"""Searches one part, given the time limit, its share of that, and its share of the effort."""


def suits(problem: Problem) -> bool:
    state = problem.columns.state
    several = len(np.unique(state[problem.pipes.flow])) > 1
    is_large = len(problem.pipes) >= strategy.CONSTRAINT_GENERATION_FROM_EQUATIONS
    return problem.has_choices and is_large and several and bool(problem.program.integer[state == 0].any())


@dataclass
class ConstraintGeneration:
    problem: Problem
    solve: Solve
    whole: Solvers
    share: Solvers
    best: Solution = field(default_factory=lambda: Solution("locally_infeasible"))
    operated: dict[tuple[bytes, int], Solution] = field(default_factory=dict)

    def run(self) -> Solution:
        """`counted` marks the snapshots whose physics the plan is chosen under."""
        counted, bound = np.arange(self.problem.columns.state.max() + 1) == 0, -np.inf
        while True:
            everything = counted[self.problem.columns.state[self.problem.pipes.flow]].all()
            lead = self._plan(self.problem if everything else self._relaxed(counted), everything)
            logger.debug("Under %s snapshots the plan costs %.9g.", counted[1:].sum(), lead.objective)
            if lead.x is None and self.best.x is None:
                return lead
            bound = max(bound, lead.bound)
            if lead.x is None or everything:
                self.best = min(self.best, lead, key=lambda found: found.objective)
                break
            wanted = np.zeros(0, int) if self._is_proved(bound) else self._operate(lead.x, counted)
            if self._is_proved(bound) or counted[wanted].all() or self._clock.seconds_left == 0:
                break
            counted[wanted] = True
        late = "time_limit" in (lead.condition, self.best.condition) or self._clock.seconds_left == 0
        condition = "time_limit" if late and not self._is_proved(bound) else self.best.condition
        return replace(self.best, condition=condition, bound=min(bound, self.best.objective)).via(
            "constraint generation"
        )

    @property
    def _clock(self) -> Solvers:
        return self.whole if self.best.x is None else self.share

    def _is_proved(self, bound: float) -> bool:
        return self.best.x is not None and gap(self.best.objective, bound) <= target_gap(self.whole)

    def _plan(self, problem: Problem, is_last: bool) -> Solution:
        return self.solve(problem, self._clock, self.share.for_share(1 if is_last else PLANNING_SHARE), 1.0)

    def _relaxed(self, counted: np.ndarray) -> Problem:
        """Leave the other snapshots their linear rows, with fractions of modes."""
        problem = self.problem
        p, kept = Relaxation.of(problem.program, problem.nonlinear).program, counted[problem.columns.state]
        columns = replace(problem.columns, role=np.where(kept, problem.columns.role, Role.OTHER))
        relaxed = problem.with_program(replace(p, integer=p.integer & kept))
        return replace(relaxed, nonlinear=problem.nonlinear.within(kept), columns=columns)

    def _operate(self, x: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """Search each part under the plan of `x`, the most loaded first. Return the snapshots to count."""
        p, shared = self.problem.program, self.problem.program.integer & (self.problem.columns.state == 0)
        fixed = replace(replace(p, integer=shared).with_integers_fixed(x), integer=p.integer & ~shared)
        small, problem = replace(self.problem, program=fixed).presolved()
        parts, every = problem.independent_parts(), np.arange(len(counted))
        if sum(len(part.problem.pipes) > 0 for part in parts) < 2:
            return every
        found = self._each(parts, x[shared].round().astype(int).tobytes())
        snapshots = [np.unique(part.problem.columns.state) for part in parts]
        if failed := [snapshots[k] for k, own in found.items() if own.x is None]:
            return every if counted[failed[0]].all() else failed[0]
        whole = small.restore(
            joined([part.place for part in parts], [found[k] for k in sorted(found)], problem.program)
        )
        self.best = min(self.best, whole, key=lambda each: each.objective)
        promised = [part.problem.program.objective(x[small.columns][part.columns]) for part in parts]
        beyond = {k: found[k].objective - promised[k] for k in found if not counted[snapshots[k]].all()}
        least = target_gap(self.whole) * abs(whole.objective) / len(parts) / 2
        worst = sorted((k for k in beyond if beyond[k] > least), key=lambda k: -beyond[k])
        more = 2 * (len(parts) - len(beyond)) + 1
        return np.concatenate([np.zeros(0, int), *(snapshots[k] for k in worst[:more])])

    def _each(self, parts: list[Part], plan: bytes) -> dict[int, Solution]:
        """Stop at the first part without a solution."""
        found: dict[int, Solution] = {}
        finishing = self.whole.beyond_limit()
        for k in sorted(range(len(parts)), key=lambda k: -_load(parts[k].problem)):
            if (plan, k) not in self.operated:
                share = self.share.for_share(1 / (len(parts) - len(found)))
                self.operated[plan, k] = self.solve(parts[k].problem, finishing, share, 0.1 / len(parts))
            found[k] = self.operated[plan, k]
            if found[k].x is None:
                break
        return found


def _load(problem: Problem) -> float:
    """Sum up the right-hand sides of the equations, which are the demands."""
    p = problem.program
    return float(abs(p.row_lower[p.row_lower == p.row_upper]).sum())
