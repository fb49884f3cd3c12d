"""Many small problems on one matrix, each solved from a neighbour's solution in a few milliseconds.

This is successive linear programming on HiGHS, with the last basis. From a near start the steps are Newton's.
Where they jump between vertices instead, each variable gets a move limit that halves when it turns back.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.program import Program

TOLERANCE = 3e-6
"""The greatest residual of a solution, as a share of its constraint's scale."""
FREE_STEPS, MOST_STEPS, MOST_PROPOSALS = 3, 60, 4
FLOOR, FLOOR_DECAY, RESTING_FLOOR = 0.03, 0.3, 0.1
SHORTER, LONGER = 0.5, 1.5
GAIN, LEAST_GAIN = 1e-4, 5e-3
"""Steps at their move limits go on while they gain more than this share of the cost, and this much."""
STALLED = 0.999
"""Steps that leave this share of the tangents' violation have found no way to a solution."""
ROWWISE, COLUMNWISE = int(highspy.MatrixFormat.kRowwise), int(highspy.MatrixFormat.kColwise)
MINIMISE = int(highspy.ObjSense.kMinimize)


class Data(NamedTuple):
    """What differs between the problems on one matrix."""

    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    cost: np.ndarray
    dropped: np.ndarray
    """The columns whose nonlinear constraints lapse."""

    def copy(self) -> Data:
        return Data(*(part.copy() for part in self))

    def program(self, matrix: sp.csr_array, integer: np.ndarray) -> Program:
        lower, upper, row_lower, row_upper, cost = (part.ravel() for part in self[:5])
        return Program(matrix, row_lower, row_upper, lower, upper, cost, 0 * cost, integer)


@dataclass(frozen=True)
class Point:
    """A solution, or only a start. `reduced` are the reduced costs."""

    x: np.ndarray
    reduced: np.ndarray | None = None
    basis: Any = None


@cache
def _highs() -> highspy.Highs:
    """One serves the whole process, since making it takes as long as a solve. Each model resets it."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # exact weights cost more than they save
    return highs


class WarmSolver:
    """A solve depends on its arguments alone. Each nonlinear constraint has a row and two slack columns."""

    def __init__(self, matrix: sp.csr_array, nonlinear: Nonlinear, integer: np.ndarray) -> None:
        self.families, self.integer, self.width = list(nonlinear), integer, matrix.shape[1]
        self.nonlinear, self.curved, self.count = nonlinear, nonlinear.curved, sum(map(len, nonlinear))
        slacks = self.width + np.arange(2 * self.count).reshape(2, -1)
        own = np.split(slacks, np.cumsum([len(family) for family in self.families]), axis=1)
        entries = [
            np.vstack([family.columns, pair]).T for family, pair in zip(self.families, own, strict=False)
        ]
        lengths = np.concatenate([np.diff(matrix.indptr), *(np.full(*each.shape) for each in entries)])
        self.starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
        self.indices = np.concatenate([matrix.indices, *(each.ravel() for each in entries)]).astype(np.int32)
        self.values, self.continuous = matrix.data, np.zeros(self.width + 2 * self.count, np.int32)

    def solve(
        self, data: Data, start: Point, unwanted: np.ndarray, other: Point | None = None
    ) -> Point | None:
        """Keep the start's integers if that leaves the `unwanted` columns at 0. Else try further plans."""
        found = [self._converged(self._with_integers(data, start.x), start)]
        tried = {self._plan(start.x)}

        def best() -> Point | None:
            return min(filter(None, found), key=lambda point: data.cost @ point.x, default=None)

        def proposals() -> Iterator[Point | None]:
            """Far from its point a tangent misleads, so the pipes are taken at rest too."""
            yield other
            rest = Point(self.nonlinear.start(data.lower, data.upper))
            yield self._linear_step(data, rest, RESTING_FLOOR, whole=True) if self.count else None
            point = start
            for _ in range(MOST_PROPOSALS):
                step = self._linear_step(
                    data, Point((best() or point).x), FLOOR, soft=best() is None, whole=True
                )
                if step is None or self._plan(step.x) in tried:
                    return
                yield (point := step)

        further = proposals() if self.integer.any() else iter(())
        while (point := best()) is None or point.x[unwanted].max(initial=0) > 1e-6:
            if (
                point := next((each for each in further if each and self._plan(each.x) not in tried), None)
            ) is None:
                break
            tried.add(self._plan(point.x))
            found.append(self._converged(self._with_integers(data, point.x), point))
        return best()

    def _plan(self, x: np.ndarray) -> bytes:
        return x[: self.width][self.integer].round().astype(int).tobytes()

    def _with_integers(self, data: Data, x: np.ndarray) -> Data:
        if not self.integer.any():
            return data
        value = np.clip(x[: self.width].round(), data.lower, data.upper)
        lower, upper = (np.where(self.integer, value, limit) for limit in data[:2])
        return data._replace(lower=lower, upper=upper)

    def _converged(self, data: Data, start: Point) -> Point | None:
        point = replace(start, x=np.clip(start.x, data.lower, data.upper))
        live = [~data.dropped[family.columns].any(axis=0) for family in self.families]
        limit, before, missed = np.full(len(self.curved), np.inf), np.zeros(len(self.curved)), np.inf
        best = None
        for count in range(MOST_STEPS):
            near, floor = self._near(data, point.x, limit), FLOOR * FLOOR_DECAY**count
            found = self._linear_step(near, point, floor) or self._linear_step(near, point, floor, soft=True)
            if found is None or found.reduced is None:
                break
            x, slack = found.x[: self.width], found.x[self.width :].sum()
            move = (x - point.x)[self.curved]
            cost, earlier = data.cost @ x, data.cost @ point.x
            point = Point(x, found.reduced[: self.width], found.basis)
            goes_on = (abs(move) >= 0.99 * limit) & (move * before > 0)
            if slack <= 0 and self._holds(x, live):
                if not goes_on.any() or abs(cost - earlier) <= GAIN * abs(cost) + LEAST_GAIN:
                    return point
                best = point
            if slack > STALLED * missed and count >= FREE_STEPS and not goes_on.any():
                break
            if count >= FREE_STEPS:
                turns = (move * before < 0) & (abs(move) > 0.3 * abs(before))
                limit = np.where(turns, SHORTER * abs(move), np.where(goes_on, LONGER * limit, limit))
            before, missed = np.where(move != 0, move, before), slack if slack > 0 else np.inf
        return best

    def _near(self, data: Data, x: np.ndarray, limit: np.ndarray) -> Data:
        if np.isinf(limit).all():
            return data
        lower, upper, at = data.lower.copy(), data.upper.copy(), self.curved
        lower[at], upper[at] = np.maximum(lower[at], x[at] - limit), np.minimum(upper[at], x[at] + limit)
        return data._replace(lower=lower, upper=upper)

    def _holds(self, x: np.ndarray, live: list[np.ndarray]) -> bool:
        pairs = zip(self.families, live, strict=True)
        return all((family.violation(x)[own] <= TOLERANCE).all() for family, own in pairs)

    def _linear_step(
        self, data: Data, at: Point, floor: float, soft: bool = False, whole: bool = False
    ) -> Point | None:
        """Solve on the tangents. With `soft`, come as near to them as may be. `whole` keeps integers so."""
        if soft and not self.count and not whole:
            return None
        values, least, most, sizes = [self.values], [data.row_lower], [data.row_upper], [np.zeros(0)]
        for family in self.families:
            gradient, factor = family.linearisation(at.x, floor)
            rest = (gradient * at.x[family.columns]).sum(axis=0) - family.residual(at.x)
            lapsed, ones = data.dropped[family.columns].any(axis=0), np.ones(len(family))
            values.append(np.vstack([factor * gradient, ones, -ones]).T.ravel())
            least.append(np.where(lapsed, -np.inf, factor * (rest + family.allowed[0])))
            most.append(np.where(lapsed, np.inf, factor * (rest + family.allowed[1])))
            sizes.append(factor * family.scale)
        none, highs = np.zeros(2 * self.count), _highs()
        cost = np.append(data.cost, none)
        if soft:
            cost = np.append(
                1e-9 * data.cost / data.cost.max(initial=1), np.tile(1e3 / np.concatenate(sizes), 2)
            )
        rows, kinds = np.concatenate(least), self.continuous
        highs.passModel(
            *(len(cost), len(rows), len(self.indices), ROWWISE, MINIMISE, 0.0),
            *(cost, np.append(data.lower, none), np.append(data.upper, none + (np.inf if soft else 0))),
            *(rows, np.concatenate(most), self.starts, self.indices, np.concatenate(values)),
            np.append(self.integer, none).astype(np.int32) if whole else kinds,
        )
        if at.basis is not None:
            highs.setBasis(at.basis)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found = highs.getSolution()
        if whole:
            return Point(np.array(found.col_value[: self.width]))
        return Point(np.array(found.col_value), np.array(found.col_dual), highs.getBasis())


