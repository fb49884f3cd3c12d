"""Everything that can be wrong with regions, their border limits and the costs on their flows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes.regions import FLOWS, POSITIVE_PARTS, REGIONAL, cost_column
from gasgrid_pypsa.components.columns import given
from gasgrid_pypsa.components.faults import column_faults, faults_where
from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY
from gasgrid_pypsa.components.ports import port_numbers, rate_column
from gasgrid_pypsa.components.regions import ports as port_table
from gasgrid_pypsa.components.regions.allocation_faults import allocation_faults
from gasgrid_pypsa.components.regions.zones import (
    SCOPES,
    Zones,
    buses_giving,
    regional_buses,
    regional_columns,
)
from gasgrid_pypsa.errors import Fault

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
        for name in c.piecewise[rate].columns.unique("name") if c.has_piecewise(rate) else ():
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
