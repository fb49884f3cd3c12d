"""The most power that can pass through a sub-network, which bounds the flow on a line without a limit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import filled, given, per_name
from gasgrid_pypsa.components.gas.drives import drive_buses
from gasgrid_pypsa.components.gas.plants import curved_links
from gasgrid_pypsa.components.ports import port_numbers, rate_column
from gasgrid_pypsa.components.power.branches import Branches
from gasgrid_pypsa.components.regions.ports import present_allocation_links


def throughput(branches: Branches) -> np.ndarray:
    """Return for each branch the lesser of all that its sub-network can be fed, and can deliver."""
    parts = branches.graph.parts
    supply, demand = injection_limits(branches.n, branches.buses, parts)
    return np.asarray(np.minimum(supply, demand)[parts[branches.graph.start]])


def injection_limits(
    n: pypsa.Network, names: pd.Index, parts: np.ndarray, without_links: pd.Index | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the most that can enter each part, and that can leave it. `parts` numbers the named buses."""
    supply, demand = np.zeros((2, parts.max() + 1))
    for buses, one, other in _injections(n, without_links):
        at = names.get_indexer(buses)
        ends = xr.concat(xr.broadcast(filled(one, 0.0), filled(other, 0.0)), "end")  # 0 · ∞ is no power
        values = ends.transpose(..., "name").to_numpy().reshape(-1, len(buses))[:, at >= 0]
        np.add.at(supply, parts[at[at >= 0]], values.max(axis=0, initial=0))
        np.add.at(demand, parts[at[at >= 0]], -values.min(axis=0, initial=0))
    return supply, demand


def _injections(
    n: pypsa.Network, without_links: pd.Index | None
) -> Iterator[tuple[pd.Series, xr.DataArray, xr.DataArray]]:
    """Yield the buses of each port, and the two extremes of what it injects."""
    if len(drives := drive_buses(n)):
        most = filled(given(n, "Link", "power_max", drives.index), np.inf)
        yield (
            drives,
            0 * most.clip(max=1),
            -most / columns.number(n, "Link", "drive_efficiency", drives.index),
        )
    for component in ("Load", "Generator", "StorageUnit", "Store", "Link", "Process"):
        table = columns.static_table(n, component)
        table = table[table.active.to_numpy(bool)]
        if component == "Link" and without_links is not None:
            table = table.drop(without_links, errors="ignore")
        if table.empty:
            continue
        low, high = _dispatch_range(n, component, table.index)
        for port in port_numbers(table):
            buses = table[f"bus{port}"]
            factor = _port_factor(n, component, port, table.index)
            if factor is None:
                unlimited = per_name(np.full(len(table), np.inf), table.index)
                yield buses, -unlimited, unlimited
            else:
                yield buses, low * factor, high * factor


def _dispatch_range(n: pypsa.Network, component: str, names: pd.Index) -> tuple[xr.DataArray, xr.DataArray]:
    def read(column: str) -> xr.DataArray:
        return given(n, component, column, names)

    if component == "Load":
        return read("p_set"), read("p_set")
    nominal = "e_nom" if component == "Store" else "p_nom"
    size = read(f"{nominal}_max").where(read(f"{nominal}_extendable") > 0, read(nominal))
    if component == "Link":  # the hook lifts the limits of these
        size = size.where(per_name(~names.isin(present_allocation_links(n)), names), np.inf)
    if component != "Store":
        return read("p_min_pu") * size, read("p_max_pu") * size
    level = filled((abs(read("e_min_pu")) + abs(read("e_max_pu"))) * size, 0.0)
    level = level.max("snapshot") if "snapshot" in level.dims else level
    most = (2 * level + abs(read("e_initial"))) / n.snapshot_weightings["stores"].min()
    return -most, most


def _port_factor(n: pypsa.Network, component: str, port: str, names: pd.Index) -> xr.DataArray | None:
    """Return a port's injection for each MW of dispatch, or None if that is no constant."""
    if not (column := rate_column(component, port)):
        return per_name(-np.ones(len(names)), names)
    if port and not compat.piecewise_curves(n.c[component], column).empty:
        return None
    curved = names.isin(curved_links(n) if (component, port) == ("Link", "1") else [])
    return given(n, component, column, names).where(per_name(~curved, names), 1.0)  # no curve is above 100 %
