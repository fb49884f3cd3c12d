"""Scales for the interior-point solvers, taken from the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.program import Program


@dataclass(frozen=True)
class Scales:
    """x = columns · scaled x. Rows and the objective are divided by theirs."""

    columns: np.ndarray
    rows: np.ndarray
    objective: float

    @classmethod
    def of(cls, p: Program, law: PipeLaw) -> Scales:
        """Measure power in typical flows and pressure in its range; bring rows and costs to about 1."""
        columns = np.full(p.shape[1], law.usual_flow)
        columns[law.curves.fuel] = columns[law.curves.p1] = law.curves.top
        products = law.products
        columns[products.columns] = products.size, products.left_size, products.right_size
        columns[law.flow] = law.typical_flow
        columns[law.inlet] = columns[law.outlet] = law.pressure_span / 5
        span = p.upper - p.lower
        columns = np.where(span > 0, np.minimum(columns, span), columns)
        rows = abs(p.matrix @ sp.diags_array(columns)).max(axis=1).toarray().ravel()
        costs = abs(p.cost * columns) + p.curvature * columns**2
        objective = np.exp(np.log(costs[costs > 0]).mean()) if costs.any() else 1.0
        return cls(columns, np.where(rows > 0, rows, 1.0), float(objective))
