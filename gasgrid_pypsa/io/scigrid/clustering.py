"""Regions as in PyPSA-Eur: the pipes within one vanish, and the others join their centres."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import linkage

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.scigrid.grid import SHORTEST, Topology, distances
from gasgrid_pypsa.io.scigrid.sites import on_sphere

DETOUR = 1.25
"""A pipe's length over the distance between two centres, as in PyPSA-Eur."""
MOST_NODES = 15_000
"""Ward's method holds all distances between nodes."""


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


def by_region(nodes: pd.DataFrame, regions: Any) -> pd.Series:
    """Name the polygon that each node lies in, or NaN. Polygons of one name are one region."""
    import geopandas as gpd

    sources = regions if isinstance(regions, list | tuple) else [regions]
    if not sources:
        raise InputError("regions: got none; expected a file of polygons")
    shapes = pd.concat([_polygons(source) for source in sources], ignore_index=True)
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(nodes.x, nodes.y), crs=shapes.crs)
    found = points.sjoin(shapes, predicate="intersects").sort_values("index_right")
    names = found["name"].groupby(level=0).first().reindex(points.index).set_axis(nodes.index)
    if names.nunique() < 2:
        raise InputError(f"regions: {names.nunique()} of them hold a node of the grid; expected 2 or more")
    return names


def _polygons(source: Any) -> Any:
    import geopandas as gpd

    label, shapes = "regions", source
    if isinstance(source, str | os.PathLike):
        label, shapes = os.fspath(source), _read_shapes(source)
    if not isinstance(shapes, gpd.GeoDataFrame) or not shapes.geom_type.str.contains("Polygon").all():
        raise InputError(f"{label}: expected polygons only, in a GIS file or a GeoDataFrame")
    if shapes.crs is None:
        raise InputError(f"{label}: states no coordinate system")
    shapes = shapes.reset_index(drop=isinstance(shapes.index, pd.RangeIndex) or "name" in shapes)
    column = next((c for c in shapes if str(c).strip().lower() == "name"), "index")
    if column not in shapes or (shapes[column].fillna("").astype(str).str.strip() == "").any():
        raise InputError(f"{label}: expected a column 'name' that names every region")
    return gpd.GeoDataFrame({"name": shapes[column].astype(str)}, geometry=shapes.geometry.to_crs(4326))


def _read_shapes(path: str | os.PathLike[str]) -> Any:
    import geopandas as gpd

    if not os.path.isfile(path):  # noqa: PTH113
        raise InputError(f"{os.fspath(path)}: there is no such file of regions")
    try:
        return gpd.read_file(os.path.abspath(path))  # noqa: PTH100
    except Exception as error:  # GDAL has many kinds
        raise InputError(f"{os.fspath(path)}: cannot be read as polygons: {error}") from error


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
