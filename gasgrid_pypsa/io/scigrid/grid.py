"""The nodes and pipes of SciGRID_gas as tables, and the sites at them.

Compressors, storages, supplies and consumers go to the nearest node. Their node ids are not used: the data
sets number their nodes differently, and GeoJSON has none.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from pypsa.geo import haversine_pts
from scipy.spatial import KDTree

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.files import refusal
from gasgrid_pypsa.io.scigrid.records import NO_COUNTRY, Record, country_code, read_records

MW_PER_FLOW = 437.5
"""MW of lower heating value in 10⁶ m³ a day, which is 10.5 kWh/m³, as in PyPSA-Eur."""
SHORTEST = 0.1  # km
SAME_PLACE = 5.0  # km
DEFAULTS = {"diameter": (500.0, "mm"), "pressure": (70.0, "bar")}
ESTIMATED = {
    "diameter_mm": "diameter",
    "max_cap_M_m3_per_d": "capacity",
    "max_pressure_bar": "pressure limit",
}

EARTH_RADIUS = 6371.0  # km
EXPORTERS = ("AZ", "BY", "DZ", "LY", "MA", "NO", "RU", "TN", "TR", "UA")
"""Without a choice of countries, gas from these comes from outside."""


class Topology(NamedTuple):
    """`nodes` has x, y, country and pressure; `pipes` its buses, length, diameter, forward and reverse."""

    nodes: pd.DataFrame
    pipes: pd.DataFrame

    @property
    def graph(self) -> nx.Graph:
        graph = nx.Graph(list(zip(self.pipes.bus0, self.pipes.bus1, strict=True)))
        graph.add_nodes_from(self.nodes.index)
        return graph

    def only(self, kept: pd.Series) -> Topology:
        """Keep some nodes, and the pipes between them."""
        nodes, pipes = self.nodes[kept], self.pipes
        return Topology(nodes, pipes[pipes.bus0.isin(nodes.index) & pipes.bus1.isin(nodes.index)])


def read_topology(path: Path) -> tuple[Topology, list[Record]]:
    """Read all pipes. A node is named by the data set, or else by its longitude and latitude."""
    records = read_records(path, ends=2)
    if not records:
        raise refusal(path, "at least one pipe")
    if len({bool(record.nodes) for record in records}) > 1:
        raise next(r for r in records if not r.nodes).fault("node_id", None, "both ends, as other pipes have")
    ends = pd.DataFrame(
        [
            (r.nodes[end].strip() if r.nodes else f"{r.x[end]:.5f} {r.y[end]:.5f}", r.x[end], r.y[end], code)
            for r in records
            for end, code in enumerate(r.countries)
        ],
        columns=["name", "x", "y", "country"],
    )
    nodes = ends.groupby("name").first()
    apart = haversine_pts(ends[["x", "y"]], nodes.loc[ends.name, ["x", "y"]])
    for i in np.flatnonzero(apart > SAME_PLACE)[:1]:
        raise records[i // 2].fault("node_id", ends.name[i], f"one place, not two {apart[i]:.0f} km apart")
    pipes = pd.DataFrame([_pipe(record) for record in records], [record.id for record in records])
    pipes["bus0"], pipes["bus1"] = ends.name.to_numpy().reshape(-1, 2).T
    return Topology(nodes, pipes), records


def _pipe(record: Record) -> dict[str, float]:
    capacity = record.number("max_cap_M_m3_per_d", high=1e4) * MW_PER_FLOW
    one_way = record.number("is_bothDirection", high=1) == 0 and not record.is_estimate("is_bothDirection")
    forward = capacity if capacity > 0 else np.inf
    return {
        "length": record.number("length_km", high=1e4),
        "diameter": _unless_zero(record, "diameter_mm", 5, 5000),
        "pressure": _unless_zero(record, "max_pressure_bar", 2, 500),
        "forward": forward,
        "reverse": 0.0 if one_way else forward,
    }


def _unless_zero(record: Record, key: str, low: float, high: float) -> float:
    return np.nan if record.param.get(key) == 0 else record.number(key, low, high)


def within(grid: Topology, countries: Sequence[str], assumptions: Assumptions) -> Topology:
    """Keep the pipes within some countries, and those at sea that join them."""
    known = sorted(set(grid.nodes.country) - {NO_COUNTRY})
    for code in countries or [""]:
        if country_code(code) not in known:
            raise InputError(f"countries: got '{code}'; expected some of {', '.join(known)}")
    chosen = grid.nodes.country.isin([country_code(code) for code in countries])
    graph = grid.only(chosen | (grid.nodes.country == NO_COUNTRY)).graph
    while loose := [node for node, degree in graph.degree if degree <= 1 and not chosen[node]]:
        graph.remove_nodes_from(loose)
    joined = [part for part in nx.connected_components(graph) if len(part) > 1 and chosen[list(part)].any()]
    kept = grid.only(grid.nodes.index.to_series().isin(set().union(*joined)))
    if kept.pipes.empty:
        raise InputError(f"countries: no pipe has both ends in {', '.join(countries)}")
    sentence = "{count} pipes lie outside the chosen countries or cross their border, and are left out."
    assumptions.add(sentence, len(grid.pipes) - len(kept.pipes))
    return kept


def completed(grid: Topology, records: list[Record], assumptions: Assumptions) -> Topology:
    """Fill the gaps in the pipes' data, and give each node the highest pressure of its pipes."""
    loops = grid.pipes.bus0 == grid.pipes.bus1
    assumptions.about(
        grid.pipes.index[loops], "{count} pipes end where they start, and are left out: {names}."
    )
    pipes = grid.pipes[~loops].copy()
    if pipes.empty:
        raise records[0].fault("", None, "a pipe between two places")
    _note_estimates([record for record in records if record.id in pipes.index], assumptions)
    for column, (value, unit) in DEFAULTS.items():
        assumptions.add(
            f"{{count}} pipes have no {column}, and get {value:g} {unit}.", pipes[column].isna().sum()
        )
        pipes[column] = pipes[column].fillna(value)
    unknown = ~(pipes.length > 0)
    assumptions.add("{count} pipes have no length, and get the distance between their ends.", unknown.sum())
    pipes["length"] = pipes.length.mask(unknown, distances(grid.nodes, pipes).clip(min=SHORTEST))
    assumptions.add(
        "{count} pipes have no capacity, so pressure alone limits them.", np.isinf(pipes.forward).sum()
    )
    rated = pd.concat([pipes.groupby(end).pressure.max() for end in ("bus0", "bus1")]).groupby(level=0).max()
    below = pipes.pressure < np.maximum(pipes.bus0.map(rated), pipes.bus1.map(rated)) - 1
    sentence = "A node may have the highest pressure of its pipes, which is above the limit of {count} pipes."
    assumptions.add(sentence, below.sum())
    return Topology(grid.nodes.loc[rated.index].assign(pressure=rated), pipes.drop(columns="pressure"))


