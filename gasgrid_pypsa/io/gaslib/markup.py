"""GasLib's XML as a tree whose elements know their line, and its quantities in our units.

No entity is expanded, and nothing is fetched.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from gasgrid_pypsa.errors import name_some, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft import Draft, Origin
from gasgrid_pypsa.io.files import MOST_BYTES, first_bytes, first_text, place, read_text, refusal
from gasgrid_pypsa.io.tables.units import ATMOSPHERE

MOST_DEPTH = 20
MOST_ELEMENTS = 1_000_000

_ROOT = re.compile(
    r"\s*+(?:(?:<\?.*?\?>|<!--.*?-->)\s*+)*+<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([\w.-]+)", re.DOTALL
)
_DECLARED = re.compile(rb"<\?xml[^>]*encoding\s*=\s*[\"']((?:iso|latin|windows|cp)[\w-]+)", re.IGNORECASE)
_CUT_OFF = (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)

Units = dict[str, tuple[float, float]]
"""The factor and the offset of each unit."""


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


def _scaled(factors: dict[str, float], per: float = 1.0) -> Units:
    return {unit: (factor / per, 0.0) for unit, factor in factors.items()}


_METRES = {"m": 1.0, "meter": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3}
METRE, KILOMETRE, MILLIMETRE = _scaled(_METRES), _scaled(_METRES, 1e3), _scaled(_METRES, 1e-3)
DROP = _scaled({"bar": 1.0, "barg": 1.0, "Pa": 1e-5, "kPa": 1e-2, "MPa": 10.0})
PRESSURE = DROP | {"barg": (1.0, ATMOSPHERE)}
FLOW = _scaled({"m_cube_per_s": 1.0, "m_cube_per_hour": 1 / 3600, "1000m_cube_per_hour": 1 / 3.6})
POWER = _scaled({"MW": 1.0, "kW": 1e-3, "W": 1e-6, "mW": 1e-9})
TEMPERATURE = {"K": (1.0, 0.0), "Celsius": (1.0, 273.15), "Fahrenheit": (5 / 9, 459.67 * 5 / 9)}
CALORIFIC = _scaled({"MJ_per_m_cube": 1.0, "kWh_per_m_cube": 3.6})
DENSITY = _scaled({"kg_per_m_cube": 1.0, "": 1.0})
SPEED = _scaled({"per_min": 1.0, "": 1.0})
MOLAR_MASS = _scaled({"kg_per_kmol": 1.0, "": 1.0})
NUMBER = _scaled({"": 1.0, "1": 1.0})

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_FLAGS = {"0": False, "false": False, "1": True, "true": True}


@dataclass
class Quantities:
    """Reads values. A wrong one becomes a fault of the draft, and NaN."""

    draft: Draft
    assumptions: Assumptions
    unused: Counter[str] = field(default_factory=Counter)

    def of(self, owner: Element, tag: str, units: Units, default: float | None = None) -> float:
        """Read the one child of this name, which is required unless it has a default."""
        found = owner.all(tag)
        if len(found) > 1:
            self.draft.refuse(_origin(owner, found[1]), tag, "given twice", "it once")
        if not found and default is None:
            self.draft.refuse(owner.origin, tag, None, f'an element <{tag} value="..." unit="..."/>')
        return self.value(owner, found[0], units) if found else math.nan if default is None else default

    def value(self, owner: Element, child: Element, units: Units) -> float:
        text, unit = child.get("value"), child.get("unit")
        if not _NUMBER.fullmatch(text) or abs(value := float(text)) > 1e30:
            self.draft.refuse(_origin(owner, child), child.tag, text[:40], "a number, with a decimal point")
            return math.nan
        if unit in units:
            return value * units[unit][0] + units[unit][1]
        if not unit and value == 0 and not any(offset for _, offset in units.values()):
            return 0.0
        if not unit and child.tag == "height":
            self.assumptions.add("Heights without a unit ({count}) are in metres.")
            return value
        known = name_some(filter(None, units), len(units)) + suggestion(unit[:40], units)
        self.draft.refuse(_origin(owner, child), f"the unit of {child.tag}", unit[:40], f"one of {known}")
        return math.nan

    def coordinate(self, owner: Element, attribute: str) -> float:
        text = owner.get(attribute)
        if text and not (_NUMBER.fullmatch(text) and math.isfinite(float(text))):
            self.draft.refuse(owner.origin, attribute, text[:40], "a number, with a decimal point")
            return math.nan
        return float(text or 0)

    def flag(self, owner: Element, attribute: str, default: bool) -> bool:
        text = owner.get(attribute).lower()
        if text and text not in _FLAGS:
            self.draft.refuse(owner.origin, attribute, text[:40], "0 or 1")
        return _FLAGS.get(text, default)

    def pass_over(self, owner: Element, known: Collection[str]) -> None:
        """Refuse a child that looks like a misspelt one, and count any other that is not known."""
        for child in owner.children:
            if child.tag in known:
                continue
            if hint := suggestion(child.tag[:40], known, cutoff=0.87):
                self.draft.refuse(_origin(owner, child), "an element", child.tag[:40], f"a known one{hint}")
            else:
                self.unused[child.tag[:40]] += 1

    def tell_unused(self) -> None:
        counts = ", ".join(f"{tag} ({count})" for tag, count in self.unused.most_common(20))
        self.assumptions.add(f"Elements that are not used: {counts}.", len(self.unused))


def _origin(owner: Element, child: Element) -> Origin:
    return Element(owner.tag, owner.attributes, child.path, child.line).origin
