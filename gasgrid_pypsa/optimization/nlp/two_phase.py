"""Muñoz et al.: a MILP for the directions, then the NLP from its solution."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.weymouth import Weymouth
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.backends.ipopt import first_point, solve_nonlinear
from gasgrid_pypsa.optimization.nlp.linearisation import first_penalty, linearised
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution, first_optimal, sparse_rows
from gasgrid_pypsa.optimization.relaxation.cuts import enveloped, without_curvature

logger = logging.getLogger(__name__)

LEAST_DROP = 1e-3
"""The paper leaves the slope D open. Here the greatest flow needs this share of the pressure range."""
FIRST_RESISTANCE = 0.1
PHASE_ONE_SHARE = 0.7


def solve(p: Program, nonlinear: Nonlinear, guess: np.ndarray, solvers: Solvers) -> Solution:
    linear = without_curvature(enveloped(p, nonlinear), [guess])
    milp = _phase_one(linear, nonlinear.pipes)
    first = solve_linear(
        milp, solvers.for_share(PHASE_ONE_SHARE), _first_directions(milp, linear, nonlinear, solvers)
    )
    if first.x is None:
        return Solution("locally_infeasible" if first.condition == "infeasible" else first.condition)
    start = first_point(p, nonlinear, solvers, guess) if nonlinear.starts_loose else first.x[: p.shape[1]]
    found = _phase_two(p, nonlinear, start, first.x[linear.shape[1] :] > 0.5, solvers)
    if first.condition == "optimal" or found.x is None:
        return found
    return replace(found, condition=first.condition)


def _phase_one(p: Program, pipes: Weymouth) -> Program:
    """Eqs. 21 to 35: with y = 1, 0 ≤ q ≤ D·(p0 − p1); with y = 0, 0 ≤ −q ≤ D·(p1 − p0).

    The paper takes squared pressures. Linepack and users' constraints need p itself, and the two
    differences have the same sign.
    """
    count, y = len(pipes), p.shape[1] + np.arange(len(pipes))
    p = p.with_columns(sp.csr_array((p.shape[0], count)), pipes.reverse_max == 0, 1, 0)
    p = replace(p, integer=np.append(p.integer[: p.shape[1] - count], np.ones(count, bool)))
    size, most = p.shape[1], np.maximum(pipes.forward_max, pipes.reverse_max)
    p = p.with_rows(sparse_rows(size, (1, pipes.flow), (-pipes.forward_max, y)), -np.inf, 0)
    p = p.with_rows(sparse_rows(size, (1, pipes.flow), (-pipes.reverse_max, y)), -pipes.reverse_max, np.inf)
    needed = np.divide(LEAST_DROP * pipes.pressure_span, most, out=np.zeros(count), where=most > 0)
    surplus = (pipes.head0, pipes.inlet), (-pipes.head1, pipes.outlet), (-needed, pipes.flow)
    fall = (pipes.head0 * pipes.inlet_max - pipes.head1 * pipes.outlet_min).clip(min=0)
    rise = (pipes.head1 * pipes.outlet_max - pipes.head0 * pipes.inlet_min).clip(min=0)
    p = p.with_rows(sparse_rows(size, *surplus, (-rise, y)), -rise, np.inf)
    p = p.with_rows(sparse_rows(size, *surplus, (-fall, y)), -np.inf, 0)
    return p.with_rows(_parallel_rule(pipes, size), 0, 0)


def _first_directions(milp: Program, p: Program, nonlinear: Nonlinear, solvers: Solvers) -> Solution:
    """Start the MILP from the way gas runs in linear resistors. Alone it may find nothing for minutes."""
    pipes, rest = nonlinear.pipes, nonlinear.start(p.lower, p.upper)
    resistors = linearised(p, nonlinear, rest, first_penalty(p, nonlinear), floor=FIRST_RESISTANCE)
    found = solve_linear(resistors.program, solvers)
    if found.x is None:
        return found
    forward = (found.x[pipes.flow] >= 0) | (pipes.reverse_max == 0)
    return solve_linear(milp.with_integers_fixed(np.append(found.x[: p.shape[1]], forward)), solvers)


def _parallel_rule(pipes: Weymouth, size: int) -> sp.csr_array:
    """Eq. 35: pipes between the same two pressures share the flow in proportion to their constants."""
    ends = np.sort([pipes.inlet, pipes.outlet], axis=0)
    _, first, group = np.unique(ends, axis=1, return_index=True, return_inverse=True)
    twins = np.flatnonzero(first[group] != np.arange(len(pipes)))
    leaders = first[group][twins]
    share = (
        np.where(pipes.inlet[twins] == pipes.inlet[leaders], 1, -1)
        * pipes.weymouth[twins]
        / pipes.weymouth[leaders]
    )
    return sparse_rows(size, (1, pipes.flow[twins]), (-share, pipes.flow[leaders]))


def _phase_two(
    p: Program, nonlinear: Nonlinear, start: np.ndarray, forward: np.ndarray, solvers: Solvers
) -> Solution:
    """Eqs. 59 to 68: the true equation with each flow's sign given.

    Phase one cannot see which way gas runs within a loop. Where a sign that it chose stands in the
    way, the signs are released and the solve goes on from there, which the paper does not do.
    """
    pipes = nonlinear.pipes
    signed = p.bounded(pipes.flow, np.where(forward, 0, -np.inf), np.where(forward, np.inf, 0))
    found = solve_nonlinear(signed, nonlinear, solvers, start)
    if found.condition == "time_limit" or (
        found.x is not None and not _held_at_zero(p, pipes, found.x).any()
    ):
        return found
    logger.info("Some directions of phase one do not suit the physics, and are released.")
    start = start if found.x is None else found.x
    return first_optimal(lambda: solve_nonlinear(p, nonlinear, solvers, start), lambda: found)


def _held_at_zero(p: Program, pipes: Weymouth, x: np.ndarray) -> np.ndarray:
    two_way = (p.lower[pipes.flow] < 0) & (p.upper[pipes.flow] > 0)
    return np.asarray(two_way & (abs(x[pipes.flow]) < 1e-4 * pipes.typical_flow))
