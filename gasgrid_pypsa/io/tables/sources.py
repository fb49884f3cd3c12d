"""Where a table stands: in a text file, on a sheet of a workbook, or in a GIS layer."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.io.tables.cells import Row
from gasgrid_pypsa.io.tables.decoding import read_text

MOST_CELLS = 5_000_000
_PARTS = {"row": "sheet", "feature": "layer"}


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
