"""The single values of a matgas file: its gas and its units. Defaults are GasModels'."""

from __future__ import annotations

import math
from dataclasses import dataclass

from gasgrid_pypsa.errors import InputError, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft import Origin
from gasgrid_pypsa.io.files import place, refusal
from gasgrid_pypsa.io.matgas import syntax
from gasgrid_pypsa.io.matgas.syntax import Script
from gasgrid_pypsa.physics import pipes
from gasgrid_pypsa.physics.gases import NATURAL_GAS

AIR = 0.02896  # kg/mol
PSI, MILE, INCH, CUBIC_FOOT = 6894.75729, 1609.344, 0.0254, 0.02832
HORSEPOWER = 745.7  # W
AIR_CONSTANT = 286.76  # J/(kg K), as in GasModels' compressor work
LEAST_BASE_PRESSURE = 1e4  # Pa; less is psi or bar
MW_PER_KG_S = NATURAL_GAS.heating_value * 3.6
_DEFAULTS = {
    "temperature": 288.706,
    "gas_specific_gravity": 0.6,
    "R": 8.314,
    "specific_heat_capacity_ratio": 1.4,
}
_KNOWN = (
    *_DEFAULTS,
    *("gas_molar_mass", "sound_speed", "compressibility_factor", "units", "is_per_unit", "per_unit"),
    *("base_pressure", "base_length", "base_flow", "base_flux", "base_time", "base_mass"),
    "economic_weighting",
)
_OF_NO_EFFECT = ("name", "version", "year", "sources")


@dataclass(frozen=True)
class Scales:
    """What one of the file's units is in ours."""

    bar: float
    km: float
    mm: float
    mw: float
    metres: float
    """Of an elevation."""
    watts: float

    @classmethod
    def from_si(cls, pascal: float, metres: float, diameter: float, kg_per_s: float, watts: float) -> Scales:
        bar = pascal / pipes.PA_PER_BAR
        return cls(bar, metres / 1000, diameter * 1000, kg_per_s * MW_PER_KG_S, metres, watts)


@dataclass(frozen=True)
class Work:
    """GasModels' compressor takes ṁ·`heat`·κ/(κ − 1)·(r^((κ − 1)/κ) − 1), with the R·T/M of an ideal gas.

    Ours has the Carrier's Z·R·T/M in its place, which is `scale` times as much.
    """

    heat: float
    kappa: float
    scale: float

    @classmethod
    def read(cls, script: Script, gas: dict[str, float]) -> Work:
        heat = AIR_CONSTANT / _value(script, "gas_specific_gravity") * gas["temperature"]
        return cls(heat, gas["heat_capacity_ratio"], _sound_speed_squared(gas) / heat)

    def watts(self, kg_per_s: float, ratio: float) -> float:
        exponent = 1 - 1 / self.kappa
        return kg_per_s * self.heat * (ratio**exponent - 1) / exponent if ratio > 1 and exponent > 0 else 0.0


def read_gas(script: Script, assumptions: Assumptions) -> dict[str, float]:
    """Return the Carrier's columns. GasModels' equation has the sound speed a alone, so Z = a²·M/(R·T)."""
    _refuse_misspelt(script)
    temperature = _value(script, "temperature")
    molar_mass = _value(script, "gas_molar_mass", AIR * _value(script, "gas_specific_gravity"))
    speed = _value(script, "sound_speed", math.sqrt(_value(script, "R") * temperature / molar_mass))
    z = speed**2 / pipes.sound_speed_squared(1000 * molar_mass, temperature, 1.0)
    source = "the file's" if "sound_speed" in script.fields else "√(R·T/M), as in GasModels:"
    assumptions.add(
        f"The sound speed is {source} {speed:.1f} m/s, which is a compressibility of {z:.3f} at "
        f"{temperature:g} K. "
        f"The format has no heating value, so 1 kg/s is {MW_PER_KG_S:g} MW, as of the built-in natural gas."
    )
    _tell_unused(script, z, assumptions)
    return {
        "molar_mass": 1000 * molar_mass,
        "heating_value": NATURAL_GAS.heating_value,
        "temperature": temperature,
        "compressibility": z,
        "heat_capacity_ratio": _value(script, "specific_heat_capacity_ratio"),
    }


