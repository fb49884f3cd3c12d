"""Heat in water pipes of given mass flow, with the water lumped at the junctions as in monee.

Heat is counted from the freezing point. Powers are in MW, energies in MWh and temperatures in K.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.physics.pipes import area

DENSITY = 998.0  # kg/m³, as in monee
SPECIFIC_HEAT = 4184e-6  # MJ/(kg K), as in monee
FREEZING, HOTTEST = 273.15, 523.15


def heat_capacity(length: np.ndarray, diameter: np.ndarray) -> np.ndarray:
    """c · ρ · π/4 · d² · L in MWh/K, from km and mm."""
    return SPECIFIC_HEAT * DENSITY * area(diameter) * length * 1e3 / 3600


def wall_conductance(length: np.ndarray, heat_transfer: np.ndarray) -> np.ndarray:
    """U · L in MW/K, from km and W/(m K)."""
    return heat_transfer * length / 1e3


class OfEnds(NamedTuple):
    """A power for each pipe: at0 · T0 + at1 · T1 + constant."""

    at0: np.ndarray
    at1: np.ndarray
    constant: np.ndarray


@dataclass(frozen=True)
class Circuit:
    """Pipes from `start` to `end`. The last axis of the other arrays runs over pipes, or over buses."""

    start: np.ndarray
    end: np.ndarray
    flow: np.ndarray
    conductance: np.ndarray
    ambient: np.ndarray
    feed: np.ndarray
    feed_temperature: np.ndarray

    def at(self, place: tuple[int, ...]) -> Circuit:
        """Cut out one snapshot."""
        varying = (self.flow, self.conductance, self.ambient, self.feed, self.feed_temperature)
        return Circuit(self.start, self.end, *(values[place] for values in varying))

    def gathered(self, at0: np.ndarray, at1: np.ndarray) -> np.ndarray:
        """Sum at each bus what the pipes have at their two ends."""
        total = np.zeros(self.feed.shape)
        np.add.at(total.T, self.start, at0.T)
        np.add.at(total.T, self.end, at1.T)
        return total

    @cached_property
    def loss(self) -> OfEnds:
        """What each wall loses: c · |ṁ| · (1 − exp(−U·L / (c·|ṁ|))) · (T − T_ambient), T being upstream.

        Standing water loses U · L / 2 · (T − T_ambient) at either end.
        """
        rate = SPECIFIC_HEAT * abs(self.flow)
        moving = -rate * np.expm1(-self.conductance / np.where(rate > 0, rate, 1.0))
        standing = (rate == 0) * self.conductance / 2
        at0, at1 = (self.flow > 0) * moving + standing, (self.flow < 0) * moving + standing
        return OfEnds(at0, at1, -(at0 + at1) * self.ambient)

    @cached_property
    def sent(self) -> OfEnds:
        """The heat that enters each pipe at its start: c · ṁ · (T − 0 °C), of the water at that place."""
        rate, back = SPECIFIC_HEAT * self.flow, self.flow < 0
        lost0, lost1 = (self.flow == 0) * self.loss.at0, back * self.loss.at1
        at0, at1 = np.maximum(rate, 0) + lost0, back * rate + lost1
        return OfEnds(at0, at1, -rate * FREEZING - (lost0 + lost1) * self.ambient)

    @cached_property
    def fed(self) -> tuple[np.ndarray, np.ndarray]:
        """Slope and constant of the heat that water brings from outside. It leaves at the bus's T."""
        entering, leaving = (SPECIFIC_HEAT * np.maximum(sign * self.feed, 0) for sign in (1, -1))
        brought = np.where(entering > 0, entering * (self.feed_temperature - FREEZING), 0.0)
        return -leaving, brought + leaving * FREEZING

    def pipe_power(self, form: OfEnds, temperature: np.ndarray) -> np.ndarray:
        return form.at0 * temperature[..., self.start] + form.at1 * temperature[..., self.end] + form.constant

    def feed_power(self, temperature: np.ndarray) -> np.ndarray:
        return self.fed[0] * temperature + self.fed[1]

    def net_heat(self, temperature: np.ndarray) -> np.ndarray:
        """Σ c·ṁ·T of the water that arrives at each bus, less that of the water that leaves it."""
        sent, loss = self.pipe_power(self.sent, temperature), self.pipe_power(self.loss, temperature)
        return self.gathered(-sent, sent - loss) + self.feed_power(temperature)


def floating_parts(circuit: Circuit, held: np.ndarray) -> np.ndarray:
    """Number the parts whose temperature nothing decides, and give -1 to the other buses.

    A part is decided by a bus that is `held`, by water from outside, or by a wall that loses heat.
    """
    if held.all():
        return np.full(len(held), -1)
    parts = Graph(circuit.start, circuit.end, len(held)).subset(circuit.flow != 0).parts
    cooled = circuit.gathered(circuit.loss.at0, circuit.loss.at1) > 0
    return np.where(np.isin(parts, parts[held | cooled | (circuit.feed > 0)]), -1, parts)


def next_temperature(
    circuit: Circuit, inertia: np.ndarray, before: np.ndarray, heat: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """Solve inertia · (T − before) = net_heat(T) + heat, wherever `fixed` is NaN. `inertia` is C / Δt."""
    start, end, sent, loss = circuit.start, circuit.end, circuit.sent, circuit.loss
    buses, free = np.arange(len(fixed)), np.isnan(fixed)
    rows = np.concatenate([start, start, end, end])
    slopes = np.concatenate([sent.at0, sent.at1, loss.at0 - sent.at0, loss.at1 - sent.at1]) * free[rows]
    diagonal = np.where(free, inertia - circuit.fed[0], 1.0)
    places = (np.append(rows, buses), np.concatenate([start, end, start, end, buses]))
    matrix = sp.csc_array((np.append(slopes, diagonal), places), shape=(len(buses), len(buses)))
    known = inertia * before + heat + circuit.net_heat(np.zeros(len(buses)))
    return np.asarray(spsolve(matrix, np.where(free, known, fixed)))
