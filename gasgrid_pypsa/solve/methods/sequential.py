"""The exact problem by a sequence of linear programs, for any linopy solver.

Each step solves the law's tangent at the last point. On that alone the steps would jump between
vertices for ever. So a move costs what the law's curvature makes it cost, as in sequential
quadratic programming, with the parabola drawn in a few straight pieces. The steps
settle at a local optimum, and one more LP at the end gives the prices.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from tqdm import tqdm

from gasgrid_pypsa.solve.law import PipeLaw
from gasgrid_pypsa.solve.linear import solve_linear
from gasgrid_pypsa.solve.linearised import first_penalty, linearised
from gasgrid_pypsa.solve.moves import Moves
from gasgrid_pypsa.solve.options import Solvers
from gasgrid_pypsa.solve.prices import priced
from gasgrid_pypsa.solve.program import Program, Solution
from gasgrid_pypsa.solve.tangents import shortfall, without_curvature

MOST_STEPS = 100
FLOOR_DECAY = 0.3
"""The floor under the law's slope starts at its value for a typical flow, and shrinks by this each step."""
GIVE, GIVE_DECAY, LOOSE_STEPS = 0.3, 0.7, 12
"""The products of blends and extendable pipes start loose."""
COST_TOLERANCE = 1e-6
LAW_TOLERANCE, FALLBACK_TOLERANCE = 1e-6, 1e-5
MOST_PENALTY_RAISES = 4


def solve(p: Program, law: PipeLaw, guess: np.ndarray, solvers: Solvers) -> Solution:
    """Step until cost and law settle; short of that, return the best point that obeys the law.

    The start is at rest and not the guess, whose loop flows are arbitrary.
    """
    if law.is_empty:
        return solve_linear(p, solvers)
    moves, penalty, raises, calm = Moves.of(p, law), first_penalty(p, law), 0, 0
    x, last, best = law.at_rest(p.lower, p.upper), None, Solution("iteration_limit")
    visited: list[np.ndarray] = []
    for step in tqdm(range(MOST_STEPS), desc="Linear programs", delay=5, leave=False, disable=None):
        loose = law.loosened(GIVE * GIVE_DECAY**step if step < LOOSE_STEPS else 0.0)
        tangent = linearised(without_curvature(p, visited), loose, x, penalty, FLOOR_DECAY**step)
        last = solve_linear(moves.around(tangent.program, x), solvers, None if visited else last)
        if last.x is None or last.duals is None:
            return replace(
                best, condition=last.condition if last.condition == "time_limit" else best.condition
            )
        move, before = moves.taken(last.x), p.objective(x)
        x = last.x[: p.shape[1]].copy()
        x[moves.columns] += move
        visited += [x] if p.curvature.any() else []
        cost, tolerance = p.objective(x), COST_TOLERANCE * abs(p.objective(x)) + moves.least_cost * 1e-3
        calm = (
            calm + 1 if abs(cost - before) + shortfall(p, np.append(x, last.x[len(x) :])) <= tolerance else 0
        )
        if _settled(law, x, FALLBACK_TOLERANCE) and cost < best.objective:
            best = Solution("iteration_limit", x, objective=cost)
        if calm >= 2 and _settled(law, x, LAW_TOLERANCE):
            return priced(p, law, solvers, x, visited, penalty)
        if calm >= 2 and (tangent.breach(last.x) > LAW_TOLERANCE * tangent.size).any():
            if (raises := raises + 1) > MOST_PENALTY_RAISES:
                return replace(best, condition="locally_infeasible" if best.x is None else "iteration_limit")
            penalty, calm = 10 * penalty, 0
        moves.update(move, law, x, tangent.multipliers(last.duals))
    return best


def _settled(law: PipeLaw, x: np.ndarray, tolerance: float) -> bool:
    """Say if the law holds on the scale of each pipe's own flow, however short the pipe."""
    close = bool((abs(law.residual(x)) <= tolerance * law.residual_scale).all())
    return close and law.holds(x) and law.curves.holds(x, tolerance) and law.products.holds(x, tolerance)
