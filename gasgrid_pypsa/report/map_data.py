"""What the page's map draws, cut to a size that a browser opens at once."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.dataset.variables import LIMITS
from gasgrid_pypsa.analysis.plots import style
from gasgrid_pypsa.analysis.plots.drawing import Drawing

BUS_SERIES = (
    "pressure",
    "pressure_min",
    "pressure_max",
    "temperature",
    "price",
    "supply",
    "demand",
    "bus_limit",
)
BRANCH_SERIES = ("flow", "utilisation", "velocity", "linepack", "compressor_power", "limit")


class Series:
    """Values over scenario, step and name. A name whose value never changes is stored once."""

    def __init__(self, values: np.ndarray, is_code: bool) -> None:
        self.values, self.type = values, "u1" if is_code else "<f4"
        low, high = np.fmin.reduce(values, axis=(0, 1)), np.fmax.reduce(values, axis=(0, 1))
        gaps = np.isnan(values).any(axis=(0, 1))
        self.varies = ~np.isnan(low) & (gaps | ~np.isclose(low, high, rtol=1e-6, atol=0))
        self.range = [float(np.fmin.reduce(low)), float(np.fmax.reduce(high))]
        self.peak = np.nan_to_num(np.fmax(abs(low), abs(high)))

    @property
    def bytes_per_step(self) -> float:
        return float(len(self.values) * self.varies.sum() * np.dtype(self.type).itemsize * 4 / 3)

    def packed(self, steps: np.ndarray) -> dict[str, Any]:
        values = self.values[:, steps]
        return {
            "code": self.type == "u1",
            "range": self.range,
            "first": _text(values[0, 0], self.type),
            "varies": _text(self.varies, "u1"),
            "values": _text(values[..., self.varies], self.type),
        }


def map_data(runs: list[Run], most_bytes: int) -> dict[str, Any]:
    """If all snapshots do not fit, keep evenly spaced ones, and those in which some result is tightest."""
    series = [_series(run) for run in runs]
    grids = [_grid(run, own) for run, own in zip(runs, series, strict=True)]
    room = most_bytes - sum(
        250 * (len(run.buses) + len(run.branches)) + 16 * sum(map(len, grid["paths"]))
        for run, grid in zip(runs, grids, strict=True)
    )
    sizes = [40 + sum(each.bytes_per_step for each in own.values()) for own in series]
    stride = _stride(np.array([len(run.steps) for run in runs]), np.array(sizes), room)
    wanted = [run.steps[run.tightest[1]] for run in runs]
    for run, own, grid in zip(runs, series, grids, strict=True):
        steps = np.flatnonzero((np.arange(len(run.steps)) % stride == 0) | np.isin(run.steps, wanted))
        grid |= {
            "steps": [run.steps[step] for step in steps],
            "allSteps": len(run.steps),
            "periods": run.period_of[steps].tolist(),
            "tightest": [run.tightest[0], int(np.searchsorted(steps, run.tightest[1]))],
            "series": {name: each.packed(steps) for name, each in own.items()},
        }
    colours = np.round(style.SCALE(np.linspace(0, 1, 32))[:, :3] * 255).astype(int).tolist()
    return {"runs": grids, "limits": LIMITS, "scale": colours}


def _stride(steps: np.ndarray, sizes: np.ndarray, room: float) -> int:
    """A stride that shares no factor with a day or a week passes through all their hours."""
    fitting = (
        k
        for k in range(1, steps.max())
        if np.gcd(k, 168) == 1 and np.minimum(steps // k + 1 + len(steps), steps) @ sizes <= room
    )
    return next(fitting, int(steps.max()))


def _series(run: Run) -> dict[str, Series]:
    found = {name: run.series(name, "bus") for name in BUS_SERIES if name in run} | {
        "rationing": findings.rationing(run)
    }
    if not findings.has_prices(run):
        found.pop("price", None)
    found |= {name: run.branch_series(name) for name in BRANCH_SERIES if len(run.branches)}
    return {
        name: Series(_finite(values), name.endswith("limit"))
        for name, values in found.items()
        if np.isfinite(values).any()
    }


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values


def _grid(run: Run, series: dict[str, Series]) -> dict[str, Any]:
    drawing, buses, branches = Drawing.of(run), run.buses, run.branches
    low, high = drawing.box
    return {
        "name": run.name,
        "scenarios": run.scenarios,
        "laidOut": drawing.laid_out,
        "box": _flat(np.array([low, high])),
        "buses": {"name": buses.index.tolist()}
        | {key: buses[key].tolist() for key in ("carrier", "grid", "unit")},
        "branches": {key: branches[key].tolist() for key in ("name", "kind", "grid", "unit", "start", "end")},
        "points": _flat(drawing.buses),
        "paths": [_flat(path) for path in drawing.paths],
        "peakFlow": _text(series["flow"].peak if "flow" in series else np.zeros(0), "<f4"),
        "exists": _text(run.by_period("capacity", "scenario") > 0, "u1"),
        "built": _text(run.by_period("built").cumsum(axis=0) > 0, "u1"),
        "periodCount": len(run.periods),
    }


def _flat(points: np.ndarray) -> list[float]:
    return np.round(np.column_stack([points.real, points.imag]), 5).ravel().tolist()


def _text(values: np.ndarray, kind: str) -> str:
    plain = np.nan_to_num(values) if kind == "u1" else values
    return base64.b64encode(plain.astype(kind).tobytes()).decode()
