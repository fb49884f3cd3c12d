"""The piecewise relaxation of the Weymouth equation.

Parallel pipes make a bundle: they share a drop Y = p0² − p1², so their total flow obeys Q·|Q| = (ΣW)²·Y. A
bundle has a state for each set of its candidates that may be built. A pressure p with its square Y = p² is a
bundle too, of one member and one state with W = 1. There is a cell for each state of a bundle and each
interval of Q between two breakpoints.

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

from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.relaxation.lifted import signed_root

MOST_CANDIDATES = 3
"""Further candidates between two buses go into further bundles, each with the existing pipes."""
FIRST_ERROR, MOST_FIRST_TANGENTS = 2e-3, 6
"""The first tangents are spaced to miss a curve by this share of its bundle's range of squared pressure."""
OVERLAP = 1e-6


@dataclass(frozen=True)
class BundleMembers:
    """The flow in `column`, times `sign`, is part of the Q of `bundle`. `built` is a column or -1."""

    bundle: np.ndarray
    column: np.ndarray
    sign: np.ndarray
    weymouth: np.ndarray
    built: np.ndarray
    bit: np.ndarray
    """For a candidate, the bit that it sets in the number of a state. 0 for a pipe that surely exists."""


@dataclass(frozen=True)
class Bundles:
    """`leader` is a pipe of each bundle of pipes, whose direction is the bundle's. The pressures follow."""

    leader: np.ndarray
    pressures: np.ndarray
    members: BundleMembers
    owner: np.ndarray
    """The bundle of each state."""
    present: sp.csr_array
    """Members by states: 1 where the member exists."""

    @classmethod
    def of(cls, problem: Problem, pressures: np.ndarray) -> Bundles:
        pipe, bundle, bit = _grouped(problem)
        pipes, ones = problem.pipes, np.ones(len(pressures), int)
        leader = pipe[np.unique(bundle, return_index=True)[1]]
        flow = pipes.flow[pipe]
        members = BundleMembers(
            bundle=np.append(bundle, len(leader) + np.arange(len(pressures))),
            column=np.append(
                np.where(bit > 0, problem.by_pipe(problem.candidates.real)[pipe], flow), pressures
            ),
            sign=np.append(np.where(pipes.inlet[pipe] == pipes.inlet[leader[bundle]], 1, -1), ones),
            weymouth=np.append(pipes.weymouth[pipe], ones),
            built=np.append(problem.by_pipe(problem.candidates.built)[pipe], -ones),
            bit=np.append(bit, 0 * ones),
        )
        return cls(leader, pressures, members, *_states(members))

    def __len__(self) -> int:
        return len(self.leader) + len(self.pressures)

    @property
    def weymouth(self) -> np.ndarray:
        """ΣW in each state."""
        return np.asarray(self.present.T @ self.members.weymouth)

    @property
    def shares(self) -> sp.csr_array:
        """Members by states: the member's flow for each unit of Q."""
        m, total = self.members, self.weymouth
        inverse = np.divide(1, total, out=np.zeros(len(total)), where=total > 0)
        return sp.csr_array(sp.diags_array(m.sign * m.weymouth) @ self.present @ sp.diags_array(inverse))


def pairs_within(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all pairs of positions at which two arrays of labels agree."""
    order = np.argsort(other, kind="stable")
    start, end = (np.searchsorted(other[order], one, side) for side in ("left", "right"))  # type: ignore[call-overload]
    first, step = counted(end - start)
    return first, order[start[first] + step]


def counted(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Repeat each position as often as its count says, and number its repeats from 0."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _grouped(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pipe, bundle and bit of each member."""
    pipes = problem.pipes
    ends = np.array([pipes.inlet, pipes.head0.round(12), pipes.outlet, pipes.head1.round(12)])
    ends = np.where(pipes.inlet < pipes.outlet, ends, ends[[2, 3, 0, 1]])
    route = np.unique(ends, axis=1, return_inverse=True)[1].ravel()
    is_candidate = problem.by_pipe(problem.candidates.built) >= 0
    sure, candidates = np.flatnonzero(~is_candidate), np.flatnonzero(is_candidate)
    candidates = candidates[np.argsort(route[candidates], kind="stable")]
    counts = np.bincount(route[candidates], minlength=route.max(initial=-1) + 1)
    bundle_route, _ = counted(np.maximum(-(-counts // MOST_CANDIDATES), 1))
    extra, place = np.divmod(counted(counts)[1], MOST_CANDIDATES)
    pipe, bundle = pairs_within(route[sure], bundle_route)
    return (
        np.append(sure[pipe], candidates),
        np.append(bundle, np.searchsorted(bundle_route, route[candidates]) + extra),
        np.append(np.zeros(len(pipe), int), 2**place),
    )


def _states(m: BundleMembers) -> tuple[np.ndarray, sp.csr_array]:
    owner, number = counted(np.bincount(m.bundle, m.bit).astype(int) + 1)
    member, state = pairs_within(m.bundle, owner)
    there = (number[state] & m.bit[member]) == m.bit[member]
    entries = (np.ones(there.sum()), (member[there], state[there]))
    return owner, sp.csr_array(entries, (len(m.bundle), len(owner)))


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
