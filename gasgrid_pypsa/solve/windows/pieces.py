"""The part of the problem that one window solves, with all else held at its present value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.solve.law import PipeLaw
from gasgrid_pypsa.solve.program import Program
from gasgrid_pypsa.solve.windows.layout import NONE, Window
from gasgrid_pypsa.solve.windows.timeline import Timeline


class Rows(NamedTuple):
    """Rows over all the columns of the whole problem. `origin` says which of its rows each stands for."""

    origin: np.ndarray
    matrix: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Piece:
    """A small problem, with the column and the row of the whole that each of its own stands for."""

    program: Program
    law: PipeLaw
    columns: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, whole: Timeline, columns: np.ndarray, parts: list[Rows], cost: np.ndarray) -> Piece:
        """Take the parts' entries in these columns."""
        p, chosen = whole.program, np.zeros(whole.program.shape[1], bool)
        chosen[columns] = True
        program = Program(
            sp.vstack([part.matrix[:, columns] for part in parts], format="csr"),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
            *(values[columns] for values in (p.lower, p.upper, cost, p.curvature, p.integer)),
        )
        law = whole.law.within(chosen).renumbered(np.cumsum(chosen) - 1)
        return cls(program, law, columns, np.concatenate([part.origin for part in parts]))


@dataclass(frozen=True)
class Cutter:
    """Cuts pieces around the point `x`. `pending` counts each row's columns that are yet to be solved."""

    whole: Timeline
    x: np.ndarray
    pending: np.ndarray

    def between(self, snapshots: np.ndarray) -> Piece:
        """Fill a gap: linepack and storage must start and end where the neighbours have them.

        The pressures and flows at its end are those that the next window started from. Fixing these, rather
        than each pipe's linepack, spares the solver rows that depend on each other.
        """
        whole = self.whole
        inside = np.isin(np.arange(len(whole.table)), snapshots)
        ends = whole.columns(whole.previous[~inside & inside[whole.previous]])
        held = ends[whole.state[ends]]
        columns = whole.columns(snapshots)
        rows = whole.rows_with(np.setdiff1d(columns, held))[0]
        counts = whole.count_in_rows(columns)[rows]
        return self._piece(columns, [self._shares(rows, counts, columns)], whole.program.cost, held)

    def ahead(self, window: Window, prices: np.ndarray) -> Piece:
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
        toll = p.matrix[limits].T @ prices[limits]
        toll[whole.columns(window.core)] = 0
        return self._piece(columns, parts, p.cost - toll)

    def _shares(self, rows: np.ndarray, counts: np.ndarray, columns: np.ndarray) -> Rows:
        """Let these columns take their share of the room that each row has left at `x`."""
        p, own = self.whole.program, np.zeros(len(self.x))
        own[columns] = 1
        matrix, share = p.matrix[rows], counts / np.maximum(self.pending[rows], counts)
        mine, others = matrix @ (own * self.x), matrix @ ((1 - own) * self.x)
        limits = (share * (limit[rows] - others) + (1 - share) * mine for limit in (p.row_lower, p.row_upper))
        return Rows(rows, sp.csr_array(matrix.multiply(own)), *limits)

    def _wrapped(self, rows: np.ndarray, window: Window) -> Rows:
        """Let the window's last snapshot stand in for the one before its first."""
        whole, span = self.whole, window.span
        before, last = whole.table[whole.previous[span[0]]], whole.table[span[-1]]
        target = np.where(np.isin(whole.time, span), np.arange(len(self.x)), -1)
        target[before[before >= 0]] = last[before >= 0]
        matrix = whole.program.matrix[rows]
        kept = abs(matrix) @ ((target < 0) & (whole.time >= 0)) == 0
        rows, matrix = rows[kept], matrix[kept]
        fixed, entries = matrix @ np.where(whole.time < 0, self.x, 0), matrix.tocoo()
        timed = target[entries.col] >= 0
        moved = sp.csr_array(
            (entries.data[timed], (entries.row[timed], target[entries.col[timed]])), matrix.shape
        )
        return Rows(rows, moved, whole.program.row_lower[rows] - fixed, whole.program.row_upper[rows] - fixed)

    def _piece(
        self, columns: np.ndarray, parts: list[Rows], cost: np.ndarray, held: np.ndarray = NONE
    ) -> Piece:
        """Capacities come along as fixed columns, since the pipe law may hold them."""
        whole = self.whole
        piece = Piece.of(whole, np.union1d(columns, whole.shared), parts, cost)
        p, shared, at = (
            piece.program,
            (whole.time[piece.columns] < 0) | np.isin(piece.columns, held),
            self.x[piece.columns],
        )
        lower, upper = (np.where(shared, at, bound) for bound in (p.lower, p.upper))
        fixed = replace(
            p, lower=lower, upper=upper, integer=p.integer & ~shared, cost=np.where(shared, 0, p.cost)
        )
        return replace(piece, program=fixed)
