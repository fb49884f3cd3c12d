"""Bound tightening, by propagation and by optimisation. A narrow range has an envelope close to its curve."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program
from gasgrid_pypsa.optimization.relaxation.curve import signed_root
from gasgrid_pypsa.optimization.relaxation.lifted import Lifted
from gasgrid_pypsa.optimization.relaxation.minimiser import Minimiser

MARGIN = 1e-5
"""Each new bound gives way by this share of its column's unit, or of its own size if that is more."""

SWEEPS = 10
WORTHWHILE = 0.01
"""No LP is solved for a bound that can move by no more than this share of the range."""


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
