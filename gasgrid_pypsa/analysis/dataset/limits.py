"""Which limits a result meets, and which it breaks, as the codes of `variables.LIMITS`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis.dataset.solved import Arrays, SolvedNetwork
from gasgrid_pypsa.analysis.dataset.variables import LIMITS
from gasgrid_pypsa.analysis.design_rules import VELOCITY_TOLERANCE
from gasgrid_pypsa.analysis.measures import PRESSURE_TOLERANCE
from gasgrid_pypsa.components.attributes import BYPASS, CLOSED
from gasgrid_pypsa.components.gas.stations import rules

NEAR = 1e-4
"""A value is at a limit within this share of it, and within ten times this share of the range allowed."""
FREE, MET, BROKEN = 0, 1, 2
STATION_RULES = ("ratio_max", "inlet_pressure_min", "outlet_pressure_max", "pressure_drop_max")


def bus_limits(s: SolvedNetwork, values: Arrays) -> np.ndarray:
    """Equal limits fix a value, and so do not count as met."""
    codes = s.full(len(s.buses)).astype(np.int8)
    for quantity in values.keys() & {"pressure", "temperature"}:
        low, high = (values.get(f"{quantity}_{end}") for end in ("min", "max"))
        if low is None or high is None:
            low, high = (s.number("Bus", f"{quantity}_{end}", s.buses) for end in ("min", "max"))
        under, over = _within(values[quantity], low, high, PRESSURE_TOLERANCE)
        found = [under == BROKEN, over == BROKEN, under == MET, over == MET]
        kinds = ("below_minimum", "above_maximum", "at_minimum", "at_maximum")
        codes = np.maximum(codes, _coded("bus", dict(zip(kinds, found, strict=True))))
    return codes


def utilisation(
    s: SolvedNetwork, component: str, names: pd.Index, flow: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Return the flow over the most allowed in its direction; NaN where that is 0 or has no end."""
    if component in ("Line", "Transformer"):
        share = s.number(component, "s_max_pu", names)
    else:
        least, most = (s.number(component, f"p_{end}_pu", names) for end in ("min", "max"))
        share = np.where((flow < 0) & (least < 0), -least, most)
    with np.errstate(all="ignore"):
        allowed = size * share
        usable = np.isfinite(allowed) & (allowed > 1e-6 * np.nanmax(abs(flow), initial=0))
        return np.where(usable, abs(flow) / allowed, np.nan)


def capacity_limits(kind: str, used: np.ndarray) -> np.ndarray:
    return _coded(kind, {"above_capacity": used > 1 + 10 * NEAR, "at_capacity": used > 1 - NEAR})


def link_limits(s: SolvedNetwork, values: Arrays) -> np.ndarray:
    """A broken limit wins over one that is met."""
    station, linepack = np.fmax(_stations(s, values), _boosts(s, values)), _linepack(s, values)
    asked = s.record.get("simulation", s.record.get("settings", {})).get("velocity_max") or np.inf
    fastest = s.number("Link", "velocity_max", s.table("Link").index, asked) + VELOCITY_TOLERANCE
    found = {
        "above_velocity_limit": values.get("velocity", np.zeros(station.shape)) > fastest,
        "beyond_linepack_limit": linepack == BROKEN,
        "beyond_station_limit": station == BROKEN,
        "at_linepack_limit": linepack == MET,
        "at_station_limit": station == MET,
    }
    return np.asarray(
        np.maximum(_coded("branch", found), capacity_limits("branch", values["link_utilisation"]))
    )


def _coded(kind: str, found: dict[str, np.ndarray]) -> np.ndarray:
    return np.select(list(found.values()), [LIMITS[kind].index(key) for key in found]).astype(np.int8)


def _state(excess: np.ndarray, near: np.ndarray, tolerance: np.ndarray | float) -> np.ndarray:
    return np.select([excess > tolerance, excess > -near], [BROKEN, MET], FREE)


def _within(
    value: np.ndarray, low: np.ndarray, high: np.ndarray, tolerance: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    near = np.where(low == high, -np.inf, np.fmin(NEAR * np.fmax(abs(value), 1), 10 * NEAR * (high - low)))
    return _state(low - value, near, tolerance), _state(value - high, near, tolerance)


def _stations(s: SolvedNetwork, values: Arrays) -> np.ndarray:
    """Hold the compressors and regulators that carry gas against the limits that cap their work."""
    stations = s.grid.compressors
    names, links = stations.indexes["name"], s.table("Link").index
    if "pressure" not in values or names.empty:
        return s.full(len(links))
    p0, p1 = (values["pressure"][..., s.buses.get_indexer(stations[end].data)] for end in ("bus0", "bus1"))
    flow, mode = s.result("Link", "p0", names), s.result("Link", "mode", names, np.nan)
    working = np.isin(stations.role, ("compressor", "regulator")) & ~np.isin(mode, (BYPASS, CLOSED))
    working = working & (abs(flow) > 1e-5 * np.nanmax(abs(values["flow"])))
    back, state = (flow < 0) & s.dense(stations.may_reverse), s.full(len(names))
    for rule in rules(stations):
        if rule.name in STATION_RULES and rule.mode in ("open", "reverse"):
            at0, at1, limit = (
                s.dense(x) if hasattr(x, "dims") else x for x in (rule.at0, rule.at1, rule.limit)
            )
            found = _state(at0 * p0 + at1 * p1 - limit, NEAR * p0, PRESSURE_TOLERANCE)
            state = np.maximum(state, found * (working & (back == (rule.mode == "reverse"))))
    return s.spread(state, names, "Link", FREE)


def _boosts(s: SolvedNetwork, values: Arrays) -> np.ndarray:
    links = s.table("Link")
    if "boost" not in values or "pressure" not in values:
        return s.full(len(links))
    start, most = (
        values["pressure"][..., s.buses.get_indexer(links.bus0)],
        s.number("Link", "boost_max", links.index),
    )
    boosted = start + values["boost"]
    excess = np.maximum(boosted - most * start, start - most * boosted)
    if "end_boost" in values:
        end = values["pressure"][..., s.buses.get_indexer(links.bus1)]
        inside = end - values["end_boost"]
        excess = np.fmax(excess, np.maximum(inside - most * end, end - most * inside))
    return np.where(most > 1, _state(excess, NEAR * start, PRESSURE_TOLERANCE), FREE)


def _linepack(s: SolvedNetwork, values: Arrays) -> np.ndarray:
    names = s.table("Link").index
    if "linepack" not in values or not s.record.get("settings", {}).get("linepack", True):
        return s.full(len(names))
    level = np.where(values["linepack"] > 0, values["linepack"], np.nan)
    low, high = (s.number("Link", f"linepack_{end}", names) for end in ("min", "max"))
    return np.asarray(np.maximum(*_within(level, low, high, NEAR * level)))
