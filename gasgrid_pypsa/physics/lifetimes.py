"""How much of an asset is left in a period, and how firmly a line that is partly left holds its angle."""

from __future__ import annotations

import numpy as np


def remaining_share(age: np.ndarray, lifetime: np.ndarray, years: np.ndarray | None = None) -> np.ndarray:
    """Return TIMES's γ for an asset of this `age` at the start of a period that lasts `years`.

    Without `years` it is PyPSA's rule: what exists at the start of a period exists for all of it.
    """
    left = lifetime - age
    return np.where(age >= 0, left > 0 if years is None else np.clip(left / years, 0, 1), 0.0)


def presence(share: np.ndarray, big_m: np.ndarray) -> np.ndarray:
    """Return y = 1 − max((1 − γ)/M, (1 − γ)⁴) of TIMES eq. 13, with M at least 1 so that y ≥ 0."""
    return np.asarray(1 - np.maximum((1 - share) / np.maximum(big_m, 1), (1 - share) ** 4))
