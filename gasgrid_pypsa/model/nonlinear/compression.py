"""The shaft power of a compressor, for each station, direction and snapshot."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gasgrid_pypsa.model.nonlinear.curves import derivative, horner
from gasgrid_pypsa.model.nonlinear.family import Hessian, Hulled

VACUUM = 1e-6  # bar
"""Added to both pressures, so that their ratio always has a value."""
USUAL_RATIO, LEAST_RATIO = 1.3, 1.02
WASTE = 1e-5
"""A station that is billed more than this share of its scale above its true power is solved again."""


@dataclass(frozen=True)
class ShaftPower(Hulled):
    """work · flow · Z(inlet) · ((outlet/inlet)^exponent − 1) + spare − power = 0.

    `work` is negative for the reverse direction, whose inlet and outlet are swapped. Where gas can only be
    lifted, `spare` is 0. Elsewhere `spare` and `power` are at least 0, and the power is the greatest of 0 and
    the two directions' terms as long as one of them is 0. The cost sees to that, or else `wasted` does.
    """

    flow: np.ndarray
    inlet: np.ndarray
    outlet: np.ndarray
    spare: np.ndarray
    power: np.ndarray
    work: np.ndarray
    exponent: np.ndarray
    middle: np.ndarray
    half: np.ndarray
    coefficients: np.ndarray
    """Z, as in `Curves`."""
    inlet_min: np.ndarray
    inlet_max: np.ndarray
    outlet_min: np.ndarray
    outlet_max: np.ndarray
    ratio_min: np.ndarray
    """The least ratio while gas flows this way, but at least 1."""
    ratio_max: np.ndarray
    """The greatest ratio, even while it is shut."""
    flow_max: np.ndarray
    typical_flow: np.ndarray
    is_plain: np.ndarray
    is_billed: np.ndarray
    link: np.ndarray

    VARIABLES = ("flow", "inlet", "outlet", "spare", "power")
    LINEAR = ("spare", "power")
    PRESSURES = ("inlet", "outlet")

    def joined(self, other: Self) -> Self:
        width = max(each.coefficients.shape[1] for each in (self, other))
        one, two = (
            replace(
                each,
                coefficients=np.pad(each.coefficients, [(0, 0), (0, width - each.coefficients.shape[1])]),
            )
            for each in (self, other)
        )
        both: dict[str, Any] = {
            f.name: np.concatenate([getattr(one, f.name), getattr(two, f.name)]) for f in fields(self)
        }
        return replace(self, **both)

    # Values and derivatives

    @property
    def parameters(self) -> list[np.ndarray]:
        return [self.work, self.exponent, self.middle, self.half, *self.coefficients.T]

    def equation(self, *arguments: Any) -> Any:
        flow, inlet, outlet, spare, power, work, exponent, middle, half, *coefficients = arguments
        lift = ((outlet + VACUUM) / (inlet + VACUUM)) ** exponent - 1
        return work * flow * horner((inlet - middle) / half, coefficients) * lift + spare - power

    @cached_property
    def _compressibility(self) -> list[np.ndarray]:
        slope = derivative(self.coefficients, self.half)
        return [self.coefficients, slope, derivative(slope, self.half)]

    def _z(self, pressure: np.ndarray, order: int = 0) -> np.ndarray:
        t = (pressure - self.middle) / self.half
        return np.asarray(horner(t, list(self._compressibility[order].T)) + 0 * t)

    def _state(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the flow, both pressures, the ratio's power, and Z with its two derivatives."""
        inlet, outlet = x[self.inlet] + VACUUM, x[self.outlet] + VACUUM
        zs = (self._z(x[self.inlet], order) for order in range(3))
        return x[self.flow], inlet, outlet, (outlet / inlet) ** self.exponent, *zs

    def gradient(self, x: np.ndarray) -> np.ndarray:
        (q, a, b, g, z, slope, _), e, ones = self._state(x), self.exponent, np.ones(len(self))
        by_pressure = self.work * q * np.array([slope * (g - 1) - z * e * g / a, z * e * g / b])
        return np.array([self.work * z * (g - 1), *by_pressure, ones, -ones])

    def hessian(self, x: np.ndarray) -> Hessian:
        (q, a, b, g, z, slope, bend), e = self._state(x), self.exponent
        entries = {
            (0, 1): slope * (g - 1) - z * e * g / a,
            (0, 2): z * e * g / b,
            (1, 1): q * (bend * (g - 1) - 2 * slope * e * g / a + z * e * (e + 1) * g / a**2),
            (1, 2): q * e * g / b * (slope - z * e / a),
            (2, 2): q * z * e * (e - 1) * g / b**2,
        }
        return {place: self.work * values for place, values in entries.items()}

    # Scaling and start

    @cached_property
    def scale(self) -> np.ndarray:
        lift = self.ratio_max.clip(LEAST_RATIO, USUAL_RATIO) ** self.exponent - 1
        return np.asarray(abs(self.work) * self.typical_flow * self.coefficients[:, 0] * lift)

    @property
    def sizes(self) -> np.ndarray:
        top = np.maximum(self.inlet_max, self.outlet_max)
        span = np.maximum(top - np.minimum(self.inlet_min, self.outlet_min), 1e-3 * top)
        return np.array([self.typical_flow, span, span, self.scale, self.scale])

    def sized_for(self, x: np.ndarray, sizes: np.ndarray) -> Self:
        usual = (np.bincount(self.link, abs(x[self.flow])) / np.bincount(self.link).clip(min=1))[self.link]
        least = 0.1 * np.minimum(max(usual.max(), sizes[self.flow].max()), self.typical_flow)
        return replace(self, typical_flow=np.where(least > 0, np.maximum(usual, least), self.typical_flow))

    def start(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        for columns, low, high in (
            (self.inlet, self.inlet_min, self.inlet_max),
            (self.outlet, self.outlet_min, self.outlet_max),
        ):
            x[columns] = np.where(x[columns] > 0, x[columns], (low + high) / 2)
        return x

    def is_linear(self, fixed: np.ndarray) -> np.ndarray:
        return np.asarray(fixed[self.inlet] & fixed[self.outlet])

    def wasted(self, x: np.ndarray) -> np.ndarray:
        """Of a station's power and spares, return the least where that is not 0."""
        least = x.copy()
        np.minimum.at(least, self.power, x[self.spare])
        least = least[self.power]
        chosen = self.is_billed & (least > WASTE * self.scale)
        return np.append(
            self.spare[chosen & (x[self.spare] == least)], self.power[chosen & (x[self.power] == least)]
        )

    # Relaxation

    def implied_bounds(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower = lower.copy()
        lower[self.power] = np.maximum(lower[self.power], np.minimum(0, upper[self.power]))
        return lower, upper

    def faces(self, lower: np.ndarray, upper: np.ndarray, fine: bool) -> tuple[np.ndarray, np.ndarray]:
        """McCormick's planes for flow times lift, with the lift above two planes in the pressures.

        Those touch its chord at a ratio of 1 and at the greatest. A last face caps a plain station's power.
        """
        low, high = np.clip([lower[self.inlet], upper[self.inlet]], self.inlet_min, self.inlet_max) + VACUUM
        top = np.clip(upper[self.outlet], self.outlet_min, self.outlet_max) + VACUUM
        way, e, nothing = np.sign(self.work), self.exponent, np.zeros(len(self))
        least, most = np.sort([way * lower[self.flow], way * upper[self.flow]], axis=0)
        least, most = least.clip(min=0), np.minimum(most, self.flow_max).clip(min=0)
        zs = self._z(np.linspace(low, high, 17))
        z_min, z_max = abs(self.work) * zs.min(axis=0), abs(self.work) * zs.max(axis=0)
        ratio = np.minimum(self.ratio_max, top / low).clip(min=1 + 1e-9)
        lifts, chord = (
            (z_min * (self.ratio_min**e - 1), z_max * (ratio**e - 1)),
            z_min * (ratio**e - 1) / (ratio - 1),
        )
        planes = [
            (-chord / high, chord / high, nothing),
            (-chord * ratio / low, chord / low, chord * (ratio - 1)),
        ]
        slopes, limits = (
            [[way * lifts[0], nothing, nothing, nothing, nothing - 1]],
            [np.where(lifts[0] > 0, 0.0, np.inf)],
        )
        for flow, lift, valid in ((least, lifts[0], least > 0), (most, lifts[1], np.isfinite(most))):
            flow = np.where(valid, flow, 0.0)
            for by_inlet, by_outlet, level in planes:
                slopes.append([way * lift, flow * by_inlet, flow * by_outlet, nothing, nothing - 1])
                limits.append(np.where(valid & (low > 1e-3 * high), flow * (lift - level), np.inf))
        slopes.append([-way * lifts[1], nothing, nothing, nothing, nothing + 1])
        return np.array(slopes), np.array(
            [*limits, np.where(self.is_plain & (low > 1e-3 * high), 0.0, np.inf)]
        )
