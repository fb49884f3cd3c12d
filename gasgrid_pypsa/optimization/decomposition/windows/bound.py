"""A lower bound for the whole horizon, as a sum over its windows.

The rows that tie windows together are priced in place of being kept. That is a Lagrangian relaxation, which
is valid for any prices; the guide's make it tight.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gasgrid_pypsa.optimization.decomposition.windows.layout import Window
from gasgrid_pypsa.optimization.decomposition.windows.timeline import Timeline
from gasgrid_pypsa.optimization.problem import Part
from gasgrid_pypsa.optimization.program import Solution

ROUNDING = 1e-9


@dataclass(frozen=True)
class Lagrangian:
    whole: Timeline
    cost: np.ndarray
    constant: float
    """The part of the bound that belongs to no window."""

    @classmethod
    def of(cls, whole: Timeline, crossing: np.ndarray, guide: Solution) -> Lagrangian:
        assert guide.duals is not None
        p = whole.program
        prices = np.where(whole.physical, _linepack_prices(whole, guide), guide.duals) * crossing
        limit = np.where(prices > 0, p.row_lower, p.row_upper)
        prices, limit = (np.where(np.isfinite(limit), values, 0) for values in (prices, limit))
        cost = p.cost - p.matrix.T @ prices
        cost[abs(cost) < ROUNDING * (abs(p.cost) + abs(p.matrix.T) @ abs(prices))] = 0
        own = whole.shared[cost[whole.shared] != 0]
        least = cost[own] @ np.where(cost[own] > 0, p.lower[own], p.upper[own])
        return cls(whole, cost, float(p.constant + prices @ limit + least))

    def piece(self, window: Window) -> Part:
        """Relax a window. The snapshot before it comes along at no cost, to limit what it starts with."""
        whole, p, core = self.whole, self.whole.program, window.core
        timed = whole.columns(np.union1d(core, whole.previous[core]))
        rows, counts = whole.rows_with(columns := whole.with_shared(timed))
        rows = rows[counts == np.diff((p.matrix[rows] != 0).indptr)]
        own = np.isin(whole.time[columns], core)
        piece = whole.problem.part(rows, columns)
        return piece.changed(cost=self.cost[columns] * own, curvature=p.curvature[columns] * own)


def _linepack_prices(whole: Timeline, guide: Solution) -> np.ndarray:
    """Price each pipe's gas alike at all joins, at the median that it has in the guide."""
    assert guide.reduced is not None
    exists, worth = whole.release >= 0, np.zeros(whole.program.shape[1])
    columns, matrix = whole.release[exists], whole.program.matrix
    hours = (whole.physical @ matrix)[columns]
    table = np.full(exists.shape, np.nan)
    table[exists] = guide.reduced[columns] / np.where(hours > 0, hours, 1)
    medians = np.nanmedian(table[:, exists.any(axis=0)], axis=0)
    worth[columns] = np.broadcast_to(medians, (len(table), len(medians)))[exists[:, exists.any(axis=0)]]
    return np.asarray(whole.pattern @ worth)
