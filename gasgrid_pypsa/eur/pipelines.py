"""The pipelines of a PyPSA-Eur network: their gas, their twins and their true length."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pypsa
from pypsa.geo import haversine_pts

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.errors import Fault, InputError, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.physics import gases

REVERSED = "-reversed"
DETOUR = 1.25
"""A pipeline's length over the distance between its buses, as in PyPSA-Eur."""


def numbers(table: pd.DataFrame, column: str) -> pd.Series:
    """Return a static column, with NaN for not given."""
    return pd.to_numeric(table.get(column, pd.Series(np.nan, table.index)), errors="coerce").astype(float)


def gas_of_buses(n: pypsa.Network) -> pd.Series:
    """Say "gas", "H2" or "CO2" for each bus, or NaN."""
    kinds = {gases.HYDROGEN: "H2", gases.CARBON_DIOXIDE: "CO2", None: np.nan}
    return columns.text(n, "Bus", "carrier").map(lambda name: kinds.get(gases.built_in(name), "gas"))


def find_pipelines(
    n: pypsa.Network, carriers: Sequence[str] | None, assumptions: Assumptions
) -> pd.DataFrame:
    """Return the pipelines' rows with `gas`, `has_role`, and `first`: their name, or a twin's Link's."""
    links, gas = columns.static_table(n, "Link"), gas_of_buses(n)
    roles, known = columns.text(n, "Link", "gas_role"), set(links.carrier)
    for carrier in set(carriers or ()) - known:
        expected = f"the carrier of a Link{suggestion(carrier, known)}"
        raise InputError([Fault("Gas physics", "", "carriers", carrier, expected)])
    named = links.carrier.isin(carriers) if carriers else links.carrier.str.contains("pipeline", case=False)
    links = links.assign(gas=links.bus0.map(gas), has_role=roles != "")[named & roles.isin(["", "pipe"])]
    usable = (links.gas == links.bus1.map(gas)) & (links.bus0 != links.bus1)
    sentence = "{count} pipelines do not join two buses of gas, H2 or CO2, and get no physics: {names}."
    assumptions.about(links.index[~usable & ~links.has_role], sentence)
    return links[usable].assign(first=_firsts(links[usable]))


def _firsts(links: pd.DataFrame) -> pd.Series:
    """Pair `X-reversed` with `X`. A year may stand before or after that word."""
    names = links.index.to_series().astype(object)
    forward = names.map(lambda name: "".join(name.rsplit(REVERSED, 1)))
    other = links.reindex(forward).set_axis(links.index)
    return forward.where((other.bus0 == links.bus1) & (other.bus1 == links.bus0), names)


def true_lengths(n: pypsa.Network, links: pd.DataFrame, assumptions: Assumptions) -> pd.Series:
    """Return the length of each Link's pipe in km. A twin's own is 0, lest its cost count twice."""
    own, original = numbers(links, "length"), numbers(links, "length_original")
    length = own.where(own > 0, original.where(original > 0)).groupby(links["first"]).transform("first")
    places = columns.static_table(n, "Bus")[["x", "y"]]
    places = places.where(places.ne(0).any(axis=1), axis=0)  # PyPSA's default is no place
    distance = DETOUR * pd.Series(haversine_pts(places.loc[links.bus0], places.loc[links.bus1]), links.index)
    missing = length.isna() & numbers(links, "weymouth").isna().groupby(links["first"]).transform("all")
    if (lost := missing & ~(distance > 0) & links.active).any():
        expected = "its length in km, since its buses' x and y give none"
        raise InputError(Fault("Link", name, "length", own[name], expected) for name in links.index[lost])
    sentence = f"{{count}} pipelines have no length, and get {DETOUR} times the distance between their buses"
    assumptions.about(links.index[missing & (distance > 0)], sentence + ": {names}.")
    return length.mask(missing, distance)
