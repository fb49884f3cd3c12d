"""Around every nonlinear method: a relaxation for the bound and the integers, then the physics."""

from __future__ import annotations

from dataclasses import replace

from gasgrid_pypsa.solve.bounds.stronger import Stronger, unchanged
from gasgrid_pypsa.solve.integers import IntegerSearch
from gasgrid_pypsa.solve.law import PipeLaw
from gasgrid_pypsa.solve.options import Solvers
from gasgrid_pypsa.solve.presolve import Method, presolve, solve_presolved
from gasgrid_pypsa.solve.program import PROVEN_GAP, Program, Solution, gap
from gasgrid_pypsa.solve.relaxation import Relaxation

CUT_ROUNDS = 3


def search(
    program: Program, law: PipeLaw, solvers: Solvers, method: Method, stronger: Stronger = unchanged
) -> Solution:
    """Return the best solution found that obeys the law, with a lower bound on all of them."""
    small = presolve(program, law)
    program, relaxation = small.program, Relaxation.of(small.program, small.law)
    if program.integer.any():
        relaxation = _tightened(relaxation, solvers)
    relaxed = relaxation.solve(solvers)
    if relaxed.x is None:
        return relaxed
    law = small.law.sized_for(relaxed.x)
    first = solvers.for_last_step() if program.integer.any() else solvers
    best = solve_presolved(program.with_integers_fixed(relaxed.x), law, first, method, relaxed.x)
    if program.integer.any() and not law.is_empty:
        best = IntegerSearch(program, relaxation, law, solvers, method).improve(relaxed, best)
    if best.x is None:
        failed = _proof_or(best, relaxation, solvers)
        return small.restore(stronger(replace(small, law=law), failed, solvers, method))
    bound = _raise_bound(relaxation, solvers, relaxed, best)
    if relaxed.condition != "optimal":
        best = replace(best, condition=relaxed.condition)
    best = replace(best, bound=min(bound, best.objective))
    return small.restore(stronger(replace(small, law=law), best, solvers, method))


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
    if touching is None and not relaxation.program.curvature.any():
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
