"""From a cell to the value of its column."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from gasgrid_pypsa.io.tables import units
from gasgrid_pypsa.io.tables.cells import Moment, Number
from gasgrid_pypsa.io.tables.columns import Column
from gasgrid_pypsa.io.tables.numbers import Notation, Unreadable, truth, whole
from gasgrid_pypsa.io.tables.times import Calendar

FIRST_YEAR = 1910  # a year such as 2030 in a cell formatted as a date shows as a day in 1905


def parser(
    column: Column, conversion: units.Conversion, cells: Sequence[str], notation: Notation
) -> Callable[[str], Any]:
    """Return the function that reads one of these cells, or raises `Unreadable`."""
    if column.type == "time":
        return Calendar.of(cells).snapshot
    number = partial(_number, column, conversion, notation, units.is_ratio(column.unit))
    parsers: dict[str, Callable[[str], Any]] = {"float": number, "str": _text, "bool": truth}
    return parsers.get(column.type, lambda cell: whole(number(cell)))


def _text(cell: str) -> str:
    if isinstance(cell, Moment):
        raise Unreadable(
            "text, but the spreadsheet made a date of it: format the cell as text, and retype it"
        )
    return str(cell)


def _number(
    column: Column, conversion: units.Conversion, notation: Notation, ratio: bool, cell: str
) -> float:
    if column.words and cell[:1].isalpha():
        if cell.lower() not in (words := dict(column.words)):
            raise Unreadable(f"a number, or one of {', '.join(words)}")
        return words[cell.lower()]
    if isinstance(cell, Moment) and column.unit == "year" and int(cell[:4]) > FIRST_YEAR:
        return float(cell[:4])
    if isinstance(cell, Number) and (ratio or not cell.percent):
        if cell.label and units.conversion(cell.label, column.unit) not in (None, conversion):
            raise Unreadable(f"the unit '{cell.label}' in the header, not in the cell's format alone")
        return cell.value if cell.percent else _converted(cell.value, conversion)
    if ratio and cell.endswith("%"):
        return notation.number(cell[:-1].strip()) / 100
    return _converted(notation.number(cell), conversion)


def _converted(value: float, conversion: units.Conversion) -> float:
    """Rounding to a float's 15 digits makes 0.3955 m the same number as 395.5 mm."""
    factor, offset = conversion
    return value if (factor, offset) == (1, 0) else float(f"{value * factor + offset:.15g}")
