"""Placing nodes, demands, sources and reduction stations: at a named node, or on the nearest pipe."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import shapely

from gasgrid_pypsa.errors import InputError, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.gis.columns import SUPPLY, check_ranges
from gasgrid_pypsa.io.gis.levels import stated_levels
from gasgrid_pypsa.io.gis.mesh import Mesh
from gasgrid_pypsa.io.tables.columns import MOST_SUGGESTIONS
from gasgrid_pypsa.io.tables.reader import Table

MAX_DISTANCE = 50.0  # km
MOST_TOLERANCE = 5000.0  # m

_NODE_VALUES = ("pressure_min", "pressure_max", "elevation")

_STATION_COLUMNS = ["name", "bus0", "bus1", "p_nom"]


def require_distances(tolerance: float, max_distance: float) -> None:
    if not 0 <= tolerance <= MOST_TOLERANCE:
        raise InputError(f"tolerance is {tolerance}; expected 0 to {MOST_TOLERANCE:g} m")
    if not max_distance > 0:
        raise InputError(f"max_distance is {max_distance}; expected a distance in km, above 0")


@dataclass
class Locator:
    """Adds the columns `bus`, and `distance` in km for points that were snapped, to the tables' frames."""

    mesh: Mesh
    tolerance: float
    max_distance: float
    notes: Assumptions

    def rows(self, table: Table) -> pd.DataFrame:
        """Return each row's `label`, the `node` that it names, its `level` and its place on the plane."""
        rows = table.frame.reindex(columns=["name", "id", "node", "geometry"]).astype(object)
        rows["level"] = stated_levels(table, self.mesh.buses.level.unique())
        rows["label"] = rows.name.fillna(rows.node).fillna(rows.id)
        placed = rows.geometry.notna()
        rows.loc[placed, "geometry"] = self.mesh.plane.flat(rows.geometry[placed].to_numpy())
        nodes = self.mesh.buses.node
        rows["node"] = rows.node.fillna(rows.id[rows.id.isin(nodes) & ~rows.name.isin(nodes) & ~placed])
        known = rows.node.isin(nodes)
        rows["node"] = rows.node.where(known | ~placed).fillna(rows.label[~placed])
        return rows

    def locate(self, table: Table) -> None:
        """Where a row has no level and several fit, a source gets the highest, and others the lowest."""
        check_ranges(table, table.frame)
        rows = self.rows(table)
        rows["highest"] = table.frame.reindex(columns=SUPPLY).notna().any(axis=1)
        by_name = rows[rows.node.notna() | rows.geometry.isna()]
        buses = pd.Series(None, rows.index, object)
        for line, fitting in self.named(table, by_name).items():
            pressures = self.mesh.buses.pressure_max[fitting].fillna(0)
            highest = rows.highest[line]
            buses[line] = pressures.idxmax() if highest else pressures.idxmin()
            sentence = (
                f"{table.source.label}: {{count}} rows name a node on several levels and no level. They"
            )
            self.notes.add(f"{sentence} go to the {'highest' if highest else 'lowest'}.", len(fitting) > 1)
        table.frame["bus"], table.frame["distance"] = buses, np.nan
        if len(points := rows.drop(by_name.index)):
            table.frame.loc[points.index, ["bus", "distance"]] = self.snapped(table, points)

    def named(self, table: Table, rows: pd.DataFrame) -> dict[int, list[str]]:
        """Return the buses that each row can mean, and refuse the rows that mean none."""
        buses = self.mesh.buses
        having, found = buses[buses.node != ""].groupby("node").groups, {}
        for line, node, level in rows[["node", "level"]].itertuples():
            if pd.isna(node):
                table.refuse(line, "the name of a node, or coordinates x and y")
            elif node not in having:
                hint = suggestion(node, having) if len(table.faults) < MOST_SUGGESTIONS else ""
                table.refuse(line, f"a node of the lines{hint}", "node", node)
            elif fitting := [bus for bus in having[node] if level in ("", buses.level[bus])]:
                found[line] = fitting
            else:
                table.refuse(line, f"a node with a line of level '{level}'", "node", node)
        return found

    def snapped(self, table: Table, points: pd.DataFrame) -> pd.DataFrame:
        """Split the pipes at the places that are nearest to the points."""
        feet = self.mesh.nearest(points)
        for line, km in feet.distance[feet.distance > self.max_distance].items():
            expected = (
                f"a point within max_distance, {self.max_distance:g} km, of a pipe, not {km:.4g} km away"
            )
            table.refuse(line, f"{expected}; are x and y swapped, or in another system?")
        stem, before = table.source.part or table.source.path.stem, len(self.mesh.buses)
        names = [f"{stem} {line}" if pd.isna(label) else label for line, label in points.label.items()]
        feet["bus"] = self.mesh.snap(feet, names, self.tolerance)
        self.notes.add(
            f"{table.source.label}: {len(feet)} points join a pipe up to {feet.distance.max():.3f} km "
            f"away, and split it at {len(self.mesh.buses) - before} new buses. No pipe is added for the way."
        )
        return feet[["bus", "distance"]]


def apply_nodes(locator: Locator, table: Table) -> None:
    """Afterwards each row has a `node` that some bus has, so that its demand or supply can be located."""
    check_ranges(table, table.frame)
    rows = locator.rows(table)
    for line in rows.index[rows.label.notna() & rows.duplicated(["label", "level"])]:
        table.refuse(line, "each node only once", "name", rows.label[line])
    rows["node"] = rows.node.fillna(rows.label[rows.label.isin(locator.mesh.buses.node)])
    points = rows[rows.node.isna() & rows.geometry.notna()]
    if len(points):
        rows.loc[points.index, "node"] = _name_by_place(locator, table, points)
    table.frame["node"] = rows.node
    table.frame = table.frame.drop(columns=["geometry", "name"], errors="ignore")
    values = table.frame.filter(_NODE_VALUES)
    for line, buses in locator.named(table, rows).items():
        given = values.loc[line].dropna()
        if len(buses) > 1 and given.index.str.startswith("pressure").any():
            table.refuse(
                line, "a level for its pressure, since the node is on several", "name", rows.node[line]
            )
        for column, value in given.items():
            locator.mesh.buses.loc[buses, column] = value


def _name_by_place(locator: Locator, table: Table, points: pd.DataFrame) -> pd.Series:
    """Name the bus at each point, and the other levels' buses at that spot. A name from the lines stays."""
    at = locator.snapped(table, points).bus
    buses = locator.mesh.buses
    for line in at.index[at.duplicated()]:
        table.refuse(line, f"a place of its own, but another node is nearest to the same bus '{at[line]}'")
    own = buses.node[at].set_axis(at.index)
    names = own.where(own != "", points.label.fillna(at))
    buses.loc[at.to_numpy(), "node"] = names.to_numpy()
    spots = shapely.STRtree(buses.geometry).query(buses.geometry[at].to_numpy(), "dwithin", locator.tolerance)
    for point, bus in zip(at.index[spots[0]], buses.index[spots[1]], strict=True):
        if not buses.node[bus] and buses.level[bus] != buses.level[at[point]]:
            buses.at[bus, "node"] = names[point]
    return names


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
    return rows[_STATION_COLUMNS]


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
