"""Workbooks of Excel 97 to 2003."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import xlrd
from xlrd.compdoc import CompDoc

from gasgrid_pypsa.io.tables.cells import Row, as_cell, broken, error_value
from gasgrid_pypsa.io.tables.decoding import refusal
from gasgrid_pypsa.io.tables.sources import MOST_CELLS, Merged, Source

NO_RESULT = "a value or an empty cell, not a formula without a result: save the workbook as .xlsx"


def read_sheets(path: Path, data: bytes) -> list[Source]:
    _refuse_loops(path, data)
    options = {"formatting_info": True, "ragged_rows": True, "on_demand": True, "logfile": io.StringIO()}
    sources, cells = [], 0
    with xlrd.open_workbook(file_contents=data, **options) as book:
        for sheet in map(book.sheet_by_index, range(book.nsheets)):
            if (cells := cells + sum(sheet.row_len(i) + 1 for i in range(sheet.nrows))) > MOST_CELLS:
                raise refusal(path, f"at most {MOST_CELLS:,} cells")
            rows = [Row(i + 1, [_cell(book, cell) for cell in sheet.row(i)]) for i in range(sheet.nrows)]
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


def _cell(book: Any, cell: Any) -> str:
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
