"""The rules of `check` for the balance of every bus, and for the flows of Links."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.measures import (
    Measure,
    beyond,
    tolerated_flow,
)
from gasgrid_pypsa.analysis.state import PipeState, solved
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.companions import companions, per_store
from gasgrid_pypsa.components.gas.grid import Grid, gas_links, link_exists
from gasgrid_pypsa.components.gas.plants import curve_of, curved_links, read_plants
from gasgrid_pypsa.components.horizon import Horizon, starting_level
from gasgrid_pypsa.components.planning.candidates import candidate_names
from gasgrid_pypsa.components.planning.service import in_service, planned_links
from gasgrid_pypsa.components.ports import every_port


def packing_power(
    n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState, rolled: bool
) -> xr.DataArray:
    """Return the power that goes into linepack at each Store's bus, with the bus as a coordinate."""
    pipes = grid.storing_pipes
    level = state.linepack.sel(name=pipes.name)
    before = starting_level(pipes, horizon).fillna(horizon.take(level, horizon.previous))
    packing = per_store(((level - before) / horizon.array(horizon.hours) / 2).where(pipes.exists, 0.0))
    if rolled:
        # A cycle closed within its first window, on a level that later windows do not keep.
        unknown = per_store(
            starting_level(pipes, horizon).isnull() & horizon.array(horizon.starts & ~horizon.steady)
        )
        packing = packing.where(~unknown, -solved(n, horizon, "Store", "p", packing.indexes["name"]))
    return packing.assign_coords(bus=("name", np.append(pipes.bus0, pipes.bus1)))


def flow_rules(n: pypsa.Network, horizon: Horizon, packing: xr.DataArray | None) -> Iterator[Measure]:
    buses = columns.static_table(n, "Bus").index
    balance, greatest = xr.zeros_like(solved(n, horizon, "Bus", "p", buses)), 0.0
    drawn = [] if packing is None else [(packing.bus.to_numpy(), -packing)]
    for at, power in [*_injections(n, horizon), *drawn]:
        values = power.transpose(*balance.dims).to_numpy()
        np.add.at(balance.data.T, buses.get_indexer(at), values.T)
        greatest = max(greatest, np.nan_to_num(abs(values)).max(initial=0))
    limit = tolerated_flow(greatest)
    yield Measure("bus balances", abs(balance), limit, "MW")
    yield Measure("flow limits", _beyond_capacity(n, horizon), limit, "MW")
    if len(names := candidate_names(n, "Link")):
        built, size = (columns.given(n, "Link", key, names) for key in ("p_nom_opt", "p_nom_max"))
        yield Measure("whole candidate Links", abs(built).clip(max=abs(size - built)), limit, "MW")
    if len(names := curved_links(n)):
        fuel, p1 = (solved(n, horizon, "Link", column, names) for column in ("p0", "p1"))
        output = curve_of(horizon.select(read_plants(n, names))).output(fuel)
        yield Measure("output curves", abs(output + p1), limit, "MW")


def _injections(n: pypsa.Network, horizon: Horizon) -> Iterator[tuple[np.ndarray, xr.DataArray]]:
    """Yield buses, and what each port puts into its own. Linepack is left out, and Loads are as demanded."""
    for component, port, buses in every_port(n):
        buses = buses.drop(companions(n, component)) if component == "Store" else buses
        names = buses.index
        power = solved(n, horizon, component, f"p{port}", names)
        if component == "Load":
            demand = columns.filled(columns.given(n, "Load", "p_set", names), 0.0)
            power = xr.zeros_like(power) + horizon.select(demand * columns.active(n, "Load", names))
        yield buses.to_numpy(), -power if port else power * columns.given(n, component, "sign", names)


def _beyond_capacity(n: pypsa.Network, horizon: Horizon) -> xr.DataArray:
    names = gas_links(n).index.union(planned_links(n), sort=False)
    links = columns.static_table(n, "Link").loc[names]
    extendable = columns.per_name(links.p_nom_extendable, names)
    size = columns.given(n, "Link", "p_nom_opt", names).where(
        extendable, columns.given(n, "Link", "p_nom", names)
    )
    size = size.where(link_exists(n, names) & in_service(n, names), 0.0)
    low, high = (
        columns.filled(size * columns.given(n, "Link", key, names), 0.0) for key in ("p_min_pu", "p_max_pu")
    )
    low = low.where(columns.per_name(~links.committable, names), np.minimum(low, 0))
    return beyond(solved(n, horizon, "Link", "p0", names), horizon.select(low), horizon.select(high))
