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
from gasgrid_pypsa.components.record import has_pressures, read_record
from gasgrid_pypsa.components.views import Reader, filled
from gasgrid_pypsa.physics.sums import summed
from gasgrid_pypsa.settings import Count, parsed
from gasgrid_pypsa.simulation.gases import UNLIMITED, Booking, Gases
from gasgrid_pypsa.simulation.pipes import Coefficients, Pipes
from gasgrid_pypsa.simulation.ports import Ports
from gasgrid_pypsa.simulation.set_points import Replayed, SetPoints
from gasgrid_pypsa.simulation.topology import Topology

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
        return parsed(
            cls, {key: found.get(key) if value is None else value for key, value in given.items()}, "Settings"
        )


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

    @classmethod
    def read(cls, reader: Reader, steps: Steps, options: Options) -> SimulationCase:
        """Read a network whose tables are sound. What cannot be derived is NaN."""
        topology = Topology.read(reader, options.replay)
        ports = Ports.read(topology, options.replay)
        gases = Gases.read(topology, ports)
        pipes, booking = Pipes.read(topology, gases, options.friction), Booking.read(topology, gases)
        low = topology.by_junction(topology.buses.number("pressure_min"), np.fmax)
        high = topology.by_junction(topology.buses.number("pressure_max"), np.fmin)
        solved = Replayed.read(topology, has_pressures(reader.n)) if options.replay else None
        return cls(reader, steps, options, topology, ports, gases, pipes, booking, low, high, solved)

    @cached_property
    def set_points(self) -> SetPoints:
        with np.errstate(all="ignore"):
            return SetPoints.read(self.topology, self.low, self.high, self.solved, self.shut)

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
        return self.solved_before() * self._refit(after, self.solved.pressure)[..., None]

    def _refit(self, solved: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """Return the factor on the `solved` kmol that keeps their pressure, though a pipe or Z changed."""
        total = solved.sum(axis=-1)
        mean = (pressure[:, self.topology.start] + pressure[:, self.topology.end]) / 2
        capacity = self.coefficients(slice(None), solved / total[..., None], pressure).capacity
        return filled(capacity * mean / total, 1.0)

    def _amounts(self, level: np.ndarray) -> np.ndarray:
        """Turn the Links' MWh into kmol of each gas in each edge, or NaN for an edge that has none."""
        topology = self.topology
        level = np.where(self.heads, np.maximum(level, 0), np.nan)
        own = self.gases.pure(topology.bus0) / self.gases.content
        amounts = np.stack(
            [summed(filled(level, 0.0) * gas, topology.edge, len(topology.lead)) for gas in own.T], -1
        )
        return np.where(amounts.any(axis=-1, keepdims=True), amounts, np.nan)

    def coefficients(self, step: int | slice, shares: np.ndarray, pressure: np.ndarray) -> Coefficients:
        """Return the coefficients for the mole shares in the edges and the pressures at the junctions."""
        if self.options.compressibility == "constant":
            return self.pipes.filled_with(step, shares, None)
        mean = (pressure[..., self.topology.start] + pressure[..., self.topology.end]) / 2
        return self.pipes.filled_with(step, shares, mean)


def read_cases(whole: Reader, horizon: Horizon, options: Options) -> Iterator[SimulationCase]:
    """Read each scenario and investment period, since they differ in what exists."""
    n = whole.n
    periods = n.snapshots.codes[0][horizon.positions] if n.has_periods else np.zeros(len(horizon.positions))
    for scenario in n.scenarios if n.has_scenarios else [None]:
        for period in np.unique(periods):
            chosen = periods == period
            steps = Steps(horizon.hours[chosen], horizon.starts[chosen], horizon.steady[chosen])
            with np.errstate(all="ignore"):
                case = SimulationCase.read(
                    Reader(n, scenario, horizon.positions[chosen], whole.tables), steps, options
                )
            if len(case.topology.buses):
                yield case
