"""A component's static table, converted to arrays column by column."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.columns import FLAGS
from gasgrid_pypsa.errors import label


class ComponentTable:
    """A component's tables in one scenario. A static column is converted once, however often it is read."""

    def __init__(self, n: pypsa.Network, component: str, scenario: str | None) -> None:
        self.component, self.dynamic, static = component, n.c[component].dynamic, n.c[component].static
        if scenario is not None and isinstance(static.index, pd.MultiIndex):
            static = static[static.index.get_level_values("scenario") == scenario].droplevel("scenario")
        self.static, self.columns = static, set(static.columns.tolist() if len(static) else ())
        self.numbers, self.words, self.places = cache(self._numbers), cache(self._words), cache(self._places)

    def floats(self, data: pd.Series | pd.DataFrame, column: str) -> np.ndarray:
        """Convert to floats. Text that is no number becomes NaN here, and a fault in validation."""
        try:
            return data.to_numpy(float)
        except (TypeError, ValueError):
            attribute = INPUTS.get(self.component, {}).get(column)
            words = dict(attribute.words if attribute else ())
            cells = [words.get(str(cell).strip().lower(), cell) for cell in data.to_numpy(object).ravel()]
            numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce")
            return numbers.to_numpy(float, na_value=np.nan).reshape(data.shape)

    def _numbers(self, column: str) -> np.ndarray:
        return self.floats(self.static[column], column)

    def _words(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        if (cells := self.static[column]).dtype == bool:
            return cells.to_numpy(int), np.array(["False", "True"], object)
        codes, words = pd.factorize(cells.to_numpy())
        return codes, np.array([*(str(word).strip() for word in words), ""], object)

    def _places(self, column: str, among: ComponentTable) -> np.ndarray:
        return among.static.index.get_indexer(self.static[column])


@dataclass(frozen=True)
class Reader:
    """Some snapshots of one investment period, in one scenario. It must not outlast a change of its input."""

    n: pypsa.Network
    scenario: str | None
    positions: np.ndarray
    tables: dict[tuple[str, str | None], ComponentTable] = field(default_factory=dict)

    @cached_property
    def period(self) -> int | None:
        return self.n.snapshots[self.positions[0]][0] if self.n.has_periods else None

    def view(self, component: str) -> TableView:
        if (table := self.tables.get(key := (component, self.scenario))) is None:
            table = self.tables[key] = ComponentTable(self.n, component, self.scenario)
        return TableView(self, table, np.arange(len(table.static)))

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
    def names(self) -> pd.Index:
        return self.table.static.index.take(self.rows)

    def take(self, chosen: np.ndarray) -> TableView:
        return TableView(self.reader, self.table, self.rows[chosen])

    def number(self, column: str, default: float | np.ndarray | None = None) -> np.ndarray:
        """Read numbers. A time series wins over the static value, and that over the default or NaN."""
        if column in self.table.columns:
            values = self.table.numbers(column)[self.rows][None]
        else:
            values = np.full((1, len(self.rows)), np.nan)
        if (series := self.series(column)) is not None:
            values = filled(series, values)
        return values if default is None else filled(values, default)

    def series(self, column: str, missing: float = np.nan) -> np.ndarray | None:
        """Read a time series, or return None if there is none."""
        n, scenario, frame = self.reader.n, self.reader.scenario, self.table.dynamic.get(column)
        if frame is None or not len(self.rows) or not len(frame.columns):
            return None
        if scenario is not None:
            frame = frame.loc[:, frame.columns.get_level_values(0) == scenario].droplevel(0, axis=1)
        if not frame.index.equals(n.snapshots):
            frame = frame.reindex(n.snapshots)
        values = self.table.floats(frame.iloc[self.reader.positions], column)
        padded = np.pad(values, [(0, 0), (0, 1)], constant_values=missing)
        return padded[:, frame.columns.get_indexer(self.names)]

    def result(self, column: str, missing: float = 0.0) -> np.ndarray:
        """Read a result in every snapshot. PyPSA leaves columns of zeros out of its files."""
        series = self.series(column, missing)
        return np.full((len(self.reader.positions), len(self)), missing) if series is None else series

    def text(self, column: str) -> np.ndarray:
        codes, words = self.words(column)
        return words[codes]

    def words(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's place among the trimmed words of a column, and those words."""
        if column not in self.table.columns or not len(self):
            return np.zeros(len(self), int), np.array([""], object)
        codes, words = self.table.words(column)
        return codes[self.rows], words

    def equals(self, column: str, word: str) -> np.ndarray:
        codes, words = self.words(column)
        return (words == word)[codes]

    def flag(self, column: str) -> np.ndarray:
        codes, words = self.words(column)
        return np.array([FLAGS.get(word.lower(), False) for word in words])[codes]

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
