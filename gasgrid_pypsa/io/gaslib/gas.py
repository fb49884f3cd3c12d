"""One gas for a network whose sources differ."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft.elements import Draft
from gasgrid_pypsa.io.gaslib.nodes import GAS_COLUMNS

_METHANE = {"critical_pressure": 45.99, "critical_temperature": 190.56}


def mixture(sources: pd.DataFrame, volumes: np.ndarray, assumptions: Assumptions) -> pd.Series:
    """Mix the sources' gases by the volumes that they feed in, or evenly if they feed in none."""
    gases = sources[GAS_COLUMNS].astype(float)
    assumptions.add(
        "Sources without a pseudocritical point ({count}) take methane's.", gases.isna().any(axis=1).sum()
    )
    gases = gases.fillna(_METHANE)
    mixed = pd.Series(np.average(gases, axis=0, weights=volumes if volumes.sum() > 0 else None), GAS_COLUMNS)
    spread = abs(gases / mixed - 1).max()
    assumptions.add(
        "The gases of the sources ({count}) are mixed into one, by their nominated flows. They differ from "
        f"it by up to {spread.calorific_value:.1%} in calorific value, {spread.molar_mass:.1%} in molar mass "
        f"and {spread.temperature * mixed.temperature:.1f} K.",
        len(gases) * (spread.max() > 1e-9),
    )
    return mixed


def carrier(gas: pd.Series, draft: Draft, assumptions: Assumptions) -> dict[str, float]:
    """Return the Carrier's columns.

    Z = 1 − 3.52·pr·e^(−2.26·Tr) + 0.274·pr²·e^(−1.878·Tr), after Papay (1968).
    """
    pressure = _mean_pressure(draft)
    pr, tr = pressure / gas.critical_pressure, gas.temperature / gas.critical_temperature
    z = 1 - 3.52 * pr * np.exp(-2.26 * tr) + 0.274 * pr**2 * np.exp(-1.878 * tr)
    assumptions.add(
        f"The gas is at {gas.temperature:.2f} K everywhere, with a compressibility of {z:.3f} (Papay's at "
        f"{pressure:.1f} bar). Flows are in MW at the file's {gas.calorific_value:.4f} MJ/m³, be that "
        "the higher or the lower heating value."
    )
    return {
        "molar_mass": gas.molar_mass,
        "heating_value": gas.calorific_value / gas.density / 3.6,
        "temperature": gas.temperature,
        "compressibility": z,
    }


def _mean_pressure(draft: Draft) -> float:
    """Return the middle of the pressure limits at the pipes' ends, weighted by length."""
    middle = {name: (bus["pressure_min"] + bus["pressure_max"]) / 2 for name, bus in draft.buses.items()}
    pipes = [link for link in draft.links.values() if link["gas_role"] == "pipe"]
    if not pipes:
        return float(np.mean(list(middle.values())))
    pressures = [(middle[pipe["bus0"]] + middle[pipe["bus1"]]) / 2 for pipe in pipes]
    return float(np.average(pressures, weights=[pipe["length"] for pipe in pipes]))
