"""Around every nonlinear method: a relaxation for the bound and the integers, then the physics."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from tqdm import tqdm

from gasgrid_pypsa.optimization.integers import IntegerSearch
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.minlp.constraint_generation import Solve, Stages, has_stages
from gasgrid_pypsa.optimization.minlp.effort import Effort
from gasgrid_pypsa.optimization.minlp.incumbent import Incumbent
from gasgrid_pypsa.optimization.minlp.plans import Plans
from gasgrid_pypsa.optimization.minlp.problem import Problem, joined
from gasgrid_pypsa.optimization.minlp.search import search_part
from gasgrid_pypsa.optimization.minlp.twins import without_twins
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method, Presolved, presolve, solve_presolved
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Program, Solution, gap
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation
from gasgrid_pypsa.optimization.relaxation.dual_bound import Stronger, unchanged

CUT_ROUNDS = 3


def search(
    program: Program, law: PipeLaw, solvers: Solvers, method: Method, stronger: Stronger = unchanged
) -> Solution:
    """Return the best solution found that obeys the law, with a lower bound on all of them."""
    small = presolve(program, law)
    best, law = _without_choices(small.program, small.law, solvers, method)
    return _finished(replace(small, law=law), best, solvers, method, stronger)


def search_choices(
    problem: Problem, solvers: Solvers, method: Method, stronger: Stronger = unchanged, effort: float = 1.0
) -> Solution:
    """Do as `search`, where the gas grid has stations or candidates. `effort` scales the work to spend."""
    small, problem = problem.presolved()
    best = _by_parts(problem, solvers, partial(_one_part, method, effort))
    law = small.law if best.x is None else small.law.sized_for(best.x)
    return _finished(replace(small, law=law), best, solvers, without_twins(method), stronger)


def _finished(
    small: Presolved, best: Solution, solvers: Solvers, method: Method, stronger: Stronger
) -> Solution:
    if best.x is None and (best.condition in ("infeasible", "time_limit") or "unbounded" in best.condition):
        return best
    return small.restore(stronger(small, best, solvers, method))


def _by_parts(problem: Problem, solvers: Solvers, solve: Solve) -> Solution:
    """Search independent parts, such as snapshots in steady state, one by one. They share the time."""
    parts, found = problem.parts(), []
    for done, part in enumerate(tqdm(parts, desc="Parts", delay=5, leave=False, disable=None)):
        own, share = part.problem, solvers.for_share(1 / (len(parts) - done))
        staged = own.has_choices and has_stages(own)
        found.append(
            Stages(own, solve, solvers, share).run() if staged else solve(own, solvers, share, 1 / len(parts))
        )
        if found[-1].x is None:
            return Solution(found[-1].condition)
    return joined(problem.program, parts, found)


def _one_part(
    method: Method, effort: float, problem: Problem, whole: Solvers, share: Solvers, effort_share: float
) -> Solution:
    if problem.has_choices and len(problem.law):
        return search_part(Incumbent(Plans(problem, method), whole, share), Effort(effort * effort_share))
    return _without_choices(problem.program, problem.law, whole, without_twins(method))[0]


def _without_choices(
    program: Program, law: PipeLaw, solvers: Solvers, method: Method
) -> tuple[Solution, PipeLaw]:
    """Return the solution, and the law with its typical flows once the relaxation has shown those."""
    relaxation = Relaxation.of(program, law)
    if program.integer.any():
        relaxation = _tightened(relaxation, solvers)
    # The bound is sure to come later only if time cannot run out.
    relaxed = relaxation.solve(solvers, rough=not law.is_empty and np.isinf(solvers.deadline))
    if relaxed.x is None:
        return relaxed, law
    law = law.sized_for(relaxed.x)
    first = solvers.for_last_step() if program.integer.any() else solvers
    best = solve_presolved(program.with_integers_fixed(relaxed.x), law, first, method, relaxed.x)
    if program.integer.any() and not law.is_empty:
        best = IntegerSearch(program, relaxation, law, solvers, method).improve(relaxed, best)
    if best.x is None:
        return _proof_or(best, relaxation, solvers), law
    bound = _raise_bound(relaxation, solvers, relaxed, best)
    if relaxed.condition != "optimal":
        best = replace(best, condition=relaxed.condition)
    return replace(best, bound=min(bound, best.objective)), law


def _tightened(relaxation: Relaxation, solvers: Solvers) -> Relaxation:
    """Add the planes that cut off the optimum without integers, so that those meet more physics."""
    for _ in range(0 if relaxation.law.is_empty else CUT_ROUNDS):
        x = Relaxation(relaxation.program.continuous(), relaxation.law).solve(solvers).x
        if x is None or (tighter := relaxation.cut_at(x)) is None:
            break
        relaxation = tighter
    return relaxation


def _raise_bound(relaxation: Relaxation, solvers: Solvers, relaxed: Solution, best: Solution) -> float:
    """Solve again with the planes that touch the solution, which often proves it if flows are one-way."""
    assert best.x is not None
    if gap(best.objective, relaxed.bound) <= PROVEN_GAP:
        return relaxed.bound
    touching = relaxation.cut_at(best.x, everywhere=True)
    is_solved = gap(relaxed.objective, relaxed.bound) <= PROVEN_GAP or relaxation.program.integer.any()
    if touching is None and is_solved and not relaxation.program.curvature.any():
        return relaxed.bound
    return max(relaxed.bound, (touching or relaxation).solve(solvers, tangents_at=best.x).bound)


def _proof_or(failed: Solution, relaxation: Relaxation, solvers: Solvers) -> Solution:
    """A local solver's failure proves nothing; a tighter relaxation without a solution does."""
    if failed.condition == "time_limit":
        return failed
    for _ in range(CUT_ROUNDS):
        relaxation = _tightened(relaxation, solvers)
    if relaxation.solve(solvers).condition == "infeasible":
        return Solution("infeasible")
    return Solution("locally_infeasible" if failed.condition == "infeasible" else failed.condition)
