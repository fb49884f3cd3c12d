"""The result Dataset of one solved network."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.dataset import assets, figures, hydraulics, limits, variables
from gasgrid_pypsa.analysis.dataset.balance import balance, bus_kinds, own_generators
from gasgrid_pypsa.analysis.dataset.costs import costs
from gasgrid_pypsa.analysis.dataset.labels import labelled
from gasgrid_pypsa.analysis.dataset.solved import Arrays, Solved
from gasgrid_pypsa.analysis.summary import gas_totals
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes.simulation import VOLUME_SHARE
from gasgrid_pypsa.components.gas.companions import companions, rationing_names
from gasgrid_pypsa.components.heat.grid import has_water, water_pipes
from gasgrid_pypsa.versions import FORMAT_VERSION


def build(n: pypsa.Network) -> xr.Dataset:
    s = Solved.of(n)
    names = {dim: s.table(component).index for component, dim in variables.COMPONENTS.items()}
    names |= {
        "generator": own_generators(s),
        "load": _rationed_loads(s),
    }
    kinds, terms = bus_kinds(s), balance(s)
    values = _buses(s, kinds) | terms
    for component in variables.BRANCHES:
        values |= _branches(s, component, values) if len(s.table(component)) else {}
    values |= _generators(s, names["generator"]) | _loads(s, names["load"]) | _built(s, names)
    table, notes = figures.checks(s)
    values |= {key: column.to_numpy() for key, column in table.items()}
    values |= figures.figures(s, gas_totals(s, kinds, terms), notes)
    has_costs = figures.has_money(s) and "simulation" not in s.record
    parts = costs(s, kinds.grid) if has_costs else {}
    values |= {"cost": np.stack(list(parts.values()), axis=-1)} if parts else {}
    data = labelled(s, values, names | {"rule": table.index, "cost_kind": pd.Index(list(parts))})
    return data.assign_attrs(_attributes(n, values))


def _attributes(n: pypsa.Network, values: Arrays) -> dict[str, Any]:
    return {
        variables.FORMAT_KEY: FORMAT_VERSION,
        "name": "" if n.name in (None, "Unnamed Network") else str(n.name),
        "settings": values["settings"],
        "versions": values["versions"],
    }


def _series(s: Solved, component: str, wanted: tuple[str, ...]) -> Arrays:
    names = s.table(component).index
    return {key: s.result(component, key, names, np.nan) for key in wanted if s.has(component, key)}


def _buses(s: Solved, kinds: pd.DataFrame) -> Arrays:
    shares = tuple(key for key in s.n.c["Bus"].dynamic if key.startswith(VOLUME_SHARE))
    values = _series(s, "Bus", variables.BUS_SERIES + shares)
    if "pressure" in values:
        values["pressure"] = np.where(kinds.grid == "gas", values["pressure"], np.nan)
    gas = s.grid.buses
    for key in ("pressure_min", "pressure_max"):
        values[key] = s.spread(s.dense(gas[key]), gas.indexes["name"], "Bus")
    if s.has("Bus", "marginal_price") and figures.has_money(
        s
    ):  # PyPSA leaves the scenario's weight in its duals
        weight = np.where(s.probability > 0, s.probability, np.nan)[:, None, None]
        values["price"] = s.result("Bus", "marginal_price", s.buses) / weight
    values |= {f"bus_{key}": column.to_numpy(object) for key, column in kinds.items()}
    values |= {key: s.table("Bus")[key].to_numpy(float) for key in ("x", "y")}
    return values | {"bus_limit": limits.bus_limits(s, values)}


def _branches(s: Solved, component: str, buses: Arrays) -> Arrays:
    table, dim = s.table(component), variables.BRANCHES[component]
    flow, size = s.result(component, "p0", table.index), assets.capacity(s, component, table.index)
    kind = columns.text(s.n, component, "gas_role").replace("", dim).str.replace("_", " ")
    if component == "Link" and has_water(s.n):
        kind[water_pipes(s.n).index] = "water pipe"
        size = np.where(
            (kind == "water pipe").to_numpy() & s.cut(columns.active(s.n, "Link", table.index)), np.inf, size
        )
    used = limits.utilisation(s, component, table.index, flow, size)
    length = table.get("length", pd.Series(np.nan, table.index))
    own = {
        "utilisation": used,
        "limit": limits.capacity_limits("branch", used),
        "capacity": size[:, np.unique(s.periods, return_index=True)[1]],
        "candidate": assets.is_extendable(s, component, table.index).astype(np.int8),
        "kind": kind.to_numpy(object),
        "length": length.where(length > 0).to_numpy(float),
        **{end: table[end].to_numpy(object) for end in ("bus0", "bus1")},
    }
    values = {variables.flow_name(dim): flow} | {f"{dim}_{key}": array for key, array in own.items()}
    return _links(s, values, buses) if component == "Link" else values


def _links(s: Solved, values: Arrays, buses: Arrays) -> Arrays:
    flows, table = hydraulics.link_flows(s), s.table("Link")
    values = values | flows | hydraulics.gas_state(s, flows) | _series(s, "Link", variables.LINK_SERIES)
    for key, column in (
        ("link_replaces", "replaces"),
        ("link_geometry", "geometry"),
        ("decision", "decision"),
    ):
        values[key] = columns.text(s.n, "Link", column).to_numpy(object)
    values |= {key: table[key].to_numpy(float) for key in variables.LINK_DECISIONS[1:] if key in table}
    return values | {"link_limit": limits.link_limits(s, buses | values)}


def _generators(s: Solved, names: pd.Index) -> Arrays:
    if names.empty:
        return {}
    power = s.result("Generator", "p", names)
    used = limits.utilisation(s, "Generator", names, power, assets.capacity(s, "Generator", names))
    free = s.number("Generator", "p_min_pu", names) < s.number("Generator", "p_max_pu", names)
    free = free & np.isnan(s.number("Generator", "p_set", names))
    return {
        "generation": power * s.number("Generator", "sign", names),
        "generator_limit": limits.capacity_limits("generator", np.where(free | (used > 1.001), used, 0.0)),
        "generator_bus": s.table("Generator").bus[names].to_numpy(object),
    }


def _rationed_loads(s: Solved) -> pd.Index:
    loads = s.table("Load").index
    return loads[rationing_names(loads).isin(companions(s.n, "Generator"))]


def _loads(s: Solved, names: pd.Index) -> Arrays:
    if names.empty:
        return {}
    return {
        "load_rationing": s.result("Generator", "p", rationing_names(names)),
        "customer_class": columns.text(s.n, "Load", "customer_class")[names].to_numpy(object),
    }


def _built(s: Solved, names: dict[str, pd.Index]) -> Arrays:
    """Only components that have something to decide get the variable."""
    values = {}
    for component, dim in variables.ASSETS.items():
        if len(names[dim]):
            added = assets.built(s, component, names[dim])
            if added.any() or assets.is_extendable(s, component, names[dim]).any():
                values[f"{dim}_built"] = added
    return values
