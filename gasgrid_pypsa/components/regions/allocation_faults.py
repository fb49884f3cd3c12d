"""What can be wrong with a grid that is an add-on."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes.regions import CARRIER_SHARE
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.grid import anywhere
from gasgrid_pypsa.components.regions import zones
from gasgrid_pypsa.components.regions.allocation import share_columns, shares, wanted_links
from gasgrid_pypsa.components.regions.ports import (
    GENERATION,
    PASSIVE,
    alike,
    present_allocation_links,
    read_ports,
)
from gasgrid_pypsa.errors import Fault, name_some, suggestion

SHARE_TOLERANCE = 1e-6


def allocation_faults(n: pypsa.Network) -> Iterator[Fault]:
    yield from share_faults(n)
    parents = zones.regional_buses(n)
    if parents.empty:
        return
    ports = read_ports(n, pd.Index(parents.unique()))
    yield from _bypass_faults(n, ports[~ports.allocating], parents)
    yield from _generation_faults(n, ports[ports.kind == GENERATION], parents)
    taken = columns.static_table(n, "Link").index.difference(present_allocation_links(n))
    for name in wanted_links(n).index.intersection(taken):
        yield Fault("Link", name, "name", name, "another name, since a grid bus's allocation takes this one")


def share_faults(n: pypsa.Network) -> Iterator[Fault]:
    """Find the faults that the buses alone reveal. Generation shares may all be 0 where nothing uses them."""
    yield from _parent_faults(n)
    parents, named = zones.regional_buses(n), zones.labels(n, "regional_bus")
    regional = pd.Index(parents.unique())
    for column in dict.fromkeys(["demand_share", *_generation_columns(n)]):
        for bus in zones.buses_giving(n, column).intersection(named.index[named == ""]):
            yield Fault("Bus", bus, "regional_bus", None, f"the bus that its {column} is a share of")
        total = zones.gather(shares(n, column, parents.index), parents, regional)
        needed = columns.per_name(anywhere(total != 0) | (column == "demand_share"), regional)
        wrong = (abs(total - 1) > SHARE_TOLERANCE) & needed
        yield from faults_where(wrong, "Bus", f"the sum of {column} over its grid buses", total, "1")


def _generation_columns(n: pypsa.Network) -> list[str]:
    return [column for column in zones.regional_columns(n) if column.startswith("generation_share")]


def _parent_faults(n: pypsa.Network) -> Iterator[Fault]:
    named, parents = zones.labels(n, "regional_bus"), zones.regional_buses(n)
    for bus, parent in named[named != ""].drop(parents.index).items():
        expected = f"the name of a bus{suggestion(parent, named.index)}"
        yield Fault("Bus", str(bus), "regional_bus", parent, expected)
    for bus, parent in parents[parents.isin(parents.index)].items():
        yield Fault("Bus", str(bus), "regional_bus", parent, "a bus that has no regional_bus itself")
    commodity, own, region = zones.commodities(n), zones.labels(n, "region"), zones.regions(n)
    for bus, parent in parents[parents.map(commodity) != commodity[parents.index]].items():
        expected = f"a bus of '{commodity[bus]}' like this one, not of '{commodity[parent]}'"
        yield Fault("Bus", str(bus), "regional_bus", parent, expected)
    for bus, name in own[(own != "") & (own != region)].items():
        yield Fault("Bus", str(bus), "region", name, f"none, or '{region[bus]}' like its regional bus")


def _bypass_faults(n: pypsa.Network, ports: pd.DataFrame, parents: pd.Series) -> Iterator[Fault]:
    """Find the branches by which a regional bus would trade past its grid."""
    roles, grid_buses = columns.text(n, "Link", "gas_role"), {*parents.index}
    for component in PASSIVE:
        grid_buses |= {*columns.static_table(n, component)[["bus0", "bus1"]].to_numpy().ravel()}
    grid_buses |= {*columns.static_table(n, "Link")[roles != ""][["bus0", "bus1"]].to_numpy().ravel()}
    expected = "a grid bus, or active=False, since a regional bus trades through its grid"
    region = zones.regions(n)
    far = region.reindex(ports.other, fill_value="").to_numpy()
    abroad = (far != "") & (far != ports.bus.map(region))
    for port in _active(n, ports[ports.other.isin(grid_buses | {*parents}) | abroad]).itertuples():
        yield Fault(port.component, port.name, f"bus{port.port}", port.bus, expected)


def _active(n: pypsa.Network, ports: pd.DataFrame) -> pd.DataFrame:
    kept = np.zeros(len(ports), bool)
    for component, _, names, positions in alike(ports):
        kept[positions] = anywhere(columns.active(n, component, names))
    return ports[kept]


def _generation_faults(n: pypsa.Network, ports: pd.DataFrame, parents: pd.Series) -> Iterator[Fault]:
    """Find generation that no shares spread, and shares of a carrier that generates nowhere."""
    regional, active = pd.Index(parents.unique()), _active(n, ports)
    for column, spread in active.groupby(share_columns(n, active)):
        total = zones.gather(shares(n, column, parents.index), parents, regional)
        for bus, left in spread[spread.bus.isin(regional[~anywhere(total != 0)])].groupby("bus"):
            expected = f"1, to spread the generation of {name_some(left['name'])}"
            yield Fault("Bus", bus, f"the sum of {column} over its grid buses", 0.0, expected)
    carriers = sorted(set(ports.carrier) - {""})
    for column in filter(zones.is_carrier_share, zones.regional_columns(n)):
        carrier, giving = column.removeprefix(CARRIER_SHARE), zones.buses_giving(n, column)
        if len(giving) and carrier not in carriers:
            expected = f"shares of a carrier that generates at a regional bus{suggestion(carrier, carriers)}"
            yield Fault("Bus", giving[0], column, "given", expected)
