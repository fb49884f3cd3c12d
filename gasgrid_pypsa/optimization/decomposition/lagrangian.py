"""Lagrangian decomposition: a problem for each snapshot, whose least costs sum to a bound on the whole.

Each row goes to one part. A column that several parts use, such as the pressure of the hour before, is
copied into each, and its cost is shared out so that the shares sum to it. Every solution of the whole
then solves all parts at the same total cost.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gasgrid_pypsa.optimization.problem import Part, Problem


def split(problem: Problem, duals: np.ndarray) -> Iterator[Part]:
    """A copy costs what the part's rows pay for it at `duals`.

    With the duals of a local optimum, that point is stationary in each part.
    """
    p, home, place = problem.program, problem.columns.state, problem.row_state
    entries = p.matrix.tocoo()
    away = place[entries.row] != home[entries.col]
    paid = np.bincount(entries.col[away], (duals[entries.row] * entries.data)[away], p.shape[1])
    for state in np.union1d(home, place):
        rows, own = np.flatnonzero(place == state), home == state
        matrix = p.matrix[rows]
        columns = np.union1d(np.flatnonzero(own), matrix.indices)
        cost, curvature = np.where(own, p.cost - paid, matrix.T @ duals[rows]), np.where(own, p.curvature, 0)
        if len(columns):
            yield problem.part(rows, columns).changed(cost=cost[columns], curvature=curvature[columns])
