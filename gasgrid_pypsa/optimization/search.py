"""Solving a `Problem` whole: a relaxation for the bound and the integers, then a local solver."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from tqdm import tqdm

from gasgrid_pypsa.model.nonlinear.weymouth import Candidates
from gasgrid_pypsa.optimization.backends.scip import require_scip
from gasgrid_pypsa.optimization.minlp import constraint_generation, heuristics
from gasgrid_pypsa.optimization.minlp.constraint_generation import ConstraintGeneration, Solve
from gasgrid_pypsa.optimization.minlp.heuristics import Incumbent
from gasgrid_pypsa.optimization.minlp.outer_approximation import Effort, search_part
from gasgrid_pypsa.optimization.nlp import method_for
from gasgrid_pypsa.optimization.nlp.multistart import multistart
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.partition import joined
from gasgrid_pypsa.optimization.presolve import Method, solve_presolved, without_twins
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Solution, gap
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation
from gasgrid_pypsa.optimization.relaxation.dual_bound import by_envelope, by_scip
from gasgrid_pypsa.settings import EXACT_METHODS

CUT_ROUNDS, CONE_ROUNDS = 3, 50
MOST_PLANS = 25
MORE_EFFORT = 10.0
"""A stronger `bound` lets the search for the gas grid's choices work this many times as long."""


def search(
    problem: Problem,
    method: str,
    solvers: Solvers,
    bound: str = "simple",
    effort: float = 1.0,
    starts: int = 1,
) -> Solution:
    """Return the best solution that a method finds, with a lower bound on all. `effort` scales the work."""
    if bound == "global":
        require_scip(len(problem.pipes))
    (presolved, small), local = problem.presolved(), method_for(method)
    if method == "soc":
        best = _over_cones(small, local, solvers)
    elif method in EXACT_METHODS and problem.has_switches:
        local, effort = without_twins(local), effort * (1.0 if bound == "simple" else MORE_EFFORT)
        best = _by_parts(small, solvers, partial(_one_part, local, effort))
        small = small if best.x is None else small.sized_for(best.x)
    else:
        best, small = _without_choices(small, local, solvers)
    if best.x is None and (best.condition in ("infeasible", "time_limit") or "unbounded" in best.condition):
        return best
    if starts > 1:
        best = multistart(small, best, local, solvers.for_share(1.0 if bound == "simple" else 0.5), starts)
    costs = best.start_costs
    if bound != "simple":
        best = by_envelope(small, best, solvers.for_share(0.5) if bound == "global" else solvers)
    if bound == "global":
        best = by_scip(small, best, solvers, local)
    return checked(problem, presolved.restore(replace(best, start_costs=costs)))


def checked(problem: Problem, found: Solution) -> Solution:
    """Let no point pass that fails our own check of every row."""
    return found if found.x is None or problem.holds(found.x) else Solution("imprecise")


def _by_parts(problem: Problem, solvers: Solvers, solve: Solve) -> Solution:
    """Search independent parts, such as snapshots in steady state, one by one. They share the time."""
    parts, found, budget = problem.independent_parts(), [], solvers.for_share(solvers.share)
    for done, part in enumerate(tqdm(parts, desc="Parts", delay=5, leave=False, disable=None)):
        own, share = part.problem, budget.for_share(1 / (len(parts) - done))
        if constraint_generation.suits(own):
            found.append(ConstraintGeneration(own, solve, solvers, share).run())
        else:
            found.append(solve(own, solvers, share, 1 / len(parts)))
        if found[-1].x is None:
            return Solution(found[-1].condition)
    return joined([part.place for part in parts], found, problem.program)


def _one_part(
    local: Method, effort: float, problem: Problem, whole: Solvers, share: Solvers, effort_share: float
) -> Solution:
    if problem.has_choices and len(problem.pipes):
        return search_part(Incumbent(problem, local, whole, share), Effort(effort * effort_share))
    return _without_choices(problem, local, whole)[0]


