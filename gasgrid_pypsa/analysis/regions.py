"""The flows of buses and regions, and the rules of the regions, from a result's dispatch alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.measures import (
    Measure,
    tolerated_flow,
)
from gasgrid_pypsa.analysis.power_flow import capacity_in_service
from gasgrid_pypsa.analysis.state import solved
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import FLOWS, cost_column
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.planning.candidates import components_with_candidates, in_service
from gasgrid_pypsa.components.regions import ports as port_table
from gasgrid_pypsa.components.regions.allocation import share_columns, shares
from gasgrid_pypsa.components.regions.ports import DEMAND, GENERATION, alike, allocation_links
from gasgrid_pypsa.components.regions.zones import (
    SCOPES,
    Scope,
    Zones,
    gather,
    regional_buses,
    regional_columns,
)
from gasgrid_pypsa.components.results import require_result
from gasgrid_pypsa.errors import InputError


def grid_flows(n: pypsa.Network, *, by: Scope = "region") -> xr.Dataset:
    """Return the six flows of each region and commodity, or of each bus, in the solved snapshots.

    They are production, consumption, imports, exports, net generation and net imports.

    Parameters
    ----------
    n : pypsa.Network
        A solved network.
    by : {'region', 'bus'}, default 'region'
        What the flows are summed over.

    Returns
    -------
    xarray.Dataset
        The flows in MW. `cost` is what the prices of that region or bus make of them in an hour, before any
        weighting.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> _ = gg.optimize(n)
    >>> round(float(gg.grid_flows(n, by="bus").consumption.sum()))
    300
    """
    if by not in SCOPES:
        raise InputError(f"by is {by!r}; expected 'bus' or 'region'")
    require_result(n)
    zones, horizon = Zones.read(n, by), Horizon.solved(n)
    if zones.names.empty:
        raise InputError("No bus has a `region`; give them one, or ask for by='bus'")
    flows = _flows(n, horizon, zones)
    prices = {flow: horizon.select(zones.value(n, cost_column(flow, by))).fillna(0) for flow in FLOWS}
    return xr.Dataset(flows | {"cost": sum(flows[flow] * price for flow, price in prices.items())})


def region_rules(n: pypsa.Network, horizon: Horizon) -> Iterator[Measure]:
    if not regional_columns(n):
        return
    if len(parents := regional_buses(n)):
        yield from _share_rules(n, horizon, parents)
    if len((zones := Zones.read(n, "region").having(n, "border_share")).names):
        yield _border_rule(n, horizon, zones)


def solved_capacity(n: pypsa.Network, component: str, names: pd.Index) -> xr.DataArray:
    """Return the capacity that branches have in each snapshot of a result."""
    if component in port_table.PASSIVE and components_with_candidates(n):
        return capacity_in_service(n, component, names)
    column = port_table.nominal_column(component)
    fixed, chosen, extendable = (
        columns.given(n, component, column + suffix, names) for suffix in ("", "_opt", "_extendable")
    )
    active = columns.active(n, component, names) & (in_service(n, names) if component == "Link" else True)
    return chosen.where(extendable > 0, fixed).where(active, 0.0)


def _flows(n: pypsa.Network, horizon: Horizon, zones: Zones) -> dict[str, xr.DataArray]:
    ports = port_table.zone_ports(n, zones)
    inflow, zone = _inflows(n, horizon, ports), zones.of_bus[ports.bus]
    border = inflow * ports.crossing.to_numpy()
    by_port = {
        "production": inflow * (ports.kind == GENERATION).to_numpy(),
        "consumption": -inflow * (ports.kind == DEMAND).to_numpy(),
        "imports": border.clip(min=0),
        "exports": (-border).clip(min=0),
        "net_imports": border,
    }
    flows = {flow: gather(values, zone, zones.names) for flow, values in by_port.items()}
    return flows | {"net_generation": (flows["production"] - flows["consumption"]).clip(min=0)}


def _zeros(n: pypsa.Network, horizon: Horizon, count: int) -> xr.DataArray:
    return xr.zeros_like(solved(n, horizon, "Bus", "p", pd.RangeIndex(count).astype(str)))


def _inflows(n: pypsa.Network, horizon: Horizon, ports: pd.DataFrame) -> xr.DataArray:
    """Return what enters the bus at each port."""
    inflow = _zeros(n, horizon, len(ports))
    for component, port, names, positions in alike(ports):
        power = solved(n, horizon, component, f"p{port}", names)
        sign = -1 if port else columns.given(n, component, "sign", names)
        power = (power * sign).where(horizon.select(columns.active(n, component, names)), 0.0)
        inflow.data[..., positions] = power.transpose(*inflow.dims)
    return inflow


def _share_rules(n: pypsa.Network, horizon: Horizon, parents: pd.Series) -> Iterator[Measure]:
    regional, buses = pd.Index(parents.unique()), parents.index
    ports = port_table.read_ports(n, regional)
    inflow = _inflows(n, horizon, ports)
    spread_by = share_columns(n, ports).mask(ports.kind == DEMAND, "demand_share")
    for kind, sign in ((GENERATION, 1), (DEMAND, -1)):
        carried = solved(n, horizon, "Link", "p0", allocation_links(buses, kind))
        error = carried.assign_coords(name=buses.to_numpy(object))
        for column in spread_by[ports.kind == kind].unique():
            total = gather(
                inflow * ((ports.kind == kind) & (spread_by == column)).to_numpy(), ports.bus, regional
            )
            error = error - sign * columns.pick(total, parents, buses) * horizon.select(
                shares(n, column, buses)
            )
        yield Measure(f"{kind} shares", abs(error), tolerated_flow(inflow.data), "MW")


def _border_rule(n: pypsa.Network, horizon: Horizon, zones: Zones) -> Measure:
    ports = port_table.zone_ports(n, zones)
    ports = ports[ports.crossing]
    inflow, zone = _inflows(n, horizon, ports), zones.of_bus[ports.bus]
    share, beyond = horizon.select(zones.value(n, "border_share")), []
    for direction in (1, -1):
        room = xr.zeros_like(inflow)
        for component, port, names, positions in alike(ports):
            most = port_table.availability(n, component, port, names, direction)
            most = horizon.select(most * solved_capacity(n, component, names))
            room.data[..., positions] = most.variable.set_dims({**room.sizes, "name": len(names)}).data
        beyond.append(direction * gather(inflow, zone, zones.names) - gather(room, zone, zones.names) * share)
    excess = xr.where(share.isnull(), 0.0, np.maximum(*beyond).clip(min=0))
    return Measure("border limits", excess, max(tolerated_flow(inflow.data), tolerated_flow(room.data)), "MW")
