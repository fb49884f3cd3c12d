"""Real gases by CoolProp, and shaft power by hand. Nothing here calls the package."""

from functools import cache

import numpy as np
from CoolProp import PT_INPUTS, AbstractState
from CoolProp.CoolProp import PropsSI, iphase_gas
from scipy.integrate import quad

TEMPERATURE = 283.15
NAMES = {"methane": "Methane", "H2": "Hydrogen", "CO2": "CarbonDioxide"}
MWH_PER_TONNE = {"methane": 13.9, "H2": 33.33, "CO2": 1.0, "gas": 13.24}
MOLAR_MASS = {"methane": 16.043, "H2": 2.016, "CO2": 44.01, "gas": 17.28}


@cache
def _natural_gas():
    state = AbstractState("HEOS", "Methane&Ethane&Propane&Nitrogen&CarbonDioxide")
    state.set_mole_fractions([0.93, 0.04, 0.01, 0.01, 0.01])
    state.specify_phase(iphase_gas)
    return state


@np.vectorize
def density(gas, bar):
    """In kg/m³."""
    if gas != "gas":
        return PropsSI("D", "T", TEMPERATURE, "P", bar * 1e5, NAMES[gas])
    _natural_gas().update(PT_INPUTS, bar * 1e5, TEMPERATURE)
    return _natural_gas().rhomass()


def area(diameter):
    return np.pi / 4 * (diameter / 1000) ** 2


def steady_flow(gas, high, low, length, diameter, friction):
    """In MW or t/h: ṁ² = 2·D·A²/(λ·L) · ∫ρ dp."""
    potential = quad(lambda bar: density(gas, bar), low, high)[0] * 1e5
    squared = 2 * diameter / 1000 * area(diameter) ** 2 / (friction * length * 1000) * potential
    return np.sign(squared) * np.sqrt(abs(squared)) * 3.6 * MWH_PER_TONNE[gas]


def held(gas, bar, length, diameter):
    """In MWh or t."""
    return area(diameter) * length * density(gas, bar) * MWH_PER_TONNE[gas]


def shaft_power(gas, flow, inlet, outlet, z=None, kappa=None, efficiency=0.8):
    """In MW, for a flow in MW from `inlet` to `outlet`. Without `z` the inlet has its real density."""
    kappa = kappa or (1.41 if gas == "H2" else 1.3)
    ideal = 8314.46 * TEMPERATURE / MOLAR_MASS[gas]
    volume = z * ideal if z else inlet * 1e5 / density(gas, inlet)
    lift = np.maximum(outlet / inlet, 1) ** (1 - 1 / kappa) - 1
    return (
        np.maximum(flow, 0)
        / 3.6
        / MWH_PER_TONNE[gas]
        * volume
        * kappa
        / (kappa - 1)
        * lift
        / efficiency
        / 1e6
    )