def read_scales(script: Script, gas: dict[str, float], assumptions: Assumptions) -> Scales:
    units = syntax.text(_cell(script, "units") or "''").strip().lower()
    if units not in ("si", "usc"):
        raise _fault(script, "units", units[:40], "'si' or 'usc'")
    if _is_per_unit(script):
        if (pressure := _value(script, "base_pressure")) < LEAST_BASE_PRESSURE:
            raise _fault(script, "base_pressure", pressure, "Pa, and base_length in m, whatever the units")
        flow = _value(script, "base_flow", pressure / math.sqrt(_sound_speed_squared(gas)))
        # GasModels divides a power by the base flow alone.
        return Scales.from_si(pressure, _value(script, "base_length"), 1.0, flow, watts=flow)
    if units == "si":
        return Scales.from_si(1.0, 1.0, 1.0, 1.0, 1.0)
    density = (
        101325 * AIR * _value(script, "gas_specific_gravity") / (_value(script, "R") * gas["temperature"])
    )
    assumptions.add(f"US units are psi absolute, miles, inches, hp, and MMSCFD of {density:.4f} kg/m³.")
    return Scales.from_si(PSI, MILE, INCH, 1e6 * CUBIC_FOOT / 86400 * density, HORSEPOWER)


def read_weighting(script: Script) -> float:
    """Return w of GasModels' objective, which is w times the cost plus 1 − w times the compressors' watts."""
    cell = _cell(script, "economic_weighting") or "1"
    weighting = syntax.number(cell)
    if weighting is None or not 0 <= weighting <= 1:
        raise _fault(script, "economic_weighting", syntax.text(cell)[:40], "a number from 0 to 1")
    return weighting


def _sound_speed_squared(gas: dict[str, float]) -> float:
    return float(pipes.sound_speed_squared(gas["molar_mass"], gas["temperature"], gas["compressibility"]))


def _is_per_unit(script: Script) -> bool:
    name = "is_per_unit" if "is_per_unit" in script.fields else "per_unit"
    cell = _cell(script, name) or "0"
    if syntax.number(cell) not in (0, 1):
        raise _fault(script, name, syntax.text(cell)[:40], "0 or 1")
    return syntax.number(cell) == 1


def _tell_unused(script: Script, z: float, assumptions: Assumptions) -> None:
    single = [name for name, value in script.fields.items() if [len(row) for _, row in value.rows] == [1]]
    unused = [
        name[:40] for name in single if name not in (*_KNOWN, *_OF_NO_EFFECT) and not name.endswith("_data")
    ]
    if abs(_value(script, "compressibility_factor", z) - z) > 0.005:
        unused.insert(0, "compressibility_factor")
    assumptions.about(unused, "Values that are not used ({count}): {names}.")


def _refuse_misspelt(script: Script) -> None:
    absent = [name for name in _KNOWN if name not in script.fields]
    for name, value in script.fields.items():
        if name not in _KNOWN and (hint := suggestion(name[:40], absent, cutoff=0.85)):
            raise refusal(script.path, f"a known name, not {name[:40]}{hint}", value.line)


def _value(script: Script, name: str, default: float | None = None) -> float:
    cell = _cell(script, name)
    value = _DEFAULTS.get(name, default) if cell is None else syntax.number(cell)
    if value is None or not 1e-12 < value < 1e12:
        raise _fault(script, name, cell and syntax.text(cell)[:40], "a number above 0")
    return value


def _cell(script: Script, name: str) -> str | None:
    if name not in script.fields:
        return None
    cells = [cell for _, row in script.fields[name].rows for cell in row]
    if len(cells) != 1:
        raise _fault(script, name, "a table", "one value")
    return cells[0]


def _fault(script: Script, name: str, value: object, expected: str) -> InputError:
    line = script.fields[name].line if name in script.fields else None
    return InputError([Origin(place(script.path, line)).fault(f"mgc.{name}", value, expected)])
