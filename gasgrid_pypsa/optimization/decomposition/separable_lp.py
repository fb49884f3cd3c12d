"""A linear program solved in its independent parts, from a basis that can be edited.

A pivot costs about as much as the program is large, so seven parts take a seventh of the whole's time.
"""

from __future__ import annotations

from dataclasses import dataclass

import highspy
import numpy as np

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.physics.graph import connected_parts

AT_LOWER, BASIC = int(highspy.HighsBasisStatus.kLower), int(highspy.HighsBasisStatus.kBasic)
STATUSES = [highspy.HighsBasisStatus(value) for value in range(len(highspy.HighsBasisStatus.__members__))]
LEAST_ROWS = 500
"""Smaller parts are solved together, since each call has its cost too."""
INTERIOR_ROWS = 2000
"""From here on, a part without a start takes about half the time by interior points and crossover."""
DEVEX = 1


@dataclass(frozen=True)
class Basis:
    """HiGHS's status of each column and row, as numbers."""

    columns: np.ndarray
    rows: np.ndarray

    def as_start(self, rows: np.ndarray, columns: np.ndarray) -> Solution:
        basis = highspy.HighsBasis()
        basis.col_status = [STATUSES[status] for status in self.columns[columns].tolist()]
        basis.row_status = [STATUSES[status] for status in self.rows[rows].tolist()]
        return Solution("unknown", basis=basis)


def solve_apart(p: Program, solvers: Solvers, start: Basis | None = None) -> Solution:
    """Return an optimum with duals, and with a `Basis` if the solver gives one; or else only the condition.

    `start` may have more columns than the program.
    """
    x, reduced, duals = np.zeros(p.shape[1]), np.zeros(p.shape[1]), np.zeros(p.shape[0])
    basis: Basis | None = Basis(np.zeros(p.shape[1], int), np.zeros(p.shape[0], int))
    pivots = 0
    for rows, columns in parts_of(p):
        own = None if start is None else start.as_start(rows, columns)
        found = _solve(p.only(rows, columns), solvers, own)
        if found.x is None or found.duals is None:
            return Solution("unknown" if found.condition == "optimal" else found.condition)
        x[columns], reduced[columns], duals[rows] = found.x, found.reduced, found.duals
        pivots += found.iterations
        if basis is None or found.basis is None:
            basis = None
        else:
            basis.columns[columns] = [status.value for status in found.basis.col_status]
            basis.rows[rows] = [status.value for status in found.basis.row_status]
    return Solution("optimal", x, duals, reduced, p.objective(x), basis=basis, iterations=pivots)


def _solve(p: Program, solvers: Solvers, start: Solution | None) -> Solution:
    """Give up a start that takes more pivots than none would: an old basis may be all but singular."""
    # Steepest edge would begin with a solve for each row, and add one to every pivot.
    solvers = solvers.with_defaults(simplex_dual_edge_weight_strategy=DEVEX)
    if start is not None:
        quick = solvers.with_defaults(simplex_iteration_limit=max(p.shape[0], LEAST_ROWS))
    elif p.shape[0] >= INTERIOR_ROWS:
        quick = solvers.with_defaults(solver="ipx")
    else:
        return solve_linear(p, solvers)
    found = solve_linear(p, quick, start)
    return found if found.condition in ("optimal", "time_limit") else solve_linear(p, solvers)


def parts_of(p: Program) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the rows and columns of parts that share nothing."""
    entries, height = p.matrix.tocoo(), p.shape[0]
    part = connected_parts(sum(p.shape), entries.row, height + entries.col)
    rows, columns = (np.bincount(of, minlength=part.max() + 1) for of in np.split(part, [height]))
    rows = np.where(columns > 0, rows, 0)
    group = np.where(rows > 0, (np.cumsum(rows) - rows) // LEAST_ROWS, 0)
    of_rows, of_columns = np.split(group[part], [height])
    return [(np.flatnonzero(of_rows == k), np.flatnonzero(of_columns == k)) for k in np.unique(group)]
