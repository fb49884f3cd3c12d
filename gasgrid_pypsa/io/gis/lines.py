"""The lines of all layers as one table of pipes, with what the tables beside them add.

A table of pipe data is joined to the lines by their name, their id or their ends.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd
import shapely

from gasgrid_pypsa.errors import Fault, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.gis import levels
from gasgrid_pypsa.io.gis.columns import PIPES, check_ranges, drop_zeros
from gasgrid_pypsa.io.gis.inputs import Inputs
from gasgrid_pypsa.io.gis.layers import Layer, geodesic_lengths
from gasgrid_pypsa.io.gis.levels import as_first_spelt, stated_levels
from gasgrid_pypsa.io.gis.sizes import settle_diameters, settle_lengths
from gasgrid_pypsa.io.tables.columns import MOST_SUGGESTIONS
from gasgrid_pypsa.io.tables.reader import Table

_STATION = re.compile(r"regulat|reduc(tion|ing|er)", re.IGNORECASE)
_TYPES = {
    column.name: float if column.type == "float" else object for column in PIPES if column.name != "mop"
}

_KEYS = (["name"], ["id"], ["start", "end"])


def read_lines(inputs: Inputs) -> pd.DataFrame:
    """Return a row for each feature. `measured` is its km on the map, and `station` marks a regulator."""
    notes = inputs.assumptions
    for table in (*(table for _, table in inputs.lines), *inputs.tables["pipes"]):
        drop_zeros(table, notes)
    for table in inputs.all_tables:
        levels.tell_absolute(table, notes)
        levels.take_operating_pressure(table, notes)
    limits = _level_table(inputs)
    named = [_layer_levels(table, set(limits.index)) for _, table in inputs.lines]
    frames = [
        _frame(table, level, any(map(np.any, named)))
        for (_, table), level in zip(inputs.lines, named, strict=True)
    ]
    for (layer, table), frame in zip(inputs.lines, frames, strict=True):
        _settle_units(layer, table, frame, limits, notes)
    lines = pd.concat(frames, ignore_index=True)
    lines["level"] = levels.as_first_spelt(lines.level)
    for table in inputs.tables["pipes"]:
        join_table(lines, table, _pressures(lines, limits), notes)
    _refuse_unused_levels(inputs, lines)
    _refuse_copies(inputs)
    _refuse_duplicates(inputs, lines)
    inputs.raise_faults()
    return _completed(lines, limits, notes)


def _level_table(inputs: Inputs) -> pd.DataFrame:
    rows = {}
    for table in inputs.tables["levels"]:
        check_ranges(table, table.frame)
        for line, row in table.frame.iterrows():
            if pd.isna(level := row.get("level")) or levels.level_key(level) in rows:
                table.refuse(line, "a level, and each only once", "level", level)
            else:
                rows[levels.level_key(level)] = row
    columns = ["pressure_min", "pressure_max", "diameter", "roughness"]
    return pd.DataFrame(list(rows.values()), list(rows)).reindex(columns=columns).astype(float)


def _layer_levels(table: Table, listed: set[str]) -> pd.Series:
    """The level is in the column `level`, or in `type` or the layer's name where those name one."""

    def is_level(name: str) -> bool:
        return levels.level_key(name) in listed or not np.isnan(levels.usual_pressure(name))

    frame, name = table.frame, table.source.part or table.source.path.stem
    kinds = frame["type"].dropna().unique() if "type" in frame else []
    column = "level" if "level" in frame else "type" if any(map(is_level, kinds)) else ""
    if "type" in frame and column != "type":
        table.unread.append(table.headers["type"])
    given = frame[column] if column else pd.Series(None, frame.index, object)
    if not is_level(name) and given.notna().any():
        for line in given.index[given.isna() & ~_stations(table)]:
            table.refuse(line, "a level, as the other lines have", column)
    return given.fillna(name if is_level(name) else "")


def _stations(table: Table) -> pd.Series:
    frame = table.frame.reindex(columns=["type", "level"]).astype(object).fillna("")
    layer = table.source.part or table.source.path.stem
    found = [bool(_STATION.search(f"{kind} {level} {layer}")) for kind, level in frame.to_numpy()]
    return pd.Series(found, frame.index)


