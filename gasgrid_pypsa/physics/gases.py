"""Built-in gases, under their usual carrier names."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

CO2_CRITICAL_TEMPERATURE, CO2_CRITICAL_PRESSURE = 304.1282, 73.773  # K, bar


class Gas(NamedTuple):
    """Properties in the units of the Carrier columns: g/mol, kWh/kg, K, 1 and Pa s."""

    molar_mass: float
    heating_value: float
    temperature: float
    compressibility: float
    viscosity: float


# Z is for about 50 bar, and CO2's for 20 bar. It serves only where a constant one is asked for.
NATURAL_GAS = Gas(17.28, 13.24, 283.15, 0.88, 1.1e-5)
METHANE = Gas(16.043, 13.9, 283.15, 0.9, 1.1e-5)
BIOMETHANE = Gas(16.72, 12.93, 283.15, 0.9, 1.1e-5)
HYDROGEN = Gas(2.016, 33.33, 283.15, 1.03, 8.6e-6)
CARBON_DIOXIDE = Gas(44.01, 0.0, 283.15, 0.87, 1.4e-5)

COMPOSITIONS: dict[Gas, dict[str, float]] = {
    NATURAL_GAS: {"methane": 0.93, "ethane": 0.04, "propane": 0.01, "nitrogen": 0.01, "carbon_dioxide": 0.01},
    METHANE: {"methane": 1.0},
    BIOMETHANE: {"methane": 0.97, "carbon_dioxide": 0.02, "nitrogen": 0.01},
    HYDROGEN: {"hydrogen": 1.0},
    CARBON_DIOXIDE: {"carbon_dioxide": 1.0},
}
"""By mole. The two mixtures are illustrative."""
UPPER_OVER_LOWER = {
    NATURAL_GAS: 1.1078,
    METHANE: 1.1095,
    BIOMETHANE: 1.1095,
    HYDROGEN: 1.182,
    CARBON_DIOXIDE: 1.0,
}
"""The ratio of the heating values, for combustion at 25 °C."""

BUILT_IN: dict[str, Gas] = {
    "gas": NATURAL_GAS,
    "natural gas": NATURAL_GAS,
    "gas for industry": NATURAL_GAS,
    "methane": METHANE,
    "ch4": METHANE,
    "biomethane": BIOMETHANE,
    "h2": HYDROGEN,
    "hydrogen": HYDROGEN,
    "co2": CARBON_DIOXIDE,
    "co2 dense": CARBON_DIOXIDE,
    "co2 stored": CARBON_DIOXIDE,
    "co2 sequestered": CARBON_DIOXIDE,
}


def built_in(carrier: str) -> Gas | None:
    """Look a carrier name up, in any letter case and with underscores for spaces."""
    return BUILT_IN.get(carrier.strip().lower().replace("_", " "))


def co2_vapour_limit(temperature: np.ndarray) -> np.ndarray:
    """Return the pressure in bar up to which CO2 is a gas: its vapour pressure, or the critical one.

    Span and Wagner, J. Phys. Chem. Ref. Data 25 (1996), eq. 3.13, from the triple point at 216.6 K on.
    """
    t = np.maximum(1 - temperature / CO2_CRITICAL_TEMPERATURE, 0)
    series = -7.0602087 * t + 1.9391218 * t**1.5 - 1.6463597 * t**2 - 3.2995634 * t**4
    return np.asarray(CO2_CRITICAL_PRESSURE * np.exp(series / (1 - t)))
