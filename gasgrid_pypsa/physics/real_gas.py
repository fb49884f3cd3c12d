"""The real density of the built-in gases, by the GERG-2008 equation of state.

Both functions of the pressure p are measured so that an ideal gas has the familiar ones: the density is
D = p/Z in bar, and its potential Φ = 2·∫D dp in bar². A level pipe obeys q·|q| ∝ Φ(p0) − Φ(p1), and holds
gas in proportion to D.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
import pyaga8

from gasgrid_pypsa.physics.gases import (
    CARBON_DIOXIDE,
    CO2_CRITICAL_PRESSURE,
    CO2_CRITICAL_TEMPERATURE,
    COMPOSITIONS,
    Gas,
    co2_vapour_limit,
)

HIGHEST_PRESSURE, LOWEST_TEMPERATURE = 700.0, 220.0  # bar, K
"""GERG-2008 ends at that pressure. Below that temperature CO2 freezes, and natural gas may condense."""
PUMPING_PRESSURE = 110.0  # bar
"""Where dense CO2's isentropic exponent is taken."""
KNOTS = 500
KPA_PER_BAR = 100.0
DENSEST = 32.0  # mol/l


@dataclass(frozen=True)
class Fluid:
    """One phase of a built-in gas at one temperature. Without a `gas` it is ideal."""

    gas: Gas | None = None
    temperature: float = 0.0
    is_dense: bool = False

    @classmethod
    def of(cls, gas: Gas | None, temperature: float, least_pressure: float) -> Fluid:
        """Return the phase that a gas has from some pressure upwards."""
        if gas is None or not temperature >= LOWEST_TEMPERATURE:
            return IDEAL
        is_dense = gas == CARBON_DIOXIDE and least_pressure >= co2_vapour_limit(np.array(temperature))
        return cls(gas, float(temperature), bool(is_dense))

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The pressures between which the phase exists."""
        if self.gas != CARBON_DIOXIDE or self.temperature >= CO2_CRITICAL_TEMPERATURE:
            return 0.0, np.inf
        boiling = float(co2_vapour_limit(np.array(self.temperature)))
        return (boiling, np.inf) if self.is_dense else (0.0, boiling)

    def density(self, pressure: np.ndarray) -> np.ndarray:
        return pressure / self.compressibility(pressure)

    def compressibility(self, pressure: np.ndarray) -> np.ndarray:
        """Beyond the phase's limits Z stays as it is there."""
        if self.gas is None:
            return np.ones_like(pressure, float)
        inside = self._inside(pressure)
        return np.asarray(inside / _curves(self)[0](inside))

    def density_slope(self, pressure: np.ndarray) -> np.ndarray:
        if self.gas is None:
            return np.ones_like(pressure, float)
        inside, curve = self._inside(pressure), _curves(self)[0]
        return np.where(inside == pressure, curve(inside, 1), curve(inside) / inside)

    def potential(self, pressure: np.ndarray) -> np.ndarray:
        """At the start of a phase it is D², so that √Φ rises by about a bar for each bar."""
        if self.gas is None:
            return pressure**2
        inside, (curve, integral) = self._inside(pressure), _curves(self)
        beyond = curve(inside) / inside * (pressure - inside) * (pressure + inside)
        return np.asarray(curve(curve.x[0]) ** 2 + 2 * integral(inside) + beyond)

    @cached_property
    def isentropic_exponent(self) -> float:
        """That of dense CO2, which is nearly a liquid. NaN for a gas, which has its ideal one."""
        if not self.is_dense:
            return np.nan
        density = self.density(np.array(max(PUMPING_PRESSURE, CO2_CRITICAL_PRESSURE)))
        state = _equation_of_state(self)
        state.d = float(density) * KPA_PER_BAR / (_GAS_CONSTANT * self.temperature)
        state.calc_properties()
        return float(state.kappa)

    def _inside(self, pressure: np.ndarray) -> np.ndarray:
        knots = _curves(self)[0].x
        return np.clip(pressure, knots[0], knots[-1])


IDEAL = Fluid()
_GAS_CONSTANT = 8.314472  # J/(mol K), as GERG-2008 has it


def _equation_of_state(fluid: Fluid) -> Any:
    assert fluid.gas is not None
    state, mixture = pyaga8.Gerg2008(), pyaga8.Composition()
    for name, share in COMPOSITIONS[fluid.gas].items():
        setattr(mixture, name, share)
    state.set_composition(mixture)
    state.temperature = fluid.temperature
    return state


@lru_cache(maxsize=256)
def _curves(fluid: Fluid) -> tuple[Any, Any]:
    """Return D and ∫D dp as splines in p. Knots that are spaced by density need no root to be found."""
    from scipy.interpolate import CubicHermiteSpline

    state, (lowest, highest) = _equation_of_state(fluid), fluid.limits
    bar_per_mole = _GAS_CONSTANT * fluid.temperature / KPA_PER_BAR

    def at(moles: float) -> tuple[float, float]:
        state.d = moles
        state.calc_properties()
        return state.z * moles * bar_per_mole, state.dp_dd / KPA_PER_BAR

    def reached(pressure: float, start: float, step: float) -> float:
        """Walk from a density to the one at a pressure, or to where the phase stops being stable."""
        while abs(step) > 1e-9:
            found, slope = at(start + step)
            if slope > 0 and (found - pressure) * step < 0:
                start += step
            else:
                step /= 2
        return start

    first = reached(lowest, DENSEST, -0.05) if lowest else 1e-6
    moles = np.linspace(first, reached(min(highest, HIGHEST_PRESSURE), first, 0.05), KNOTS)
    pressure, slope = np.array([at(each) for each in moles]).T
    curve = CubicHermiteSpline(pressure, moles * bar_per_mole, bar_per_mole / slope)
    return curve, curve.antiderivative()


@dataclass(frozen=True)
class Fluids:
    """An array of `Fluid`s. Their functions take pressures that broadcast with it."""

    each: np.ndarray

    @cached_property
    def _groups(self) -> list[tuple[Fluid, np.ndarray]]:
        distinct = {id(fluid): fluid for fluid in self.each.flat}
        codes = np.fromiter(map(id, self.each.flat), np.int64).reshape(self.each.shape)
        return [(fluid, codes == code) for code, fluid in distinct.items()]

    def __call__(
        self, function: Callable[[Fluid, np.ndarray], Any], pressure: np.ndarray | float
    ) -> np.ndarray:
        shape = np.broadcast_shapes(self.each.shape, np.shape(pressure))
        pressure, values = np.broadcast_to(pressure, shape), np.empty(shape)
        for fluid, chosen in self._groups:
            chosen = np.broadcast_to(chosen, shape)
            values[chosen] = function(fluid, pressure[chosen])
        return values


def phase_limits(fluids: np.ndarray) -> np.ndarray:
    """Return the lowest pressure of each fluid's phase, and then the highest."""
    each = Fluids(fluids)
    return np.stack(
        [each(lambda fluid, _: fluid.limits[0], 0.0), each(lambda fluid, _: fluid.limits[1], 0.0)]
    )


def fluids_of(gases: np.ndarray, temperature: np.ndarray, least_pressure: np.ndarray) -> np.ndarray:
    """Return `Fluid.of` for each entry, with one object for equal fluids."""
    known = {IDEAL: IDEAL}

    @cache
    def of(gas: Gas | None, temperature: float, least: float) -> Fluid:
        return known.setdefault(fluid := Fluid.of(gas, temperature, least), fluid)

    return np.asarray(np.frompyfunc(of, 3, 1)(gases, temperature, np.nan_to_num(least_pressure)), object)
