"""A pandapipes fluid as a Carrier."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from gasgrid_pypsa.components.gas.real_gas import ALIKE
from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.files import refusal
from gasgrid_pypsa.io.pandapipes.document import as_number, class_of, text_of, unwrapped
from gasgrid_pypsa.physics.gases import BUILT_IN
from gasgrid_pypsa.physics.mixtures import NORMAL_PRESSURE, NORMAL_VOLUME
from gasgrid_pypsa.physics.real_gas import LOWEST_TEMPERATURE, Fluid

NORMAL_TEMPERATURE = 273.15
_CARRIERS = {"hgas": "gas", "lgas": "gas", "hydrogen": "H2", "methane": "methane"}
_CARRIERS |= {"biomethane_pure": "biomethane", "biomethane_treated": "biomethane"}
_HEATING_VALUES = {"hgas": 13.20179, "lgas": 10.63812}
"""In kWh/kg, from the fluid library of pandapipes 0.14. Its older files state none."""
_NATURAL_GAS = (15.0, 22.0)
"""The molar masses at which a fluid of the user's own is taken for a natural gas."""
_SAME_Z = 0.03


class Gas:
    """The fluid of a net. Its properties are functions of the temperature, and Z of the pressure."""

    def __init__(self, path: Path, net: dict[str, Any]) -> None:
        fluid = unwrapped(net.get("fluid"))
        if not isinstance(fluid, dict) or not isinstance(fluid.get("all_properties"), dict):
            raise refusal(path, "a net with a fluid and its properties")
        self.path, self.name, self.properties = path, text_of(fluid.get("name")), fluid["all_properties"]
        if fluid.get("fluid_type") != "gas":
            raise InputError(
                [Fault(f"{path}, fluid", self.name, "fluid_type", fluid.get("fluid_type"), "gas")]
            )

    def at(self, name: str, x: float = NORMAL_TEMPERATURE) -> float:
        kind = class_of(self.properties.get(name))
        try:
            value = _evaluated(kind, unwrapped(self.properties.get(name)), x)
        except (TypeError, KeyError, ValueError, ArithmeticError):
            value = math.nan
        if not 0 < value < math.inf:
            expected = f"a constant, linear, interpolated or Sutherland property that is above 0 at {x:g}"
            raise InputError([Fault(f"{self.path}, fluid", self.name, name, kind, expected)])
        return value

    def carrier(
        self, temperature: float, pressure: float, notes: Assumptions
    ) -> tuple[str, dict[str, float]]:
        """Return its name and columns. As in pandapipes, the normal density counts and not the molar mass."""
        density = self.at("density")
        mass = density * NORMAL_VOLUME
        by_mass = "H2" if mass < 2.1 else "gas" if _NATURAL_GAS[0] < mass < _NATURAL_GAS[1] else ""
        name = _CARRIERS.get(self.name, by_mass or self.name or "fluid")
        columns = {
            "molar_mass": mass,
            "temperature": temperature,
            "viscosity": self.at("viscosity", temperature),
        }
        heat, origin = self._heating_value(name)
        columns["heating_value"] = heat
        if "hhv" in self.properties and heat:
            columns["upper_heating_value"] = self.at("hhv")
        flows = (
            f"1 kg/s is {3.6 * heat:.5g} MW, by the lower heating value {origin}, {heat:.6g} kWh/kg"
            if heat
            else "Its heating value is unknown, so flows are in t/h"
        )
        notes.add(
            f"The fluid '{self.name}' is the Carrier '{name}', with {density:.5g} kg/m³ at 0 °C and "
            f"1.01325 bar. {flows}."
        )
        return name, columns | self._compressibility(name, columns, pressure, notes)

    def _heating_value(self, carrier: str) -> tuple[float, str]:
        if "lhv" in self.properties:
            return self.at("lhv"), "of the file"
        if self.name in _HEATING_VALUES:
            return _HEATING_VALUES[self.name], "of pandapipes' library"
        known = BUILT_IN.get(carrier.lower())
        return known.heating_value if known else 0.0, "of the built-in gas, since the file states none"

    def _compressibility(
        self, carrier: str, columns: dict[str, float], pressure: float, notes: Assumptions
    ) -> dict[str, float]:
        """A Z that varies becomes the built-in gas's real density, if that is much the same."""
        z, known = self.at("compressibility", pressure), BUILT_IN.get(carrier.lower())
        if z == self.at("compressibility", NORMAL_PRESSURE / 2):
            return {"compressibility": z}
        if known and abs(columns["molar_mass"] / known.molar_mass - 1) <= ALIKE:
            fluid = Fluid.of(known, max(columns["temperature"], LOWEST_TEMPERATURE), 0.0)
            if abs((real := float(fluid.compressibility(np.array(pressure)))) / z - 1) < _SAME_Z:
                notes.add(
                    f"Z follows GERG-2008 for '{carrier}': {real:.4f} at {pressure:.4g} bar, where the file "
                    f"has {z:.4f}."
                )
                return {}
        notes.add(
            f"Z varies with the pressure in the file, and is held at the {z:.4f} of {pressure:.4g} bar."
        )
        return {"compressibility": z}


def _evaluated(kind: str, fields: Any, x: float) -> float:
    if kind == "FluidPropertyConstant":
        return as_number(fields["value"])
    if kind == "FluidPropertyLinear":
        return as_number(fields["offset"]) + as_number(fields["slope"]) * x
    if kind == "FluidPropertySutherland":
        eta, t0, constant = (as_number(fields[key]) for key in ("eta0", "t0", "t_sutherland"))
        return eta * (t0 + constant) / (constant + x) * math.pow(x / t0, 1.5)
    if kind == "FluidPropertyInterExtra":
        points = sorted(zip(*(map(as_number, unwrapped(fields[key])) for key in "xy"), strict=True))
        right = min(max(sum(point[0] < x for point in points), 1), len(points) - 1)
        (x0, y0), (x1, y1) = points[right - 1 : right + 1]
        return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
    return math.nan
