"""Places for buses that have no coordinates."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import spsolve

PIVOTS, ROUNDS = 100, 120


def places(x: np.ndarray, y: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return a point for each bus, and whether they had to be laid out.

    PyPSA puts a bus without coordinates at (0, 0).
    """
    points = np.column_stack([x, y])
    unknown = ~np.isfinite(points).all(axis=1) | _at_default(points)
    graph = sp.coo_array((np.ones(len(start)), (start, end)), shape=(len(x), len(x))).tocsr()
    graph = ((graph + graph.T) > 0).astype(float)
    if unknown.all() or np.ptp(points[~unknown], axis=0).max() == 0:
        return _laid_out(graph), True
    return _between_neighbours(points, unknown, graph), False


def _at_default(points: np.ndarray) -> np.ndarray:
    """One bus at the origin, amid the others, is really there."""
    zero = (points == 0).all(axis=1)
    others = points[~zero & np.isfinite(points).all(axis=1)]
    if zero.sum() == 1 and len(others):
        far = np.hypot(*others.T).min() > 2 * np.ptp(others, axis=0).max()
        return np.asarray(zero & (far and len(others) > 1))
    return np.asarray(zero)


def _between_neighbours(points: np.ndarray, unknown: np.ndarray, graph: sp.csr_array) -> np.ndarray:
    """Put each bus without a place at the mean of its neighbours, or at a corner if none has one."""
    points = np.array(points, float)
    if unknown.any():
        rows, pull = graph[unknown], 1e-9
        system = sp.diags_array(rows.sum(axis=1) + pull) - rows[:, unknown]
        known = rows[:, ~unknown] @ points[~unknown] + pull * points[~unknown].min(axis=0)
        points[unknown] = spsolve(system.tocsc(), known).reshape(-1, 2)
    return points


def _laid_out(graph: sp.csr_array) -> np.ndarray:
    """Lay out each connected part, and set them in rows, the largest first."""
    part = connected_components(graph, directed=False)[1]
    points, x, y, tallest = np.zeros((len(part), 2)), 0.0, 0.0, 0.0
    groups = sorted(np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1]), key=len)
    width = 2 * np.sqrt(len(part))
    for members in reversed(groups):
        own = _stress(graph[members][:, members]) if len(members) > 1 else np.zeros((1, 2))
        size = np.ptp(own, axis=0) + 1
        if x and x + size[0] > width:
            x, y, tallest = 0.0, y + tallest, 0.0
        points[members] = own - own.min(axis=0) + (x, y)
        x, tallest, width = x + size[0], max(tallest, size[1]), max(width, size[0])
    return points


def _stress(graph: sp.csr_array) -> np.ndarray:
    """Make distances like the number of branches between buses: to neighbours, and to some pivots."""
    pivots, hops = _pivots(graph)
    centred = hops**2 - (hops**2).mean(axis=0)
    left, values, _ = np.linalg.svd((centred - centred.mean(axis=1, keepdims=True)).T, full_matrices=False)
    first = left[:, :2] * np.sqrt(values[:2])
    jitter = np.random.default_rng(0).normal(0, 0.1, first.shape)
    z = (first * hops.max() / np.ptp(first[:, 0]) + jitter) @ np.array([1, 1j])
    near = (graph @ graph + graph).tocoo()
    near_hops = np.where(graph[near.row, near.col] > 0, 1.0, 2.0)
    pivot, bus = np.nonzero(hops > 2)
    i, j = np.append(near.row, bus), np.append(near.col, pivots[pivot])
    wanted = np.append(near_hops, hops[pivot, bus])
    weight = np.append(near.row != near.col, np.full(len(bus), len(z) / len(pivots))) / wanted**2
    total = np.bincount(i, weight)
    for _ in range(ROUNDS if len(z) < 1000 else ROUNDS // 4):
        apart = z[i] - z[j]
        goal = weight * (z[j] + wanted * apart / (abs(apart) + 1e-9))
        z = 0.2 * z + 0.8 * (np.bincount(i, goal.real) + 1j * np.bincount(i, goal.imag)) / total
    return np.column_stack([z.real, z.imag])


def _pivots(graph: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Choose buses that lie far apart, and return the hops from each to all."""
    pivots, hops, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(PIVOTS, graph.shape[0])):
        pivots.append(int(nearest.argmax()))
        hops.append(shortest_path(graph, "D", unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return np.array(pivots), np.array(hops)
