"""The sheets of an Excel workbook, in either format, whatever its suffix says.

openpyxl reads .xlsx and xlrd reads .xls, each once a first pass has found the file safe to read.
"""

from __future__ import annotations

import io
import re
import warnings
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat
from zipfile import ZipFile

import openpyxl
import xlrd
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
from xlrd.compdoc import CompDoc

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.files import WORKBOOK_SUFFIXES, XLS_MARK, XLSX_MARK, read_bytes, refusal
from gasgrid_pypsa.io.tables.cells import MOST_CELLS, Merged, Row, Source, as_cell, broken, error_value

MOST_UNPACKED = 300_000_000
MOST_PARTS = 5_000
MOST_DEPTH = 100
MOST_ROWS = 1_048_576
UNCALCULATED = "a formula with its result: open the workbook in a spreadsheet, recalculate it and save it"

_STALE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')

NO_RESULT = "a value or an empty cell, not a formula without a result: save the workbook as .xlsx"


def sources_in(path: Path) -> list[Source]:
    """Return a text file as one source, and a workbook as one for each sheet that is not empty."""
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return [Source(path)]
    data = read_bytes(path)
    if data.lstrip().startswith(b"<") or not data:
        raise refusal(path, "an Excel workbook, not a web page or an empty file; save it again as .xlsx")
    if not data.startswith((XLSX_MARK, XLS_MARK)):
        return [Source(path)]  # many programs export text under the suffix .xls
    return [sheet for sheet in _sheets(path, data) if sheet.rows]


def only_source(path: Path, sources: list[Source]) -> Source:
    """Choose the table of a file that stands for one: its only sheet, or the one named like the file."""
    named = [source for source in sources if source.part.strip().lower() == path.stem.lower()]
    if len(named or sources) != 1:
        sheets = ", ".join(f"'{source.part}'" for source in sources) or "none"
        raise refusal(path, f"one sheet with data, or one called '{path.stem}', but it has {sheets}")
    return (named or sources)[0]


def _sheets(path: Path, data: bytes) -> list[Source]:

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            return (_xlsx_sheets if data.startswith(XLSX_MARK) else _xls_sheets)(path, data)
    except InputError:
        raise
    except Exception as error:  # a damaged file can make the libraries raise anything
        cause = str(error).partition("\n")[0][:100] or type(error).__name__
        raise refusal(path, f"an Excel workbook that is whole and has no password ({cause})") from None


def _xlsx_sheets(path: Path, data: bytes) -> list[Source]:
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
        Row(line, [_xlsx_cell(cell, (line, i) in survey.formulas, stale) for i, cell in enumerate(cells, 1)])
        for line, cells in enumerate(sheet.iter_rows(), 1)
    )
    return [row for row in rows if any(row.cells)]


def _xlsx_cell(cell: Any, formula: bool, stale: bool) -> str:
    """Programs that do not calculate store no result, or store 0 and ask for a calculation on loading."""
    if formula and ((cell.value is None and cell.data_type != "str") or (stale and cell.value == 0)):
        return broken("=...", UNCALCULATED)
    if cell.value is None:
        return ""
    return error_value(cell.value) if cell.data_type == "e" else as_cell(cell.value, cell.number_format)


def _xls_sheets(path: Path, data: bytes) -> list[Source]:
    _refuse_loops(path, data)
    options = {"formatting_info": True, "ragged_rows": True, "on_demand": True, "logfile": io.StringIO()}
    sources, cells = [], 0
    with xlrd.open_workbook(file_contents=data, **options) as book:
        for sheet in map(book.sheet_by_index, range(book.nsheets)):
            if (cells := cells + sum(sheet.row_len(i) + 1 for i in range(sheet.nrows))) > MOST_CELLS:
                raise refusal(path, f"at most {MOST_CELLS:,} cells")
            rows = [Row(i + 1, [_xls_cell(book, cell) for cell in sheet.row(i)]) for i in range(sheet.nrows)]
            merged = [Merged(left + 1, top + 1, right, end) for top, end, left, right in sheet.merged_cells]
            sources.append(Source(path, sheet.name, [row for row in rows if any(row.cells)], "row", merged))
    return sources


def _refuse_loops(path: Path, data: bytes) -> None:
    """xlrd would follow a damaged chain of short sectors without end."""
    document = CompDoc(data, logfile=io.StringIO())
    for node in document.dirlist:
        if node.name.lower() in ("workbook", "book") and node.tot_size < document.min_size_std_stream:
            sector, seen = node.first_SID, set()
            while sector >= 0:
                if sector in seen:
                    raise refusal(path, "an Excel workbook that is whole (its sectors form a loop)")
                seen.add(sector)
                sector = document.SSAT[sector]


def _xls_cell(book: Any, cell: Any) -> str:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return error_value(xlrd.error_text_from_code.get(cell.value, "#N/A"))
    if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:
        return broken("=...", NO_RESULT)
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return as_cell(bool(cell.value))
    if cell.ctype == xlrd.XL_CELL_DATE:
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return as_cell(moment.time() if cell.value < 1 else moment)
    style = book.format_map.get(book.xf_list[cell.xf_index].format_key) if cell.ctype else None
    return as_cell(cell.value, getattr(style, "format_str", None) or "")
