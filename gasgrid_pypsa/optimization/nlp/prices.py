"""Prices for a point that obeys the physics, from one linear program."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa import strategy
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.weymouth import Weymouth
from gasgrid_pypsa.optimization.decomposition.separable_lp import Basis, parts_of, solve_in_parts
from gasgrid_pypsa.optimization.nlp.linearisation import first_penalty, linearised
from gasgrid_pypsa.optimization.nlp.step_penalty import StepPenalty
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.relaxation.cuts import without_curvature

PRICING_RADIUS = 1e-4
GIVE = 1e-6
AT_LIMIT = 1e-6


def priced(
    p: Program,
    nonlinear: Nonlinear,
    solvers: Solvers,
    x: np.ndarray,
    visited: list[np.ndarray],
    penalty: float,
    basis: Basis | None = None,
) -> Solution:
    """Give `x` the duals that fit it best: those of its tangent within a tiny box, with no cost on moving.

    The tangents give a little, so that where duals are not unique the least are taken. `basis` is
    that of a step which ended at `x`.
    """
    tangent, moves = (
        linearised(without_curvature(p, visited), nonlinear, x, penalty),
        StepPenalty.of(p, nonlinear),
    )
    at, radius = x[moves.columns], PRICING_RADIUS * moves.size
    box = tangent.program.bounded(moves.columns, at - radius, at + radius)
    lower, upper, rows = box.row_lower.copy(), box.row_upper.copy(), tangent.rows
    here, give = box.matrix[rows][:, : len(x)] @ x, tangent.factor * GIVE * tangent.scale
    is_equation = lower[rows] == upper[rows]
    lower[rows] = np.where(is_equation, here, np.minimum(lower[rows], here)) - give
    upper[rows] = np.where(is_equation, here, np.maximum(upper[rows], here)) + give
    box = replace(box, row_lower=lower, row_upper=upper)
    if max(len(rows) for rows, _ in parts_of(box)) >= strategy.LP_BARRIER_FROM_ROWS:
        # Over many snapshots of linepack a vertex of this box is all but singular, and prices need none.
        solvers, basis = solvers.with_defaults(run_crossover="off"), None
    prices = solve_in_parts(box, solvers.for_last_step(), basis).within(p)
    return Solution("optimal", x, prices.duals, prices.reduced, p.objective(x), engines=prices.engines)


def with_least_duals(method: Method) -> Method:
    """Price anew where an idle pipe joins two pressures at their limits.

    Its duals have no limit on one side there, and IPOPT's may lie anywhere along it.
    """

    def solve(p: Program, nonlinear: Nonlinear, guess: np.ndarray, solvers: Solvers) -> Solution:
        found = method(p, nonlinear, guess, solvers)
        if found.x is None or found.duals is None or not _idle_between_limits(p, nonlinear.pipes, found.x):
            return found
        points = [found.x * (1 + step * PRICING_RADIUS) for step in (-1, 0, 1)]
        again = priced(p, nonlinear, solvers, found.x, points, first_penalty(p, nonlinear))
        return found if again.duals is None else replace(again, engines=found.engines)

    return solve


def _idle_between_limits(p: Program, pipes: Weymouth, x: np.ndarray) -> bool:
    room = np.minimum(x - p.lower, p.upper - x)
    held = np.maximum(room[pipes.inlet], room[pipes.outlet]) < AT_LIMIT * pipes.pressure_span
    return bool((held & (abs(x[pipes.flow]) < pipes.smoothing * pipes.typical_flow)).any())
