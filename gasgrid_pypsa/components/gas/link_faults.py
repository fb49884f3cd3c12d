"""What is wrong with the role, capacity or efficiency of gas Links, whatever the method."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.attributes.gas import ROLES
from gasgrid_pypsa.components.columns import given, per_name
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.grid import gas_links
from gasgrid_pypsa.errors import Fault, suggestion


def link_faults(n: pypsa.Network, links: pd.DataFrame) -> Iterator[Fault]:
    """`links` are the gas Links that exist."""
    yield from _role_faults(n)
    yield from _capacity_faults(n)
    yield from _link_faults(n, links)
    yield from _pipe_law_faults(n, links)


def _role_faults(n: pypsa.Network) -> Iterator[Fault]:
    roles, table = columns.text(n, "Link", "gas_role"), n.c["Link"].static
    for name, role in roles[~roles.isin(["", *ROLES])].items():
        yield Fault(
            "Link", str(name), "gas_role", role, f"one of {', '.join(ROLES)}{suggestion(role, ROLES)}"
        )
    if n.has_scenarios and "gas_role" in table:
        kinds = columns.as_text(table["gas_role"]).groupby("name").nunique()
        for name in kinds.index[kinds > 1]:
            yield Fault("Link", name, "gas_role", roles[name], "the same role in every scenario")


def _capacity_faults(n: pypsa.Network) -> Iterator[Fault]:
    """PyPSA takes NaN in a limit for no limit at all, and it needs a finite size to commit a Link."""
    c, links = n.c["Link"], gas_links(n)
    names = links.index[links.active.astype(bool)]
    for column in ("p_nom", "p_nom_max", "p_min_pu", "p_max_pu", "efficiency"):
        gaps = c.static[column].isna()
        if column in c.dynamic and not c.dynamic[column].empty:
            gaps = gaps.where(~gaps.index.isin(c.dynamic[column].columns), c.dynamic[column].isna().any())
        for name in names.intersection(gaps.index[gaps.astype(bool)].get_level_values(-1)):
            yield Fault("Link", name, column, None, "a number, in every snapshot")
    links = links.loc[names]
    for name in names[links.committable & ~links.p_nom_extendable & (links.p_nom == np.inf)]:
        yield Fault("Link", name, "p_nom", np.inf, "a finite size, since the Link is committable")


def _link_faults(n: pypsa.Network, links: pd.DataFrame) -> Iterator[Fault]:
    """Find what would make gas or money out of nothing, or would have no effect."""
    names = links.index
    for name, bus in links.bus1[links.bus0 == links.bus1].items():
        yield Fault("Link", str(name), "bus1", bus, "another bus than bus0")
    for column, value, wrong, advice in reverse_flow_gains(n, names):
        yield from faults_where(wrong, "Link", column, value, advice)
    efficiency = given(n, "Link", "efficiency", names)
    yield from faults_where((efficiency > 1) | (efficiency <= 0), "Link", "efficiency", efficiency, "0 to 1")
    c = n.c["Link"]
    for column, attribute in INPUTS["Link"].items():
        if attribute.roles and (column in c.static or column in c.dynamic):
            others = names[links.gas_role.isin(ROLES) & ~links.gas_role.isin(attribute.roles)]
            expected = f"none, since only a {' or '.join(attribute.roles)} has it"
            if attribute.type == "bool":
                flagged = others[columns.flag(n, "Link", column)[others]]
                yield from (Fault("Link", name, column, True, expected) for name in flagged)
                continue
            value = given(n, "Link", column, others)
            neutral = 1 if column.startswith(("ratio", "boost", "mode")) else 0
            yield from faults_where(value.notnull() & (value != neutral), "Link", column, value, expected)


def _pipe_law_faults(n: pypsa.Network, links: pd.DataFrame) -> Iterator[Fault]:
    laws, roles = (columns.text(n, "Link", column) for column in ("pipe_law", "gas_role"))
    for name, law in laws[~laws.isin(["", "passive", "active"])].items():
        yield Fault("Link", str(name), "pipe_law", law, "passive or active")
    for name in laws.index[(laws == "active") & (roles != "pipe")]:
        yield Fault("Link", name, "pipe_law", "active", "none, since only a pipe has it")
    if len(names := links.index[laws[links.index] == "active"]):
        least, boost = given(n, "Link", "p_min_pu", names), given(n, "Link", "boost_max", names)
        yield from faults_where(least < 0, "Link", "p_min_pu", least, "at least 0 on an active pipe")
        yield from faults_where(boost > 1, "Link", "boost_max", boost, "none on an active pipe")


def reverse_flow_gains(
    n: pypsa.Network, names: pd.Index
) -> Iterator[tuple[str, xr.DataArray, xr.DataArray, str]]:
    """Yield each column that PyPSA applies to the signed flow, its values, and where that is a gain."""
    two_way = given(n, "Link", "p_min_pu", names) < 0
    if not two_way.any():
        return
    reason = "on a two-way Link (p_min_pu < 0), where reverse flow would"
    rules = [
        ("efficiency", 1, "make gas; set p_min_pu to 0"),
        ("marginal_cost", 0, "earn it; use transport_cost"),
    ]
    for column, neutral, advice in rules:
        value = given(n, "Link", column, names)
        yield column, value, two_way & (value != neutral), f"{neutral} {reason} {advice}"
    for port in n.c["Link"].additional_ports:
        value = given(n, "Link", f"efficiency{port}", names)
        used = per_name(columns.text(n, "Link", f"bus{port}")[names] != "", names)
        yield (
            f"efficiency{port}",
            value,
            two_way & used & (value != 0),
            f"0 {reason} turn its use into output",
        )
