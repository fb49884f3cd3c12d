"""A simulation's warnings. Each kind is logged once, with names.

Those about the input come first, since they may explain a refusal. Those about the state say what it rests
on where the network is silent.
"""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.views import Reader, TableView
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.physics.friction import friction_times_reynolds
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.pipes import GRAVITY, rough_friction
from gasgrid_pypsa.simulation.case import SimulationCase
from gasgrid_pypsa.simulation.pipes import UNIT_SOUND
from gasgrid_pypsa.simulation.state import SimulatedState

logger = logging.getLogger(__name__)

Notice = tuple[pd.Index, str]


def log_once(notices: Iterable[Notice]) -> None:
    """Log each kind once, with its names."""
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for names, message in notices:
        found[message] |= dict.fromkeys(names)
    for message, named in found.items():
        if named:
            logger.warning(message, name_some(named))


def log_input_warnings(cases: list[SimulationCase], replayed: list[Reader]) -> None:
    log_once(map(_new_loads, replayed))
    for_each = (_grid, _stations, _gases, _standing, _overruled)
    log_once(notice for case in cases for find in for_each for notice in find(case))


def _grid(case: SimulationCase) -> Iterator[Notice]:
    buses, absent = case.topology.buses, case.topology.absent
    if len(absent):
        unsized = absent.active() & (absent.size(case.options.replay) == 0)
        unsized &= ~(absent.flag("p_nom_extendable") & case.options.replay) & ~absent.flag("candidate")
        message = "Gas Links %s have p_nom 0, so they do not exist: they carry no gas and tie no pressures."
        yield absent.names[unsized], message
    for reason, uncut in case.uncut.items():
        message = f"Steps this short need pipes %s in segments, but a pipe that {reason} stays whole. "
        yield case.topology.links.names[uncut], message + "It answers too quickly to a change at its far end."
    if case.pipes.rise.any():
        topology, unknown = case.topology, np.isnan(buses.number("elevation")[0])
        sloping = topology.lead[(case.pipes.rise != 0)]
        ends = np.union1d(topology.bus0[sloping], topology.bus1[sloping])
        message = "Buses %s have no elevation while their neighbours do, so they lie at 0 m."
        yield buses.names[ends[unknown[ends]]], message


def _stations(case: SimulationCase) -> Iterator[Notice]:
    points = case.set_points
    if not len(points.edge):
        return
    unset = points.unset & ~(case.low == case.high)[:, case.topology.end[points.edge]]
    message = (
        "Stations %s have no set point, so they hold the highest outlet pressure that their limits allow."
    )
    yield points.view.names[unset.any(axis=0)], message
    if case.options.replay:
        given = (points.view.number("ratio_set") > 0) | (points.view.number("outlet_pressure_set") > 0)
        message = (
            "The replay runs stations %s as they were solved, not at their set points. See `replay=False`."
        )
        yield points.view.names[(given & points.replayed).any(axis=0)], message


def _gases(case: SimulationCase) -> Iterator[Notice]:
    topology, gases = case.topology, case.gases
    if gases.mixes:
        names = np.concatenate([port.view.names[port.bus >= 0] for port in case.ports.all])
        other = (gases.of_port != gases.of_bus[case.ports.bus]) & ~case.ports.rations
        yield names[other], "%s bring the gas that their carrier names, which mixes with that of their bus."
        differ = gases.of_bus[topology.bus0] != gases.of_bus[topology.bus1]
        yield topology.links.names[differ], "Links %s join buses of different gases, which mix."
        if case.options.replay and (case.topology.head != case.topology.lead[case.topology.edge]).any():
            message = (
                "The gases in pipes %s were booked separately and now mix, so other pressures may follow."
            )
            yield topology.links.names[topology.head != topology.lead[topology.edge]], message


def _standing(case: SimulationCase) -> Iterator[Notice]:
    """Name the sources and plants that neither have a set point nor supply a fixed pressure."""
    if case.options.replay:
        return
    count = len(case.ports.generators)
    excused = (case.slack_share[:, :count] > 0) | case.ports.rations[:count]
    for port in case.ports.all:
        if len(view := port.view) and view.component in ("Generator", "Link", "Process"):
            still = np.isnan(view.set_point()) & ~(excused if view is case.ports.generators else np.False_)
            message = (
                "The sources and plants %s have no p_set and supply no fixed pressure, so they stand still."
            )
            yield view.names[still.any(axis=0)], message


