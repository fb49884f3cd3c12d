"""The convex envelope of y = v·|v| over an interval, as lines."""

from __future__ import annotations

import numpy as np

TANGENTS = 4
TOUCH = np.sqrt(2) - 1
"""The line from (a, −a²) with a < 0 touches the curve at v = −TOUCH·a."""


def signed_square(v: np.ndarray) -> np.ndarray:
    return v * abs(v)


def signed_root(y: np.ndarray) -> np.ndarray:
    return np.sign(y) * np.sqrt(abs(y))


def lines_below(low: np.ndarray, high: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return lines with slope·v + intercept ≤ v·|v| on [low, high]: whose each is, its slope and intercept.

    The envelope is the curve itself from t = max(low, −TOUCH·low) on, and there has the tangents
    2·t·v − t², one of them at `at`. Where the interval ends before t, it is the chord.
    """
    first = np.maximum(low, -TOUCH * low)
    curved, straight = np.flatnonzero(first < high), np.flatnonzero(first >= high)
    t = np.vstack([np.linspace(first, high, TANGENTS), np.clip(at, first, high)])[:, curved].ravel()
    a, b = low[straight], high[straight]
    across = (a < 0) & (b > 0)
    chord = np.where(across, (a**2 + b**2) / np.where(across, b - a, 1), abs(a + b))
    return (
        np.append(np.tile(curved, TANGENTS + 1), straight),
        np.append(2 * t, chord),
        np.append(-(t**2), signed_square(a) - chord * a),
    )
