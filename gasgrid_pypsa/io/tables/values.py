"""From a cell to the value of its column: numbers, truth values and dates as people spell them.

A cell that cannot be read raises `Unreadable`.
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, Self

from dateutil import parser

from gasgrid_pypsa.io.tables import units
from gasgrid_pypsa.io.tables.cells import Moment, Number
from gasgrid_pypsa.io.tables.columns import Column

NOT_GIVEN = frozenset({"", "na", "n/a", "nan", "null", "none"})

_TRUE = ("true", "yes", "y", "t", "1", "1.0", "1,0", "on", "wahr", "ja", "vrai", "oui")
_FALSE = ("false", "no", "n", "f", "0", "0.0", "0,0", "off", "falsch", "nein", "faux", "non")
_TRUTH = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)

_SPELLING = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_INFINITE = re.compile(r"[-+]?inf(?:inity)?", re.IGNORECASE | re.ASCII)
_CODE = re.compile(r"^-?0[0-9]|^\+|^-?[0-9]{16}|^[0-9]+[eE][0-9]|^(?i:inf)")
"""What reads as a number, but is more likely a code such as 007, 12E3 or a telephone number."""

EXAMPLE = "2030-01-15 08:00"
YEARS = range(1700, 2262)  # what nanosecond timestamps can hold

_COUNT = re.compile(r"[0-9]{1,7}")
_YEAR_FIRST = re.compile(r"[0-9]{4}(?:[-/.][0-9]{1,2}[-/.][0-9]|[0-9]{4})")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|(?<!-)[0-9]{2})\b(.*)")
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_ZONE = re.compile(r":[0-9.]+ ?(?:Z|UTC|GMT|[-+][0-9:]{2,5})$")
_END_OF_DAY = re.compile(r"(?<=[ T])24:00")

FIRST_YEAR = 1910  # a year such as 2030 in a cell formatted as a date shows as a day in 1905


class Unreadable(ValueError):
    """Its message says what was expected in the cell."""


@dataclass(frozen=True)
class Notation:
    """The marks that a file is seen to use for decimals, and between thousands."""

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], separator: str) -> Self:
        """Learn from the cells that can be read in one way only."""
        decimal: set[str] = set()
        grouping: set[str] = set()
        for cell in cells:
            text = cell.translate(_SPELLING).removesuffix("%").strip()
            if _EITHER.fullmatch(text):
                continue
            if grouped := _GROUPED.fullmatch(text):
                grouping.add(grouped[1])
                decimal.update(mark for mark in ".," if mark in text and mark != grouped[1])
            elif _PLAIN.fullmatch(text):
                decimal.update(mark for mark in ".," if mark in text)
        if separator == "," and not decimal and "." not in grouping:
            decimal.add(".")
        return cls(frozenset(decimal), frozenset(grouping))

    def number(self, cell: str) -> float:
        text = cell.translate(_SPELLING)
        if either := _EITHER.fullmatch(text):
            return self._settle(text, either[1])
        if _PLAIN.fullmatch(text) and math.isfinite(value := float(text.replace(",", "."))):
            return value
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped[1], "").replace(",", "."))
        if _INFINITE.fullmatch(text):
            return float(text)
        raise Unreadable("a number, with any unit in the header")

    def _settle(self, text: str, mark: str) -> float:
        """Read 1,234 or 1.234 in the way that the rest of the file shows."""
        fraction, whole = text.replace(",", "."), text.replace(mark, "")
        if self.decimal == {mark} and mark not in self.grouping:
            return float(fraction)
        if mark in self.grouping and mark not in self.decimal:
            return float(whole)
        raise Unreadable(
            f"a number that reads one way only: write {whole} if '{mark}' marks thousands, "
            f"or {text}0 if it marks decimals"
        )


def whole(value: float) -> int:
    if not value.is_integer() or abs(value) > 2**53:
        raise Unreadable("a whole number")
    return int(value)


def truth(cell: str) -> bool:
    if cell.lower() not in _TRUTH:
        raise Unreadable("yes or no, true or false, 1 or 0")
    return _TRUTH[cell.lower()]


@dataclass(frozen=True)
class Calendar:
    """How a column spells its snapshots. `day_first` is None where it does not show."""

    counts: bool
    names: bool
    day_first: bool | None
    zoned: bool

    @classmethod
    def of(cls, cells: Sequence[str]) -> Self:
        dates = [date for cell in cells if (date := _YEAR_LAST.fullmatch(cell))]
        day_first = any(int(date[1]) > 12 or date[2] == "." for date in dates)
        month_first = any(int(date[3]) > 12 for date in dates)
        return cls(
            counts=all(_COUNT.fullmatch(cell) for cell in cells if cell),
            names=not any(map(str.isdigit, "".join(cells))),
            day_first=day_first if day_first != month_first else None,
            zoned=any(_ZONE.search(cell) for cell in cells),
        )

    def snapshot(self, cell: str) -> datetime | int | str:
        """Read a cell. Times with an offset from UTC become UTC, since PyPSA's snapshots have no zone."""
        if self.counts:
            return int(cell)
        if self.names:
            return str(cell)
        text, days = _END_OF_DAY.subn("00:00", self._year_first(cell))
        moment = _parse(text) + timedelta(days=days)
        if (moment.tzinfo is not None) != self.zoned:
            raise Unreadable("an offset from UTC, such as +01:00, on every row or on none")
        return moment.astimezone(UTC).replace(tzinfo=None) if self.zoned else moment

    def _year_first(self, cell: str) -> str:
        date = _YEAR_LAST.fullmatch(cell)
        if not date:
            return cell
        first, second, year = int(date[1]), int(date[3]), date[4].rjust(3, "0").rjust(4, "2")
        if self.day_first is None and first != second:
            raise Unreadable(f"a date that shows which is day and which is month: write it as {EXAMPLE}")
        day, month = (first, second) if self.day_first else (second, first)
        return f"{year}-{month:02}-{day:02}{date[5]}"


