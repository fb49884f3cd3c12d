"""An asset over the years: what it costs its owner (Moretto 2024, eqs. 2 to 6), and how much is left."""

from __future__ import annotations

import numpy as np


def discount_factors(years: np.ndarray, rate: float) -> np.ndarray:
    """Return α = (1 + i)^−(y − y0) of eq. 3, where y0 is the first of the years."""
    return np.asarray((1 + rate) ** -(years - years[0]).astype(float))


def book_share(age: np.ndarray, depreciation_years: float) -> np.ndarray:
    """Return f of eq. 6: the share of an investment that is still in the books. It stops at zero."""
    return np.where(age >= 0, np.clip(1 - age / depreciation_years, 0, 1), 0.0)


def capital_charges(count: int, wacc: float) -> np.ndarray:
    """Return what eq. 2 charges on the book value in each of `count` years: ω, and at last all of it."""
    return np.append(np.full(count - 1, wacc), 1.0)


def remaining_share(age: np.ndarray, lifetime: np.ndarray, years: np.ndarray | None = None) -> np.ndarray:
    """Return TIMES's γ for an asset of this `age` at the start of a period that lasts `years`.

    Without `years` it is PyPSA's rule: what exists at the start of a period exists for all of it.
    """
    left = lifetime - age
    return np.where(age >= 0, left > 0 if years is None else np.clip(left / years, 0, 1), 0.0)


def presence(share: np.ndarray, big_m: np.ndarray) -> np.ndarray:
    """Return y = 1 − max((1 − γ)/M, (1 − γ)⁴) of TIMES eq. 13, with M at least 1 so that y ≥ 0."""
    return np.asarray(1 - np.maximum((1 - share) / np.maximum(big_m, 1), (1 - share) ** 4))
