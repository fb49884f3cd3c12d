"""What it costs to move a flow or a pressure in one step of the sequential method.

The constants decide how many steps it takes, not where they end. They took the fewest on seeded
random meshes and on a day of GasLib-40.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.decomposition.separable_lp import AT_LOWER, BASIC, Basis
from gasgrid_pypsa.optimization.program import Program

PIECE_ENDS = np.array([0.2, 0.8, 3.2])
"""Where the parabola's straight pieces end, in a variable's recent moves.

The first is flat and spans both sides. The last goes on for ever.
"""
PIECES = len(PIECE_ENDS) - 1
PRESSURE_END = 2.0
"""A pressure has the flat piece alone. Its column is long, and its curvature all but cancels at a bus."""
BASIC_WIDTH, HELD_WIDTH, HELD_COST = 4.0, 0.1, 4.0
"""A basic variable only follows the others, so its flat piece is wider: each kink costs a pivot."""
LEAST_COST = 1e-4
"""The cost of any move beyond the flat piece, beside that of the gas."""
LEAST_DAMPING, MORE_DAMPING, LESS_DAMPING = 1.0, 3.0, 0.5
REACH_MEMORY = 0.3
HESSIAN_MEMORY = 0.5
CONCAVE_SHARE = 0.3
SADDLE_SHARE = 0.1


@dataclass
class StepPenalty:
    """Arrays over the curved columns. A move d costs about curvature · d² / 2."""

    columns: np.ndarray
    size: np.ndarray
    is_pressure: np.ndarray
    least_cost: float
    curvature: np.ndarray
    hessian: np.ndarray
    damping: np.ndarray
    last: np.ndarray
    reach: np.ndarray
    is_basic: np.ndarray
    is_held: bool = False

    @classmethod
    def of(cls, p: Program, nonlinear: Nonlinear) -> StepPenalty:
        columns, least_cost = nonlinear.curved, LEAST_COST * _typical_cost(p, nonlinear)
        size, zeros = nonlinear.sizes(p.shape[1], 0.0)[columns], np.zeros(len(columns))
        is_pressure = np.isin(columns, nonlinear.pressures)
        for family in nonlinear:  # where a pressure has a price, the optimum lies between its limits
            is_pressure &= family.IS_SEPARABLE | ~np.isin(columns, family.curved)
        return cls(columns, size, is_pressure, least_cost, zeros, zeros, zeros + 1, zeros, size, zeros > 0)

    @property
    def sloped(self) -> np.ndarray:
        """The columns that have sloping pieces."""
        return np.asarray(self.columns[~self.is_pressure])

    def around(self, p: Program, x: np.ndarray, is_free: bool = False) -> Program:
        """Keep the variables in their flat pieces, and append a column for each piece up, then down.

        If the step `is_free`, the flat pieces have no end.
        """
        lower, upper, columns = p.lower.copy(), p.upper.copy(), self.columns
        width = np.where(self.is_basic, BASIC_WIDTH, HELD_WIDTH if self.is_held else 1.0)
        flat = np.where(self.is_pressure, PRESSURE_END, PIECE_ENDS[0]) * width * self.reach
        if not is_free:
            box = [x[columns] - flat, x[columns] + flat]
            lower[columns], upper[columns] = np.clip(box, p.lower[columns], p.upper[columns])
        own, sloped = ~self.is_pressure, self.sloped
        ends = np.outer(PIECE_ENDS, self.reach[own])
        slopes = self.curvature[own] * (ends[1:] + ends[:-1]) / 2 + self.least_cost / self.size[own]
        ends += flat[own] - ends[0]
        ends[-1] = np.inf
        rooms = np.where(is_free, 0, [p.upper[sloped] - x[sloped], x[sloped] - p.lower[sloped]])
        widths = np.concatenate([np.diff(np.minimum(ends, room.clip(min=0)), axis=0) for room in rooms])
        costs = np.concatenate([slopes + p.cost[sloped], slopes - p.cost[sloped]])
        pieces = sp.hstack([p.matrix[:, sloped]] * PIECES + [-p.matrix[:, sloped]] * PIECES)
        return replace(p, lower=lower, upper=upper).with_columns(pieces, 0, widths.ravel(), costs.ravel())

    def reached(self, linear_x: np.ndarray) -> np.ndarray:
        """Return a solution of `around` with the pieces added to their variables."""
        x, (up, down) = self._split(linear_x)
        x[self.sloped] += (up - down).sum(axis=0)
        return x

    def recentre(self, basis: Basis) -> Basis:
        """Note what is basic, and return the basis for the next step, which starts in the flat pieces.

        A variable stays basic whichever of its pieces was. Otherwise each would take a pivot to get there.
        """
        own, pieces = self._split(basis.columns)
        own[self.sloped[(pieces == BASIC).any(axis=(0, 1))]] = BASIC
        self.is_basic = own[self.columns] == BASIC
        return replace(basis, columns=np.append(own, np.full(pieces.size, AT_LOWER)))

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.sloped)
        own, pieces = np.split(values, [len(values) - 2 * PIECES * count])
        return own.copy(), pieces.reshape(2, PIECES, count)

    def update(self, move: np.ndarray, nonlinear: Nonlinear, x: np.ndarray, multipliers: np.ndarray) -> None:
        """Take the curvature from the Lagrangian's diagonal Hessian, and damp what swings to and fro.

        Where the Hessian is negative, or has just fallen, a free move would overshoot; so some cost stays.
        """
        hessian = _diagonal_hessian(nonlinear, x, multipliers)[self.columns]
        moved = abs(move) > 1e-9 * self.size
        swings = moved & (move * self.last < 0) & (abs(move) > abs(self.last) / 2)
        factor = np.select([swings, moved & (move * self.last > 0)], [MORE_DAMPING, LESS_DAMPING], 1)
        self.damping = (self.damping * factor).clip(LEAST_DAMPING, 1e6)
        self.hessian = np.maximum(
            np.where(hessian > 0, hessian, -CONCAVE_SHARE * hessian), HESSIAN_MEMORY * self.hessian
        )
        self.curvature = self.damping * (self.hessian + self.least_cost / self.size**2)
        self.reach = self._pooled(np.maximum(abs(move), REACH_MEMORY * self.reach))
        self.last, self.is_held = np.where(moved, move, self.last), False

    def hold(self) -> None:
        """Let the next step do little but mend the constraints, and make long moves dearer for good."""
        self.is_held, self.least_cost = True, HELD_COST * self.least_cost

    def _pooled(self, reach: np.ndarray) -> np.ndarray:
        """Give each variable at least the mean reach of its kind: its neighbours' moves will move it."""
        share, kind = reach / self.size, self.is_pressure.astype(int)
        mean = np.sqrt(np.bincount(kind, share**2) / np.bincount(kind).clip(min=1))
        return np.asarray(np.maximum(share, mean[kind]).clip(min=1e-5) * self.size)


def _diagonal_hessian(nonlinear: Nonlinear, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """A term off the diagonal is a saddle, so both of its variables count as concave."""
    diagonal, first = np.zeros(len(x)), 0
    for family in nonlinear:
        own, first = multipliers[first : first + len(family)], first + len(family)
        for (i, j), values in family.hessian(x).items():
            for one, other in [(i, j)] if i == j else [(i, j), (j, i)]:
                saddle = -SADDLE_SHARE * abs(own * values) * family.sizes[other] / family.sizes[one]
                diagonal += np.bincount(family.columns[one], own * values if i == j else saddle, len(x))
    return diagonal


def _typical_cost(p: Program, nonlinear: Nonlinear) -> float:
    """Return what a typical flow costs at a low price of the model."""
    flow = nonlinear.usual_flow
    costs = abs(p.cost) + p.curvature * flow
    return float(flow * (np.quantile(costs[costs > 0], 0.1) if costs.any() else 1.0))
