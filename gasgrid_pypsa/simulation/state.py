"""The state of a simulated case in every snapshot, and the figures that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gasgrid_pypsa.components.attributes import BYPASS, CLOSED, INPUTS, REVERSE
from gasgrid_pypsa.physics import mixtures
from gasgrid_pypsa.physics.friction import squared_drop
from gasgrid_pypsa.physics.pipes import linepack, pressure_error, velocity
from gasgrid_pypsa.physics.sums import summed
from gasgrid_pypsa.simulation.case import SimulationCase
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
    """By Link: its `p0`, and in the next the MW that go into its linepack."""
    packing: np.ndarray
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
        return np.where((pipes.resistance > 0) & ~self.case.shut, error, 0.0)

    @cached_property
    def linepack(self) -> np.ndarray:
        """By Link, in MWh."""
        amount = linepack(self.coefficients.capacity, *self.ends)
        amounts = np.where(self.case.shut[..., None], self.held, amount[..., None] * self.inside)
        return self.case.booking.by_link(amounts) * self.case.heads

    @cached_property
    def velocity(self) -> np.ndarray:
        """By edge: v = ṅ·Z·R·T/(p·A) at the faster end, or NaN without a diameter."""
        case = self.case
        packing = summed(self.packing, case.topology.edge, self.flow.shape[1]) / (
            self.inside @ case.gases.content
        )
        speeds = (  # M cancels between the mass flow and the speed of sound
            velocity(
                self.flow + half * packing, UNIT_SOUND * self._gas_factor(pressure), pressure, case.pipes.area
            )
            for half, pressure in zip((0.5, -0.5), self.ends, strict=True)
        )
        return np.maximum(*map(np.abs, speeds))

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
        """By station: the isentropic work on its flow, with Z of the inlet, over its efficiency.

        A boost includes the inner `stations` of its pipe, each of which makes up for one section's drop.
        """
        points, topology, (p0, p1) = self.case.set_points, self.case.topology, self.ends
        upstream, downstream = np.where(self.flow >= 0, p0, p1), np.where(self.flow >= 0, p1, p0)
        power = self._work(upstream, downstream)
        inner = self._work(downstream, upstream) * (self.case.pipes.sections - 1)
        power[:, topology.boosts] += inner[:, topology.boosted]
        column = "isentropic_efficiency"
        return (
            power[:, points.edge] / points.view.number(column, INPUTS["Link"][column].default) * self.working
        )

    def _work(self, inlet: np.ndarray, outlet: np.ndarray) -> np.ndarray:
        heat = self.inside @ (1 / (mixtures.isentropic_exponent(self.case.gases.molar_mass) - 1))
        return abs(self.flow) * mixtures.compression_work(
            outlet / inlet, self._gas_factor(inlet), 1 + 1 / heat
        )

    def _gas_factor(self, pressure: np.ndarray) -> np.ndarray:
        constant = self.case.options.compressibility == "constant"
        return self.case.pipes.gas_factor(self.inside, None if constant else pressure)
