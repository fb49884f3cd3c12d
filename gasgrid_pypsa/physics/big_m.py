"""How far apart the angles at the ends of an unbuilt candidate need ever be.

docs/equations.md has the proof.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from gasgrid_pypsa.physics.graph import Graph


def angle_bounds(graph: Graph, spans: np.ndarray, sure: np.ndarray, candidate: np.ndarray) -> np.ndarray:
    """Bound |θ₀ − θ₁| of each candidate, whichever of the others are built. Other branches get 0.

    `spans` is the greatest angle across each branch while it exists, and `sure` marks those that do.
    Ends on one island of sure branches are no further apart than the shortest path between them.
    """
    bounds = np.zeros(len(spans))
    if not candidate.any():
        return bounds
    existing, new = graph.subset(sure), graph.subset(candidate)
    ends, numbers = np.unique([new.start, new.end], return_inverse=True)
    distance = csgraph.dijkstra(existing.adjacency(spans[sure]), False, ends)[:, ends]
    new, island = Graph(*numbers.reshape(2, -1), size=len(ends)), existing.parts[ends]  # type: ignore[misc]
    found = distance[new.start, new.end]
    between = island[new.start] != island[new.end]
    if between.any():
        found[between] = _between_islands(new.subset(between), spans[candidate][between], island, distance)
    bounds[candidate] = found
    return bounds


def _between_islands(new: Graph, spans: np.ndarray, island: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Bound the longest path that can join a candidate's ends. It stays within the candidate's block.

    It crosses each island once at most, and its candidates form a forest over the islands.
    """
    contracted = Graph(island[new.start], island[new.end], int(island.max()) + 1)
    blocks, bounds = contracted.blocks(), np.zeros(len(spans))
    for block in np.flatnonzero(np.bincount(blocks) > 1):
        members = blocks == block
        ends = np.union1d(new.start[members], new.end[members])
        together = island[ends, None] == island[ends]
        widths = np.zeros(contracted.size)
        np.maximum.at(widths, island[ends], np.where(together, distance[np.ix_(ends, ends)], 0).max(axis=1))
        bounds[members] = widths.sum() + _heaviest_forest(contracted.subset(members), spans[members])
    return bounds


def _heaviest_forest(graph: Graph, weights: np.ndarray) -> float:
    order = np.argsort(-weights, kind="stable")
    ranks = csgraph.minimum_spanning_tree(graph.adjacency(np.argsort(order) + 1.0)).data
    return float(weights[order[ranks.astype(int) - 1]].sum())
