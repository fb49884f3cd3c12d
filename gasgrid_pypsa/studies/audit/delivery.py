"""The gas grid alone, held to what each bus drew and fed in, and where its physical state then differs."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.compat import without_model
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import CARRIER_SHARE, REGIONAL
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names
from gasgrid_pypsa.components.gas.drives import drive_buses
from gasgrid_pypsa.components.gas.grid import Grid, gas_links
from gasgrid_pypsa.components.horizon import cost_weights
from gasgrid_pypsa.components.ports import bus_columns
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.flows import add_operating_cost
from gasgrid_pypsa.model.hook import model_horizon
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.studies.audit.redispatch import end_linepack, series
from gasgrid_pypsa.studies.common import add_slack_generators, drop_costs

SLACKS = {"shortfall": 1.0, "surplus": -1.0}
SHEDDING = "shedding"
REROUTING_COST = 1e-3
"""The cost of moving a MW to another pipe, where that of not carrying it is 1."""


def withdrawals(n: pypsa.Network) -> pd.DataFrame:
    """Return what the gas Links and their linepack delivered to each bus of the grid, less what they took."""
    links, stores = gas_links(n), auxiliary_names(n, "Store")
    parts = [series(n, "Store", "p", stores).set_axis(n.stores.bus[stores], axis=1)]
    for column, ends in bus_columns(links).items():
        parts.append(-series(n, "Link", f"p{column[3:]}", links.index).set_axis(ends, axis=1))
    buses = pd.Index([*links.bus0, *links.bus1]).unique()
    return pd.concat(parts, axis=1).T.groupby(level=0).sum().T[buses]


def gas_side(whole: pypsa.Network, drawn: pd.DataFrame) -> pypsa.Network:
    """Keep the gas Links and their buses, without costs, and give each bus its withdrawal as a Load."""
    n, buses = without_model(whole), drawn.columns
    for component in sorted(n.one_port_components | n.branch_components | {"GlobalConstraint"}):
        names = n.c[component].static.index
        n.remove(component, names.difference(gas_links(n).index) if component == "Link" else names)
    for column, ends in bus_columns(n.links).items():
        n.links[column] = ends.where(ends.isin(buses), "")
    if len(drives := drive_buses(n)):  # power is taken to be there, but not beyond a station's limit
        n.links.loc[drives.index[~drives.isin(buses)], ["drive_bus", "drive_efficiency"]] = "", np.nan
        n.links_t["drive_efficiency"] = n.links_t.get("drive_efficiency", pd.DataFrame()).drop(
            columns=drives.index[~drives.isin(buses)], errors="ignore"
        )
    n.remove("Bus", n.buses.index.difference(buses))
    drop_costs(n, [c for c in {*n.buses, *n.buses_t} if c in REGIONAL or c.startswith(CARRIER_SHARE)])
    for column in ("marginal_cost", "marginal_cost_quadratic"):
        n.links[column], n.links_t[column] = 0.0, n.links_t[column].iloc[:, :0]
    n.add("Load", buses, bus=buses, p_set=drawn)
    add_slacks(n, drawn, 1.0)
    return n


def add_slacks(n: pypsa.Network, drawn: pd.DataFrame, price: float) -> None:
    """Let each bus go without what it drew, or keep what it fed in. So the grid may always stand still."""
    for kind, sign in SLACKS.items():
        most = (sign * drawn).clip(lower=0).add_suffix(f" ({kind})")
        size = most.max().where(most.max() > 0, 1.0)
        values = {"p_nom": size, "p_max_pu": most / size, "sign": sign, "marginal_cost": price}
        add_slack_generators(n, "the audit", most.columns, drawn.columns, SHEDDING, **values)


def slack(n: pypsa.Network, buses: pd.Index, kind: str) -> pd.DataFrame:
    return series(n, "Generator", "p", buses + f" ({kind})").set_axis(buses, axis=1).clip(lower=0)


def near_flows(flows: pd.DataFrame, linepack: pd.Series) -> Callable[[pypsa.Network, pd.Index], None]:
    """Return the hook that pays a little for |q − solved q|, so that flows move only where they must."""

    @compat.multiindex_snapshots()
    def define_rerouting(n: pypsa.Network, snapshots: pd.Index) -> None:
        c = Context(n, Grid.read(n), model_horizon(n, Settings()), Settings())
        names = flows.columns.intersection(n.model.variables["Link-p"].indexes["name"])
        ones = c.dense(xr.ones_like(columns.per_name(np.zeros(len(names)), names)))
        solved, exists = ones * flows[names].to_numpy(), ones > 0
        flow, moved = c.variable("Link-p", ones), c.add_variables("Audit-moved", exists)
        c.add_constraints("Audit-moved-up", [(1, moved), (-1, flow)], ">=", -solved, exists)
        c.add_constraints("Audit-moved-down", [(1, moved), (1, flow)], ">=", solved, exists)
        end_linepack(n, linepack)
        weights = c.horizon.array(cost_weights(n, False))
        add_operating_cost(c, (moved * c.dense(REROUTING_COST * weights * ones)).sum(["name", "snapshot"]))

    return define_rerouting


TOLERANCE = 1e-4
"""A bus is served if it misses less than this share of the greatest withdrawal of its gas."""
REROUTED = 0.01
"""A Link carries another flow if that differs by this share of its own greatest."""
AT_LIMIT = 1e-3  # bar


def noise(n: pypsa.Network, drawn: pd.DataFrame) -> pd.Series:
    """Return for each bus the flow that counts as none."""
    greatest = drawn.abs().max().groupby(n.buses.carrier).transform("max")
    return (TOLERANCE * greatest).clip(lower=1e-4)


def unserved_buses(n: pypsa.Network, drawn: pd.DataFrame) -> pd.DataFrame:
    missing = {kind: slack(n, drawn.columns, kind) for kind in SLACKS}
    either, hours = missing["shortfall"] + missing["surplus"], n.snapshot_weightings["generators"]
    table = pd.DataFrame({kind: hours @ flows for kind, flows in missing.items()})
    table = table.assign(worst=either.max(), snapshot=either.idxmax()).rename_axis("bus")
    return table[table.worst > noise(n, drawn)].sort_values(["shortfall", "surplus"], ascending=False)


def rerouted_links(n: pypsa.Network, flows: pd.DataFrame, drawn: pd.DataFrame) -> pd.DataFrame:
    physical = series(n, "Link", "p0", flows.columns)
    moved = (physical - flows).abs()
    worst = moved.to_numpy().argmax(axis=0), range(flows.shape[1])
    values = {"solved": flows.to_numpy()[worst], "physical": physical.to_numpy()[worst]}
    table = pd.DataFrame(values | {"snapshot": moved.idxmax()}, flows.columns).rename_axis("link")
    least = REROUTED * flows.abs().max() + 10 * n.links.bus0[flows.columns].map(noise(n, drawn))
    return table.loc[moved.max()[moved.max() > least].sort_values(ascending=False).index]


def limits_met(n: pypsa.Network, buses: pd.DataFrame) -> Iterator[str]:
    """Name the pressure limits that the unserved buses stand at, each in its worst snapshot."""
    at = n.snapshots.get_indexer(buses.snapshot), range(len(buses))
    pressure = columns.result(n, "Bus", "pressure", buses.index)
    for column in ("pressure_min", "pressure_max"):
        gap = abs(pressure - columns.given(n, "Bus", column, buses.index)).to_numpy()[at]
        if len(names := buses.index[gap < AT_LIMIT]):
            yield f"{column} is reached at {name_some(names)}."
