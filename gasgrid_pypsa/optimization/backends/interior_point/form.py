"""A program in the form that the steps work on: scaled, with equations only, and its limits in one list."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.backends.interior_point.rows import NonlinearRows, Terms
from gasgrid_pypsa.optimization.program import Program
from gasgrid_pypsa.optimization.scales import Scales

PUSH = 0.2
"""The start keeps this share of each range, and at most one typical size, from the limits."""


class Form:
    """Minimise cost·v + ½ Σ curvature·v², with residual(v) = 0 and side · (v[bounded] − limit) ≥ 0.

    `v` holds the scaled columns, and then the value of each row that is no equation.
    """

    def __init__(self, p: Program, rows: NonlinearRows, scales: Scales) -> None:
        self.rows, self.scales = rows, scales
        self.linear, self.width = p.shape
        self.height = self.linear + rows.count
        self.matrix = sp.csr_array(
            sp.diags_array(1 / scales.rows) @ p.matrix @ sp.diags_array(scales.columns)
        )
        self.ranged = np.flatnonzero(p.row_lower < p.row_upper)
        self.right = np.where(p.row_lower < p.row_upper, 0, p.row_lower / scales.rows)
        none = np.zeros(len(self.ranged))
        self.cost = np.append(p.cost * scales.columns, none) / scales.objective
        self.curvature = np.append(p.curvature * scales.columns**2, none) / scales.objective
        self.constant = p.constant / scales.objective
        self.lower = np.append(p.lower / scales.columns, (p.row_lower / scales.rows)[self.ranged])
        self.upper = np.append(p.upper / scales.columns, (p.row_upper / scales.rows)[self.ranged])
        self.free = self.lower < self.upper
        below, above = (np.flatnonzero(np.isfinite(end) & self.free) for end in (self.lower, self.upper))
        self.bounded = np.append(below, above)
        self.side = np.append(np.ones(len(below)), -np.ones(len(above)))
        self.limit = np.append(self.lower[below], self.upper[above])

    def inside(self, x: np.ndarray) -> np.ndarray:
        v = x / self.scales.columns
        push = np.minimum(PUSH * (self.upper - self.lower), 1.0)
        return np.clip(np.append(v, (self.matrix @ v)[self.ranged]), self.lower + push, self.upper - push)

    def columns(self, v: np.ndarray) -> np.ndarray:
        """Return the program's own columns."""
        return np.asarray(v[: self.width] * self.scales.columns)

    def objective(self, v: np.ndarray) -> float:
        return float(self.constant + ((self.cost + self.curvature * v / 2) * v).sum())

    def terms(self, v: np.ndarray, smoothing: float) -> Terms:
        value, first, second = self.rows.at(self.columns(v), smoothing)
        size = self.scales.columns[self.rows.column]
        return Terms(value, first * size, second * size**2)

    def residual(self, v: np.ndarray, terms: Terms) -> np.ndarray:
        linear = self.matrix @ v[: self.width] - self.right
        linear[self.ranged] -= v[self.width :]
        return np.append(linear, terms.value)

    def gradient(self, v: np.ndarray, y: np.ndarray, terms: Terms) -> np.ndarray:
        """Return that of objective + y · residual."""
        by_linear = np.append(y[: self.linear] @ self.matrix, -y[self.ranged])
        by_terms = self.by_column(terms.first * y[self.linear + self.rows.row])
        return np.asarray(self.cost + self.curvature * v + by_linear + by_terms)

    def by_column(self, of_terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows.column, of_terms, len(self.cost)).astype(float)

    def by_bound(self, of_limits: np.ndarray) -> np.ndarray:
        return np.bincount(self.bounded, of_limits, len(self.cost)).astype(float)
