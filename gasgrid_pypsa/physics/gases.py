"""Built-in gases, under their usual carrier names."""

from __future__ import annotations

from typing import NamedTuple


class Gas(NamedTuple):
    """Properties in the units of the Carrier columns: g/mol, kWh/kg, K, 1 and Pa s."""

    molar_mass: float
    heating_value: float
    temperature: float
    compressibility: float
    viscosity: float


# The mixtures are illustrative, by mole. Natural gas: 93 % methane, 4 % ethane, and 1 % each of propane,
# nitrogen and CO2. Biomethane: 97 % methane, 2 % CO2, 1 % nitrogen. Z is for about 50 bar; CO2's for 20 bar.
NATURAL_GAS = Gas(17.28, 13.24, 283.15, 0.88, 1.1e-5)
METHANE = Gas(16.043, 13.9, 283.15, 0.9, 1.1e-5)
BIOMETHANE = Gas(16.72, 12.93, 283.15, 0.9, 1.1e-5)
HYDROGEN = Gas(2.016, 33.33, 283.15, 1.03, 8.6e-6)
CARBON_DIOXIDE = Gas(44.01, 0.0, 283.15, 0.87, 1.4e-5)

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
    "co2 stored": CARBON_DIOXIDE,
    "co2 sequestered": CARBON_DIOXIDE,
}


def built_in(carrier: str) -> Gas | None:
    """Look a carrier name up, in any letter case and with underscores for spaces."""
    return BUILT_IN.get(carrier.strip().lower().replace("_", " "))
