"""The sheets of an Excel workbook, in either format, whatever its suffix says."""

from __future__ import annotations

import warnings
from pathlib import Path

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.tables.decoding import XLS_MARK, XLSX_MARK, read_bytes, refusal
from gasgrid_pypsa.io.tables.listing import WORKBOOK_SUFFIXES
from gasgrid_pypsa.io.tables.sources import Source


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
    from gasgrid_pypsa.io.tables import xls, xlsx

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            return (xlsx if data.startswith(XLSX_MARK) else xls).read_sheets(path, data)
    except InputError:
        raise
    except Exception as error:  # a damaged file can make the libraries raise anything
        cause = str(error).partition("\n")[0][:100] or type(error).__name__
        raise refusal(path, f"an Excel workbook that is whole and has no password ({cause})") from None
