"""Finding the bus of each row of a table: by the node that it names, or else on the nearest pipe."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gasgrid_pypsa.errors import InputError, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.gis.checks import check_ranges
from gasgrid_pypsa.io.gis.columns import SUPPLY
from gasgrid_pypsa.io.gis.levels import stated_levels
from gasgrid_pypsa.io.gis.mesh import Mesh
from gasgrid_pypsa.io.tables.columns import MOST_SUGGESTIONS
from gasgrid_pypsa.io.tables.reader import Table

MAX_DISTANCE = 50.0  # km
MOST_TOLERANCE = 5000.0  # m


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