def distances(nodes: pd.DataFrame, pipes: pd.DataFrame) -> np.ndarray:
    """Return the great-circle distance between each pipe's ends, in km."""
    return np.asarray(haversine_pts(*(nodes.loc[pipes[end], ["x", "y"]] for end in ("bus0", "bus1"))))


def _note_estimates(records: list[Record], assumptions: Assumptions) -> None:
    for key, words in ESTIMATED.items():
        sentence = f"The {words} of {{count}} pipes is the data set's own estimate."
        assumptions.add(sentence, sum(record.is_estimate(key) for record in records))
    sentence = "The direction of {count} pipes is the data set's guess, so they carry gas both ways."
    assumptions.add(sentence, sum(record.is_estimate("is_bothDirection") for record in records))
    sentence = "{count} pipes of low-calorific gas carry the same gas as all others."
    assumptions.add(sentence, sum(record.param.get("is_H_gas") == 0 for record in records))


class SiteKind(NamedTuple):
    """`sizes` maps our columns to the data set's parameters, in 10⁶ m³ a day or 10⁶ m³."""

    carrier: str
    plural: str
    sizes: dict[str, str]
    power: str = ""
    """The parameter of its MW, which a site may lack."""


KINDS = {
    "Compressors": SiteKind("compressor", "compressor stations", {}, "max_power_MW"),
    "Storages": SiteKind(
        "gas storage",
        "storages",
        {
            "size": "max_cap_store2pipe_M_m3_per_d",
            "inflow": "max_cap_pipe2store_M_m3_per_d",
            "days": "max_workingGas_M_m3",
        },
    ),
    "LNGs": SiteKind("LNG", "LNG terminals", {"size": "max_cap_store2pipe_M_m3_per_d"}),
    "Productions": SiteKind("production", "production sites", {"size": "max_supply_M_m3_per_d"}),
    "BorderPoints": SiteKind("import", "entry points", {"size": "max_cap_from_to_M_m3_per_d"}),
    "Consumers": SiteKind("gas demand", "consumers", {"size": "max_demand_M_m3_per_d"}),
}


