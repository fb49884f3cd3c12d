"""The compressibility factor Z by the Soave-Redlich-Kwong equation of state."""

from __future__ import annotations

import numpy as np

HYDROGEN = (2.016, (33.15, 12.96, -0.219))
CARBON_DIOXIDE = (44.01, (304.13, 73.77, 0.224))
"""Molar mass in g/mol; then critical temperature in K and pressure in bar, and the acentric factor."""
NATURAL_GASES = (15.9, 30.0)  # g/mol


def critical_point(molar_mass: float, heating_value: float) -> tuple[float, float, float]:
    """Return the critical temperature, pressure and acentric factor of a gas, or NaN for an unknown one.

    A natural gas has Standing's pseudo-critical point, from its density relative to air, and an acentric
    factor on the line from methane to ethane.
    """
    for (mass, point), burns in ((HYDROGEN, True), (CARBON_DIOXIDE, False)):
        if abs(molar_mass / mass - 1) < 0.02 and (heating_value > 0) == burns:
            return point
    if heating_value > 0 and NATURAL_GASES[0] <= molar_mass <= NATURAL_GASES[1]:
        gravity = molar_mass / 28.9647
        rankine, psi = 168 + 325 * gravity - 12.5 * gravity**2, 677 + 15 * gravity - 37.5 * gravity**2
        return rankine / 1.8, psi * 0.0689476, 0.011 + 0.0063 * (molar_mass - 16.043)
    return np.nan, np.nan, np.nan


def soave(
    pressure: np.ndarray, temperature: np.ndarray, shares: np.ndarray, critical: np.ndarray
) -> np.ndarray:
    """Return the greatest root of Z³ − Z² + (A − B − B²)·Z − A·B = 0 for each row of mole `shares`.

    `critical` has a row for each gas, as `critical_point` gives it. √A and B mix by mole.
    """
    critical_temperature, critical_pressure, acentric = critical.T
    warmth, load = temperature[..., None] / critical_temperature, pressure[..., None] / critical_pressure
    attraction = abs(1 + (0.48 + 1.574 * acentric - 0.176 * acentric**2) * (1 - np.sqrt(warmth)))
    a = (shares * attraction * np.sqrt(0.42748 * load) / warmth).sum(axis=-1) ** 2
    b = (shares * 0.08664 * load / warmth).sum(axis=-1)
    linear, z = a - b - b**2, 1 + b
    for _ in range(100):
        step = (((z - 1) * z + linear) * z - a * b) / ((3 * z - 2) * z + linear)
        z = z - step
        if abs(step).max(initial=0) < 1e-13:
            break
    return z
