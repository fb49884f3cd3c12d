"""A user's files: listing them, a first look that tells their format, and decoding their text."""

from __future__ import annotations

import codecs
import json
import logging
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from gasgrid_pypsa.errors import Fault, InputError, name_some

_DOCUMENTS = (".md", ".txt", ".pdf", ".svg", ".png", ".jpg", ".html", ".rst", ".bib", ".xsd")

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")
TABLE_SUFFIXES = (".csv", ".tsv", *WORKBOOK_SUFFIXES)

ON_WINDOWS = os.name == "nt"

logger = logging.getLogger(__name__)

MOST_BYTES = 50_000_000
XLSX_MARK, XLS_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
SAVE_AGAIN = "save the file as UTF-8 text (in a spreadsheet: CSV UTF-8)"

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_INVISIBLE = re.compile("[\ufeff\u200b]|\x1a\\s*\\Z")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
# Other scripts give runs of accented letters when read as Windows-1252, and UTF-8 gives pairs such as Ã¨.
_NOT_WESTERN = re.compile("[^\x00-\x7f]{4}|[ÂÃ][\xa0-\xbf]|\ufffd")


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


def visible_files(folder: Path) -> list[Path]:
    """List a folder without hidden files, and without the lock files of open spreadsheets."""
    try:
        paths = sorted(folder.iterdir())
        return [path for path in paths if not path.name.startswith((".", "~$")) and not path.is_dir()]
    except OSError as error:
        raise refusal(folder, f"a folder of tables that can be read ({error.strerror})") from None


def is_device(name: str) -> bool:
    """Say whether Windows takes the name for a device, as it does `con` and `NUL.nc`."""
    return bool(re.fullmatch(r"(?is)(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\..*)?", name))


def storable(name: str) -> str:
    """Return a name from an archive as this system can store it."""
    if not ON_WINDOWS:
        return name
    return "_" * is_device(name) + re.sub(r'[<>:"|?*\x00-\x1f]', "_", name)


def refusal(path: Path, expected: str, line: int | None = None) -> InputError:
    """Return the error for a file that cannot be read any further."""
    return InputError([Fault(place(path, line), "", "", None, expected)])


def place(path: Path, line: int | None = None) -> str:
    return str(path) if line is None else f"{path}, line {line}"


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, with "\\n" for every kind of line end."""
    data = read_bytes(path, most_bytes)
    if data.startswith((XLSX_MARK, XLS_MARK)):
        raise refusal(path, f"text, not a workbook or an archive; {SAVE_AGAIN}")
    text = _INVISIBLE.sub("", _decode(path, data)).replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        raise refusal(path, f"text, not binary data; {SAVE_AGAIN}", _line_at(text, control.start()))
    return unicodedata.normalize("NFC", text)


def read_json(path: Path, most_bytes: int) -> Any:
    text = read_text(path, most_bytes)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cut = "; is the file cut off?" * (error.lineno > text.rstrip().count("\n"))
        raise refusal(path, f"JSON ({error.msg}){cut}", error.lineno) from None
    except (RecursionError, ValueError):
        raise refusal(path, "JSON without such deep nesting or such long numbers") from None


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    try:
        if not path.is_file():
            raise refusal(path, "a file, but there is none of this name")
        if (size := path.stat().st_size) > most_bytes:
            raise refusal(path, f"at most {most_bytes / 1e6:g} MB, not {size / 1e6:g} MB")
        return path.read_bytes()
    except OSError as error:
        raise refusal(path, f"a file that can be read ({error.strerror})") from None


def _decode(path: Path, data: bytes) -> str:
    marked = _marked_encoding(data)
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if not marked:
            return _decode_windows(path, data)
        before = data[: error.start].decode(marked, errors="replace")
        expected = f"{marked.upper()} throughout, but the file is damaged here; {SAVE_AGAIN}"
        raise refusal(path, expected, _line_at(before, len(before))) from None


def _marked_encoding(data: bytes) -> str | None:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    start = data[:200]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return None


def _decode_windows(path: Path, data: bytes) -> str:
    text = data.decode("cp1252", errors="replace")
    if odd := _NOT_WESTERN.search(text):
        expected = f"UTF-8, UTF-16 or Windows-1252 throughout; {SAVE_AGAIN}"
        raise refusal(path, expected, _line_at(text, odd.start()))
    line = next(line for line in text.splitlines() if not line.isascii())
    word = next(match[0] for match in re.finditer(r"[^,;\t|]+", line) if not match[0].isascii())
    logger.warning("%s: read as Windows-1252. If '%s' is wrong, %s.", path, word[:40], SAVE_AGAIN)
    return text


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
