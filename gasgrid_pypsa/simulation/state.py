"""The state of a simulated case in every snapshot, and the figures that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gasgrid_pypsa.components.attributes import BYPASS, CLOSED, REVERSE
from gasgrid_pypsa.components.views import filled
from gasgrid_pypsa.physics.friction import squared_drop
from gasgrid_pypsa.physics.pipes import pressure_error, velocity
from gasgrid_pypsa.physics.real_gas import Fluid
from gasgrid_pypsa.physics.sums import summed
from gasgrid_pypsa.simulation.case import SimulationCase
from gasgrid_pypsa.simulation.drives import LIFTING, of_station
from gasgrid_pypsa.simulation.pipes import UNIT_SOUND, Coefficients
from gasgrid_pypsa.simulation.set_points import WORKING


@dataclass(frozen=True)
class SimulatedState:
    """Every array runs over the snapshots first."""

    case: SimulationCase
    pressure: np.ndarray
    """By junction."""
    flow: np.ndarray
    """By edge, in kmol/h."""
    local: np.ndarray
    """The mole shares by junction, and in the next by edge."""
    inside: np.ndarray
    power: np.ndarray
    """By Link: its `p0`."""
    packed: np.ndarray
    """The kmol/h of each gas that go into each edge's linepack."""
    held: np.ndarray
    """The kmol of each gas in each edge."""
    mode: np.ndarray
    """By station."""

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.pressure[:, self.case.topology.start], self.pressure[:, self.case.topology.end]

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.case.coefficients(slice(None), self.inside, self.pressure)

    @cached_property
    def error(self) -> np.ndarray:
        """Each edge's distance in bar from the equation, at the friction and the gas of its own flow."""
        pipes, (p0, p1), role = self.coefficients, self.ends, self.case.topology.role
        drop = squared_drop(*np.broadcast_arrays(self.flow, *pipes[:3]))[0]
        high, low = p0 * np.sqrt(pipes.head0), p1 * np.sqrt(pipes.head1)
        drop = np.where(role == "active", -np.maximum(drop, low**2 - high**2), drop)
        error = pressure_error(np.sign(drop) * np.sqrt(abs(drop)), high, low)
        if pipes.real is not None:
            densities = pipes.real.at(Fluid.density, np.stack([p0, p1])).sum(axis=0)
            error = np.where(
                pipes.real.flows, abs(drop - pipes.real.drive(p0**2, p1**2)[0]) / densities, error
            )
        return self.case.topology.total(np.where((pipes.resistance > 0) & ~self.case.shut, error, 0.0))

    @cached_property
    def amounts(self) -> np.ndarray:
        """The kmol of each gas that the pressures put in each edge, or that a shut one has kept."""
        return np.where(
            self.case.shut[..., None], self.held, self.coefficients.held(*self.ends)[..., None] * self.inside
        )

    @cached_property
    def linepack(self) -> np.ndarray:
        """By Link, in MWh."""
        return self.case.booking.by_link(self.amounts) * self.case.heads

    def by_store(self, amounts: np.ndarray) -> np.ndarray:
        """Turn kmol in the edges into the MWh of each Link's Store at `bus0`, and then of that at `bus1`."""
        case, topology = self.case, self.case.topology
        whole, inlet = (
            filled(case.booking.by_link(amounts * share), 0.0) * case.heads
            for share in (1.0, topology.share_at_inlet[:, None])
        )
        return np.where(topology.sign > 0, [inlet, whole - inlet], [whole - inlet, inlet])

    @cached_property
    def velocity(self) -> np.ndarray:
        """By edge: v = ṅ·Z·R·T/(p·A) at the faster end of its pipe, or NaN without a diameter."""
        case, topology = self.case, self.case.topology
        packing = self.packed @ case.gases.content / (self.inside @ case.gases.content)
        first, last = (  # M cancels between the mass flow and the speed of sound
            abs(
                velocity(
                    self.flow + half * packing,
                    UNIT_SOUND * case.gas_factor(self.inside, pressure),
                    pressure,
                    case.pipes.area,
                )
            )
            for half, pressure in zip((0.5, -0.5), self.ends, strict=True)
        )
        return np.maximum(first[:, topology.whole], last[:, topology.last])

    @property
    def working(self) -> np.ndarray:
        """By station: whether it compresses or regulates."""
        return np.isin(self.case.set_points.role, WORKING) & (self.mode != CLOSED) & (self.mode != BYPASS)

    @cached_property
    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """By station: the pressures at its inlet and its outlet."""
        (p0, p1), back = (end[:, self.case.set_points.edge] for end in self.ends), self.mode == REVERSE
        return np.where(back, p1, p0), np.where(back, p0, p1)

    @property
    def compressor_power(self) -> np.ndarray:
        """By edge: the shaft power of a station. A boost includes all other stations of its pipe."""
        topology, points = self.case.topology, self.case.set_points
        forward, backward = self.case.shaft_work(slice(None), self.inside, *self.ends)
        power = np.where(self.flow >= 0, forward, -backward) * self.flow
        if len(topology.boosted):
            power = summed(power, topology.inlet_boost, len(topology.lead))
        lifts = np.zeros(power.shape, bool)
        lifts[:, points.edge] = self.working & np.isin(points.role, LIFTING)
        return np.where(lifts, power, 0.0)

    @property
    def drawn(self) -> np.ndarray:
        """By drive, in MW."""
        share = of_station(self.case.topology, "drive_efficiency")
        return np.asarray((self.compressor_power / share)[:, self.case.drives.edge])
