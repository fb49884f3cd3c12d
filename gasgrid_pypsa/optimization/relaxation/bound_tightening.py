"""Narrowing the range of each flow and pressure, which draws its envelope closer to the curve."""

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


def propagated(lifted: Lifted) -> Lifted:
    """Narrow each v to what each single row allows, given the bounds of the row's other columns."""
    p = lifted.program
    entries, limit = sp.vstack([p.matrix, -p.matrix], format="coo"), np.append(p.row_upper, -p.row_lower)
    for _ in range(SWEEPS):
        lower, upper = _implied(entries, limit, lifted.program)
        low = np.maximum(lower[lifted.base], signed_root(lower[lifted.square]))
        high = np.minimum(upper[lifted.base], signed_root(upper[lifted.square]))
        lifted = narrowed(lifted, low, high)
    return lifted


def optimised(lifted: Lifted, relaxation: Program, solvers: Solvers) -> Lifted:
    """Narrow each v to its least and greatest value in a linear relaxation."""
    base, lp = lifted.base, Minimiser(relaxation, solvers)
    limits = np.array([lifted.program.lower[base], -lifted.program.upper[base]])  # of v and of −v
    room, seen = np.maximum(-WORTHWHILE * limits.sum(axis=0), MARGIN), np.full(limits.shape, np.inf)
    for side, index in np.ndindex(limits.shape):
        if seen[side, index] <= limits[side, index] + room[index]:
            continue
        cost = np.zeros(relaxation.shape[1])
        cost[base[index]] = 1 - 2 * side
        found = lp.minimise(cost)
        if found.condition in ("infeasible", "time_limit"):
            break
        if found.x is not None:
            limits[side, index] = max(limits[side, index], found.bound)
            seen = np.minimum(seen, [found.x[base], -found.x[base]])
    return narrowed(lifted, limits[0], -limits[1])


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
