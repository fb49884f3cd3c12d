"""The nodes of a .net file."""

from __future__ import annotations

import math

import pandas as pd

from gasgrid_pypsa.io.gaslib import quantities as units
from gasgrid_pypsa.io.gaslib.markup import Element
from gasgrid_pypsa.io.gaslib.quantities import Quantities

KINDS = ("source", "sink", "innode")
_GAS = {
    "temperature": ("gasTemperature", units.TEMPERATURE, None),
    "calorific_value": ("calorificValue", units.CALORIFIC, None),
    "density": ("normDensity", units.DENSITY, None),
    "molar_mass": ("molarMass", units.MOLAR_MASS, None),
    "critical_pressure": ("pseudocriticalPressure", units.PRESSURE, math.nan),
    "critical_temperature": ("pseudocriticalTemperature", units.TEMPERATURE, math.nan),
}
GAS_COLUMNS = list(_GAS)
_KNOWN = {
    *("height", "pressureMin", "pressureMax", "flowMin", "flowMax"),
    *(tag for tag, _, _ in _GAS.values()),
    *(f"coefficient-{letter}-heatCapacity" for letter in "ABC"),
}


def read_nodes(nodes: list[Element], read: Quantities) -> pd.DataFrame:
    """Add the buses. Return the sources and sinks, with their flow limits in m³/s and a source's gas."""
    geographic = any(node.get("geoWGS84Long") for node in nodes)
    ends = {}
    for node in nodes:
        _add_bus(node, read, ("geoWGS84Long", "geoWGS84Lat") if geographic else ("x", "y"))
        if node.tag not in KINDS:
            read.draft.refuse(node.origin, "", None, "a source, sink or innode")
        elif node.tag != "innode":
            ends[node.get("id")] = _end(node, read)
    read.assumptions.add(
        "x and y are the file's drawing coordinates, not longitude and latitude.", not geographic
    )
    columns = ["is_entry", "flow_min", "flow_max", *GAS_COLUMNS]
    return pd.DataFrame(list(ends.values()), index=list(ends), columns=columns)


def _add_bus(node: Element, read: Quantities, position: tuple[str, str]) -> None:
    read.pass_over(node, _KNOWN)
    read.assumptions.add("Nodes without a height ({count}) lie at 0 m.", not node.all("height"))
    read.draft.add_bus(
        node.origin,
        x=read.coordinate(node, position[0]),
        y=read.coordinate(node, position[1]),
        elevation=read.of(node, "height", units.METRE, 0.0),
        pressure_min=read.of(node, "pressureMin", units.PRESSURE),
        pressure_max=read.of(node, "pressureMax", units.PRESSURE),
    )


def _end(node: Element, read: Quantities) -> dict[str, float]:
    end = {
        "is_entry": node.tag == "source",
        "flow_min": read.of(node, "flowMin", units.FLOW),
        "flow_max": read.of(node, "flowMax", units.FLOW),
    }
    if node.tag == "source":
        for column, (tag, unit, default) in _GAS.items():
            end[column] = read.of(node, tag, unit, default)
            if end[column] < 1e-6:
                read.draft.refuse(node.origin, tag, end[column], "more than 0")
    read.draft.check("Carrier", node.origin, end)
    return end