class Reach(NamedTuple):
    """Where sites may go: to these nodes, from these countries (None for all), within this many km."""

    nodes: pd.DataFrame
    countries: Collection[str] | None
    distance: float


def read_sites(table: str, path: Path, reach: Reach, assumptions: Assumptions) -> pd.DataFrame:
    """Return the sites that have a size and a node, with sizes in MW and MW·days."""
    kind, records = KINDS[table], read_records(path, ends=1)
    assumptions.add(f"The file of {kind.plural} has no rows.", not records)
    if table == "BorderPoints":
        sites = _entries(records, reach.countries)
        sentence = "{count} border points let no gas in from outside, and are left out. There are no exports."
        assumptions.add(sentence, len(records) - len(sites))
    else:
        sites = _table(records, lambda r: {own: r.number(key) for own, key in kind.sizes.items()})
        chosen = sites.country.isin([*(reach.countries or sites.country), NO_COUNTRY])
        assumptions.add(f"{{count}} {kind.plural} of other countries are left out.", (~chosen).sum())
        sites = sites[chosen]
    if kind.power:
        power = pd.Series({r.id: r.number(kind.power, high=1e4) for r in records}, dtype=float)
        sites = sites.assign(power=power.where(power > 0).reindex(sites.index))
    sizes = sites.reindex(columns=list(kind.sizes)).astype(float) * MW_PER_FLOW
    sized = (sizes > 0).all(axis=1)
    assumptions.about(
        sites.name[~sized], f"{{count}} {kind.plural} have no size, and are left out: {{names}}."
    )
    sites = _at_nodes(sites.assign(**sizes)[sized], reach, kind, assumptions)
    guessed = {r.id for r in records if any(map(r.is_estimate, (*kind.sizes.values(), kind.power)))}
    sentence = (
        f"The {'power' if kind.power else 'size'} of {{count}} {kind.plural} is the data set's own estimate."
    )
    assumptions.add(sentence, sites.index.isin(guessed).sum())
    names = sites.name.where(~sites.name.duplicated(keep=False), sites.name + " " + sites.index)
    return sites.assign(carrier=kind.carrier).set_axis(names + f" {kind.carrier}")


def on_sphere(places: pd.DataFrame) -> np.ndarray:
    """Return points in space, in km, whose distances are those on the ground for near places."""
    x, y = np.radians(places[["x", "y"]].to_numpy(float)).T
    return EARTH_RADIUS * np.column_stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)])


def _table(records: list[Record], more: Callable[[Record], dict[str, float]]) -> pd.DataFrame:
    rows = [{"name": r.name, "x": r.x[0], "y": r.y[0], "country": r.countries[0], **more(r)} for r in records]
    index = pd.Index([record.id for record in records], dtype=object)
    return pd.DataFrame(rows, index, None if rows else ["name", "x", "y", "country"]).astype({"name": object})


def _entries(records: list[Record], countries: Collection[str] | None) -> pd.DataFrame:
    """Keep the border points at which gas can come in from outside."""

    def is_inside(code: object) -> bool:
        return country_code(code) in countries if countries else country_code(code) not in EXPORTERS

    def inflow(record: Record) -> float:
        start, end = (is_inside(record.param.get(key)) for key in ("from_country", "to_country"))
        return 0.0 if start == end else record.number(f"max_cap_{'from_to' if end else 'to_from'}_M_m3_per_d")

    return _table([record for record in records if inflow(record) != 0], lambda r: {"size": inflow(r)})


def _at_nodes(sites: pd.DataFrame, reach: Reach, kind: SiteKind, assumptions: Assumptions) -> pd.DataFrame:
    distance, nearest = KDTree(on_sphere(reach.nodes)).query(on_sphere(sites))
    near = distance <= reach.distance
    sentence = f"{{count}} {kind.plural} are more than {reach.distance:g} km from any node, and are left out"
    assumptions.about(sites.name[~near], sentence + ": {names}.")
    assumptions.add("{count} sites are put at the nearest node.", near.sum())
    return sites.assign(bus=reach.nodes.index[nearest])[near]