def _without_choices(problem: Problem, local: Method, solvers: Solvers) -> tuple[Solution, Problem]:
    """Return the solution, and the problem with its typical flows once the relaxation has shown those."""
    p, relaxation = problem.program, Relaxation.of(problem.program, problem.nonlinear)
    if p.integer.any():
        relaxation = _tightened(relaxation, solvers)
    # The bound is sure to come later only if time cannot run out.
    relaxed = relaxation.solve(solvers, rough=bool(problem.nonlinear) and np.isinf(solvers.deadline))
    if relaxed.x is None:
        return relaxed, problem
    # An approximate method has no use for its candidates: their big-M rows say all.
    problem = replace(problem.sized_for(relaxed.x), candidates=Candidates.none())
    if p.integer.any() and problem.nonlinear:
        incumbent = Incumbent(problem, local, solvers, solvers.for_share(solvers.share))
        incumbent.attempt(relaxed.x)
        heuristics.improve(incumbent, relaxation.program, relaxed.bound, MOST_PLANS)
        best = replace(incumbent.best, condition="time_limit") if incumbent.is_late else incumbent.best
    else:
        last = solvers.for_last_step() if p.integer.any() else solvers
        best = solve_presolved(p.with_integers_fixed(relaxed.x), problem.nonlinear, last, local, relaxed.x)
    if best.x is None:
        return _proof_or(best, relaxation, solvers), problem
    bound = _raise_bound(relaxation, solvers, relaxed, best)
    if relaxed.condition != "optimal":
        best = replace(best, condition=relaxed.condition)
    return replace(best, bound=min(bound, best.objective)), problem


def _tightened(relaxation: Relaxation, solvers: Solvers) -> Relaxation:
    """Add the planes that cut off the optimum without integers, so that those meet more physics."""
    for _ in range(CUT_ROUNDS if relaxation.nonlinear else 0):
        x = Relaxation(relaxation.program.continuous(), relaxation.nonlinear).solve(solvers).x
        if x is None or (tighter := relaxation.cut_at(x)) is None:
            break
        relaxation = tighter
    return relaxation


def _raise_bound(relaxation: Relaxation, solvers: Solvers, relaxed: Solution, best: Solution) -> float:
    """Solve again with the planes that touch the solution, which often proves it if flows are one-way."""
    assert best.x is not None
    if gap(best.objective, relaxed.bound) <= PROVEN_GAP:
        return relaxed.bound
    touching = relaxation.cut_at(best.x, touching=True)
    is_solved = gap(relaxed.objective, relaxed.bound) <= PROVEN_GAP or relaxation.program.integer.any()
    if touching is None and is_solved and not relaxation.program.curvature.any():
        return relaxed.bound
    again = (touching or relaxation).solve(solvers, tangents_at=best.x, above=best.objective)
    return max(relaxed.bound, again.bound)


def _proof_or(failed: Solution, relaxation: Relaxation, solvers: Solvers) -> Solution:
    """A local solver's failure proves nothing; a tighter relaxation without a solution does."""
    if failed.condition == "time_limit":
        return failed
    for _ in range(CUT_ROUNDS):
        relaxation = _tightened(relaxation, solvers)
    if relaxation.solve(solvers).condition == "infeasible":
        return Solution("infeasible")
    return Solution("locally_infeasible" if failed.condition == "infeasible" else failed.condition)


def _over_cones(problem: Problem, local: Method, solvers: Solvers) -> Solution:
    """Outer approximation of a mixed-integer cone program, until its two optima meet.

    IPOPT solves the cones, which are convex. A linear solver proves that optimum on their tangent planes,
    and chooses any integers there.
    """
    p, planes = problem.program, Relaxation.of(problem.program, problem.nonlinear)
    best, bound, tried = Solution("iteration_limit"), -np.inf, set()
    for _ in range(CONE_ROUNDS):
        outer = planes.solve(solvers, tangents_at=best.x)
        bound = max(bound, outer.bound)
        if best.x is not None and gap(best.objective, bound) <= PROVEN_GAP:
            return replace(best, bound=min(bound, best.objective))
        if outer.x is None:
            break
        if (plan := outer.x[p.integer].round().astype(int).tobytes()) not in tried:
            tried.add(plan)
            fixed, sized = p.with_integers_fixed(outer.x), problem.nonlinear.sized_for(outer.x)
            inner = solve_presolved(fixed, sized, solvers.for_last_step(), local, outer.x)
            planes = planes if inner.x is None else planes.cut_at(inner.x, touching=True) or planes
            best = min(best, inner, key=lambda found: found.objective)
        planes = planes.cut_at(outer.x) or planes
    condition = outer.condition if outer.condition != "optimal" else "iteration_limit"
    return replace(best, condition=condition, bound=min(bound, best.objective))
