"""Layers and tables of nodes: they name the buses, and give them pressure limits and heights."""

from __future__ import annotations

import pandas as pd
import shapely

from gasgrid_pypsa.io.gis.checks import check_ranges
from gasgrid_pypsa.io.gis.sites import Locator
from gasgrid_pypsa.io.tables.reader import Table

_VALUES = ("pressure_min", "pressure_max", "elevation")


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
    values = table.frame.filter(_VALUES)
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
