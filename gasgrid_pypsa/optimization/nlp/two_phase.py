"""Muñoz et al.: a MILP for the directions, then the NLP from its solution."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.backends.ipopt import first_point, solve_nonlinear
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.nlp.exact import equality
from gasgrid_pypsa.optimization.nlp.linearisation import first_penalty, linearised
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution, first_optimal, sparse_rows
from gasgrid_pypsa.optimization.relaxation.outer_approximation import without_curvature

logger = logging.getLogger(__name__)

LEAST_DROP = 1e-3
"""The paper leaves the slope D open. Here the greatest flow needs this share of the pressure range."""
FIRST_RESISTANCE = 0.1
PHASE_ONE_SHARE = 0.7


def solve(p: Program, law: PipeLaw, guess: np.ndarray, solvers: Solvers) -> Solution:
    linear = without_curvature(law.enveloped(p), [guess])
    milp = _phase_one(linear, law)
    first = solve_linear(
        milp, solvers.for_share(PHASE_ONE_SHARE), _first_directions(milp, linear, law, solvers)
    )
    if first.x is None:
        return Solution("locally_infeasible" if first.condition == "infeasible" else first.condition)
    start = first_point(p, law, equality(law), solvers, guess) if len(law.products) else first.x[: p.shape[1]]
    found = _phase_two(p, law, start, first.x[linear.shape[1] :] > 0.5, solvers)
    return (
        found
        if first.condition == "optimal" or found.x is None
        else replace(found, condition=first.condition)
    )


def _phase_one(p: Program, law: PipeLaw) -> Program:
    """Eqs. 21 to 35: with y = 1, 0 ≤ q ≤ D·(p0 − p1); with y = 0, 0 ≤ −q ≤ D·(p1 − p0).

    The paper takes squared pressures. Linepack and users' constraints need p itself, and the two
    differences have the same sign.
    """
    count, y = len(law), p.shape[1] + np.arange(len(law))
    p = p.with_columns(sp.csr_array((p.shape[0], count)), law.reverse_max == 0, 1, 0)
    p = replace(p, integer=np.append(p.integer[: p.shape[1] - count], np.ones(count, bool)))
    size, most = p.shape[1], np.maximum(law.forward_max, law.reverse_max)
    p = p.with_rows(sparse_rows(size, (1, law.flow), (-law.forward_max, y)), -np.inf, 0)
    p = p.with_rows(sparse_rows(size, (1, law.flow), (-law.reverse_max, y)), -law.reverse_max, np.inf)
    needed = np.divide(LEAST_DROP * law.pressure_span, most, out=np.zeros(count), where=most > 0)
    surplus = (law.head0, law.inlet), (-law.head1, law.outlet), (-needed, law.flow)
    fall = (law.head0 * law.inlet_max - law.head1 * law.outlet_min).clip(min=0)
    rise = (law.head1 * law.outlet_max - law.head0 * law.inlet_min).clip(min=0)
    p = p.with_rows(sparse_rows(size, *surplus, (-rise, y)), -rise, np.inf)
    p = p.with_rows(sparse_rows(size, *surplus, (-fall, y)), -np.inf, 0)
    return p.with_rows(_parallel_rule(law, size), 0, 0)


def _first_directions(milp: Program, p: Program, law: PipeLaw, solvers: Solvers) -> Solution:
    """Start the MILP from the way gas runs in linear resistors. Alone it may find nothing for minutes."""
    resistors = linearised(
        p, law, law.at_rest(p.lower, p.upper), first_penalty(p, law), floor=FIRST_RESISTANCE
    )
    found = solve_linear(resistors.program, solvers)
    if found.x is None:
        return found
    forward = (found.x[law.flow] >= 0) | (law.reverse_max == 0)
    return solve_linear(milp.with_integers_fixed(np.append(found.x[: p.shape[1]], forward)), solvers)


def _parallel_rule(law: PipeLaw, size: int) -> sp.csr_array:
    """Eq. 35: pipes between the same two pressures share the flow in proportion to their constants."""
    ends = np.sort([law.inlet, law.outlet], axis=0)
    _, first, group = np.unique(ends, axis=1, return_index=True, return_inverse=True)
    twins = np.flatnonzero(first[group] != np.arange(len(law)))
    leaders = first[group][twins]
    share = (
        np.where(law.inlet[twins] == law.inlet[leaders], 1, -1) * law.weymouth[twins] / law.weymouth[leaders]
    )
    return sparse_rows(size, (1, law.flow[twins]), (-share, law.flow[leaders]))


def _phase_two(
    p: Program, law: PipeLaw, start: np.ndarray, forward: np.ndarray, solvers: Solvers
) -> Solution:
    """Eqs. 59 to 68: the true law with each flow's sign given.

    Phase one cannot see which way gas runs within a loop. Where a sign that it chose stands in the
    way, the signs are released and the solve goes on from there, which the paper does not do.
    """
    lower, upper, pipes = p.lower.copy(), p.upper.copy(), equality(law)
    signed = np.where(forward, 0, -np.inf), np.where(forward, np.inf, 0)
    lower[law.flow], upper[law.flow] = np.clip(signed, p.lower[law.flow], p.upper[law.flow])
    found = solve_nonlinear(replace(p, lower=lower, upper=upper), law, pipes, solvers, start)
    if found.condition == "time_limit" or (found.x is not None and not _held_at_zero(p, law, found.x).any()):
        return found
    logger.info("Some directions of phase one do not suit the physics, and are released.")
    start = start if found.x is None else found.x
    return first_optimal(lambda: solve_nonlinear(p, law, pipes, solvers, start), lambda: found)


def _held_at_zero(p: Program, law: PipeLaw, x: np.ndarray) -> np.ndarray:
    two_way = (p.lower[law.flow] < 0) & (p.upper[law.flow] > 0)
    return np.asarray(two_way & (abs(x[law.flow]) < 1e-4 * law.typical_flow))
