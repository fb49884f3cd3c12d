"""One model, cut into the problems of its snapshots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import linopy
import numpy as np

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.model.roles import describe
from gasgrid_pypsa.optimization.partition import SEVERAL, blocks, common_label
from gasgrid_pypsa.optimization.problem import Part, Problem


class TiedSnapshots(InputError):
    """The snapshots cannot be solved one by one."""


@dataclass(frozen=True)
class Split:
    """`rows` and `columns` hold each snapshot's own, with those of all its scenarios."""

    whole: Problem
    rows: list[np.ndarray]
    columns: list[np.ndarray]

    @classmethod
    def of(cls, built: Built) -> Split:
        problem = Problem.of(built)
        of_columns = problem.columns.snapshot + 1
        of_rows = common_label(problem.program.matrix, of_columns)
        _refuse_ties(built.context.model, problem, of_rows)
        parts = blocks(of_rows.clip(min=1), of_columns, 1 + np.arange(problem.columns.snapshots))
        return cls(problem, [rows for rows, _ in parts], [columns for _, columns in parts])

    def __len__(self) -> int:
        return len(self.columns)

    def part(self, snapshots: Sequence[int]) -> Part:
        rows, columns = (
            np.sort(np.concatenate([own[i] for i in snapshots])) for own in (self.rows, self.columns)
        )
        return self.whole.part(rows, columns)

    def cost(self, snapshot: int, part: Part, x: np.ndarray) -> float:
        """Return one snapshot's share of the cost of a point of a part."""
        p, columns = self.whole.program, self.columns[snapshot]
        own = x[np.searchsorted(part.columns, columns)]
        return float(p.cost[columns] @ own + p.curvature[columns] @ own**2 / 2)


def _refuse_ties(model: linopy.Model, problem: Problem, of_rows: np.ndarray) -> None:
    p, timeless = problem.program, problem.columns.state == 0
    tying = (of_rows == SEVERAL) | (abs(p.matrix) @ timeless > 0)
    shared = timeless & ((p.lower != p.upper) | ((p.lower != 0) & (p.cost != 0)))
    if tying.any() or shared.any():
        names = [
            *describe(model, problem.columns.only(shared), rows=False)["item"].unique(),
            *describe(model, problem.rows.only(tying), rows=True)["item"].unique(),
        ]
        raise TiedSnapshots(
            f"The snapshots cannot be solved one by one, since they share {name_some(names)}. "
            "Solve them as one problem, or leave out storage, ramps, investment and limits over time."
        )
