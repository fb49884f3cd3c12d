"""The part of the problem that one window solves, with all else held at its present value.

Cutting a piece takes time by its own size, not by the horizon's, or a year would take the square.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.decomposition.windows.layout import Window
from gasgrid_pypsa.optimization.decomposition.windows.timeline import Timeline
from gasgrid_pypsa.optimization.problem import Part
from gasgrid_pypsa.optimization.program import Program


class Shares(NamedTuple):
    """Rows over all the columns of the whole problem. `origin` says which of its rows each stands for."""

    origin: np.ndarray
    matrix: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Cutter:
    """Cuts pieces around the point `x`. `pending` counts each row's columns that are yet to be solved."""

    whole: Timeline
    x: np.ndarray
    pending: np.ndarray

    def between(self, snapshots: np.ndarray) -> tuple[Part, np.ndarray]:
        """Fill a gap: linepack and storage must start and end where the neighbours have them.

        Return too those of the part's rows that hand its linepack to the next window.
        """
        whole = self.whole
        inside = np.isin(np.arange(len(whole.table)), snapshots)
        after = whole.rows_with(whole.columns(np.flatnonzero(~inside & inside[whole.previous])))[0]
        rows, counts = whole.rows_with(columns := whole.columns(snapshots))
        piece = self._piece(columns, [self._shares(rows, counts, columns)])
        return piece, np.flatnonzero(whole.physical[rows] & np.isin(rows, after))

    def ahead(self, window: Window, prices: np.ndarray) -> Part:
        """Solve a window whose neighbours are unknown, with linepack in a cycle of its own.

        Storage keeps to `x` at both ends of the core, and the core to its share of each limit over the
        horizon. The overlap pays `prices` for those limits instead.
        """
        whole, p = self.whole, self.whole.program
        rows, counts = whole.rows_with(columns := whole.columns(window.span))
        physical, equal = whole.physical[rows], p.row_lower[rows] == p.row_upper[rows]
        inside = counts == whole.timed_count[rows]
        free = rows[inside & (physical | ~equal)]
        parts = [
            self._shares(free, whole.timed_count[free], columns),
            self._wrapped(rows[physical & ~inside], window),
        ]
        limits, balances = rows[~physical & ~equal & ~inside], rows[~physical & equal]
        for block in (window.core, window.lead, window.trail):
            if len(block):
                own, own_counts = whole.rows_with(own_columns := whole.columns(block))
                kept = np.isin(own, np.append(balances, limits) if block is window.core else balances)
                parts.append(self._shares(own[kept], own_counts[kept], own_columns))
        piece = self._piece(columns, parts)
        toll = p.matrix[limits][:, piece.columns].T @ prices[limits] if len(limits) else 0.0
        overlap = np.isin(whole.time[piece.columns], np.append(window.lead, window.trail))
        return piece.changed(cost=piece.program.cost - toll * overlap)

    def _shares(self, rows: np.ndarray, counts: np.ndarray, columns: np.ndarray) -> Shares:
        """Let these columns take their share of the room that each row has left at `x`."""
        p, chosen = self.whole.program, np.zeros(len(self.x), bool)
        chosen[columns] = True
        entries, share = p.matrix[rows].tocoo(), counts / np.maximum(self.pending[rows], counts)
        own, terms = chosen[entries.col], entries.data * self.x[entries.col]
        mine, others = (np.bincount(entries.row, terms * part, len(rows)) for part in (own, ~own))
        limits = (share * (limit[rows] - others) + (1 - share) * mine for limit in (p.row_lower, p.row_upper))
        matrix = sp.csr_array((entries.data[own], (entries.row[own], entries.col[own])), entries.shape)
        return Shares(rows, matrix, *limits)

    def _wrapped(self, rows: np.ndarray, window: Window) -> Shares:
        """Let the window's last snapshot stand in for the one before its first."""
        whole, p, span = self.whole, self.whole.program, window.span
        before, last = whole.table[whole.previous[span[0]]], whole.table[span[-1]]
        stand_in = np.zeros(len(self.x), int)
        stand_in[before[before >= 0]] = last[before >= 0]
        entries = p.matrix[rows].tocoo()
        time, inside = whole.time[entries.col], np.isin(whole.time[entries.col], span)
        target = np.where(inside, entries.col, -1)
        target = np.where(time == whole.previous[span[0]], stand_in[entries.col], target)
        kept = np.bincount(entries.row, (target < 0) & (time >= 0) & (entries.data != 0), len(rows)) == 0
        fixed = np.bincount(entries.row, entries.data * self.x[entries.col] * (time < 0), len(rows))[kept]
        timed = target >= 0
        moved = sp.csr_array((entries.data[timed], (entries.row[timed], target[timed])), entries.shape)
        return Shares(
            rows[kept], moved[kept], p.row_lower[rows[kept]] - fixed, p.row_upper[rows[kept]] - fixed
        )

    def _piece(self, columns: np.ndarray, parts: list[Shares]) -> Part:
        """Capacities come along as fixed columns, since a nonlinear constraint may hold them."""
        p, columns = self.whole.program, self.whole.with_shared(columns)
        origin, matrices, *limits = zip(*parts, strict=True)
        shared = self.whole.time[columns] < 0
        program = Program(
            sp.vstack(matrices, format="csr")[:, columns],
            np.concatenate(limits[0]),
            np.concatenate(limits[1]),
            np.where(shared, self.x[columns], p.lower[columns]),
            np.where(shared, self.x[columns], p.upper[columns]),
            np.where(shared, 0, p.cost[columns]),
            p.curvature[columns],
            p.integer[columns] & ~shared,
        )
        return self.whole.problem.part(np.concatenate(origin), columns, program)
