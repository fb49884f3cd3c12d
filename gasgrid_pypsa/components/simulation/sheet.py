"""The columns of one component in one scenario, as arrays over snapshots and names."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.columns import FLAGS


@dataclass(frozen=True)
class Scope:
    """Some snapshots of one investment period, in one scenario."""

    n: pypsa.Network
    scenario: str | None
    positions: np.ndarray

    @property
    def period(self) -> int | None:
        return self.n.snapshots[self.positions[0]][0] if self.n.has_periods else None

    def sheet(self, component: str) -> Sheet:
        static = self.n.c[component].static
        if self.scenario is not None and isinstance(static.index, pd.MultiIndex):
            static = static[static.index.get_level_values("scenario") == self.scenario].droplevel("scenario")
        return Sheet(self, component, static, np.arange(len(static)))

    def when(self, step: int) -> str:
        """Name a snapshot for a message, or nothing if the network has only one."""
        places = [f"snapshot {self.n.snapshots[self.positions[step]]}"] * (len(self.n.snapshots) > 1)
        places += [f"scenario {self.scenario}"] * (self.scenario is not None)
        return f" (at {', '.join(places)})" if places else ""


@dataclass(frozen=True)
class Sheet:
    """The `rows` of a static table. Numbers are snapshots by names, with a single row if none varies."""

    scope: Scope
    component: str
    static: pd.DataFrame
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> pd.Index:
        return self.static.index.take(self.rows)

    def take(self, chosen: np.ndarray) -> Sheet:
        return replace(self, rows=self.rows[chosen])

    def number(self, column: str, default: float | np.ndarray = np.nan) -> np.ndarray:
        """Read numbers. A time series wins over the static value, and that over the default."""
        values = np.full((1, len(self)), np.nan)
        if column in self.static and len(self):
            values = self._floats(self.static[column], column)[None, self.rows]
        if (series := self.series(column)) is not None:
            values = filled(series, values)
        return filled(values, default)

    def series(self, column: str, missing: float = np.nan) -> np.ndarray | None:
        """Read a time series, or return None if there is none."""
        n, scenario = self.scope.n, self.scope.scenario
        frame = n.c[self.component].dynamic.get(column)
        if frame is None or frame.empty or not len(self):
            return None
        if scenario is not None:
            frame = frame.loc[:, frame.columns.get_level_values(0) == scenario].droplevel(0, axis=1)
        if not frame.index.equals(n.snapshots):
            frame = frame.reindex(n.snapshots)
        values = self._floats(frame.iloc[self.scope.positions], column)
        return np.pad(values, [(0, 0), (0, 1)], constant_values=missing)[
            :, frame.columns.get_indexer(self.names)
        ]

    def result(self, column: str, missing: float = 0.0) -> np.ndarray:
        """Read a result in every snapshot. PyPSA leaves columns of zeros out of its files."""
        series = self.series(column, missing)
        return np.full((len(self.scope.positions), len(self)), missing) if series is None else series

    def text(self, column: str) -> np.ndarray:
        codes, words = self.words(column)
        return words[codes]

    def words(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's place among the trimmed words of a column, and those words."""
        if column not in self.static or not len(self):
            return np.zeros(len(self), int), np.array([""], object)
        codes, words = pd.factorize(self.static[column])
        return codes[self.rows], np.array([*(str(word).strip() for word in words.tolist()), ""], object)

    def flag(self, column: str) -> np.ndarray:
        codes, words = self.words(column)
        return np.array([FLAGS.get(word.lower(), False) for word in words])[codes]

    def places(self, column: str, among: Sheet) -> np.ndarray:
        """Return where the names in a column, such as `bus0`, stand in another sheet, or −1."""
        place = np.full(len(among.static) + 1, -1)
        place[among.rows] = np.arange(len(among))
        return place[among.static.index.get_indexer(self.static[column])[self.rows]]

    def active(self) -> np.ndarray:
        """Say what exists in the period."""
        active, period = self.flag("active"), self.scope.period
        if period is None or "build_year" not in self.static:
            return active
        built = self.number("build_year")[0]
        return active & (built <= period) & (period < built + self.number("lifetime", np.inf)[0])

    def size(self, built: bool) -> np.ndarray:
        """Return the capacity. What is extendable has its solved size; else 0 if `built`, or its least."""
        size, extendable = self.number("p_nom")[0], self.flag("p_nom_extendable")
        if not extendable.any():
            return size
        chosen, least = (
            self.number("p_nom_opt")[0],
            0.0 if built else np.fmax(size, self.number("p_nom_min")[0]),
        )
        return np.where(extendable, np.where(chosen > 1e-6, chosen, least), size)

    def _floats(self, data: pd.Series | pd.DataFrame, column: str) -> np.ndarray:
        try:
            return data.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            attribute = INPUTS.get(self.component, {}).get(column)
            words = dict(attribute.words if attribute else ())
            cells = [words.get(str(cell).strip().lower(), cell) for cell in data.to_numpy(object).ravel()]
            numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce")
            return numbers.to_numpy(float, na_value=np.nan).reshape(data.shape)


def filled(values: np.ndarray, default: float | np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), default, values)


def at(values: np.ndarray, step: int | slice) -> np.ndarray:
    """Return the row of one snapshot, or those of several."""
    return values[step if len(values) > 1 or isinstance(step, slice) else 0]


def summed(values: np.ndarray, groups: np.ndarray, size: int) -> np.ndarray:
    """Add up the last axis by group."""
    if values.ndim == 1:
        return np.bincount(groups, values, size).astype(float)
    places = (np.arange(len(values))[:, None] * size + groups).ravel()
    return np.bincount(places, values.ravel(), len(values) * size).astype(float).reshape(len(values), size)
