"""A CSV file, a sheet or a layer as a table of typed values, with every fault that was found in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.io.tables import units
from gasgrid_pypsa.io.tables.cells import Broken, Row, Source
from gasgrid_pypsa.io.tables.columns import MOST_SUGGESTIONS, Column, Vocabulary, plain
from gasgrid_pypsa.io.tables.layout import RawTable, arrange, width
from gasgrid_pypsa.io.tables.units import states_its_zero
from gasgrid_pypsa.io.tables.values import NOT_GIVEN, Notation, Unreadable, cell_parser, own_values

TOTALS = ("total", "totals", "sum")


class GasColumn(NamedTuple):
    """A column in a unit of gas. Its `values`, the cells times `scale`, still lack the `measure`."""

    name: str
    header: str
    unit: str
    wanted: str
    scale: float
    measure: units.GasMeasure
    values: pd.Series


@dataclass(eq=False)
class Table:
    """`frame` has the file's line numbers as its index, and a missing value where none could be read.

    `headers` and `units` hold what the file states for each column, and `unread` a foreign table's others.
    The columns in a unit of `gas` and the user's `own`, as texts and maybe as numbers, are not in `frame`.
    """

    source: Source
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)
    faults: list[Fault] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    jottings: int = 0
    header_line: int = 0
    gas: list[GasColumn] = field(default_factory=list)
    own: dict[str, tuple[list[str], list[float] | None]] = field(default_factory=dict)

    def refuse(self, line: int | None, expected: str, column: str = "", value: object = None) -> None:
        self.faults.append(Fault(self.source.place(line), "", column, value, expected))


class _Field(NamedTuple):
    """A column as it stands in one file."""

    column: Column
    position: int
    conversion: units.Conversion
    unit: str = ""


def scan_table(source: Source, columns: Iterable[Column] | Vocabulary) -> Table:
    """Read what can be read of a table, so that the caller can report the faults of several together."""
    table, vocabulary = Table(source), columns if isinstance(columns, Vocabulary) else Vocabulary(columns)
    try:
        layout = arrange(source, vocabulary)
    except InputError as error:
        return Table(source, faults=list(error.faults))
    table.header, table.header_line = layout.header.cells, layout.header.line
    fields = _match_header(table, layout.header, vocabulary)
    if all(column.name in fields for column in vocabulary.columns.values() if column.required):
        _fill(table, layout, fields, vocabulary)
        _refuse_duplicates(table, [name for name, (column, *_) in fields.items() if column.key])
        _refuse_totals(table)
    return table


def _match_header(table: Table, header: Row, vocabulary: Vocabulary) -> dict[str, _Field]:
    fields: dict[str, _Field] = {}
    for position, text in enumerate(header.cells):
        if not text or vocabulary.is_free_text(text):
            continue
        if not (found := vocabulary.find(text)):
            table.unread.append(str(text))
            continue
        faults = len(table.faults)
        (column, unit), conversion = found, _conversion(table, header.line, text, *found)
        if (key := str(text) if conversion.gas else column.name) in fields:
            if len(table.faults) == faults:  # in a unit that is understood, it may not be a repeat
                table.refuse(header.line, f"the column '{column.name}' only once", "header", text)
        else:
            fields[key] = _Field(column, position, conversion, unit)
            table.headers[column.name], table.units[column.name] = str(text), unit
    _refuse_unknown(table, header.line, vocabulary)
    for column in vocabulary.columns.values():
        if column.required and column.name not in fields:
            if column.key and not header.cells[0]:  # pandas leaves the header of its index empty
                fields[column.name] = _Field(column, 0, units.Conversion())
            else:
                table.refuse(header.line, f"a column '{column.name}'")
    return fields


def _refuse_unknown(table: Table, line: int, vocabulary: Vocabulary) -> None:
    for count, text in enumerate(table.unread):
        explain = count < MOST_SUGGESTIONS
        if vocabulary.own:
            if plain(text) in map(plain, table.unread[:count]):
                table.refuse(line, f"the column '{text}' only once", "header", text)
        elif not vocabulary.foreign:
            table.refuse(line, vocabulary.advice(text) if explain else "a known column", "header", text)
        elif explain and (hint := vocabulary.slip(text, table.headers)):
            table.refuse(line, f"a known column{hint}, or the option columns '{text}=note'", "header", text)


def _conversion(table: Table, line: int, header: str, column: Column, unit: str) -> units.Conversion:
    if column.type in ("float", "int"):
        conversion, expected = column.conversion(unit), units.advice(column.unit)
        if column.gas:
            expected += ", or gas by mass as in kg or t, or by volume in Nm³ (0 °C), Sm³ or mcm (15 °C)"
            expected += "; a plain m³ does not say at what pressure and temperature" * units.is_volume(unit)
    else:
        conversion, expected = units.Conversion() if unit in ("", "-") else None, "no unit"
    if conversion is None:
        table.refuse(line, expected, "header", header)
    conversion = conversion or units.Conversion()
    return conversion._replace(offset=0.0) if column.difference else conversion


def _fill(table: Table, layout: RawTable, fields: dict[str, _Field], vocabulary: Vocabulary) -> None:
    foreign = vocabulary.foreign
    used = {f.position for f in fields.values()} | ({0} if foreign else set())  # row numbers
    used |= {position for position, text in enumerate(layout.header.cells) if text}
    on_sheet = table.source.counted_in == "row"
    rows = _without_margins(table, layout.rows, used) if foreign and on_sheet else layout.rows
    rows = [row for row in rows if _fits(table, row, width(layout.header), used)]
    lines = [row.line for row in rows]
    cells = {name: [row.cells[f.position] for row in rows] for name, f in fields.items()}
    numeric = [name for name, (column, *_) in fields.items() if column.type in ("float", "int")]
    typed = {cell for name in numeric for cell in cells[name] if type(cell) is str}
    notation = Notation.of(typed, layout.separator)
    values = {
        name: _values(
            table, f.column, lines, cells[name], cell_parser(f.column, f.conversion, cells[name], notation)
        )
        for name, f in fields.items()
    }
    for key, (column, _, (scale, _, measure), unit) in fields.items():
        if measure:
            table.gas.append(GasColumn(column.name, key, unit, column.unit, scale, measure, values.pop(key)))
    table.frame = pd.DataFrame(values, index=pd.Index(lines, name="line", dtype=int))
    for header in table.unread if vocabulary.own else ():
        position = layout.header.cells.index(header)
        own = [row.cells[position] for row in rows]
        _values(table, Column(header, "str"), lines, own, str)  # refuses a spreadsheet's errors
        table.own[header] = own_values(own, typed, layout.separator)


def _without_margins(table: Table, rows: list[Row], used: set[int]) -> list[Row]:
    """People jot things down beside a table. On a sheet, that cannot come from a separator too many."""
    table.jottings = sum(bool(cell) for row in rows for i, cell in enumerate(row.cells) if i not in used)
    kept = (Row(line, [cell if i in used else "" for i, cell in enumerate(cells)]) for line, cells in rows)
    return [row for row in kept if any(row.cells)]


def _fits(table: Table, row: Row, needed: int, used: set[int]) -> bool:
    stray = next((cell for position, cell in enumerate(row.cells) if cell and position not in used), "")
    if len(row.cells) < needed:
        table.refuse(row.line, f"{needed} cells like the header, not {len(row.cells)}; is the row cut short?")
    elif stray:
        expected = "a header above every value, and quotes around a cell that holds the separator"
        table.refuse(row.line, expected, "a cell with no header", stray)
    return len(row.cells) >= needed and not stray


def _values(
    table: Table, column: Column, lines: list[int], cells: list[str], parse: Callable[[str], Any]
) -> pd.Series:
    values: list[Any] = [None] * len(cells)
    for i, (line, cell) in enumerate(zip(lines, cells, strict=True)):
        try:
            if isinstance(cell, Broken):
                raise Unreadable(cell.expected)
            if cell and (column.type == "str" or cell.lower() not in NOT_GIVEN):
                values[i] = parse(cell)
            elif column.required or column.key or column.filled:
                raise Unreadable("a value")
        except Unreadable as error:
            table.refuse(line, str(error), column.name, cell[:80])
    return pd.Series(values, index=lines, dtype=float if column.type == "float" else object)


def _refuse_duplicates(table: Table, keys: list[str]) -> None:
    first_lines: dict[tuple[Any, ...], int] = {}
    for line, *key in table.frame[keys].dropna().itertuples(name=None) if keys else ():
        first = first_lines.setdefault(tuple(key), line)
        if first != line:
            shown = ", ".join(map(str, key))
            earlier = f"{table.source.counted_in} {first}"
            table.refuse(line, f"it only once, but {earlier} has it too", " and ".join(keys), shown)


def _refuse_totals(table: Table) -> None:
    """A spreadsheet's last row of sums would pass for a component. A real one may be called Total too."""
    last = table.frame.tail(1)
    if len(table.frame) > 2 and any(str(cell).lower().rstrip(":") in TOTALS for cell in last.iloc[0]):
        numbers = table.frame.select_dtypes(float)
        if np.isclose(numbers.iloc[-1], numbers.iloc[:-1].sum()).any():
            table.refuse(last.index[0], "no row of totals below the table")


def refuse_vacuum(table: Table, values: pd.DataFrame) -> None:
    """A greatest pressure of at most 1 bar is a gauge pressure, unless its unit says otherwise."""
    unit = table.units.get("pressure_max")
    if unit is None or states_its_zero(unit) or "pressure_max" not in values:
        return
    highest, unit = values["pressure_max"], unit or "bar"
    for line, bar in highest[highest.between(0, 1, "right")].head(1).items():
        expected = (
            f"an absolute pressure, but {bar:g} bar is below the atmosphere; "
            f"state gauge pressures as [{unit}g] in the headers, or absolute ones as [{unit} abs]"
        )
        table.refuse(line, expected, "header", table.headers["pressure_max"])
