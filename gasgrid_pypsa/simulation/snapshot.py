"""One snapshot of a case: flows and pressures, in turn with the mixture and Z that they bring about."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.components.views import at, filled
from gasgrid_pypsa.physics import mixtures
from gasgrid_pypsa.physics.gas_flow import Draws, Equations, State, Storage
from gasgrid_pypsa.physics.stations import Regime, Stations
from gasgrid_pypsa.physics.sums import summed
from gasgrid_pypsa.simulation.case import SimulationCase
from gasgrid_pypsa.simulation.control import settle
from gasgrid_pypsa.simulation.drives import of_station
from gasgrid_pypsa.simulation.newton import NotConverged, Scale

MOST_ROUNDS, MEMORY = 200, 5
TOLERANCE = 1e-9  # of the flows and the squared pressures


class SolvedSnapshot(NamedTuple):
    """A solved snapshot. Flows are in kmol/h."""

    state: State
    regime: Regime
    fixed: np.ndarray
    shares: np.ndarray
    """The mole shares at each junction, and then in each edge."""
    held: np.ndarray
    """The kmol of each gas in each edge."""
    carried: np.ndarray
    """The flow of each gas in each edge: the mean of what goes in and what comes out."""
    packing: np.ndarray
    """What each edge takes in of each gas."""


@dataclass(frozen=True)
class Snapshot:
    """`fixed` is by junction. `before` is the kmol of each gas in each edge, or NaN if it packs none."""

    case: SimulationCase
    step: int
    fixed: np.ndarray
    before: np.ndarray

    def solve(self, last: SolvedSnapshot | None) -> SolvedSnapshot:
        case, count = self.case, self.case.topology.junctions
        shares = self.own_gases() if last is None else last.shares
        pressure, guess = self._resting() if last is None else last.state.pressure, last and last[:2]
        system, accelerator = self.equations(shares, pressure), _Anderson()
        for _ in range(MOST_ROUNDS):
            guess = state, regime = settle(system, self.stations(shares), self._resting(), guess)
            if not case.gases.mixes and case.options.compressibility == "constant" and not len(self._fuelled):
                return self._moment(system, state, regime, shares)
            mixed = self._mixed(system, state) if case.gases.mixes else shares
            if self._holds(self.equations(mixed, state.pressure), state, self.stations(mixed), regime):
                return self._moment(system, state, regime, mixed)
            through = np.append(np.bincount(system.end, abs(state.flow), count), abs(state.flow))
            shares = accelerator.next(shares, mixed, through) if case.gases.mixes else shares
            system = self.equations(shares, state.pressure)
        if (state.squared <= 0).any():
            return self._moment(system, state, regime, shares)
        raise NotConverged("the flows and the gas's composition do not settle")

    def own_gases(self) -> np.ndarray:
        topology = self.case.topology
        return self.case.gases.pure(np.append(topology.home, topology.bus0[topology.lead]))

    def stations(self, shares: np.ndarray) -> Stations:
        case = self.case
        return case.set_points.stations(self.step, shares[case.topology.junctions :] @ case.gases.content)

    def equations(self, shares: np.ndarray, pressure: np.ndarray) -> Equations:
        case, topology, content = self.case, self.case.topology, self.case.gases.content
        local, inside = shares[: topology.junctions], shares[topology.junctions :]
        pipes = case.coefficients(self.step, inside, pressure)._asdict()
        capacity, hours = pipes.pop("capacity"), case.steps.hours[self.step]
        shut = at(case.shut, self.step)
        storing = np.flatnonzero(~np.isnan(self.before[:, 0]) & (capacity > 0) & ~shut)
        fed, taken = self._exchange()
        return Equations.of(
            topology.start,
            topology.end,
            **pipes | {"resistance": np.where(topology.role == "active", 0.0, pipes["resistance"])},
            origin=(0.0 if case.solved is None else case.solved.flow[self.step]) / (inside @ content),
            demand=taken / (local @ content) - fed.sum(axis=1),
            fixed=self.fixed,
            held=np.where(shut, 0.0, np.nan),
            draws=Draws(
                *map(np.append, case.booking.draws(self.step, inside, local), self._fuel(shares, pressure))
            ),
            storage=Storage(storing, capacity[storing] / hours, self.before[storing].sum(axis=1) / hours),
        )

    @property
    def _fuelled(self) -> np.ndarray:
        """The drives that burn gas of the grid."""
        return np.flatnonzero(self.case.drives.bus >= 0)

    def _fuel(self, shares: np.ndarray, pressure: np.ndarray) -> Draws:
        """Return what those burn for each kmol that passes, at these pressures."""
        if not len(chosen := self._fuelled):
            return Draws()
        case, topology = self.case, self.case.topology
        work = case.shaft_work(
            self.step, shares[topology.junctions :], pressure[topology.start], pressure[topology.end]
        )
        station, junction = case.drives.edge[chosen], topology.junction[case.drives.bus[chosen]]
        pipe = topology.edge[case.drives.link[chosen]]
        share = at(of_station(topology, "drive_efficiency"), self.step)[station] * (
            shares[junction] @ case.gases.content
        )
        edge, counts = np.append(station, pipe), np.append(np.ones(len(pipe)), pipe != station)
        return Draws(edge, np.tile(junction, 2), *(work[:, edge] * counts / np.tile(share, 2)))

    def _resting(self) -> np.ndarray:
        """Return the pressure of a junction at rest: as solved, or amid its limits, or that of the air."""
        case = self.case
        low, high = at(case.low, self.step), at(case.high, self.step)
        middle = filled((low + high) / 2, filled(high, np.fmax(low, mixtures.NORMAL_PRESSURE)))
        inner = case.topology.start[case.topology.further]
        middle[inner] = middle[case.topology.junction[case.topology.home[inner]]]
        return middle if case.solved is None else filled(case.solved.pressure[self.step], middle)

    def _exchange(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the kmol/h of each gas fed to each junction, and the MW taken, at the set points."""
        case, junction = self.case, self.case.port_junction
        slack = (case.slack_share[self.step] > 0) & ~np.isnan(self.fixed)[junction]
        power = case.ports.power[self.step] * ~slack
        feeds = (power > 0) & ~case.ports.rations
        return self._by_gas(power * feeds), -summed(power * ~feeds, junction, case.topology.junctions)

    def _by_gas(self, power: np.ndarray) -> np.ndarray:
        """Turn the ports' MW into kmol/h, as junctions by gases."""
        case, count = self.case, len(self.case.gases.names)
        total = summed(
            power, case.port_junction * count + case.gases.of_port, case.topology.junctions * count
        )
        return total.reshape(-1, count) / case.gases.content

    def supplied_gas(self) -> np.ndarray:
        """Return the mole shares of what each junction supplies: its Generators' gases, or its bus's."""
        case, topology = self.case, self.case.topology
        amounts, home = self._by_gas(case.slack_share[self.step]), topology.home.copy()
        if case.gases.mixes:
            low, high = (
                at(topology.buses.number(key), self.step) for key in ("pressure_min", "pressure_max")
            )
            buses = np.flatnonzero(low == high)[::-1]
            home[topology.junction[buses]] = buses
        amounts = np.where(amounts.any(axis=1, keepdims=True), amounts, case.gases.pure(home))
        return amounts / amounts.sum(axis=1, keepdims=True)

    def _end_flows(self, system: Equations, state: State) -> tuple[np.ndarray, np.ndarray]:
        half = summed(system.packing(state.squared)[0], system.storage.edge, len(state.flow)) / 2
        return state.flow + half, state.flow - half

    def _mixed(self, system: Equations, state: State) -> np.ndarray:
        """Mix the gases at each junction, and in each edge with what it held."""
        inside = self.case.topology.junctions + np.arange(len(state.flow))
        fed = self._exchange()[0] + np.maximum(state.supply, 0)[:, None] * self.supplied_gas()
        kept, storing = np.zeros_like(self.before), system.storage.edge
        kept[storing] = self.before[storing] / self.case.steps.hours[self.step]
        start, end = np.append(system.start, inside), np.append(inside, system.end)
        return mixtures.mix(
            start, end, np.append(*self._end_flows(system, state)), np.vstack([fed, kept]), self.own_gases()
        )

    def _holds(self, system: Equations, state: State, stations: Stations, regime: Regime) -> bool:
        """Say whether a state still solves the equations with the mixture that it has brought about."""
        system = stations.applied(system, regime)
        scale, pipes = Scale.of(system), (system.resistance > 0) & np.isnan(system.held)
        error = (system.drive(state.squared)[0] - system.drop(state.flow)[0])[pipes]
        gaps = np.append(
            system.shortfall(state.flow, state.squared) - state.supply, filled(system.held - state.flow, 0)
        )
        size = abs(state.squared[system.start[pipes]]) + 1e-4 * scale.squared
        flows = max(scale.flow, abs(state.flow).max(initial=0))
        return bool((abs(error) <= TOLERANCE * size).all() and abs(gaps).max() <= TOLERANCE * flows)

    def _moment(self, system: Equations, state: State, regime: Regime, shares: np.ndarray) -> SolvedSnapshot:
        inside, pressure = shares[self.case.topology.junctions :], state.pressure
        entering, leaving = (flow[:, None] for flow in self._end_flows(system, state))
        entering = entering * np.where(entering > 0, shares[system.start], inside)
        leaving = leaving * np.where(leaving > 0, inside, shares[system.end])
        pipes = self.case.coefficients(self.step, inside, pressure)
        held = pipes.held(pressure[system.start], pressure[system.end])[:, None] * inside
        held = np.where(at(self.case.shut, self.step)[:, None], filled(self.before, held), held)
        packing = filled(held - self.before, 0.0) / (self.case.steps.hours[self.step] or 1.0)
        return SolvedSnapshot(state, regime, self.fixed, shares, held, (entering + leaving) / 2, packing)

    def fixing(self, fixed: np.ndarray) -> Snapshot:
        return replace(self, fixed=fixed)


class _Anderson:
    """Anderson's acceleration of the mole shares. Plain substitution swings where hydrogen turns a flow."""

    def __init__(self) -> None:
        self.points: list[np.ndarray] = []
        self.misses: list[np.ndarray] = []
        self.rounds = 0

    def next(self, shares: np.ndarray, mixed: np.ndarray, weights: np.ndarray) -> np.ndarray:
        self.rounds += 1
        miss, step = (mixed - shares).ravel(), 1.0 if self.rounds < 15 else 0.5
        kept = 0 if self.rounds % 15 == 0 else -MEMORY
        self.points = [*(self.points[kept:] if kept else []), shares.ravel() + step * miss]
        self.misses = [*(self.misses[kept:] if kept else []), miss]
        scale = np.repeat(weights, shares.shape[1])
        blend = np.linalg.lstsq((np.diff(self.misses, axis=0) * scale).T, miss * scale, rcond=1e-8)[0]
        new = np.maximum(self.points[-1] - blend @ np.diff(self.points, axis=0), 0).reshape(shares.shape)
        return new / new.sum(axis=1, keepdims=True)
