"""Bounds that follow from the grid's topology: on a pipe's linepack, and on the flow through a station."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere, given, per_name, pick
from gasgrid_pypsa.components.gas.auxiliary import RATIONING_CARRIERS, auxiliary_names
from gasgrid_pypsa.components.gas.drives import drive_buses
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.gas.pipes import greatest_flow
from gasgrid_pypsa.components.gas.real_gas import linepack_at, linepack_range
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.ports import bus_columns, rate_column
from gasgrid_pypsa.components.power.throughput import injection_limits
from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.physics.graph import Graph, connected_parts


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
        (pipes.reverse_max > 0) | (pipes.slopes & pipes.real_law),
        outlet_max.clip(max=inlet_max * pipes.head0 / pipes.head1),
    )
    least, most = linepack_range(pipes)[0], linepack_at(pipes, inlet_max, outlet_max)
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
    lifts = anywhere(pipes.blended | (pipes.boost_max > 1) | pipes.slopes | pipes.linepack_initial.notnull())
    ceiling[part[start[lifts | pipes.is_active_pipe.data]]] = np.inf
    return columns.per_name(np.where(ceiling > 0, ceiling, np.inf)[part[start]], pipes.indexes["name"])


def _fed_buses(n: pypsa.Network, pipes: pd.Index) -> list[str]:
    """Name the buses at which something other than a pipe or rationing may put gas in."""
    buses: list[str] = []
    for component in ("Generator", "Store", "StorageUnit"):
        table = columns.static_table(n, component).drop(auxiliary_names(n, component))
        buses += list(table.bus[~table.carrier.isin(RATIONING_CARRIERS)])
    loads = columns.static_table(n, "Load")
    power = columns.given(n, "Load", "sign", loads.index) * columns.given(n, "Load", "p_set", loads.index)
    links = columns.static_table(n, "Link").drop(pipes)
    two_way = anywhere(columns.given(n, "Link", "p_min_pu", links.index) < 0)
    ports = [bus_columns(links).drop(columns="bus0"), bus_columns(columns.static_table(n, "Process"))]
    return [*buses, *loads.bus[anywhere(power > 0)], *links.bus0[two_way], *np.append(*ports)]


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


def lifted_flow_range(
    n: pypsa.Network, grid: Grid, horizon: Horizon, links: xr.Dataset, packs: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the least and the most flow through compressors, or through pipes and into those that pack."""
    names = links.indexes["name"]
    if "flow_min" in links:
        least, most = links.flow_min.clip(max=0), links.flow_max.clip(min=0)
        least = least.where(links.may_reverse | ~links.along_flow, 0.0)
        reach = most - least
        if np.isinf(reach).any() or (reach > AMPLE * greatest_flow(grid.pipes).data.max(initial=0)).any():
            reach = pick(_reach(n, grid, horizon), names, names)
    else:
        least, most, reach = -links.reverse_capacity, links.forward_capacity, greatest_flow(links)
    forward, reverse = (pick(each, names, names) for each in _across_bridges(n, grid, horizon, names))
    least, most = np.fmax(least, -np.fmin(reach, reverse)), np.fmin(most, np.fmin(reach, forward))
    if not packs or horizon.steady.all():
        return least, most
    swing = (_greatest_packing(links, horizon)).fillna(0)
    return least - swing, most + swing


def _greatest_packing(pipes: xr.Dataset, horizon: Horizon) -> xr.DataArray:
    """Return the most that a pipe's Store can take in or give off."""
    count = pipes.count_max.where(pipes.extendable, 1.0) if pipes.extendable.any() else 1.0
    most = np.fmax(linepack_range(pipes)[1] * count, pipes.linepack_initial)
    return (most / 2 / horizon.hours.min()).where(pipes.linepack_per_bar > 0, 0.0)


