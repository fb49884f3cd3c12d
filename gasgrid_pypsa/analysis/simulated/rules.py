"""The rules of `check` for a simulated network, with the friction, Z and mixtures that it was run with."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.measures import (
    FLOW_TOLERANCE,
    PRESSURE_TOLERANCE,
    Measure,
)
from gasgrid_pypsa.analysis.simulated import limits
from gasgrid_pypsa.analysis.simulated.flows import Flows
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import read_record
from gasgrid_pypsa.components.simulation.case import Case
from gasgrid_pypsa.components.simulation.faults import validated_cases
from gasgrid_pypsa.components.simulation.options import Options
from gasgrid_pypsa.components.simulation.ports import further_ports
from gasgrid_pypsa.components.simulation.sheet import Sheet, filled
from gasgrid_pypsa.errors import label
from gasgrid_pypsa.physics.pipes import SECONDS_PER_HOUR
from gasgrid_pypsa.physics.sums import summed


class Rule(NamedTuple):
    name: str
    sheet: Sheet
    excess: np.ndarray
    limit: float
    unit: str

    @property
    def worst(self) -> float:
        return float(filled(self.excess, np.inf).max() / self.limit)

    def labelled(self) -> Measure:
        scope = self.sheet.scope
        snapshots = pd.Index(map(label, scope.n.snapshots[scope.positions]), dtype=object)
        excess = xr.DataArray(
            self.excess, [("snapshot", snapshots), ("name", self.sheet.names.to_numpy(object))]
        )
        excess = excess if scope.scenario is None else excess.expand_dims(scenario=[scope.scenario])
        return Measure(self.name, excess, self.limit, self.unit)


def simulated_rules(n: pypsa.Network, horizon: Horizon, tolerance: float) -> list[Measure]:
    """Return each rule in the scenario and period where it is broken most."""
    cases = validated_cases(n, horizon, Options(**read_record(n)["simulation"]))
    with np.errstate(all="ignore"):
        rules = [rule for case in cases for rule in _rules(_read(case), tolerance) if rule.excess.size]
    names = dict.fromkeys(rule.name for rule in rules)
    return [
        max((rule for rule in rules if rule.name == name), key=lambda rule: rule.worst).labelled()
        for name in names
    ]


def _read(case: Case) -> Flows:
    """Read a state back. The flows are from `p0`, unless pipes that pack a mixture change it on its way."""
    layout, gases, links = case.layout, case.gases, case.layout.links
    pressure = layout.pressures(layout.buses.result("pressure", np.nan))
    local, inside = (
        np.stack([sheet.result(name) for name in gases.columns], axis=-1)
        if gases.mixes
        else np.tile(gases.pure(buses), (len(pressure), 1, 1))
        for sheet, buses in (
            (layout.buses.take(layout.home), layout.home),
            (layout.edges, layout.bus0[layout.lead]),
        )
    )
    by_mass, power = gases.mixes and case.options.linepack, links.result("p0")
    flow = layout.along(links.result("mass_flow") * SECONDS_PER_HOUR if by_mass else power)
    flow /= inside @ (gases.molar_mass if by_mass else gases.content)
    mode = case.set_points.sheet.result("mode")
    mode = np.where(np.isin(case.set_points.role, ("boost", "active")), 1.0, mode)
    return Flows(case, pressure, flow, local, inside, power, case.solved_packing(), mode)


def _rules(flows: Flows, tolerance: float) -> Iterator[Rule]:
    layout = flows.case.layout
    power = min(max(FLOW_TOLERANCE * np.nanmax(abs(flows.power), initial=0), 1e-6), 0.1)
    energy = max(
        PRESSURE_TOLERANCE * np.nanmax(flows.linepack, initial=0) / np.nanmax(flows.pressure, initial=1), 1e-9
    )
    yield Rule("pipe law", layout.edges, flows.error, tolerance, "bar")
    yield from _limited("pressure limits", limits.pressure_limits(flows), PRESSURE_TOLERANCE)
    yield Rule("stations", flows.case.set_points.sheet, _station_excess(flows), PRESSURE_TOLERANCE, "bar")
    yield Rule("bus balances", layout.buses, abs(_balance(flows))[:, layout.junction], power, "MW")
    yield from _limited("flow limits", limits.flow_limits(flows), power)
    yield from _limited("linepack limits", limits.linepack_limits(flows), energy)
    yield Rule(
        "stated linepack", layout.links, abs(layout.links.result("linepack") - flows.linepack), energy, "MWh"
    )


def _limited(name: str, found: Iterable[limits.Limit], tolerance: float) -> Iterator[Rule]:
    return (Rule(name, limit.sheet, limit.excess, tolerance, limit.unit) for limit in found)


def _station_excess(flows: Flows) -> np.ndarray:
    """Return the bar by which each station is beyond its limits, or a fixed drop is missed."""
    points, (inlet, outlet) = flows.case.set_points, flows.sides
    loss, shut = points.sheet.number("pressure_loss", 0.0), flows.mode == 0
    passive = np.where(
        shut, (points.role == "loss") * (abs(inlet - outlet) - loss), abs(inlet - outlet - loss)
    )
    excess = [limit.excess * (inlet if limit.unit == "1" else 1) for limit in limits.station_limits(flows)]
    return np.max([passive * ~flows.working, *excess], axis=0)


def _balance(flows: Flows) -> np.ndarray:
    """Add up the MW that reach each junction, with Loads as demanded and linepack from the pressures."""
    case, layout, links = flows.case, flows.case.layout, flows.case.layout.links
    terms = [
        (
            port.bus,
            port.sign * (port.values if port.sheet.component == "Load" else port.sheet.result(port.column)),
        )
        for port in case.ports.all
    ]
    terms += [
        (links.places(f"bus{port}", layout.buses), -links.result(f"p{port}"))
        for port in further_ports(links, 0)
    ]
    change = np.diff(flows.linepack, axis=0, prepend=np.nan) / case.steps.hours[:, None]
    packing = (
        np.where(case.steps.starts[:, None], flows.packing, change)
        if case.options.linepack
        else 0 * flows.power
    )
    terms += [(layout.bus0, -packing / 2), (layout.bus1, -packing / 2)]
    booked = summed(case.slack_share, case.port_junction, layout.junctions)[:, layout.junction] > 0
    terms.append((np.arange(len(layout.buses)), layout.buses.result("supply") * ~booked))
    total = np.zeros((len(packing), layout.junctions))
    for bus, power in terms:
        total += summed(power[:, bus >= 0], layout.junction[bus[bus >= 0]], layout.junctions)
    return total
