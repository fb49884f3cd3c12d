"""A problem by snapshot, with what windows ask of its rows and columns again and again."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.roles import Role
from gasgrid_pypsa.optimization.problem import Problem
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
