"""Finding the rows that hold one pressure below another, which then hold for their squares too."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.program import Program


def pressure_ratios(p: Program, pressures: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return low, high, ratio and shift of each x[low] ≤ ratio·x[high] + shift among the pressures.

    They come from compressors, regulators, boost and users' rows alike.
    """
    is_pressure = np.isin(np.arange(p.shape[1]), pressures)
    matrix, lower, upper = _without_differences(p, is_pressure)
    rows, limit = sp.vstack([matrix, -matrix], format="csr"), np.append(upper, -lower)
    pairs = np.flatnonzero((np.diff(rows.indptr) == 2) & np.isfinite(limit))
    entries = rows.indptr[pairs, None] + np.arange(2)
    entries = np.take_along_axis(entries, np.argsort(-rows.data[entries], axis=1), axis=1)
    (low, high), (a, b) = rows.indices[entries].T, rows.data[entries].T
    chosen = is_pressure[low] & is_pressure[high] & (a > 0) & (b < 0)
    return low[chosen], high[chosen], -b[chosen] / a[chosen], limit[pairs][chosen] / a[chosen]


def _without_differences(p: Program, is_pressure: np.ndarray) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """Return rows and bounds as rows, with each variable that two pressures define, as a boost, put in."""
    pattern = (p.matrix != 0).astype(int)
    defining = (pattern @ is_pressure == 2) & (pattern @ ~is_pressure == 1)
    equations = p.matrix[defining & (p.row_lower == 0) & (p.row_upper == 0)]
    entries = equations.tocoo()
    own = ~is_pressure[entries.col] & (entries.data != 0)
    columns, first = np.unique(entries.col[own], return_index=True)
    definitions = sp.diags_array(1 / entries.data[own][first]) @ equations[entries.row[own][first]]
    rows = sp.vstack([p.matrix, sp.eye_array(p.shape[1])], format="csr")
    matrix = sp.csr_array(rows - rows[:, columns] @ definitions)
    matrix.eliminate_zeros()
    return matrix, np.append(p.row_lower, p.lower), np.append(p.row_upper, p.upper)
