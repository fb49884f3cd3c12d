"""What follows the search when a stronger bound is asked for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.backends import scip
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method, solve_presolved
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import Solution, gap
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation
from gasgrid_pypsa.optimization.relaxation.envelope import Refinement, envelope_bound
from gasgrid_pypsa.optimization.relaxation.lifted import Lifted

NEIGHBOURHOOD = 0.02
"""Polishing may move each flow by this share of its typical size in a step."""

POLISH_STEPS = 10


def by_envelope(problem: Problem, best: Solution, solvers: Solvers) -> Solution:
    if best.condition == "infeasible":
        return best
    bound = envelope_bound(_with_pipes_alone(problem, best), best, solvers)
    return Solution("infeasible") if bound == np.inf else replace(best, bound=min(bound, best.objective))


def by_scip(problem: Problem, best: Solution, solvers: Solvers, method: Method) -> Solution:
    """Take SCIP's bound, and its point if that is still cheaper once the method has polished it."""
    if best.condition == "infeasible" or (best.x is not None and gap(best.objective, best.bound) <= scip.GAP):
        return best
    lifted = Lifted.of(_with_pipes_alone(problem, best).program, problem.pipes)
    *_, box = Refinement.of(lifted, best.x, solvers.for_share(0.5)).tightened(lifted)
    found = scip.solve_globally(box.lifted, problem.nonlinear.others, best.x, solvers)
    if found.x is None and best.x is None:
        return Solution(found.condition) if found.condition in ("infeasible", "time_limit") else best
    bound = max(best.bound, found.bound)
    if found.x is not None and (best.x is None or gap(best.objective, found.objective) > scip.GAP):
        better = polished(problem, found.x, solvers.for_last_step(), method)
        if better.x is not None and (best.x is None or gap(best.objective, better.objective) > scip.GAP / 10):
            best = better
    return replace(best, bound=min(bound, best.objective)).via("scip")


def _with_pipes_alone(problem: Problem, best: Solution) -> Problem:
    """Put planes in the place of the other families, which the lifted model does not hold."""
    planes = Relaxation.of(problem.program, Nonlinear(others=problem.nonlinear.others))
    planes = planes if best.x is None else planes.cut_at(best.x, touching=True) or planes
    return replace(problem.with_program(planes.program), nonlinear=Nonlinear(problem.pipes))


def polished(problem: Problem, x: np.ndarray, solvers: Solvers, method: Method) -> Solution:
    """Run the method with the flows held near `x`, since it may ignore a guess.

    The limits follow the solution until it stops gaining, so that they leave no mark on the prices.
    """
    p, nonlinear, best = (
        problem.program.with_integers_fixed(x),
        problem.nonlinear.sized_for(x),
        Solution("unknown"),
    )
    reach = np.full(len(x), np.inf)
    reach[nonlinear.pipes.flow] = NEIGHBOURHOOD * nonlinear.pipes.typical_flow
    for _ in range(POLISH_STEPS):
        x = np.clip(x, p.lower, p.upper)
        near = replace(p, lower=np.maximum(p.lower, x - reach), upper=np.minimum(p.upper, x + reach))
        found = solve_presolved(near, nonlinear, solvers, method, x)
        if found.x is None or not nonlinear.holds(found.x):
            break
        inside = (abs(found.x - x) < 0.99 * reach).all()
        if inside or (best.x is not None and gap(best.objective, found.objective) <= scip.GAP / 10):
            return found
        best, x = replace(found, condition="iteration_limit", duals=None, reduced=None), found.x
    return best
