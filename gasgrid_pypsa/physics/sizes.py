"""Pipes for a capacity, by PyPSA-Eur's rule for natural gas (after the European Hydrogen Backbone, 2020)."""

from __future__ import annotations

import numpy as np

DIAMETERS = np.array([500.0, 600.0, 900.0, 1200.0])  # mm
CAPACITIES = np.array([1500.0, 5000.0, 11250.0, 21700.0])  # MW
SMALLEST = 10.0  # MW
EXPONENT = 2.6
"""Between the same pressures a pipe's flow grows with this power of its diameter: 2.5, and less friction."""


def diameter_for(capacity: np.ndarray) -> np.ndarray:
    """Return the diameter in mm of one pipe of this many MW.

    Below 500 mm PyPSA-Eur draws a straight line to zero, which no pipe can keep up with: 100 mm would have
    to carry 300 MW. There the Weymouth equation's own scaling takes over.
    """
    small = DIAMETERS[0] * (capacity / CAPACITIES[0]) ** (1 / EXPONENT)
    return np.where(capacity < CAPACITIES[0], small, np.interp(capacity, CAPACITIES, DIAMETERS))


def capacity_of(diameter: np.ndarray) -> np.ndarray:
    """Return the MW of one pipe of this diameter in mm."""
    nearest = np.clip(diameter, DIAMETERS[0], DIAMETERS[-1])
    return np.asarray(np.interp(nearest, DIAMETERS, CAPACITIES) * (diameter / nearest) ** EXPONENT)


def one_of_parallel(capacity: np.ndarray, largest: np.ndarray | float = CAPACITIES[-1]) -> np.ndarray:
    """Split MW among the fewest equal pipes of at most the `largest`, and return the MW of one."""
    count = np.ceil(capacity / largest * (1 - 1e-9))
    return np.asarray(np.maximum(capacity / count, SMALLEST))
