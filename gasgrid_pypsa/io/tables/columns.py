"""The columns that a table may have, and the headers that name them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from gasgrid_pypsa.errors import name_some, suggestion

FREE_TEXT = ("source", "note", "notes", "comment", "comments", "remark", "remarks", "description")

_WITH_UNIT = re.compile(r"(.*?)[\[(]([^\[\]()]*)[\])]", re.DOTALL)


@dataclass(frozen=True)
class Column:
    """What a table may hold under one header.

    A `required` column must be there, and the `key` columns together identify a row. Neither may have
    an empty cell, and nor may one that is `filled`.
    """

    name: str
    type: Literal["float", "int", "str", "bool", "time"] = "float"
    unit: str = ""
    required: bool = False
    key: bool = False
    filled: bool = False


class Vocabulary:
    """Finds the column that a header means, whatever its letter case, spaces and unit."""

    def __init__(self, columns: Iterable[Column]) -> None:
        self.columns = {column.name: column for column in columns}
        self._alike: dict[str, list[Column]] = {}
        for column in self.columns.values():
            self._alike.setdefault(_plain(column.name), []).append(column)

    def find(self, header: str) -> tuple[Column, str] | None:
        """Return the column and the unit that the header states, which may be ""."""
        if column := self._named(header):
            return column, ""
        parts = _WITH_UNIT.fullmatch(header)
        if parts and (column := self._named(parts[1].strip())):
            return column, parts[2].strip()
        return None

    def is_free_text(self, header: str) -> bool:
        return _plain(header) in FREE_TEXT and not self.find(header)

    def advice(self, header: str) -> str:
        """Say what was expected in place of an unknown header."""
        name = re.split(r"[\[(]", header)[0].strip()
        hint = suggestion(name, [*self.columns, *FREE_TEXT])
        return f"a known column{hint}" if hint else f"one of {name_some(self.columns, 8)}, or 'note' for text"

    def _named(self, name: str) -> Column | None:
        alike = self._alike.get(_plain(name), [])
        return self.columns.get(name) or (alike[0] if len(alike) == 1 else None)


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()
