"""The nonlinear constraints replaced by their tangents at one point, which may be violated at a price."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.program import Program


@dataclass(frozen=True)
class Linearised:
    """A program with a tangent for each member of each family as its `rows`, times its `factor`."""

    program: Program
    rows: np.ndarray
    factor: np.ndarray
    scale: np.ndarray
    """Each member's typical residual."""
    slacks: slice

    def multipliers(self, duals: np.ndarray) -> np.ndarray:
        """Return the cost of one more unit in each member's residual."""
        return np.asarray(-duals[self.rows] * self.factor)

    def violation(self, x: np.ndarray) -> float:
        """Return the greatest slack, in units of `scale`."""
        return float((x[self.slacks].reshape(2, -1).sum(axis=0) / self.factor / self.scale).max())


def linearised(
    p: Program, nonlinear: Nonlinear, x: np.ndarray, penalty: float, floor: float = 0.0
) -> Linearised:
    """Append a row for each member, and two slack columns that cost `penalty` for a typical residual.

    `floor` is that of `Family.linearisation`.
    """
    program, factors = p, [np.zeros(0)]
    for family in nonlinear:
        gradient, factor = family.linearisation(x, floor)
        rest = (gradient * x[family.columns]).sum(axis=0) - family.residual(x)
        limits = (factor * (rest + limit) for limit in family.allowed)
        program = program.with_rows(family.planes(factor * gradient, p.shape[1]), *limits)
        factors.append(np.broadcast_to(factor, len(family)))
    factor, scale = np.concatenate(factors), np.concatenate([factors[0], *(each.scale for each in nonlinear)])
    added = np.arange(p.shape[0], program.shape[0])
    program = program.with_slacks(added, penalty / (factor * scale))
    return Linearised(program, added, factor, scale, slice(p.shape[1], program.shape[1]))


def first_penalty(p: Program, nonlinear: Nonlinear) -> float:
    """Price a violation above the dearest gas that it could let through."""
    marginal = abs(p.cost) + p.curvature * nonlinear.usual_flow
    return float(100 * max(marginal[~p.integer].max(initial=0), 1e-6) * nonlinear.usual_flow)
