"""Around every nonlinear method: a relaxation for the bound and the integers, then the physics."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.solve.law import PipeLaw
from gasgrid_pypsa.solve.linear import solve_linear
from gasgrid_pypsa.solve.linearised import first_penalty, linearised
from gasgrid_pypsa.solve.options import Solvers
from gasgrid_pypsa.solve.presolve import Method, presolve, solve_presolved
from gasgrid_pypsa.solve.program import PROVEN_GAP, Program, Solution, gap
from gasgrid_pypsa.solve.relaxation import Relaxation
from gasgrid_pypsa.solve.tangents import without_curvature

CUT_ROUNDS = 3
MOST_PLANS = 25
PATIENCE = 4
"""The search for better integer values ends after this many that are no better."""


def search(program: Program, law: PipeLaw, solvers: Solvers, method: Method) -> Solution:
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
    if program.integer.any() and len(law):
        best = _improve_integers(relaxation, law, solvers, method, relaxed, best)
    if best.x is None:
        return _proof_or(best, relaxation, solvers)
    bound = _raise_bound(relaxation, solvers, relaxed, best)
    if relaxed.condition != "optimal":
        best = replace(best, condition=relaxed.condition)
    return small.restore(replace(best, bound=min(bound, best.objective)))


def _tightened(relaxation: Relaxation, solvers: Solvers) -> Relaxation:
    """Add the planes that cut off the optimum without integers, so that those meet more physics."""
    for _ in range(CUT_ROUNDS if len(relaxation.law) else 0):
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


def _improve_integers(
    relaxation: Relaxation, law: PipeLaw, solvers: Solvers, method: Method, relaxed: Solution, best: Solution
) -> Solution:
    """Try the integer values that the law's tangent at the best point favours, while they promise more."""
    assert relaxed.x is not None
    if best.x is not None and gap(best.objective, relaxed.bound) <= PROVEN_GAP:
        return best
    program, tried, misses = relaxation.program, [relaxed.x], 0
    point = best.x
    if point is None:
        point = solve_presolved(program.continuous(), law, solvers, method, relaxed.x).x
    while point is not None and len(tried) < MOST_PLANS and misses < PATIENCE:
        model = without_curvature(_excluding(program, tried), [point])
        proposal = solve_linear(
            linearised(model, law, point, first_penalty(program, law), floor=0.05).program, solvers
        )
        if proposal.x is None or (
            best.x is not None and gap(best.objective, proposal.objective) <= PROVEN_GAP
        ):
            break
        x = proposal.x[: program.shape[1]]
        if any(np.array_equal(x[program.integer].round(), other[program.integer].round()) for other in tried):
            break
        tried.append(x)
        candidate = solve_presolved(program.with_integers_fixed(x), law, solvers, method, x)
        if candidate.x is not None and (best.x is None or gap(best.objective, candidate.objective) > 1e-7):
            best, point, misses = candidate, candidate.x, 0
        elif best.x is not None:
            misses += 1
    return replace(best, condition="time_limit") if solvers.seconds_left == 0 else best


def _excluding(program: Program, tried: list[np.ndarray]) -> Program:
    """Rule out the values tried so far, by their variables of two values."""
    binary = program.integer & (np.floor(program.upper) - np.ceil(program.lower) == 1)
    if not binary.any():
        return program
    values = np.where(binary, np.round(tried), 0)
    signs = np.where(binary, np.where(values == np.ceil(program.lower), 1.0, -1.0), 0)
    return program.with_rows(sp.csr_array(signs), 1 + (signs * values).sum(axis=1), np.inf)
