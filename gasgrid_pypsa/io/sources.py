"""From the paths that a user gives to plain files: folders are walked, and archives unpacked."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.archives import (
    MOST_FILES,
    MOST_FOLDERS_DEEP,
    MOST_NESTED,
    Allowance,
    is_archive,
    unpack,
)
from gasgrid_pypsa.io.tables.decoding import refusal
from gasgrid_pypsa.io.tables.listing import visible_files

_SIDECARS = (".dbf", ".shx", ".prj", ".cpg")


class Sources:
    """The plain files behind some paths. Those from archives exist until `cleanup` is closed."""

    def __init__(self, cleanup: ExitStack) -> None:
        self.files: list[Path] = []
        self._cleanup, self._allowance = cleanup, Allowance()
        self._archives: dict[Path, Path] = {}

    def add(self, path: Path, nested: int = 0) -> None:
        as_it_is = path.is_dir() and _is_table_folder(path)
        for file in listed(path):
            if as_it_is or not is_archive(file):
                self.files.append(file)
            elif nested == MOST_NESTED:
                raise refusal(file, f"at most {MOST_NESTED} archives inside one another")
            else:
                folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="gasgrid-")))
                self._archives[folder] = file
                unpack(file, folder, self._allowance)
                self.add(folder, nested + 1)

    def as_given(self, text: str) -> str:
        """Name an unpacked file by its archive, as in `grid.zip/grid.net`."""
        for folder, archive in reversed(self._archives.items()):
            text = text.replace(str(folder), str(archive))
        return text


@contextmanager
def opened(paths: Sequence[Path]) -> Iterator[Sources]:
    """Yield the files, each once. No `InputError` from the block names a temporary folder."""
    with ExitStack() as cleanup:
        sources = Sources(cleanup)
        try:
            for path in paths:
                sources.add(path)
            sources.files = list({file.absolute(): file for file in sources.files}.values())
            yield sources
        except InputError as error:
            if sources.as_given(str(error)) == str(error):
                raise
            faults = [
                replace(
                    fault,
                    component=sources.as_given(fault.component),
                    expected=sources.as_given(fault.expected),
                )
                for fault in error.faults
            ]
            raise InputError(faults or sources.as_given(str(error))) from None


def listed(path: Path) -> list[Path]:
    """List the regular files that a path stands for, without unpacking any."""
    if not os.path.exists(path):  # noqa: PTH110 (Path's raises for a name that is too long)
        raise InputError(f"{path}: there is no such file or folder")
    if path.is_dir():
        files = list(islice(visible_files(path) if _is_table_folder(path) else _walk(path), MOST_FILES + 1))
        if len(files) > MOST_FILES:
            raise refusal(path, f"at most {MOST_FILES:,} files in all")
        return [file for file in files if file.is_file() or not file.exists()]
    if not path.is_file():
        raise InputError(f"{path}: is no regular file; expected a file or a folder")
    if path.suffix.lower() != ".shp":
        return [path]
    beside = visible_files(path.parent)
    return [path, *(file for file in beside if file.stem == path.stem and file.suffix.lower() in _SIDECARS)]


def _is_table_folder(folder: Path) -> bool:
    """A folder with a table of buses is complete: its subfolders and archives are something else."""
    return any(file.name.lower().startswith("buses.") for file in visible_files(folder))


def _walk(folder: Path, depth: int = 0) -> Iterator[Path]:
    if depth > MOST_FOLDERS_DEEP:
        raise refusal(folder, f"folders at most {MOST_FOLDERS_DEEP} deep")
    yield from visible_files(folder)
    for inner in sorted(folder.iterdir()):
        if inner.is_dir() and not inner.name.startswith((".", "__MACOSX")):
            yield from _walk(inner, depth + 1)
