"""The pipe law replaced by its tangent at one point, which may be breached at a price."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.law import SMOOTHING, PipeLaw
from gasgrid_pypsa.optimization.program import Program, sparse_rows
from gasgrid_pypsa.physics.pipes import smooth_square


@dataclass(frozen=True)
class Linearised:
    """A program with the tangents as its `rows`, each the law in bar² times its `scale`.

    Those of the plants' curves follow, in MW, and then the products'. `size` is each row's typical residual.
    """

    program: Program
    rows: np.ndarray
    scale: np.ndarray
    size: np.ndarray
    slacks: slice

    def multipliers(self, duals: np.ndarray) -> np.ndarray:
        """Return the cost of one bar² more in each law's residual."""
        return np.asarray(-duals[self.rows] * self.scale)

    def breach(self, x: np.ndarray) -> np.ndarray:
        """Return each law's slack in bar²."""
        return np.asarray(x[self.slacks].reshape(2, -1).sum(axis=0) / self.scale)


def linearised(p: Program, law: PipeLaw, x: np.ndarray, penalty: float, floor: float = 0.0) -> Linearised:
    """Append a row for each law, and two slack columns that cost `penalty` for a typical residual.

    The slope 2|u| is at least `floor` times its value at the typical drive. Without a floor an idle
    pipe would seem to carry any flow for no pressure.
    """
    u, p0, p1 = law.state(x)
    slope = np.maximum(smooth_square(u, SMOOTHING * law.typical_drive)[1], 2 * floor * law.typical_drive)
    by_flow, by_pressure = slope / law.weymouth, law.inlet_max + law.outlet_max
    scale = 1 / np.sqrt(by_flow * by_pressure)
    rows = sparse_rows(
        p.shape[1],
        (scale * by_flow, law.flow),
        (scale * -2 * p0 * law.head0, law.inlet),
        (scale * 2 * p1 * law.head1, law.outlet),
    )
    curves, products = law.curves, law.products
    lines = curves.lines(p.shape[1], curves.cubic.slope(x[curves.fuel]))
    planes = products.tangents(p.shape[1], x[products.left], x[products.right])
    rows = sp.vstack([rows, lines, planes], format="csr")
    scale = np.append(scale, np.ones(len(curves) + len(products)))
    size = np.concatenate([law.residual_scale, np.minimum(curves.top, law.usual_flow), products.size])
    residual = np.concatenate([family.residual(x) for family in (law, curves, products)])
    right = rows[:, : len(x)] @ x - scale * residual
    added = p.shape[0] + np.arange(len(scale))
    give = np.append(np.zeros(len(law) + len(curves)), products.give * products.size)
    program = p.with_rows(rows, right - give, right + give).with_slacks(added, penalty / (scale * size))
    return Linearised(program, added, scale, size, slice(p.shape[1], program.shape[1]))


def first_penalty(p: Program, law: PipeLaw) -> float:
    """Price a breach above the dearest gas that it could let through."""
    marginal = abs(p.cost) + p.curvature * law.usual_flow
    return float(100 * max(marginal[~p.integer].max(initial=0), 1e-6) * law.usual_flow)
