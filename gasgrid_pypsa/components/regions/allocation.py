"""A grid as an add-on: the shares of its buses, and the Links that tie them to their regional bus."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import CARRIER_SHARE
from gasgrid_pypsa.components.gas.auxiliary import MARK, MARK_COLUMN
from gasgrid_pypsa.components.regions.ports import (
    ALLOCATION,
    DEMAND,
    GENERATION,
    allocation_links,
    present_allocation_links,
)
from gasgrid_pypsa.components.regions.zones import buses_giving, regional_buses


def shares(n: pypsa.Network, column: str, buses: pd.Index) -> xr.DataArray:
    return columns.filled(columns.given(n, "Bus", column, buses), 0.0)


def share_columns(n: pypsa.Network, ports: pd.DataFrame) -> pd.Series:
    """Name the column that spreads each generating port: its carrier's, if its region's buses give that."""
    parents, own = regional_buses(n), CARRIER_SHARE + ports.carrier
    chosen = pd.Series("generation_share", ports.index, dtype=object)
    for column in own.unique():
        chosen[(own == column) & ports.bus.isin(parents.reindex(buses_giving(n, column)))] = column
    return chosen


def wanted_links(n: pypsa.Network) -> pd.DataFrame:
    """List the two Links of each grid bus: generation flows to it, and demand back to the regional bus."""
    parents = regional_buses(n)
    names = allocation_links(parents.index, GENERATION).append(allocation_links(parents.index, DEMAND))
    ends = {"bus0": np.append(parents, parents.index), "bus1": np.append(parents.index, parents)}
    return pd.DataFrame(ends, names, dtype=object)


def fitting_links(n: pypsa.Network, wanted: pd.DataFrame) -> pd.Index:
    """Name the wanted Links that the network has, between the right buses."""
    present = columns.static_table(n, "Link").loc[present_allocation_links(n)].reindex(wanted.index)
    return wanted.index[(present.bus0 == wanted.bus0) & (present.bus1 == wanted.bus1)]


def sync_allocation(n: pypsa.Network) -> None:
    """Give each grid bus its two Links. They have size zero, so that only the hook opens them."""
    if "regional_bus" not in n.c["Bus"].static and MARK_COLUMN not in n.c["Link"].static:
        return
    wanted = wanted_links(n)
    kept = fitting_links(n, wanted)
    if len(obsolete := present_allocation_links(n).difference(kept)):
        n.remove("Link", obsolete)
    if len(missing := wanted.drop(kept)):
        _add_links(n, missing)


def _add_links(n: pypsa.Network, links: pd.DataFrame) -> None:
    if ALLOCATION not in columns.static_table(n, "Carrier").index:
        n.add("Carrier", ALLOCATION)
    flags = n.c["Link"].static.select_dtypes(bool).columns.difference(n.c["Link"].defaults.index)
    values = dict.fromkeys(flags, False) | {MARK_COLUMN: MARK, "carrier": ALLOCATION, "p_nom": 0.0}
    n.add("Link", links.index, bus0=links.bus0.to_numpy(), bus1=links.bus1.to_numpy(), **values)
