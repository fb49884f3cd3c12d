"""Writing files so that each is either whole or unchanged: any file, CSV tables and figures."""

from __future__ import annotations

import errno
import os
import shutil
import socket
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from gasgrid_pypsa.errors import InputError, label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

NETWORK = "network.nc"
SCRATCH, FULL_BYTES = ".writing-", 2**20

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
        _clear_abandoned(target.parent)
        with tempfile.TemporaryDirectory(prefix=_scratch_prefix(os.getpid()), dir=target.parent) as folder:
            scratch = Path(folder) / "partial"
            try:
                yield scratch
            except (RuntimeError, OSError) as error:  # NetCDF has other words for a full disk
                if shutil.disk_usage(folder).free < FULL_BYTES:
                    raise OSError(errno.ENOSPC, "the disk is full") from error
                if isinstance(error, RuntimeError) and str(error).startswith("NetCDF"):
                    raise OSError(errno.EIO, f"{error}; is the disk or your quota full?") from error
                raise
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def _scratch_prefix(process: int) -> str:
    return f"{SCRATCH}{socket.gethostname()}+{process}+"


def _clear_abandoned(folder: Path) -> None:
    """Remove the scratch folders of writes that were killed. Another machine's may be at work for a day."""
    for scratch in folder.glob(f"{SCRATCH}*"):
        with suppress(OSError, ValueError):
            host, *owner = scratch.name.removeprefix(SCRATCH).split("+")
            if host == socket.gethostname() and owner:
                is_abandoned = not psutil.pid_exists(int(owner[0]))
            else:
                is_abandoned = not owner or time.time() - scratch.stat().st_mtime > 24 * 3600
            if is_abandoned and {each.name for each in scratch.iterdir()} <= {"partial"}:
                shutil.rmtree(scratch)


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