def _overruled(case: SimulationCase) -> Iterator[Notice]:
    if case.options.replay:
        message = "The replay runs %s as they were solved, not at their p_set. See `replay=False`."
        for view, column, *_ in case.ports.all:
            if column in ("p", "p0") and view.component != "Load":
                yield _changed(view), message


def _new_loads(reader: Reader) -> Notice:
    message = (
        "Loads %s changed since the solve. The replay keeps the solved dispatch, so fixed pressures and "
        "temperatures, or what the pipes hold, make up the difference. See `replay=False`."
    )
    loads = reader.view("Load")
    return _changed(loads.take(loads.active())), message


def _changed(view: TableView) -> pd.Index:
    """Name the components whose `p_set` is not what was solved."""
    wanted = view.number("p_set")
    return view.names[(abs(wanted - view.result("p")) > 1e-5 * abs(wanted) + 1e-6).any(axis=0)]


PASSIVE = ("valve", "short_pipe", "loss")


def log_warnings(results: list[tuple[SimulatedState, np.ndarray]]) -> None:
    log_once(
        notice
        for flows, supply in results
        for notice in (*_friction(flows), *_columns(flows), *_idle(flows, supply))
    )


def _friction(flows: SimulatedState) -> Iterator[Notice]:
    pipes = flows.case.pipes
    if pipes.assumed.any():
        reynolds = np.fmax(pipes.reynolds(slice(None), flows.inside) * abs(flows.flow), 1e-9)
        product = friction_times_reynolds(*np.broadcast_arrays(reynolds, pipes.roughness))[0]
        excess = product / reynolds / rough_friction(1.0, np.maximum(pipes.roughness, 1e-12)) - 1
        matters = excess * abs(flows.ends[0] - flows.ends[1]) > 0.01 * np.ptp(
            flows.pressure, axis=1, keepdims=True
        )
        yield (
            flows.case.topology.edges.names[(pipes.assumed & (excess > 0.1) & matters).any(axis=0)],
            "Pipes %s give neither roughness nor friction, so they have that of fully turbulent flow, as in "
            "`optimize`. At their flow that is over 10 %% too low; give their `roughness`.",
        )


def _columns(flows: SimulatedState) -> Iterator[Notice]:
    """Find the gas columns in valves and stations that weigh over 1 % of the greatest drop in a pipe."""
    case, topology = flows.case, flows.case.topology
    height = topology.buses.number("elevation", 0.0)[0]
    rise = (height[topology.bus1] - height[topology.bus0])[topology.lead] * np.isin(topology.role, PASSIVE)
    if rise.any():
        sound2 = UNIT_SOUND * case.pipes.gas_factor(flows.inside) / (flows.inside @ case.gases.molar_mass)
        drop = (abs(flows.ends[0] - flows.ends[1]) * (case.pipes.drag > 0)).max()
        heavy = (flows.ends[0] * GRAVITY * abs(rise) / sound2 > 0.01 * drop).any(axis=0)
        message = (
            "Links %s join different elevations, but only pipes and drag resistors feel the gas's weight."
        )
        yield topology.edges.names[heavy], message


def _idle(flows: SimulatedState, supply: np.ndarray) -> Iterator[Notice]:
    case, topology = flows.case, flows.case.topology
    if not case.options.replay and not case.options.linepack:
        joins = np.ones(len(topology.lead), bool)
        joins[case.set_points.edge] = (flows.mode != 0).all(axis=0)
        part = connected_parts(topology.junctions, topology.start[joins], topology.end[joins])
        idle = ~np.isin(part, part[~np.isnan(supply).all(axis=0)]) & ~np.isin(
            part, part[topology.start[flows.flow.any(axis=0) & joins]]
        )
        message = (
            "No fixed pressure reaches the idle buses %s. They rest amid their limits, or at 1.01325 bar."
        )
        yield topology.buses.take(idle[topology.junction]).names, message
