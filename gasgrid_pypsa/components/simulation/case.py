"""All that a simulation reads from a network, for one scenario and period."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.components.gas.companions import store_names
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.simulation.booking import UNLIMITED, Booking
from gasgrid_pypsa.components.simulation.gases import Gases
from gasgrid_pypsa.components.simulation.layout import Layout
from gasgrid_pypsa.components.simulation.options import Options, has_pressures
from gasgrid_pypsa.components.simulation.pipes import Coefficients, Pipes
from gasgrid_pypsa.components.simulation.ports import Ports
from gasgrid_pypsa.components.simulation.set_points import SetPoints, Solved
from gasgrid_pypsa.components.simulation.sheet import Scope, filled
from gasgrid_pypsa.physics.sums import summed


class Steps(NamedTuple):
    """The fields of `Horizon` for the snapshots of one case."""

    hours: np.ndarray
    starts: np.ndarray
    steady: np.ndarray


@dataclass(frozen=True)
class Case:
    scope: Scope
    steps: Steps
    options: Options
    layout: Layout
    ports: Ports
    gases: Gases
    pipes: Pipes
    booking: Booking
    low: np.ndarray
    """The pressure limits, as snapshots by junctions."""
    high: np.ndarray
    solved: Solved | None

    @classmethod
    def read(cls, scope: Scope, steps: Steps, options: Options) -> Case:
        """Read a network whose tables are sound. What cannot be derived is NaN."""
        layout = Layout.read(scope, options.replay)
        ports = Ports.read(layout, options.replay)
        gases = Gases.read(layout, ports)
        pipes, booking = Pipes.read(layout, gases, options.friction), Booking.read(layout, gases)
        low = layout.by_junction(layout.buses.number("pressure_min"), np.fmax)
        high = layout.by_junction(layout.buses.number("pressure_max"), np.fmin)
        solved = Solved.read(layout, has_pressures(scope.n)) if options.replay else None
        return cls(scope, steps, options, layout, ports, gases, pipes, booking, low, high, solved)

    @cached_property
    def set_points(self) -> SetPoints:
        with np.errstate(all="ignore"):
            return SetPoints.read(self.layout, self.low, self.high, self.solved)

    @cached_property
    def port_junction(self) -> np.ndarray:
        return self.layout.junction[self.ports.bus]

    @cached_property
    def slack_share(self) -> np.ndarray:
        """Snapshots by ports: each Generator's share in what its junction supplies, if that is fixed.

        Those without a `p_set` supply it: by their planned power, or else by their size. One that equal
        limits pin does so only where there is no other.
        """
        generators, size = self.ports.generators, self.layout.junctions
        count, junction = len(generators), self.port_junction[: len(generators)]

        def preferred(weights: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
            return np.where(summed(weights, junction, size)[:, junction] > 0, weights, otherwise)

        buses = self.layout.buses.take(self.ports.bus[:count])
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
        layout = self.layout
        return (layout.head == np.arange(len(layout.head))) & (self.pipes.volume.max(axis=0) > 0)[layout.edge]

    def solved_packing(self) -> np.ndarray:
        """Return what each Link's linepack Stores take in, in the network's result."""
        stores, names = self.scope.sheet("Store"), store_names(self.layout.links.names)
        power = np.pad(stores.result("p"), [(0, 0), (0, 1)])[:, stores.names.get_indexer(names)]
        return -np.add(*np.split(power, 2, axis=1))

    def initial_linepack(self) -> np.ndarray:
        """Return the kmol of each gas in each edge before each snapshot, were it to start a cycle; or NaN."""
        links = self.layout.links
        level = links.number("linepack_initial")
        if self.solved is not None and not np.isnan(self.solved.pressure).all():
            packing, after = self.solved_packing(), links.result("linepack", np.nan)
            if packing.any() or np.isnan(level).all():
                before = self._amounts(after - packing * self.steps.hours[:, None])
                return before * self._refit(self._amounts(after), self.solved.pressure)[..., None]
        return self._amounts(level)

    def _refit(self, solved: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """Return the factor on the `solved` kmol that keeps their pressure, though a pipe or Z changed."""
        total = solved.sum(axis=-1)
        mean = (pressure[:, self.layout.start] + pressure[:, self.layout.end]) / 2
        capacity = self.coefficients(slice(None), solved / total[..., None], pressure).capacity
        return filled(capacity * mean / total, 1.0)

    def _amounts(self, level: np.ndarray) -> np.ndarray:
        """Turn the Links' MWh into kmol of each gas in each edge, or NaN for an edge that has none."""
        layout = self.layout
        level = np.where(self.heads, np.maximum(level, 0), np.nan)
        own = self.gases.pure(layout.bus0) / self.gases.content
        amounts = np.stack(
            [summed(filled(level, 0.0) * gas, layout.edge, len(layout.lead)) for gas in own.T], -1
        )
        return np.where(amounts.any(axis=-1, keepdims=True), amounts, np.nan)

    def coefficients(self, step: int | slice, shares: np.ndarray, pressure: np.ndarray) -> Coefficients:
        """Return the coefficients for the mole shares in the edges and the pressures at the junctions."""
        if self.options.compressibility == "constant":
            return self.pipes.filled_with(step, shares, None)
        mean = (pressure[..., self.layout.start] + pressure[..., self.layout.end]) / 2
        return self.pipes.filled_with(step, shares, mean)


def read_cases(whole: Scope, horizon: Horizon, options: Options) -> Iterator[Case]:
    """Read each scenario and investment period, since they differ in what exists."""
    n = whole.n
    periods = n.snapshots.codes[0][horizon.positions] if n.has_periods else np.zeros(len(horizon.positions))
    for scenario in n.scenarios if n.has_scenarios else [None]:
        for period in np.unique(periods):
            chosen = periods == period
            steps = Steps(horizon.hours[chosen], horizon.starts[chosen], horizon.steady[chosen])
            with np.errstate(all="ignore"):
                case = Case.read(Scope(n, scenario, horizon.positions[chosen], whole.tables), steps, options)
            if len(case.layout.buses):
                yield case
