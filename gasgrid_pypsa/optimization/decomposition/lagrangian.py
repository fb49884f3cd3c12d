"""Splitting a program into one for each snapshot, whose least costs sum to a bound on the whole.

Each row goes to one piece. A column that several pieces use, such as the pressure of the hour before, is
copied into each, and its cost is shared out so that the shares sum to it. Every solution of the whole
then solves all pieces at the same total cost. This is Lagrangian decomposition.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import linopy
import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa import compat
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.program import Program, columns_of


@dataclass(frozen=True)
class Piece:
    program: Program
    law: PipeLaw
    columns: np.ndarray
    """The whole program's column of each of its own."""


def snapshots_of(model: linopy.Model) -> np.ndarray:
    """Number the snapshots and scenarios from 1, and return each column's number, or 0 if it has none."""
    numbers = np.zeros(len(compat.column_labels(model)), int)
    for _, variable in model.variables.items():
        labels = variable.labels
        if "snapshot" in labels.dims:
            times = labels.transpose(*(dim for dim in ("scenario", "snapshot") if dim in labels.dims), ...)
            count = labels.sizes.get("scenario", 1) * labels.sizes["snapshot"]
            table = times.to_numpy().reshape(count, -1)
            numbers[columns_of(model, table[table >= 0])] = 1 + np.nonzero(table >= 0)[0]
    return numbers


def split(p: Program, law: PipeLaw, home: np.ndarray, duals: np.ndarray) -> Iterator[Piece]:
    """Split by each column's `home`. A copy costs what the piece's rows pay for it at `duals`.

    With the duals of a local optimum, that point is stationary in each piece.
    """
    entries = p.matrix.tocoo()
    place = _places(p, home)
    away = place[entries.row] != home[entries.col]
    paid = np.bincount(entries.col[away], (duals[entries.row] * entries.data)[away], p.shape[1])
    for number in np.union1d(home, place):
        rows, own, pipes = np.flatnonzero(place == number), home == number, home[law.flow] == number
        matrix, part = p.matrix[rows], _only(law, pipes)
        columns = np.unique(np.concatenate([np.flatnonzero(own), matrix.indices, part.columns]))
        cost, curvature = np.where(own, p.cost - paid, matrix.T @ duals[rows]), np.where(own, p.curvature, 0)
        by_column = (values[columns] for values in (p.lower, p.upper, cost, curvature, p.integer))
        program = Program(matrix[:, columns], p.row_lower[rows], p.row_upper[rows], *by_column)  # type: ignore[arg-type]
        if len(columns):
            yield Piece(program, part.renumbered(np.searchsorted(columns, np.arange(p.shape[1]))), columns)


def _places(p: Program, home: np.ndarray) -> np.ndarray:
    """Give each row to the snapshot that most of its columns belong to."""
    entries = p.matrix.tocoo()
    votes = np.where(home[entries.col] > 0, 1.0, 1e-9)
    tally = sp.csr_array((votes, (entries.row, home[entries.col])), (p.shape[0], home.max() + 1))
    return np.asarray(tally.argmax(axis=1)).ravel()


def _only(law: PipeLaw, chosen: np.ndarray) -> PipeLaw:
    arrays = [field.name for field in fields(law) if isinstance(getattr(law, field.name), np.ndarray)]
    return PipeLaw(**{name: getattr(law, name)[chosen] for name in arrays})
