"""The topology of a grid: its parts, a spanning forest, and the cycles that the other branches close."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph


def connected_parts(size: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Number `size` nodes, with one number for those that the edges from `start` to `end` join."""
    edges = sp.csr_array((np.ones(len(start)), (start, end)), shape=(size, size))
    return np.asarray(csgraph.connected_components(edges, directed=False)[1])


@dataclass(frozen=True)
class Forest:
    """`routes` is branches by buses: the flows that carry 1 MW from each bus to its root.

    `chords` are the branches outside the forest. `cycles` is chords by branches: +1 and -1 along
    the cycle that each chord closes, in the chord's own direction.
    """

    routes: sp.csr_array
    chords: np.ndarray
    cycles: sp.csr_array


@dataclass(frozen=True)
class Graph:
    """Branches from `start` to `end`, between buses that are numbered below `size`."""

    start: np.ndarray
    end: np.ndarray
    size: int

    def subset(self, chosen: np.ndarray) -> Graph:
        return Graph(self.start[chosen], self.end[chosen], self.size)

    @cached_property
    def incidence(self) -> sp.csr_array:
        """K, buses by branches, so that K·flow is what each bus injects."""
        count = len(self.start)
        places = (np.append(self.start, self.end), np.tile(np.arange(count), 2))
        return sp.csr_array((np.repeat([1.0, -1.0], count), places), shape=(self.size, count))

    @cached_property
    def parts(self) -> np.ndarray:
        """The number of the connected part that each bus is in."""
        return connected_parts(self.size, self.start, self.end)

    def adjacency(self, weights: np.ndarray) -> sp.csr_array:
        """Return the least weight between each pair of neighbours, as `csgraph` takes it."""
        kept = self._lightest(weights)[1]
        kept = kept[np.isfinite(weights[kept])]
        ends = np.sort([self.start[kept], self.end[kept]], axis=0).astype(np.int32)
        return sp.csr_array((np.maximum(weights[kept], 1e-300), tuple(ends)), shape=(self.size, self.size))

    def forest(self, avoided: np.ndarray | None = None, rank: np.ndarray | None = None) -> Forest:
        """Span each part by shortest paths from its bus of highest `rank`, on few `avoided` branches."""
        count = len(self.start)
        weights = np.ones(count) if avoided is None else 1.0 + self.size * avoided
        order = np.argsort(-(abs(self.incidence).sum(axis=1) if rank is None else rank), kind="stable")
        roots = order[np.unique(self.parts[order], return_index=True)[1]]
        parent = csgraph.dijkstra(self.adjacency(weights), False, roots, True, min_only=True)[1]
        children = np.flatnonzero(parent >= 0)
        pairs, lightest = self._lightest(weights)
        upward = np.full(self.size, -1)
        upward[children] = lightest[np.searchsorted(pairs, self._pairs(children, parent[children]))]
        routes, chords = self._routes(parent, upward), np.setdiff1d(np.arange(count), upward)
        cycles = sp.csr_array((sp.eye_array(count, format="csr") - routes @ self.incidence)[:, chords].T)
        cycles.eliminate_zeros()
        return Forest(routes, chords, cycles)

    def blocks(self) -> np.ndarray:
        """Number the branches, with one number for any two that lie on a common simple cycle."""
        on_cycle = abs(self.forest().cycles)
        return np.asarray(csgraph.connected_components(on_cycle.T @ on_cycle, False)[1])

    def _pairs(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.minimum(one, other).astype(np.int64) * self.size + np.maximum(one, other)

    def _lightest(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of neighbours in order, and the lightest branch of each."""
        order = np.argsort(weights, kind="stable")
        pairs, first = np.unique(self._pairs(self.start, self.end)[order], return_index=True)
        return pairs, order[first]

    def _routes(self, parent: np.ndarray, upward: np.ndarray) -> sp.csr_array:
        """Climb from all buses at once, one level of the forest at a time."""
        origin = at = np.flatnonzero(parent >= 0)
        steps = [np.empty((3, 0), int)]
        while len(at):
            steps.append(np.stack([np.where(self.start[upward[at]] == at, 1, -1), upward[at], origin]))
            at = parent[at]
            origin, at = origin[parent[at] >= 0], at[parent[at] >= 0]
        signs, branches, buses = np.hstack(steps)
        return sp.csr_array((signs.astype(float), (branches, buses)), shape=(len(self.start), self.size))
