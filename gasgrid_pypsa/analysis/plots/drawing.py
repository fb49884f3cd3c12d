"""Where a map draws each bus and branch, with or without coordinates. The plots and the report share it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely
from matplotlib.axes import Axes
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import spsolve

from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.plots.style import INK, short

BEND, NUDGE = 0.012, 0.012
"""How far parallel branches, and buses in one place, are set apart, as shares of the map."""
_ALONG = np.linspace(0, 1, 9)

PIVOTS, ROUNDS = 100, 120


@dataclass(frozen=True)
class Drawing:
    """Points are complex numbers, in a box whose longer side is 1."""

    buses: np.ndarray
    paths: list[np.ndarray]
    laid_out: bool
    degrees: tuple[np.ndarray, np.ndarray] | None = None
    """The longitude and latitude at 0, and how many of each make 1, if the coordinates can be such."""

    @classmethod
    def of(cls, run: Run) -> Drawing:
        return cls.between(run.buses, run.branches)

    @classmethod
    def between(cls, located: pd.DataFrame, table: pd.DataFrame) -> Drawing:
        """Buses have `x` and `y`; branches a `geometry`, and their buses' positions `start` and `end`."""
        start, end = table.start.to_numpy(), table.end.to_numpy()
        points, laid_out = places(located.x.to_numpy(float), located.y.to_numpy(float), start, end)
        geographic = not laid_out and (abs(points) <= (180, 85)).all()
        axes = np.array([np.cos(np.radians(points[:, 1].mean())) if geographic else 1, 1j])
        origin, size = points.min(axis=0), np.ptp(points * abs(axes), axis=0).max() or 1.0
        buses = _apart((points - origin) @ axes / size)
        paths = _bent(buses, start, end)
        for place, course in _courses(table.geometry, size / 4000).items() if geographic else ():
            line, ends = (course - origin) @ axes / size, buses[[start[place], end[place]]]
            line = line if abs(line[[0, -1]] - ends).sum() <= abs(line[[-1, 0]] - ends).sum() else line[::-1]
            paths[place] = np.concatenate([ends[:1], line[1:-1], ends[1:]])
        return cls(buses, paths, laid_out, (origin, size / abs(axes)) if geographic else None)

    @property
    def box(self) -> tuple[complex, complex]:
        points = np.concatenate([self.buses, *self.paths])
        return complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())

    @property
    def aspect(self) -> float:
        """Height over width, within what a page can show."""
        size = self.box[1] - self.box[0]
        return float(np.clip((size.imag + 0.1) / (size.real + 0.1), 0.4, 1.15))

    def segments(self, chosen: np.ndarray) -> list[np.ndarray]:
        return [np.column_stack([self.paths[k].real, self.paths[k].imag]) for k in np.flatnonzero(chosen)]

    def middles(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each branch's middle, and its direction there."""
        pairs = np.array([path[[(len(path) - 1) // 2, (len(path) + 1) // 2]] for path in self.paths]).reshape(
            -1, 2
        )
        step = pairs[:, 1] - pairs[:, 0]
        return pairs.mean(axis=1), step / np.maximum(abs(step), 1e-12)

    def frame(self, axes: Axes) -> None:
        low, high = self.box
        axes.set(xlim=(low.real - 0.06, high.real + 0.08), ylim=(low.imag - 0.05, high.imag + 0.05))
        axes.set_aspect("equal")
        axes.set_axis_off()


def write_names(axes: Axes, points: np.ndarray, names: list[str], inches: float, avoid: np.ndarray) -> None:
    """Name points in this order, each on a side where it covers nothing and is nearest to its own point."""
    letter, line = 0.063 / inches, 0.13 / inches
    taken = [(point.real - line / 2, point.imag - line / 2, line, line) for point in avoid]
    for point, name in zip(points, map(short, names), strict=True):
        width, boxes = letter * len(name), np.array(taken).reshape(-1, 4)
        near = 0.7 * line
        for dx, dy in (
            (near, 0),
            (-near - width, 0),
            (near, -line),
            (-near - width, -line),
            (-width / 2, near),
            (-width / 2, -near - line),
        ):
            x, y = point.real + dx, point.imag + dy
            apart = (x >= boxes[:, 0] + boxes[:, 2]) | (x + width <= boxes[:, 0])
            free = (apart | (y >= boxes[:, 1] + boxes[:, 3]) | (y + line <= boxes[:, 1])).all()
            nearest = np.clip(avoid.real, x, x + width) + 1j * np.clip(avoid.imag, y, y + line)
            if free and (abs(nearest - avoid)[avoid != point] > 1.3 * near).all():
                side = "right" if dx < -width else "left" if dx > 0 else "center"
                x_text = x + width * {"left": 0, "center": 0.5, "right": 1}[side]
                shade = {"facecolor": "white", "alpha": 0.65, "linewidth": 0, "pad": 0.4}
                axes.text(
                    x_text, y, name, fontsize=7.5, color=INK, ha=side, va="bottom", bbox=shade, zorder=9
                )
                taken.append((x, y, width, line))
                break


def _apart(buses: np.ndarray) -> np.ndarray:
    """Set buses that share a place on a small spiral around the first."""
    rank = pd.Series(0, range(len(buses))).groupby([buses.real.round(6), buses.imag.round(6)]).cumcount()
    nudge = NUDGE * min(1.0, 10 / np.sqrt(len(buses)))
    return np.asarray(buses + nudge * np.sqrt(rank.to_numpy()) * np.exp(2.4j * rank.to_numpy()))


def _bent(buses: np.ndarray, start: np.ndarray, end: np.ndarray) -> list[np.ndarray]:
    """Return straight lines, and arcs for branches between the same two buses."""
    pairs = pd.Series(0, range(len(start))).groupby([np.minimum(start, end), np.maximum(start, end)])
    count, chord = pairs.transform("size").to_numpy(), buses[end] - buses[start]
    side = (pairs.cumcount().to_numpy() - (count - 1) / 2) * np.where(start < end, 1, -1)
    bulge = side * 1j * chord * np.minimum(BEND * 1.5 / np.maximum(abs(chord), 1e-12), 0.4 / np.sqrt(count))
    arcs = buses[start, None] + chord[:, None] * _ALONG + 4 * bulge[:, None] * _ALONG * (1 - _ALONG)
    return [arc if bent else arc[[0, -1]] for arc, bent in zip(arcs, side != 0, strict=True)]


def _courses(geometry: pd.Series, tolerance: float) -> dict[int, np.ndarray]:
    given = geometry[geometry != ""]
    lines = shapely.simplify(shapely.from_wkt(given.to_numpy(object), on_invalid="ignore"), tolerance)
    courses = {
        int(place): shapely.get_coordinates(line) for place, line in zip(given.index, lines, strict=True)
    }
    return {
        place: course for place, course in courses.items() if len(course) > 2 and np.isfinite(course).all()
    }


def places(x: np.ndarray, y: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return a point for each bus, and whether they had to be laid out.

    PyPSA puts a bus without coordinates at (0, 0).
    """
    points = np.column_stack([x, y])
    unknown = ~np.isfinite(points).all(axis=1) | _at_default(points)
    graph = sp.coo_array((np.ones(len(start)), (start, end)), shape=(len(x), len(x))).tocsr()
    graph = ((graph + graph.T) > 0).astype(float)
    if unknown.all() or np.ptp(points[~unknown], axis=0).max() == 0:
        return _laid_out(graph), True
    return _between_neighbours(points, unknown, graph), False


def _at_default(points: np.ndarray) -> np.ndarray:
    """One bus at the origin, amid the others, is really there."""
    zero = (points == 0).all(axis=1)
    others = points[~zero & np.isfinite(points).all(axis=1)]
    if zero.sum() == 1 and len(others):
        far = np.hypot(*others.T).min() > 2 * np.ptp(others, axis=0).max()
        return np.asarray(zero & (far and len(others) > 1))
    return np.asarray(zero)


def _between_neighbours(points: np.ndarray, unknown: np.ndarray, graph: sp.csr_array) -> np.ndarray:
    """Put each bus without a place at the mean of its neighbours, or at a corner if none has one."""
    points = np.array(points, float)
    if unknown.any():
        rows, pull = graph[unknown], 1e-9
        system = sp.diags_array(rows.sum(axis=1) + pull) - rows[:, unknown]
        known = rows[:, ~unknown] @ points[~unknown] + pull * points[~unknown].min(axis=0)
        points[unknown] = spsolve(system.tocsc(), known).reshape(-1, 2)
    return points


def _laid_out(graph: sp.csr_array) -> np.ndarray:
    """Lay out each connected part, and set them in rows, the largest first."""
    part = connected_components(graph, directed=False)[1]
    points, x, y, tallest = np.zeros((len(part), 2)), 0.0, 0.0, 0.0
    groups = sorted(np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1]), key=len)
    width = 2 * np.sqrt(len(part))
    for members in reversed(groups):
        own = _stress(graph[members][:, members]) if len(members) > 1 else np.zeros((1, 2))
        size = np.ptp(own, axis=0) + 1
        if x and x + size[0] > width:
            x, y, tallest = 0.0, y + tallest, 0.0
        points[members] = own - own.min(axis=0) + (x, y)
        x, tallest, width = x + size[0], max(tallest, size[1]), max(width, size[0])
    return points


def _stress(graph: sp.csr_array) -> np.ndarray:
    """Make distances like the number of branches between buses: to neighbours, and to some pivots."""
    pivots, hops = _pivots(graph)
    centred = hops**2 - (hops**2).mean(axis=0)
    left, values, _ = np.linalg.svd((centred - centred.mean(axis=1, keepdims=True)).T, full_matrices=False)
    first = left[:, :2] * np.sqrt(values[:2])
    jitter = np.random.default_rng(0).normal(0, 0.1, first.shape)
    z = (first * hops.max() / np.ptp(first[:, 0]) + jitter) @ np.array([1, 1j])
    near = (graph @ graph + graph).tocoo()
    near_hops = np.where(graph[near.row, near.col] > 0, 1.0, 2.0)
    pivot, bus = np.nonzero(hops > 2)
    i, j = np.append(near.row, bus), np.append(near.col, pivots[pivot])
    wanted = np.append(near_hops, hops[pivot, bus])
    weight = np.append(near.row != near.col, np.full(len(bus), len(z) / len(pivots))) / wanted**2
    total = np.bincount(i, weight)
    for _ in range(ROUNDS if len(z) < 1000 else ROUNDS // 4):
        apart = z[i] - z[j]
        goal = weight * (z[j] + wanted * apart / (abs(apart) + 1e-9))
        z = 0.2 * z + 0.8 * (np.bincount(i, goal.real) + 1j * np.bincount(i, goal.imag)) / total
    return np.column_stack([z.real, z.imag])


def _pivots(graph: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Choose buses that lie far apart, and return the hops from each to all."""
    pivots, hops, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(PIVOTS, graph.shape[0])):
        pivots.append(int(nearest.argmax()))
        hops.append(shortest_path(graph, "D", unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return np.array(pivots), np.array(hops)
