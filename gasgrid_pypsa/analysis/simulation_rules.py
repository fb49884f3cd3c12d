"""The rules of `check` for a simulated network, with the friction, Z and mixtures that it was run with."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.measures import FLOW_TOLERANCE, PRESSURE_TOLERANCE, Measure
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import read_record
from gasgrid_pypsa.components.views import TableView, filled
from gasgrid_pypsa.errors import label
from gasgrid_pypsa.physics.pipes import SECONDS_PER_HOUR
from gasgrid_pypsa.physics.sums import summed
from gasgrid_pypsa.simulation import limits
from gasgrid_pypsa.simulation.case import Options, SimulationCase
from gasgrid_pypsa.simulation.faults import validated_cases
from gasgrid_pypsa.simulation.ports import further_ports
from gasgrid_pypsa.simulation.state import SimulatedState


class Rule(NamedTuple):
    name: str
    view: TableView
    excess: np.ndarray
    limit: float
    unit: str

    @property
    def worst(self) -> float:
        return float(filled(self.excess, np.inf).max() / self.limit)

    def labelled(self) -> Measure:
        reader = self.view.reader
        snapshots = pd.Index(map(label, reader.n.snapshots[reader.positions]), dtype=object)
        excess = xr.DataArray(
            self.excess, [("snapshot", snapshots), ("name", self.view.names.to_numpy(object))]
        )
        excess = excess if reader.scenario is None else excess.expand_dims(scenario=[reader.scenario])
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


def _read(case: SimulationCase) -> SimulatedState:
    """Read a state back. The flows are from `p0`, unless pipes that pack a mixture change it on its way."""
    topology, gases, links = case.topology, case.gases, case.topology.links
    pressure = topology.pressures(topology.buses.result("pressure", np.nan))
    local, inside = (
        np.stack([view.result(name) for name in gases.columns], axis=-1)
        if gases.mixes
        else np.tile(gases.pure(buses), (len(pressure), 1, 1))
        for view, buses in (
            (topology.buses.take(topology.home), topology.home),
            (topology.edges, topology.bus0[topology.lead]),
        )
    )
    by_mass, power = gases.mixes and case.options.linepack, links.result("p0")
    flow = topology.along(links.result("mass_flow") * SECONDS_PER_HOUR if by_mass else power)
    flow /= inside @ (gases.molar_mass if by_mass else gases.content)
    mode = case.set_points.view.result("mode")
    mode = np.where(np.isin(case.set_points.role, ("boost", "active")), 1.0, mode)
    kept = filled(case.solved_before(), 0.0)
    return SimulatedState(case, pressure, flow, local, inside, power, case.solved_packing(), kept, mode)


def _rules(flows: SimulatedState, tolerance: float) -> Iterator[Rule]:
    topology = flows.case.topology
    power = min(max(FLOW_TOLERANCE * np.nanmax(abs(flows.power), initial=0), 1e-6), 0.1)
    energy = max(
        PRESSURE_TOLERANCE * np.nanmax(flows.linepack, initial=0) / np.nanmax(flows.pressure, initial=1), 1e-9
    )
    yield Rule("pipe law", topology.edges, flows.error, tolerance, "bar")
    yield from _limited("pressure limits", limits.pressure_limits(flows), PRESSURE_TOLERANCE)
    yield Rule("stations", flows.case.set_points.view, _station_excess(flows), PRESSURE_TOLERANCE, "bar")
    yield Rule("bus balances", topology.buses, abs(_balance(flows))[:, topology.junction], power, "MW")
    yield from _limited("flow limits", limits.flow_limits(flows), power)
    yield from _limited("linepack limits", limits.linepack_limits(flows), energy)
    yield Rule(
        "stated linepack",
        topology.links,
        abs(topology.links.result("linepack") - flows.linepack),
        energy,
        "MWh",
    )


def _limited(name: str, found: Iterable[limits.Limit], tolerance: float) -> Iterator[Rule]:
    return (Rule(name, limit.view, limit.excess, tolerance, limit.unit) for limit in found)


def _station_excess(flows: SimulatedState) -> np.ndarray:
    """Return the bar by which each station is beyond its limits, or a fixed drop is missed."""
    points, (inlet, outlet) = flows.case.set_points, flows.sides
    loss, shut = points.view.number("pressure_loss", 0.0), flows.mode == 0
    passive = np.where(
        shut, (points.role == "loss") * (abs(inlet - outlet) - loss), abs(inlet - outlet - loss)
    )
    excess = [limit.excess * (inlet if limit.unit == "1" else 1) for limit in limits.station_limits(flows)]
    return np.max([passive * ~flows.working, *excess], axis=0)


def _balance(flows: SimulatedState) -> np.ndarray:
    """Add up the MW that reach each junction, with Loads as demanded and linepack from the pressures."""
    case, topology, links = flows.case, flows.case.topology, flows.case.topology.links
    terms = [
        (
            port.bus,
            port.sign * (port.values if port.view.component == "Load" else port.view.result(port.column)),
        )
        for port in case.ports.all
    ]
    terms += [
        (links.places(f"bus{port}", topology.buses), -links.result(f"p{port}"))
        for port in further_ports(links, 0)
    ]
    change = np.diff(flows.linepack, axis=0, prepend=np.nan) / case.steps.hours[:, None]
    packing = (
        np.where(case.steps.starts[:, None], flows.packing, change)
        if case.options.linepack
        else 0 * flows.power
    )
    terms += [(topology.bus0, -packing / 2), (topology.bus1, -packing / 2)]
    booked = summed(case.slack_share, case.port_junction, topology.junctions)[:, topology.junction] > 0
    terms.append((np.arange(len(topology.buses)), topology.buses.result("supply") * ~booked))
    total = np.zeros((len(packing), topology.junctions))
    for bus, power in terms:
        total += summed(power[:, bus >= 0], topology.junction[bus[bus >= 0]], topology.junctions)
    return total
