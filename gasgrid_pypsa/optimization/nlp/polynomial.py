"""q·|q| replaced by an odd polynomial, as Blanco-Martínez et al. (2023) compare it.

The fit is by least squares over each pipe's range of flows. It is poor near zero flow, so the cost is
neither a bound nor attainable.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from gasgrid_pypsa.optimization.backends.ipopt import first_point, solve_nonlinear
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution, first_optimal


def fit(degree: int) -> np.ndarray:
    """Return the coefficients of t, t³, … in the least-squares fit of t·|t| from −1 to 1."""
    nodes, weights = legendre.leggauss(degree + 2)
    t, orders = (nodes + 1) / 2, np.arange(degree + 1)
    projections = (weights / 2 * t**2) @ legendre.legvander(t, degree) * (2 * orders + 1) * (orders % 2)
    return np.asarray(legendre.leg2poly(projections)[1::2])


def solve(p: Program, law: PipeLaw, guess: np.ndarray, solvers: Solvers, degree: int) -> Solution:
    """U²·P(u/U) = p0² − p1² for |u| ≤ U, the greatest drive that the pipe's limits allow."""
    coefficients = fit(degree).tolist()
    most = np.maximum(law.forward_max, law.reverse_max)
    most = np.where(most > 0, most, law.typical_flow)

    def rows(u: Any, p0: Any, p1: Any, scale: Any, reach: Any) -> list[Any]:
        square = reach**2 * sum(c * (u / reach) ** (2 * k + 1) for k, c in enumerate(coefficients))
        return [(square - (p0 - p1) * (p0 + p1)) / scale]

    lower, upper = p.lower.copy(), p.upper.copy()
    lower[law.flow], upper[law.flow] = np.clip([-most, most], lower[law.flow], upper[law.flow])
    p, block = (
        replace(p, lower=lower, upper=upper),
        law.block(rows, [law.residual_scale, most / law.weymouth]),
    )
    return first_optimal(
        lambda: solve_nonlinear(p, law, block, solvers, first_point(p, law, block, solvers, guess)),
        lambda: solve_nonlinear(p, law, block, solvers, guess, mu_strategy="monotone"),
    )