def _frame(table: Table, level: pd.Series, has_levels: bool) -> pd.DataFrame:
    frame = table.frame.reindex(columns=[*_TYPES, "geometry"]).astype(_TYPES)
    name = (table.source.part or table.source.path.stem) if has_levels else ""
    frame["station"] = _stations(table)
    frame["level"] = level.where(level != "", name)
    frame["measured"] = geodesic_lengths(frame.geometry.to_numpy())
    frame["place"] = [table.source.place(line) for line in frame.index]
    return frame


def _pressures(lines: pd.DataFrame, limits: pd.DataFrame) -> pd.Series:
    """The greatest pressure of each line, as far as it is known by now."""
    listed = lines.level.map(levels.level_key).map(limits.pressure_max)
    return lines.pressure_max.fillna(listed).fillna(lines.level.map(levels.usual_pressure)).astype(float)


def _settle_units(
    layer: Layer, table: Table, frame: pd.DataFrame, limits: pd.DataFrame, notes: Assumptions
) -> None:
    if "length" in table.frame:
        frame["length"] = settle_lengths(table, frame.length, frame.measured, notes)
        if layer.crs and layer.crs.is_projected and layer.drawn_lengths is not None:
            flat = layer.drawn_lengths * layer.crs.axis_info[0].unit_conversion_factor / 1000
            stretched = np.isclose(frame.length, flat, 2e-3, 1e-3) & ~np.isclose(flat, frame.measured, 0.02)
            if stretched.sum() > frame.length.count() / 2:
                sentence = f"{{count}} stated lengths were measured in {layer.crs.name}, which distorts them."
                notes.add(f"{sentence} The true lengths on the map replace them.", stretched.sum())
                frame.loc[stretched, "length"] = np.nan
    if "diameter" in table.frame:
        frame["diameter"] = settle_diameters(table, frame.diameter, _pressures(frame, limits), notes)
    check_ranges(table, frame)


def _refuse_unused_levels(inputs: Inputs, lines: pd.DataFrame) -> None:
    known = lines.level[~lines.station].unique()
    for table in inputs.tables["levels"]:
        levels.stated_levels(table, known)
        if list(known) == [""] and len(table.frame) > 1:
            table.refuse(None, "one row, or a column 'level' on the lines")


def _refuse_copies(inputs: Inputs) -> None:
    """The same layer in two formats would double every pipe."""
    first: dict[bytes, Table] = {}
    for layer, table in inputs.lines:
        outline = np.sort(shapely.bounds(layer.shapes).round(4), axis=0).tobytes()
        if (other := first.setdefault(outline, table)) is not table:
            table.refuse(None, f"each layer only once, but {other.source.place()} has the same lines")


def _refuse_duplicates(inputs: Inputs, lines: pd.DataFrame) -> None:
    named = lines[lines.name.notna()]
    first = named.groupby("name").place.transform("first")
    for i in named.index[named.name.duplicated()]:
        expected = (
            f"it only once, but {first[i]} has it too; the option columns 'name=note' numbers the pipes"
        )
        inputs.lines[0][1].faults.append(Fault(lines.place[i], "", "name", lines.name[i], expected))


def _completed(lines: pd.DataFrame, limits: pd.DataFrame, notes: Assumptions) -> pd.DataFrame:
    pipes = ~lines.station
    if not (lines.level[pipes] != "").any():
        lines.loc[pipes, "level"] = levels.by_pressure(lines.pressure_max[pipes], notes)
    keys = lines.level.map(levels.level_key).replace({"": limits.index[0]} if len(limits) else {})
    for column in limits:
        lines[column] = lines[column].fillna(keys.map(limits[column]).astype(float))
    notes.add(
        "{count} lines have no stated length, and get their length on the map.",
        lines.length[pipes].isna().sum(),
    )
    off = pipes & (abs(lines.length - lines.measured) > 0.1 * lines.measured + 0.01)
    notes.add("{count} lines keep a stated length that is over 10 % off their length on the map.", off.sum())
    lines["length"] = lines.length.fillna(lines.measured)
    merged = shapely.line_merge(lines.geometry.to_numpy(), directed=True)
    lines["geometry"] = np.where(shapely.get_num_geometries(merged) == 1, merged, lines.geometry.to_numpy())
    return lines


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
