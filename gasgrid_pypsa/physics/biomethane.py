"""The biomethane that a biogas power plant can make instead of power (Moretto 2024, eqs. 66 to 68)."""

from __future__ import annotations

import numpy as np

BIOGAS_HEATING_VALUE = 6.16  # kWh/Sm³, lower
METHANE_SHARE = 0.55
UPGRADING_EFFICIENCY = 0.995
# The thesis shows its curve only as a figure. These points, by MW, are illustrative: they give
# the outputs of its table 5.2 for engines of the usual sizes.
EFFICIENCY_CURVE = {0.1: 0.361, 0.25: 0.389, 0.5: 0.408, 1.0: 0.4273, 3.0: 0.45}


def electric_efficiency(size: np.ndarray) -> np.ndarray:
    """Return a gas engine's efficiency from its electric size in MW."""
    return np.interp(np.log(size), np.log(list(EFFICIENCY_CURVE)), list(EFFICIENCY_CURVE.values()))


def output(size: np.ndarray, efficiency: np.ndarray, heating_value: float) -> np.ndarray:
    """Return MW of biomethane, with the electric size in MW and the methane's heating value in kWh/Sm³."""
    biogas = size / (efficiency * BIOGAS_HEATING_VALUE)
    return np.asarray(biogas * METHANE_SHARE * UPGRADING_EFFICIENCY * heating_value)
