"""The nodes and connections of a .net file, as buses and Links."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.errors import suggestion
from gasgrid_pypsa.io.gaslib.markup import (
    CALORIFIC,
    DENSITY,
    DROP,
    FLOW,
    KILOMETRE,
    METRE,
    MILLIMETRE,
    MOLAR_MASS,
    NUMBER,
    PRESSURE,
    TEMPERATURE,
    Element,
    Quantities,
)

_NODE_KINDS = ("source", "sink", "innode")
_GAS = {
    "temperature": ("gasTemperature", TEMPERATURE, None),
    "calorific_value": ("calorificValue", CALORIFIC, None),
    "density": ("normDensity", DENSITY, None),
    "molar_mass": ("molarMass", MOLAR_MASS, None),
    "critical_pressure": ("pseudocriticalPressure", PRESSURE, math.nan),
    "critical_temperature": ("pseudocriticalTemperature", TEMPERATURE, math.nan),
}
GAS_COLUMNS = list(_GAS)
_KNOWN = {
    *("height", "pressureMin", "pressureMax", "flowMin", "flowMax"),
    *(tag for tag, _, _ in _GAS.values()),
    *(f"coefficient-{letter}-heatCapacity" for letter in "ABC"),
}

Columns = dict[str, Any]
_FLOWS = ("flowMin", "flowMax")
_STATION = (
    *("pressureInMin", "pressureOutMax"),
    *(f"{name}{end}" for name in ("pressureLoss", "dragFactor", "diameter") for end in ("In", "Out")),
)
_MOST_RATIO = INPUTS["Link"]["ratio_max"].limits[1]
_MOST_BAR = INPUTS["Bus"]["pressure_max"].limits[1]


def read_nodes(nodes: list[Element], read: Quantities) -> pd.DataFrame:
    """Add the buses. Return the sources and sinks, with their flow limits in m³/s and a source's gas."""
    geographic = any(node.get("geoWGS84Long") for node in nodes)
    ends = {}
    for node in nodes:
        _add_bus(node, read, ("geoWGS84Long", "geoWGS84Lat") if geographic else ("x", "y"))
        if node.tag not in _NODE_KINDS:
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
        elevation=read.of(node, "height", METRE, 0.0),
        pressure_min=read.of(node, "pressureMin", PRESSURE),
        pressure_max=read.of(node, "pressureMax", PRESSURE),
    )


def _end(node: Element, read: Quantities) -> dict[str, float]:
    end = {
        "is_entry": node.tag == "source",
        "flow_min": read.of(node, "flowMin", FLOW),
        "flow_max": read.of(node, "flowMax", FLOW),
    }
    if node.tag == "source":
        for column, (tag, unit, default) in _GAS.items():
            end[column] = read.of(node, tag, unit, default)
            if end[column] < 1e-6:
                read.draft.refuse(node.origin, tag, end[column], "more than 0")
    read.draft.check("Carrier", node.origin, end)
    return end


def read_connections(connections: list[Element], read: Quantities) -> None:
    """Add the Links, with their flow limits still in m³/s."""
    for element in connections:
        if element.tag not in _CONNECTIONS:
            expected = f"one of {', '.join(_CONNECTIONS)}{suggestion(element.tag[:40], _CONNECTIONS)}"
            read.draft.refuse(element.origin, "", None, expected)
            continue
        columns, known = _CONNECTIONS[element.tag]
        read.pass_over(element, (*_FLOWS, *known))
        link = {
            "bus0": element.get("from"),
            "bus1": element.get("to"),
            "flow_min": read.of(element, "flowMin", FLOW, -math.inf),
            "flow_max": read.of(element, "flowMax", FLOW, math.inf),
            **columns(element, read),
        }
        if link.get("bypass") is False:  # only its bypass lets gas flow back through a station
            link["flow_min"] = max(link["flow_min"], 0.0)
        read.draft.add_link(element.origin, element.get("id"), **link)


def _pipe(element: Element, read: Quantities) -> Columns:
    low = read.of(element, "pressureMin", PRESSURE, 0.0)
    high = read.of(element, "pressureMax", PRESSURE, math.inf)
    read.draft.narrow(element.origin, (element.get("from"), element.get("to")), low, high, read.assumptions)
    return {
        "gas_role": "pipe",
        "length": read.of(element, "length", KILOMETRE),
        "diameter": read.of(element, "diameter", MILLIMETRE),
        "roughness": read.of(element, "roughness", MILLIMETRE),
    }


def _short_pipe(element: Element, read: Quantities) -> Columns:
    return {"gas_role": "short_pipe"}


