"""The whole problem as matrices, with the snapshot that each column belongs to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.minlp.problem import Roles
from gasgrid_pypsa.optimization.program import Program, columns_of

PHYSICS = ("Bus-pressure", "Link-linepack", "Link-boost", "Pipe-", "Station-")
"""How the names begin of the variables that a transport model lacks."""


@dataclass(frozen=True)
class Timeline:
    program: Program
    law: PipeLaw
    roles: Roles | None
    """Given where the gas grid has stations or candidates."""
    table: np.ndarray
    """The column of each series in each snapshot, or -1."""
    previous: np.ndarray
    physics: np.ndarray
    """Whether a column is a pressure, a linepack or the like."""
    release: np.ndarray
    """The part of `table` that is gas drawn from linepack."""

    @classmethod
    def of(cls, c: Context, program: Program, law: PipeLaw, roles: Roles | None) -> Timeline:
        count, stores = len(c.horizon.positions), auxiliary_names(c.n, "Store")

        def columns(name: str, linepack_only: bool = False) -> np.ndarray:
            if name not in c.model.variables:
                return np.zeros((count, 0), int)
            labels = c.model.variables[name].labels
            labels = labels.isel(name=labels.indexes["name"].isin(stores)) if linepack_only else labels
            labels = labels.transpose("snapshot", ...).to_numpy().reshape(count, -1)
            return np.where(labels >= 0, columns_of(c.model, labels), -1)

        timed = {name: columns(name) for name, each in c.model.variables.items() if "snapshot" in each.dims}
        physics = np.zeros(program.shape[1], bool)
        for own in (columns("Store-e", True), *(timed[name] for name in timed if name.startswith(PHYSICS))):
            physics[own[own >= 0]] = True
        table = np.hstack(list(timed.values()))
        return cls(program, law, roles, table, c.horizon.previous, physics, columns("Store-p", True))

    def columns(self, snapshots: np.ndarray) -> np.ndarray:
        own = self.table[snapshots].ravel()
        return np.sort(own[own >= 0])

    def with_shared(self, columns: np.ndarray) -> np.ndarray:
        """Add to columns of some snapshots those that belong to none."""
        return np.sort(np.append(columns, self.shared))

    @cached_property
    def time(self) -> np.ndarray:
        """The snapshot of each column. It is -1 for a capacity, or whatever else holds for all."""
        time = np.full(self.program.shape[1], -1)
        time[self.table[self.table >= 0]] = np.nonzero(self.table >= 0)[0]
        return time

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
