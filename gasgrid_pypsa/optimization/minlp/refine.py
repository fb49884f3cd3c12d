"""Making the master tighter: by tangents below a curve, breakpoints above it, and narrower ranges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.minlp.master import Master
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.partition import common_label
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.relaxation.bound_tightening import ranges
from gasgrid_pypsa.optimization.relaxation.lifted import signed_square
from gasgrid_pypsa.optimization.relaxation.piecewise import Marks

TOLERANCE = 2e-6
"""A curve counts as met within this share of its bundle's range of squared pressure."""
ROOT_ROUNDS, ROOT_TOLERANCE = 5, 1e-4
SETTLING_ROUNDS = 12
COST_WEIGHT, EXCESS_WEIGHT = 1e4, 10.0
MOST_BREAKS, LEAST_SHARE, EDGE = 20, 0.05, 0.1
"""A round breaks this many bundles at most, none with less than this share of the worst error, and none
closer to the end of a cell than this share of it."""
SAME, MARGIN = 1e-8, 1e-5
"""In units of a column: limits this close are one value, and all others are widened by the margin."""
MOST_WORK = 5e7
"""Tightening is left out where the limits to find, times the entries of their LP, are more than this."""


@dataclass(frozen=True)
class Settled:
    """A point of the master with the tangents that it took. Without a point, those rule its integers out."""

    point: np.ndarray | None
    tangents: Marks


def with_root_tangents(master: Master, solvers: Solvers) -> Master:
    """Add the tangents that cut off the optimum without integers."""
    p, found, marks = master.program.continuous(), Solution("unknown"), master.tangents
    for _ in range(ROOT_ROUNDS):
        found = solve_linear(p, solvers, found)
        if found.x is None or not len((cut := _below(master, found.x, ROOT_TOLERANCE))[0]):
            break
        p, marks = master.with_tangents(p, *cut), marks.joined(_as_marks(master, *cut))
    return replace(master, tangents=marks)


def settle(master: Master, point: np.ndarray, solvers: Solvers) -> Settled:
    """Hold a point's integers, and move the rest as close to the equation as their least cost allows.

    A solution of the master loses pressure wherever that is free. What is left of it here is what matters.
    """
    p, found, marks = master.program.with_integers_fixed(point), Solution("unknown"), Marks()
    cost = np.where(master.program.integer, 0, p.cost)
    cost *= COST_WEIGHT / max(abs(cost) @ abs(point), 1e-3 * abs(cost).max(), 1e-300)
    cut, worst = _below(master, point), np.inf
    for _ in range(SETTLING_ROUNDS):
        p, marks = master.with_tangents(p, *cut), marks.joined(_as_marks(master, *cut))
        found = solve_linear(
            replace(p, cost=cost + EXCESS_WEIGHT * _excess(master, p, point)), solvers, found
        )
        if found.x is None:
            return Settled(None if "infeasible" in found.condition else point, marks)
        point, cut, before, worst = found.x, _below(master, found.x), worst, errors(master, found.x).sum()
        if not len(cut[0]) and (worst > 0.9 * before or worst < TOLERANCE):
            break
    return Settled(point, marks)


def errors(master: Master, point: np.ndarray) -> np.ndarray:
    """Return |Y − Q·|Q|/W²| for each bundle, as a share of its range of squared pressure."""
    layout, x = master.layout, master.values(point)
    weymouth = layout.bundles.weymouth[master.cells.state] * point[master.cell_columns[0]].clip(min=0)
    weymouth = np.bincount(master.cells.bundle, weymouth, len(layout.bundles))
    there = weymouth > 1e-3 * np.bincount(layout.bundles.members.bundle, layout.bundles.members.weymouth)
    exact = signed_square(x[layout.flow] / np.where(there, weymouth, 1))
    return np.asarray(there * abs(x[layout.drop] - exact) / layout.span)


def split_at(master: Master, point: np.ndarray) -> Master:
    """Have the bundles furthest from the equation choose a cell, or else cut the cell that they are in."""
    error, cells = errors(master, point), master.cells
    worst = np.argsort(-error, kind="stable")[:MOST_BREAKS]
    worst = worst[error[worst] > max(LEAST_SHARE * error.max(initial=0), TOLERANCE)]
    weight, position, _ = point[master.cell_columns]
    cell = np.flatnonzero(np.isin(cells.bundle, worst) & (weight > 0.99))
    at = cells.marks(cell, (position[cell] / weight[cell]).clip(EDGE, 1 - EDGE))
    decided = master.decided | np.isin(np.arange(len(error)), worst)
    breaks, visited = master.breaks.joined(Marks(cells.bundle[cell], at)), master.visited
    visited += (master.values(point),) if master.base.curvature.any() else ()
    return replace(master, breaks=breaks, decided=decided, visited=visited)


