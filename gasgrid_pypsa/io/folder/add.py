"""Adding a checked table of components to a network. An empty cell is like an argument left out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import pypsa

from gasgrid_pypsa.components.add import add_compressors, add_pipes
from gasgrid_pypsa.io.folder.columns import Kind
from gasgrid_pypsa.io.tables.reader import Table

Series = Mapping[str, pd.DataFrame]
"""The time series of a table, by attribute, each with a column for some of its components."""

_HELPERS: dict[str, Any] = {"pipes": add_pipes, "compressors": add_compressors}
_NOT_GIVEN = {"str": "", "bool": False}


def add_table(n: pypsa.Network, name: str, kind: Kind, table: Table, series: Series) -> None:
    frame = table.frame.set_index("name").dropna(axis=1, how="all")
    if name not in _HELPERS:
        _add_plain(n, kind, frame, series)
        return
    for rows in _alike(frame, series):
        names = rows.index.tolist()
        values = {column: cells.tolist() for column, cells in rows.dropna(axis=1).items()}
        values |= {attribute: given[names] for attribute, given in series.items() if names[0] in given}
        _HELPERS[name](n, names, **values)
    links = n.components[kind.component]
    links.static = links.static.loc[[*links.static.index.difference(frame.index, sort=False), *frame.index]]


def add_missing_carriers(n: pypsa.Network, kinds: Iterable[Kind]) -> None:
    components = dict.fromkeys(kind.component for kind in kinds if "carrier" in kind.columns)
    used = {carrier for component in components for carrier in n.components[component].static["carrier"]}
    if missing := sorted(used - {""} - set(n.carriers.index)):
        n.add("Carrier", missing)


def _add_plain(n: pypsa.Network, kind: Kind, frame: pd.DataFrame, series: Series) -> None:
    defaults = n.components[kind.component].defaults["default"]
    values = {}
    for column, cells in frame.items():
        default = _NOT_GIVEN.get(kind.columns[column].type, math.nan)
        default = defaults.get(column.rstrip("0123456789"), default)  # efficiency2 is like efficiency
        values[column] = [default if pd.isna(cell) else cell for cell in cells]
    n.add(kind.component, frame.index.tolist(), **values)
    dynamic = n.components[kind.component].dynamic
    for attribute, given in series.items():
        parts = [dynamic[attribute], given] if attribute in dynamic else [given]
        dynamic[attribute] = pd.concat(parts, axis=1).rename_axis(columns="name")


def _alike(frame: pd.DataFrame, series: Series) -> Iterable[pd.DataFrame]:
    """Group the rows that give the same columns, since the helpers derive what is left out."""
    given = [frame[column].notna() for column in frame]
    given += [frame.index.isin(values.columns) for values in series.values()]
    return [rows for _, rows in frame.groupby(given, sort=False)]
