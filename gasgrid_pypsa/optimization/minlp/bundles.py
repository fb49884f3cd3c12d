"""Parallel pipes as one: they share a drop Y = p0² − p1², so their total flow obeys Q·|Q| = (ΣW)²·Y.

A bundle has a state for each set of its candidates that may be built. A pressure p with its square Y = p²
is a bundle too, of one member and one state with W = 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.problem import Problem

MOST_CANDIDATES = 3
"""Further candidates between two buses go into further bundles, each with the existing pipes."""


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
