"""Reduction stations, which let gas down from one level to another."""

from __future__ import annotations

from itertools import combinations, permutations

import numpy as np
import pandas as pd
import shapely

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.gis.checks import check_ranges
from gasgrid_pypsa.io.gis.levels import stated_levels
from gasgrid_pypsa.io.gis.mesh import Mesh
from gasgrid_pypsa.io.gis.sites import Locator
from gasgrid_pypsa.io.tables.reader import Table

COLUMNS = ["name", "bus0", "bus1", "p_nom"]


def find_stations(locator: Locator, lines: pd.DataFrame, tables: list[Table]) -> pd.DataFrame:
    """Return the stations that lines and tables give, and one wherever else two levels meet."""
    mesh = locator.mesh
    pressures = mesh.buses.groupby("level").pressure_max.median().sort_values(kind="stable")
    given = [_drawn(mesh, lines), *(_listed(locator, table) for table in tables)]
    placed = [_between_levels(locator, rows, pressures) for rows in given if len(rows)]
    used = {bus for stations in placed for bus in stations.bus1}
    implied = _where_levels_meet(mesh, pressures, used, locator.tolerance)
    sentence = "{count} reduction stations are added where two levels meet: one-way, and of any capacity."
    locator.notes.add(sentence, len(implied))
    return pd.concat([*placed, implied], ignore_index=True)


def _drawn(mesh: Mesh, lines: pd.DataFrame) -> pd.DataFrame:
    shapes = mesh.plane.flat(lines.geometry.to_numpy())
    ends = {
        key: shapely.get_point(shapely.get_geometry(shapes, i), i) for key, i in (("one", 0), ("other", -1))
    }
    return lines[["name", "p_nom", "place"]].assign(from_level="", to_level="", **ends).dropna(subset="one")


def _listed(locator: Locator, table: Table) -> pd.DataFrame:
    check_ranges(table, table.frame)
    rows, buses = locator.rows(table), locator.mesh.buses
    for line, fitting in locator.named(table, rows[rows.node.notna() | rows.geometry.isna()]).items():
        rows.at[line, "geometry"] = buses.geometry[fitting[0]]
    levels = {key: stated_levels(table, buses.level.unique(), key) for key in ("from_level", "to_level")}
    found = rows[["name"]].assign(one=rows.geometry, other=rows.geometry, **levels)
    found["p_nom"] = table.frame.get("p_nom", np.nan)
    return found.assign(place=[table.source.place(line) for line in rows.index]).dropna(subset="one")


def _between_levels(locator: Locator, rows: pd.DataFrame, pressures: pd.Series) -> pd.DataFrame:
    """Join each station to the two levels that are nearest to its ends, of those that it allows."""
    mesh, rows = locator.mesh, rows.reset_index(drop=True)
    km = {
        (end, level): mesh.nearest(pd.DataFrame({"geometry": rows[end], "level": level})).distance.round(5)
        for end in ("one", "other")
        for level in pressures.index
    }
    best = pd.DataFrame({"km": np.inf, "high": "", "low": "", "inlet": None, "outlet": None}, rows.index)
    pairs = sorted(combinations(pressures.index, 2), key=lambda pair: pressures[pair[1]] / pressures[pair[0]])
    for (low, high), (inlet, outlet) in (
        (pair, ends) for pair in pairs for ends in permutations(("one", "other"))
    ):
        way = km[inlet, high] + km[outlet, low]
        better = rows.from_level.isin(["", high]) & rows.to_level.isin(["", low]) & (way < best.km)
        choice = {"km": way, "high": high, "low": low, "inlet": rows[inlet], "outlet": rows[outlet]}
        best = best.mask(better, pd.DataFrame(choice), axis=0)
    for place in rows.place[~(best.km <= locator.max_distance)]:
        raise InputError(
            f"{place}: expected a station from a higher to a lower level, both within max_distance"
        )
    for bus, end, level in (("bus0", "inlet", "high"), ("bus1", "outlet", "low")):
        feet = mesh.nearest(pd.DataFrame({"geometry": best[end], "level": best[level]}))
        rows[bus] = mesh.snap(
            feet, [f"{name} {end}" for name in rows.name.astype(object).fillna("station")], locator.tolerance
        )
    locator.notes.add(
        f"{len(rows)} given stations join the nearest pipes, up to {best.km.max():.3f} km away."
    )
    return rows[COLUMNS]


def _where_levels_meet(mesh: Mesh, pressures: pd.Series, used: set[str], tolerance: float) -> pd.DataFrame:
    """Feed each bus from the next higher level that has its name or its spot."""
    for level, other in permutations(pressures.index, 2):
        _split_at_loose_ends(mesh, level, other, tolerance)
    feeds: dict[str, str] = {}
    for low, high in combinations(pressures.index, 2):
        met = _meetings(mesh.buses[mesh.buses.level == low], mesh.buses[mesh.buses.level == high], tolerance)
        if met and pressures[low] == pressures[high]:
            raise InputError(
                f"The levels '{low}' and '{high}' meet, but have the same pressure_max; expected one name "
                "for both, or a table levels.csv that shows which is higher"
            )
        feeds = {bus: feeder for bus, feeder in met.items() if bus not in used} | feeds
    return pd.DataFrame({"name": None, "bus0": list(feeds.values()), "bus1": list(feeds), "p_nom": np.nan})


def _split_at_loose_ends(mesh: Mesh, level: str, other: str, tolerance: float) -> None:
    ends = mesh.buses.loc[mesh.loose_ends()]
    if len(ends := ends[ends.level == level]):
        feet = mesh.nearest(ends.assign(level=other))
        feet = feet[shapely.distance(feet.geometry.to_numpy(), ends.geometry.to_numpy()) <= tolerance]
        names = ends.node[feet.index]
        at = mesh.snap(feet, [f"tap of {bus}" for bus in feet.index], tolerance)
        new = at[at.str.startswith("tap of ") & (names != "")] if len(at) else at
        mesh.buses.loc[new.to_numpy(), "node"] = names[new.index].to_numpy()


def _meetings(low: pd.DataFrame, high: pd.DataFrame, tolerance: float) -> dict[str, str]:
    """Map buses of the lower level to those of the higher: by name, or else the nearest to each."""
    by_name = dict(zip(high.node, high.index, strict=True))
    met = {bus: by_name[node] for bus, node in low.node.items() if node and node in by_name}
    (own, other), gaps = shapely.STRtree(high.geometry).query_nearest(
        low.geometry.to_numpy(), tolerance + 1e-6, return_distance=True, all_matches=False
    )
    feeders = set(met.values())
    for i in np.argsort(gaps, kind="stable"):
        if low.index[own[i]] not in met and high.index[other[i]] not in feeders:
            feeders.add(met.setdefault(low.index[own[i]], high.index[other[i]]))
    return met
