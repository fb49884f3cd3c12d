"""The units that a header may state, and their conversion to the unit of the column."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from gasgrid_pypsa.physics.mixtures import NORMAL_VOLUME

RATIO = "1"
ATMOSPHERE = 1.01325  # bar
YEAR = 8760.0  # h

_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_CURRENCIES = {"currency": "", "EUR": "EUR", "€": "EUR", "USD": "USD", "$": "USD"}
_CURRENCIES |= {"GBP": "GBP", "£": "GBP", "CHF": "CHF"}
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
    "time": {
        "h": 1,
        "hours": 1,
        "hour": 1,
        "hr": 1,
        "min": 1 / 60,
        "s": 1 / 3600,
        "d": 24,
        "day": 24,
        "days": 24,
    },
    "years": {"a": 1, "y": 1, "yr": 1, "year": 1, "years": 1},
    "angle": {"degrees": 1, "deg": 1, "°": 1},
    "money": _prefixed(*_CURRENCIES),
}
_ZEROS = {unit + end: ATMOSPHERE for unit in _BARS for end in _GAUGE} | {"°C": 273.15, "degC": 273.15}


# Gas by volume: m³, and the °C that they are measured at. A plain m³ could be at any pressure.
_NORMAL, _STANDARD = ("nm3", "m3n", "ncm", "nmc"), ("sm3", "m3s", "m3st", "scm", "smc")
_MULTIPLES = {"": 1.0, "k": 1e3, "1000": 1e3, "thousand": 1e3, "billion": 1e9, "bn": 1e9, "b": 1e9, "g": 1e9}
_MULTIPLES |= dict.fromkeys(("m", "mm", "mio", "mio.", "million", "mln"), 1e6)
_GAS: dict[str, tuple[float, float | None]] = {
    **{prefix + name: (size, 0.0) for name in _NORMAL for prefix, size in _MULTIPLES.items()},
    **{prefix + name: (size, 15.0) for name in _STANDARD for prefix, size in _MULTIPLES.items()},
    **{name: (size, 15.0) for name, size in {"mcm": 1e6, "mmcm": 1e6, "bcm": 1e9}.items()},
    **{name: (size, None) for name, size in {"kg": 1.0, "t": 1e3, "tonnes": 1e3, "kt": 1e6}.items()},
}
_ANY_VOLUME = re.compile(r"m\^?3|cm\b|cubic|cf")
_RUN_TOGETHER = re.compile(r"(?<=cm)p?(?=[dh]$)|(?<=[3gtm])[ _](?=(?:[sdha]|day|hr)$)", re.IGNORECASE)


class GasMeasure(NamedTuple):
    """A value still lacks the MWh in a kg, or in a m³ at `celsius`, to this `power`."""

    power: int
    celsius: float | None


class Conversion(NamedTuple):
    """A value in the column's unit is the stated one times `factor`, plus `offset`."""

    factor: float = 1.0
    offset: float = 0.0
    gas: GasMeasure | None = None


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


def gas_conversion(stated: str, wanted: str) -> Conversion | None:
    """Like `conversion`, but a volume or a mass of gas may stand for its energy, or a volume for its mass."""
    if direct := conversion(stated, wanted):
        return direct
    text = _RUN_TOGETHER.sub("/", unicodedata.normalize("NFKC", stated).strip())
    parts = re.split(r"/|\bper\b", text.replace("_", " ").replace("^", ""), flags=re.IGNORECASE)
    places = [place for place, part in enumerate(parts) if _plain(part) in _GAS]
    if len(places) != 1:
        return None
    (size, celsius), power = _GAS[_plain(parts[places[0]])], -1 if places[0] else 1
    parts[places[0]] = "kg" if wanted.endswith("/kg") else "MWh"
    found = conversion("/".join(parts), wanted)
    if found is None and wanted == "MW" and (yearly := conversion("/".join(parts), "MWh/a")) and parts[1:]:
        found = Conversion(yearly.factor / YEAR)
    return found and Conversion(found.factor * size**power, 0.0, GasMeasure(power, celsius))


def currency_of(unit: str) -> str:
    """Return the code of the currency that a unit names, if any."""
    return next((code for name, code in _CURRENCIES.items() if name.casefold() in _plain(unit)), "")


def is_volume(unit: str) -> bool:
    return bool(_ANY_VOLUME.search(unicodedata.normalize("NFKC", unit).lower()))


def molar_volume(celsius: float) -> float:
    """Return the m³ of a kmol of ideal gas at 1.01325 bar."""
    return NORMAL_VOLUME * (1 + celsius / 273.15)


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
