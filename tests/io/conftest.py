from datetime import datetime

import openpyxl
import pytest

SCRAPS = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b"\t",
    b"\x00",
    b"\xff",
    b"\x85",
    b"[",
    b"]",
    b"-",
    b".",
    b":",
    b"9" * 400,
]


@pytest.fixture
def damage():
    """A function that cuts, overwrites, repeats or inserts bytes at random."""

    def damage(rng, data):
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(data) + 1)
            end = start + rng.randint(0, 8)
            middle = rng.choice([b"", rng.choice(SCRAPS), rng.randbytes(1), data[start:end] * 2])
            data = data[:start] if rng.random() < 0.1 else data[:start] + middle + data[end:]
        return data

    return damage


@pytest.fixture
def workbook():
    """A function that writes sheets of rows as .xlsx or .xls. A cell may be a pair of value and format."""

    def workbook(path, sheets, merged=()):
        (_write_xls if path.suffix == ".xls" else _write_xlsx)(path, sheets, merged)
        return path

    return workbook


def _cells(rows):
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            value, style = cell if isinstance(cell, tuple) else (cell, "General")
            if value is not None:
                yield i, j, value, "yyyy-mm-dd hh:mm" if isinstance(value, datetime) else style


def _write_xlsx(path, sheets, merged):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for i, j, value, style in _cells(rows):
            sheet.cell(i + 1, j + 1, value).number_format = style
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(path)


def _write_xls(path, sheets, merged):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, j, value, style in _cells(rows):
            value = xlwt.Formula(value[1:]) if str(value).startswith("=") else value
            sheet.write(i, j, value, xlwt.easyxf(num_format_str=style))
        for left, top, right, bottom in map(openpyxl.utils.range_boundaries, merged):
            sheet.merged_ranges.append((top - 1, bottom - 1, left - 1, right - 1))
    book.save(str(path))
