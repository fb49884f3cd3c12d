"""The curves Q·|Q| = W²·Y in cells: one for each state of a bundle and each interval of Q between two breaks.

A cell from |Q| = a to b has a weight λ, which is 1 if the bundle is in it, a position s and its square r:

    |Q| = a·λ + (b − a)·s        W²·|Y| = a²·λ + 2a·(b − a)·s + (b − a)²·r

In place of r = s² stand the chord r ≤ s and the tangents r ≥ 2t·s − t²·λ. Summed over a bundle's cells this
is their convex hull, and all its variables lie between 0 and 1 however narrow a cell is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.minlp.bundles import Bundles, counted, pairs_within
from gasgrid_pypsa.optimization.relaxation.curve import signed_root

FIRST_ERROR, MOST_FIRST_TANGENTS = 2e-3, 6
"""The first tangents are spaced to miss a curve by this share of its bundle's range of squared pressure."""
OVERLAP = 1e-6


class Marks(NamedTuple):
    """Values of Q, each for one bundle or state."""

    owner: np.ndarray = np.zeros(0, int)
    flow: np.ndarray = np.zeros(0)

    def joined(self, other: Marks) -> Marks:
        return Marks(np.append(self.owner, other.owner), np.append(self.flow, other.flow))


@dataclass(frozen=True)
class Cells:
    """`flow` and `drop` have three lines: the coefficients of λ, s and r in each cell's Q and Y."""

    state: np.ndarray
    bundle: np.ndarray
    flow: np.ndarray
    drop: np.ndarray
    above: sp.csr_array
    """Breaks by cells: 1 where the cell is one of the break's bundle, and lies above it."""
    divided: np.ndarray
    """The bundle of each break."""

    @classmethod
    def of(cls, bundles: Bundles, flows: np.ndarray, drops: np.ndarray, breaks: Marks) -> Cells:
        """`flows` and `drops` hold the least and greatest Q and Y of each bundle."""
        owner, start, end, number = _intervals(flows, breaks)
        state, piece = pairs_within(bundles.owner, owner)
        bundle, w = owner[piece], bundles.weymouth[state]
        reach = w * signed_root(drops[:, bundle])
        low, high = np.maximum(start[piece], reach[0]), np.minimum(end[piece], reach[1])
        open_ = (w > 0) & (low <= high + OVERLAP * abs(flows[:, bundle]).max(axis=0))
        empty = (w == 0) & (number[piece] == 0) & (flows[0, bundle] <= 0) & (flows[1, bundle] >= 0)
        low, high = np.clip(np.sort([low, high], axis=0), start[piece], end[piece])
        flow, drop = _coefficients(low, high, w)
        flow[:, empty], drop[:, empty] = (
            0,
            np.array([drops[0], drops[1] - drops[0], 0 * drops[0]])[:, bundle[empty]],
        )
        kept = open_ | empty
        above = _above(owner, number, piece[kept])
        return cls(state[kept], bundle[kept], flow[:, kept], drop[:, kept], above, owner[number > 0])

    def __len__(self) -> int:
        return len(self.state)

    def position(self, cell: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """Return the s at which cells have a flow, or 0 for those of no width."""
        start, width = self.flow[:2, cell]
        return np.asarray(np.divide(flow - start, width, out=np.zeros(len(cell)), where=width != 0))

    def marks(self, cell: np.ndarray, position: np.ndarray) -> np.ndarray:
        """Return Q at positions in cells."""
        return np.asarray(self.flow[0, cell] + self.flow[1, cell] * position)

    def tangents(self, marks: Marks, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell and t of each tangent: evenly spaced up to t = 1, and at the marks of its state."""
        needed = np.sqrt(abs(self.drop[2]) / (4 * FIRST_ERROR * span[self.bundle]))
        counts = np.ceil(needed).clip(1, MOST_FIRST_TANGENTS).astype(int)
        even, step = counted(counts)
        mark, cell = pairs_within(marks.owner, self.state)
        t = self.position(cell, marks.flow[mark])
        inside = (t > 0) & (t < 1)
        return np.append(even, cell[inside]), np.append((step + 1) / counts[even], t[inside])


def _intervals(flows: np.ndarray, breaks: Marks) -> tuple[np.ndarray, ...]:
    """Cut each range at 0 and at its breaks. Return each interval's bundle, ends and number in it."""
    every = np.arange(flows.shape[1])
    owner, at = np.unique(np.array(breaks.joined(Marks(every, 0.0 * every))), axis=1)
    owner = owner.astype(int)
    inside = (at > flows[0, owner]) & (at < flows[1, owner])
    owner, start = np.append(every, owner[inside]), np.append(flows[0], at[inside])
    order = np.lexsort((start, owner))
    owner, start = owner[order], start[order]
    end = np.where(np.append(owner[1:], -1) == owner, np.roll(start, -1), flows[1, owner])
    return owner, start, end, counted(np.bincount(owner))[1]


def _coefficients(low: np.ndarray, high: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sign = np.where(low < 0, -1.0, 1.0)
    near, width = np.minimum(abs(low), abs(high)), high - low
    squares = np.array([near**2, 2 * near * width, width**2]) / np.where(w > 0, w, 1) ** 2
    return sign * np.array([near, width, 0 * near]), sign * squares


def _above(owner: np.ndarray, number: np.ndarray, piece: np.ndarray) -> sp.csr_array:
    later = np.flatnonzero(number > 0)
    row, cell = pairs_within(owner[later], owner[piece])
    beyond = piece[cell] >= later[row]
    return sp.csr_array((np.ones(beyond.sum()), (row[beyond], cell[beyond])), (len(later), len(piece)))
