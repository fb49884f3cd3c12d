"""The columns of each kind of layer or table, the other names that people give them, and their ranges."""

from __future__ import annotations

import math
from dataclasses import replace

import pandas as pd

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.tables.columns import Column
from gasgrid_pypsa.io.tables.reader import Table, refuse_vacuum
from gasgrid_pypsa.io.tables.units import Conversion, conversion

_AT_LEAST_ZERO = ("p_nom", "e_sum_max", "lifetime")
_NEVER_ZERO = ("p_nom", "mop", "pressure_max", "lifetime", "friction", "weymouth")
_RANGES = {
    **{
        name: INPUTS["Link"][name].limits
        for name in ("length", "diameter", "roughness", "friction", "weymouth")
    },
    **{name: INPUTS["Bus"][name].limits for name in ("pressure_min", "pressure_max", "elevation")},
    **dict.fromkeys(_AT_LEAST_ZERO, (0.0, math.inf)),
    "p_set": (-1e9, 1e9),
    "annual_demand": (0.0, 1e12),
    "build_year": (0, 9999),
}


def _text(name: str, *aliases: str) -> Column:
    return Column(name, "str", aliases=aliases)


def _number(name: str, unit: str, *aliases: str) -> Column:
    return Column(name, unit=unit, aliases=aliases)


def _declared(component: str, *names: str) -> tuple[Column, ...]:
    """Columns of the data model."""
    return tuple(Column(a.name, a.type, a.unit) for a in map(INPUTS[component].__getitem__, names))


def _also(column: Column, *aliases: str) -> Column:
    return replace(column, aliases=column.aliases + aliases)


DEMAND, SUPPLY = ["p_set", "annual_demand"], ["p_nom", "e_sum_max", "electric_size"]
SIZES = frozenset(DEMAND + SUPPLY)

NAME, ID = _text("name"), _text("id")
LEVEL = (_text("level", "pressure level", "network level"), _text("type"))
ENDS = (
    _text("start", "from", "bus0", "from node", "start node", "node0"),
    _text("end", "to", "bus1", "to node", "end node", "node1"),
)
PRESSURES = (
    _number("pressure_min", "bar", "p_min", "min pressure"),
    _number("pressure_max", "bar", "p_max", "max pressure"),
)
MOP = _number("mop", "bar", "maop", "pressure", "operating pressure")
DIAMETER = _number("diameter", "mm", "diam", "dia", "dn")
CAPACITY = _number("p_nom", "MW", "capacity", "cap")
LIFE = (
    Column("build_year", "int", "year", aliases=("yr.-con.", "year built", "built", "construction year")),
    _number("lifetime", "years", "tec.-life", "technical life"),
)
_PLACE_UNITS = ("", "[m]", "(m)", "[deg]", "(deg)", "[°]", "(°)")
PLACE = tuple(
    _number(names[0], "", *(name + unit for name in names for unit in _PLACE_UNITS))
    for names in (("x", "lon", "long", "longitude", "easting"), ("y", "lat", "latitude", "northing"))
)
SITE = (NAME, ID, _text("node", "bus"), *LEVEL, *PLACE)

PIPES = (
    *(NAME, ID, *ENDS, *LEVEL, _number("length", "km", "len"), DIAMETER, CAPACITY, *LIFE, *PRESSURES, MOP),
    *_declared("Link", "roughness", "friction", "weymouth", "transport_cost"),
    Column("active", "bool"),
)
LEVELS = (_text("level", "type", "name"), *PRESSURES, MOP, DIAMETER, *_declared("Link", "roughness"))
STATIONS = (*SITE, _text("from_level"), _text("to_level"), CAPACITY)

_PEAK, _YEARLY = (
    _number("p_set", "MW", "demand", "load"),
    _number("annual_demand", "MWh/a", "yr.-dem.", "demand"),
)
_DEMAND = (
    *(_PEAK, _YEARLY, _text("profile", "time-res."), _text("customer_class", "composition")),
    *_declared("Load", "rationing_price", "sector"),
)
_FLOW, _LIMIT = (
    _number("p_nom", "MW", "supply"),
    _number("e_sum_max", "MWh/a", "annual supply", "annual_limit", "supply"),
)
_SUPPLY = (
    *(_FLOW, _LIMIT, _number("marginal_cost", "per MWh", "price"), _text("carrier"), *LIFE),
    *_declared("Generator", "electric_size", "electric_efficiency", "connection_length"),
)

NODES = (*SITE, *PRESSURES, _number("elevation", "m", "altitude"), *_DEMAND, *_SUPPLY)
POINTS = (*SITE, *_DEMAND, *_SUPPLY)
DEMANDS = (*SITE, *_DEMAND)
SOURCES = (*SITE, *_SUPPLY, _also(_FLOW, "capacity", "cap"))
SOURCE_AS_LIMIT = _also(_LIMIT, "source")
"""`source` is free text in most tables. In a table of sources with no other size it is the yearly limit."""

KINDS = {
    "pipes": PIPES,
    "levels": LEVELS,
    "stations": STATIONS,
    "nodes": NODES,
    "points": POINTS,
    "demands": DEMANDS,
    "sources": SOURCES,
}


def drop_zeros(table: Table, assumptions: Assumptions) -> None:
    """Attribute tables often hold 0 for no value. On a pipe it would close it, or pin its pressure."""
    for column in filter(table.frame.__contains__, _NEVER_ZERO):
        zero = table.frame[column] == (conversion(table.units[column], "bar") or Conversion()).offset
        table.frame[column] = table.frame[column].mask(zero)
        sentence = (
            f"{table.source.label}: '{table.headers[column]}' is 0 in {{count}} rows, which is no value."
        )
        assumptions.add(sentence, zero.sum())


def check_ranges(table: Table, values: pd.DataFrame) -> None:
    """`values` has the table's lines as its index, and the units of the data model."""
    for column in filter(_RANGES.__contains__, values):
        (low, high), given = _RANGES[column], values[column].dropna()
        for line, value in given[(given < low) | (given > high)].items():
            table.refuse(
                line, f"{low:g} to {high:g}" if high < math.inf else f"at least {low:g}", column, value
            )
    refuse_vacuum(table, values)
    limits = values.reindex(columns=["pressure_min", "pressure_max"])
    for line, value in limits.pressure_min[limits.pressure_min > limits.pressure_max].items():
        table.refuse(line, "at most pressure_max", "pressure_min", value)
