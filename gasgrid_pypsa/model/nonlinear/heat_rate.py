"""The heat-rate curves of plants whose output is a cubic in their gas use."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.plants import OUTPUT
from gasgrid_pypsa.model.nonlinear.family import Family, Hessian, Rows
from gasgrid_pypsa.physics.plants import Cubic

ENVELOPE_SLOPES = 17


@dataclass(frozen=True)
class HeatRateCurves(Family):
    """cubic(fuel) + p1 = 0, for each plant and snapshot. `top` is the gas use at full load."""

    fuel: np.ndarray
    p1: np.ndarray
    output_linear: np.ndarray
    output_quadratic: np.ndarray
    output_cubic: np.ndarray
    top: np.ndarray

    VARIABLES = ("fuel", "p1")
    PARAMETERS = ("output_linear", "output_quadratic", "output_cubic")
    LINEAR = ("p1",)
    IS_SEPARABLE = True

    @classmethod
    def of(cls, c: Context, plants: xr.Dataset) -> HeatRateCurves:
        exists = c.dense(plants.exists)
        labels = (c.entries(c.variable(name, plants).labels, exists) for name in ("Link-p", OUTPUT))
        data = {each.name: c.entries(plants[each.name], exists) for each in fields(cls)[2:]}
        return cls(*(compat.columns_of(c.model, each) for each in labels), **data)

    @property
    def cubic(self) -> Cubic:
        return Cubic(*self.parameters)

    def equation(self, *arguments: Any) -> Any:
        fuel, p1, *coefficients = arguments
        return Cubic(*coefficients).output(fuel) + p1

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.array([self.cubic.slope(x[self.fuel]), np.ones(len(self))])

    def hessian(self, x: np.ndarray) -> Hessian:
        return {(0, 0): self.cubic.second_derivative(x[self.fuel])}

    @property
    def scale(self) -> np.ndarray:
        return self.top

    @property
    def sizes(self) -> np.ndarray:
        return np.array([self.top, self.top])

    def envelope(self, lower: np.ndarray, upper: np.ndarray) -> list[Rows]:
        """Lines with the slope of the curve's chord, and with its own slopes across its range."""
        (low, high), slope = self._range(lower, upper), self.cubic.slope
        chord = (slope(low) + 4 * slope((low + high) / 2) + slope(high)) / 6
        return [self._lines(np.vstack([chord, slope(np.linspace(low, high, ENVELOPE_SLOPES))]), lower, upper)]

    def cuts(self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, touching: bool) -> list[Rows]:
        if not touching and self.holds(x).all():
            return []
        return [self._lines(self.cubic.slope(x[self.fuel])[None], lower, upper)]

    def _range(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return np.asarray(np.clip([lower[self.fuel], upper[self.fuel]], 0, self.top))

    def _lines(self, slopes: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Rows:
        """Hold each curve between pairs of parallel lines, which touch it and which it never crosses."""
        tilted = self.cubic._replace(linear=self.output_linear - slopes)
        least, most = tilted.output_range(*self._range(lower, upper))
        matrix = sp.vstack([self.planes([slope, 1], len(lower)) for slope in slopes], format="csr")
        return Rows(matrix, -most.ravel(), -least.ravel())
