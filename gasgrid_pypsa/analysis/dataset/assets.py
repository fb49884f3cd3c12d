"""A result's assets: what they are, what is built, and the capacity that is in service."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.analysis.dataset.solved import SolvedNetwork
from gasgrid_pypsa.analysis.dataset.variables import ASSETS, BRANCHES
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names
from gasgrid_pypsa.components.heat.auxiliary import heat_auxiliary_names
from gasgrid_pypsa.components.heat.grid import has_water, water_pipes
from gasgrid_pypsa.components.planning.candidates import (
    LEAST_SHARE,
    NOMINAL,
    Candidates,
    in_service,
    period_numbers,
)

SIZES = NOMINAL | {"Generator": "p_nom", "StorageUnit": "p_nom", "Process": "p_nom", "Store": "e_nom"}
LEAST_ADDED = 1e-5
"""Less than this share of a component's greatest size is a solver's tolerance."""


def kinds(s: SolvedNetwork, component: str) -> pd.Series:
    """Name each by its `gas_role`, or as a water pipe, or else by its component."""
    kind = columns.text(s.n, component, "gas_role").replace("", ASSETS[component]).str.replace("_", " ")
    if component == "Link" and has_water(s.n):
        kind[water_pipes(s.n).index] = "water pipe"
    return kind


def listing(s: SolvedNetwork, buses: pd.DataFrame, rationing: pd.Index) -> pd.DataFrame:
    """Describe every asset. One is `auxiliary` if it only stands for rationing, linepack or heat."""
    parts = []
    for component in [component for component in ASSETS if len(s.table(component))] or ["Link"]:
        table, kind = s.table(component), kinds(s, component)
        bus, added = table["bus0" if "bus0" in table else "bus"], table.index[:0]
        if component in ("Generator", "Store", "Link"):
            added = auxiliary_names(s.n, component).union(heat_auxiliary_names(s.n, component))
        if component == "Generator":
            kind[rationing], added = "rationing", added.union(rationing)
        unit = bus.map(buses.unit)
        own = {
            "component": component,
            "name": table.index,
            "kind": kind,
            "carrier": bus.map(buses.carrier),
            "bus0": bus,
            "bus1": table.get("bus1", ""),
            "unit": unit.map({"MW": "MWh", "t/h": "t"}) if component == "Store" else unit,
        }
        length = "length" if component in BRANCHES else "connection_length"
        shape = (
            table.reindex(columns=[length, "diameter"]).apply(pd.to_numeric, errors="coerce").astype(float)
        )
        shape = shape.where(shape > 0).set_axis(["length", "diameter"], axis=1)
        parts.append(pd.DataFrame(own, dtype=object).assign(**shape, auxiliary=table.index.isin(added)))
    return pd.concat(parts, ignore_index=True)


def sizes_by_period(s: SolvedNetwork, listed: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return by period and asset what is in service, what is added, and the shaft power that is paid for."""
    found = {
        key: np.full((len(s.period_starts), len(listed)), np.nan) for key in ("capacity", "built", "power")
    }
    own = np.flatnonzero(~listed.auxiliary)
    for component, rows in listed.iloc[own].groupby("component").indices.items():
        names = pd.Index(listed.name.iloc[places := own[rows]])
        found["capacity"][:, places] = there = capacity(s, component, names)[:, s.period_starts].max(axis=0)
        found["built"][:, places] = built(s, component, names)
        if component == "Link" and "power_opt" in s.table("Link"):
            found["power"][:, places] = s.table("Link").power_opt[names].to_numpy(float) * (there > 0)
    return found


def is_extendable(s: SolvedNetwork, component: str, names: pd.Index) -> np.ndarray:
    return np.asarray(s.table(component).loc[names, f"{SIZES[component]}_extendable"], bool)


def size(s: SolvedNetwork, component: str, names: pd.Index) -> np.ndarray:
    """Return the solved size where there is one, and else the given one."""
    given, chosen = (s.number(component, SIZES[component] + end, names) for end in ("", "_opt"))
    if s.record["result_kind"] == "simulation":
        least = np.fmax(given, s.number(component, f"{SIZES[component]}_min", names))
        chosen = np.where(chosen > LEAST_SHARE, chosen, least)
    return np.where(is_extendable(s, component, names), chosen, given)


