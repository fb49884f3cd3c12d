"""The guide, and the lower bound that its prices give.

The guide is a transport solve of the whole horizon, which sets capacities, storage levels and budgets. The
bound is a sum over the windows, with the rows that tie them together priced in place of being kept. That is a
Lagrangian relaxation, which is valid for any prices; the guide's make it tight.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.roles import Role
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.decomposition.windows.layout import Window
from gasgrid_pypsa.optimization.decomposition.windows.subproblems import Timeline
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import presolve
from gasgrid_pypsa.optimization.problem import Part
from gasgrid_pypsa.optimization.program import Program, Solution, gap
from gasgrid_pypsa.optimization.relaxation.cuts import implied, without_curvature

SHORTFALL_PRICE = 10.0
"""Gas that only linepack can bring costs this many times the dearest of all else in a snapshot."""
CENTRAL = {"solver": "ipm", "run_crossover": "off", "presolve": "off", "ipm_optimality_tolerance": 1e-10}
PRECISION = 1e-8
ROUNDING = 1e-9


def crossing_rows(whole: Timeline, windows: list[Window]) -> np.ndarray:
    """Say which rows tie a window to another, or to a capacity that is to be chosen."""
    crossing = whole.count_in_rows(whole.chosen) > 0
    for window in windows:
        rows, counts = whole.rows_with(whole.columns(window.core))
        crossing[rows[counts < whole.timed_count[rows]]] = True
    return np.asarray(crossing)


def guide_pieces(whole: Timeline, windows: list[Window], crossing: np.ndarray) -> list[Part]:
    """Return the problem without its physics: in one piece, or one for each window if nothing ties them."""
    p = implied(whole.program, whole.problem.nonlinear).bounded(whole.release[whole.release >= 0], 0, 0)
    p = p.bounded(np.flatnonzero(whole.problem.columns.role == Role.DRAW), 0, 0)
    plain, pieces = replace(whole.problem, program=p, nonlinear=Nonlinear()), []
    tied = (crossing & ~whole.physical).any()
    for snapshots in [np.arange(len(whole.table))] if tied else [window.core for window in windows]:
        columns = whole.columns(snapshots)
        rows = np.flatnonzero(~whole.physical) if tied else whole.rows_with(columns)[0]
        pieces.append(
            plain.part(rows[~whole.physical[rows]], whole.with_shared(columns[~whole.physics[columns]]))
        )
    return pieces


def solve_guide(
    program: Program, buses: np.ndarray, price: float, central: bool, solvers: Solvers
) -> Solution:
    """Solve a piece. If it has no solution, let the rows `buses` take gas from nowhere, as linepack might."""
    found = _with_duals(program, central, solvers)
    if found.x is None and found.condition.startswith("infeasible") and len(buses):
        found = _with_duals(program.with_slacks(buses, SHORTFALL_PRICE * price), False, solvers).within(
            program
        )
    return found


def _with_duals(program: Program, central: bool, solvers: Solvers) -> Solution:
    small = presolve(program)
    linear = without_curvature(small.program, [])
    found = solve_linear(linear, solvers)
    if found.x is not None and linear.integer.any():
        found = solve_linear(linear.with_integers_fixed(found.x), solvers.for_last_step())
    elif found.x is not None and central and solvers.is_default:
        found = _centred(linear, found, solvers)
    return small.restore(found.within(small.program))


def _centred(program: Program, vertex: Solution, solvers: Solvers) -> Solution:
    """Among equally cheap points take a central one. A vertex would leave some window no room to differ."""
    x = solve_linear(program, solvers.for_share(0.2).with_defaults(**CENTRAL)).x
    if x is None or program.violation(x := np.clip(x, program.lower, program.upper)) > PRECISION:
        return vertex
    return replace(vertex, x=x) if gap(program.objective(x), vertex.objective) <= PRECISION else vertex


@dataclass(frozen=True)
class Lagrangian:
    whole: Timeline
    cost: np.ndarray
    constant: float
    """The part of the bound that belongs to no window."""

    @classmethod
    def of(cls, whole: Timeline, crossing: np.ndarray, guide: Solution) -> Lagrangian:
        assert guide.duals is not None
        p = whole.program
        prices = np.where(whole.physical, _linepack_prices(whole, guide), guide.duals) * crossing
        limit = np.where(prices > 0, p.row_lower, p.row_upper)
        prices, limit = (np.where(np.isfinite(limit), values, 0) for values in (prices, limit))
        cost = p.cost - p.matrix.T @ prices
        cost[abs(cost) < ROUNDING * (abs(p.cost) + abs(p.matrix.T) @ abs(prices))] = 0
        own = whole.shared[cost[whole.shared] != 0]
        least = cost[own] @ np.where(cost[own] > 0, p.lower[own], p.upper[own])
        return cls(whole, cost, float(p.constant + prices @ limit + least))

    def piece(self, window: Window) -> Part:
        """Relax a window. The snapshot before it comes along at no cost, to limit what it starts with."""
        whole, p, core = self.whole, self.whole.program, window.core
        timed = whole.columns(np.union1d(core, whole.previous[core]))
        rows, counts = whole.rows_with(columns := whole.with_shared(timed))
        rows = rows[counts == np.diff((p.matrix[rows] != 0).indptr)]
        own = np.isin(whole.time[columns], core)
        piece = whole.problem.part(rows, columns)
        return piece.changed(cost=self.cost[columns] * own, curvature=p.curvature[columns] * own)


def _linepack_prices(whole: Timeline, guide: Solution) -> np.ndarray:
    """Price each pipe's gas alike at all joins, at the median that it has in the guide."""
    assert guide.reduced is not None
    exists, worth = whole.release >= 0, np.zeros(whole.program.shape[1])
    columns, matrix = whole.release[exists], whole.program.matrix
    hours = (whole.physical @ matrix)[columns]
    table = np.full(exists.shape, np.nan)
    table[exists] = guide.reduced[columns] / np.where(hours > 0, hours, 1)
    medians = np.nanmedian(table[:, exists.any(axis=0)], axis=0)
    worth[columns] = np.broadcast_to(medians, (len(table), len(medians)))[exists[:, exists.any(axis=0)]]
    return np.asarray(whole.pattern @ worth)
