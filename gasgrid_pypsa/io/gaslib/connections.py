"""The connections of a .net file, as Links."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.errors import suggestion
from gasgrid_pypsa.io.gaslib import quantities as units
from gasgrid_pypsa.io.gaslib.markup import Element
from gasgrid_pypsa.io.gaslib.quantities import Quantities

Columns = dict[str, Any]
_FLOWS = ("flowMin", "flowMax")
_STATION = (
    *("pressureInMin", "pressureOutMax"),
    *(f"{name}{end}" for name in ("pressureLoss", "dragFactor", "diameter") for end in ("In", "Out")),
)
_MOST_RATIO = INPUTS["Link"]["ratio_max"].limits[1]
_MOST_BAR = INPUTS["Bus"]["pressure_max"].limits[1]


def read_connections(connections: list[Element], read: Quantities) -> None:
    """Add the Links, with their flow limits still in m³/s."""
    for element in connections:
        if element.tag not in _KINDS:
            expected = f"one of {', '.join(_KINDS)}{suggestion(element.tag[:40], _KINDS)}"
            read.draft.refuse(element.origin, "", None, expected)
            continue
        columns, known = _KINDS[element.tag]
        read.pass_over(element, (*_FLOWS, *known))
        link = {
            "bus0": element.get("from"),
            "bus1": element.get("to"),
            "flow_min": read.of(element, "flowMin", units.FLOW, -math.inf),
            "flow_max": read.of(element, "flowMax", units.FLOW, math.inf),
            **columns(element, read),
        }
        if link.get("bypass") is False:  # only its bypass lets gas flow back through a station
            link["flow_min"] = max(link["flow_min"], 0.0)
        read.draft.add_link(element.origin, element.get("id"), **link)


def _pipe(element: Element, read: Quantities) -> Columns:
    low = read.of(element, "pressureMin", units.PRESSURE, 0.0)
    high = read.of(element, "pressureMax", units.PRESSURE, math.inf)
    read.draft.narrow(element.origin, (element.get("from"), element.get("to")), low, high, read.assumptions)
    return {
        "gas_role": "pipe",
        "length": read.of(element, "length", units.KILOMETRE),
        "diameter": read.of(element, "diameter", units.MILLIMETRE),
        "roughness": read.of(element, "roughness", units.MILLIMETRE),
    }


def _short_pipe(element: Element, read: Quantities) -> Columns:
    return {"gas_role": "short_pipe"}


def _resistor(element: Element, read: Quantities) -> Columns:
    if element.all("pressureLoss"):
        if element.all("dragFactor"):
            read.draft.refuse(element.origin, "dragFactor", "given", "either it or a pressureLoss")
        columns = {"pressure_loss": read.of(element, "pressureLoss", units.DROP)}
    else:
        columns = {"drag_factor": read.of(element, "dragFactor", units.NUMBER)}
    if 0 in columns.values():
        read.assumptions.add("Resistors without resistance ({count}) become short pipes.")
        return _short_pipe(element, read)
    if "drag_factor" in columns:
        read.assumptions.add(
            "Resistors with a drag factor ({count}) take the mean density of their two ends."
        )
        columns["diameter"] = read.of(element, "diameter", units.MILLIMETRE)
    return {"gas_role": "resistor", **columns}


def _valve(element: Element, read: Quantities) -> Columns:
    return {"gas_role": "valve", "pressure_drop_max": _greatest_drop(element, read)}


def _control_valve(element: Element, read: Quantities) -> Columns:
    """The fixed losses at the inlet and outlet add to the drop across the valve itself."""
    losses = sum(read.of(element, f"pressureLoss{end}", units.DROP, 0.0) for end in ("In", "Out"))
    read.assumptions.add(
        "Control valves whose inlet and outlet drag is left out: {count}.", _has(element, read, "dragFactor")
    )
    columns, preset = _station(element, read), read.of(element, "pressureSet", units.PRESSURE, math.nan)
    read.assumptions.add(
        "Control valves with a pressureSet ({count}) may also work below it, or be bypassed.",
        not math.isnan(preset),
    )
    return columns | {
        "gas_role": "regulator",
        "outlet_pressure_max": float(np.fmin(columns["outlet_pressure_max"], preset)),
        "pressure_drop_min": read.of(element, "pressureDifferentialMin", units.DROP, 0.0) + losses,
        "pressure_drop_max": _greatest_drop(element, read, losses),
    }


def _compressor(element: Element, read: Quantities) -> Columns:
    """The ratio may be any that the station's and its nodes' pressure limits allow."""
    columns = _station(element, read)
    start, end = (read.draft.buses.get(element.get(side), {}) for side in ("from", "to"))
    least = max(1e-9, start.get("pressure_min", 0.0), columns["inlet_pressure_min"])
    most = min(_MOST_BAR, end.get("pressure_max", _MOST_BAR), columns["outlet_pressure_max"])
    read.assumptions.add(
        "Compressor stations ({count}) have only ratio, pressure and flow limits, and a bypass unless the "
        "file says otherwise. Their characteristic diagrams, drives and fuel are not used."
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
        "inlet_pressure_min": read.of(element, "pressureInMin", units.PRESSURE, math.nan),
        "outlet_pressure_max": _unless_beyond(read.of(element, "pressureOutMax", units.PRESSURE, math.nan)),
    }


def _greatest_drop(element: Element, read: Quantities, losses: float = 0.0) -> float:
    return _unless_beyond(read.of(element, "pressureDifferentialMax", units.DROP, math.nan) + losses)


def _unless_beyond(limit: float) -> float:
    """An upper limit beyond any pressure that a bus may have is no limit."""
    return math.nan if limit > _MOST_BAR else limit


def _has(element: Element, read: Quantities, name: str) -> bool:
    unit = units.NUMBER if name == "dragFactor" else units.DROP
    return sum(abs(read.of(element, f"{name}{end}", unit, 0.0)) for end in ("In", "Out")) > 0


_KINDS: dict[str, tuple[Callable[[Element, Quantities], Columns], tuple[str, ...]]] = {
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