def _below(master: Master, point: np.ndarray, tolerance: float = TOLERANCE) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells in which a point lies below the curve, and its position in each."""
    cells, (weight, position, square) = master.cells, point[master.cell_columns]
    t = (position / weight.clip(min=1e-9)).clip(0, 1)
    depth = 2 * t * position - t**2 * weight - square
    cell = np.flatnonzero(
        (depth > 3e-7) & (depth * abs(cells.drop[2]) > tolerance * master.layout.span[cells.bundle])
    )
    return cell, t[cell]


def _as_marks(master: Master, cell: np.ndarray, t: np.ndarray) -> Marks:
    return Marks(master.cells.state[cell], master.cells.marks(cell, t))


def _excess(master: Master, p: Program, point: np.ndarray) -> np.ndarray:
    """Return as costs how far |Y| lies above its tangent at a point's Q₀: on the equation, (Q − Q₀)²/W²."""
    layout, cells = master.layout, master.cells
    weymouth = layout.bundles.weymouth[cells.state]
    inverse = np.divide(1, weymouth, out=np.zeros(len(cells)), where=weymouth > 0)
    drive = master.values(point)[layout.flow][cells.bundle] * inverse
    terms = abs(cells.drop) * (weymouth > 0) - 2 * drive * inverse * cells.flow
    terms[0] += drive**2
    cost = np.zeros(p.shape[1])
    cost[master.cell_columns] = terms / layout.span[cells.bundle]
    return cost


def by_balances(master: Master, solvers: Solvers) -> Master:
    """Narrow the flows under the model's own rows, which make a small LP."""
    layout = master.layout
    p = master.base.rescaled(np.zeros(len(layout.unit)), layout.unit).normalised()
    return _narrowed(
        master, p, layout.snapshot, layout.flow[: len(layout.bundles.leader)], solvers, 10 * MOST_WORK
    )


def by_hulls(master: Master, solvers: Solvers, cutoff: float, most_work: float = MOST_WORK) -> Master:
    """Narrow flows and pressures under the master without integers, at a cost of `cutoff` at most."""
    layout, p = master.layout, master.program.costing_at_most(cutoff)
    at = layout.snapshot[layout.flow]
    snapshot = np.concatenate(
        [layout.snapshot, np.tile(at[master.cells.bundle], 3), at[master.cells.divided]]
    )
    snapshot = np.append(snapshot, layout.snapshot[master.base.curvature != 0])
    targets = np.append(layout.flow[: len(layout.bundles.leader)], layout.square[layout.square >= 0])
    return _narrowed(master, p, snapshot, targets, solvers, most_work)


def _narrowed(
    master: Master, p: Program, snapshot: np.ndarray, targets: np.ndarray, solvers: Solvers, most_work: float
) -> Master:
    pieces = list(_by_snapshot(p, snapshot, targets[p.lower[targets] < p.upper[targets]]))
    if sum(2 * len(own) * piece.matrix.nnz for piece, _, own in pieces) > most_work:
        return master
    limits = np.array([master.base.lower, master.base.upper])
    for piece, columns, own in pieces:
        found = _ranges(piece, own, solvers) * master.layout.unit[columns[own]]
        limits[:, columns[own]] = np.clip(found, *limits[:, columns[own]])
    return master.within(*limits)


def _by_snapshot(
    p: Program, snapshot: np.ndarray, targets: np.ndarray
) -> Iterator[tuple[Program, np.ndarray, np.ndarray]]:
    """Yield the rows within each snapshot, their columns, and the targets among those."""
    of_rows = common_label(p.matrix, snapshot)
    for number in np.unique(snapshot[targets]):
        columns = np.flatnonzero((snapshot == number) | (snapshot == 0))
        rows = np.flatnonzero((of_rows == 0) | (of_rows == number))
        yield p.only(rows, columns), columns, np.searchsorted(columns, targets[snapshot[targets] == number])


def _ranges(p: Program, targets: np.ndarray, solvers: Solvers) -> np.ndarray:
    """Return the least and greatest value of each target, with a margin."""
    limits = ranges(p, targets, MARGIN, solvers)
    limits[abs(limits) < SAME] = 0
    widened = limits + MARGIN * np.array([[-1], [1]]) * (limits != 0)
    return np.where(limits[1] - limits[0] < SAME, limits.mean(axis=0), widened)
