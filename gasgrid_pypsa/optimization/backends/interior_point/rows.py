"""The nonlinear rows with their derivatives. Each is a sum of terms in one variable."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.family import Family


class Terms(NamedTuple):
    """The rows' values, and the first and second derivative of each term."""

    value: np.ndarray
    first: np.ndarray
    second: np.ndarray


class NonlinearRows:
    """The members of all families, each of about size 1. `row` and `column` place each term."""

    def __init__(self, nonlinear: Nonlinear) -> None:
        self._families, self._smoothing = list(nonlinear), np.nan
        *firsts, self.count = np.cumsum([0, *map(len, nonlinear)]).tolist()
        rows = (
            np.tile(first + np.arange(len(family)), len(family.VARIABLES))
            for first, family in zip(firsts, nonlinear, strict=True)
        )
        self.row, self.column = np.concatenate([np.zeros(0, int), *rows]), nonlinear.columns
        self.reach = np.concatenate([np.zeros(0), *(family.reach for family in nonlinear)])

    def at(self, x: np.ndarray, smoothing: float) -> Terms:
        if smoothing != self._smoothing:
            self._families, self._smoothing = [each.smoothed(smoothing) for each in self._families], smoothing
        parts = [Terms(*np.zeros((3, 0))), *(_terms(family, x) for family in self._families)]
        return Terms(*map(np.concatenate, zip(*parts, strict=True)))


def _terms(family: Family, x: np.ndarray) -> Terms:
    hessian, nothing = family.hessian(x), np.zeros(len(family))
    diagonal = np.array([hessian.get((i, i), nothing) for i in range(len(family.VARIABLES))])
    return Terms(
        *((each / family.scale).ravel() for each in (family.residual(x), family.gradient(x), diagonal))
    )
