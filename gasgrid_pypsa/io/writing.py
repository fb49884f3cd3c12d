"""Writing files so that each is either whole or unchanged: any file, CSV tables and figures."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gasgrid_pypsa.errors import InputError, label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

NETWORK = "network.nc"

FIGURE_FORMATS = ("png", "svg", "pdf")


def require_writable(path: Path) -> None:
    """Refuse a path that cannot be written, before any work is spent on its content."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; expected the name of a file to write")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is no regular file; expected the name of a file to write")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written, since {folder} is no writable folder")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` if the block ends without an error."""
    require_writable(path)
    target = path.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=target.parent) as folder:
            scratch = Path(folder) / "partial"
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """The index is written if it has a name."""
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    safe = table.apply(_inert_column) if len(table) else table
    with replacing(path) as scratch:
        safe.rename(columns=_cell).to_csv(scratch, index=False, lineterminator="\n", errors="replace")


def require_writable_folder(folder: Path, tables: Iterable[str]) -> None:
    for name in (NETWORK, *(f"{table}.csv" for table in tables)):
        require_writable(folder / name)


def _inert_column(cells: pd.Series) -> pd.Series:
    return cells.map(_cell) if cells.dtype.kind == "O" else cells


def _cell(value: Any) -> Any:
    return inert(label(value)) if isinstance(value, str | tuple) else value


def inert(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def figure_format(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in FIGURE_FORMATS:
        raise InputError(f"{path}: expected a name that ends in .{', .'.join(FIGURE_FORMATS)}")
    return suffix


def write_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format=figure_format(path), dpi=150)
