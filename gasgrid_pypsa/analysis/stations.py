"""What each station does in a result, recomputed from its flow and pressures."""

from __future__ import annotations

import numpy as np
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.measures import (
    tolerated_flow,
)
from gasgrid_pypsa.analysis.state import solved
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes.stations import CLOSED, MODES
from gasgrid_pypsa.components.gas.grid import Grid, at_bus
from gasgrid_pypsa.components.gas.stations import directions, has_modes, rules
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.results import write_result

ALIKE = 1e-4
"""Modes whose rules are met within this many bar fit equally well."""
PREFERRED = ("bypass", "open", "reverse", "closed")


def write_modes(n: pypsa.Network, grid: Grid, horizon: Horizon) -> None:
    """Write `mode` for all stations, if any of them has several."""
    stations = grid.compressors
    if has_modes(stations).any():
        mode, _ = station_state(n, grid, horizon)
        write_result(n, "Link", "mode", mode, horizon.positions, stations.indexes["name"])


def station_state(n: pypsa.Network, grid: Grid, horizon: Horizon) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the mode that fits best, and the bar by which its rules are broken.

    Where the gas flows as no mode lets it, the breach is infinite.
    """
    stations = grid.compressors
    pressure = horizon.select(columns.result(n, "Bus", "pressure", grid.buses.indexes["name"], fill=np.nan))
    flow = solved(n, horizon, "Link", "p0", stations.indexes["name"])
    flows = np.append(flow, solved(n, horizon, "Link", "p0", grid.pipes.indexes["name"]))
    idle = tolerated_flow(flows)
    p0, p1 = at_bus(pressure, stations, "bus0"), at_bus(pressure, stations, "bus1")
    breach = dict.fromkeys(MODES, 0 * (p0 + p1))
    for rule in rules(stations):
        breach[rule.mode] = np.maximum(breach[rule.mode], rule.excess(p0, p1).where(rule.limit.notnull(), 0))
    for mode in MODES:
        forward, backward = directions(stations, mode)
        fits = stations[f"may_{mode}"] & ((flow <= idle) | forward) & ((flow >= -idle) | backward)
        breach[mode] = breach[mode].where(fits, np.inf)
    table = np.array([breach[mode].transpose(*flow.dims).to_numpy() for mode in PREFERRED])
    best = np.array([MODES[mode] for mode in PREFERRED], float)[np.maximum(table, ALIKE).argmin(axis=0)]
    return flow.copy(data=best).where(stations.exists, CLOSED), flow.copy(data=table.min(axis=0)).where(
        stations.exists, 0.0
    )
