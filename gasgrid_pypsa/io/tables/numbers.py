"""Numbers and truth values as people spell them. A cell that cannot be read raises `Unreadable`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

NOT_GIVEN = frozenset({"", "na", "n/a", "nan", "null", "none"})

_TRUE = ("true", "yes", "y", "t", "1", "1.0", "1,0", "on", "wahr", "ja", "vrai", "oui")
_FALSE = ("false", "no", "n", "f", "0", "0.0", "0,0", "off", "falsch", "nein", "faux", "non")
_TRUTH = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)

_SPELLING = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_INFINITE = re.compile(r"[-+]?inf(?:inity)?", re.IGNORECASE | re.ASCII)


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
