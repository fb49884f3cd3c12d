"""Solving one piece: with the physics, or for its bound."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa.optimization.backends.highs import FEASIBILITY
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.minlp.problem import Problem, Roles
from gasgrid_pypsa.optimization.nlp import method_for
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import presolve, solve_presolved
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation
from gasgrid_pypsa.optimization.search import search, search_choices
from gasgrid_pypsa.settings import Settings

MISS_PRICES = (10.0, 1000.0)
"""Missing the next window's linepack costs this many times the dearest of all else. The second is a retry."""
MOST_MISS = FEASIBILITY / 10


def solve_piece(
    program: Program,
    law: PipeLaw,
    roles: Roles | None,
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
        return _solve(program, law, roles, guess, method, solvers)
    dearest, guess = max(abs(program.cost).max(), 1.0), np.append(guess, np.zeros(2 * len(ends)))
    roles = roles and _with_slacks(roles, program, ends)
    for price in MISS_PRICES:
        found = _solve(program.with_slacks(ends, price * dearest), law, roles, guess, method, solvers)
        found = found.within(program)
        if found.x is None or program.only(ends).violation(found.x) <= MOST_MISS:
            return found
    return Solution("time_limit" if found.condition == "time_limit" else "locally_infeasible")


def _with_slacks(roles: Roles, program: Program, rows: np.ndarray) -> Roles:
    snapshot = (program.matrix[rows] != 0).multiply(roles.snapshot).max(axis=1).toarray().ravel()
    no, none = np.zeros(2 * len(rows), bool), np.full(2 * len(rows), -1)
    more = {"is_pressure": no, "is_choice": no, "snapshot": np.tile(snapshot, 2), "real": none, "built": none}
    return replace(roles, **{name: np.append(getattr(roles, name), values) for name, values in more.items()})


def _solve(
    program: Program, law: PipeLaw, roles: Roles | None, guess: np.ndarray, method: str, solvers: Solvers
) -> Solution:
    solve = method_for(Settings.parse({"method": method}))
    if roles is not None:
        return search_choices(Problem(program, law, roles), solvers, solve)
    if program.integer.any():
        return search(program, law, solvers, solve)
    found = solve_presolved(program, law.sized_for(guess), solvers, solve, guess)
    if found.condition == "infeasible" and not law.is_empty:
        return Solution("locally_infeasible")  # a local solver's failure proves nothing
    return found if found.x is None or law.holds(found.x) else Solution("imprecise")


def solve_relaxed(program: Program, law: PipeLaw, solvers: Solvers) -> Solution:
    small = presolve(program.continuous(), law)
    found = Relaxation.of(small.program, small.law).solve(solvers)
    return Solution(found.condition, bound=found.bound)
