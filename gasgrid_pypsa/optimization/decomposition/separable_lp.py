"""A linear program solved in its independent parts, from a basis that can be edited.

A pivot costs about as much as the program is large, so seven parts take a seventh of the whole's time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import highspy
import numpy as np

from gasgrid_pypsa import strategy
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.partition import blocks, connected, joined
from gasgrid_pypsa.optimization.program import Program, Solution

AT_LOWER, BASIC = int(highspy.HighsBasisStatus.kLower), int(highspy.HighsBasisStatus.kBasic)
STATUSES = [highspy.HighsBasisStatus(value) for value in range(len(highspy.HighsBasisStatus.__members__))]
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


def solve_in_parts(p: Program, solvers: Solvers, start: Basis | None = None) -> Solution:
    """Return an optimum with duals, and with a `Basis` if the solver gives one; or else only the condition.

    `start` may have more columns than the program.
    """
    parts, found = parts_of(p), []
    for rows, columns in parts:
        own = None if start is None else start.as_start(rows, columns)
        found.append(last := _solve(replace(p.only(rows, columns), constant=0.0), solvers, own))
        if last.x is None or last.duals is None:
            return Solution("unknown" if last.condition == "optimal" else last.condition)
    whole = joined(parts, found, p)
    if any(own.basis is None for own in found):
        return whole
    basis = Basis(np.zeros(p.shape[1], int), np.zeros(p.shape[0], int))
    for (rows, columns), each in zip(parts, found, strict=True):
        basis.columns[columns] = [status.value for status in each.basis.col_status]
        basis.rows[rows] = [status.value for status in each.basis.row_status]
    return replace(whole, basis=basis)


def _solve(p: Program, solvers: Solvers, start: Solution | None) -> Solution:
    """Give up a start that takes more pivots than none would: an old basis may be all but singular."""
    # Steepest edge would begin with a solve for each row, and add one to every pivot.
    solvers = solvers.with_defaults(simplex_dual_edge_weight_strategy=DEVEX)
    if start is not None:
        quick = solvers.with_defaults(simplex_iteration_limit=max(p.shape[0], strategy.LP_PARTS_FROM_ROWS))
    elif p.shape[0] >= strategy.LP_BARRIER_FROM_ROWS:
        quick = solvers.with_defaults(solver="ipx")
    else:
        return solve_linear(p, solvers)
    found = solve_linear(p, quick, start)
    return found if found.condition in ("optimal", "time_limit") else solve_linear(p, solvers)


def parts_of(p: Program) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the rows and columns of parts that share nothing."""
    of_rows, of_columns = connected(p.matrix)
    rows = np.bincount(of_rows, minlength=of_columns.max() + 1)
    group = np.where(rows > 0, (np.cumsum(rows) - rows) // strategy.LP_PARTS_FROM_ROWS, 0)
    return blocks(group[of_rows], group[of_columns])
