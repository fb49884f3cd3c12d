"""GasLib's quantities, each a `value` with a `unit`, in the units of the attribute tables."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from gasgrid_pypsa.errors import name_some, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft.elements import Draft, Origin
from gasgrid_pypsa.io.gaslib.markup import Element
from gasgrid_pypsa.io.tables.units import ATMOSPHERE

Units = dict[str, tuple[float, float]]
"""The factor and the offset of each unit."""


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
