"""Making a program smaller for the solvers, and restoring its solution with the duals.

PyPSA writes every limit as a row, and linepack brings variables that an equation defines. IPOPT
has no presolve of its own, and would factorise them all in each iteration.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution

TOLERANCE = 1e-8
MOST_ROUNDS = 8

Method = Callable[[Program, Nonlinear, np.ndarray, Solvers], Solution]
"""Solves a program without integers under nonlinear constraints, given a guess."""

Point = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Values, duals and reduced costs."""
ROUNDING = 1e-9


@dataclass(frozen=True)
class Step:
    program: Program
    kept: np.ndarray
    """Which columns are left."""
    rows: np.ndarray
    """The earlier row of each, or −1 for a new one."""
    restore: Callable[[np.ndarray, np.ndarray, np.ndarray], Point]


@dataclass(frozen=True)
class Presolved:
    program: Program
    nonlinear: Nonlinear
    columns: np.ndarray
    """The original column of each that is left."""
    rows: np.ndarray
    """The original row of each, or −1 for one that was nonlinear."""
    steps: tuple[Step, ...]

    def restore(self, solution: Solution) -> Solution:
        if solution.x is None:
            return solution
        rows, columns = self.program.shape
        y = np.zeros(rows) if solution.duals is None else solution.duals
        point = (solution.x, y, np.zeros(columns) if solution.reduced is None else solution.reduced)
        for step in reversed(self.steps):
            point = step.restore(*point)
        if solution.duals is None:
            return replace(solution, x=point[0], basis=None)
        return replace(solution, x=point[0], duals=point[1], reduced=point[2], basis=None)


def presolve(
    program: Program, nonlinear: Nonlinear | None = None, needed: np.ndarray | None = None
) -> Presolved:
    """Reduce a program, but for the columns marked as `needed`. What is infeasible stays, to be found."""
    nonlinear, steps = nonlinear or Nonlinear(), list[Step]()
    rows, columns = map(np.arange, program.shape)
    for _ in range(MOST_ROUNDS):
        done = len(steps)
        for reduce in (None, _fold_rows, _drop_fixed, _substitute):
            if reduce is None:
                step, nonlinear = _linear_members(program, nonlinear)
            else:
                protected = program.integer | (False if needed is None else needed[columns])
                protected[nonlinear.columns] = protected[nonlinear.counterflow.link] = True
                step = reduce(program, protected)
            if step is not None:
                steps.append(step)
                program, nonlinear = step.program, nonlinear.renumbered(np.cumsum(step.kept) - 1)
                rows, columns = np.append(rows, -1)[step.rows], columns[step.kept]
        if len(steps) == done:
            break
    return Presolved(program, nonlinear, columns, rows, tuple(steps))


def solve_presolved(
    program: Program, nonlinear: Nonlinear, solvers: Solvers, method: Method, guess: np.ndarray
) -> Solution:
    """Presolve a program without integers, and hand it to a method."""
    small = presolve(program, nonlinear)
    p = small.program
    if not small.nonlinear and not p.curvature.any():
        return small.restore(solve_linear(p, solvers))
    return small.restore(method(p, small.nonlinear, np.clip(guess[small.columns], p.lower, p.upper), solvers))


def _linear_members(p: Program, nonlinear: Nonlinear) -> tuple[Step | None, Nonlinear]:
    """Turn into rows the nonlinear constraints that fixed variables have made linear. Return the rest."""
    fixed, wider = p.lower == p.upper, p
    x = np.where(fixed, p.lower, 0.0)
    for family in nonlinear:
        if len(linear := family.only(family.is_linear(fixed))):
            matrix = linear.planes(linear.gradient(x) * ~fixed[linear.columns], p.shape[1])
            matrix.eliminate_zeros()
            wider = wider.with_rows(matrix, *(limit - linear.residual(x) for limit in linear.allowed))
    if wider is p:
        return None, nonlinear
    rows = np.append(np.arange(p.shape[0]), np.full(wider.shape[0] - p.shape[0], -1))
    step = Step(wider, np.ones(p.shape[1], bool), rows, lambda x, y, z: (x, y[: p.shape[0]], z))
    return step, nonlinear.map(lambda family: family.only(~family.is_linear(fixed)))


