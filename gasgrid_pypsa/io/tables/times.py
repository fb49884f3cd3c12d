"""A column of snapshots: dates with or without a time, or else whole numbers or names."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from dateutil import parser

from gasgrid_pypsa.io.tables.numbers import Unreadable

EXAMPLE = "2030-01-15 08:00"
YEARS = range(1700, 2262)  # what nanosecond timestamps can hold

_COUNT = re.compile(r"[0-9]{1,7}")
_YEAR_FIRST = re.compile(r"[0-9]{4}(?:[-/.][0-9]{1,2}[-/.][0-9]|[0-9]{4})")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|(?<!-)[0-9]{2})\b(.*)")
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_ZONE = re.compile(r":[0-9.]+ ?(?:Z|UTC|GMT|[-+][0-9:]{2,5})$")
_END_OF_DAY = re.compile(r"(?<=[ T])24:00")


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
