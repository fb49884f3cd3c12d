"""Better integer values, where the physics makes those of the relaxation dear or impossible."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.nlp.linearisation import first_penalty, linearised
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method, solve_presolved
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Program, Solution, gap
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation
from gasgrid_pypsa.optimization.relaxation.outer_approximation import without_curvature

MOST_PLANS = 25
PATIENCE = 4
"""The search ends after this many plans in a row that are no better."""
SLOPE_FLOOR = 0.05


@dataclass(frozen=True)
class IntegerSearch:
    program: Program
    relaxation: Relaxation
    law: PipeLaw
    solvers: Solvers
    method: Method

    def improve(self, relaxed: Solution, best: Solution) -> Solution:
        """Solve the plans that the law's tangent at the best point favours, while they promise more."""
        assert relaxed.x is not None
        tried, misses = [relaxed.x], 0
        point = best.x if best.x is not None else self._physics(self.program.continuous(), relaxed.x).x
        while len(tried) < MOST_PLANS and misses < PATIENCE and _may_improve(best, relaxed.bound):
            plan = self._propose(point, tried, best)
            if plan is None:
                break
            tried.append(plan)
            candidate = self._physics(self.program.with_integers_fixed(plan), plan)
            if candidate.x is not None and _may_improve(best, candidate.objective, 1e-7):
                best, point, misses = candidate, candidate.x, 0
            elif best.x is not None:
                misses += 1
        return replace(best, condition="time_limit") if self.solvers.seconds_left == 0 else best

    def _physics(self, program: Program, guess: np.ndarray) -> Solution:
        return solve_presolved(program, self.law, self.solvers, self.method, guess)

    def _propose(
        self, point: np.ndarray | None, tried: list[np.ndarray], best: Solution
    ) -> np.ndarray | None:
        """Return the cheapest new plan under the tangent, or under the relaxation if no point is known."""
        model = without_curvature(self.relaxation.program.excluding(tried), [] if point is None else [point])
        if point is not None:
            model = linearised(
                model, self.law, point, first_penalty(self.program, self.law), SLOPE_FLOOR
            ).program
        proposal, integer = solve_linear(model, self.solvers), self.program.integer
        if proposal.x is None or not _may_improve(best, proposal.objective):
            return None
        plan = proposal.x[: len(integer)]
        return None if any(np.array_equal(plan[integer].round(), x[integer].round()) for x in tried) else plan


def _may_improve(best: Solution, cost: float, margin: float = PROVEN_GAP) -> bool:
    return best.x is None or gap(best.objective, cost) > margin
