"""Adding up what belongs together, such as the flows at a bus."""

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
