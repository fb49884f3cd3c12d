"""What it costs to move a flow or a pressure in one step of the sequential method.

The constants decide how many steps it takes, not where they end. They took the fewest on seeded
random meshes and on a day of GasLib-40.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.solve.law import PipeLaw
from gasgrid_pypsa.solve.program import Program

PIECE_ENDS = np.array([0.0, 0.05, 0.2, 0.8, 3.2])
"""Where the parabola's straight pieces end, in a variable's recent moves. The last goes on for ever."""
PIECES = len(PIECE_ENDS) - 1
LEAST_COST = 1e-5
"""The cost of any move, beside that of the gas. It keeps still the variables that nothing pulls."""
LEAST_DAMPING, MORE_DAMPING, LESS_DAMPING = 1.0, 3.0, 0.5
REACH_MEMORY = 0.3
BEND_MEMORY = 0.5
CONCAVE_SHARE = 0.3
SADDLE_SHARE = 0.1


@dataclass
class Moves:
    """Arrays over the law's columns. A move d costs about curvature · d² / 2."""

    columns: np.ndarray
    size: np.ndarray
    least_cost: float
    curvature: np.ndarray
    bend: np.ndarray
    damping: np.ndarray
    last: np.ndarray
    reach: np.ndarray

    @classmethod
    def of(cls, p: Program, law: PipeLaw) -> Moves:
        size = np.zeros(p.shape[1])
        size[law.products.left], size[law.products.right] = law.products.left_size, law.products.right_size
        size[law.flow] = law.typical_flow
        size[law.inlet] = size[law.outlet] = law.pressure_span
        size[law.curves.fuel] = law.curves.top
        columns = np.setdiff1d(law.columns, np.append(law.curves.p1, law.products.z))
        zeros, least_cost = np.zeros(len(columns)), LEAST_COST * _typical_cost(p, law)
        return cls(columns, size[columns], least_cost, zeros, zeros, zeros + 1, zeros, size[columns])

    def around(self, p: Program, x: np.ndarray) -> Program:
        """Fix the variables at `x`, and append a column for each piece of moving them up, then down."""
        at, entries = x[self.columns], p.matrix[:, self.columns]
        ends = np.outer(PIECE_ENDS, self.reach)
        slopes = self.curvature * (ends[1:] + ends[:-1]) / 2 + self.least_cost / self.size
        ends[-1] = np.inf
        rooms = (p.upper[self.columns] - at, at - p.lower[self.columns])
        widths = np.concatenate([np.diff(np.minimum(ends, room.clip(min=0)), axis=0) for room in rooms])
        lower, upper = p.lower.copy(), p.upper.copy()
        lower[self.columns] = upper[self.columns] = at
        costs = np.concatenate([slopes + p.cost[self.columns], slopes - p.cost[self.columns]])
        pieces = sp.hstack([entries] * PIECES + [-entries] * PIECES)
        return replace(p, lower=lower, upper=upper).with_columns(pieces, 0, widths.ravel(), costs.ravel())

    def taken(self, linear_x: np.ndarray) -> np.ndarray:
        """Return the moves in a solution of `around`."""
        up, down = linear_x[-2 * PIECES * len(self.columns) :].reshape(2, PIECES, -1).sum(axis=1)
        return np.asarray(up - down)

    def update(self, move: np.ndarray, law: PipeLaw, x: np.ndarray, multipliers: np.ndarray) -> None:
        """Take the curvature from the Lagrangian's diagonal Hessian, and damp what swings to and fro.

        Where the Hessian is negative, or has just fallen, a free move would overshoot; so some cost stays.
        """
        bends = np.concatenate([np.sign(x[law.flow]) / law.weymouth**2, -(law.head0**2), law.head1**2])
        of_pipes, of_curves, of_products = np.split(multipliers, [len(law), len(law) + len(law.curves)])
        curved = of_curves * law.curves.cubic.bend(x[law.curves.fuel])
        products = law.products  # each is a saddle, so both of its variables count as concave
        saddle = -SADDLE_SHARE * abs(of_products) * products.size
        others = [
            curved,
            0 * curved,
            0 * saddle,
            saddle / products.left_size**2,
            saddle / products.right_size**2,
        ]
        entries = np.concatenate([2 * np.tile(of_pipes, 3) * bends, *others])
        hessian = np.bincount(law.columns, entries, len(x))[self.columns]
        moved = abs(move) > 1e-9 * self.size
        swings = moved & (move * self.last < 0) & (abs(move) > abs(self.last) / 2)
        factor = np.select([swings, moved & (move * self.last > 0)], [MORE_DAMPING, LESS_DAMPING], 1)
        self.damping = (self.damping * factor).clip(LEAST_DAMPING, 1e6)
        self.bend = np.maximum(
            np.where(hessian > 0, hessian, -CONCAVE_SHARE * hessian), BEND_MEMORY * self.bend
        )
        self.curvature = self.damping * (self.bend + self.least_cost / self.size**2)
        self.reach = np.maximum(np.maximum(abs(move), REACH_MEMORY * self.reach), 1e-5 * self.size)
        self.last = np.where(moved, move, self.last)


def _typical_cost(p: Program, law: PipeLaw) -> float:
    """Return what a typical flow costs at a low price of the model."""
    flow = law.usual_flow
    costs = abs(p.cost) + p.curvature * flow
    return float(flow * (np.quantile(costs[costs > 0], 0.1) if costs.any() else 1.0))
