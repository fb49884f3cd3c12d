"""A first plan for a grid with hundreds of valves and stations, by the penalty alternating direction method.

The method is that of Geißler, Morsi, Schewe and Schmidt (SIAM J. Optim. 27(3), 2017). The pipes always obey
the physics, and the rows that tie a binary to flows and pressures may be violated at a price. One step finds
the flows and pressures for the modes, and the next the modes for those. A row's price rises for as long as
it is violated. No step branches on the grid, and none depends on the size of a big M.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.backends.interior_point.path import local_optimum
from gasgrid_pypsa.optimization.backends.scaling import Scales
from gasgrid_pypsa.optimization.minlp.heuristics import Incumbent
from gasgrid_pypsa.optimization.presolve import presolve
from gasgrid_pypsa.optimization.program import Program

logger = logging.getLogger(__name__)

MOST_ROUNDS, PATIENCE = 300, 80
"""It gives up after this many rounds that have not halved the least violation so far."""
GROWTH, MOST_PRICE = 2.0, 1e4
"""Prices further apart than this stall the local solver. It gets a root of them, which keeps their order."""
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Switching:
    """The `rows` of a program that hold both binaries and other columns, each with its typical size."""

    program: Program
    rows: np.ndarray
    unit: np.ndarray

    def violation(self, values: np.ndarray, among: np.ndarray | slice = slice(None)) -> np.ndarray:
        lower, upper = (limit[self.rows[among]] for limit in (self.program.row_lower, self.program.row_upper))
        return np.asarray(np.maximum(lower - values, values - upper).clip(min=0) / self.unit[among])

    def for_modes(self, x: np.ndarray, price: np.ndarray) -> Program:
        """Return the choice of the integers alone. Each binary costs the violation that it adds by itself."""
        p, matrix = self.program, self.program.matrix[self.rows]
        entries, without = matrix[:, p.integer].tocoo(), matrix @ (x * ~p.binary)
        row = entries.row
        added = self.violation(without[row] + entries.data, row) - self.violation(without)[row]
        own = p.only(abs(p.matrix) @ ~p.integer == 0, p.integer)
        return replace(own, cost=np.bincount(entries.col, price[row] * added, own.shape[1]) * own.binary)

    def for_flows(self, x: np.ndarray, price: np.ndarray) -> Program:
        """Return the program with the integers of `x`, and a slack on each side where a row has a limit."""
        p = self.program.with_integers_fixed(x)
        price = price ** (np.log(MOST_PRICE) / np.log(max(price.max(), MOST_PRICE)))
        elastic = p.with_slacks(self.rows, price / self.unit)
        is_open = np.isinf(np.append(p.row_lower[self.rows], p.row_upper[self.rows]))
        return elastic.bounded(p.shape[1] + np.flatnonzero(is_open), 0, 0)


def find_plan(incumbent: Incumbent, x: np.ndarray) -> None:
    """Look for any plan that works, whatever its cost. Integers that are no binaries stay as in `x`."""
    p, nonlinear = incumbent.problem.program.without_cost(), incumbent.problem.nonlinear
    held = np.flatnonzero(p.integer & ~p.binary)
    p, size = p.bounded(held, x[held].round(), x[held].round()), p.shape[1]
    unit = abs(p.matrix) @ (Scales.of(p, nonlinear).columns * ~p.integer)
    rows = np.flatnonzero((unit > 0) & (abs(p.matrix) @ p.binary > 0))
    switching, price = Switching(p, rows, unit[rows]), np.ones(len(rows))
    x = x if (relaxed := _physical(p.continuous(), incumbent)) is None else relaxed
    least, advanced, is_violated = np.inf, 0, np.zeros(len(rows), bool)
    for turn in range(MOST_ROUNDS):
        modes = solve_linear(switching.for_modes(x, price), incumbent.solvers).x
        if modes is None or turn - advanced > PATIENCE:
            return
        x = x.copy()
        x[p.integer] = modes.round()
        # After a failed solve the prices move on as before, which changes the next one.
        if (found := _physical(switching.for_flows(x, price), incumbent)) is not None:
            x, violation = found[:size], switching.violation(p.matrix[rows] @ found[:size])
            is_violated = violation > TOLERANCE
            logger.debug("The modes violate %d rows, by %.3g in all.", is_violated.sum(), violation.sum())
            if violation.sum() < least / 2:
                least, advanced = violation.sum(), turn
        if not is_violated.any():
            incumbent.attempt(x)
            return
        price = np.where(is_violated, GROWTH * price, price)
        incumbent.report()


def _physical(p: Program, incumbent: Incumbent) -> np.ndarray | None:
    """Return a point that obeys the physics. It need not be optimal, so no slower solver is tried."""
    small = presolve(p, incumbent.problem.nonlinear)
    return small.restore(local_optimum(small.program, small.nonlinear, incumbent.solvers)).x
