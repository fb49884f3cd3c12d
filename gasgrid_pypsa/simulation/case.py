"""All that a simulation reads from a network for one scenario and period, and its options."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pypsa
from pydantic import BaseModel, ConfigDict, Field

from gasgrid_pypsa.components.gas.auxiliary import store_names
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import had_real_gas, has_pressures, read_record
from gasgrid_pypsa.components.views import Reader, at, filled
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.mixtures import compression_work
from gasgrid_pypsa.physics.sums import summed
from gasgrid_pypsa.settings import Count, parsed
from gasgrid_pypsa.simulation.drives import Drives, of_station
from gasgrid_pypsa.simulation.gases import UNLIMITED, Booking, Gases
from gasgrid_pypsa.simulation.pipes import Coefficients, Pipes
from gasgrid_pypsa.simulation.ports import Ports
from gasgrid_pypsa.simulation.segments import needed_segments, obstacles, solved_segments
from gasgrid_pypsa.simulation.set_points import Replayed, SetPoints
from gasgrid_pypsa.simulation.topology import BOOSTS, Topology

METHOD = "simulate"


class Options(BaseModel):
    """The keywords of `simulate`, none of them open any more."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    replay: bool
    linepack: bool
    linepack_cycle: Literal["auto", "period", "day"] | Count
    friction: Literal["auto", "colebrook", "rough"]
    compressibility: Literal["constant", "srk"]
    velocity_max: float = Field(gt=0)
    real_gas: bool = False
    """Whether a built-in gas has its real density. A replay keeps the gas that its result was found with."""

    @classmethod
    def parse(cls, n: pypsa.Network, given: Mapping[str, Any]) -> Self:
        """Fill in what is None from the network, and raise `InputError` with every fault."""
        replay = n.is_solved if given["replay"] is None else given["replay"]
        settings = read_record(n).get("settings", {}) if replay else {}
        if replay:
            stepped = has_pressures(n) and settings.get("linepack", "linepack" in n.c["Link"].dynamic)
        else:
            initial = n.c["Link"].static.get("linepack_initial")
            stepped = initial is not None and (initial.notna() & (initial != "")).any()
        found = {
            "replay": replay,
            "linepack": bool(stepped),
            "linepack_cycle": settings.get("linepack_cycle", "auto"),
        }
        options = {key: found.get(key) if value is None else value for key, value in given.items()}
        return parsed(cls, options | {"real_gas": not replay or had_real_gas(n)}, "Settings")


class Steps(NamedTuple):
    """The fields of `Horizon` for the snapshots of one case."""

    hours: np.ndarray
    starts: np.ndarray
    steady: np.ndarray


