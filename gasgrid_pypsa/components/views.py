"""The one reader from a network's tables to numpy arrays.

A `TableView` holds some rows of a component's table. It decides how a cell is parsed, and that a time series
wins over the static value. `columns` puts xarray's labels on what it reads.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.errors import label

FLAGS = {"true": True, "1": True, "1.0": True, "yes": True} | dict.fromkeys(
    ("false", "0", "0.0", "no", ""), False
)
SHOWN = {key: f"{key}_derived" for key in ("weymouth", "linepack_per_bar")}
"""A coefficient that equals its twin here only shows what the geometry gives, and counts as not given."""


def parse_numbers(data: pd.Series | pd.DataFrame, component: str, column: str) -> np.ndarray:
    """Convert to floats. Text that is no number becomes NaN here, and a fault in validation."""
    try:
        return data.to_numpy(float)
    except (TypeError, ValueError):
        attribute = INPUTS.get(component, {}).get(column)
        words = dict(attribute.words if attribute else ())
        cells = [words.get(str(cell).strip().lower(), cell) for cell in data.to_numpy(object).ravel()]
        numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce")
        return numbers.to_numpy(float, na_value=np.nan).reshape(data.shape)


def parse_words(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's place among the trimmed words of a column, and those words. The last one is ""."""
    if cells.dtype == bool:
        return cells.to_numpy(int), np.array(["False", "True", ""], object)
    try:
        codes, words = pd.factorize(cells.to_numpy(object))
    except TypeError:  # a cell holds a list or the like
        codes, words = pd.factorize(cells.map(str, na_action="ignore").to_numpy(object))
    return codes, np.array([*(str(word).strip() for word in words), ""], object)


