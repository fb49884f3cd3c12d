"""The most linepack that pressure can reach."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.companions import RATIONING_CARRIERS, companions
from gasgrid_pypsa.components.gas.grid import Grid, anywhere
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.ports import bus_columns
from gasgrid_pypsa.physics.graph import connected_parts


def with_reachable_linepack(n: pypsa.Network, grid: Grid) -> Grid:
    """Lower each `linepack_min` that pressure cannot reach to the level at mid pressure, as TIMES does.

    The highest level would be no use: it pins both ends at their maximum, and so the flow.
    """
    pipes = grid.pipes
    if pipes.linepack_min.isnull().all():
        return grid
    ceiling = _ceiling(n, grid)
    inlet_max, outlet_max = pipes.inlet_max.clip(max=ceiling), pipes.outlet_max.clip(max=ceiling)
    outlet_max = outlet_max.where(
        pipes.reverse_max > 0, outlet_max.clip(max=inlet_max * pipes.head0 / pipes.head1)
    )
    most = pipes.linepack_per_bar * (inlet_max + outlet_max) / 2
    least = pipes.linepack_per_bar * (pipes.inlet_min + pipes.outlet_min) / 2
    lowered = xr.where(
        (pipes.linepack_min > most) & ~pipes.blended, np.minimum((least + most) / 2, most), pipes.linepack_min
    )
    return dataclasses.replace(grid, pipes=assigned(pipes, linepack_min=lowered))


def _ceiling(n: pypsa.Network, grid: Grid) -> xr.DataArray:
    """On level ground no pressure exceeds the highest at which gas enters the connected pipes."""
    pipes, buses = grid.pipes, grid.buses.indexes["name"]
    start, end = buses.get_indexer(pipes.bus0.data), buses.get_indexer(pipes.bus1.data)
    part = connected_parts(len(buses), start, end)
    limit = grid.buses.pressure_max
    highest = limit.max([dim for dim in limit.dims if dim != "name"]).to_numpy()
    ceiling, own = np.zeros(len(buses)), pipes.indexes["name"].union(grid.shared.indexes["name"])
    np.maximum.at(ceiling, part, np.where(buses.isin(_fed_buses(n, own)), highest, 0))
    lifts = anywhere(
        pipes.blended
        | (pipes.boost_max > 1)
        | (pipes.head0 != pipes.head1)
        | pipes.linepack_initial.notnull()
    )
    ceiling[part[start[lifts | pipes.is_active_pipe.data]]] = np.inf
    return columns.per_name(np.where(ceiling > 0, ceiling, np.inf)[part[start]], pipes.indexes["name"])


def _fed_buses(n: pypsa.Network, pipes: pd.Index) -> list[str]:
    """Name the buses at which something other than a pipe or rationing may put gas in."""
    buses: list[str] = []
    for component in ("Generator", "Store", "StorageUnit"):
        table = columns.static_table(n, component).drop(companions(n, component))
        buses += list(table.bus[~table.carrier.isin(RATIONING_CARRIERS)])
    loads = columns.static_table(n, "Load")
    power = columns.given(n, "Load", "sign", loads.index) * columns.given(n, "Load", "p_set", loads.index)
    links = columns.static_table(n, "Link").drop(pipes)
    two_way = anywhere(columns.given(n, "Link", "p_min_pu", links.index) < 0)
    ports = [bus_columns(links).drop(columns="bus0"), bus_columns(columns.static_table(n, "Process"))]
    return [*buses, *loads.bus[anywhere(power > 0)], *links.bus0[two_way], *np.append(*ports)]
