"""The capacity of a diameter, and the unit costs of a level."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.errors import Fault, InputError, name_some, suggestion
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.studies.transition.settings import TransitionSettings, key_of

SAME_SIZE = 0.005
"""Diameters this close are one size, as 305 mm and 12 inches are."""


def unit_speed(buses: xr.Dataset, at: np.ndarray, diameter: np.ndarray) -> np.ndarray:
    """Return the velocity in m/s of one MW at one bar, by row of `diameter`, in the gas of bus `at`."""
    sound2 = physics.sound_speed_squared(buses.molar_mass, buses.temperature, buses.compressibility)
    content = physics.content_per_kg(buses.heating_value)
    per_km = physics.linepack_per_bar(1.0, diameter, sound2.data[at, None], content.data[at, None])
    with np.errstate(divide="ignore"):
        return np.where(diameter > 0, 1000 / physics.SECONDS_PER_HOUR / per_km, 0.0)


def table_capacity(diameter: np.ndarray, table: dict[float, float]) -> np.ndarray:
    """Read MW from the table: as a power of the diameter between its rows, and by the area beyond them."""
    sizes, capacities = np.array(list(table)), np.array(list(table.values()))
    row = abs(diameter[..., None] / sizes - 1).argmin(axis=-1)
    listed = abs(diameter / sizes[row] - 1) <= SAME_SIZE
    return np.where(listed, capacities[row], _power_law(diameter, sizes, capacities, 2.0))


def table_diameter(capacity: np.ndarray, table: dict[float, float]) -> np.ndarray:
    return _power_law(capacity, np.array(list(table.values())), np.array(list(table)), 0.5)


def _power_law(x: np.ndarray, xs: np.ndarray, ys: np.ndarray, exponent: float) -> np.ndarray:
    inside = np.clip(x, xs[0], xs[-1])
    return np.asarray(np.exp(np.interp(np.log(inside), np.log(xs), np.log(ys))) * (x / inside) ** exponent)


def costs_per_mw(
    levels: pd.Series, length: np.ndarray, settings: TransitionSettings, component: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the investment (eq. 7) and the yearly fixed cost (eq. 11) of one MW over each length."""
    known, keys = settings.unit_costs, levels.map(key_of)
    unknown = levels[~keys.isin(list(known))]
    if len(unknown):
        expected = f"a level with costs: {name_some(known)}, or one that you add to the setting `levels`"
        raise InputError(
            Fault(component, str(name), "level", level, expected + suggestion(level, known))
            for name, level in unknown.items()
        )
    rows = [(known[key].investment, known[key].fixed, known[key].fixed_per_mw) for key in keys]
    investment, fixed, per_mw = np.array(rows).reshape(-1, 3).T
    return investment * length, fixed * length + per_mw