class ComponentTable:
    """A component's tables in all scenarios. A static column is parsed once, however often it is read.

    Each parsed column has one more entry than the table has rows, so that row -1 reads as not given.
    """

    def __init__(self, n: pypsa.Network, component: str) -> None:
        c = n.c[component]
        self.component, self.static, self.dynamic = component, c.static, c.dynamic
        self.columns = set(self.static.columns.tolist() if len(self.static) else ())
        self._parsed: dict[tuple[str, str], Any] = {}

    def numbers(self, column: str) -> np.ndarray:
        if (key := (column, "numbers")) not in self._parsed:
            values = np.append(parse_numbers(self.static[column], self.component, column), np.nan)
            if column in SHOWN and SHOWN[column] in self.columns:
                values[np.isclose(values, self.numbers(SHOWN[column]), rtol=1e-9, atol=0)] = np.nan
            self._parsed[key] = values
        return self._parsed[key]

    def words(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        if (key := (column, "words")) not in self._parsed:
            codes, words = parse_words(self.static[column])
            self._parsed[key] = np.append(codes, -1), words
        return self._parsed[key]

    def places(self, column: str, among: ComponentTable) -> np.ndarray:
        """Return the rows of another table that a column names, each in its own scenario."""
        if (key := (column, among.component)) not in self._parsed:
            index, named = self.static.index, self.static[column]
            if isinstance(index, pd.MultiIndex):
                named = pd.MultiIndex.from_arrays([index.get_level_values("scenario"), named])
            self._parsed[key] = np.append(among.static.index.get_indexer(named), -1)
        return self._parsed[key]


@dataclass(frozen=True)
class Reader:
    """The snapshots at `positions`, in one scenario or else in all. It must not outlast a change of `n`."""

    n: pypsa.Network
    scenario: str | None
    positions: np.ndarray
    tables: dict[str, ComponentTable] = field(default_factory=dict)

    @classmethod
    def of(cls, n: pypsa.Network) -> Reader:
        """Read all scenarios and snapshots."""
        return cls(n, None, np.arange(len(n.snapshots)))

    @cached_property
    def period(self) -> int | None:
        """The investment period of the first snapshot."""
        return self.n.snapshots[self.positions[0]][0] if self.n.has_periods else None

    def view(self, component: str, names: pd.Index | None = None) -> TableView:
        """Return the whole table, or `names` scenario by scenario. An unknown name reads as not given."""
        if (table := self.tables.get(component)) is None:
            table = self.tables[component] = ComponentTable(self.n, component)
        index = table.static.index
        if names is not None:
            scenarios = self.n.scenarios if self.scenario is None else [self.scenario]
            keys = pd.MultiIndex.from_product([scenarios, names]) if self.n.has_scenarios else names
            rows = index.get_indexer(keys) if len(index) and len(keys) else np.full(len(keys), -1)
            return TableView(self, table, rows)
        if self.scenario is None or not len(index):
            return TableView(self, table, np.arange(len(index)))
        return TableView(self, table, np.flatnonzero(index.get_level_values("scenario") == self.scenario))

    def when(self, step: int) -> str:
        """Name a snapshot for a message, or nothing if the network has only one."""
        places = [f"snapshot {label(self.n.snapshots[self.positions[step]])}"] * (len(self.n.snapshots) > 1)
        places += [f"scenario {self.scenario}"] * (self.scenario is not None)
        return f" (at {', '.join(places)})" if places else ""


@dataclass(frozen=True)
class TableView:
    """The `rows` of a table. Numbers are snapshots by names, with a single row if none varies."""

    reader: Reader
    table: ComponentTable
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def component(self) -> str:
        return self.table.component

    @property
    def keys(self) -> pd.Index:
        """The labels of the rows, with their scenario if the network has any."""
        return self.table.static.index.take(self.rows)

    @property
    def names(self) -> pd.Index:
        return self.keys.get_level_values(-1)

    def has(self, column: str) -> bool:
        """Say whether the table has a column, static or as a time series."""
        return column in self.table.columns or len(getattr(self.table.dynamic.get(column), "columns", ())) > 0

    def take(self, chosen: np.ndarray) -> TableView:
        return TableView(self.reader, self.table, self.rows[chosen])

    def static(self, column: str) -> np.ndarray:
        """Read the static numbers, one for each row."""
        if column in self.table.columns:
            return self.table.numbers(column)[self.rows]
        return np.full(len(self.rows), np.nan)

    def number(self, column: str, default: float | np.ndarray | None = None) -> np.ndarray:
        """Read numbers. A time series wins over the static value, and that over the default or NaN."""
        values = self.static(column)[None]
        if (series := self.series(column)) is not None:
            values = filled(series, values)
        return values if default is None else filled(values, default)

    def series(self, column: str, missing: float = np.nan) -> np.ndarray | None:
        """Read a time series, with `missing` for the rows that have none. None if no row has one."""
        snapshots, frame = self.reader.n.snapshots, self.table.dynamic.get(column)
        if frame is None or not len(frame.columns) or not (self.rows >= 0).any():
            return None
        places = np.where(self.rows >= 0, frame.columns.get_indexer(self.keys), -1)
        if (places < 0).all():
            return None
        frame = frame.take(places[places >= 0], axis=1)
        if not frame.index.equals(snapshots):
            frame = frame.reindex(snapshots, fill_value=missing)
        values = np.full((len(self.reader.positions), len(places)), missing, float)
        values[:, places >= 0] = parse_numbers(frame, self.component, column)[self.reader.positions]
        return values

    def result(self, column: str, missing: float = 0.0) -> np.ndarray:
        """Read a result in every snapshot. PyPSA leaves columns of zeros out of its files."""
        series = self.series(column, missing)
        return np.full((len(self.reader.positions), len(self)), missing) if series is None else series

    def text(self, column: str) -> np.ndarray:
        codes, words = self.words(column)
        return words[codes]

    def words(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """Return `parse_words` of these rows."""
        if column not in self.table.columns or not len(self):
            return np.zeros(len(self), int), np.array([""], object)
        codes, words = self.table.words(column)
        return codes[self.rows], words

    def equals(self, column: str, word: str) -> np.ndarray:
        codes, words = self.words(column)
        return (words == word)[codes]

    def flag(self, column: str) -> np.ndarray:
        codes, words = self.words(column)
        return np.array([FLAGS.get(word.lower(), False) for word in words], bool)[codes]

    def places(self, column: str, among: TableView) -> np.ndarray:
        """Return where the names in a column, such as `bus0`, stand in another view, or −1."""
        if not len(self):
            return np.empty(0, int)
        place = np.full(len(among.table.static) + 1, -1)
        place[among.rows] = np.arange(len(among))
        return place[self.table.places(column, among.table)[self.rows]]

    def active(self) -> np.ndarray:
        """Say what exists in the period."""
        active, period = self.flag("active"), self.reader.period
        if period is None or "build_year" not in self.table.columns:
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

    def set_point(self) -> np.ndarray:
        """Return `p_set`, else the power that other set points or equal limits leave, else NaN."""
        power = self.number("p_set")
        if self.component == "StorageUnit":
            return filled(power, self.number("p_dispatch_set", 0.0) - self.number("p_store_set", 0.0))
        if self.component not in ("Generator", "Link", "Process") or not len(self):
            return power
        least, size = self.number("p_min_pu"), self.size(built=False)
        pinned = (least == self.number("p_max_pu")) & ~self.flag("committable")
        return filled(power, least * np.where(pinned & np.isfinite(size), size, np.nan))


def scenario_readers(n: pypsa.Network, positions: np.ndarray) -> list[Reader]:
    """Return a reader for each scenario, to read what does not depend on the period."""
    return [Reader(n, scenario, positions) for scenario in (n.scenarios if n.has_scenarios else [None])]


def filled(values: np.ndarray, default: float | np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), default, values)


def at(values: np.ndarray, step: int | slice) -> np.ndarray:
    """Return the row of one snapshot, or those of several."""
    return values[step if len(values) > 1 or isinstance(step, slice) else 0]
