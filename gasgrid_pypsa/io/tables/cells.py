"""Where a table stands, in a text file, on a sheet or in a GIS layer, and its cells.

A cell is the text that a user sees. Those of sheets and layers also know what they store.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.io.files import read_text

_PADDED = re.compile(r"(0+)(?:\.(0+))?")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
_INVISIBLE = re.compile("[\ufeff\u200b]")

MOST_CELLS = 5_000_000
_PARTS = {"row": "sheet", "feature": "layer"}


class Row(NamedTuple):
    line: int
    cells: list[str]


class Number(str):
    """A stored number, which no decimal mark can make ambiguous. `label` is text that its format shows."""

    value: float
    percent: bool
    label: str


class Moment(str):
    """A stored date."""


class Broken(str):
    """A cell that has no value to read."""

    expected: str


def broken(shown: str, expected: str) -> Broken:
    cell = Broken(shown)
    cell.expected = expected
    return cell


def error_value(shown: str) -> Broken:
    return broken(shown, "a value, not a spreadsheet's error")


def as_cell(value: object, number_format: str = "") -> str:
    """Turn a stored value into a cell. The format keeps the name 007, and tells 80% from 0.8."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if value is None or value != value:
        return ""
    if isinstance(value, int | float | np.number):
        return _number(value, number_format)
    if isinstance(value, datetime):  # a sum of 1/24 days falls just short of the hour
        return Moment((value + timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, date):
        return Moment(value)
    text = str(value).encode(errors="replace").decode()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).strip().replace("\xa0", " ")


def _number(value: int | float | np.number, number_format: str) -> str:
    if isinstance(value, int) and abs(value) > 1e308:
        return broken(str(value)[:20], "a number below 1e308")
    percent = "%" in _LITERAL.sub("", number_format)
    shown = str(value) if isinstance(value, int | np.integer) else f"{value:.15g}"
    if percent:
        shown = f"{100 * float(value):.15g}%"
    elif (padded := _PADDED.fullmatch(number_format)) and len(number_format) < 40:
        decimals = len(padded[2] or "")
        fixed = f"{value:0{len(number_format)}.{decimals}f}"
        shown = fixed if float(fixed) == value else shown
    cell = Number(shown)
    cell.value, cell.percent = float(value), percent
    cell.label = "".join(map("".join, _LITERAL.findall(number_format.split(";")[0]))).strip()
    return cell


class Merged(NamedTuple):
    """A range of merged cells, counted from 1."""

    left: int
    top: int
    right: int
    bottom: int


@dataclass(eq=False)
class Source:
    """A text file has no `rows`. Those of a layer start with its header, as row 0."""

    path: Path
    part: str = ""
    rows: list[Row] | None = None
    counted_in: str = "line"
    merged: list[Merged] = field(default_factory=list)

    @cached_property
    def text(self) -> str:
        return read_text(self.path)

    @property
    def label(self) -> str:
        """A short name for notes."""
        return f"{self.path.name} ({self.part})" if self.part else self.path.name

    def place(self, line: int | None = None) -> str:
        part = f", {_PARTS[self.counted_in]} '{self.part}'" if self.part else ""
        return f"{self.path}{part}" + (f", {self.counted_in} {line}" if line else "")

    def refusal(self, expected: str, line: int | None = None) -> InputError:
        return InputError([Fault(self.place(line), "", "", None, expected)])
