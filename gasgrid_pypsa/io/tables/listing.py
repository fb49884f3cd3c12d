"""The files of a folder that a user sees."""

from __future__ import annotations

from pathlib import Path

from gasgrid_pypsa.io.tables.decoding import refusal

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")
TABLE_SUFFIXES = (".csv", ".tsv", *WORKBOOK_SUFFIXES)


def visible_files(folder: Path) -> list[Path]:
    """List a folder without hidden files, and without the lock files of open spreadsheets."""
    try:
        paths = sorted(folder.iterdir())
        return [path for path in paths if not path.name.startswith((".", "~$")) and not path.is_dir()]
    except OSError as error:
        raise refusal(folder, f"a folder of tables that can be read ({error.strerror})") from None
