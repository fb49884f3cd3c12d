"""Splitting the rows and columns of a program into parts, and joining the parts' solutions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.sums import members

SEVERAL = -1


def connected(matrix: sp.csr_array, tied: Iterable[np.ndarray] = ()) -> tuple[np.ndarray, np.ndarray]:
    """Label rows and columns, with one label for any two that a chain of rows joins.

    Each of `tied` has lines of columns, and joins those that stand above one another.
    """
    first = np.append(matrix.indices, 0)[matrix.indptr[:-1]]  # an empty row may go anywhere
    pairs = [(np.repeat(first, np.diff(matrix.indptr)), matrix.indices)]
    pairs += [(lines[0], line) for lines in tied for line in lines[1:]]
    of_columns = connected_parts(matrix.shape[1], *np.hstack(pairs))
    return of_columns[first], of_columns


def common_label(matrix: sp.csr_array, of_columns: np.ndarray) -> np.ndarray:
    """Return the one label above 0 among each row's columns, or 0 if it has none, or `SEVERAL`."""
    found, filled = np.zeros(matrix.shape[0], int), np.diff(matrix.indptr) > 0
    if filled.any():
        labels, starts = np.where(matrix.data != 0, of_columns[matrix.indices], 0), matrix.indptr[:-1][filled]
        most = np.maximum.reduceat(labels, starts)
        least = np.minimum.reduceat(np.where(labels > 0, labels, labels.max()), starts)
        found[filled] = np.where(least < most, SEVERAL, most)
    return found


def blocks(
    of_rows: np.ndarray, of_columns: np.ndarray, labels: np.ndarray | None = None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the rows and the columns, both in order, of each of `labels` or of all that columns have."""
    labels = np.unique(of_columns) if labels is None else labels
    return list(zip(members(of_rows, labels), members(of_columns, labels), strict=True))


def joined(
    places: Sequence[tuple[np.ndarray, np.ndarray]], found: Sequence[Solution], p: Program
) -> Solution:
    """Put together the solutions of parts, given by their rows and columns. Duals need those of all."""
    x, duals, reduced = np.zeros(p.shape[1]), np.zeros(p.shape[0]), np.zeros(p.shape[1])
    for (rows, columns), own in zip(places, found, strict=True):
        x[columns], duals[rows], reduced[columns] = own.x, own.duals, own.reduced
    has_duals = all(own.duals is not None for own in found)
    return Solution(
        next((own.condition for own in found if own.condition != "optimal"), "optimal"),
        x,
        duals if has_duals else None,
        reduced if has_duals else None,
        p.objective(x),
        sum(own.bound for own in found),
        iterations=sum(own.iterations for own in found),
        engines=tuple(dict.fromkeys(engine for own in found for engine in own.engines)),
    )