def shared_evenly(
    matrix: sp.csr_array,
    data: Data,
    x: np.ndarray,
    held: np.ndarray,
    parts: np.ndarray,
    sizes: np.ndarray,
    groups: np.ndarray,
) -> np.ndarray:
    """Move a solution so that the greatest share is least, then the next, while no group's total grows.

    Each share is the sum of a column of `parts` over its size. The `held` columns stay as they are.
    """
    free, count, activity = np.flatnonzero(~held & (data.lower < data.upper)), len(sizes), matrix @ x
    place = (np.tile(np.arange(count), len(parts)), parts.ravel())
    sums = sp.csr_array((np.ones(parts.size), place), (count, len(x)))
    totals = sp.csr_array((np.ones(count), (groups, np.arange(count)))) @ sums
    rows = sp.vstack([sums, totals, matrix], format="csc")[:, free]
    now, highs, others = sums @ x, _highs(), rows.shape[0] - len(activity)
    least = np.append(np.full(others, -np.inf), (data.row_lower - activity).clip(max=0))
    most = np.concatenate([-now, np.zeros(totals.shape[0]), (data.row_upper - activity).clip(min=0)])
    highs.passModel(
        *(len(free) + 1, len(least), rows.nnz + count, COLUMNWISE, MINIMISE, 0.0),
        np.append(np.zeros(len(free)), sizes.sum()),
        *(np.append((data.lower - x)[free].clip(max=0), 0), np.append((data.upper - x)[free].clip(min=0), 2)),
        *(least, most, np.append(rows.indptr, rows.nnz + count).astype(np.int32)),
        *(np.append(rows.indices, np.arange(count)).astype(np.int32), np.append(rows.data, -sizes)),
        np.zeros(len(free) + 1, np.int32),
    )
    move, is_open = np.zeros(len(x)), np.ones(count, bool)
    while is_open.any():
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            break
        found = highs.getSolution()
        *move[free], share = found.col_value
        binding = is_open & (abs(np.array(found.row_dual[:count])) > 1e-7)
        if share <= 1e-9 or not binding.any():
            break
        for row in np.flatnonzero(binding):
            highs.changeCoeff(row, len(free), 0.0)
            highs.changeRowBounds(row, -np.inf, share * sizes[row] - now[row])
        is_open &= ~binding
    return np.asarray(x + move)
