"""The state of the pipes, recomputed from a result's flows and pressures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.measures import tolerated_flow
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import CLOSED, MODES
from gasgrid_pypsa.components.gas.blends import normalised_flow, of_leader
from gasgrid_pypsa.components.gas.grid import Grid, at_bus
from gasgrid_pypsa.components.gas.shared import net_flow
from gasgrid_pypsa.components.gas.stations import directions, has_modes, rules
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.results import write_result
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.physics.pipes import greatest_normalised_flow, pressure_error


def solved(n: pypsa.Network, horizon: Horizon, component: str, column: str, names: pd.Index) -> xr.DataArray:
    return horizon.select(columns.result(n, component, column, names))


def _kept(n: pypsa.Network, horizon: Horizon, names: pd.Index) -> xr.DataArray:
    """No pressure of a bus tells what a shut pipe holds. `check` compares it with the snapshot before."""
    return columns.filled(solved(n, horizon, "Link", "linepack", names), 0.0)


@dataclass(frozen=True)
class PipeState:
    """Arrays over the pipes of a grid. Boost, linepack and error are 0 where a pipe does not exist.

    `flow` is the net flow of a row's gas. The linepack of each gas of a blend is taken from the result.
    """

    flow: xr.DataArray
    start_pressure: xr.DataArray
    drop: xr.DataArray
    boost: xr.DataArray
    linepack: xr.DataArray
    error: xr.DataArray

    @classmethod
    def read(cls, n: pypsa.Network, grid: Grid, horizon: Horizon) -> PipeState:
        pipes, names = grid.pipes, grid.pipes.indexes["name"]
        pressure = solved(n, horizon, "Bus", "pressure", grid.buses.indexes["name"])
        links = columns.static_table(n, "Link").index
        flow = net_flow(grid.shared, pipes, solved(n, horizon, "Link", "p0", links))
        boost = columns.filled(solved(n, horizon, "Link", "boost", names), 0.0).where(pipes.exists, 0.0)
        start, outlet = at_bus(pressure, pipes, "bus0"), at_bus(pressure, pipes, "bus1")
        inlet = start + boost
        high, low = inlet * pipes.head0, outlet * pipes.head1
        drive = normalised_flow(pipes, flow)
        if pipes.is_active_pipe.any():  # it may raise the pressure by more than its flow needs
            drive = drive.where(~pipes.is_active_pipe, np.maximum(drive, greatest_normalised_flow(high, low)))
        error = pressure_error(drive, high, low).where(pipes.exists, 0.0)
        linepack = (
            physics.linepack(pipes.linepack_per_bar, inlet, outlet)
            .transpose(*inlet.dims)
            .where(pipes.exists, 0.0)
        )
        if pipes.blended.any():
            error = error.where(~pipes.blended, of_leader(pipes, error))
            linepack = linepack.where(~pipes.blended, solved(n, horizon, "Link", "linepack", names))
        if pipes.shut.any():
            linepack = linepack.where(~pipes.shut, _kept(n, horizon, names))
        return cls(flow, start, high - low, boost, linepack, error)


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

    Where the gas flows as no mode lets it, the violation is infinite.
    """
    stations = grid.compressors
    pressure = horizon.select(columns.result(n, "Bus", "pressure", grid.buses.indexes["name"], fill=np.nan))
    flow = solved(n, horizon, "Link", "p0", stations.indexes["name"])
    flows = np.append(flow, solved(n, horizon, "Link", "p0", grid.pipes.indexes["name"]))
    idle = tolerated_flow(flows)
    p0, p1 = at_bus(pressure, stations, "bus0"), at_bus(pressure, stations, "bus1")
    violation = dict.fromkeys(MODES, 0 * (p0 + p1))
    for rule in rules(stations):
        violation[rule.mode] = np.maximum(
            violation[rule.mode], rule.excess(p0, p1).where(rule.limit.notnull(), 0)
        )
    for mode in MODES:
        forward, backward = directions(stations, mode)
        fits = stations[f"may_{mode}"] & ((flow <= idle) | forward) & ((flow >= -idle) | backward)
        violation[mode] = violation[mode].where(fits, np.inf)
    table = np.array([violation[mode].transpose(*flow.dims).to_numpy() for mode in PREFERRED])
    best = np.array([MODES[mode] for mode in PREFERRED], float)[np.maximum(table, ALIKE).argmin(axis=0)]
    return flow.copy(data=best).where(stations.exists, CLOSED), flow.copy(data=table.min(axis=0)).where(
        stations.exists, 0.0
    )
