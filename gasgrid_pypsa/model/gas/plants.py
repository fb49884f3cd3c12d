"""Plants whose output is a cubic in their gas use (Muñoz et al., eq. 2), and plants that trip."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components.columns import static_table
from gasgrid_pypsa.components.gas.grid import at_bus
from gasgrid_pypsa.components.gas.plants import (
    TRIP,
    curve_of,
    curved_links,
    read_plants,
    read_trips,
    tripping_links,
)
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.expressions import Terms, add_to_balances, variable_labels
from gasgrid_pypsa.model.roles import Role

OUTPUT = "Link-p1"
"""Negative, as PyPSA counts it. By this name PyPSA itself writes it over its own `p1`."""
PIECES = 8


def curved_plants(c: Context) -> xr.Dataset | None:
    names = curved_links(c.n)
    return c.horizon.select(read_plants(c.n, names)) if len(names) else None


def define_plants(c: Context) -> None:
    """Give each plant a variable for its output. An exact curve is a nonlinear constraint on it."""
    if (plants := curved_plants(c)) is None:
        return
    c.add_variables(OUTPUT, plants.exists)
    _replace_in_balances(c, plants)
    if not c.settings.has_exact_curves:
        _define_piecewise_curves(c, plants)


def _replace_in_balances(c: Context, plants: xr.Dataset) -> None:
    """Put the output in the place of efficiency · p in the balance of `bus1`."""
    names = plants.indexes["name"]
    output, fuel = (Terms.of(variable_labels(c, variable, names)) for variable in (OUTPUT, "Link-p"))
    terms = Terms.join(c, [output.times(-1.0), fuel.times(-c.dense(plants.efficiency).to_numpy())])
    add_to_balances(c, terms, static_table(c.n, "Link").bus1[names])


def _define_piecewise_curves(c: Context, plants: xr.Dataset) -> None:
    """g = Σ width · fill and output = Σ rise · fill + Σ bulge, with binaries that fill pieces in order."""
    curve, width = curve_of(plants), plants.top / PIECES
    piece = xr.DataArray(pd.Index(np.arange(PIECES), name="piece"))
    exists, start = plants.exists & (piece >= 0), width * piece
    fill, bulge = c.add_variables("Plant-fill", exists, 0, 1), c.add_variables("Plant-bulge", exists)
    rise = curve.output(start + width) - curve.output(start)
    fuel, output = c.variable("Link-p", plants), c.model.variables[OUTPUT]
    c.add_constraints("Plant-fuel", [(1, fuel), (-width, fill)], "=", 0, plants.exists)
    c.add_constraints("Plant-output", [(1, output), (rise, fill), (1, bulge)], "=", 0, plants.exists)
    later = exists & (piece > 0)
    used = c.add_variables("Plant-piece", later, 0, 1, integer=True)
    before = fill.isel(piece=np.arange(PIECES) - 1)
    c.add_constraints("Plant-piece-used", [(1, fill), (-1, used)], "<=", 0, later)
    c.add_constraints("Plant-piece-order", [(1, used), (-1, before)], "<=", 0, later)
    heights = [-(width**2) * curve.second_derivative(start + width * share) / 2 for share in (1 / 3, 2 / 3)]
    _define_bulges(c, exists, np.minimum(*heights).clip(max=0), np.maximum(*heights).clip(min=0))


def _define_bulges(c: Context, exists: xr.DataArray, least: xr.DataArray, most: xr.DataArray) -> None:
    """The cubic is h · fill · (1 − fill) above a piece's chord, with h from `least` to `most`.

    So the triangle on the chord holds it, and a relaxation of the Weymouth equation stays a relaxation.
    """
    fill, bulge = c.model.variables["Plant-fill"], c.model.variables["Plant-bulge"]
    for side, height, sign in (("least", least, ">="), ("most", most, "<=")):
        c.add_constraints(f"Plant-bulge-{side}-start", [(1, bulge), (-height, fill)], sign, 0, exists)
        c.add_constraints(f"Plant-bulge-{side}-end", [(1, bulge), (height, fill)], sign, height, exists)


def define_trips(c: Context) -> None:
    """g ≤ top · y and p0 ≥ inlet_pressure_min while y = 1: below that pressure a plant takes no gas."""
    if (names := tripping_links(c.n)).empty:
        return
    plants = c.horizon.select(read_trips(c.n, names))
    least = at_bus(c.grid.buses.pressure_min, plants, "bus0")
    if not (where := plants.exists & (plants[TRIP] > least)).any():
        return
    runs = c.add_variables("Plant-running", where, 0, 1, integer=True, role=Role.MODE)
    fuel, pressure = c.variable("Link-p", plants), at_bus(c.model.variables["Bus-pressure"], plants, "bus0")
    c.add_constraints("Plant-running", [(1, fuel), (-plants.top, runs)], "<=", 0, where, Role.STATION_RULE)
    terms = [(1, pressure), (least - plants[TRIP], runs)]
    c.add_constraints("Plant-inlet_pressure_min", terms, ">=", least, where, Role.STATION_RULE)
