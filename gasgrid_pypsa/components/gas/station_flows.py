"""A finite range for the flow through a station that switches, where its `p_nom` gives none."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components.columns import given, per_name, pick
from gasgrid_pypsa.components.gas.grid import Grid, anywhere
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.power.throughput import injection_limits
from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.physics.graph import connected_parts

AMPLE = 10.0
"""A limit is cut to this many times what can reach a station. Under a huge one, a closed valve would leak."""


def flow_range(
    n: pypsa.Network, grid: Grid, horizon: Horizon, stations: xr.Dataset
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the least and the most flow. Without a limit, it is all that can reach the station."""
    least, most = stations.flow_min.clip(max=0), stations.flow_max.clip(min=0)
    unlimited = anywhere(np.isinf(most - least))
    pipes = np.maximum(grid.pipes.forward_max, grid.pipes.reverse_max).to_numpy()
    if not (most - least > AMPLE * pipes.max(initial=0)).any():
        return least, most
    names = stations.indexes["name"]
    reach = pick(_reach(n, grid, horizon), names, names)
    if len(lacking := names[unlimited & np.isinf(reach.data)]):
        expected = "a finite size, since the Link switches and nothing else limits its flow"
        raise InputError([Fault("Link", name, "p_nom", np.inf, expected) for name in lacking])
    least, most = least.where(np.isfinite(least), -reach), most.where(np.isfinite(most), reach)
    return np.maximum(least, -AMPLE * reach), np.minimum(most, AMPLE * reach)


def _reach(n: pypsa.Network, grid: Grid, horizon: Horizon) -> xr.DataArray:
    """Sum up what can enter each group of buses that stations join, or what can leave it if that is less."""
    stations, pipes, buses = grid.compressors, grid.pipes, grid.buses.indexes["name"]
    start, end = buses.get_indexer(stations.bus0.data), buses.get_indexer(stations.bus1.data)
    group = connected_parts(len(buses), start, end)
    own = pd.Index([*stations.indexes["name"], *pipes.indexes["name"]])
    supply, demand = injection_limits(n, buses, group, without_links=own)
    packing = pipes.linepack_per_bar * (pipes.inlet_max + pipes.outlet_max) / 4 / horizon.hours.min()
    count = pipes.count_max.where(pipes.extendable, 1.0) if pipes.extendable.any() else 1.0
    carried = _greatest((packing.fillna(0) + np.maximum(pipes.forward_max, pipes.reverse_max)) * count)
    piped = np.bincount(
        group[buses.get_indexer(np.append(pipes.bus0, pipes.bus1))], np.tile(carried, 2), len(supply)
    )
    lossless = np.bincount(group[start], _burns(n, stations), len(supply)) == 0
    through = piped + np.where(lossless, np.minimum(supply, demand), supply)
    return per_name(through[group[start]], stations.indexes["name"])


def _burns(n: pypsa.Network, stations: xr.Dataset) -> np.ndarray:
    return anywhere(given(n, "Link", "efficiency", stations.indexes["name"]) < 1)


def _greatest(values: xr.DataArray) -> np.ndarray:
    return np.asarray(values.max([dim for dim in values.dims if dim != "name"]))
