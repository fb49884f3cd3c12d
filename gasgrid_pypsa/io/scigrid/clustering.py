"""Regions as in PyPSA-Eur: the pipes within one vanish, and the others join their centres."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.cluster.hierarchy import linkage

from gasgrid_pypsa.components.columns import as_text
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.archives import listed
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.gis.inputs import open_file
from gasgrid_pypsa.io.gis.layers import Layer, on_earth
from gasgrid_pypsa.io.scigrid.grid import SHORTEST, Topology, distances, on_sphere

DETOUR = 1.25
"""A pipe's length over the distance between two centres, as in PyPSA-Eur."""
MOST_NODES = 15_000
"""Ward's method holds all distances between nodes."""
_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


def by_distance(nodes: pd.DataFrame, count: int) -> pd.Series:
    """Join near nodes by Ward's method. A cluster is named by its commonest country and a number."""
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 2 <= count <= len(nodes):
        raise InputError(f"clusters is {count!r}; expected a whole number from 2 to the {len(nodes)} nodes")
    if len(nodes) > MOST_NODES:
        raise InputError(
            f"clusters: at most {MOST_NODES} nodes can be clustered, not {len(nodes)}; use regions"
        )
    merges = linkage(on_sphere(nodes), "ward")[: len(nodes) - count, :2].astype(int)
    root = np.arange(len(nodes) + len(merges))
    for step in reversed(range(len(merges))):
        root[merges[step]] = root[len(nodes) + step]
    labels = pd.Series(root[: len(nodes)], nodes.index)
    country = nodes.country.groupby(labels).agg(_commonest)
    return labels.map(country + " " + country.groupby(country).cumcount().astype(str))


def by_region(nodes: pd.DataFrame, regions: Any, assumptions: Assumptions) -> pd.Series:
    """Name the first polygon that each node lies in, or NaN. Polygons of one name are one region."""
    sources = regions if isinstance(regions, list | tuple) else [regions]
    if not sources:
        raise InputError("regions: got none; expected a file of polygons")
    shapes = pd.concat([_polygons(source, assumptions) for source in sources])
    points = shapely.points(nodes[["x", "y"]].to_numpy())
    shape, node = shapely.STRtree(points).query(shapes.to_numpy(), predicate="intersects")
    first = pd.Series(shape).groupby(nodes.index[node]).min()
    names = pd.Series(shapes.index[first], first.index, object).reindex(nodes.index)
    if names.nunique() < 2:
        raise InputError(f"regions: {names.nunique()} of them hold a node of the grid; expected 2 or more")
    return names


def _polygons(source: Any, assumptions: Assumptions) -> pd.Series:
    """Return polygons in degrees, by name."""
    is_file = isinstance(source, str | os.PathLike)
    label = os.fspath(source) if is_file else "regions"
    table, shapes = _read_shapes(Path(source), assumptions) if is_file else _given_shapes(source)
    if not np.isin(shapely.get_type_id(shapes), _POLYGONS).all():
        raise InputError(f"{label}: expected polygons only")
    column = next((c for c in table if str(c).strip().lower() == "name"), None)
    if column is None or (as_text(table[column]) == "").any():
        raise InputError(f"{label}: expected a column 'name' that names every region")
    return pd.Series(shapely.make_valid(shapes), as_text(table[column]).to_numpy())


def _given_shapes(frame: Any) -> tuple[pd.DataFrame, np.ndarray]:
    if not isinstance(frame, pd.DataFrame) or getattr(frame, "crs", None) is None:
        raise InputError("regions: expected a GIS file, or a GeoDataFrame with a coordinate system")
    return frame if "name" in frame else frame.reset_index(), frame.geometry.to_crs(4326).to_numpy()


def _read_shapes(path: Path, assumptions: Assumptions) -> tuple[pd.DataFrame, np.ndarray]:
    layers = [part for part in open_file(path, listed(path), Assumptions()) if isinstance(part, Layer)]
    if len(layers) != 1:
        raise InputError(f"{path}: expected a shapefile, GeoPackage or GeoJSON with one layer of regions")
    header, *rows = (row.cells for row in layers[0].source.rows or [])
    table = pd.DataFrame([dict(zip(header, row, strict=False)) for row in rows])
    return table, on_earth(layers[0], None, assumptions).shapes


def clustered(grid: Topology, region: pd.Series, assumptions: Assumptions) -> Topology:
    """Put each region at the mean of its nodes. Pipes between two regions stay, side by side."""
    assumptions.add("{count} nodes lie in no region, and are left out with all at them.", region.isna().sum())
    nodes, pipes = grid.only(region.notna())
    rules = {"x": "mean", "y": "mean", "country": _commonest, "pressure": "median"}
    centres = nodes.groupby(region).agg(rules)
    pipes = pipes.assign(bus0=pipes.bus0.map(region), bus1=pipes.bus1.map(region))
    inner = pipes.bus0 == pipes.bus1
    if inner.all():
        raise InputError("No pipe joins two of the regions or clusters")
    assumptions.add("{count} pipes lie within a region, and are left out with their linepack.", inner.sum())
    sentence = (
        f"{{count}} pipes between regions get {DETOUR} times the distance between the regions' centres."
    )
    assumptions.add(sentence, (~inner).sum())
    pipes = pipes[~inner]
    return Topology(centres, pipes.assign(length=(DETOUR * distances(centres, pipes)).clip(min=SHORTEST)))


def _commonest(values: pd.Series) -> str:
    return str(values.mode().iloc[0])
