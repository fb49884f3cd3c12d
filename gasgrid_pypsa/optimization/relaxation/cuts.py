"""A linear relaxation of the exact problem, whose optimum is a valid lower bound.

It holds all of the model's linear rows, linepack included. In the place of each nonlinear family stand the
bounds that it implies, its envelope, and cutting planes that none of its solutions lies beyond.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.backends.interior_point.path import linear_optimum, suits
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution, sparse_rows

FIRST_TANGENTS = 9


@dataclass(frozen=True)
class Relaxation:
    program: Program
    nonlinear: Nonlinear

    @classmethod
    def of(cls, program: Program, nonlinear: Nonlinear) -> Relaxation:
        return cls(enveloped(implied(program, nonlinear), nonlinear), nonlinear)

    def solve(
        self,
        solvers: Solvers,
        tangents_at: np.ndarray | None = None,
        rough: bool = False,
        above: float = -np.inf,
    ) -> Solution:
        """A large problem ends early if `rough`, or if only its bound on the cost `above` it is wanted."""
        points = [] if tangents_at is None else [tangents_at * share for share in (0.99, 1.0, 1.01)]
        linear = without_curvature(self.program, points)
        if suits(linear, self.nonlinear) and solvers.is_default:
            found = linear_optimum(linear, self.nonlinear, solvers, rough, above)
            if found.x is not None:
                return found.within(self.program)
        return solve_linear(linear, solvers).within(self.program)

    def cut_at(self, x: np.ndarray, touching: bool = False) -> Relaxation | None:
        """Add the planes that cut `x` off, and with `touching` those through it too, if there are any."""
        p = self.program
        cuts = [rows for family in self.nonlinear for rows in family.cuts(x, p.lower, p.upper, touching)]
        return Relaxation(p.with_blocks(cuts), self.nonlinear) if cuts else None


def implied(p: Program, nonlinear: Nonlinear) -> Program:
    lower, upper = p.lower, p.upper
    for family in nonlinear:
        lower, upper = family.implied_bounds(lower, upper)
    return replace(p, lower=lower, upper=upper)


def enveloped(p: Program, nonlinear: Nonlinear) -> Program:
    return p.with_blocks(rows for family in nonlinear for rows in family.envelope(p.lower, p.upper))


def without_curvature(original: Program, points: list[np.ndarray]) -> Program:
    """Return a linear relaxation, with a column for each quadratic cost and tangents across its range.

    More tangents stand at `points`. Their rows come last and in order, so a longer list keeps a
    warm start valid.
    """
    curved = np.flatnonzero(original.curvature)
    if not len(curved):
        return original
    linear = replace(original, curvature=np.zeros_like(original.curvature))
    linear = linear.with_columns(sp.csr_array((original.shape[0], len(curved))), 0, np.inf, 1)
    curvature, lower, upper = (
        values[curved] for values in (original.curvature, original.lower, original.upper)
    )
    # An unbounded variable gets tangents on both sides of the least of its own cost.
    reach = 2 * abs(original.cost).max() / curvature + 1
    lower, upper = (
        np.where(np.isinf(lower), np.minimum(upper, 0) - reach, lower),
        np.where(np.isinf(upper), np.maximum(lower, 0) + reach, upper),
    )
    at = np.concatenate([*np.linspace(lower, upper, FIRST_TANGENTS), *(x[curved] for x in points)])
    repeats = len(at) // len(curved)
    slope, costs = np.tile(curvature, repeats) * at, original.shape[1] + np.arange(len(curved))
    rows = sparse_rows(linear.shape[1], (1, np.tile(costs, repeats)), (-slope, np.tile(curved, repeats)))
    return linear.with_rows(rows, -slope * at / 2, np.inf)


def shortfall(original: Program, linear_x: np.ndarray) -> float:
    """Return how much of the quadratic cost the tangents miss at a solution of `without_curvature`."""
    size, count = original.shape[1], np.count_nonzero(original.curvature)
    return float(original.curvature @ linear_x[:size] ** 2 / 2 - linear_x[size : size + count].sum())
