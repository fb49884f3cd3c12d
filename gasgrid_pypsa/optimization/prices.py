"""Prices for a point that obeys the law, from one linear program."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa.optimization.decomposition.separable_lp import Basis, solve_apart
from gasgrid_pypsa.optimization.law import SMOOTHING, PipeLaw
from gasgrid_pypsa.optimization.nlp.linearisation import first_penalty, linearised
from gasgrid_pypsa.optimization.nlp.step_penalty import Moves
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.relaxation.outer_approximation import without_curvature

PRICING_RADIUS = 1e-4
GIVE = 1e-6
AT_LIMIT = 1e-6


def priced(
    p: Program,
    law: PipeLaw,
    solvers: Solvers,
    x: np.ndarray,
    visited: list[np.ndarray],
    penalty: float,
    basis: Basis | None = None,
) -> Solution:
    """Give `x` the duals that fit it best: those of its tangent within a tiny box, with no cost on moving.

    The law's rows give a little, so that where duals are not unique the least are taken. `basis` is
    that of a step which ended at `x`.
    """
    tangent, moves = linearised(without_curvature(p, visited), law, x, penalty), Moves.of(p, law)
    box = tangent.program
    lower, upper, row_lower, row_upper = (
        v.copy() for v in (box.lower, box.upper, box.row_lower, box.row_upper)
    )
    at, radius = x[moves.columns], PRICING_RADIUS * moves.size
    lower[moves.columns], upper[moves.columns] = np.clip(
        [at - radius, at + radius], p.lower[moves.columns], p.upper[moves.columns]
    )
    here = box.matrix[tangent.rows][:, : len(x)] @ x
    give = tangent.scale * GIVE * tangent.size
    row_lower[tangent.rows], row_upper[tangent.rows] = here - give, here + give
    box = replace(box, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
    prices = solve_apart(box, solvers.for_last_step(), basis).within(p)
    return Solution("optimal", x, prices.duals, prices.reduced, p.objective(x))


def with_least_duals(method: Method) -> Method:
    """Price anew where an idle pipe joins two pressures at their limits.

    Its duals have no limit on one side there, and IPOPT's may lie anywhere along it.
    """

    def solve(p: Program, law: PipeLaw, guess: np.ndarray, solvers: Solvers) -> Solution:
        found = method(p, law, guess, solvers)
        if found.x is None or found.duals is None or not _idle_between_limits(p, law, found.x):
            return found
        points = [found.x * (1 + step * PRICING_RADIUS) for step in (-1, 0, 1)]
        again = priced(p, law, solvers, found.x, points, first_penalty(p, law))
        return found if again.duals is None else again

    return solve


def _idle_between_limits(p: Program, law: PipeLaw, x: np.ndarray) -> bool:
    room = np.minimum(x - p.lower, p.upper - x)
    held = np.maximum(room[law.inlet], room[law.outlet]) < AT_LIMIT * law.pressure_span
    return bool((held & (abs(x[law.flow]) < SMOOTHING * law.typical_flow)).any())
