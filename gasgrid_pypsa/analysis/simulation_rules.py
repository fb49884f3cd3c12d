"""The rules of `check` for a simulated network, with the friction, Z and mixtures that it was run with."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.design_rules import BILLED_POWER
from gasgrid_pypsa.analysis.measures import FLOW_TOLERANCE, PRESSURE_TOLERANCE, Measure
from gasgrid_pypsa.components.gas.auxiliary import store_names
from gasgrid_pypsa.components.gas.drives import DRIVE_PORT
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
from gasgrid_pypsa.simulation.topology import BOOSTS

_DESIGN_RULES = {"pressure_max": "pipe ratings", "pressure_swing_max": "pressure swings"}
_DESIGN_RULES |= dict.fromkeys(("power_max", "power_opt"), "power limits")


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
    cases = validated_cases(n, horizon, Options(**read_record(n)["simulation"]), as_solved=True)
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
    mode = np.where(np.isin(case.set_points.role, (*BOOSTS, "active")), 1.0, mode)
    kept = filled(case.solved_before(), 0.0)
    packed = case.as_amounts(case.solved_packing())
    state = SimulatedState(case, pressure, flow, local, inside, power, packed, kept, mode)
    state = _through_boosts(_in_segments(state) if len(topology.further) else state)
    if case.options.replay:  # what segments held before a cycle is not kept, so there they count as right
        state.error[np.ix_(case.steps.starts, topology.pieces > 1)] = 0.0
    return state


def _through_boosts(state: SimulatedState) -> SimulatedState:
    """Give each boost the flow at its end of the pipe, which differs from the mean by half of the packing."""
    topology, flow = state.case.topology, state.flow.copy()
    at_end = topology.role[topology.boosts] == "end_boost"
    beside = np.where(at_end, topology.last[topology.boosted], topology.boosted)
    packing = filled(state.packed.sum(axis=-1), 0.0)[:, beside]
    flow[:, topology.boosts] = flow[:, beside] + np.where(at_end, -0.5, 0.5) * packing
    return replace(state, flow=flow)


def _in_segments(state: SimulatedState) -> SimulatedState:
    """Give each segment the flow that its pipe's mean flow and the change in the pressures leave it."""
    case, topology, steps = state.case, state.case.topology, state.case.steps
    amounts, flow = state.amounts.copy(), state.flow.copy()
    first = np.broadcast_to(case.initial_linepack(), amounts.shape)
    for step in range(len(amounts)):
        before = first[step] if steps.starts[step] else amounts[step - 1]
        amounts[step] = np.where(
            case.shut[min(step, len(case.shut) - 1), :, None], filled(before, amounts[step]), amounts[step]
        )
    before = np.where(steps.starts[:, None, None], first, np.roll(amounts, 1, axis=0))
    packed = filled(amounts - before, 0.0) / steps.hours[:, None, None] * ~steps.steady[:, None, None]
    packing = packed.sum(axis=-1)
    flow += topology.total(packing * topology.share_at_inlet)[:, topology.whole] - packing / 2
    for edge in topology.further:
        flow[:, edge] -= packing[
            :, (topology.whole == topology.whole[edge]) & (topology.number < topology.number[edge])
        ].sum(axis=1)
    cut = topology.pieces > 1
    return replace(
        state, flow=np.where(cut, flow, state.flow), packed=np.where(cut[:, None], packed, state.packed)
    )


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
    for limit in limits.design_limits(flows):
        yield Rule(_DESIGN_RULES[limit.name], limit.view, limit.excess, limit.slack, limit.unit)
    if len(link := flows.case.drives.link):
        driven = topology.links.take(link)
        drawn = sum(
            driven.result(f"p{port}") * driven.equals(DRIVE_PORT, port) for port in further_ports(driven)
        )
        yield Rule(BILLED_POWER, driven, abs(drawn - flows.drawn), power, "MW")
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
    if case.options.linepack:
        change = np.diff(flows.by_store(flows.amounts), axis=1, prepend=np.nan) / case.steps.hours[:, None]
        stated = -np.stack(
            np.split(case.reader.view("Store", store_names(links.names)).result("p"), 2, axis=1)
        )
        is_stated = (
            case.steps.starts[:, None]
            | (case.shut | np.roll(case.shut, 1, axis=0))[:, topology.edge]
            & (topology.pieces > 1)[topology.edge]
        )
        terms += zip((topology.bus0, topology.bus1), -np.where(is_stated, stated, change), strict=True)
    booked = summed(case.slack_share, case.port_junction, topology.junctions)[:, topology.junction] > 0
    terms.append((np.arange(len(topology.buses)), topology.buses.result("supply") * ~booked))
    total = np.zeros((len(flows.power), topology.junctions))
    for bus, power in terms:
        total += summed(power[:, bus >= 0], topology.junction[bus[bus >= 0]], topology.junctions)
    return total
