"""Solving many snapshots: in groups where that proves as much, and else one by one.

Setting up a solver costs more than a small snapshot's solve, and snapshots of one grid mostly share their
valves' and stations' modes. So a group is tried with the modes of the last snapshot searched in full.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import linopy
import numpy as np
from tqdm import tqdm

from gasgrid_pypsa import strategy
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.model.roles import describe
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.partition import SEVERAL, blocks, common_label
from gasgrid_pypsa.optimization.problem import Part, Problem
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Solution, gap
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation
from gasgrid_pypsa.optimization.search import search
from gasgrid_pypsa.settings import Settings

MOST_PAUSE = 20
"""Where groups keep failing, one is tried after about this many single snapshots."""


@dataclass
class _Pace:
    """The size of the next group. Below 1, it takes several single snapshots to double back to a group."""

    most: int
    size: float = 1.0
    failures: int = 0

    def follow(self, tried: int, solved: int) -> None:
        if tried > 1:
            self.failures = 0 if 2 * solved > tried else min(self.failures + 1, MOST_PAUSE)
        self.size = (
            tried / 2 ** (1 + self.failures) if tried > 1 and self.failures else min(2 * self.size, self.most)
        )


@dataclass(frozen=True)
class Batch:
    split: Split
    settings: Settings
    solvers: Solvers

    def solve(self) -> list[Solution]:
        """Return a solution on each snapshot's own rows and columns."""
        found: dict[int, Solution] = {}
        pace, plan = (
            _Pace(max(strategy.SNAPSHOT_GROUP_COLUMNS // max(len(self.split.columns[0]), 1), 1)),
            np.zeros(0),
        )
        with tqdm(total=len(self.split), desc="Snapshots", delay=5, leave=False, disable=None) as progress:
            while (start := len(found)) < len(self.split):
                group = range(start, min(start + max(int(pace.size), 1), len(self.split)))
                done = self._together(group, plan) if len(group) > 1 else {}
                pace.follow(len(group), len(done))
                found |= done
                for snapshot in [i for i in group if i not in done] if done or len(group) == 1 else ():
                    found[snapshot] = self._alone(snapshot)
                    if (x := found[snapshot].x) is not None:
                        plan = x[self.split.whole.program.integer[self.split.columns[snapshot]]]
                progress.update(len(found) - start)
        return [found[i] for i in range(len(self.split))]

    def _alone(self, snapshot: int) -> Solution:
        return self._search(self.split.part([snapshot]).problem)

    def _together(self, snapshots: Sequence[int], plan: np.ndarray) -> dict[int, Solution]:
        """Return the snapshots that the plan solves, at a cost that no other plan could lower."""
        part = self.split.part(snapshots)
        p, wanted = part.problem.program, np.zeros(len(part.columns))
        for snapshot in snapshots:
            own = np.searchsorted(part.columns, self.split.columns[snapshot])
            wanted[own[p.integer[own]]] = np.resize(plan, p.integer[own].sum())
        fixed = p.with_integers_fixed(np.clip(wanted, p.lower, p.upper))
        found = self._search(part.problem.with_program(fixed))
        if found.condition != "optimal":
            return {}
        bounds = self._bounds(snapshots, part, found)
        shares = {i: self._share(i, part, found, bound) for i, bound in zip(snapshots, bounds, strict=True)}
        return {
            i: own
            for i, own in shares.items()
            if not p.integer.any() or gap(own.objective, own.bound) <= PROVEN_GAP
        }

    def _bounds(self, snapshots: Sequence[int], part: Part, found: Solution) -> np.ndarray:
        """No snapshot is further from its optimum than the group is, nor cheaper than its relaxation."""
        assert found.x is not None
        p, nonlinear = part.problem.program, part.problem.nonlinear
        if not p.cost.any() and not p.curvature.any():
            return np.zeros(len(snapshots))
        costs = np.array([self.split.cost(i, part, found.x) for i in snapshots])
        bounds = costs - (np.inf if p.integer.any() else found.objective - found.bound)
        if not p.curvature.any() and self.settings.method != "soc":
            relaxed = Relaxation.of(p.continuous(), nonlinear).solve(self.solvers.started())
            if relaxed.x is not None and relaxed.condition == "optimal":
                bounds = np.maximum(bounds, [self.split.cost(i, part, relaxed.x) for i in snapshots])
        return np.asarray(np.minimum(bounds, costs))

    def _share(self, snapshot: int, part: Part, found: Solution, bound: float) -> Solution:
        assert found.x is not None
        x = found.x[np.searchsorted(part.columns, self.split.columns[snapshot])]
        duals = (
            None
            if found.duals is None
            else found.duals[np.searchsorted(part.rows, self.split.rows[snapshot])]
        )
        return Solution(
            found.condition,
            x,
            duals,
            objective=self.split.cost(snapshot, part, found.x),
            bound=bound,
            engines=found.engines,
        )

    def _search(self, problem: Problem) -> Solution:
        return search(problem, self.settings.method, self.solvers.started())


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
