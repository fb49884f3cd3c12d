"""What can be wrong with regions, their border limits, the costs on their flows, and their grids' shares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import CARRIER_SHARE, FLOWS, POSITIVE_PARTS, REGIONAL, cost_column
from gasgrid_pypsa.components.columns import anywhere, given
from gasgrid_pypsa.components.faults import column_faults, faults_where
from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY
from gasgrid_pypsa.components.ports import port_numbers, rate_column
from gasgrid_pypsa.components.regions import ports as port_table
from gasgrid_pypsa.components.regions.allocation import share_columns, shares, wanted_links
from gasgrid_pypsa.components.regions.ports import (
    GENERATION,
    PASSIVE,
    alike,
    present_allocation_links,
    read_ports,
)
from gasgrid_pypsa.components.regions.zones import (
    SCOPES,
    Zones,
    buses_giving,
    commodities,
    gather,
    is_carrier_share,
    labels,
    regional_buses,
    regional_columns,
    regions,
)
from gasgrid_pypsa.errors import Fault, name_some, suggestion

UNBOUNDED_BORDER = "a finite capacity, since it crosses a border that has a border_share"


def region_faults(n: pypsa.Network) -> Iterator[Fault]:
    if not regional_columns(n):
        return
    yield from value_faults(n)
    yield from allocation_faults(n)
    zones = Zones.read(n, "region")
    yield from _zone_faults(n, zones)
    yield from _scenario_faults(n)
    if len((limited := zones.having(n, "border_share")).names):
        yield from _border_faults(n, limited)
    yield from _nonlinear_faults(n, zones)


def value_faults(n: pypsa.Network) -> Iterator[Fault]:
    """Check the type and the range of each value."""
    buses = columns.static_table(n, "Bus").index
    declared = {
        column: REGIONAL.get(column) or replace(REGIONAL["generation_share"], name=column)
        for column in regional_columns(n)
    }
    yield from column_faults(n, "Bus", buses, declared)
    expected = "at least 0, since a linear model cannot reward a positive part; net imports take either sign"
    for column in (cost_column(flow, scope) for flow in POSITIVE_PARTS for scope in SCOPES):
        if column in declared:
            price = given(n, "Bus", column, buses)
            yield from faults_where(price < 0, "Bus", column, price, expected)
    for column in (cost_column(flow, "bus") for flow in ("imports", "exports")):
        for bus in buses_giving(n, column).intersection(regional_buses(n).unique()):
            yield Fault("Bus", bus, column, "given", f"region_{column}, since its grid does its trade")


def _zone_faults(n: pypsa.Network, zones: Zones) -> Iterator[Fault]:
    """A value for a region needs a region, and its buses must not contradict each other."""
    for column in ("border_share", *(cost_column(flow, "region") for flow in FLOWS)):
        giving = buses_giving(n, column)
        for bus in giving.difference(zones.of_bus.index):
            yield Fault("Bus", bus, "region", None, f"the region that its {column} is for")
        if len(giving := giving.intersection(zones.of_bus.index)):
            own = given(n, "Bus", column, giving)
            most = columns.pick(zones.value(n, column), zones.of_bus[giving], giving)
            expected = "{:g} like another bus of its region and carrier, or none"
            yield from faults_where(own < most, "Bus", column, own, expected, most)


def _scenario_faults(n: pypsa.Network) -> Iterator[Fault]:
    table = n.c["Bus"].static
    for column in table.columns.intersection(["region", "regional_bus"]) if n.has_scenarios else ():
        kinds = columns.as_text(table[column]).groupby("name").nunique()
        for bus in kinds.index[kinds > 1]:
            yield Fault("Bus", bus, column, columns.text(n, "Bus", column)[bus], "the same in every scenario")


def _border_faults(n: pypsa.Network, zones: Zones) -> Iterator[Fault]:
    ports = port_table.zone_ports(n, zones)
    border = ports[ports.crossing]
    for zone in zones.names.delete(border.row.unique()):
        yield Fault("Region", zone, "border_share", "given", "none, since no branch crosses its border")
    for component, _, names, _ in port_table.alike(border):
        column = port_table.nominal_column(component)
        size, exists = given(n, component, column, names), columns.active(n, component, names)
        # A pipe's derived capacity is not known before `prepare`.
        open_ended = (given(n, component, f"{column}_extendable", names) > 0) | np.isinf(
            given(n, component, DERIVED_CAPACITY, names)
        )
        yield from faults_where(
            exists & np.isinf(size) & ~open_ended, component, column, size, UNBOUNDED_BORDER
        )
        for name in names[columns.flag(n, component, "maintainable")[names]]:
            yield Fault(component, name, "maintainable", True, "false on a border that has a border_share")


def _nonlinear_faults(n: pypsa.Network, zones: Zones) -> Iterator[Fault]:
    """Refuse a counted port whose flow is no multiple of its component's dispatch in the same snapshot."""
    suspects = {component: _nonlinear_ports(n, component) for component in port_table.CONTROLLED}
    if not any(suspects.values()):
        return
    expected = "none, since shares, border limits and flow costs at bus '{}' cannot follow it"
    for port in _counted_ports(n, zones).itertuples():
        for column in suspects.get(port.component, {}).get((port.name, port.port), ()):
            yield Fault(port.component, port.name, column, "given", expected.format(port.bus))


