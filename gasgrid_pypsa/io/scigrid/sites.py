"""Compressors, storages, supplies and consumers, each at the nearest node.

Their node ids are not used: the data sets number their nodes differently, and GeoJSON has none.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.scigrid.grid import MW_PER_FLOW
from gasgrid_pypsa.io.scigrid.records import NO_COUNTRY, Record, country_code, read_records

EARTH_RADIUS = 6371.0  # km
EXPORTERS = ("AZ", "BY", "DZ", "LY", "MA", "NO", "RU", "TN", "TR", "UA")
"""Without a choice of countries, gas from these comes from outside."""


class Kind(NamedTuple):
    """`sizes` maps our columns to the data set's parameters, in 10⁶ m³ a day or 10⁶ m³."""

    carrier: str
    plural: str
    sizes: dict[str, str]


KINDS = {
    "Compressors": Kind("compressor", "compressor stations", {}),
    "Storages": Kind(
        "gas storage",
        "storages",
        {
            "size": "max_cap_store2pipe_M_m3_per_d",
            "inflow": "max_cap_pipe2store_M_m3_per_d",
            "days": "max_workingGas_M_m3",
        },
    ),
    "LNGs": Kind("LNG", "LNG terminals", {"size": "max_cap_store2pipe_M_m3_per_d"}),
    "Productions": Kind("production", "production sites", {"size": "max_supply_M_m3_per_d"}),
    "BorderPoints": Kind("import", "entry points", {"size": "max_cap_from_to_M_m3_per_d"}),
    "Consumers": Kind("gas demand", "consumers", {"size": "max_demand_M_m3_per_d"}),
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
    sizes = sites.reindex(columns=list(kind.sizes)).astype(float) * MW_PER_FLOW
    sized = (sizes > 0).all(axis=1)
    assumptions.about(
        sites.name[~sized], f"{{count}} {kind.plural} have no size, and are left out: {{names}}."
    )
    sites = _at_nodes(sites.assign(**sizes)[sized], reach, kind, assumptions)
    guessed = {r.id for r in records if any(map(r.is_estimate, kind.sizes.values()))}
    sentence = f"The size of {{count}} {kind.plural} is the data set's own estimate."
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


def _at_nodes(sites: pd.DataFrame, reach: Reach, kind: Kind, assumptions: Assumptions) -> pd.DataFrame:
    distance, nearest = KDTree(on_sphere(reach.nodes)).query(on_sphere(sites))
    near = distance <= reach.distance
    sentence = f"{{count}} {kind.plural} are more than {reach.distance:g} km from any node, and are left out"
    assumptions.about(sites.name[~near], sentence + ": {names}.")
    assumptions.add("{count} sites are put at the nearest node.", near.sum())
    return sites.assign(bus=reach.nodes.index[nearest])[near]
