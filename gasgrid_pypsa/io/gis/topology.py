"""From a table of lines to buses and pipes."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.gis.coordinates import Plane
from gasgrid_pypsa.io.gis.junctions import Junctions
from gasgrid_pypsa.io.gis.mesh import Mesh, as_parts, replaced, unique_names

LEAST_TOLERANCE, MOST_TOLERANCE = 0.1, 10.0  # m
MOST_LEVELS = 12


def usual_tolerance(lines: pd.DataFrame) -> float:
    """Return 1 % of the median line in metres: a town's grid is drawn more finely than a country's."""
    return float(f"{np.clip(lines.measured.median() * 10, LEAST_TOLERANCE, MOST_TOLERANCE):.1g}")


def named(lines: pd.DataFrame) -> pd.DataFrame:
    """Index the lines by their name, or else their ends, their id or their number."""
    ends = lines[["start", "end", "level"]].dropna()
    twice = ends.duplicated(["start", "end"], keep=False)
    labels = [
        f"{a} - {b} ({level})" if twice[i] and level else f"{a} - {b}" for i, a, b, level in ends.itertuples()
    ]
    by_ends = pd.Series(labels, ends.index, object)
    numbers = pd.Series([f"pipe {i + 1}" for i in range(len(lines))], lines.index, object)
    wanted = lines.name.fillna(lines.id[~lines.id.duplicated(keep=False)]).fillna(by_ends).fillna(numbers)
    names = pd.Index(unique_names(wanted), dtype=object)
    return lines.set_axis(names).assign(line=names)


def build_mesh(lines: pd.DataFrame, tolerance: float, notes: Assumptions) -> Mesh:
    """Give each level its own nodes, and split the pipes that another one ends on."""
    points = lines.index[lines.measured == 0]
    notes.about(points, "{count} lines have no extent on the map, and are left out: {names}.")
    if (lines := lines.drop(points)).empty:
        raise InputError("No line on the map is a pipe; expected at least one that has a length")
    courses = pd.DataFrame(
        {"level": lines.level, "course": shapely.to_wkb(shapely.normalize(lines.geometry.to_numpy()))}
    )
    notes.about(
        lines.index[courses.duplicated()], "{count} lines repeat another, and count as parallel: {names}."
    )
    plane = Plane.around(lines.geometry.to_numpy())
    pipes = _single_lines(lines.assign(geometry=plane.flat(lines.geometry.to_numpy())), plane, notes)
    levels = dict(list(pipes.groupby("level", sort=False)))
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"The lines have {len(levels)} levels, {name_some(levels)}; expected at most {MOST_LEVELS}"
        )
    found = {level: Junctions(own, tolerance, notes) for level, own in levels.items()}
    buses, cuts = _buses(found), []
    for level, junctions in found.items():
        bus = pd.Series(buses.index, buses.number)[(buses.level == level).to_numpy()]
        pipes.loc[levels[level].index, ["bus0", "bus1"]] = bus[junctions.nodes].to_numpy().reshape(2, -1).T
        cuts += [(levels[level].index[line], along, bus[node]) for line, along, node in junctions.tees()]
    mesh = Mesh(plane, buses.drop(columns="number"), pipes)
    if cuts:
        mesh.split(pd.DataFrame(cuts, columns=["pipe", "along", "bus"]))
    notes.add("{count} line ends lie on another line, which is split there.", len(cuts))
    return _with_limits(_without_rings(mesh, notes))


def _single_lines(pipes: pd.DataFrame, plane: Plane, notes: Assumptions) -> pd.DataFrame:
    """Make a pipe of each part of a multi-line. The names of its ends go to the first and the last."""
    pipes = pipes.assign(bus0="", bus1="").astype({"bus0": object, "bus1": object})
    several = pipes[shapely.get_type_id(pipes.geometry.to_numpy()) == shapely.GeometryType.MULTILINESTRING]
    if several.empty:
        return pipes
    shapes, owners = shapely.get_parts(several.geometry.to_numpy(copy=True), return_index=True)
    drawn = shapely.length(shapes) > 0
    parts = as_parts(pipes, several.index[owners[drawn]], shapes[drawn], plane)
    parts.loc[parts.whole.duplicated(), "start"] = None
    parts.loc[parts.whole.duplicated(keep="last"), "end"] = None
    notes.about(several.index, "{count} lines have separate parts, each of which becomes a pipe: {names}.")
    return replaced(pipes, parts)


def _buses(found: dict[str, Junctions]) -> pd.DataFrame:
    rows = [
        (level, node, junctions.names.get(node, ""), junctions.points[node])
        for level, junctions in found.items()
        for node in dict.fromkeys(junctions.nodes.reshape(2, -1).T.ravel().tolist())
    ]
    buses = pd.DataFrame(rows, columns=["level", "number", "node", "geometry"], dtype=object)
    return buses.assign(elevation=np.nan).set_axis([f"node {i + 1}" for i in range(len(rows))])


def _without_rings(mesh: Mesh, notes: Assumptions) -> Mesh:
    rings = mesh.pipes.index[mesh.pipes.bus0 == mesh.pipes.bus1]
    notes.about(rings, "{count} lines start and end at one node, and are left out: {names}.")
    if (pipes := mesh.pipes.drop(rings)).empty:
        raise InputError("Every line starts and ends at one node; expected at least one pipe between two")
    return Mesh(mesh.plane, mesh.buses[mesh.buses.index.isin([*pipes.bus0, *pipes.bus1])].copy(), pipes)


def _with_limits(mesh: Mesh) -> Mesh:
    """A bus keeps the pressure limits of all its pipes."""
    ends = pd.concat(
        [mesh.pipes.set_index(end)[["pressure_min", "pressure_max"]] for end in ("bus0", "bus1")]
    )
    mesh.buses["pressure_min"] = ends.pressure_min.groupby(level=0).max()
    mesh.buses["pressure_max"] = ends.pressure_max.groupby(level=0).min()
    return mesh


def name_buses(mesh: Mesh) -> pd.Series:
    """Name the buses after their nodes, with the level where a node is on several. Return old to new."""
    buses = mesh.buses
    shared = buses.groupby("node")["level"].transform("nunique") > 1
    labels = [
        f"{node} ({level})" if shared[bus] else node
        for bus, node, level in buses[["node", "level"]].itertuples()
    ]
    wanted = pd.Series(labels, buses.index, object)[buses.node != ""]
    unnamed = buses.index.difference(wanted.index, sort=False)
    names = pd.Series(unique_names([*wanted, *unnamed]), [*wanted.index, *unnamed], object)
    mesh.buses = buses.rename(index=names)
    for end in ("bus0", "bus1"):
        mesh.pipes[end] = mesh.pipes[end].map(names)
    return names