def _parse(text: str) -> datetime:
    """Parse twice with different defaults, which differ in the result if a part of the date is missing."""
    unreadable = Unreadable(f"a date with its year, month and day, such as {EXAMPLE}")
    named_month = _MONTH_NAME.search(text) and re.search("[0-9]{4}", text)
    if len(text) > 60 or not (_YEAR_FIRST.match(text) or named_month):
        raise unreadable
    try:
        with warnings.catch_warnings(action="error", category=parser.UnknownTimezoneWarning):
            one, other = (parser.parse(text, default=datetime(2000 + 4 * i, i, i)) for i in (1, 3))
        valid = one == other and one.year in YEARS and one.utcoffset() == other.utcoffset()
    except (ValueError, ArithmeticError, parser.UnknownTimezoneWarning):
        raise unreadable from None
    month = re.match(r"[0-9]{4}[-/.]([0-9]+)", text)
    if not valid or (month and int(month[1]) != one.month):
        raise unreadable
    return one


def cell_parser(
    column: Column, conversion: units.Conversion, cells: Sequence[str], notation: Notation
) -> Callable[[str], Any]:
    """Return the function that reads one of these cells, or raises `Unreadable`."""
    if column.type == "time":
        return Calendar.of(cells).snapshot
    number = partial(_number, column, conversion, notation, units.is_ratio(column.unit))
    parsers: dict[str, Callable[[str], Any]] = {"float": number, "str": _text, "bool": truth}
    return parsers.get(column.type, lambda cell: whole(number(cell)))


def own_values(
    cells: Sequence[str], others: Iterable[str], separator: str
) -> tuple[list[str], list[float] | None]:
    """Return a user's own column as text, and as numbers too if no cell would lose anything by that.

    `others` are the numbers that are typed elsewhere in the file. A sheet has no separator.
    """
    texts = [cell.removesuffix(" 00:00:00") if isinstance(cell, Moment) else str(cell) for cell in cells]
    filled = [cell for cell in cells if cell.lower() not in NOT_GIVEN]
    if any(_CODE.search(cell) and not (isinstance(cell, Number) and cell.value % 1) for cell in filled):
        return texts, None
    notation = Notation.of([*others, *filled], separator)
    try:
        numbers = {cell: cell.value if isinstance(cell, Number) else notation.number(cell) for cell in filled}
    except Unreadable:
        return texts, None
    typed_as_text = not separator and not all(isinstance(cell, Number) for cell in filled)
    if typed_as_text or len(set(numbers.values())) < len(numbers):  # as in the sections 1.1 and 1.10
        return texts, None
    return texts, [numbers.get(cell, math.nan) for cell in cells]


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
        shown = column.conversion(cell.label) if cell.label else conversion
        if shown != conversion and (
            shown or (column.gas and not conversion.gas and units.is_volume(cell.label))
        ):
            raise Unreadable(f"the unit '{cell.label}' in the header, not in the cell's format alone")
        return cell.value if cell.percent else _converted(cell.value, conversion)
    if ratio and cell.endswith("%"):
        return notation.number(cell[:-1].strip()) / 100
    return _converted(notation.number(cell), conversion)


def _converted(value: float, conversion: units.Conversion) -> float:
    """Rounding to a float's 15 digits makes 0.3955 m the same number as 395.5 mm."""
    factor, offset, _ = conversion
    return value if (factor, offset) == (1, 0) else float(f"{value * factor + offset:.15g}")
