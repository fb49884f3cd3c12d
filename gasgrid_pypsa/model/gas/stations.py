"""Compressors, regulators and valves: the rules of the mode that each is in, or that the model chooses."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import xarray as xr

from gasgrid_pypsa.components.attributes import MODES
from gasgrid_pypsa.components.gas.bounds import flow_range
from gasgrid_pypsa.components.gas.grid import at_bus, having
from gasgrid_pypsa.components.gas.outages import is_optional
from gasgrid_pypsa.components.gas.stations import Rule, allowed, directions, has_modes, rules
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.service import service_of
from gasgrid_pypsa.model.roles import Role

Modes = dict[str, linopy.Variable]
RATIO_ROWS = {"ratio_min": "Link-ratio-least", "ratio_max": "Link-ratio-most"}


def define_stations(c: Context) -> None:
    """Add plain rows where a station has one mode, and binaries where it has a choice or may not exist."""
    if not c.grid.compressors.sizes["name"]:
        return
    stations = _without_needless_bypass(c, c.grid.compressors)
    _define_flow_signs(c, stations)
    if not c.settings.has_pressure:
        return
    choice = is_optional(stations) | (sum(stations[f"may_{mode}"].astype(int) for mode in MODES) > 1)
    _define_fixed_rules(c, stations.assign(exists=(stations.exists & ~choice).variable))
    switching = having(stations.assign(exists=(stations.exists & choice).variable), stations.exists & choice)
    if switching.sizes["name"]:
        modes = _define_modes(c, switching)
        _define_switched_flows(c, switching, modes)
        for rule in rules(switching):
            _define_switched_rule(c, switching, rule, modes[rule.mode])


def _without_needless_bypass(c: Context, stations: xr.Dataset) -> xr.Dataset:
    """A station that can work at equal pressures, in each direction that gas may take, needs no bypass."""
    if not stations.may_bypass.any():
        return stations
    start, end = (at_bus(c.grid.buses, stations, bus) for bus in ("bus0", "bus1"))
    low, high = (
        np.maximum(start.pressure_min, end.pressure_min),
        np.minimum(start.pressure_max, end.pressure_max),
    )
    needless = stations.may_open & (stations.may_reverse | (stations.flow_min >= 0))
    for rule in rules(stations):
        if rule.mode == "open":
            needless = needless & ~((rule.excess(low, low) > 0) | (rule.excess(high, high) > 0))
    return stations.assign(may_bypass=(stations.may_bypass & ~needless).variable)


def _define_flow_signs(c: Context, stations: xr.Dataset) -> None:
    """No gas flows in a direction that none of a station's modes lets it take."""
    if not (has_modes(stations) | stations.along_flow).any():
        return
    for side, (name, sign, room) in enumerate(
        (("upper", 1, stations.flow_max), ("lower", -1, -stations.flow_min))
    ):
        barred = stations.exists & (room > 0)
        for mode in MODES:
            barred = barred & ~(allowed(stations, mode) & directions(stations, mode)[side])
        if barred.any():
            c.add_constraints(
                f"Station-barred-{name}",
                [(sign, c.variable("Link-p", stations))],
                "<=",
                0,
                barred,
                Role.STATION_RULE,
            )


def _define_fixed_rules(c: Context, stations: xr.Dataset) -> None:
    """ratio_min · p0 ≤ p1 ≤ ratio_max · p0 and the like, as one equation where the ratio is fixed."""
    p0, p1 = _pressures(c, stations)
    fixed = allowed(stations, "open") & (stations.ratio_min == stations.ratio_max)
    if fixed.any():
        c.add_constraints("Link-ratio-fixed", [(1, p1), (-stations.ratio_max, p0)], "=", 0, fixed)
    for rule in rules(stations):
        name, where = f"Station-{rule.mode}-{rule.name}", allowed(stations, rule.mode) & rule.limit.notnull()
        role = Role.STATION_RULE
        if rule.mode == "open" and rule.name in RATIO_ROWS:
            name, where, role = RATIO_ROWS[rule.name], where & ~fixed, Role.OTHER
        if where.any():
            c.add_constraints(name, [(rule.at0, p0), (rule.at1, p1)], "<=", rule.limit, where, role)


def _define_modes(c: Context, stations: xr.Dataset) -> Modes:
    """Σ y = 1 over a station's modes, or 0 while the plan does not have it in service."""
    modes = {
        mode: c.add_variables(f"Station-{mode}", allowed(stations, mode), 0, 1, integer=True, role=Role.MODE)
        for mode in MODES
        if stations[f"may_{mode}"].any()
    }
    terms: list[tuple[Any, linopy.Variable]] = [(1, y) for y in modes.values()]
    if is_optional(stations).any():
        terms.append((-1, service_of(c, stations)))
    c.add_constraints(
        "Station-one_mode", terms, "=", 1.0 * ~is_optional(stations), stations.exists, Role.STATION_RULE
    )
    return modes


def _define_switched_flows(c: Context, stations: xr.Dataset, modes: Modes) -> None:
    """q ≤ most · Σ y over the modes in which gas flows from `bus0`, and likewise to it."""
    flow, (least, most) = c.variable("Link-p", stations), flow_range(c.n, c.grid, c.horizon, stations)
    for side, (name, sign, room) in enumerate((("upper", 1, most), ("lower", -1, -least))):
        terms = [(-room * directions(stations, mode)[side], y) for mode, y in modes.items()]
        if (where := stations.exists & (room > 0)).any():
            c.add_constraints(
                f"Station-flow-{name}", [(sign, flow), *terms], "<=", 0, where, Role.STATION_RULE
            )


def _define_switched_rule(c: Context, stations: xr.Dataset, rule: Rule, y: linopy.Variable) -> None:
    """a·p0 + b·p1 ≤ limit + M·(1 − y), M being the most by which the pressure limits let it be broken."""
    start, end = (at_bus(c.grid.buses, stations, bus) for bus in ("bus0", "bus1"))
    most = sum(
        np.maximum(factor * bus.pressure_min, factor * bus.pressure_max)
        for factor, bus in ((rule.at0, start), (rule.at1, end))
    )
    big_m, (p0, p1) = most - rule.limit, _pressures(c, stations)
    if (where := allowed(stations, rule.mode) & (big_m > 0)).any():
        terms = [(rule.at0, p0), (rule.at1, p1), (big_m, y)]
        c.add_constraints(
            f"Station-{rule.mode}-{rule.name}-switch", terms, "<=", most, where, Role.STATION_RULE
        )


def _pressures(c: Context, stations: xr.Dataset) -> tuple[linopy.Variable, linopy.Variable]:
    pressure = c.model.variables["Bus-pressure"]
    return at_bus(pressure, stations, "bus0"), at_bus(pressure, stations, "bus1")
