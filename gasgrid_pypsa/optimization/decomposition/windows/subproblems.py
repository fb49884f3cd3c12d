"""The problem by snapshot, and the part of it that one window solves with all else held at its value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.roles import Role
from gasgrid_pypsa.optimization.decomposition.windows.layout import Window
from gasgrid_pypsa.optimization.problem import Part, Problem
from gasgrid_pypsa.optimization.program import Program


@dataclass(frozen=True)
class Timeline:
    problem: Problem
    previous: np.ndarray
    """The snapshot that each one takes its linepack from."""

    @property
    def program(self) -> Program:
        return self.problem.program

    @cached_property
    def table(self) -> np.ndarray:
        """The column of each series in each snapshot, or -1."""
        timed = np.flatnonzero(self.time >= 0)
        series, place = np.unique(self.problem.columns.series[timed], return_inverse=True)
        table = np.full((len(self.previous), len(series)), -1)
        table[self.time[timed], place] = timed
        return table

    @cached_property
    def physics(self) -> np.ndarray:
        """Whether a column is one that a transport model lacks."""
        return np.asarray((self.problem.columns.role >= Role.HYDRAULIC) & (self.time >= 0))

    @cached_property
    def release(self) -> np.ndarray:
        """The part of `table` that is gas drawn from linepack."""
        return np.asarray(self.table[:, self.problem.columns.role[self.table.max(axis=0)] == Role.RELEASE])

    def columns(self, snapshots: np.ndarray) -> np.ndarray:
        own = self.table[snapshots].ravel()
        return np.sort(own[own >= 0])

    def with_shared(self, columns: np.ndarray) -> np.ndarray:
        """Add to columns of some snapshots those that belong to none."""
        return np.sort(np.append(columns, self.shared))

    @cached_property
    def time(self) -> np.ndarray:
        """The snapshot of each column. It is -1 for a capacity, or whatever else holds for all."""
        return self.problem.columns.snapshot

    @cached_property
    def shared(self) -> np.ndarray:
        """The columns that belong to no snapshot."""
        return np.flatnonzero(self.time < 0)

    @cached_property
    def chosen(self) -> np.ndarray:
        """The shared columns that are not fixed."""
        return self.shared[self.program.lower[self.shared] < self.program.upper[self.shared]]

    @cached_property
    def sizes(self) -> np.ndarray:
        """Whether a column is a capacity that only the physics asks for. Each window may enlarge it."""
        return np.asarray(self.problem.columns.role == Role.SIZE)

    @cached_property
    def pattern(self) -> sp.csc_array:
        return sp.csc_array(self.program.matrix != 0)

    def rows_with(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that hold any of the columns, and how many of them each holds."""
        rows, counts = np.unique(self.pattern[:, columns].indices, return_counts=True)
        return rows, counts

    def count_in_rows(self, columns: np.ndarray) -> np.ndarray:
        return np.bincount(self.pattern[:, columns].indices, minlength=self.program.shape[0])

    @cached_property
    def timed_count(self) -> np.ndarray:
        """How many columns of some snapshot each row holds."""
        return self.count_in_rows(np.flatnonzero(self.time >= 0))

    @cached_property
    def physical(self) -> np.ndarray:
        """Whether a row holds a column of the physics."""
        return self.count_in_rows(np.flatnonzero(self.physics)) > 0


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
        p, chosen = self.whole.program, self.whole.sizes.copy()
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
        shared, grows = self.whole.time[columns] < 0, self.whole.sizes[columns]
        share = (len(np.unique(self.whole.time[columns])) - 1) / len(self.whole.table)
        program = Program(
            sp.vstack(matrices, format="csr")[:, columns],
            np.concatenate(limits[0]),
            np.concatenate(limits[1]),
            np.where(shared, self.x[columns], p.lower[columns]),
            np.where(shared & ~grows, self.x[columns], p.upper[columns]),
            np.where(shared, grows * share, 1) * p.cost[columns],
            p.curvature[columns],
            p.integer[columns] & ~shared,
        )
        return self.whole.problem.part(np.concatenate(origin), columns, program)
