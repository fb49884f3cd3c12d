"""From the paths that a user gives to plain files.

Folders are walked. Zip, tar, gzip, bzip2 and xz files are unpacked within limits, into temporary folders.
"""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import IO, Any

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.files import first_bytes, refusal, storable, visible_files

MOST_FILES = 20_000
MOST_FILE_BYTES = 250_000_000
MOST_UNPACKED_BYTES = 1_000_000_000
MOST_NESTED = 3
MOST_FOLDERS_DEEP = 20

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_UNSUPPORTED = {b"7z\xbc\xaf\x27\x1c": "7z", b"Rar!\x1a\x07": "RAR"}
_OFFICE_PARTS = {"[Content_Types].xml", "mimetype"}
_OFFICE_SUFFIXES = (".xlsx", ".xlsm", ".ods", ".docx")
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, lzma.LZMAError, zlib.error, EOFError, OSError, ValueError)
_CHUNK = 1 << 20

_SIDECARS = (".dbf", ".shx", ".prj", ".cpg")


@dataclass
class Allowance:
    """What may still be unpacked, over all the archives of one call."""

    files: int = MOST_FILES
    size: int = MOST_UNPACKED_BYTES

    def take(self, archive: Path, files: int, size: int) -> None:
        self.files, self.size = self.files - files, self.size - size
        if self.files < 0:
            raise refusal(archive, f"at most {MOST_FILES:,} files in all")
        if self.size < 0:
            raise refusal(archive, f"at most {MOST_UNPACKED_BYTES / 1e6:g} MB in all when unpacked")


def is_archive(path: Path) -> bool:
    """Judge by the content. A workbook is a zip file too, but stays packed."""
    start = first_bytes(path, 512)
    if start.startswith(_ZIP):
        return not _is_office_file(path)
    return start.startswith((*_STREAMS, *_UNSUPPORTED)) or _is_tar(start)


def unpack(archive: Path, folder: Path, allowance: Allowance) -> None:
    """Write the archive's regular files below `folder`, or raise `InputError`."""
    start = first_bytes(archive, 512)
    for mark, kind in _UNSUPPORTED.items():
        if start.startswith(mark):
            raise refusal(archive, f"zip, tar, gzip, bzip2 or xz, not {kind}; unpack it first")
    try:
        members = _zipped if start.startswith(_ZIP) else _streamed
        for name, content in members(archive, allowance):
            _copy(archive, name, content, folder, allowance)
    except InputError:
        raise
    except (*_DAMAGE, RuntimeError) as error:  # zipfile raises the last for passwords and unknown methods
        reason = "it needs a password" if "password" in str(error) else error
        raise refusal(archive, f"a whole archive that can be unpacked, but: {reason}") from None


def _is_tar(start: bytes) -> bool:
    return start[257:262] == b"ustar" and b"\x00" in start[:257]


def _is_office_file(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return not _OFFICE_PARTS.isdisjoint(archive.namelist())
    except (*_DAMAGE, RuntimeError):
        return path.suffix.lower() in _OFFICE_SUFFIXES


def _zipped(path: Path, allowance: Allowance) -> Iterator[tuple[str, IO[bytes]]]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.filename.endswith(("/", "\\"))]
        for member in members:
            _require_size(path, member.filename, member.file_size)
        stated = sum(member.file_size for member in members)
        Allowance(allowance.files, allowance.size).take(path, len(members), stated)
        for member in members:
            with archive.open(member) as content:
                yield member.filename, content


def _streamed(path: Path, allowance: Allowance) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield the members of a tar file, compressed or not, or the one file of a compressed stream."""
    start = first_bytes(path, 8)
    opener = next((opener for mark, opener in _STREAMS.items() if start.startswith(mark)), None)
    with opener(path) if opener else path.open("rb") as stream:
        tarred = _is_tar(stream.read(512))
        stream.seek(0)
        if not tarred:
            yield re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", path.name), stream
            return
        yield from _tarred(path, stream, allowance)


def _tarred(path: Path, stream: IO[bytes], allowance: Allowance) -> Iterator[tuple[str, IO[bytes]]]:
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        for member in archive:
            if member.isdir():
                allowance.take(path, 1, 0)
                continue
            if not member.isfile() or (content := archive.extractfile(member)) is None:
                raise refusal(path, f"only regular files, not the link or device {member.name!r}")
            _require_size(path, member.name, member.size)
            yield member.name, content
        stream.seek(archive.offset)
        if stream.read(_CHUNK)[:512] != bytes(512):  # tarfile takes a cut between two members for the end
            raise EOFError("it ends early")


def _require_size(archive: Path, name: str, size: int) -> None:
    if size > MOST_FILE_BYTES:
        raise refusal(archive, f"at most {MOST_FILE_BYTES / 1e6:g} MB in a file, but {name!r} is larger")


def _copy(archive: Path, name: str, content: IO[bytes], folder: Path, allowance: Allowance) -> None:
    """Count what is really written, since a header may lie."""
    target = folder.joinpath(*_parts(archive, name))
    allowance.take(archive, 1, 0)
    if target.exists():
        raise refusal(archive, f"each name once, but it holds {name!r} twice")
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("xb") as file:
        while chunk := content.read(_CHUNK):
            _require_size(archive, name, file.tell() + len(chunk))
            allowance.take(archive, 0, len(chunk))
            file.write(chunk)


def _parts(archive: Path, name: str) -> list[str]:
    parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
    leaves = any(not part.strip(". ") or re.match(r"[A-Za-z]:", part) for part in parts)
    if leaves or not parts or name.startswith(("/", "\\")):
        raise refusal(archive, f"only names inside the archive, not {name!r}")
    if len(parts) > MOST_FOLDERS_DEEP:
        raise refusal(archive, f"folders at most {MOST_FOLDERS_DEEP} deep")
    return [storable(part) for part in parts]


class InputFiles:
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
def opened(paths: Sequence[Path]) -> Iterator[InputFiles]:
    """Yield the files, each once. No `InputError` from the block names a temporary folder."""
    with ExitStack() as cleanup:
        sources = InputFiles(cleanup)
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
