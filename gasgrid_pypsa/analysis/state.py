"""The state of the pipes, recomputed from a result's flows and pressures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.blends import blend_drive, of_leader
from gasgrid_pypsa.components.gas.grid import Grid, at_bus
from gasgrid_pypsa.components.gas.shared import net_flow
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.physics.pipes import greatest_drive, pressure_error


def solved(n: pypsa.Network, horizon: Horizon, component: str, column: str, names: pd.Index) -> xr.DataArray:
    return horizon.select(columns.result(n, component, column, names))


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
        drive = blend_drive(pipes, flow)
        if pipes.is_active_pipe.any():  # it may raise the pressure by more than its flow needs
            drive = drive.where(~pipes.is_active_pipe, np.maximum(drive, greatest_drive(high, low)))
        error = pressure_error(drive, high, low).where(pipes.exists, 0.0)
        linepack = ((inlet + outlet) * pipes.linepack_per_bar / 2).where(pipes.exists, 0.0)
        if pipes.blended.any():
            error = error.where(~pipes.blended, of_leader(pipes, error))
            linepack = linepack.where(~pipes.blended, solved(n, horizon, "Link", "linepack", names))
        return cls(flow, start, high - low, boost, linepack, error)
