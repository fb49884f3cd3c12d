"""From text or a sheet to a header and rows: the separator, and what stands around the table."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from gasgrid_pypsa.io.files import refusal
from gasgrid_pypsa.io.tables.cells import MOST_CELLS, Row, Source, broken
from gasgrid_pypsa.io.tables.columns import Vocabulary

SEPARATORS = ",;\t|"
MOST_TITLE_ROWS = 50

_NUMBER = re.compile(r"[-+]?\d[\d.,]*")


class RawTable(NamedTuple):
    separator: str
    header: Row
    rows: list[Row]


def split(path: Path, text: str, vocabulary: Vocabulary) -> RawTable:
    """Lay out a text that has been decoded already."""
    source = Source(path)
    source.text = text
    return arrange(source, vocabulary)


def arrange(source: Source, vocabulary: Vocabulary) -> RawTable:
    """Take as the header the row that names most columns, under the separator that finds most."""
    if source.rows and source.rows[0].line == 0:
        return RawTable("", source.rows[0], source.rows[1:])
    separator, line, rows = (_text_rows if source.rows is None else _sheet_rows)(source, vocabulary)
    position = sum(row.line < line for row in rows)
    if position == len(rows):
        raise source.refusal("a table with a header")
    header = rows[position]
    _refuse_data_above(source, rows[:position], header)
    body = [row for row in rows[position + 1 :] if not _is_comment(row, header)]
    return RawTable(separator, header, _unmerged(source, body) if source.merged else body)


def _text_rows(source: Source, vocabulary: Vocabulary) -> tuple[str, int, list[Row]]:
    candidates = [
        (_score(row, vocabulary), separator, row.line)
        for separator in SEPARATORS
        for row in _first_rows(source.text, separator)
    ]
    if not candidates:
        raise source.refusal("a table with a header, but the file is empty")
    _, separator, line = max(candidates, key=lambda candidate: candidate[0])
    return separator, line, list(_all_rows(source.path, source.text, separator))


def _sheet_rows(source: Source, vocabulary: Vocabulary) -> tuple[str, int, list[Row]]:
    """A sheet stores no empty cells at the end of a row, so they are added."""
    rows = source.rows or []
    header = max(rows[: MOST_TITLE_ROWS + 1], key=lambda row: (_score(row, vocabulary)[0], width(row)))
    needed = width(header)
    if needed * len(rows) > MOST_CELLS:
        raise source.refusal(f"at most {MOST_CELLS:,} cells")
    return "", header.line, [Row(line, cells + [""] * (needed - len(cells))) for line, cells in rows]


def _unmerged(source: Source, body: list[Row]) -> list[Row]:
    """A cell that is merged down its column holds for each row. Across columns it is unclear."""
    rows = {row.line: row.cells for row in body}
    ranges = [merged for merged in source.merged if merged.top in rows]
    if sum((m.right - m.left + 1) * abs(m.bottom - m.top + 1) for m in ranges) > MOST_CELLS:
        raise source.refusal(f"at most {MOST_CELLS:,} merged cells")
    for left, top, right, bottom in ranges:
        value = next(iter(rows[top][left - 1 : left]), "")
        if value and right > left:
            value = broken(value, "a cell of its own, not one merged across columns")
        for cells in filter(None, map(rows.get, range(top, bottom + 1))):
            cells[left - 1 : right] = [value] * len(cells[left - 1 : right])
    return body


def width(row: Row) -> int:
    """Count the cells up to the last one that is filled."""
    return max((i for i, cell in enumerate(row.cells, 1) if cell), default=0)


def _score(row: Row, vocabulary: Vocabulary) -> tuple[int, int]:
    known = {found[0] for cell in row.cells if (found := vocabulary.find(cell))}
    return len(known), len(row.cells)


def _first_rows(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return list(islice(_filled(reader), MOST_TITLE_ROWS + 1))
    except csv.Error:  # a cell beyond the csv module's limit; the full pass says where
        return [Row(1, [])]


def _all_rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    unpadded = re.sub(f'" +(?=[{separator}\n])', '"', text)
    reader = csv.reader(io.StringIO(unpadded), delimiter=separator, skipinitialspace=True, strict=True)
    line = 0
    try:
        for row in _filled(reader):
            line = reader.line_num
            yield row
    except csv.Error as error:
        raise refusal(path, f"quotes that close at the end of their cell ({error})", line + 1) from None


def _filled(reader: Iterator[list[str]]) -> Iterator[Row]:
    """Yield the rows that are not empty, each with the line on which it starts."""
    line = 1
    for cells in reader:
        stripped = [cell.strip().replace("\xa0", " ") for cell in cells]
        if any(stripped):
            yield Row(line, stripped)
        line = reader.line_num + 1  # type: ignore[attr-defined]


def _is_comment(row: Row, header: Row) -> bool:
    return row.cells[0].startswith("# ") and width(row) < max(width(header), 2)


def _refuse_data_above(source: Source, titles: list[Row], header: Row) -> None:
    """A title is skipped, so make sure that it is no row of the table, as after sorting with the header."""
    for row in titles:
        filled = [cell for cell in row.cells if cell]
        as_wide = len(row.cells) >= width(header) and len(filled) > max(width(header) / 2, 1)
        if as_wide and not filled[0].startswith("#") and any(map(_NUMBER.fullmatch, filled)):
            raise source.refusal(f"only a title above the header on line {header.line}, not data", row.line)
