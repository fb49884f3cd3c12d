"""A table of pipe data, joined to the lines by their ends, their id or their name."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd

from gasgrid_pypsa.errors import suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.gis.checks import check_ranges
from gasgrid_pypsa.io.gis.levels import as_first_spelt, stated_levels
from gasgrid_pypsa.io.gis.sizes import settle_diameters, settle_lengths
from gasgrid_pypsa.io.tables.columns import MOST_SUGGESTIONS
from gasgrid_pypsa.io.tables.reader import Table

_KEYS = (["name"], ["id"], ["start", "end"])


def join_table(lines: pd.DataFrame, table: Table, pressures: pd.Series, notes: Assumptions) -> None:
    """Write the table's values into `lines`. A row holds for all lines that it fits."""
    keys = _keys(lines, table)
    if keys is None:
        table.refuse(None, "a column that the lines have too: name, id, or both start and end")
        return
    rows = _rows_of_lines(lines, table, keys, notes)
    values = table.frame.loc[rows].set_axis(rows.index)
    if "length" in values:
        values["length"] = settle_lengths(table, values.length, lines.measured[rows.index], notes)
    if "diameter" in values:
        values["diameter"] = settle_diameters(table, values.diameter, pressures[rows.index], notes)
    check_ranges(table, values.set_axis(rows.to_numpy()))
    if "level" in values and not (lines.level != "").any():
        lines.loc[rows.index, "level"] = as_first_spelt(values.level.fillna(""))
    for column in values.columns.difference([*keys, "level", "type"]):
        given, own = values[column].dropna(), lines[column]
        differ = own[given.index].notna() & (own[given.index] != given)
        notes.add(f"{table.source.label} replaces the {column} of {{count}} lines.", differ.sum())
        lines.loc[given.index, column] = given
    notes.add(f"{table.source.label} has no row for {{count}} lines.", (~lines.station).sum() - len(rows))


def _keys(lines: pd.DataFrame, table: Table) -> list[str] | None:
    shared = [keys for keys in _KEYS if set(keys) <= set(table.frame) and lines[keys].notna().any(axis=None)]
    return next(
        (keys for keys in shared if table.frame[keys].notna().all(axis=None)), next(iter(shared), None)
    )


def _rows_of_lines(lines: pd.DataFrame, table: Table, keys: list[str], notes: Assumptions) -> pd.Series:
    """Return the table's line number for each of the lines that has a row. Ends may be in either order."""
    having: dict[Hashable, list[tuple[int, str]]] = defaultdict(list)
    for i, level, *key in lines[["level", *keys]].itertuples(name=None):
        having[frozenset(key)].append((i, level))
    known = set(lines[keys].stack().dropna())
    levels = stated_levels(table, lines.level.unique())
    rows: dict[int, int] = {}
    for line, *key in table.frame[keys].itertuples(name=None):
        fitting = [i for i, level in having[frozenset(key)] if levels[line] in ("", level)]
        if _refuse_unknown(table, line, dict(zip(keys, key, strict=True)), known):
            continue
        if not fitting:
            sentence = (
                f"{table.source.label}: {{count}} rows have no line on the map, and are left out: {{names}}."
            )
            notes.about([" - ".join(key)], sentence)
        if first := next((rows[i] for i in fitting if i in rows), None):
            expected = (
                f"one row for a line, but {table.source.counted_in} {first} is for the same; join by id"
            )
            table.refuse(line, expected, " and ".join(keys), ", ".join(key))
        rows |= dict.fromkeys(fitting, line)
    return pd.Series(rows, dtype=np.int64)


def _refuse_unknown(table: Table, line: int, key: dict[str, str], known: set[str]) -> bool:
    unknown = {column: value for column, value in key.items() if value not in known}
    for column, value in unknown.items():
        hint = suggestion(str(value), known) if len(table.faults) < MOST_SUGGESTIONS else ""
        table.refuse(line, f"one that the lines have{hint}", column, value)
    return bool(unknown)
