"""The exact problem by interior points: our own for a large grid, else IPOPT's."""

from __future__ import annotations

from functools import partial

import numpy as np

from gasgrid_pypsa import strategy
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.backends.interior_point.path import local_optimum, suits
from gasgrid_pypsa.optimization.backends.ipopt import NEAR_START, first_point, solve_nonlinear
from gasgrid_pypsa.optimization.nlp import slp
from gasgrid_pypsa.optimization.nlp.prices import with_least_duals
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Program, Solution, first_optimal, gap

CONVEX_STEPS = 200


def solve(p: Program, nonlinear: Nonlinear, guess: np.ndarray, solvers: Solvers) -> Solution:
    """Take our own method where it suits. Its soft rows keep the duals small, so it needs no new prices."""
    starts = [guess, None] if solvers.is_warm else [None]
    suited = suits(p, nonlinear) and not solvers.ipopt_options
    ours = [partial(local_optimum, p, nonlinear, solvers, start) for start in starts if suited]
    return first_optimal(*ours, lambda: with_least_duals(_on_ipopt)(p, nonlinear, guess, solvers))


def _on_ipopt(p: Program, nonlinear: Nonlinear, guess: np.ndarray, solvers: Solvers) -> Solution:
    """Start from rest. Failing that start from the guess, and then take the sequence of LPs.

    A small problem gets both starts, since they may end in different local optima.
    """
    pipes, rest = nonlinear.pipes, nonlinear.start(p.lower, p.upper)
    is_large = (
        len(np.unique(pipes.pipe)) >= strategy.CONVEX_STEPS_FROM_PIPES
        and len(pipes) >= strategy.CONVEX_STEPS_FROM_EQUATIONS
        and nonlinear.are_separable_equations
    )
    convex = [lambda: solve_nonlinear(p, nonlinear, solvers, rest, convex=True, max_iter=CONVEX_STEPS)]
    # Shared and extendable pipes take a near guess in `first_point`.
    is_warm = solvers.is_warm and not nonlinear.starts_loose and not len(nonlinear.counterflow)
    if (
        is_warm
        and (near := solve_nonlinear(p, nonlinear, solvers, guess, **NEAR_START)).condition == "optimal"
    ):
        return near
    found = first_optimal(
        *(convex if is_large else []),
        lambda: solve_nonlinear(p, nonlinear, solvers, first_point(p, nonlinear, solvers, guess)),
        lambda: solve_nonlinear(p, nonlinear, solvers, guess, mu_strategy="monotone"),
        lambda: slp.solve(p, nonlinear, guess, solvers),
    )
    is_small = len(pipes) <= strategy.SECOND_START_UP_TO_EQUATIONS
    if not is_small or found.x is None or gap(found.objective, p.objective(guess)) <= PROVEN_GAP:
        return found
    other = solve_nonlinear(p, nonlinear, solvers, guess)
    cheaper = other.condition == "optimal" and gap(found.objective, other.objective) > PROVEN_GAP
    return other if cheaper else found