def capacity(s: SolvedNetwork, component: str, names: pd.Index) -> np.ndarray:
    """Return the size where a component is in service, and else 0."""
    exists = s.active(component, names)
    if component == "Link":
        exists = exists & s.cut(in_service(s.n, names))
    sizes = np.where(exists, size(s, component, names), 0.0)
    if component == "Link" and has_water(s.n):
        sizes[exists & names.isin(water_pipes(s.n).index)] = np.inf
    if component in NOMINAL and len((candidates := solved_candidates(s, component)).names):
        by_period = np.einsum("vk,vtk->tk", candidates.built(s.n), candidates.shares)
        _place(sizes, names, by_period[period_numbers(s.n)[s.horizon.positions]], candidates.names)
    return sizes


def capacity_cost(s: SolvedNetwork, component: str, names: pd.Index) -> np.ndarray:
    """Return what a period costs in which an asset has each snapshot's capacity. A cost curve gives NaN."""
    c = s.n.c[component]
    price = s.dense(c.periodized_cost.sel(name=names))
    curves = compat.piecewise_curves(c, "capital_cost").columns.unique("name")
    size = np.where(price != 0, capacity(s, component, names), 0.0)  # what is free may be unlimited
    return np.where(names.isin(curves), np.nan, price * size)


def power_cost(s: SolvedNetwork, names: pd.Index) -> np.ndarray:
    """Return the same for the drives of some Links."""
    if "power_opt" not in s.table("Link"):
        return s.full(len(names))
    cost = s.number("Link", "power_cost", names, 0.0) * s.number("Link", "power_opt", names, 0.0)
    return np.where(capacity(s, "Link", names) > 0, cost, 0.0)


def running_costs(n: pypsa.Network) -> pd.DataFrame:
    """Return an hour's operating cost by snapshot and carrier, with `transport_cost`. Not by scenario."""
    weights, links = n.investment_period_weightings.copy(), n.links
    try:
        n.investment_period_weightings["objective"] = 1.0  # PyPSA weighs periods even when it does not sum
        rates = n.statistics.opex(groupby="carrier", groupby_time=False, nice_names=False, round=10)
    finally:
        n.investment_period_weightings["objective"] = weights["objective"]
    rates = rates.set_axis(rates.index.get_level_values(-1)).reindex(columns=n.snapshots).rename({"-": ""})
    flows = abs(columns.result(n, "Link", "p0", links.index))
    tariffs = (flows * columns.number(n, "Link", "transport_cost", links.index)).transpose("name", "snapshot")
    both = pd.concat([rates, pd.DataFrame(tariffs.to_numpy(), links.carrier, n.snapshots)])
    return both.astype(float).groupby(level=0).sum().T


def built(s: SolvedNetwork, component: str, names: pd.Index) -> np.ndarray:
    """Return the capacity that is added, by solved period and name."""
    table, periods = s.table(component).loc[names], pd.unique(s.periods)
    sizes = np.nan_to_num(size(s, component, names)[0, 0], posinf=0.0)
    added = np.where(is_extendable(s, component, names) & table.active, sizes - table[SIZES[component]], 0.0)
    if "transition" in s.record:
        added = np.where(_new_in_transition(s, component)[names], sizes, 0.0)
    added = np.where(added > LEAST_ADDED * np.maximum(sizes, 1e-3 * sizes.max(initial=0)), added, 0.0)
    year = table.get("connection_year", table.build_year).fillna(table.build_year)
    first = np.searchsorted(periods, year) if s.n.has_periods else np.zeros(len(names))
    result = added * (np.arange(len(periods))[:, None] == first)
    if component in NOMINAL and len((candidates := solved_candidates(s, component)).names):
        rows = s.n.periods.get_indexer(periods) if s.n.has_periods else [0]
        _place(result, names, candidates.built(s.n)[rows], candidates.names)
    return np.asarray(result)


def _place(whole: np.ndarray, names: pd.Index, values: np.ndarray, of: pd.Index) -> None:
    places = names.get_indexer(of)
    whole[..., places[places >= 0]] = values[..., places >= 0]


def solved_candidates(s: SolvedNetwork, component: str) -> Candidates:
    return Candidates.read(s.n, component, bool(s.record.get("settings", {}).get("partial_retirement")))


def _new_in_transition(s: SolvedNetwork, component: str) -> pd.Series:
    """A transition plan has nothing extendable: it adds renewed pipes, and connects plants."""
    table = s.table(component)
    if "connection_year" in table:
        return table.connection_year.notna()
    return table.index.to_series().isin(columns.text(s.n, component, "renewed_as"))
