"""A plant's output as a cubic in its gas use g: K1·g + K2·g² + K3·g³ (Muñoz et al., eq. 2)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.physics.pipes import Values


class Cubic(NamedTuple):
    linear: Values
    quadratic: Values
    cubic: Values

    def efficiency(self, fuel: Values) -> Values:
        return self.linear + fuel * (self.quadratic + fuel * self.cubic)

    def output(self, fuel: Values) -> Values:
        return fuel * self.efficiency(fuel)

    def slope(self, fuel: Values) -> Values:
        return self.linear + fuel * (2 * self.quadratic + 3 * fuel * self.cubic)

    def second_derivative(self, fuel: Values) -> Values:
        return 2 * self.quadratic + 6 * fuel * self.cubic

    def efficiency_range(self, top: Values) -> tuple[Values, Values]:
        """Return the least and the greatest efficiency from no fuel to `top`."""
        with np.errstate(all="ignore"):
            vertex = -self.quadratic / (2 * self.cubic)
        return _extremes([self.efficiency(_within(fuel, 0, top)) for fuel in (0, top, vertex)])

    def output_range(self, low: Values, high: Values) -> tuple[Values, Values]:
        """Return the least and the greatest output, which lie at an end or where the slope is zero."""
        a, b, c = 3 * self.cubic, self.quadratic, self.linear
        with np.errstate(all="ignore"):
            # This form of the roots of a·g² + 2b·g + c also holds for a = 0.
            q = -b - np.copysign(np.sqrt(b**2 - a * c), b)
            roots = (q / a, c / q)
        return _extremes([self.output(_within(fuel, low, high)) for fuel in (low, high, *roots)])


def _within(fuel: Values, low: Values, high: Values) -> Values:
    """Clip, taking `low` for a root that does not exist."""
    return np.fmin(np.fmax(fuel, low), high)


def _extremes(values: list[Values]) -> tuple[Values, Values]:
    least = most = values[0]
    for value in values[1:]:
        least, most = np.minimum(least, value), np.maximum(most, value)
    return least, most
