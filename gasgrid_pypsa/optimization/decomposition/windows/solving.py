"""Solving one piece: with the physics, or for its bound."""

from __future__ import annotations

import numpy as np

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.nlp import method_for
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import presolve, solve_presolved
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import FEASIBILITY, Program, Solution
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation
from gasgrid_pypsa.optimization.search import checked, search

MISS_PRICES = (10.0, 1000.0)
"""Missing the next window's linepack costs this many times the dearest of all else. The second is a retry."""
MOST_MISS = FEASIBILITY / 10


def solve_piece(
    problem: Problem,
    guess: np.ndarray,
    ends: np.ndarray,
    method: str,
    solvers: Solvers,
) -> Solution:
    """Solve a piece whose rows `ends` hand its linepack to the next window.

    Pipes smooth out what is done to them, so few paths lead to one given state, and an interior-point method
    loses its way if each step must keep to these. So the rows get a price, and are checked afterwards.
    """
    if not len(ends):
        return _solve(problem, guess, method, solvers)
    program = problem.program
    dearest, guess = max(abs(program.cost).max(), 1.0), np.append(guess, np.zeros(2 * len(ends)))
    for price in MISS_PRICES:
        found = _solve(problem.with_slacks(ends, price * dearest), guess, method, solvers).within(program)
        if found.x is None or program.only(ends).violation(found.x) <= MOST_MISS:
            return found
    return Solution("time_limit" if found.condition == "time_limit" else "locally_infeasible")


def _solve(problem: Problem, guess: np.ndarray, method: str, solvers: Solvers) -> Solution:
    """With nothing to choose, the guide's point takes the place of the search's relaxation."""
    if problem.has_switches or problem.program.integer.any():
        return search(problem, method, solvers)
    nonlinear = problem.nonlinear.sized_for(guess)
    found = solve_presolved(problem.program, nonlinear, solvers, method_for(method), guess)
    if found.condition == "infeasible" and nonlinear:
        return Solution("locally_infeasible")  # a local solver's failure proves nothing
    return checked(problem, found)


def solve_relaxed(program: Program, nonlinear: Nonlinear, solvers: Solvers) -> Solution:
    small = presolve(program.continuous(), nonlinear)
    found = Relaxation.of(small.program, small.nonlinear).solve(solvers)
    return Solution(found.condition, bound=found.bound)
