"""Lengths and diameters: the units that files leave unsaid, and the diameters that they lack."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.gis.levels import USUAL_PRESSURES
from gasgrid_pypsa.io.tables.reader import Table
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.physics.gases import NATURAL_GAS
from gasgrid_pypsa.physics.real_gas import Fluid

VELOCITY = 15.0  # m/s at the middle of the pressure range
ROUGHNESS = 0.05  # mm
DIAMETER_STEP = 25.0  # mm
MOST_METRES, MOST_INCHES = 2.0, 64.0
_USUAL_DIAMETERS = {1.5: 100.0, 8.0: 150.0, 30.0: 300.0, np.inf: 600.0}  # mm, up to so many bar


def settle_lengths(
    table: Table, stated: pd.Series, measured: pd.Series, assumptions: Assumptions
) -> pd.Series:
    """Return stated lengths in km. Where the header has no unit, the map shows whether it is km or m."""
    stated = stated.where(stated != 0)
    ratio = (stated / measured[measured > 0]).median()
    if table.units["length"] or np.isnan(ratio) or 0.8 < ratio < 3:
        return stated
    header = table.headers["length"]
    if 800 < ratio < 3000:
        assumptions.add(f"{table.source.label}: '{header}' is read in metres, which fits the map.")
        return stated / 1000
    expected = (
        f"a unit, since the values are {ratio:.3g} times the km on the map; {_remedy(header, 'length [km]')}"
    )
    table.refuse(None, expected, "header", header)
    return stated


def settle_diameters(
    table: Table, stated: pd.Series, pressures: pd.Series, assumptions: Assumptions
) -> pd.Series:
    """Return stated diameters in mm. Without a unit, small numbers are metres, or inches at high pressure.

    A nominal size DN is always in mm.
    """
    stated, header = stated.where(stated != 0), table.headers["diameter"]
    nominal = header.lower() == "dn" and stated.max() > MOST_METRES
    if table.units["diameter"] or nominal or not stated.max() <= MOST_INCHES:
        return stated
    in_metres = stated.max() <= MOST_METRES and stated.min() < 1
    if not in_metres and not (pressures[stated.notna()] > 2 * USUAL_PRESSURES["mid"]).all():
        expected = f"a unit, since all values fit both mm and inches; {_remedy(header, 'diameter [in]')}"
        table.refuse(None, expected, "header", header)
    unit, size = ("metres", 1000) if in_metres else ("inches", 25.4)
    assumptions.add(f"{table.source.label}: '{header}' is at most {stated.max():g}, and is read in {unit}.")
    return (stated * size).round(9)


def complete_diameters(pipes: pd.DataFrame, buses: pd.DataFrame, assumptions: Assumptions) -> None:
    """Give a diameter to the pipes that have neither one nor a `weymouth`. Parts of a line get the same."""
    lacking = pipes[pipes.diameter.isna() & pipes.weymouth.isna()]
    ends = [buses.loc[lacking[end]].set_axis(lacking.index) for end in ("bus0", "bus1")]
    high, low = (
        np.maximum(*(end.pressure_max for end in ends)),
        np.minimum(*(end.pressure_min for end in ends)),
    )
    sized = (lacking.p_nom > 0) & np.isfinite(lacking.p_nom) & (high > low)
    length = lacking.groupby("line").length.transform("sum")
    needed = _carrying(lacking.p_nom[sized], length[sized], high[sized], low[sized])
    usual = np.array(list(_USUAL_DIAMETERS.values()))[np.searchsorted(list(_USUAL_DIAMETERS), high)]
    diameter = needed.reindex(lacking.index).fillna(pd.Series(usual, lacking.index))
    pipes.loc[lacking.index, "diameter"] = diameter.groupby(lacking.line).transform("max")
    assumptions.add(
        f"{{count}} pipes have no diameter. They get the one that carries their capacity at {VELOCITY:g} m/s "
        "and within their pressure limits, so their pressures and linepack are illustrative.",
        sized.sum(),
    )
    for size, count in diameter[~sized].value_counts().items():
        assumptions.add(f"{{count}} pipes have no diameter and no capacity, and get {size:g} mm.", count)


def _carrying(capacity: pd.Series, length: pd.Series, high: pd.Series, low: pd.Series) -> pd.Series:
    """Return the least mm, in whole steps, for both ṁ = ρ·v·A and the equation. W grows about as D^2.6.

    The real gas's density and potential are measured against an ideal one, so W is that of Z = 1.
    """
    gas = NATURAL_GAS
    fluid = Fluid(gas, gas.temperature)
    sound2 = physics.sound_speed_squared(gas.molar_mass, gas.temperature, 1.0)
    content = physics.content_per_kg(gas.heating_value)
    top, bottom = high.to_numpy(float), low.to_numpy(float)
    density = fluid.density((top + bottom) / 2) * physics.PA_PER_BAR / sound2
    normalised_flow = np.sqrt(fluid.potential(top) - fluid.potential(bottom))
    area = capacity / content / physics.SECONDS_PER_HOUR / (density * VELOCITY)
    diameter = least = np.maximum(1000 * np.sqrt(4 * area / np.pi), DIAMETER_STEP)
    for _ in range(8):
        weymouth = physics.weymouth(
            length, diameter, physics.rough_friction(diameter, ROUGHNESS), sound2, content
        )
        diameter = np.maximum(least, diameter * (capacity / (weymouth * normalised_flow)) ** (1 / 2.6))
    return np.ceil(diameter / DIAMETER_STEP) * DIAMETER_STEP


def _remedy(header: str, example: str) -> str:
    return f"give one with the option columns, as in '{header}={example}'"
