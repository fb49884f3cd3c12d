"""A linear relaxation of the exact problem, whose optimum is a valid lower bound.

It holds all of the model but the pipe law, linepack included. In the law's place stand the flow
limits that the pressure limits imply, and planes that no point of the law lies beyond.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.backends.interior_point.run import linear_optimum, suits
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution, sparse_rows
from gasgrid_pypsa.optimization.relaxation.outer_approximation import without_curvature
from gasgrid_pypsa.physics.pipes import greatest_normalised_flow

CUT_DEPTH = 1e-5
"""A plane is added where it cuts off more than this share of the pipe's pressure range."""


@dataclass(frozen=True)
class Relaxation:
    program: Program
    law: PipeLaw

    @classmethod
    def of(cls, program: Program, law: PipeLaw) -> Relaxation:
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[law.flow] = np.maximum(lower[law.flow], np.minimum(-law.reverse_max, upper[law.flow]))
        upper[law.flow] = np.minimum(upper[law.flow], np.maximum(law.forward_max, lower[law.flow]))
        return cls(law.enveloped(replace(program, lower=lower, upper=upper)), law)

    def solve(self, solvers: Solvers, tangents_at: np.ndarray | None = None, rough: bool = False) -> Solution:
        """With `rough`, a large problem ends once it shows the flows' size, with a weak bound."""
        points = [] if tangents_at is None else [tangents_at * share for share in (0.99, 1.0, 1.01)]
        linear = without_curvature(self.program, points)
        if suits(linear, self.law) and solvers.is_default:
            found = linear_optimum(linear, self.law, solvers, rough)
            if found.x is not None:
                return found.within(self.program)
        return solve_linear(linear, solvers).within(self.program)

    def cut_at(self, x: np.ndarray, everywhere: bool = False) -> Relaxation | None:
        """Add the planes for the flows of `x` that cut it off, or that touch it too, if there are any."""
        law, program = self.law, self.program
        if everywhere or not law.curves.holds(x):
            program = law.curves.enveloped(program, at=x)
        u, p0, p1 = law.state(x)
        forward = u >= 0
        high, low = np.where(forward, p0, p1), np.where(forward, p1, p0)
        needed = np.maximum(np.hypot(u, low), 1e-9)
        sine, cosine = abs(u) / needed, low / needed
        allowance = _allowance(law, forward, sine, cosine)
        depth = (needed - allowance - high) / law.pressure_span
        chosen = np.flatnonzero(depth > (-CUT_DEPTH if everywhere else CUT_DEPTH))
        if not len(chosen):
            return None if program is self.program else Relaxation(program, law)
        terms = [
            (np.where(forward, sine, -sine) / law.weymouth, law.flow),
            (np.where(forward, -1, cosine) * law.head0, law.inlet),
            (np.where(forward, cosine, -1) * law.head1, law.outlet),
        ]
        # Times √W, lest a solver take a short pipe's flow coefficient for zero.
        scale = np.sqrt(np.maximum(law.weymouth / np.maximum(sine, 1e-9), 1)).clip(max=1e5)
        rows = sparse_rows(
            program.shape[1], *(((scale * values)[chosen], at[chosen]) for values, at in terms)
        )
        return Relaxation(program.with_rows(rows, -np.inf, (scale * allowance)[chosen]), law)


def _allowance(law: PipeLaw, forward: np.ndarray, sine: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """Return the least c for which sine·u + cosine·low − high ≤ c holds on the whole law.

    With the flow, high = √(u² + low²), so c = 0 by Cauchy-Schwarz. Against it, the left side is
    convex and homogeneous in the pressures, and so greatest where `high` is least and `low` greatest.
    """
    high = np.where(forward, law.head0 * law.inlet_min, law.head1 * law.outlet_min)
    low = np.where(forward, law.head1 * law.outlet_max, law.head0 * law.inlet_max)
    against = np.where(forward, law.reverse_max, law.forward_max) > 0
    return np.where(
        against, np.maximum(cosine * low - high - sine * greatest_normalised_flow(low, high), 0), 0
    )
