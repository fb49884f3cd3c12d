"""The search in one part of a problem: from cheap steps to dear ones, until one proves the best plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa import strategy
from gasgrid_pypsa.optimization.minlp import heuristics
from gasgrid_pypsa.optimization.minlp.effort import Effort
from gasgrid_pypsa.optimization.minlp.incumbent import Incumbent
from gasgrid_pypsa.optimization.minlp.outer_approximation import OuterApproximation
from gasgrid_pypsa.optimization.program import Solution
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation

FIRST_PLANS, LATER_PLANS = 3, 12


def search_part(incumbent: Incumbent, effort: Effort) -> Solution:
    problem = incumbent.problem
    relaxation = Relaxation.of(problem.program, problem.nonlinear)
    relaxed = relaxation.solve(incumbent.solvers)
    if relaxed.x is None:
        return relaxed
    incumbent.problem = problem.sized_for(relaxed.x)
    incumbent.attempt(relaxed.x)
    bound = relaxed.bound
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
