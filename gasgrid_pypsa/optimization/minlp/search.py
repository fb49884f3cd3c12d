"""The search in one part of a problem: from cheap steps to dear ones, until one proves the best plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa.optimization.minlp import heuristics as local
from gasgrid_pypsa.optimization.minlp.effort import Effort
from gasgrid_pypsa.optimization.minlp.incumbent import Incumbent
from gasgrid_pypsa.optimization.minlp.outer_approximation import Proof
from gasgrid_pypsa.optimization.program import Solution
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation

MOST_PIPES = 600
"""With more pipes times snapshots than this, the master is used only if the tangent finds no plan."""
FIRST_PLANS, LATER_PLANS = 3, 12


def search_part(incumbent: Incumbent, effort: Effort) -> Solution:
    problem = incumbent.plans.problem
    relaxation = Relaxation.of(problem.program, problem.law)
    relaxed = relaxation.solve(incumbent.solvers)
    if relaxed.x is None:
        return relaxed
    incumbent.plans = replace(incumbent.plans, problem=replace(problem, law=problem.law.sized_for(relaxed.x)))
    incumbent.attempt(relaxed.x)
    bound, is_small = relaxed.bound, len(problem.law) <= MOST_PIPES * max(effort.scale, 1)
    local.improve(incumbent, relaxation.program, bound, FIRST_PLANS if is_small else LATER_PLANS)
    if (is_small or incumbent.best.x is None) and not incumbent.is_proved_by(bound):
        bound = Proof(incumbent, effort).run(bound)
        local.improve(incumbent, relaxation.program, bound, LATER_PLANS)
    return _outcome(incumbent, bound)


def _outcome(incumbent: Incumbent, bound: float) -> Solution:
    best = incumbent.best
    if best.x is None and bound == np.inf:
        return Solution("infeasible")
    if incumbent.is_late and not incumbent.is_proved_by(bound):
        best = replace(best, condition="time_limit")
    return replace(best, bound=min(bound, best.objective))
