"""The units that a header may state, and their conversion to the unit of the column."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

RATIO = "1"
ATMOSPHERE = 1.01325  # bar
YEAR = 8760.0  # h

_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_CURRENCIES = ("currency", "EUR", "€", "USD", "$", "GBP", "£", "CHF")
_BARS = {"bar": 1, "mbar": 1e-3, "Pa": 1e-5, "hPa": 1e-3, "kPa": 0.01, "MPa": 10, "psi": 0.0689475729}
_GAUGE, _ABSOLUTE = ("g", "gauge", "ü"), ("a", "abs", "absolute")


def _prefixed(*units: str) -> dict[str, float]:
    return {prefix + unit: size for unit in units for prefix, size in _PREFIXES.items()}


def _of_any_kind(unit: str) -> list[str]:
    return [unit + kind for kind in ("th", "_th", "el", "_el")]


# Headers come in any letter case, so no two of these may differ by case alone: there is no milliwatt.
_SIZES: dict[str, dict[str, float]] = {
    RATIO: {"1": 1, "-": 1, "pu": 1, "p.u.": 1, "%": 0.01},
    "length": {"m": 1, "km": 1e3, "cm": 0.01, "mm": 1e-3, "µm": 1e-6, "um": 1e-6}
    | {
        "in": 0.0254,
        "inch": 0.0254,
        "inches": 0.0254,
        '"': 0.0254,
        "ft": 0.3048,
        "mi": 1609.344,
        "miles": 1609.344,
    },
    "pressure": {unit + end: size for end in ("", *_GAUGE, *_ABSOLUTE) for unit, size in _BARS.items()},
    "power": _prefixed("W", "VA", "var", *_of_any_kind("W")) | {"hp": 745.7},
    "energy": _prefixed("Wh", *_of_any_kind("Wh"))
    | {unit: size / 3600 for unit, size in _prefixed("J").items()},
    "voltage": {"V": 1, "kV": 1e3},
    "resistance": {"Ohm": 1, "Ω": 1},
    "conductance": {"Siemens": 1},
    "mass": {"g": 1e-3, "kg": 1, "t": 1e3, "tonnes": 1e3},
    "amount": {"mol": 1, "kmol": 1e3},
    "temperature": {"K": 1, "°C": 1, "degC": 1},
    "viscosity": {"Pa s": 1, "mPa s": 1e-3, "µPa s": 1e-6, "cP": 1e-3},
    "time": {"h": 1, "hours": 1, "min": 1 / 60, "s": 1 / 3600, "d": 24, "day": 24, "days": 24},
    "years": {"a": 1, "y": 1, "yr": 1, "year": 1, "years": 1},
    "angle": {"degrees": 1, "deg": 1, "°": 1},
    "money": _prefixed(*_CURRENCIES),
}
_ZEROS = {unit + end: ATMOSPHERE for unit in _BARS for end in _GAUGE} | {"°C": 273.15, "degC": 273.15}


class Conversion(NamedTuple):
    """A value in the column's unit is the stated one times `factor`, plus `offset`."""

    factor: float = 1.0
    offset: float = 0.0


class _Unit(NamedTuple):
    kinds: tuple[str, ...]
    size: float
    zero: float


def _plain(unit: str) -> str:
    return re.sub(r"[\s()·*]", "", unicodedata.normalize("NFKC", unit)).casefold()


_UNITS = {
    _plain(name): _Unit((kind,), size, _ZEROS.get(name, 0.0))
    for kind, sizes in _SIZES.items()
    for name, size in sizes.items()
}


def conversion(stated: str, wanted: str) -> Conversion | None:
    """Return the way from one unit to another, or None if they do not measure the same thing."""
    if not stated or _plain(stated) == _plain(wanted):
        return Conversion()
    source, target = _parse(stated), _parse(wanted)
    if source and target and (source.kinds, target.kinds) == (("energy",), ("energy", "years")):
        return Conversion(source.size / target.size)  # the column is by the year already
    if source and target and (source.kinds, target.kinds) == (("years",), ("time",)):
        return Conversion(YEAR / target.size)
    if source is None or target is None or source.kinds != target.kinds:
        return None
    return Conversion(source.size / target.size, (source.zero - target.zero) / target.size)


def states_its_zero(unit: str) -> bool:
    """Say whether a unit of pressure is marked as gauge or as absolute."""
    return _plain(unit) in {_plain(name + end) for name in _BARS for end in (*_GAUGE, *_ABSOLUTE)}


def is_ratio(unit: str) -> bool:
    parsed = _parse(unit)
    return parsed is not None and parsed.kinds == (RATIO,)


def advice(wanted: str) -> str:
    """Name the units that convert to the wanted one."""
    unit = _parse(wanted)
    if unit is None or len(unit.kinds) > 1:
        return f"the unit '{wanted}', or a multiple of it"
    return "one of the units " + ", ".join(list(_SIZES[unit.kinds[0]])[:12])


def _parse(unit: str) -> _Unit | None:
    """Read a unit or a quotient of units. The attribute tables write a price as "per MWh"."""
    if not unit or unit.lower().startswith("per unit"):
        return _UNITS[RATIO]
    first, *rest = re.split(r"/|\bper\b", unit, flags=re.IGNORECASE)
    top = _UNITS.get(_plain(first) or "currency")
    for name in rest:
        below = _UNITS.get(_plain(name))
        if top is None or below is None:
            return None
        top = _Unit(top.kinds + below.kinds, top.size / below.size, 0.0)
    return top._replace(kinds=("power",)) if top and top.kinds == ("energy", "time") else top
