"""Collecting a sparse `Program`, one family of columns or rows at a time.

The planner's models have a different set of pipes and sizes in each month, and are rebuilt in every round,
so they skip linopy's dense arrays.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.program import Program

ABSENT = -1
"""In place of a column or a row: leave this entry out."""


class ProgramBuilder:
    """Values are in their own units. The solver sees each column and row divided by its `unit`."""

    def __init__(self) -> None:
        self._columns: list[np.ndarray] = []
        self._rows: list[np.ndarray] = [np.empty((3, 0))]
        self._entries: list[np.ndarray] = [np.empty((3, 0))]
        self.width = self.height = 0

    def columns(
        self,
        lower: Any,
        upper: Any,
        cost: Any = 0.0,
        unit: Any = 1.0,
        integer: bool = False,
        where: Any = True,
    ) -> np.ndarray:
        """Add columns, and return their numbers in the arguments' shape."""
        numbers, data = _numbered(self.width, where, lower, upper, cost, unit, integer)
        self._columns.append(data)
        self.width += data.shape[1]
        return numbers

    def rows(
        self, lower: Any, upper: Any, *terms: tuple[Any, Any], unit: Any = 1.0, where: Any = True
    ) -> np.ndarray:
        """Add rows. A term is coefficients and columns in the rows' shape, or with one more axis to sum."""
        numbers, data = _numbered(self.height, where, lower, upper, unit)
        self._rows.append(data)
        self.height += data.shape[1]
        for coefficients, columns in terms:
            self.add(
                numbers[..., None] if np.ndim(columns) > numbers.ndim else numbers, coefficients, columns
            )
        return numbers

    def add(self, rows: Any, coefficients: Any, columns: Any) -> None:
        rows, coefficients, columns = np.broadcast_arrays(rows, coefficients, columns)
        kept = (rows != ABSENT) & (columns != ABSENT) & (coefficients != 0)
        self._entries.append(np.array([rows[kept], columns[kept], coefficients[kept]], float))

    def program(self, constant: float = 0.0) -> Program:
        lower, upper, cost, unit, integer = np.hstack(self._columns)
        row_lower, row_upper, row_unit = np.hstack(self._rows)
        entries = np.hstack(self._entries)
        row, column = entries[:2].astype(int)
        matrix = sp.csr_array(
            (entries[2] * unit[column] / row_unit[row], (row, column)), (self.height, self.width)
        )
        limits = (row_lower / row_unit, row_upper / row_unit, lower / unit, upper / unit)
        return Program(matrix, *limits, cost * unit, np.zeros(self.width), integer > 0, constant)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return a solution in the columns' own units, with a 0 for `ABSENT` to point at."""
        return np.append(x * np.hstack(self._columns)[3], 0.0)


def _numbered(first: int, where: Any, *values: Any) -> tuple[np.ndarray, np.ndarray]:
    where, *spread = np.broadcast_arrays(where, *values)
    numbers = np.full(where.shape, ABSENT)
    numbers[where] = first + np.arange(where.sum())
    return numbers, np.array([value[where] for value in spread], float)
