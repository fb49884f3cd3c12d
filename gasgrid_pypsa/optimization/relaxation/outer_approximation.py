"""Quadratic costs for linear solvers: each is held up from below by its tangents."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.program import Program, sparse_rows

FIRST_TANGENTS = 9


def without_curvature(original: Program, points: list[np.ndarray]) -> Program:
    """Return a linear relaxation, with a column for each quadratic cost and tangents across its range.

    More tangents stand at `points`. Their rows come last and in order, so a longer list keeps a
    warm start valid.
    """
    curved = np.flatnonzero(original.curvature)
    if not len(curved):
        return original
    linear = replace(original, curvature=np.zeros_like(original.curvature))
    linear = linear.with_columns(sp.csr_array((original.shape[0], len(curved))), 0, np.inf, 1)
    curvature, lower, upper = (
        values[curved] for values in (original.curvature, original.lower, original.upper)
    )
    # An unbounded variable gets tangents on both sides of the least of its own cost.
    reach = 2 * abs(original.cost).max() / curvature + 1
    lower, upper = (
        np.where(np.isinf(lower), np.minimum(upper, 0) - reach, lower),
        np.where(np.isinf(upper), np.maximum(lower, 0) + reach, upper),
    )
    at = np.concatenate([*np.linspace(lower, upper, FIRST_TANGENTS), *(x[curved] for x in points)])
    repeats = len(at) // len(curved)
    slope, costs = np.tile(curvature, repeats) * at, original.shape[1] + np.arange(len(curved))
    rows = sparse_rows(linear.shape[1], (1, np.tile(costs, repeats)), (-slope, np.tile(curved, repeats)))
    return linear.with_rows(rows, -slope * at / 2, np.inf)


def shortfall(original: Program, linear_x: np.ndarray) -> float:
    """Return how much of the quadratic cost the tangents miss at a solution of `without_curvature`."""
    size, count = original.shape[1], np.count_nonzero(original.curvature)
    return float(original.curvature @ linear_x[:size] ** 2 / 2 - linear_x[size : size + count].sum())
