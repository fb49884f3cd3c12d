"""The pressure points at which `taylor` and `stepwise` sample each pipe's equation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from gasgrid_pypsa.components.gas.real_gas import ENDS, root
from gasgrid_pypsa.errors import Fault, suggestion
from gasgrid_pypsa.settings import Settings

FIRST_DROP = 1e-3
DROP_GROWTH = 1.2


def pressure_points(
    pipes: xr.Dataset, settings: Settings, reverse: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the high and the low `root` of each pipe's points in one direction, padded with NaN."""
    ends = _extremes(pipes)
    top, bottom = (ends.outlet_max, ends.inlet_min) if reverse else (ends.inlet_max, ends.outlet_min)
    points = [
        _automatic(high, low) if (own := _own_points(settings, name)) is None else _in_order(own)
        for name, high, low in zip(pipes.indexes["name"], top.data, bottom.data, strict=True)
    ]
    table = np.full((len(points), max(map(len, points), default=0), 2), np.nan)
    for row, values in zip(table, points, strict=True):
        row[: len(values)] = values
    coords = {"name": pipes.indexes["name"], "point": np.arange(table.shape[1])}
    high, low = (root(pipes, ENDS[reverse], xr.DataArray(table[..., side], coords)) for side in (0, 1))
    return high, low


def automatic_ratios(least_ratio: float) -> np.ndarray:
    """TIMES 3.2.4.3: drops from 0.1 % of the top pressure, each 1.2 times the last, past the greatest."""
    greatest_drop = max(1 - least_ratio, FIRST_DROP)
    count = int(np.ceil(np.log(greatest_drop / FIRST_DROP) / np.log(DROP_GROWTH))) + 1
    return 1 - np.minimum(FIRST_DROP * DROP_GROWTH ** np.arange(count), 1.0)


def point_faults(pipes: xr.Dataset, settings: Settings) -> Iterator[Fault]:
    """Refuse points of unknown pipes, of equal pressures, or outside the pressure range."""
    if settings.points is None:
        return
    ends = _extremes(pipes).to_pandas()
    low, high = ends[["inlet_min", "outlet_min"]].min(axis=1), ends[["inlet_max", "outlet_max"]].max(axis=1)
    by_pipe = settings.points if isinstance(settings.points, dict) else {"": settings.points}
    for name, points in by_pipe.items():
        if name and name not in ends.index:
            yield Fault("Settings", "", "points", name, f"the name of a pipe{suggestion(name, ends.index)}")
            continue
        least, most = (low[name], high[name]) if name else (low.min(), high.max())
        for point in points:
            if point[0] == point[1] or min(point) < least or max(point) > most:
                expected = f"two different pressures from {least:g} to {most:g} bar"
                yield Fault("Link" if name else "Settings", name, "points", point, expected)


def _extremes(pipes: xr.Dataset) -> xr.Dataset:
    others = [dim for dim in pipes.dims if dim != "name"]
    lows, highs = pipes[["inlet_min", "outlet_min"]], pipes[["inlet_max", "outlet_max"]]
    return xr.merge(
        [lows.min([d for d in others if d in lows.dims]), highs.max([d for d in others if d in highs.dims])]
    )


def _own_points(settings: Settings, pipe: str) -> list[tuple[float, float]] | None:
    return settings.points.get(pipe) if isinstance(settings.points, dict) else settings.points


def _automatic(top: float, bottom: float) -> np.ndarray:
    return np.array([(top, top * ratio) for ratio in automatic_ratios(bottom / top)])


def _in_order(points: list[tuple[float, float]]) -> np.ndarray:
    """Put the higher pressure first in each pair, sort the pairs, and drop repeats."""
    return np.unique(np.sort(points, axis=1)[:, ::-1], axis=0)
