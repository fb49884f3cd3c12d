"""Every connection of a component to a bus, and what it counts as in that bus's balance."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names
from gasgrid_pypsa.components.ports import port_numbers, rate_column
from gasgrid_pypsa.components.regions.zones import Zones, commodities, regional_buses

GENERATION, DEMAND, TRANSPORT, LINEPACK = "generation", "demand", "transport", "linepack"
ALLOCATION = "grid allocation"
ONE_PORTS = ("Generator", "Load", "StorageUnit", "Store")
PASSIVE, CONTROLLED = ("Line", "Transformer"), ("Link", "Process")
FIELDS = ["component", "name", "port", "bus", "other", "carrier", "kind"]


def allocation_links(buses: pd.Index, kind: str) -> pd.Index:
    """Name the Links that bring each grid bus its generation, or take its demand."""
    return pd.Index([f"{bus} allocated {kind}" for bus in buses], dtype=object, name="name")


def present_allocation_links(n: pypsa.Network) -> pd.Index:
    ours = auxiliary_names(n, "Link")
    return ours[columns.static_table(n, "Link").carrier[ours] == ALLOCATION]


def read_ports(n: pypsa.Network, buses: pd.Index) -> pd.DataFrame:
    """List the ports at these buses. `other` is the far end, where that has the same commodity.

    The kind of a port is fixed, so that sums over ports are linear. As in TIMES, the net output of
    storage is generation. Rationing is demand with the opposite sign.
    """
    commodity, parents, parts = commodities(n), regional_buses(n), [np.empty((0, len(FIELDS)), object)]
    for component in (*ONE_PORTS, *PASSIVE, *CONTROLLED):
        table = columns.static_table(n, component)
        for port in port_numbers(table):
            if not len(here := table[table[f"bus{port}"].isin(buses)]):
                continue
            if port:
                parts.append(_branch_ports(n, component, port, here, commodity, parents))
            else:
                parts.append(_one_ports(n, component, here))
    return _with_allocation(n, pd.DataFrame(np.concatenate(parts), columns=FIELDS, dtype=object), parents)


def zone_ports(n: pypsa.Network, zones: Zones) -> pd.DataFrame:
    """List the ports of some zones, each with its zone's `row` and whether it is `crossing` the border."""
    ports = read_ports(n, zones.of_bus.index)
    if zones.scope == "region":
        ports = ports[~ports.allocating]
    row = zones.rows(ports.bus)
    return ports.assign(row=row, crossing=(ports.kind == TRANSPORT) & (zones.rows(ports.other) != row))


def flow_signs(ports: pd.DataFrame, flow: str) -> np.ndarray:
    """Return the sign, or 0, with which the inflow at each port of a zone counts in one of its flows.

    Consumption is counted through the balance, as all that enters by other ports than demand. So
    fixed Loads need no constant, and a cost on consumption is part of the bus's marginal price.
    """
    sign, counted = {
        "production": (1, ports.kind == GENERATION),
        "consumption": (1, ports.kind != DEMAND),
        "imports": (1, ports.crossing),
        "exports": (-1, ports.crossing),
        "net_imports": (1, ports.crossing),
        "net_generation": (-1, ports.kind.isin([TRANSPORT, LINEPACK])),
    }[flow]
    return np.asarray(sign * counted.to_numpy(float))


def allocated_generation(n: pypsa.Network) -> pd.DataFrame:
    """List the ports that generate at the regional buses."""
    ports = read_ports(n, pd.Index(regional_buses(n).unique()))
    return ports[ports.kind == GENERATION]


def alike(ports: pd.DataFrame) -> Iterator[tuple[str, str, pd.Index, np.ndarray]]:
    """Yield each component type and port number, with its names and their positions in `ports`."""
    for (component, port), positions in ports.groupby(["component", "port"]).indices.items():
        yield component, port, pd.Index(ports["name"].to_numpy()[positions], name="name"), positions


def coefficient(n: pypsa.Network, component: str, port: str, names: pd.Index) -> xr.DataArray:
    """Return what enters the port's bus for each unit of the component's dispatch."""
    if column := rate_column(component, port):
        return columns.filled(columns.given(n, component, column, names), 1.0)
    return columns.per_name(np.full(len(names), -1.0 if port == "0" else 1.0), names)


def nominal_column(component: str) -> str:
    return "s_nom" if component in PASSIVE else "p_nom"


def availability(
    n: pypsa.Network, component: str, port: str, names: pd.Index, direction: int
) -> xr.DataArray:
    """Return the most that can enter the bus (direction 1) or leave it (-1), for each unit of capacity."""
    if component in PASSIVE:
        return columns.given(n, component, "s_max_pu", names)
    gain = direction * coefficient(n, component, port, names)
    low, high = (columns.given(n, component, key, names) * gain for key in ("p_min_pu", "p_max_pu"))
    return np.maximum(np.maximum(low, high), 0.0)  # type: ignore[return-value]


def _rows(component: str, port: str, table: pd.DataFrame, other: Any, kind: np.ndarray) -> np.ndarray:
    carrier = columns.as_text(table["carrier"]) if "carrier" in table else ""
    fields = (component, table.index, port, table[f"bus{port}"], other, carrier, kind)
    return np.column_stack(np.broadcast_arrays(*(np.asarray(field, object) for field in fields)))


def _one_ports(n: pypsa.Network, component: str, table: pd.DataFrame) -> np.ndarray:
    ours = table.index.isin(auxiliary_names(n, component))
    if component == "Generator":
        kind = np.where(_feeds(n, component, "", table.index) & ~ours, GENERATION, DEMAND)
    else:
        kind = np.where(ours, LINEPACK, DEMAND if component == "Load" else GENERATION)
    return _rows(component, "", table, "", kind)


def _branch_ports(
    n: pypsa.Network, component: str, port: str, table: pd.DataFrame, commodity: pd.Series, parents: pd.Series
) -> np.ndarray:
    """The first two ports transport if they have one commodity. Any other port converts.

    A regional bus transports through its grid alone, so its own Links are generation or demand too.
    """
    start, end = (commodity.reindex(table[key]).to_numpy() for key in ("bus0", "bus1"))
    carries = (start == end) & (port in ("0", "1"))
    transports = carries & ~table[f"bus{port}"].isin(parents).to_numpy()
    feeds = component in CONTROLLED and not transports.all() and _feeds(n, component, port, table.index)
    kind = np.where(transports, TRANSPORT, np.where(feeds, GENERATION, DEMAND))
    return _rows(
        component, port, table, np.where(carries, table["bus1" if port == "0" else "bus0"], ""), kind
    )


def _feeds(n: pypsa.Network, component: str, port: str, names: pd.Index) -> np.ndarray:
    """Say which ports feed their bus as the component runs: forwards, unless it can only run backwards."""
    low, high = (columns.given(n, component, key, names) for key in ("p_min_pu", "p_max_pu"))
    backwards = anywhere(low < 0) & ~anywhere(high > 0)
    return np.asarray(anywhere(coefficient(n, component, port, names) > 0) != backwards)


def _with_allocation(n: pypsa.Network, ports: pd.DataFrame, parents: pd.Series) -> pd.DataFrame:
    """At a grid bus our Links are its generation and its demand. At the regional bus they transport."""
    ours = (ports.component == "Link") & ports["name"].isin(present_allocation_links(n))
    at_grid = ours & ports.bus.isin(parents.index)
    kind = ports.kind.mask(at_grid, np.where(ports.port == "1", GENERATION, DEMAND))
    return ports.assign(kind=kind.mask(ours & ~at_grid, TRANSPORT), allocating=ours)
