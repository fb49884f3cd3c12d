"""The snapshots of a case, one after the other, and the refusals of those that have no state."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.attributes import BYPASS, CLOSED, FORWARD, REVERSE
from gasgrid_pypsa.components.views import at, filled
from gasgrid_pypsa.errors import Fault, InputError, name_some
from gasgrid_pypsa.physics.stations import SHUT
from gasgrid_pypsa.physics.sums import summed
from gasgrid_pypsa.simulation.case import SimulationCase
from gasgrid_pypsa.simulation.control import Conflict, Restless, Unfed
from gasgrid_pypsa.simulation.newton import NotConverged
from gasgrid_pypsa.simulation.slack_buses import solve_with_slack_buses
from gasgrid_pypsa.simulation.snapshot import Snapshot, SolvedSnapshot
from gasgrid_pypsa.simulation.state import SimulatedState


class Collapse(InputError):
    """The pressure runs out at some buses."""

    position: int
    """Where that snapshot stands in `n.snapshots`."""


def step_through(case: SimulationCase) -> tuple[SimulatedState, np.ndarray]:
    """Solve every snapshot. Return the flows, and what each junction supplies in MW."""
    steps, topology, content = case.steps, case.topology, case.gases.content
    none = np.full((len(topology.lead), len(content)), np.nan)
    initial = case.initial_linepack() if case.options.linepack else none[None]
    moments: list[SolvedSnapshot] = []
    supplies = []
    for step in range(len(steps.hours)):
        before = none
        if case.options.linepack and not steps.steady[step]:
            before = at(initial, step) if steps.starts[step] else moments[-1].held
        low, high = at(case.low, step), at(case.high, step)
        snapshot = Snapshot(case, step, np.where(low == high, high, np.nan), before)
        moments.append(moment := _solved(snapshot, _guess(snapshot, moments[-1]) if moments else None))
        supply = moment.state.supply
        gas = np.where(supply[:, None] > 0, snapshot.supplied_gas(), moment.shares[: topology.junctions])
        supplies.append(np.where(np.isnan(moment.fixed), np.nan, supply * (gas @ content)))
    return _stacked(case, moments), np.array(supplies)


def _guess(snapshot: Snapshot, last: SolvedSnapshot) -> SolvedSnapshot:
    """Start from the last state, with the stations as if there were none, so that the order cannot matter."""
    return last._replace(regime=snapshot.stations(last.shares).first_regime())


def _solved(snapshot: Snapshot, last: SolvedSnapshot | None) -> SolvedSnapshot:
    case, when = snapshot.case, snapshot.case.reader.when(snapshot.step)
    try:
        moment = solve_with_slack_buses(snapshot, last)
    except Unfed as unfed:
        raise InputError(_unfed_faults(snapshot, unfed.junctions)) from None
    except Conflict as conflict:
        expected = f"a resistance in its path{when}, since it joins contradicting pressures or set points"
        names = case.topology.edges.take(conflict.edges).names
        raise InputError(Fault("Link", str(name), "", None, expected) for name in names) from None
    except NotConverged as error:
        names = case.topology.edges.take(error.edges).names if isinstance(error, Restless) else pd.Index([])
        hint = f" Links {name_some(names)} keep switching; gas may be trapped between them." * (
            len(names) > 0
        )
        raise NotConverged(f"The simulation found no state{when}: {error}.{hint}") from None
    if (moment.state.squared <= 0).any():
        squared = moment.state.squared[case.topology.junction]
        np.minimum.at(squared, case.topology.home, moment.state.squared)
        names = case.topology.buses.names[np.argsort(squared)[: (squared <= 0).sum()]]
        expected = f"less demand or more pressure{when}, since the flows would need a negative pressure here"
        collapse = Collapse(Fault("Bus", str(name), "", None, expected) for name in names)
        collapse.position = int(case.reader.positions[snapshot.step])
        raise collapse
    return moment


def _unfed_faults(snapshot: Snapshot, junctions: np.ndarray) -> Iterator[Fault]:
    case, topology = snapshot.case, snapshot.case.topology
    power = summed(case.ports.power[snapshot.step], case.ports.bus, len(topology.buses))
    cause = "a bus of fixed pressure (pressure_min = pressure_max)"
    cause += ", or one with a pressure_max," * case.options.replay
    for bus in np.flatnonzero(np.isin(topology.junction, junctions)):
        what = (
            f"its {abs(power[bus]):.6g} MW of {'injection' if power[bus] > 0 else 'demand'}"
            if power[bus]
            else "its gas"
        )
        expected = f"{cause} in its part of the grid{case.reader.when(snapshot.step)}, to balance {what}"
        yield Fault(
            "Bus",
            str(topology.buses.names[bus]),
            "",
            None,
            f"{expected}; no gas passes a shut or opposed station",
        )


def _stacked(case: SimulationCase, moments: list[SolvedSnapshot]) -> SimulatedState:
    topology, booking = case.topology, case.booking
    _, _, _, *arrays = zip(*moments, strict=True)
    shares, held, carried, packing = map(np.array, arrays)
    control, side = (np.array(part) for part in zip(*(moment.regime for moment in moments), strict=True))
    return SimulatedState(
        case,
        pressure=np.array([moment.state.pressure for moment in moments]),
        flow=np.array([moment.state.flow for moment in moments]),
        local=shares[:, : topology.junctions],
        inside=shares[:, topology.junctions :],
        power=booking.flows(carried),
        packed=packing,
        held=held,
        mode=_modes(case, control == SHUT, side),
    )


def _modes(case: SimulationCase, shut: np.ndarray, side: np.ndarray) -> np.ndarray:
    points = case.set_points
    backwards = np.where(points.view.flag("two_way") | (points.role == "loss"), REVERSE, BYPASS)
    return np.where(shut, CLOSED, filled(points.mode, np.where(side, backwards, FORWARD)))
