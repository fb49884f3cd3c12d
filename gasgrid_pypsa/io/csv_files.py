"""Tables of results as CSV files, in which users' text stays text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import gasgrid_pypsa as gg
from gasgrid_pypsa.errors import label
from gasgrid_pypsa.io.atomic import replacing, require_writable
from gasgrid_pypsa.io.spreadsheets import inert

if TYPE_CHECKING:
    import pypsa

NETWORK = "network.nc"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """The index is written if it has a name."""
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    safe = table.apply(_inert_column) if len(table) else table
    with replacing(path) as scratch:
        safe.rename(columns=_cell).to_csv(scratch, index=False, lineterminator="\n", errors="replace")


def write_folder(folder: Path, tables: Mapping[str, pd.DataFrame], network: pypsa.Network | None) -> None:
    """Write a study's tables and network. No file is replaced until all are ready."""
    with ExitStack() as stack:
        for name, table in tables.items():
            write_csv(table, stack.enter_context(replacing(folder / f"{name}.csv")))
        if network is not None:
            gg.write(network, stack.enter_context(replacing(folder / NETWORK)))


def require_writable_folder(folder: Path, tables: Iterable[str]) -> None:
    for name in (NETWORK, *(f"{table}.csv" for table in tables)):
        require_writable(folder / name)


def _inert_column(cells: pd.Series) -> pd.Series:
    return cells.map(_cell) if cells.dtype.kind == "O" else cells


def _cell(value: Any) -> Any:
    return inert(label(value)) if isinstance(value, str | tuple) else value
