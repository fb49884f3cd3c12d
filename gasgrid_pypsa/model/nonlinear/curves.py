"""Functions of one pressure, such as a real gas's density, as polynomials over the pressure's range."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gasgrid_pypsa.model.nonlinear.family import Hessian, Hulled, Rows

NODES, HIGHEST_DEGREE = 32, 24
SAMPLES = np.linspace(0, 1, 9)[:, None]
TOLERANCE = 2e-4  # bar
CUT_DEPTH = 1e-3  # bar


class Fit(NamedTuple):
    """Σ coefficients[..., k] · t^k, with t = (pressure − middle) / half."""

    middle: np.ndarray
    half: np.ndarray
    coefficients: np.ndarray
    error: np.ndarray

    @classmethod
    def of(
        cls, function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, tolerance: float
    ) -> Fit:
        """Take the least degree that meets the tolerance. `function` gets a last axis of pressures."""
        middle, half = (low + high) / 2, np.maximum((high - low) / 2, 1e-4 * high + 1e-9)
        nodes = chebyshev.chebpts1(NODES)
        values = np.nan_to_num(function(middle[..., None] + half[..., None] * nodes))
        series = values @ np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1)).T
        rest = abs(series[..., ::-1]).cumsum(axis=-1)[..., ::-1]
        enough = rest.reshape(-1, NODES).max(axis=0) <= tolerance
        count = int(np.clip(enough.argmax() if enough.any() else NODES, 2, HIGHEST_DEGREE + 1))
        series[..., 2:] *= rest[..., 2:] > tolerance  # what is only noise would blow up beyond the range
        powers = [np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, count - k - 1)) for k in range(count)]
        return cls(middle, half, series[..., :count] @ np.array(powers), rest[..., count])


def horner(t: Any, coefficients: Sequence[Any]) -> Any:
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * t + coefficient
    return value


def derivative(coefficients: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Return the coefficients of the slope by pressure, in an array of the same shape."""
    slope = coefficients[:, 1:] * np.arange(1, coefficients.shape[1]) / half[:, None]
    return np.pad(slope, [(0, 0), (0, 1)])


@dataclass(frozen=True)
class Curves(Hulled):
    """polynomial(pressure) − value = 0, for pressures from `low` to `high`. Each curve rises."""

    pressure: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    middle: np.ndarray
    half: np.ndarray
    coefficients: np.ndarray
    """A line for each member."""

    VARIABLES = ("pressure", "value")
    LINEAR = ("value",)
    PRESSURES = VARIABLES
    IS_SEPARABLE = True

    @property
    def parameters(self) -> list[np.ndarray]:
        return [self.middle, self.half, *self.coefficients.T]

    def equation(self, *arguments: Any) -> Any:
        pressure, value, middle, half, *coefficients = arguments
        return horner((pressure - middle) / half, coefficients) - value

    @cached_property
    def _derivatives(self) -> list[np.ndarray]:
        slope = derivative(self.coefficients, self.half)
        return [self.coefficients, slope, derivative(slope, self.half)]

    def at(self, pressure: np.ndarray, order: int = 0) -> np.ndarray:
        """Return the curves' values or derivatives, for pressures whose last axis runs over the members."""
        return np.asarray(horner((pressure - self.middle) / self.half, list(self._derivatives[order].T)))

    def pressure_at(self, value: np.ndarray) -> np.ndarray:
        """Invert the curves within their ranges."""
        pressure = (self.low + self.high) / 2
        for _ in range(8):
            pressure = np.clip(
                pressure - (self.at(pressure) - value) / self.at(pressure, 1), self.low, self.high
            )
        return pressure

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.array([self.at(x[self.pressure], 1), -np.ones(len(self))])

    def hessian(self, x: np.ndarray) -> Hessian:
        return {(0, 0): self.at(x[self.pressure], 2)}

    @cached_property
    def scale(self) -> np.ndarray:
        return np.asarray(np.maximum(2 * self.half, 1e-3 * self.middle) / 5)

    @property
    def sizes(self) -> np.ndarray:
        return np.array([5 * self.scale] * 2)

    def holds(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(abs(self.residual(x)) <= TOLERANCE)

    def start(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        x[self.pressure] = (self.low + self.high) / 2
        x[self.value] = self.at(x[self.pressure])
        return x

    def pressure_range(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return np.asarray(np.clip([lower[self.pressure], upper[self.pressure]], self.low, self.high))

    def implied_bounds(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ends, lower, upper = self.pressure_range(lower, upper), lower.copy(), upper.copy()
        for columns, (least, most) in ((self.pressure, ends), (self.value, self.at(ends))):
            np.maximum.at(lower, columns, np.minimum(least, upper[columns]))
            np.minimum.at(upper, columns, np.maximum(most, lower[columns]))
        return lower, upper

    def faces(self, lower: np.ndarray, upper: np.ndarray, fine: bool) -> tuple[np.ndarray, np.ndarray]:
        """Two lines with the slope of the chord, and if `fine` the tangents at the ends."""
        ends = self.pressure_range(lower, upper)
        low, middle, high = self.at(np.array([ends[0], ends.mean(axis=0), ends[1]]), 1)
        chord, bent = (low + 4 * middle + high) / 6, np.where(high >= low, -1.0, 1.0)
        lines = [(chord, bent), (chord, -bent), *([(low, bent), (high, bent)] if fine else [])]
        slopes, limits = zip(*(self._line(slope, side, ends) for slope, side in lines), strict=True)
        return np.array(slopes), np.array(limits)

    def cuts(self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, touching: bool) -> list[Rows]:
        ends = self.pressure_range(lower, upper)
        pressure = np.clip(x[self.pressure], *ends)
        slopes, limit = self._line(self.at(pressure, 1), -np.sign(self.at(pressure, 2)), ends)
        depth = (slopes * x[self.columns]).sum(axis=0) - limit
        inside = (pressure > ends[0] + CUT_DEPTH) & (pressure < ends[1] - CUT_DEPTH)
        chosen = (depth > CUT_DEPTH) | (touching & inside & (depth > -CUT_DEPTH))
        return [self.below(slopes, np.where(chosen, limit, np.inf), len(lower))] if chosen.any() else []

    def _line(self, slope: np.ndarray, side: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return side · (value − slope · pressure) ≤ limit, which touches the curve and never crosses it."""

        def height(pressure: np.ndarray) -> np.ndarray:
            return np.asarray(side * (self.at(pressure) - slope * pressure))

        samples = ends[0] + SAMPLES * (ends[1] - ends[0])
        heights = height(samples)
        top = np.take_along_axis(samples, heights.argmax(axis=0)[None], 0)[0]
        for _ in range(3):
            bend = self.at(top, 2)
            top = np.clip(top - (self.at(top, 1) - slope) / np.where(bend == 0, np.inf, bend), *ends)
        return np.array([-side * slope, side]), np.maximum(heights.max(axis=0), height(top))
