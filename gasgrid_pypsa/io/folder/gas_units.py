"""Gas that a table gives by volume or by mass, converted with the gas of each component's bus."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.folder.columns import COMPONENTS, TableSpec
from gasgrid_pypsa.io.tables.columns import Column
from gasgrid_pypsa.io.tables.reader import GasColumn, Table
from gasgrid_pypsa.io.tables.units import molar_volume
from gasgrid_pypsa.physics.gases import built_in
from gasgrid_pypsa.physics.pipes import content_per_kg

_NOT_GAS = ("power_max", "power_cost", "electric_size", "marginal_cost_quadratic")
_NO_GAS = ("Line", "Transformer", "GlobalConstraint")
_HEATING_VALUES = ("heating_value", "upper_heating_value")


class _Gas(NamedTuple):
    carrier: str
    molar_mass: float
    heating_value: float
    is_own: bool


def gas_columns(kind: TableSpec) -> dict[str, Column]:
    """Mark the columns that may hold an amount of gas, a flow of it or a price for it."""

    def takes_gas(column: Column) -> bool:
        if kind.component == "Carrier":
            return column.name in _HEATING_VALUES
        return "MW" in column.unit and column.name not in _NOT_GAS and kind.component not in _NO_GAS

    return {name: replace(column, gas=takes_gas(column)) for name, column in kind.columns.items()}


def convert_gas(tables: Mapping[str, Table], assumptions: Assumptions) -> None:
    """Move each table's `gas` columns into its frame, in the model's units, or refuse them."""
    carriers = tables.get("carriers")
    for column in carriers.gas if carriers else ():
        _convert_heating_value(tables, column, assumptions)
    for name, table in tables.items():
        if table.gas and name != "carriers":
            owner, _, attribute = name.partition("-")
            places = _places(tables, owner)
            for column in table.gas:
                names = pd.Series(column.name, table.frame.index) if attribute else table.frame["name"]
                given = names[column.values.notna()]
                factors = {}
                for line, member in given.drop_duplicates().items():
                    factors[member] = _factor(table, line, column, places[member], assumptions, name)
                _merge(table, column, given.map(factors))


def _gas_of(carrier: str, tables: Mapping[str, Table]) -> _Gas:
    """A property that the table of carriers gives wins over that of the built-in gas."""
    frame = tables["carriers"].frame if "carriers" in tables else pd.DataFrame(columns=["name"])
    own = next((row.dropna() for _, row in frame[frame["name"] == carrier].iterrows()), pd.Series())
    known = built_in(carrier)
    mass, heat = (own.get(key, getattr(known, key, math.nan)) for key in ("molar_mass", "heating_value"))
    return _Gas(carrier, mass, heat, "heating_value" in own)


def _places(tables: Mapping[str, Table], owner: str) -> dict[str, tuple[str, _Gas, str]]:
    """Return each component's bus, the gas there, and any other gas that the component itself names."""
    buses, frame = tables["buses"].frame, tables[owner].frame
    carriers = buses.reindex(columns=["carrier"]).carrier.astype(object).fillna("AC").set_axis(buses["name"])
    named = frame.reindex(columns=["carrier"]).carrier.astype(object).fillna("")
    if COMPONENTS[owner] == "Link":
        named[:] = ""  # a Link's flow is what it takes at bus0, whatever it makes of it
    gases = {carrier: _gas_of(carrier, tables) for carrier in {*carriers, *named}}
    places = {}
    at = frame[next(column for column in ("bus", "bus0", "name") if column in frame)]
    for name, bus, carrier in zip(frame["name"], at, named, strict=True):
        gas, own = gases[carriers[bus]], gases[carrier]
        differs = carrier != "gas" and own.molar_mass > 0 and own[1:3] != gas[1:3]
        places[name] = bus, gas, carrier if differs else ""
    return places


def _factor(
    table: Table, line: int, column: GasColumn, place: tuple[str, _Gas, str], notes: Assumptions, name: str
) -> float:
    (bus, gas, other), (power, celsius) = place, column.measure
    kilograms = 1.0 if celsius is None else gas.molar_mass / molar_volume(celsius)
    if not (kilograms > 0 and gas.heating_value >= 0):
        needs = "a heating_value" if celsius is None else "a heating_value and a molar_mass"
        expected = (
            f"no value in a unit of gas, since '{gas.carrier}', the carrier of the bus '{bus}', is no "
            f"built-in gas and lacks {needs} in the table of carriers; a second column may be in MW"
        )
    elif other:
        expected = (
            f"a unit of energy, since it is unclear whether this is the '{other}' of its carrier or the "
            f"'{gas.carrier}' of its bus '{bus}'"
        )
    else:
        factor = float(kilograms * content_per_kg(gas.heating_value)) ** power
        notes.about([name], _statement(column, gas, kilograms, factor))
        return factor
    table.refuse(line, expected, "header", column.header)
    return math.nan


def _statement(column: GasColumn, gas: _Gas, kilograms: float, factor: float) -> str:
    unit, celsius = column.wanted, column.measure.celsius
    if gas.heating_value == 0:
        unit, basis = unit.replace("MWh", "t").replace("MW", "t/h"), "it does not burn, and counts by mass"
    else:
        origin = "given" if gas.is_own else "built-in"
        basis = f"its {origin} lower heating value is {gas.heating_value:.6g} kWh/kg"
        basis += "" if celsius is None else f", or {gas.heating_value * kilograms:.5g} kWh/m³"
    if celsius is not None:
        basis += f", with {kilograms:.5g} kg/m³ as an ideal gas at {celsius:g} °C and 1.01325 bar"
    worth = f"{column.scale * factor:.6g} {unit}"
    return f"1 {column.unit} of '{gas.carrier}' is read as {worth}: {basis}. In {{all}}."


def _convert_heating_value(tables: Mapping[str, Table], column: GasColumn, notes: Assumptions) -> None:
    table, celsius, factors = tables["carriers"], column.measure.celsius or 0.0, {}
    for line, carrier in table.frame["name"][column.values.notna()].items():
        density = _gas_of(carrier, tables).molar_mass / molar_volume(celsius)
        if not density > 0:
            table.refuse(line, "a molar_mass above 0 beside a heating value by volume", "name", carrier)
            continue
        factors[line] = 1 / density
        notes.add(
            f"The {column.name} of '{carrier}' is read as {column.values[line] / density:.6g} kWh/kg, with "
            f"{density:.5g} kg/m³ as an ideal gas at {celsius:g} °C and 1.01325 bar."
        )
    _merge(table, column, pd.Series(factors, dtype=float))


def _merge(table: Table, column: GasColumn, factors: pd.Series) -> None:
    """A column may stand twice, say in MW for power and in mcm/d for gas, if each row fills one."""
    earlier = table.frame.get(column.name, pd.Series(math.nan, table.frame.index))
    for line in earlier.index[earlier.notna() & column.values.notna()][:1]:
        table.refuse(line, f"'{column.name}' in one unit only in each row", column.header, "given too")
    table.frame[column.name] = earlier.fillna(column.values * factors.astype(float))
