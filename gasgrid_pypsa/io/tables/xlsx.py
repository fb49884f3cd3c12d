"""Workbooks in Office Open XML. openpyxl reads the values, once a first pass has found them safe to read."""

from __future__ import annotations

import io
import re
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat
from zipfile import ZipFile

import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

from gasgrid_pypsa.io.tables.cells import Row, as_cell, broken, error_value
from gasgrid_pypsa.io.tables.decoding import refusal
from gasgrid_pypsa.io.tables.sources import MOST_CELLS, Merged, Source

MOST_UNPACKED = 300_000_000
MOST_PARTS = 5_000
MOST_DEPTH = 100
MOST_ROWS = 1_048_576
UNCALCULATED = "a formula with its result: open the workbook in a spreadsheet, recalculate it and save it"

_STALE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def read_sheets(path: Path, data: bytes) -> list[Source]:
    with ZipFile(io.BytesIO(data)) as archive:
        _check_archive(path, archive)
        stale = "xl/workbook.xml" in archive.namelist() and bool(
            _STALE.search(archive.read("xl/workbook.xml"))
        )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        with closing(book):
            surveys: list[_Survey] = []
            for sheet in book.worksheets:
                with archive.open(sheet._worksheet_path) as part:
                    surveys.append(_Survey(path, part, surveys[-1].cells if surveys else 0))
            return [
                Source(path, sheet.title, _rows(sheet, survey, stale), "row", survey.merged)
                for sheet, survey in zip(book.worksheets, surveys, strict=True)
            ]


def _check_archive(path: Path, archive: ZipFile) -> None:
    """`zipfile` unpacks no more than the sizes that the archive declares."""
    parts = archive.infolist()
    if len(parts) > MOST_PARTS:
        raise refusal(path, f"a workbook of at most {MOST_PARTS} parts, not {len(parts)}")
    if (size := sum(part.file_size for part in parts)) > MOST_UNPACKED:
        raise refusal(path, f"at most {MOST_UNPACKED / 1e6:g} MB when unpacked, not {size / 1e6:.0f} MB")
    for part in parts:
        with archive.open(part) as file:
            _refuse_entities(path, file)


class _RootReached(Exception):
    pass


def _refuse_entities(path: Path, file: IO[bytes]) -> None:
    def entity(*_: object) -> None:
        raise refusal(path, "a workbook without XML entities")

    def root(*_: object) -> None:
        raise _RootReached

    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = entity, root
    with suppress(_RootReached, expat.ExpatError):  # pictures are parts too
        parser.ParseFile(file)


class _Survey:
    """What openpyxl does not tell of a sheet that it streams: its size, its formulas and its merged cells."""

    def __init__(self, path: Path, part: IO[bytes], cells: int) -> None:
        self.path, self.cells = path, cells
        self.formulas: set[tuple[int, int]] = set()
        self.merged: list[Merged] = []
        self._row = self._column = self._depth = 0
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.ParseFile(part)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        self._depth += 1
        if tag == "c":
            column = coordinate_to_tuple(attributes["r"])[1] if "r" in attributes else self._column + 1
            self.cells += max(column - self._column, 1)
            self._column = column
        elif tag == "row":
            self._start_row(int(float(attributes.get("r", self._row + 1))))
        elif tag == "f" and self._depth == 5:
            self.formulas.add((self._row, self._column))
        elif tag == "mergeCell":
            self.merged.append(Merged(*map(int, range_boundaries(attributes["ref"]))))
        if self.cells > MOST_CELLS or self._depth > MOST_DEPTH:
            raise refusal(self.path, f"at most {MOST_CELLS:,} cells, in XML at most {MOST_DEPTH} levels deep")

    def _start_row(self, row: int) -> None:
        if not self._row < row <= MOST_ROWS:  # openpyxl passes over a row that is out of order
            raise refusal(self.path, f"rows in rising order up to {MOST_ROWS:,}, not {row} after {self._row}")
        self.cells += row - self._row
        self._row, self._column = row, 0

    def _end(self, _: str) -> None:
        self._depth -= 1


def _rows(sheet: Any, survey: _Survey, stale: bool) -> list[Row]:
    sheet.reset_dimensions()  # some writers state too small a size
    rows = (
        Row(line, [_cell(cell, (line, i) in survey.formulas, stale) for i, cell in enumerate(cells, 1)])
        for line, cells in enumerate(sheet.iter_rows(), 1)
    )
    return [row for row in rows if any(row.cells)]


def _cell(cell: Any, formula: bool, stale: bool) -> str:
    """Programs that do not calculate store no result, or store 0 and ask for a calculation on loading."""
    if formula and ((cell.value is None and cell.data_type != "str") or (stale and cell.value == 0)):
        return broken("=...", UNCALCULATED)
    if cell.value is None:
        return ""
    return error_value(cell.value) if cell.data_type == "e" else as_cell(cell.value, cell.number_format)
