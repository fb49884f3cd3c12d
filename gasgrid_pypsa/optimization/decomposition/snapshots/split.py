"""One model, cut into the problems of its snapshots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import linopy
import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa import compat
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.optimization.minlp.problem import Part, Problem
from gasgrid_pypsa.optimization.minlp.roles import has_switches, problem_of
from gasgrid_pypsa.optimization.program import Program
from gasgrid_pypsa.physics.sums import members


class TiedSnapshots(InputError):
    """The snapshots cannot be solved one by one."""


@dataclass(frozen=True)
class Split:
    """`rows` and `columns` hold each snapshot's own, with those of all its scenarios."""

    whole: Problem
    rows: list[np.ndarray]
    columns: list[np.ndarray]
    has_switches: bool

    @classmethod
    def of(cls, built: Built) -> Split:
        problem, count = problem_of(built), len(built.context.horizon.positions)
        matrix, numbers = sp.csr_array(problem.program.matrix, copy=True), problem.roles.snapshot
        matrix.eliminate_zeros()
        problem = replace(problem, program=replace(problem.program, matrix=matrix))
        of_column = np.where(numbers > 0, (numbers - 1) % count, -1)
        of_row = np.append(of_column[matrix.indices], 0)[matrix.indptr[:-1]]  # an empty row may go anywhere
        _refuse_ties(built.context.model, problem.program, of_row, of_column)
        return cls(
            problem,
            members(of_row, np.arange(count)),
            members(of_column, np.arange(count)),
            has_switches(built),
        )

    def __len__(self) -> int:
        return len(self.columns)

    def part(self, snapshots: Sequence[int]) -> Part:
        rows, columns = (
            np.sort(np.concatenate([own[i] for i in snapshots])) for own in (self.rows, self.columns)
        )
        return Part(self.whole.only(rows, columns), rows, columns)

    def cost(self, snapshot: int, part: Part, x: np.ndarray) -> float:
        """Return one snapshot's share of the cost of a point of a part."""
        p, columns = self.whole.program, self.columns[snapshot]
        own = x[np.searchsorted(part.columns, columns)]
        return float(p.cost[columns] @ own + p.curvature[columns] @ own**2 / 2)


def _refuse_ties(model: linopy.Model, p: Program, of_row: np.ndarray, of_column: np.ndarray) -> None:
    entries = p.matrix.tocoo()
    tying = np.unique(
        entries.row[(of_row[entries.row] != of_column[entries.col]) | (of_column[entries.col] < 0)]
    )
    shared = np.flatnonzero((of_column < 0) & ((p.lower != p.upper) | ((p.lower != 0) & (p.cost != 0))))
    names = [
        name
        for container, labels in (
            (model.variables, compat.column_labels(model)[shared]),
            (model.constraints, compat.row_labels(model)[tying]),
        )
        for name, item in container.items()
        if ((labels >= item.range[0]) & (labels < item.range[1])).any()
    ]
    if len(tying) or len(shared):
        raise TiedSnapshots(
            f"The snapshots cannot be solved one by one, since they share {name_some(names)}. "
            "Solve them as one problem, or leave out storage, ramps, investment and limits over time."
        )
