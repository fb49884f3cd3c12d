"""A look at the start of a file, to tell its format whatever it is called."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from gasgrid_pypsa.errors import InputError, name_some

_DOCUMENTS = (".md", ".txt", ".pdf", ".svg", ".png", ".jpg", ".html", ".rst", ".bib", ".xsd")


def first_bytes(path: Path, count: int) -> bytes:
    """Return nothing for a file that cannot be read: its reader says why."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError:
        return b""


def first_text(path: Path, count: int = 65536) -> str:
    """Return the ASCII characters at the start of a text in any encoding."""
    return first_bytes(path, count).replace(b"\x00", b"").decode("ascii", "ignore")


def data_files(files: Iterable[Path]) -> list[Path]:
    """Leave out licences, manuals and pictures."""
    return [
        path
        for path in files
        if path.suffix.lower() not in _DOCUMENTS and not path.name.lower().startswith(("licen", "readme"))
    ]


def only_one(files: Sequence[Path], kind: str) -> Path:
    if len(files) > 1:
        raise InputError(f"Found {len(files)} files with a {kind}: {name_some(files)}; expected one")
    return files[0]
