"""The pipe law as an equality, by interior points: our own for a large grid, else IPOPT's."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from gasgrid_pypsa.optimization.backends.blocks import Block
from gasgrid_pypsa.optimization.backends.interior_point.run import local_optimum, suits
from gasgrid_pypsa.optimization.backends.ipopt import first_point, solve_nonlinear
from gasgrid_pypsa.optimization.law import SMOOTHING, PipeLaw
from gasgrid_pypsa.optimization.nlp import slp
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.prices import with_least_duals
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Program, Solution, first_optimal, gap
from gasgrid_pypsa.physics.pipes import smooth_square_inside

MANY_PIPES, MANY_ROWS = 100, 2000
"""From this many pipes, and pipes times snapshots, IPOPT's first attempt takes convex steps."""
CONVEX_STEPS = 200
FEW_ROWS = 30
"""Up to this many pipes times snapshots, a second start costs next to nothing."""


def solve(p: Program, law: PipeLaw, guess: np.ndarray, solvers: Solvers) -> Solution:
    """Take our own method where it suits. Its soft rows keep the duals small, so it needs no new prices."""
    ours = [lambda: local_optimum(p, law, solvers)] if suits(p, law) and not solvers.ipopt_options else []
    return first_optimal(*ours, lambda: with_least_duals(_on_ipopt)(p, law, guess, solvers))


def _on_ipopt(p: Program, law: PipeLaw, guess: np.ndarray, solvers: Solvers) -> Solution:
    """Start from rest. Failing that start from the guess, and then take the sequence of LPs.

    A small problem gets both starts, since they may end in different local optima.
    """
    pipes = equality(law)
    rest = law.at_rest(p.lower, p.upper)
    is_large = len(np.unique(law.pipe)) >= MANY_PIPES and len(law) >= MANY_ROWS and not len(law.products)
    convex = [lambda: solve_nonlinear(p, law, pipes, solvers, rest, convex=True, max_iter=CONVEX_STEPS)]
    found = first_optimal(
        *(convex if is_large else []),
        lambda: solve_nonlinear(p, law, pipes, solvers, first_point(p, law, pipes, solvers, guess)),
        lambda: solve_nonlinear(p, law, pipes, solvers, guess, mu_strategy="monotone"),
        lambda: slp.solve(p, law, guess, solvers),
    )
    if len(law) > FEW_ROWS or found.x is None or gap(found.objective, p.objective(guess)) <= PROVEN_GAP:
        return found
    other = solve_nonlinear(p, law, pipes, solvers, guess)
    cheaper = other.condition == "optimal" and gap(found.objective, other.objective) > PROVEN_GAP
    return other if cheaper else found


def equality(law: PipeLaw) -> Block:
    """u·|u| = p0² − p1², rounded off around u = 0."""

    def rows(u: Any, p0: Any, p1: Any, scale: Any, width: Any) -> list[Any]:
        square = ca.if_else(ca.fabs(u) < width, smooth_square_inside(u, width)[0], u * ca.fabs(u))
        return [(square - (p0 - p1) * (p0 + p1)) / scale]

    return law.block(rows, [law.residual_scale, SMOOTHING * law.typical_drive])
