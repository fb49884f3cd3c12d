"""The columns that a table may have, and the headers that name them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from gasgrid_pypsa.errors import name_some, suggestion
from gasgrid_pypsa.io.tables import units

FREE_TEXT = ("source", "note", "notes", "comment", "comments", "remark", "remarks", "description")

MOST_SUGGESTIONS = 50
"""A table's further faults get none, since each takes time."""

_WITH_UNIT = re.compile(r"(.*?)[\[(]((?:[^\[\]()]|\([^\[\]()]*\))*)[\])]", re.DOTALL)
_BEFORE_UNIT = re.compile(r"[ _]in[ _]|[ _/,]+")


@dataclass(frozen=True)
class Column:
    """What a table may hold under one header.

    A `required` column must be there, and the `key` columns together identify a row. Neither may have
    an empty cell, and nor may one that is `filled`. `words` may stand for numbers. A `difference` of
    pressures is the same in gauge and in absolute units. One of `gas` may be given by volume or by mass.
    """

    name: str
    type: Literal["float", "int", "str", "bool", "time"] = "float"
    unit: str = ""
    required: bool = False
    key: bool = False
    filled: bool = False
    aliases: tuple[str, ...] = ()
    words: tuple[tuple[str, float], ...] = ()
    difference: bool = False
    gas: bool = False

    def conversion(self, unit: str) -> units.Conversion | None:
        return (units.gas_conversion if self.gas else units.conversion)(unit, self.unit)


class Vocabulary:
    """Finds the column that a header means, whatever its letter case, spaces and unit.

    `meanings` says which header to read in place of one of the user's own. Tables that were made for
    another purpose are `foreign`: they may have other columns, unless those look like a slip. Where the
    user's `own` columns are taken, they are kept for the caller to judge.
    """

    def __init__(
        self,
        columns: Iterable[Column],
        meanings: Mapping[str, str] | None = None,
        foreign: bool = False,
        own: bool = False,
    ) -> None:
        self.columns = {column.name: column for column in columns}
        self.foreign, self.own = foreign, own
        self._meanings = {plain(header): meant for header, meant in (meanings or {}).items()}
        self._alike: dict[str, list[Column]] = {}
        self._aliases: dict[str, list[Column]] = {}
        for column in self.columns.values():
            self._alike.setdefault(plain(column.name), []).append(column)
            for alias in column.aliases:
                self._aliases.setdefault(plain(alias), []).append(column)

    def find(self, header: str) -> tuple[Column, str] | None:
        """Return the column and the unit that the header states, which may be ""."""
        header = self._meanings.get(plain(header), header)
        if named := self._named(header):
            return named[0], ""
        if (parts := _WITH_UNIT.fullmatch(header)) and (named := self._named(parts[1].strip())):
            return (_measured_in(named, parts[2]) or named)[0], parts[2].strip()
        for gap in islice(_BEFORE_UNIT.finditer(header), 20):
            unit = header[gap.end() :]
            if (named := _measured_in(self._named(header[: gap.start()]), unit)) and not units.is_ratio(unit):
                return named[0], unit
        return None

    def is_free_text(self, header: str) -> bool:
        return plain(self._meanings.get(plain(header), header)) in FREE_TEXT and not self.find(header)

    def advice(self, header: str) -> str:
        """Say what was expected in place of an unknown header."""
        hint = suggestion(bare(header), [*self.columns, *FREE_TEXT])
        return f"a known column{hint}" if hint else f"one of {name_some(self.columns, 8)}, or 'note' for text"

    def slip(self, header: str, found: Collection[str]) -> str:
        """Suggest the column, of those not `found`, that a header nearly spells."""
        missing = [column for name, column in self.columns.items() if name not in found]
        spellings = [name for column in missing for name in (column.name, *column.aliases) if len(name) > 4]
        return suggestion(bare(header), spellings, cutoff=0.82)

    def _named(self, name: str) -> list[Column]:
        alike = self._alike.get(plain(name), [])
        own = [self.columns[name]] if name in self.columns else alike if len(alike) == 1 else []
        return own + self._aliases.get(plain(name), [])


def _measured_in(columns: list[Column], unit: str) -> list[Column]:
    return [column for column in columns if column.unit and column.conversion(unit.strip())]


def bare(header: str) -> str:
    return re.split(r"[\[(]", header)[0].strip()


def plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()
