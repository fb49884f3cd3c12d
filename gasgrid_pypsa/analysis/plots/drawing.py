"""Where a map draws each bus and branch. The plots and the report's map share it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes

from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.plots.layout import places
from gasgrid_pypsa.analysis.plots.style import INK, short

BEND, NUDGE = 0.012, 0.012
"""How far parallel branches, and buses in one place, are set apart, as shares of the map."""
_ALONG = np.linspace(0, 1, 9)


@dataclass(frozen=True)
class Drawing:
    """Points are complex numbers, in a box whose longer side is 1."""

    buses: np.ndarray
    paths: list[np.ndarray]
    laid_out: bool

    @classmethod
    def of(cls, run: Run) -> Drawing:
        table = run.branches
        start, end = table.start.to_numpy(), table.end.to_numpy()
        points, laid_out = places(run.buses.x.to_numpy(float), run.buses.y.to_numpy(float), start, end)
        geographic = not laid_out and (abs(points) <= (180, 85)).all()
        axes = np.array([np.cos(np.radians(points[:, 1].mean())) if geographic else 1, 1j])
        origin, size = points.min(axis=0), np.ptp(points * abs(axes), axis=0).max() or 1.0
        buses = _apart((points - origin) @ axes / size)
        paths = _bent(buses, start, end)
        for place, course in _courses(table.geometry, size / 4000).items() if geographic else ():
            line, ends = (course - origin) @ axes / size, buses[[start[place], end[place]]]
            line = line if abs(line[[0, -1]] - ends).sum() <= abs(line[[-1, 0]] - ends).sum() else line[::-1]
            paths[place] = np.concatenate([ends[:1], line[1:-1], ends[1:]])
        return cls(buses, paths, laid_out)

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
    """Name points in this order, each on a side where it covers no other name or point, if there is one."""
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
            if (apart | (y >= boxes[:, 1] + boxes[:, 3]) | (y + line <= boxes[:, 1])).all():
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
