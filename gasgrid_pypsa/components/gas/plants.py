"""Plants with an output curve or a least inlet pressure: reading them, and what is wrong with them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import CURVE, INPUTS
from gasgrid_pypsa.components.columns import anywhere, given, number
from gasgrid_pypsa.components.faults import column_faults, faults_where
from gasgrid_pypsa.components.gas.grid import Grid, link_capacity, link_exists
from gasgrid_pypsa.errors import Fault
from gasgrid_pypsa.physics.plants import Cubic
from gasgrid_pypsa.settings import Settings

TRIP = "inlet_pressure_min"
PLAIN_TOLERANCE = 0.01
"""How far `efficiency` may be from that of the curve at full load, without a warning."""


def curved_links(n: pypsa.Network) -> pd.Index:
    """Name the Links that have a curve, and exist in some snapshot."""
    c, names = n.c["Link"], columns.static_table(n, "Link").index
    if not any(column in c.static or column in c.dynamic for column in CURVE):
        return names[:0]
    linear, quadratic, cubic = (number(n, "Link", column, names) for column in CURVE)
    names = names[anywhere(linear.notnull() | (quadratic != 0) | (cubic != 0))]
    return names[anywhere(link_exists(n, names))]


def read_plants(n: pypsa.Network, names: pd.Index) -> xr.Dataset:
    """Read any Links as curves. `top` is the most gas that each can take."""
    data = {column: given(n, "Link", column, names) for column in ("efficiency", "p_nom")}
    data |= {column: number(n, "Link", column, names) for column in CURVE}
    data["output_linear"] = data["output_linear"].fillna(data["efficiency"])
    data["top"] = data["p_nom"] * given(n, "Link", "p_max_pu", names).clip(min=1)
    return xr.Dataset(data | {"exists": link_exists(n, names)})


def curve_of(plants: xr.Dataset) -> Cubic:
    return Cubic(*(plants[column] for column in CURVE))


def piecewise_links(n: pypsa.Network) -> pd.Index:
    """Name the Links that have PyPSA's own piecewise efficiency."""
    return compat.piecewise_curves(n.c["Link"], "efficiency").columns.unique("name")


def misleading_efficiencies(n: pypsa.Network) -> pd.Index:
    """Name the plants for which plain PyPSA, which reads only `efficiency`, is wrong even at full load."""
    if (names := curved_links(n)).empty:
        return names
    plants = read_plants(n, names)
    return names[
        anywhere(abs(curve_of(plants).efficiency(plants.p_nom) - plants.efficiency) > PLAIN_TOLERANCE)
    ]


def curve_faults(n: pypsa.Network) -> Iterator[Fault]:
    yield from column_faults(n, "Link", columns.static_table(n, "Link").index, CURVE)
    if (names := curved_links(n)).empty:
        return
    yield from _link_faults(n, names)
    plants = read_plants(n, names)
    low, high = curve_of(plants).efficiency_range(plants.top)
    sized, column = np.isfinite(plants.top) & plants.exists, "the efficiency of its output curve"
    expected = "0 to 1 at every gas use up to {:g} MW; output_linear, _quadratic and _cubic are for MW of gas"
    for wrong, value in ((high > 1 + 1e-9, high), (low < -1e-9, low)):
        yield from faults_where(sized & wrong, "Link", column, value, expected, plants.top)


def _link_faults(n: pypsa.Network, names: pd.Index) -> Iterator[Fault]:
    """The curve is that of one plant of known size, which takes gas and gives its output at once."""
    reason = "on a Link with an output curve"
    for column, is_wrong, expected in (
        ("p_nom", lambda value: value == np.inf, "a finite size"),
        ("p_nom_extendable", lambda value: value > 0, "false"),
        ("p_min_pu", lambda value: value < 0, "at least 0"),
        ("delay", lambda value: value > 0, "0"),
    ):
        value = given(n, "Link", column, names)
        yield from faults_where(is_wrong(value), "Link", column, value, f"{expected} {reason}")
    roles = columns.text(n, "Link", "gas_role")[names]
    for name, role in roles[roles != ""].items():
        yield Fault("Link", str(name), "gas_role", role, f"none {reason}")
    for name in names.intersection(piecewise_links(n)):
        yield Fault("Link", name, "efficiency", "piecewise", f"a number or a series {reason}")


def tripping_links(n: pypsa.Network) -> pd.Index:
    """Name the Links outside the gas grid that have a least inlet pressure, and exist in some snapshot."""
    c, names = n.c["Link"], columns.static_table(n, "Link").index
    if TRIP not in c.static and TRIP not in c.dynamic:
        return names[:0]
    names = names[(columns.text(n, "Link", "gas_role") == "") & anywhere(given(n, "Link", TRIP, names) > 0)]
    return names[anywhere(link_exists(n, names))]


def read_trips(n: pypsa.Network, names: pd.Index) -> xr.Dataset:
    """`top` is the most gas that each Link can take."""
    most = link_capacity(n, names) * given(n, "Link", "p_max_pu", names).clip(min=1)
    bus = columns.per_name(columns.static_table(n, "Link").bus0[names].to_numpy(object), names)
    limit = given(n, "Link", TRIP, names)
    return xr.Dataset({"bus0": bus, "top": most, TRIP: limit, "exists": link_exists(n, names) & (limit > 0)})


def trip_faults(n: pypsa.Network, grid: Grid, settings: Settings) -> Iterator[Fault]:
    roles = columns.text(n, "Link", "gas_role")
    yield from column_faults(n, "Link", roles.index[roles == ""], {TRIP: INPUTS["Link"][TRIP]})
    if (names := tripping_links(n)).empty:
        return
    trips, reason = read_trips(n, names), f"on a Link with an {TRIP}"
    expected = "none, since its bus0 has no pressure limits"
    yield from faults_where(~trips.bus0.isin(grid.buses.name.data), "Link", TRIP, trips[TRIP], expected)
    if settings.method == "corridor":
        expected = "none for method 'corridor', which has no pressures at its buses"
        yield from faults_where(trips.exists, "Link", TRIP, trips[TRIP], expected)
    expected = f"a finite p_nom, or p_nom_max if it is extendable, {reason}"
    yield from faults_where(np.isinf(trips.top), "Link", "its capacity", trips.top, expected)
    least = given(n, "Link", "p_min_pu", names)
    yield from faults_where(least < 0, "Link", "p_min_pu", least, f"at least 0 {reason}")
