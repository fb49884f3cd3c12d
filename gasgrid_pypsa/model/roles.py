"""What each row and column of a model is: its snapshot, its component and its role.

The model declares a role where it adds a variable or a constraint. Solvers read `Tags`, and never a name.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa import compat


class Role(IntEnum):
    OTHER = 0
    """PyPSA's own rows and columns, and a user's."""
    BALANCE = 1
    GAS_BALANCE = 2
    STATION_RULE = 3
    """A row of one mode of a station. With the mode fixed, such rows may coincide."""
    TEMPERATURE = 4
    RELEASE = 5
    """Gas drawn from linepack."""
    DRAW = 6
    """What a drive takes from its bus."""
    HYDRAULIC = 7
    """A column that a transport model lacks. So are those of all the roles below."""
    PRESSURE = 8
    LINEPACK = 9
    MODE = 10
    """The binary of one mode of a station."""
    ROOT = 11
    """What stands for a real gas's pressure in the Weymouth equation."""
    DENSITY = 12
    SIZE = 13
    """A capacity that only the physics asks for, such as a station's power."""


class _Declaration(NamedTuple):
    is_row: bool
    name: str
    role: Role
    components: pd.Index | None


_DECLARED: WeakKeyDictionary[linopy.Model, list[_Declaration]] = WeakKeyDictionary()


def declare(
    item: linopy.Variable | linopy.Constraint, role: Role, components: pd.Index | None = None
) -> None:
    """Give a role to a variable or a constraint, or to its entries for some components."""
    is_row = not isinstance(item, linopy.Variable)
    _DECLARED.setdefault(item.model, []).append(_Declaration(is_row, item.name, role, components))


@contextmanager
def declaring(model: linopy.Model, role: Role) -> Iterator[None]:
    """Give a role to the variables that are added meanwhile, unless they are given another."""
    before = set(model.variables)
    yield
    added = [_Declaration(False, name, role, None) for name in model.variables if name not in before]
    _DECLARED[model] = added + _DECLARED.get(model, [])


@dataclass(frozen=True)
class Tags:
    """Each array has an entry for each row, or for each column."""

    role: np.ndarray
    state: np.ndarray
    """A number from 1 for each scenario and snapshot, and 0 for what belongs to none, such as a capacity."""
    series: np.ndarray
    """One number for the same quantity of the same component in all snapshots; see `describe`."""
    snapshots: int = 1

    @classmethod
    def blank(cls, count: int) -> Tags:
        return cls(np.zeros(count, np.int8), np.zeros(count, np.int32), np.full(count, -1, np.int32))

    @classmethod
    def of(cls, model: linopy.Model, rows: bool) -> Tags:
        """Tag the rows or the columns of `model.matrices`."""
        labels = compat.row_labels(model) if rows else compat.column_labels(model)
        snapshots, tags = compat.snapshots_of(model), cls.blank(labels.max(initial=-1) + 2)
        declared = [each for each in _DECLARED.get(model, []) if each.is_row == rows]
        for name, table, first in _tables(model, rows):
            at = _by_snapshot(table)
            at = np.where(at < len(tags.role), at, -1)  # absent entries all go to a spare last place
            tags.state[at], tags.series[at] = _states(table, snapshots), first + np.arange(at.shape[1])
            for each in (each for each in declared if each.name == name):
                chosen = slice(None) if each.components is None else _components(table).isin(each.components)
                tags.role[at[:, chosen]] = each.role
        return replace(tags.only(labels), snapshots=len(snapshots))

    def __len__(self) -> int:
        return len(self.role)

    @property
    def snapshot(self) -> np.ndarray:
        """The position of each one's snapshot in the horizon, or −1."""
        return np.where(self.state > 0, (self.state - 1) % self.snapshots, -1)

    def only(self, kept: np.ndarray) -> Tags:
        return replace(self, role=self.role[kept], state=self.state[kept], series=self.series[kept])

    def extended(self, count: int, state: Any = 0) -> Tags:
        """Append entries of no role and no component, up to `count` in all."""
        more = Tags.blank(count - len(self))
        return replace(
            self,
            role=np.append(self.role, more.role),
            state=np.append(self.state, more.state + state).astype(np.int32),
            series=np.append(self.series, more.series),
        )


def describe(model: linopy.Model, tags: Tags, rows: bool) -> pd.DataFrame:
    """Name each entry's variable or constraint (`item`), its component (`name`), and its time (`when`)."""
    found = pd.DataFrame({"item": "", "name": ""}, index=range(len(tags)), dtype=object)
    for item, table, first in _tables(model, rows):
        own = np.flatnonzero((tags.series >= first) & (tags.series < first + _width(table)))
        if len(own):
            found.iloc[own, 0], found.iloc[own, 1] = item, _components(table)[tags.series[own] - first]
    snapshots, scenarios = compat.snapshots_of(model), compat.scenarios_of(model)
    states, at = np.unique(tags.state, return_inverse=True)
    scenario, snapshot = np.divmod(states - 1, len(snapshots))
    when = np.array(
        [" ".join(map(str, t)) if isinstance(t, tuple) else str(t) for t in snapshots[snapshot]], object
    )
    if len(scenarios):
        when += np.array([f" in scenario {name}" for name in scenarios[scenario]], object)
    return found.assign(when=np.where(states > 0, when, "")[at])


def _tables(model: linopy.Model, rows: bool) -> Iterator[tuple[str, xr.DataArray, int]]:
    """Yield the name and the labels of each variable or constraint, and the number of its first series."""
    first = 0
    container: Any = model.constraints if rows else model.variables
    for name, item in container.items():
        yield name, (table := item.labels), first
        first += _width(table)


def _series_sizes(table: xr.DataArray) -> dict[Any, int]:
    return {dim: size for dim, size in table.sizes.items() if dim != "snapshot"}


def _width(table: xr.DataArray) -> int:
    return math.prod(_series_sizes(table).values())


def _by_snapshot(table: xr.DataArray) -> np.ndarray:
    """Return the labels with a line for each snapshot, or with one line, and a column for each series."""
    values = table.variable.transpose("snapshot", ..., missing_dims="ignore").to_numpy()
    return values.reshape(table.sizes.get("snapshot", 1), _width(table))


def _along(table: xr.DataArray, dim: str) -> np.ndarray:
    """Return each series' position along one dimension, or 0 if there is no such dimension."""
    if dim not in (sizes := _series_sizes(table)):
        return np.zeros(_width(table), int)
    return xr.Variable(dim, np.arange(sizes[dim])).set_dims(sizes).to_numpy().ravel()


def _components(table: xr.DataArray) -> pd.Index:
    return (table.get_index("name") if "name" in table.dims else pd.Index([""]))[_along(table, "name")]


def _states(table: xr.DataArray, snapshots: pd.Index) -> np.ndarray:
    if "snapshot" not in table.dims:
        return np.zeros((1, 1), int)
    own = table.get_index("snapshot")
    at = np.arange(len(own)) if len(own) == len(snapshots) else snapshots.get_indexer(own)
    return np.where(at[:, None] < 0, 0, 1 + at[:, None] + len(snapshots) * _along(table, "scenario"))
