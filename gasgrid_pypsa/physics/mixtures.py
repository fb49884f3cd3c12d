"""Ideal mixtures of gases, and what they become where flows meet."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gasgrid_pypsa.physics.pipes import GAS_CONSTANT, PA_PER_BAR, Values

NORMAL_PRESSURE = 1.01325  # bar
NORMAL_VOLUME = 1000 * GAS_CONSTANT * 273.15 / (NORMAL_PRESSURE * PA_PER_BAR)  # m³/kmol
AIR = 28.9647  # g/mol
SEEPAGE = 1e-11
"""The share of the greatest flow that neighbours swap, so that gas at rest is that of its surroundings."""


def wobbe_index(molar_mass: np.ndarray, heating_value: np.ndarray) -> np.ndarray:
    """Return the given heating value of a m³ at 0 °C and 1.01325 bar over √(relative density), in kWh/m³."""
    return heating_value * molar_mass / NORMAL_VOLUME / np.sqrt(molar_mass / AIR)


def viscosity(shares: np.ndarray, viscosities: np.ndarray, molar_masses: np.ndarray) -> np.ndarray:
    """Return Herning and Zipperer's mean, Σ y·μ·√M / Σ y·√M, for each row of mole shares y."""
    weights = np.sqrt(molar_masses)
    return (shares * viscosities * weights).sum(axis=-1) / (shares @ weights)


def compression_work(ratio: Values, temperature: Values, exponent: Values) -> Values:
    """Return R·T·κ/(κ − 1)·(ratio^((κ − 1)/κ) − 1), an ideal gas's isentropic work in MWh/kmol."""
    power = (exponent - 1) / exponent
    return GAS_CONSTANT * temperature / power * (np.maximum(ratio, 1) ** power - 1) / 3.6e6


def isentropic_exponent(molar_mass: np.ndarray) -> np.ndarray:
    """Return κ: 1.41 for hydrogen, and 1.3 for natural gases and CO2."""
    return np.where(molar_mass < 3, 1.41, 1.3)


def mix(
    start: np.ndarray, end: np.ndarray, flow: np.ndarray, fed: np.ndarray, resting: np.ndarray
) -> np.ndarray:
    """Return the mole shares y in cells that mix perfectly: (Σ inflows)·y = Σ inflow·y upstream + fed.

    `flow` runs from cell `start` to cell `end`, or back if negative. `fed` is cells by gases, in the same
    unit. A group of cells that nothing reaches has the shares `resting`.
    """
    size = len(fed)
    seepage = SEEPAGE * (max(abs(flow).max(initial=0), fed.max(initial=0)) or 1.0)
    inflow = np.append(np.maximum(flow, 0), np.maximum(-flow, 0)) + seepage
    into, out_of = np.append(end, start), np.append(start, end)
    fed = fed + 1e-9 * seepage * resting
    total = np.bincount(into, inflow, size) + fed.sum(axis=1)
    cells = np.arange(size)
    entries = np.append(np.ones(size), -inflow / total[into])
    matrix = sp.csc_array((entries, (np.append(cells, into), np.append(cells, out_of))), shape=(size, size))
    shares = np.maximum(splu(matrix).solve(fed / total[:, None]), 0)
    return shares / shares.sum(axis=1, keepdims=True)


def mixed_normalised_flow(mass: Values, volume: Values) -> Values:
    """Return u with u·|u| = mass·|volume|, which are Σ uᵢ/cᵢ and Σ uᵢ·cᵢ over the gases.

    uᵢ = qᵢ/Wᵢ is the drive that gas i would need alone, and cᵢ² = Z·R·T/M. By Darcy-Weisbach the drop in
    squared pressure goes with Σṁᵢ · Σṁᵢ·cᵢ², for ideal gases mass flow times molar flow; and uᵢ ∝ ṁᵢ·cᵢ.
    """
    return np.sign(mass) * np.sqrt(abs(mass * volume))
