"""Narrowing each bundle's flow and each pressure to what a linear relaxation allows.

A narrow range has a close chord, and often only one direction. Given demands fix a bridge's flow.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gasgrid_pypsa.optimization.minlp.master import Master
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.partition import common_label
from gasgrid_pypsa.optimization.program import Program
from gasgrid_pypsa.optimization.relaxation.bound_tightening import ranges

SAME, MARGIN = 1e-8, 1e-5
"""In units of a column: limits this close are one value, and all others are widened by the margin."""
MOST_WORK = 5e7
"""Tightening is left out where the limits to find, times the entries of their LP, are more than this."""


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
