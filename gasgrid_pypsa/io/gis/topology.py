"""From a table of lines to buses and pipes: which line ends are one node, and which lie on another line."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.gis.layers import Plane
from gasgrid_pypsa.io.gis.mesh import Mesh, as_parts, replaced, unique_names
from gasgrid_pypsa.physics.graph import connected_parts

LEAST_TOLERANCE, MOST_TOLERANCE = 0.1, 10.0  # m
MOST_LEVELS = 12

EXACT = 0.01  # m within which ends count as snapped
NEIGHBOURS = 12
DETOUR = 3
"""Ends are not joined where pipes of at most so many tolerances link them, so short pipes survive."""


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


class Junctions:
    """`nodes` numbers the ends: first all starts, then all ends. `names` holds those that have one."""

    def __init__(self, pipes: pd.DataFrame, tolerance: float, notes: Assumptions) -> None:
        self.tolerance, self.notes = tolerance, notes
        self.lines = pipes.geometry.to_numpy()
        self.points = np.concatenate([shapely.get_point(self.lines, i) for i in (0, -1)])
        self.places = shapely.get_coordinates(self.points)
        given = self._oriented(pipes[["start", "end"]].fillna("").to_numpy(object).T)
        self.nodes = self._snapped(given.ravel())
        self.names = {
            node: name for node, name in enumerate(given.ravel()) if name and self.nodes[node] == node
        }
        self.graph = nx.MultiGraph()
        starts, ends = self.nodes.reshape(2, -1).tolist()
        self.graph.add_weighted_edges_from(zip(starts, ends, shapely.length(self.lines), strict=True))
        self.pieces = nx.utils.UnionFind()
        for piece in nx.connected_components(self.graph):
            self.pieces.union(*piece)
        self._close_gaps()

    def tees(self) -> Iterator[tuple[int, float, int]]:
        """Yield a line, the metres along it, and the node that lies there."""
        nodes, degree = np.unique(self.nodes, return_counts=True)
        at, line = shapely.STRtree(self.lines).query(self.points[nodes], "dwithin", self.tolerance)
        points, ends = self.points[nodes[at]], self.points.reshape(2, -1)[:, line]
        inner = (shapely.distance(points, ends) > self.tolerance).all(axis=0)
        gaps = shapely.distance(points, self.lines[line])
        for i in np.flatnonzero(inner)[np.argsort(gaps[inner], kind="stable")]:
            node, own = int(nodes[at[i]]), self.nodes.reshape(2, -1)[:, line[i]].tolist()
            apart = degree[at[i]] == 1 or self.pieces[node] != self.pieces[own[0]]
            if node not in own and (gaps[i] <= EXACT or (apart and not self._linked(node, own))):
                degree[at[i]] += 2
                self.pieces.union(node, own[0])
                yield int(line[i]), self.lines[line[i]].project(points[i]), node

    def _oriented(self, names: np.ndarray) -> np.ndarray:
        """Swap the names of a line that was drawn from its end to its start, as the other lines show."""
        spots = _clusters(self.places, self.tolerance).reshape(2, -1)
        votes = Counter(
            pair for i in (0, 1) for j in (0, 1) for pair in zip(names[i], spots[j], strict=True) if pair[0]
        )
        kept, swapped = (
            np.array([votes[pair] for pair in zip(order.ravel(), spots.ravel(), strict=True)])
            .reshape(2, -1)
            .sum(0)
            for order in (names, names[::-1])
        )
        self.notes.add(
            "{count} lines are drawn from their end to their start, as their neighbours show.",
            (swapped > kept).sum(),
        )
        return np.where(swapped > kept, names[::-1], names)

    def _snapped(self, names: np.ndarray) -> np.ndarray:
        """Ends with one name are one node. An end without a name joins those at the same spot."""
        spots = _clusters(self.places, min(EXACT, self.tolerance))
        first: dict[object, int] = {}
        for end in np.flatnonzero(names != "").tolist():
            first.setdefault(spots[end], first.setdefault(names[end], end))
        keys = (name or spot for name, spot in zip(names, spots, strict=True))
        nodes = np.array([first.setdefault(key, end) for end, key in enumerate(keys)])
        far = shapely.distance(self.points, self.points[nodes]) > self.tolerance
        sentence = "{count} nodes join line ends by name, although those lie beyond the tolerance: {names}."
        self.notes.about(dict.fromkeys(names[nodes[far & (names != "")]]), sentence)
        return nodes

    def _close_gaps(self) -> None:
        """Join nodes, the nearest first, if either is a loose end or they lie in different pieces."""
        nodes, degree = np.unique(self.nodes, return_counts=True)
        loose, leader = set(nodes[degree == 1].tolist()), nx.utils.UnionFind()
        for one, other in nodes[near_pairs(self.places[nodes], self.tolerance)].tolist():
            if self._linked(one, [other]) or not (
                {one, other} & loose or self.pieces[one] != self.pieces[other]
            ):
                continue
            names = {self.names[root] for root in (leader[one], leader[other]) if root in self.names}
            if len(names) > 1:
                sentence = "{count} pairs of nodes are within the tolerance, but named apart: {names}."
                self.notes.about([" and ".join(sorted(names))], sentence)
                continue
            leader.union(one, other)
            if names:
                self.names[leader[one]] = names.pop()
            self.pieces.union(one, other)
            self.graph.add_edge(one, other, weight=0.0)
            self.notes.add(f"{{count}} gaps of up to {self.tolerance:g} m between line ends are closed.")
        self.nodes = np.array([leader[node] for node in self.nodes.tolist()])

    def _linked(self, node: int, others: list[int]) -> bool:
        near = nx.single_source_dijkstra_path_length(self.graph, node, DETOUR * self.tolerance)
        return any(other in near for other in others)


def near_pairs(places: np.ndarray, distance: float) -> np.ndarray:
    """Return pairs of rows at most so far apart, the nearest first. Each gets its nearest few only."""
    gaps, others = KDTree(places).query(places, NEIGHBOURS, distance_upper_bound=distance + 1e-6)
    rows = np.broadcast_to(np.arange(len(places))[:, None], gaps.shape)
    near = np.isfinite(gaps) & (rows != others)
    pairs, first = np.unique(np.sort(np.c_[rows[near], others[near]]), axis=0, return_index=True)
    return pairs[np.argsort(gaps[near][first], kind="stable")]


def _clusters(places: np.ndarray, distance: float) -> np.ndarray:
    distinct, which = np.unique(places, axis=0, return_inverse=True)
    pairs = near_pairs(distinct, distance)
    return connected_parts(len(distinct), *pairs.T)[which.ravel()]