def _fold_rows(p: Program, protected: np.ndarray) -> Step | None:
    """Turn rows with one free variable into its bounds, and drop rows that hold by themselves."""
    fixed = p.lower == p.upper
    free_part = sp.csr_array(p.matrix @ sp.diags_array((~fixed).astype(float)))
    free_part.eliminate_zeros()
    shift, counts = p.matrix @ np.where(fixed, p.lower, 0), np.diff(free_part.indptr)
    rows = np.flatnonzero(counts == 1)
    column, coefficient = free_part.indices[free_part.indptr[rows]], free_part.data[free_part.indptr[rows]]
    limits = np.sort(
        [(p.row_lower - shift)[rows] / coefficient, (p.row_upper - shift)[rows] / coefficient], axis=0
    )
    lower, upper = p.lower.copy(), p.upper.copy()
    np.maximum.at(lower, column, limits[0])
    np.minimum.at(upper, column, limits[1])
    margin = TOLERANCE * np.maximum(1, abs(np.nan_to_num(lower, neginf=0, posinf=0)))
    crossed = lower > upper + margin
    slack = TOLERANCE * np.maximum(1, abs(shift))
    gone = (counts == 0) & (p.row_lower <= shift + slack) & (p.row_upper >= shift - slack)
    gone |= (p.row_lower == -np.inf) & (p.row_upper == np.inf)
    gone[rows] = ~crossed[column]
    if not gone.any():
        return None
    sources = [
        _source_rows(p, rows, column, (limit == bound[column]) & gone[rows])
        for limit, bound in zip(limits, (lower, upper), strict=True)
    ]
    pivots = np.ones(p.shape[0])
    pivots[rows] = coefficient

    def restore(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Point:
        folded = np.zeros(p.shape[0])
        source = np.where(z > 0, *sources)
        binding = source[source >= 0]
        folded[binding] = z[source >= 0] / pivots[binding]
        z = z - p.matrix.T @ folded
        folded[~gone] = y
        return x, folded, z

    lower, upper = np.where(crossed, p.lower, np.minimum(lower, upper)), np.where(crossed, p.upper, upper)
    smaller = replace(p.only(~gone), lower=lower, upper=upper)
    return Step(smaller, np.ones(p.shape[1], bool), np.flatnonzero(~gone), restore)


def _source_rows(p: Program, rows: np.ndarray, column: np.ndarray, sets_bound: np.ndarray) -> np.ndarray:
    """Return the row that gave each column's bound, or -1. The first wins, which is PyPSA's own."""
    source = np.full(p.shape[1], -1)
    source[column[sets_bound][::-1]] = rows[sets_bound][::-1]
    return source


def _drop_fixed(p: Program, protected: np.ndarray) -> Step | None:
    kept = protected | (p.lower != p.upper)
    if kept.all() or not kept.any():
        return None
    values = np.where(kept, 0, p.lower)
    shift = p.matrix @ values
    shifted = replace(
        p, row_lower=p.row_lower - shift, row_upper=p.row_upper - shift, constant=p.objective(values)
    )

    def restore(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Point:
        all_x, all_z = values.copy(), p.cost + p.curvature * values - p.matrix.T @ y
        all_x[kept], all_z[kept] = x, z
        return all_x, y, all_z

    return Step(shifted.only(slice(None), kept), kept, np.arange(p.shape[0]), restore)


def _substitute(p: Program, protected: np.ndarray) -> Step | None:
    """Eliminate unbounded variables through the equations that define them."""
    rows, columns, pivots = _pivots(
        p, ~protected & np.isinf(p.lower) & np.isinf(p.upper) & (p.curvature == 0)
    )
    if not 0 < len(rows) < p.shape[1]:
        return None
    kept, kept_rows = np.ones(p.shape[1], bool), np.ones(p.shape[0], bool)
    kept[columns] = kept_rows[rows] = False
    definition, offset = sp.diags_array(-1 / pivots) @ p.matrix[rows][:, kept], p.row_lower[rows] / pivots
    uses, rest = p.matrix[kept_rows][:, columns], p.only(kept_rows, kept)
    matrix = sp.csr_array(rest.matrix + uses @ definition)
    matrix.eliminate_zeros()
    smaller = replace(
        rest,
        matrix=matrix,
        row_lower=rest.row_lower - uses @ offset,
        row_upper=rest.row_upper - uses @ offset,
        cost=rest.cost + definition.T @ p.cost[columns],
        constant=p.constant + p.cost[columns] @ offset,
    )

    def restore(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Point:
        all_x, all_y, all_z = np.zeros(p.shape[1]), np.zeros(p.shape[0]), np.zeros(p.shape[1])
        all_x[kept], all_x[columns] = x, definition @ x + offset
        all_y[kept_rows], all_y[rows] = y, (p.cost[columns] - uses.T @ y) / pivots
        all_z[kept] = z
        return all_x, all_y, all_z

    return Step(smaller, kept, np.flatnonzero(kept_rows), restore)


def _pivots(p: Program, eligible: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Choose equations and variables that cause little fill, and of which none holds another's variable."""
    entries = p.matrix.tocoo()
    row_count, column_count = np.diff(p.matrix.indptr)[entries.row], np.bincount(entries.col)[entries.col]
    little_fill = (row_count - 1) * (column_count - 1) <= 2 * (row_count + column_count)
    usable = eligible[entries.col] & (p.row_lower == p.row_upper)[entries.row] & (abs(entries.data) >= 1e-3)
    chosen = np.flatnonzero(usable & little_fill)
    chosen = chosen[np.argsort(row_count[chosen], kind="stable")]
    for index in (entries.col, entries.row):
        chosen = chosen[np.sort(np.unique(index[chosen], return_index=True)[1])]
    clashes = p.matrix[entries.row[chosen]][:, entries.col[chosen]].tocoo()
    later = np.maximum(clashes.row, clashes.col)[clashes.row != clashes.col]
    chosen = np.delete(chosen, later)
    return entries.row[chosen], entries.col[chosen], entries.data[chosen]


def without_twins(method: Method) -> Method:
    """Solve with parallel rows merged and idle rows dropped. A dual goes to the row that binds."""

    def solve(p: Program, nonlinear: Nonlinear, guess: np.ndarray, solvers: Solvers) -> Solution:
        rows = np.flatnonzero(~_is_idle(p))
        group, factor = _twins(p.matrix[rows])
        lower, upper = np.sort([p.row_lower[rows] / factor, p.row_upper[rows] / factor], axis=0)
        floor, ceiling = _least_of_each(group, -lower), _least_of_each(group, upper)
        low, high = lower[floor], upper[ceiling]
        margin = ROUNDING * np.maximum(1, abs(np.nan_to_num(low, neginf=0)))
        if (low > high + margin).any():
            return Solution("infeasible")
        matrix = sp.csr_array(sp.diags_array(1 / factor[floor]) @ p.matrix[rows[floor]])
        merged = replace(p, matrix=matrix, row_lower=low, row_upper=np.where(high < low + margin, low, high))
        found = solve_presolved(merged, nonlinear, solvers, method, guess)
        if found.duals is None:
            return found
        duals, source = np.zeros(p.shape[0]), np.where(found.duals > 0, floor, ceiling)
        duals[rows[source]] = found.duals / factor[source]
        return replace(found, duals=duals)

    return solve


def _is_idle(p: Program) -> np.ndarray:
    """Find the rows that the bounds imply."""
    up, down = p.matrix.maximum(0), p.matrix.minimum(0)
    least, most = up @ p.lower + down @ p.upper, up @ p.upper + down @ p.lower
    return np.asarray((least >= p.row_lower - ROUNDING) & (most <= p.row_upper + ROUNDING))


def _twins(matrix: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Number the rows, with one number for those that are equal once divided by their first entry."""
    matrix.sort_indices()
    counts = np.diff(matrix.indptr)
    first = np.where(counts > 0, np.append(matrix.data, 1)[matrix.indptr[:-1]], 1)
    shapes = sp.csr_array(
        (matrix.data / np.repeat(first, counts), matrix.indices, matrix.indptr), matrix.shape
    )
    marks = shapes @ np.random.default_rng(0).random((matrix.shape[1], 2))
    return np.unique(marks, axis=0, return_inverse=True)[1].ravel(), first


def _least_of_each(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.lexsort((values, group))
    return np.asarray(order[np.unique(group[order], return_index=True)[1]])
