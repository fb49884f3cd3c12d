"""Plans from the linearisation at a physical point. That proves nothing, but needs no binaries of its own."""

from __future__ import annotations

import logging

import numpy as np

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.minlp.incumbent import Incumbent
from gasgrid_pypsa.optimization.nlp.linearisation import first_penalty, linearised
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.relaxation.outer_approximation import without_curvature

logger = logging.getLogger(__name__)

PATIENCE = 3
"""The search ends after this many plans in a row that are no better."""
TIME_SHARE = 0.3
RESTING_FLOOR, SLOPE_FLOOR = 0.5, 0.05
NODES_TIMES_ROWS, LEAST_NODES, MOST_NODES = 2e5, 20, 100


def improve(incumbent: Incumbent, relaxation: Program, bound: float, most_plans: int) -> None:
    """Follow the tangent at the best point. While no plan has passed, take the last one's nearest point."""
    point, misses, tried = incumbent.best.x, 0, list[np.ndarray]()
    while len(tried) < most_plans and misses < PATIENCE and not incumbent.is_proved_by(bound):
        before = incumbent.best
        proposal = _propose(incumbent, relaxation.excluding(tried) if tried else relaxation, point)
        logger.debug("The tangent ends %s at %.9g.", proposal.condition, proposal.objective)
        if proposal.x is None or incumbent.is_proved_by(proposal.objective):
            return
        tried.append(proposal.x[: relaxation.shape[1]])
        incumbent.attempt(tried[-1])
        if incumbent.best.x is None:
            point = incumbent.nearest(tried[-1])
        else:
            point, misses = incumbent.best.x, misses + 1 if incumbent.best is before else 0


def _propose(incumbent: Incumbent, p: Program, point: np.ndarray | None) -> Solution:
    """Without a point, the pipes are linear resistors. Violating the tangent costs more than any plan."""
    nonlinear = incumbent.problem.nonlinear
    penalty = max(first_penalty(p, nonlinear), 100 * abs(p.cost[p.integer]).sum(), 1.0)
    at, floor = (nonlinear.start(p.lower, p.upper), RESTING_FLOOR) if point is None else (point, SLOPE_FLOOR)
    tangent = linearised(without_curvature(p, [at]), nonlinear, at, penalty, floor).program
    nodes = int(np.clip(NODES_TIMES_ROWS / tangent.shape[0], LEAST_NODES, MOST_NODES))
    solvers = incumbent.solvers.for_share(TIME_SHARE).with_defaults(
        mip_max_nodes=nodes, mip_pscost_minreliable=1
    )
    return solve_linear(tangent, solvers)