@dataclass(frozen=True)
class SimulationCase:
    reader: Reader
    steps: Steps
    options: Options
    topology: Topology
    ports: Ports
    gases: Gases
    pipes: Pipes
    booking: Booking
    low: np.ndarray
    """The pressure limits, as snapshots by junctions."""
    high: np.ndarray
    solved: Replayed | None
    uncut: dict[str, np.ndarray]
    """By the reason, the Links that needed segments and got none."""

    @classmethod
    def read(cls, reader: Reader, steps: Steps, options: Options, as_solved: bool) -> SimulationCase:
        """Read a network whose tables are sound. What cannot be derived is NaN.

        `as_solved` gives the pipes the segments that the network's result has.
        """
        topology = Topology.read(reader, options.replay)
        ports = Ports.read(topology, options.replay)
        real = options.real_gas and options.compressibility == "constant"
        gases = Gases.read(topology, ports, real, _least_pressures(topology))
        pipes, uncut = Pipes.read(topology, gases, options.friction), {}
        pieces = solved_segments(topology) if options.linepack and (options.replay or as_solved) else 1
        if options.linepack and not as_solved:
            needed = needed_segments(
                topology, pipes, steps.hours[~steps.steady & (steps.hours > 0)].min(initial=1.0)
            )
            pieces = np.where((pieces > 1) & np.isnan(of_station(topology, "segments")[0]), pieces, needed)
            for reason, where in obstacles(topology, pipes).items() if (pieces > 1).any() else ():
                uncut[reason], pieces = topology.lead[where & (pieces > 1)], np.where(where, 1, pieces)
        if np.any(pieces > 1):
            topology, origin = topology.cut(np.asarray(pieces))
            pipes = pipes.cut(origin, topology.pieces)
        booking = Booking.read(topology, gases)
        low = topology.by_junction(topology.buses.number("pressure_min"), np.fmax)
        high = topology.by_junction(topology.buses.number("pressure_max"), np.fmin)
        solved = Replayed.read(topology, has_pressures(reader.n)) if options.replay else None
        return cls(reader, steps, options, topology, ports, gases, pipes, booking, low, high, solved, uncut)

    @cached_property
    def set_points(self) -> SetPoints:
        with np.errstate(all="ignore"):
            return SetPoints.read(self.topology, self.low, self.high, self.solved, self.shut)

    @cached_property
    def drives(self) -> Drives:
        return Drives.read(self.topology)

    def shaft_work(self, step: int | slice, shares: np.ndarray, p0: np.ndarray, p1: np.ndarray) -> np.ndarray:
        """Return by edge the MWh that lifting a kmol takes, with the inlet's Z, for flow forwards and back.

        The ratio of a pipe with stations along it is that which each of them makes up for.
        """
        topology, inner = self.topology, at(self.pipes.sections, step) - 1
        heat = (shares / (self.pipes.heat_capacity_ratio - 1)).sum(axis=-1)
        forward, backward = (
            compression_work(outlet / np.maximum(inlet, 1e-9), self.gas_factor(shares, inlet), 1 + 1 / heat)
            for inlet, outlet in ((p0, p1), (p1, p0))
        )
        work = np.where(topology.role == "pipe", [inner * backward, inner * forward], [forward, backward])
        return np.asarray(work / at(of_station(topology, "isentropic_efficiency"), step))

    def gas_factor(self, shares: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """Return Z·T of the gas in each edge at a pressure."""
        if self.options.compressibility == "srk":
            return self.pipes.gas_factor(shares, pressure)
        return self.pipes.real_gas_factor(shares, pressure)

    @cached_property
    def shut(self) -> np.ndarray:
        return self.topology.shut(self.options.replay)

    @cached_property
    def port_junction(self) -> np.ndarray:
        return self.topology.junction[self.ports.bus]

    @cached_property
    def slack_share(self) -> np.ndarray:
        """Snapshots by ports: each Generator's share in what its junction supplies, if that is fixed.

        Those without a `p_set` supply it: by their planned power, or else by their size. One that equal
        limits pin does so only where there is no other.
        """
        generators, size = self.ports.generators, self.topology.junctions
        count, junction = len(generators), self.port_junction[: len(generators)]

        def preferred(weights: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
            return np.where(summed(weights, junction, size)[:, junction] > 0, weights, otherwise)

        buses = self.topology.buses.take(self.ports.bus[:count])
        fixed = self.options.replay | (buses.number("pressure_min") == buses.number("pressure_max"))
        able = 1.0 * (fixed & np.isnan(generators.number("p_set")) & ~self.ports.rations[:count])
        able = preferred(able * np.isnan(generators.set_point()), able)
        sized = preferred(able * np.minimum(generators.size(self.options.replay), UNLIMITED), able)
        weights = preferred(able * np.maximum(self.ports.power[:, :count], 0), sized)
        shares = weights / np.maximum(summed(weights, junction, size)[:, junction], 1e-300)
        return np.pad(shares, [(0, 0), (0, len(self.ports.bus) - count)])

    @cached_property
    def heads(self) -> np.ndarray:
        """Say which Links book linepack: the first of each gas in a pipe that holds any."""
        topology = self.topology
        return (topology.head == np.arange(len(topology.head))) & (self.pipes.volume.max(axis=0) > 0)[
            topology.edge
        ]

    def solved_packing(self) -> np.ndarray:
        """Return what each Link's linepack Stores take in, in the network's result."""
        power = self.reader.view("Store", store_names(self.topology.links.names)).result("p")
        return -np.add(*np.split(power, 2, axis=1))

    def solved_before(self) -> np.ndarray:
        """Return the kmol of each gas in each edge before each snapshot of the network's result, or NaN."""
        after = self.topology.links.result("linepack", np.nan)
        return self._amounts(after - self.solved_packing() * self.steps.hours[:, None])

    def initial_linepack(self) -> np.ndarray:
        """Return the kmol of each gas in each edge before each snapshot, were it to start a cycle; or NaN."""
        links = self.topology.links
        level = links.number("linepack_initial")
        if self.solved is None or np.isnan(self.solved.pressure).all():
            return self._amounts(level)
        if not self.solved_packing().any() and not np.isnan(level).all():
            return self._amounts(level)
        after = self._amounts(links.result("linepack", np.nan))
        before = self.solved_before() * self._refit(after, self.solved.pressure)[..., None]
        return before if not len(self.topology.further) else before * self._profile(level)[..., None]

    def _profile(self, initial: np.ndarray) -> np.ndarray:
        """Return each segment's gas over an even share before each cycle. A closed one starts as it ends."""
        assert self.solved is not None
        topology, starts = self.topology, self.steps.starts
        held = self._held(self.gases.pure(topology.bus0[topology.lead]), self.solved.pressure)
        ends = np.append(np.flatnonzero(starts)[1:], len(starts)) - 1
        profile = (held * topology.pieces / topology.total(held)[:, topology.whole])[
            ends[np.cumsum(starts) - 1]
        ]
        return np.where(np.isnan(initial[:, topology.lead]), filled(profile, 1.0), 1.0)

    def _held(self, shares: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """Return the kmol in each edge. An unknown inner pressure lies between those of the ends."""
        topology = self.topology
        if len(edges := topology.further):
            first, last = (
                pressure[:, end]
                for end in (topology.start[topology.whole[edges]], topology.end[topology.last[edges]])
            )
            pressure, between = (
                pressure.copy(),
                first + (last - first) * topology.number[edges] / topology.pieces[edges],
            )
            pressure[:, topology.start[edges]] = filled(pressure[:, topology.start[edges]], between)
        return self.coefficients(slice(None), shares, pressure).held(
            pressure[:, topology.start], pressure[:, topology.end]
        )

    def _refit(self, solved: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """Return the factor on the `solved` kmol that keeps their pressure, though a pipe or Z changed."""
        total, topology = solved.sum(axis=-1), self.topology
        held = (
            topology.total(self._held(solved / total[..., None], pressure))[:, topology.whole]
            / topology.pieces
        )
        return filled(held / total, 1.0)

    def _amounts(self, level: np.ndarray) -> np.ndarray:
        """Turn the Links' MWh into kmol of each gas in each edge, or NaN for an edge that has none."""
        amounts = self.as_amounts(np.maximum(level, 0))
        return np.where(amounts.any(axis=-1, keepdims=True), amounts, np.nan)

    def as_amounts(self, level: np.ndarray) -> np.ndarray:
        """The same with 0 for none, for MWh of either sign. The segments of a pipe get even shares."""
        topology = self.topology
        level = np.where(self.heads, level, np.nan)
        own = self.gases.pure(topology.bus0) / self.gases.content
        amounts = np.stack(
            [summed(filled(level, 0.0) * gas, topology.edge, len(topology.lead)) for gas in own.T], -1
        )
        return np.asarray(amounts[..., topology.whole, :] / topology.pieces[:, None])

    def coefficients(self, step: int | slice, shares: np.ndarray, pressure: np.ndarray) -> Coefficients:
        """Return the coefficients for the mole shares in the edges and the pressures at the junctions."""
        if self.options.compressibility == "constant":
            return self.pipes.filled_with(step, shares, None)
        mean = (pressure[..., self.topology.start] + pressure[..., self.topology.end]) / 2
        return self.pipes.filled_with(step, shares, mean)


def _least_pressures(topology: Topology) -> np.ndarray:
    """Return by bus the highest `pressure_min` among those that pipes join it to. They have one phase."""
    pipes = np.isin(topology.role, ("pipe", "resistor", *BOOSTS, "valve", "short_pipe", "loss"))
    part = connected_parts(topology.junctions, topology.start[pipes], topology.end[pipes])[topology.junction]
    least = np.zeros(topology.junctions)
    np.fmax.at(least, part, topology.buses.number("pressure_min").min(axis=0))
    return np.asarray(least[part])


def read_cases(
    whole: Reader, horizon: Horizon, options: Options, as_solved: bool
) -> Iterator[SimulationCase]:
    """Read each scenario and investment period, since they differ in what exists."""
    n = whole.n
    periods = n.snapshots.codes[0][horizon.positions] if n.has_periods else np.zeros(len(horizon.positions))
    for scenario in n.scenarios if n.has_scenarios else [None]:
        for period in np.unique(periods):
            chosen = periods == period
            steps = Steps(horizon.hours[chosen], horizon.starts[chosen], horizon.steady[chosen])
            with np.errstate(all="ignore"):
                case = SimulationCase.read(
                    Reader(n, scenario, horizon.positions[chosen], whole.tables), steps, options, as_solved
                )
            if len(case.topology.buses):
                yield case