def _nonlinear_ports(n: pypsa.Network, component: str) -> dict[tuple[str, str], list[str]]:
    c, table = n.c[component], columns.static_table(n, component)
    found: dict[tuple[str, str], list[str]] = {}
    for port in port_numbers(table):
        if not (rate := rate_column(component, port)):
            continue
        delay = "delay" + rate.removeprefix("efficiency").removeprefix("rate")
        for name in table.index[table[delay].fillna(0) != 0] if delay in table else ():
            found.setdefault((name, port), []).append(delay)
        for name in compat.piecewise_curves(c, rate).columns.unique("name"):
            found.setdefault((name, port), []).append(f"a piecewise {rate}")
    return found


def _counted_ports(n: pypsa.Network, regions: Zones) -> pd.DataFrame:
    border = port_table.zone_ports(n, regions.having(n, "border_share"))
    counted = [port_table.allocated_generation(n), border[border.crossing]]
    for zones in (Zones.read(n, "bus"), regions):
        for flow in FLOWS:
            if len((priced := zones.having(n, cost_column(flow, zones.scope))).names):
                ports = port_table.zone_ports(n, priced)
                counted.append(ports[port_table.flow_signs(ports, flow) != 0])
    return pd.concat(counted)


SHARE_TOLERANCE = 1e-6


def allocation_faults(n: pypsa.Network) -> Iterator[Fault]:
    yield from share_faults(n)
    parents = regional_buses(n)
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
    parents, named = regional_buses(n), labels(n, "regional_bus")
    regional = pd.Index(parents.unique())
    for column in dict.fromkeys(["demand_share", *_generation_columns(n)]):
        for bus in buses_giving(n, column).intersection(named.index[named == ""]):
            yield Fault("Bus", bus, "regional_bus", None, f"the bus that its {column} is a share of")
        total = gather(shares(n, column, parents.index), parents, regional)
        needed = columns.per_name(anywhere(total != 0) | (column == "demand_share"), regional)
        wrong = (abs(total - 1) > SHARE_TOLERANCE) & needed
        yield from faults_where(wrong, "Bus", f"the sum of {column} over its grid buses", total, "1")


def _generation_columns(n: pypsa.Network) -> list[str]:
    return [column for column in regional_columns(n) if column.startswith("generation_share")]


def _parent_faults(n: pypsa.Network) -> Iterator[Fault]:
    named, parents = labels(n, "regional_bus"), regional_buses(n)
    for bus, parent in named[named != ""].drop(parents.index).items():
        expected = f"the name of a bus{suggestion(parent, named.index)}"
        yield Fault("Bus", str(bus), "regional_bus", parent, expected)
    for bus, parent in parents[parents.isin(parents.index)].items():
        yield Fault("Bus", str(bus), "regional_bus", parent, "a bus that has no regional_bus itself")
    commodity, own, region = commodities(n), labels(n, "region"), regions(n)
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
    region = regions(n)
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
        total = gather(shares(n, column, parents.index), parents, regional)
        for bus, left in spread[spread.bus.isin(regional[~anywhere(total != 0)])].groupby("bus"):
            expected = f"1, to spread the generation of {name_some(left['name'])}"
            yield Fault("Bus", bus, f"the sum of {column} over its grid buses", 0.0, expected)
    carriers = sorted(set(ports.carrier) - {""})
    for column in filter(is_carrier_share, regional_columns(n)):
        carrier, giving = column.removeprefix(CARRIER_SHARE), buses_giving(n, column)
        if len(giving) and carrier not in carriers:
            expected = f"shares of a carrier that generates at a regional bus{suggestion(carrier, carriers)}"
            yield Fault("Bus", giving[0], column, "given", expected)
