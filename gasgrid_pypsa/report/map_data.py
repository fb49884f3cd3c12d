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
from gasgrid_pypsa.report import geography, margins, plans, words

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
STATES = ("built", "built earlier", "in service", "closed", "candidate", "absent")
"""What a branch is in a period. The first three carry flow."""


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
    boxes: list[geography.Box] = []
    grids = [_grid(run, own) | _course(run, boxes) for run, own in zip(runs, series, strict=True)]
    backdrops = [geography.backdrop(box) for box in boxes]
    room = most_bytes - len(repr([grids, backdrops])) - 60 * sum(len(x.buses) + len(x.branches) for x in runs)
    sizes = [40 + sum(each.bytes_per_step for each in own.values()) for own in series]
    places = [_places(run) for run in runs]
    wanted = [run.steps[place["step"]] for run, own in zip(runs, places, strict=True) for place in own]
    always = [np.isin(run.steps, wanted) | (np.diff(run.period_of, prepend=-1) > 0) for run in runs]
    stride = _stride(always, np.array(sizes), room)
    for run, own, grid, named, kept in zip(runs, series, grids, places, always, strict=True):
        steps = np.flatnonzero((np.arange(len(run.steps)) % stride == 0) | kept)
        grid |= {
            "moments": [run.moments[step] for step in steps],
            "steps": [run.steps[step] for step in steps],
            "allSteps": len(run.steps),
            "periodOf": run.period_of[steps].tolist(),
            "places": [place | {"step": int(np.searchsorted(steps, place["step"]))} for place in named],
            "series": {name: each.packed(steps) for name, each in own.items()},
        }
    return {
        "runs": grids,
        "backdrops": backdrops,
        "limits": LIMITS,
        "states": STATES,
        "currency": runs[0].currency,
        "scale": np.round(style.SCALE(np.linspace(0, 1, 32))[:, :3] * 255).astype(int).tolist(),
    }


def _places(run: Run) -> list[dict[str, Any]]:
    """List where a reader can jump to: the tightest bus, and last the snapshot under most strain."""
    scenario, step = run.tightest
    text = f"Most strained snapshot: {findings.moment(run, scenario, step)}." * (
        run.series("demand", "bus")[..., 0].size > 1
    )
    strained = {"scenario": scenario, "step": step, "bus": None, "text": text}
    if (found := margins.tightest(run)) is None:
        return [strained]
    text = f"Tightest bus: {words.tightest_bus(run, found)}."
    bus = {"scenario": found.scenario, "step": found.step, "bus": found.bus, "text": text}
    return [bus] if found[:2] == run.tightest else [bus, strained]


def _stride(always: list[np.ndarray], sizes: np.ndarray, room: float) -> int:
    """A stride that shares no factor with a day or a week passes through all their hours."""
    steps, kept = np.array([(len(each), each.sum()) for each in always]).T
    fitting = (
        k
        for k in range(1, steps.max())
        if np.gcd(k, 168) == 1 and np.minimum(steps // k + kept, steps) @ sizes <= room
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
    buses, branches = run.buses, run.branches
    sources = buses.index.get_indexer(run.static("generator_bus", "generator"))
    plants = findings.built(run).query("bus1 == '' and bus0 != ''")
    return {
        "name": run.name,
        "scenarios": run.scenarios,
        "periods": run.periods,
        "buses": {"name": buses.index.tolist()}
        | {key: buses[key].tolist() for key in ("carrier", "grid", "unit")},
        "branches": {key: branches[key].tolist() for key in ("name", "kind", "grid", "unit", "start", "end")},
        "sources": {
            "name": run.names("generator")[sources >= 0].tolist(),
            "bus": sources[sources >= 0].tolist(),
        },
        "newPlants": [
            [row.name, buses.index.get_loc(row.bus0), run.periods.index(row.period)]
            for row in plants.itertuples()
        ],
        "peakFlow": _text(series["flow"].peak if "flow" in series else np.zeros(0), "<f4"),
        "states": _text(_states(run), "u1"),
    }


def _states(run: Run) -> np.ndarray:
    """Return places in `STATES`, over scenario, period and branch."""
    serving, built, branches = margins.serving(run), run.by_period("built") > 0, run.branches
    for row in plans.drives(run).itertuples():
        built[run.periods.index(row.period), run.names("link").get_loc(row.name)] = True
    exists = built.cumsum(axis=0) > 0
    replaced = np.array([branches.name.isin(branches.replaces[row]) for row in exists])
    decision = np.full(len(branches), "", object)
    decision[: len(run.names("link"))] = run.static("decision", "link")
    has_successor = ~np.isin(decision, ("", "closed"))  # which a transition draws in its place
    closed = ((serving.cumsum(axis=1) > 0) | replaced) & ~has_successor
    found = [serving & built, serving & exists, serving, closed, branches.candidate.to_numpy() == 1]
    return np.asarray(np.select(np.broadcast_arrays(*found), range(len(found)), len(found)))


def _course(run: Run, boxes: list[geography.Box]) -> dict[str, Any]:
    """Place buses and branches by latitude and longitude, and add the box around them to `boxes`.

    A sketch or a layout goes to one degree at the equator, where the map's projection distorts nothing.
    """
    drawing = Drawing.of(run)
    given = run.buses[["x", "y"]].dropna().to_numpy(float)
    given = given[given.any(axis=1)]
    degrees = drawing.degrees if drawing.degrees and geography.are_degrees(given) else None
    origin, scale = degrees or (np.zeros(2), np.ones(2))
    digits = 5 - min(int(np.log10(scale.min())), 0)

    def flat(points: np.ndarray) -> list[float]:
        places = origin + scale * np.column_stack([points.real, points.imag])
        return list(places[:, ::-1].round(digits).ravel().tolist())

    box = geography.around(given) if degrees else None
    boxes += [box] if box and box not in boxes else []
    return {
        "laidOut": drawing.laid_out,
        "backdrop": boxes.index(box) if box else None,
        "points": flat(drawing.buses),
        "paths": [flat(path) for path in drawing.paths],
    }


def _text(values: np.ndarray, kind: str) -> str:
    plain = np.nan_to_num(values) if kind == "u1" else values
    return base64.b64encode(plain.astype(kind).tobytes()).decode()
