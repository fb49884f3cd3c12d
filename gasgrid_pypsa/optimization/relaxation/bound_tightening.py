"""Bound tightening, by propagation (FBBT) and by optimisation (OBBT). A narrow range has a close envelope."""

from __future__ import annotations

from dataclasses import replace

import highspy
import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.backends.highs import load_highs, run, solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.relaxation.lifted import Lifted, signed_root

MARGIN = 1e-5
"""Each new bound gives way by this share of its column's unit, or of its own size if that is more."""

SWEEPS = 10
WORTHWHILE = 0.01
"""No LP is solved for a bound that can move by no more than this share of the range."""
PRIMAL_SIMPLEX = 4
LEAST_VIOLATION = 1e-6


def by_propagation(lifted: Lifted) -> Lifted:
    """Narrow each v to what each single row allows, given the bounds of the row's other columns."""
    p = lifted.program
    entries, limit = sp.vstack([p.matrix, -p.matrix], format="coo"), np.append(p.row_upper, -p.row_lower)
    for _ in range(SWEEPS):
        lower, upper = _implied(entries, limit, lifted.program)
        low = np.maximum(lower[lifted.base], signed_root(lower[lifted.square]))
        high = np.minimum(upper[lifted.base], signed_root(upper[lifted.square]))
        lifted = narrowed(lifted, low, high)
    return lifted


def by_optimisation(lifted: Lifted, relaxation: Program, solvers: Solvers) -> Lifted:
    """Narrow each v to its least and greatest value in a linear relaxation."""
    width = (lifted.program.upper - lifted.program.lower)[lifted.base]
    return narrowed(lifted, *ranges(relaxation, lifted.base, np.maximum(WORTHWHILE * width, MARGIN), solvers))


def ranges(p: Program, targets: np.ndarray, room: np.ndarray | float, solvers: Solvers) -> np.ndarray:
    """Return the least and the greatest value that each of some columns has in an LP.

    A bound stays as it is, without a solve, if some solution has come within `room` of it.
    """
    lp, given = Minimiser(p.without_cost(), solvers), np.array([p.lower[targets], p.upper[targets]])
    limits, is_open = given.copy(), np.ones(given.shape, bool)
    for side, k in np.ndindex(*given.shape):
        if is_open[side, k]:
            cost = np.zeros(p.shape[1])
            cost[targets[k]] = sign = 1 - 2 * side
            if (found := lp.minimise(cost)).condition in ("infeasible", "time_limit"):
                break
            if found.x is not None:
                limits[side, k] = sign * max(found.bound, sign * given[side, k])
                is_open &= abs(found.x[targets] - given) > room
    return limits


def narrowed(lifted: Lifted, low: np.ndarray, high: np.ndarray) -> Lifted:
    """Take new bounds on each v, less the margin. Bounds that cross are left for an LP to judge."""
    base, lower, upper = lifted.base, lifted.program.lower.copy(), lifted.program.upper.copy()
    low = np.maximum(lower[base], low - MARGIN * np.maximum(abs(low), 1))
    high = np.minimum(upper[base], high + MARGIN * np.maximum(abs(high), 1))
    ordered = low <= high
    lower[base[ordered]], upper[base[ordered]] = low[ordered], high[ordered]
    return lifted.within(lower, upper)


def _implied(entries: sp.coo_array, limit: np.ndarray, p: Program) -> tuple[np.ndarray, np.ndarray]:
    """In Σ a·x ≤ b, each a·x is at most b less the least that the other terms can be."""
    row, column, a = entries.row, entries.col, entries.data
    least = a * np.where(a > 0, p.lower[column], p.upper[column])
    endless = np.isinf(least)
    least[endless] = 0
    rounding = 1e-12 * np.bincount(row, abs(least))[row]
    others = np.bincount(row, least)[row] - least - rounding
    known = np.bincount(row, endless)[row] == endless
    value, lower, upper = (limit[row] - others) / a, p.lower.copy(), p.upper.copy()
    np.maximum.at(lower, column[known & (a < 0)], value[known & (a < 0)])
    np.minimum.at(upper, column[known & (a > 0)], value[known & (a > 0)])
    return lower, upper


class Minimiser:
    """On HiGHS the LP stays loaded, and the primal simplex goes on from the last vertex."""

    def __init__(self, program: Program, solvers: Solvers) -> None:
        self.program, self.solvers = replace(program.continuous(), constant=0.0), solvers
        self._transposed = program.matrix.T.tocsr()
        self._columns = np.arange(program.shape[1], dtype=np.int32)
        direct = solvers.name == "highs" and not solvers.linopy_keywords
        self._highs = load_highs(self.program, solvers) if direct else None

    def minimise(self, cost: np.ndarray) -> Solution:
        """Return a solution whose `bound` is at most cost·x for every x of the LP."""
        return self._warm(cost) or solve_linear(replace(self.program, cost=cost), self.solvers)

    def _warm(self, cost: np.ndarray) -> Solution | None:
        if self._highs is None or self.solvers.seconds_left == 0:
            return None
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self.solvers.seconds_left)
        self._highs.changeColsCost(len(cost), self._columns, cost)
        run(self._highs)
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()
            return None
        self._highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)
        values = self._highs.getSolution()
        x, duals = np.array(values.col_value), np.array(values.row_dual)
        return Solution("optimal", x, duals, bound=self._dual_bound(cost, x, duals))

    def _dual_bound(self, cost: np.ndarray, x: np.ndarray, duals: np.ndarray) -> float:
        """Return a bound that does not rest on the solver's tolerances.

        For any y, cost·x = y·Ax + (cost − Aᵀy)·x, and each term is least at one of its limits.
        A column without that limit has no reduced cost but for rounding, and counts at its value.
        """
        p = self.program
        limit = np.where(duals > 0, p.row_lower, p.row_upper)
        y, limit = (np.where(np.isfinite(limit), values, 0) for values in (duals, limit))
        reduced = cost - self._transposed @ y
        end = np.where(reduced > 0, p.lower, p.upper)
        return float(y @ limit + reduced @ np.where(np.isfinite(end), end, x))


def least_cost(p: Program, solvers: Solvers) -> Solution:
    """Solve an LP. Its `bound` is infinite only if the least violation of its rows proves it infeasible."""
    found = Minimiser(p, solvers).minimise(p.cost)
    if found.x is not None or found.condition == "time_limit":
        return replace(found, bound=found.bound + p.constant)
    elastic = p.without_cost().with_slacks(np.arange(p.shape[0]), 1.0)
    violation = Minimiser(elastic, solvers).minimise(elastic.cost).bound
    return Solution("infeasible", bound=np.inf) if violation > LEAST_VIOLATION else Solution("unknown")
