"""Merging the rows that a fixed plan leaves over.

An open valve is then p0 − p1 ≤ 0 and p1 − p0 ≤ 0. An interior-point method needs that as one equation, and is
only slowed by the big-M rows of the modes that were not chosen.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method, solve_presolved
from gasgrid_pypsa.optimization.program import Program, Solution

ROUNDING = 1e-9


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