def _resistor(element: Element, read: Quantities) -> Columns:
    if element.all("pressureLoss"):
        if element.all("dragFactor"):
            read.draft.refuse(element.origin, "dragFactor", "given", "either it or a pressureLoss")
        columns = {"pressure_loss": read.of(element, "pressureLoss", DROP)}
    else:
        columns = {"drag_factor": read.of(element, "dragFactor", NUMBER)}
    if 0 in columns.values():
        read.assumptions.add("Resistors without resistance ({count}) become short pipes.")
        return _short_pipe(element, read)
    if "drag_factor" in columns:
        read.assumptions.add(
            "Resistors with a drag factor ({count}) take the mean density of their two ends."
        )
        columns["diameter"] = read.of(element, "diameter", MILLIMETRE)
    return {"gas_role": "resistor", **columns}


def _valve(element: Element, read: Quantities) -> Columns:
    return {"gas_role": "valve", "pressure_drop_max": _greatest_drop(element, read)}


def _control_valve(element: Element, read: Quantities) -> Columns:
    """The fixed losses at the inlet and outlet add to the drop across the valve itself."""
    losses = sum(read.of(element, f"pressureLoss{end}", DROP, 0.0) for end in ("In", "Out"))
    read.assumptions.add(
        "Control valves whose inlet and outlet drag is left out: {count}.", _has(element, read, "dragFactor")
    )
    columns, preset = _station(element, read), read.of(element, "pressureSet", PRESSURE, math.nan)
    read.assumptions.add(
        "Control valves with a pressureSet ({count}) may also work below it, or be bypassed.",
        not math.isnan(preset),
    )
    return columns | {
        "gas_role": "regulator",
        "outlet_pressure_max": float(np.fmin(columns["outlet_pressure_max"], preset)),
        "pressure_drop_min": read.of(element, "pressureDifferentialMin", DROP, 0.0) + losses,
        "pressure_drop_max": _greatest_drop(element, read, losses),
    }


def _compressor(element: Element, read: Quantities) -> Columns:
    """The ratio may be any that the station's and its nodes' pressure limits allow."""
    columns = _station(element, read)
    start, end = (read.draft.buses.get(element.get(side), {}) for side in ("from", "to"))
    least = max(1e-9, start.get("pressure_min", 0.0), columns["inlet_pressure_min"])
    most = min(_MOST_BAR, end.get("pressure_max", _MOST_BAR), columns["outlet_pressure_max"])
    read.assumptions.add(
        "Compressor stations ({count}) have ratio, pressure and flow limits, and a bypass unless the "
        "file says otherwise. Their characteristic diagrams and fuel are not used."
    )
    lossy = _has(element, read, "dragFactor") or _has(element, read, "pressureLoss")
    read.assumptions.add("Compressor stations whose inlet and outlet losses are left out: {count}.", lossy)
    return columns | {
        "gas_role": "compressor",
        "ratio_min": 1.0,
        "ratio_max": min(max(most / least, 1.0), _MOST_RATIO),
    }


def _station(element: Element, read: Quantities) -> Columns:
    return {
        "closable": True,
        "bypass": read.flag(element, "internalBypassRequired", default=True),
        "inlet_pressure_min": read.of(element, "pressureInMin", PRESSURE, math.nan),
        "outlet_pressure_max": _unless_beyond(read.of(element, "pressureOutMax", PRESSURE, math.nan)),
    }


def _greatest_drop(element: Element, read: Quantities, losses: float = 0.0) -> float:
    return _unless_beyond(read.of(element, "pressureDifferentialMax", DROP, math.nan) + losses)


def _unless_beyond(limit: float) -> float:
    """An upper limit beyond any pressure that a bus may have is no limit."""
    return math.nan if limit > _MOST_BAR else limit


def _has(element: Element, read: Quantities, name: str) -> bool:
    unit = NUMBER if name == "dragFactor" else DROP
    return sum(abs(read.of(element, f"{name}{end}", unit, 0.0)) for end in ("In", "Out")) > 0


_CONNECTIONS: dict[str, tuple[Callable[[Element, Quantities], Columns], tuple[str, ...]]] = {
    "pipe": (
        _pipe,
        ("length", "diameter", "roughness", "pressureMin", "pressureMax", "heatTransferCoefficient"),
    ),
    "shortPipe": (_short_pipe, ()),
    "resistor": (_resistor, ("dragFactor", "diameter", "pressureLoss")),
    "valve": (_valve, ("pressureDifferentialMax",)),
    "controlValve": (
        _control_valve,
        (*_STATION, "pressureDifferentialMin", "pressureDifferentialMax", "pressureSet"),
    ),
    "compressorStation": (_compressor, _STATION),
}
