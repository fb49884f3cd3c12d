"""Values that cannot be, refused while their file and row are still known."""

from __future__ import annotations

import math

import pandas as pd

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.tables.pressures import refuse_vacuum
from gasgrid_pypsa.io.tables.reader import Table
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
