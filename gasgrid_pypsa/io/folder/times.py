"""The tables of a data folder that run over time: snapshots, investment periods and time series."""

from __future__ import annotations

import pandas as pd
import pypsa

from gasgrid_pypsa.errors import label, name_some
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.folder.columns import WEIGHTS
from gasgrid_pypsa.io.tables.reader import Table

KEYS = ("period", "snapshot")


def check_snapshots(snapshots: Table) -> None:
    frame = snapshots.frame
    if frame.empty and not snapshots.faults:
        snapshots.refuse(None, "at least one snapshot")
    _check_weights(snapshots)
    if not snapshots.faults:
        keys = list(frame[_keys(frame)].itertuples(index=False, name=None))
        for line, before, key in zip(frame.index[1:], keys, keys[1:], strict=False):
            if key[:-1] < before[:-1] or (key < before and not isinstance(key[-1], str)):
                snapshots.refuse(line, "rows in the order of time", "snapshot", label(key))
                break


def check_periods(periods: Table, snapshots: Table | None) -> None:
    _check_weights(periods)
    if periods.faults or (snapshots and snapshots.faults):
        return
    used = set(snapshots.frame.get("period", ())) if snapshots else set()
    for line, period in periods.frame["period"].items():
        if period not in used:
            periods.refuse(line, "a period that the column 'period' of snapshots.csv has", "period", period)
    if missing := sorted(used - set(periods.frame["period"])):
        periods.refuse(None, f"a row for each period of snapshots.csv, also for {name_some(missing)}")


def check_series(series: Table, snapshots: Table | None) -> None:
    """A time series has a row for each snapshot and no other. With no `period`, it holds in all periods."""
    if snapshots is None:
        series.refuse(None, "a table snapshots.csv beside a time series")
    elif snapshots.faults or "snapshot" not in series.frame:
        return
    elif "period" in series.frame and "period" not in snapshots.frame:
        series.refuse(None, "no column 'period', since snapshots.csv has none")
    else:
        _compare_rows(series, snapshots.frame)


def set_times(n: pypsa.Network, snapshots: Table, periods: Table | None, assumptions: Assumptions) -> None:
    frame = snapshots.frame
    n.set_snapshots(_index(frame, _keys(frame)))
    hours = frame.get("weight", pd.Series(1.0, frame.index))
    for name in WEIGHTS:
        n.snapshot_weightings[name] = frame.get(name, hours).to_numpy()
    if not {"weight", *WEIGHTS} & set(frame):
        _tell_unless_hourly(snapshots, assumptions)
    if periods is not None:
        for name, weights in periods.frame.set_index("period").items():
            n.investment_period_weightings[name] = weights[list(n.periods)].to_numpy()


def aligned(n: pypsa.Network, series: Table, snapshots: Table) -> pd.DataFrame:
    """Return a time series on the network's snapshots, with a column for each component."""
    keys = _keys(series.frame)
    values = series.frame.drop(columns=keys).set_axis(_index(series.frame, keys))
    return values.reindex(_index(snapshots.frame, keys)).set_axis(n.snapshots)


def _keys(frame: pd.DataFrame) -> list[str]:
    return [key for key in KEYS if key in frame]


def _index(frame: pd.DataFrame, keys: list[str]) -> pd.Index:
    levels = [pd.Index(frame[key].tolist()) for key in keys]
    levels = [level.as_unit("ns") if isinstance(level, pd.DatetimeIndex) else level for level in levels]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels, names=["period", "timestep"])


def _check_weights(table: Table) -> None:
    for name, weights in table.frame.drop(columns=_keys(table.frame)).items():
        for line, weight in weights[(weights < 0) | (weights == float("inf"))].items():
            table.refuse(line, "a finite weight of at least 0", name, weight)


def _compare_rows(series: Table, snapshots: pd.DataFrame) -> None:
    keys = _keys(series.frame)
    complete = not series.faults
    wanted = dict.fromkeys(snapshots[keys].itertuples(index=False, name=None))
    given = {tuple(key): line for line, *key in series.frame[keys].dropna().itertuples(name=None)}
    if extra := [key for key in given if key not in wanted]:
        more = f" ({len(extra) - 1} more rows are not there either)" if len(extra) > 1 else ""
        series.refuse(
            given[extra[0]], f"one that the table of snapshots lists{more}", "snapshot", label(extra[0])
        )
    if complete and (missing := [label(key) for key in wanted if key not in given]):
        series.refuse(None, f"a row for each snapshot, also for {name_some(missing, 3)}")


def _tell_unless_hourly(snapshots: Table, assumptions: Assumptions) -> None:
    times = _index(snapshots.frame, ["snapshot"]).unique().sort_values()
    if isinstance(times, pd.DatetimeIndex) and len(times) > 1:
        step = (times[1:] - times[:-1]).min() / pd.Timedelta(hours=1)
        sentence = (
            f"The snapshots are {step:g} h apart, but each counts as 1 h. Give a column 'weight' in hours."
        )
        assumptions.add(sentence, step != 1)
