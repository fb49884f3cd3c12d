"""Gathering and adding up what belongs together, such as the flows at a bus."""

from __future__ import annotations

import math

import numpy as np


def summed(values: np.ndarray, groups: np.ndarray, size: int) -> np.ndarray:
    """Add up the last axis by group. The groups are numbered from 0 to below `size`."""
    if values.ndim == 1:
        return np.bincount(groups, values, size).astype(float)
    rows = math.prod(values.shape[:-1])
    places = (np.arange(rows)[:, None] * size + groups).ravel()
    return np.bincount(places, values.ravel(), rows * size).astype(float).reshape(*values.shape[:-1], size)


def members(groups: np.ndarray, numbers: np.ndarray) -> list[np.ndarray]:
    """List the positions in each group. `numbers` rise, and hold all groups from the first of them on."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.searchsorted(groups[order], numbers))[1:]
