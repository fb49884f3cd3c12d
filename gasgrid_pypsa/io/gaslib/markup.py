"""XML as a tree whose elements know their line. No entity is expanded, and nothing is fetched."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from gasgrid_pypsa.io.draft.elements import Origin
from gasgrid_pypsa.io.sniffing import first_bytes, first_text
from gasgrid_pypsa.io.tables.decoding import MOST_BYTES, place, read_text, refusal

MOST_DEPTH = 20
MOST_ELEMENTS = 1_000_000

_ROOT = re.compile(
    r"\s*+(?:(?:<\?.*?\?>|<!--.*?-->)\s*+)*+<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([\w.-]+)", re.DOTALL
)
_DECLARED = re.compile(rb"<\?xml[^>]*encoding\s*=\s*[\"']((?:iso|latin|windows|cp)[\w-]+)", re.IGNORECASE)
_CUT_OFF = (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)


@dataclass(slots=True)
class Element:
    """`tag` is without its namespace."""

    tag: str
    attributes: dict[str, str]
    path: Path
    line: int
    children: list[Element] = field(default_factory=list)

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "").strip()

    def all(self, tag: str) -> list[Element]:
        return [child for child in self.children if child.tag == tag]

    @property
    def origin(self) -> Origin:
        return Origin(f"{place(self.path, self.line)}, {self.tag}", self.get("id"))


def root_tag(path: Path) -> str:
    """Return the name of the outermost element without parsing the file, or "" if it is no XML."""
    found = _ROOT.match(first_text(path, 4096)) or _ROOT.match(first_text(path))
    return found[1] if found else ""


def parse(path: Path) -> Element:
    content, skipped = _content(path)
    if content.count("<") - content.count("</") > MOST_ELEMENTS:
        raise refusal(path, f"at most {MOST_ELEMENTS:,} elements")
    builder = _Builder(path, skipped)
    try:
        builder.parser.Parse(content, True)
    except expat.ExpatError as error:
        cause = f"{expat.ErrorString(error.code)} at column {error.offset + 1}"
        cut = expat.ErrorString(error.code) in _CUT_OFF
        raise refusal(
            path, f"well-formed XML ({cause}){'; is the file cut off?' * cut}", error.lineno + skipped
        ) from None
    return builder.open[0].children[0]


def _content(path: Path) -> tuple[str, int]:
    """Return the text, and the number of blank lines before it."""
    text = _as_declared(path) or read_text(path)
    content = text.lstrip()
    return content, text.count("\n", 0, len(text) - len(content))


def _as_declared(path: Path) -> str | None:
    """Decode a legacy encoding that the file declares, unless an editor has since saved it as UTF-8."""
    declared = _DECLARED.match(first_bytes(path, 200))
    if not declared or path.stat().st_size > MOST_BYTES:
        return None
    data = path.read_bytes()
    for encoding in ("utf-8", declared[1].decode()):
        with suppress(UnicodeError, LookupError):
            return data.decode(encoding)
    return None


class _Builder:
    def __init__(self, path: Path, skipped: int) -> None:
        self.path, self.skipped = path, skipped
        self.open = [Element("", {}, path, 0)]
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = lambda _: self.open.pop()
        self.parser.StartDoctypeDeclHandler = lambda *_: self._refuse(
            "no DOCTYPE, since entities are not expanded"
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self.open) > MOST_DEPTH:
            self._refuse(f"elements nested at most {MOST_DEPTH} deep")
        element = Element(
            tag.rpartition(":")[2], attributes, self.path, self.parser.CurrentLineNumber + self.skipped
        )
        self.open[-1].children.append(element)
        self.open.append(element)

    def _refuse(self, expected: str) -> NoReturn:
        raise refusal(self.path, expected, self.parser.CurrentLineNumber + self.skipped)