def _across_bridges(n: pypsa.Network, grid: Grid, horizon: Horizon, names: pd.Index) -> list[xr.DataArray]:
    """A Link that alone joins two parts of the grid passes no more than one gives and the other takes."""
    buses, parts = grid.buses.indexes["name"], (grid.pipes, grid.compressors)
    own = pd.Index([name for part in parts for name in part.indexes["name"]])
    start, end = (
        buses.get_indexer(np.concatenate([part[bus].data for part in parts])) for bus in ("bus0", "bus1")
    )
    limits, places = np.full((2, len(names)), np.inf), own.get_indexer(names)
    blocks = Graph(start, end, len(buses)).blocks()
    if not len(bridges := np.flatnonzero(np.bincount(blocks)[blocks[places]] == 1)):
        return [per_name(each, names) for each in limits]
    everyone = own.union(grid.shared.indexes["name"])
    supply, demand = injection_limits(n, buses, np.arange(len(buses)), without_links=everyone)
    for port in bus_columns(table := columns.static_table(n, "Link").loc[everyone]).columns[1:]:
        share = given(n, "Link", rate_column("Link", port[3:]), everyone)
        used = anywhere(share != 1) if port == "bus1" else True
        at = buses.get_indexer(table[port][used & table[port].isin(buses)])
        supply[at], demand[at] = (supply[at] if port == "bus1" else np.inf), np.inf
    if not horizon.steady.all():
        packing = np.tile(_greatest(_greatest_packing(grid.pipes, horizon).fillna(0)), 2)
        count = grid.pipes.sizes["name"]
        stored = np.bincount(np.append(start[:count], end[:count]), packing, len(buses))
        supply, demand = supply + stored, demand + stored
    for k in bridges:
        part = connected_parts(len(buses), np.delete(start, places[k]), np.delete(end, places[k]))
        before, behind = part == part[start[places[k]]], part == part[end[places[k]]]
        limits[:, k] = [
            min(supply[a].sum(), demand[b].sum()) for a, b in ((before, behind), (behind, before))
        ]
    turned = names.isin(grid.pipes.indexes["name"][grid.pipes.is_active_pipe.data])
    return [per_name(each, names) for each in np.where(turned, limits[::-1], limits)]


def _reach(n: pypsa.Network, grid: Grid, horizon: Horizon) -> xr.DataArray:
    """Sum up what can enter each group of buses that stations join, or what can leave it if that is less."""
    stations, pipes, buses = grid.compressors, grid.pipes, grid.buses.indexes["name"]
    start, end = buses.get_indexer(stations.bus0.data), buses.get_indexer(stations.bus1.data)
    group = connected_parts(len(buses), start, end)
    own = pd.Index([*stations.indexes["name"], *pipes.indexes["name"]])
    supply, demand = injection_limits(n, buses, group, without_links=own)
    packing = linepack_range(pipes)[1] / 2 / horizon.hours.min()
    count = pipes.count_max.where(pipes.extendable, 1.0) if pipes.extendable.any() else 1.0
    carried = _greatest((packing.fillna(0) + np.maximum(pipes.forward_max, pipes.reverse_max)) * count)
    piped = np.bincount(
        group[buses.get_indexer(np.append(pipes.bus0, pipes.bus1))], np.tile(carried, 2), len(supply)
    )
    lossless = np.bincount(group[start], _burns(n, stations), len(supply)) == 0
    fuelled = buses.get_indexer(drive_buses(n))
    lossless[group[fuelled[fuelled >= 0]]] = False
    through = piped + np.where(lossless, np.minimum(supply, demand), supply)
    return per_name(through[group[start]], stations.indexes["name"])


def _burns(n: pypsa.Network, stations: xr.Dataset) -> np.ndarray:
    return anywhere(given(n, "Link", "efficiency", stations.indexes["name"]) < 1)


def _greatest(values: xr.DataArray) -> np.ndarray:
    return np.asarray(values.max([dim for dim in values.dims if dim != "name"]))
