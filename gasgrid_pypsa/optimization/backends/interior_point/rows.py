"""The nonlinear rows with their derivatives. Each is a sum of terms in one variable."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.optimization.curves import Curves
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.physics.pipes import smooth_square_inside


class Terms(NamedTuple):
    """The rows' values, and the first and second derivative of each term."""

    value: np.ndarray
    slope: np.ndarray
    bend: np.ndarray


class NonlinearRows:
    """The pipes' rows and then the plants', each of about size 1. `row` and `column` place each term."""

    def __init__(self, law: PipeLaw) -> None:
        self.curves, self.count = law.curves, len(law) + len(law.curves)
        self._ends = np.array([law.flow, law.inlet, law.outlet])
        self._factors = np.array([1 / law.weymouth, law.head0, law.head1])
        self._scale, self._drive = law.residual_scale, law.typical_drive
        pipes, plants = np.arange(len(law)), len(law) + np.arange(len(law.curves))
        self.row = np.append(np.tile(pipes, 3), np.tile(plants, 2))
        self.column = np.concatenate([*self._ends, law.curves.fuel, law.curves.p1])
        self.reach = np.append(law.square_span / self._scale, np.ones(len(plants)))
        """How large each row can get within the variables' limits. A short pipe's is far above 1."""

    def at(self, x: np.ndarray, smoothing: float) -> Terms:
        parts = zip(self._pipes(x, smoothing), _plants(self.curves, x), strict=True)
        return Terms(*(np.append(of_pipes, of_plants) for of_pipes, of_plants in parts))

    def _pipes(self, x: np.ndarray, smoothing: float) -> Terms:
        (u, p0, p1), width = self._factors * x[self._ends], smoothing * self._drive
        square, slope, bend = u * abs(u), 2 * abs(u), 2 * np.sign(u)
        inside = abs(u) < width
        square[inside], slope[inside], bend[inside] = smooth_square_inside(u[inside], width[inside])
        two = np.full(len(u), 2.0)
        return Terms(
            (square - (p0 - p1) * (p0 + p1)) / self._scale,
            np.array([slope, -2 * p0, 2 * p1]) * self._factors / self._scale,
            np.array([bend, -two, two]) * self._factors**2 / self._scale,
        )


def _plants(curves: Curves, x: np.ndarray) -> Terms:
    fuel, ones = x[curves.fuel], np.ones(len(curves))
    return Terms(
        curves.residual(x) / curves.top,
        np.array([curves.cubic.slope(fuel), ones]) / curves.top,
        np.array([curves.cubic.bend(fuel), 0 * ones]) / curves.top,
    )
