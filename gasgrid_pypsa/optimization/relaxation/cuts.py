"""A linear relaxation of the exact problem, whose optimum is a valid lower bound.

It holds all of the model's linear rows, linepack included. In the place of each nonlinear family stand the
bounds that it implies, its envelope, and cutting planes that none of its solutions lies beyond.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.backends.interior_point.run import linear_optimum, suits
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.relaxation.outer_approximation import without_curvature


@dataclass(frozen=True)
class Relaxation:
    program: Program
    nonlinear: Nonlinear

    @classmethod
    def of(cls, program: Program, nonlinear: Nonlinear) -> Relaxation:
        return cls(enveloped(implied(program, nonlinear), nonlinear), nonlinear)

    def solve(self, solvers: Solvers, tangents_at: np.ndarray | None = None, rough: bool = False) -> Solution:
        """With `rough`, a large problem ends once it shows the flows' size, with a weak bound."""
        points = [] if tangents_at is None else [tangents_at * share for share in (0.99, 1.0, 1.01)]
        linear = without_curvature(self.program, points)
        if suits(linear, self.nonlinear) and solvers.is_default:
            found = linear_optimum(linear, self.nonlinear, solvers, rough)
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
