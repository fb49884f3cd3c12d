"""What an asset costs its owner over the years (Moretto 2024, eqs. 2 to 6)."""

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
