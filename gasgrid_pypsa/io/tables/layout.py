"""From text to a header and rows: the separator, and what stands around the table."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from gasgrid_pypsa.io.tables.columns import Vocabulary
from gasgrid_pypsa.io.tables.decoding import refusal

SEPARATORS = ",;\t|"
MOST_TITLE_ROWS = 50

_NUMBER = re.compile(r"[-+]?\d[\d.,]*")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Layout(NamedTuple):
    separator: str
    header: Row
    rows: list[Row]


def split(path: Path, text: str, vocabulary: Vocabulary) -> Layout:
    """Take as the header the row that names most columns, under the separator that finds most."""
    candidates = [
        (_score(row, vocabulary), separator, row.line)
        for separator in SEPARATORS
        for row in _first_rows(text, separator)
    ]
    if not candidates:
        raise refusal(path, "a table with a header, but the file is empty")
    _, separator, line = max(candidates, key=lambda candidate: candidate[0])
    rows = list(_all_rows(path, text, separator))
    position = sum(row.line < line for row in rows)
    if position == len(rows):
        raise refusal(path, "a table with a header")
    header = rows[position]
    _refuse_data_above(path, rows[:position], header)
    return Layout(separator, header, [row for row in rows[position + 1 :] if not _is_comment(row, header)])


def width(row: Row) -> int:
    """Count the cells up to the last one that is filled."""
    return max(i for i, cell in enumerate(row.cells, 1) if cell)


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
        stripped = [cell.strip() for cell in cells]
        if any(stripped):
            yield Row(line, stripped)
        line = reader.line_num + 1  # type: ignore[attr-defined]


def _is_comment(row: Row, header: Row) -> bool:
    return row.cells[0].startswith("# ") and width(row) < max(width(header), 2)


def _refuse_data_above(path: Path, titles: list[Row], header: Row) -> None:
    """A title is skipped, so make sure that it is no row of the table, as after sorting with the header."""
    for row in titles:
        filled = [cell for cell in row.cells if cell]
        as_wide = len(row.cells) >= width(header) and len(filled) > max(width(header) / 2, 1)
        if as_wide and not filled[0].startswith("#") and any(map(_NUMBER.fullmatch, filled)):
            raise refusal(path, f"only a title above the header on line {header.line}, not data", row.line)
