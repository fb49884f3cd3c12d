"""One result's Dataset as the plots and the report read it: plain arrays along one time line."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.analysis.dataset.join import LACKING, Results, by_run, label_texts, results
from gasgrid_pypsa.analysis.dataset.own_columns import is_own
from gasgrid_pypsa.analysis.dataset.variables import (
    BRANCHES,
    DESCRIPTORS,
    RUN,
    TIME,
    first_broken,
    flow_name,
    is_blank,
)
from gasgrid_pypsa.errors import InputError, label, name_some, suggestion

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def runs_of(given: Results) -> list[Run]:
    """Take apart whatever `results` takes."""
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset):
        if not given:
            raise InputError("Got no results; expected at least one")
        found = [(str(name), runs_of(each)) for name, each in given.items()]
        return [Run(name if len(runs) == 1 else run.name, run.data) for name, runs in found for run in runs]
    data = by_run(results(given))
    if RUN in data.dims:
        return [Run(str(name), _trimmed(data.sel({RUN: name}))) for name in data[RUN].data]
    if RUN in data.coords:
        return [Run(str(data[RUN].item()), _trimmed(data))]
    return [Run(data.attrs.get("name") or "result", data)]


def one_run(given: Results) -> Run:
    if len(runs := runs_of(given)) > 1:
        raise InputError(f"Got the results {name_some(run.name for run in runs)}; expected one of them")
    return runs[0]


def _trimmed(data: xr.Dataset) -> xr.Dataset:
    """Drop what only the other runs of a joined Dataset have."""
    data = data.drop_vars([name for name, x in data.items() if x.ndim and is_blank(x.to_numpy()).all()])
    for dim in list(data.dims):
        over = [
            x.transpose(dim, ...).to_numpy()
            for name, x in data.items()
            if dim in x.dims and name not in DESCRIPTORS and (dim == "load" or not is_own(x))
        ]
        used = [~is_blank(x).reshape(len(x), -1).all(axis=1) for x in over]
        data = data.isel({dim: np.any(used, axis=0)}) if over else data.drop_dims([dim])
    for dim, lacking in LACKING.items():
        if dim in data.dims and data[dim].data.tolist() == [lacking]:
            data = data.squeeze(dim, drop=True)
    return data


@dataclass(frozen=True)
class Run:
    """A step is a snapshot of a period. Series are arrays over scenario, step and name."""

    name: str
    data: xr.Dataset

    def __contains__(self, variable: str) -> bool:
        return variable in self.data

    def figure(self, variable: str) -> float:
        return float(self.data[variable]) if variable in self else np.nan

    def text(self, variable: str) -> str:
        return str(self.data[variable].to_numpy()[()]) if variable in self else ""

    def names(self, dim: str) -> pd.Index:
        return pd.Index(self.data[dim].to_numpy() if dim in self.data.dims else [], dtype=object)

    def static(self, variable: str, dim: str, fill: Any = "") -> np.ndarray:
        if variable in self:
            return self.data[variable].to_numpy()
        return np.full(len(self.names(dim)), fill, object if fill == "" else float)

    def over(self, variable: str, *dims: str) -> np.ndarray:
        """Return a variable with exactly these dimensions; all NaN if the result lacks it."""
        shape = [self.data.sizes.get(dim, int(dim in TIME)) for dim in dims]
        if variable not in self:
            return np.broadcast_to(np.nan, shape)
        return self.data[variable].variable.set_dims(dict(zip(dims, shape, strict=True))).to_numpy()

    def series(self, variable: str, dim: str) -> np.ndarray:
        values = self.over(variable, *TIME, dim)
        values = values.reshape(len(values), len(self._real), values.shape[-1])
        return values if self._real.all() else values[:, self._real]

    def branch_series(self, suffix: str) -> np.ndarray:
        """Put Links, Lines and Transformers one after the other, as in `branches`."""
        names = {dim: flow_name(dim) if suffix == "flow" else f"{dim}_{suffix}" for dim in BRANCHES.values()}
        parts = [
            self.series(name if name in self else suffix if dim == "link" else "", dim)
            for dim, name in names.items()
        ]
        filled = [part for part in parts if part.size]
        return filled[0] if len(filled) == 1 else np.concatenate(parts, axis=-1)

    def by_period(self, suffix: str, *dims: str) -> np.ndarray:
        parts = [self.over(f"{dim}_{suffix}", *dims, "period", dim) for dim in BRANCHES.values()]
        return np.nan_to_num(np.concatenate(parts, axis=-1), posinf=np.inf)

    @cached_property
    def _real(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.over("hours", *TIME[1:]).ravel()))

    @cached_property
    def hours(self) -> np.ndarray:
        return np.asarray(self.over("hours", *TIME[1:]).ravel()[self._real])

    @cached_property
    def probability(self) -> np.ndarray:
        return self.over("probability", "scenario")

    @cached_property
    def scenarios(self) -> list[str]:
        return [str(name) for name in self.names("scenario")] or [""]

    @cached_property
    def periods(self) -> list[str]:
        return [str(period) for period in self.names("period")] or [""]

    @cached_property
    def period_of(self) -> np.ndarray:
        return np.asarray(np.repeat(np.arange(len(self.periods)), self.data.sizes["snapshot"])[self._real])

    @cached_property
    def times(self) -> np.ndarray:
        return label_texts(self.over("timestep", *TIME[1:]).ravel()[self._real])

    @cached_property
    def moments(self) -> list[str]:
        """A label for each step within its period. Dates lose their year if that is not the period's."""
        if self._dates_say_periods:
            return list(self.times)
        days = [
            re.sub(r"^\d{4}-(0\d|1[012])-0?(\d+)", lambda m: f"{m[2]} {MONTHS[int(m[1]) - 1]}", time)
            for time in self.times
        ]
        return days if len(set(zip(self.period_of, days, strict=True))) == len(days) else list(self.times)

    @cached_property
    def steps(self) -> list[str]:
        """A label for each step, with its period unless the dates say it."""
        if self._dates_say_periods:
            return self.moments
        return [f"{x} in {self.periods[k]}" for x, k in zip(self.moments, self.period_of, strict=True)]

    @cached_property
    def _dates_say_periods(self) -> bool:
        pairs = zip(self.times, self.period_of, strict=True)
        return self.periods == [""] or all(time.startswith(f"{self.periods[k]}-") for time, k in pairs)

    @property
    def currency(self) -> str:
        return str(self.data.attrs.get("currency", ""))

    @cached_property
    def buses(self) -> pd.DataFrame:
        table = {key: self.static(f"bus_{key}", "bus") for key in ("carrier", "grid", "unit")}
        table |= {key: self.static(key, "bus", np.nan) for key in ("x", "y")}
        return pd.DataFrame(table, self.names("bus"))

    @cached_property
    def branches(self) -> pd.DataFrame:
        """`start` and `end` are places in `buses`. `grid` is "" for a Link between two grids."""
        fills = {
            "kind": "",
            "bus0": "",
            "bus1": "",
            "geometry": "",
            "replaces": "",
            "length": np.nan,
            "candidate": 0,
        }
        table = pd.DataFrame(
            {
                key: np.concatenate([self.static(f"{dim}_{key}", dim, fill) for dim in BRANCHES.values()])
                for key, fill in fills.items()
            }
        )
        table["name"] = np.concatenate([self.names(dim) for dim in BRANCHES.values()])
        start, end = (self.buses.index.get_indexer(table[key]) for key in ("bus0", "bus1"))
        if len(loose := table.name[(start < 0) | (end < 0)]):
            raise InputError(f"The branches {name_some(loose)} end at buses that the result lacks")
        grid, unit = self.buses.grid.to_numpy(), self.buses.unit.to_numpy()
        return table.assign(
            start=start, end=end, grid=np.where(grid[start] == grid[end], grid[start], ""), unit=unit[start]
        )

    @cached_property
    def tightest(self) -> tuple[int, int]:
        """The scenario and step with the most broken limits, then rationing, low pressure and demand."""
        broken = sum(
            (codes >= first_broken(kind)).sum(axis=-1)
            for kind, codes in (
                ("bus", self.series("bus_limit", "bus")),
                ("branch", self.branch_series("limit")),
            )
        )
        demand, rationed = (np.nansum(self.series(key, "bus"), axis=-1) for key in ("demand", "rationing"))
        rationed = np.round(rationed / max(abs(demand).max(), 1e-9), 5)
        low = np.round(self.lowness().max(axis=-1), 3)
        last = np.lexsort([-np.ravel(key) for key in (demand, low, rationed, broken)])[0]
        scenario, step = np.unravel_index(last, demand.shape)
        return int(scenario), int(step)

    def lowness(self) -> np.ndarray:
        """Return each bus's lowest pressure over its pressure, or 0 if that is fixed or unknown."""
        pressure, low, high = (self.series(f"pressure{end}", "bus") for end in ("", "_min", "_max"))
        return np.where(low == high, 0.0, np.nan_to_num(low / np.maximum(pressure, 1e-9)))

    def scenario_place(self, scenario: str | None) -> int:
        if scenario is None:
            return self.tightest[0]
        return _place("scenario", str(scenario), [name for name in self.scenarios if name])

    def step_place(self, snapshot: Any) -> int:
        """Take a label as PyPSA has it, which is a pair with periods, or as the report shows it."""
        if snapshot is None:
            return self.tightest[1]
        period, time = snapshot if isinstance(snapshot, tuple) and len(snapshot) == 2 else (None, snapshot)
        found = (self.times == str(time)) | (np.array(self.steps) == str(time))
        found |= np.array(self.periods, object)[self.period_of] + ", " + self.times == str(time)
        if not found.any() and not isinstance(time, int | float):
            dates, date = (
                pd.to_datetime(x, errors="coerce", format="ISO8601") for x in (self.times, str(time))
            )
            found = np.asarray(dates == date)
        if period is not None:
            found &= np.array(self.periods)[self.period_of] == str(period)
        if found.sum() != 1:
            expected = (
                "a pair of period and snapshot" if found.any() else f"one of {name_some(self.steps, 3)}"
            )
            raise InputError(f"snapshot is '{label(snapshot)}'; expected {expected}")
        return int(found.argmax())

    def carriers(self, wanted: str | None = None) -> list[str]:
        """List the carriers of the buses, gases first, or check the one that is wanted."""
        order = self.buses.grid.map({"gas": 0, "heat": 1, "power": 2}).fillna(3)
        known = list(self.buses.carrier.iloc[np.argsort(order.to_numpy(), kind="stable")].unique())
        return known if wanted is None else [known[_place("carrier", wanted, known)]]


def _place(what: str, name: str, known: list[str]) -> int:
    if name not in known:
        expected = f"one of {name_some(known)}" if known else "none, since the result has none"
        raise InputError(f"{what} is '{name}'; expected {expected}{suggestion(name, known)}")
    return known.index(name)
