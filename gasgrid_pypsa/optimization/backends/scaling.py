"""Scales for the interior-point solvers, taken from the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.program import Program


@dataclass(frozen=True)
class Scales:
    """x = columns · scaled x. Rows and the objective are divided by theirs."""

    columns: np.ndarray
    rows: np.ndarray
    objective: float

    @classmethod
    def of(cls, p: Program, nonlinear: Nonlinear) -> Scales:
        """Measure power in typical flows and pressure in its range; bring rows and costs to about 1."""
        columns = nonlinear.sizes(p.shape[1], nonlinear.usual_flow)
        columns[nonlinear.pressures] = columns[nonlinear.pressures] / 5
        span = p.upper - p.lower
        columns = np.where(span > 0, np.minimum(columns, span), columns)
        rows = abs(p.matrix @ sp.diags_array(columns)).max(axis=1).toarray().ravel()
        costs = abs(p.cost * columns) + p.curvature * columns**2
        objective = np.exp(np.log(costs[costs > 0]).mean()) if costs.any() else 1.0
        return cls(columns, np.where(rows > 0, rows, 1.0), float(objective))
