"""The equations of one snapshot of a gas grid, on arrays over its edges and junctions.

The unknowns are each edge's flow x, in any unit that is conserved, and each junction's squared
pressure P in bar². P may turn negative, which shows where the pressure collapses.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gasgrid_pypsa.physics.friction import squared_drop
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.real_gas import Fluid, Fluids

VACUUM = 0.01  # bar


class Draws(NamedTuple):
    """Gas that an edge takes from a junction for each unit of its forward or backward flow, such as fuel."""

    edge: np.ndarray = np.empty(0, int)
    junction: np.ndarray = np.empty(0, int)
    forward: np.ndarray = np.empty(0)
    backward: np.ndarray = np.empty(0)

    def slope(self, flow: np.ndarray) -> np.ndarray:
        return np.where(flow[self.edge] >= 0, self.forward, -self.backward)


class Storage(NamedTuple):
    """An edge packs rate·(p0 + p1)/2 − held, half from either end: `rate` is β/Δt, and `held` h(t − 1)/Δt."""

    edge: np.ndarray = np.empty(0, int)
    rate: np.ndarray = np.empty(0)
    held: np.ndarray = np.empty(0)


class RealGas(NamedTuple):
    """Each edge's density D and potential Φ, in place of p and P where it `stores` or `flows` by them.

    `fluids` and `weights` are edges by gases: each gas counts with its mole share times the constant Z
    that the edge's coefficients are for. `head` is g·rise over the squared speed of sound at that Z.
    """

    fluids: Fluids
    weights: np.ndarray
    flows: np.ndarray
    stores: np.ndarray
    head: np.ndarray

    def at(self, function: Callable[[Fluid, np.ndarray], np.ndarray], pressure: np.ndarray) -> np.ndarray:
        return np.asarray((self.weights * self.fluids(function, pressure[..., None])).sum(axis=-1))

    def held(self, pressure: np.ndarray) -> np.ndarray:
        return np.where(self.stores, self.at(Fluid.density, pressure), pressure)

    def drive(self, squared0: np.ndarray, squared1: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return (Φ0 − Φ1)·s·coth(s) − head·(D0² + D1²), with s = head·dD/dp, and its slopes in P0 and P1.

        That is exact where the density is linear in the pressure. Below a near vacuum it goes on straight.
        """
        squared = np.stack(np.broadcast_arrays(squared0, squared1))
        pressure = np.sqrt(np.maximum(squared, VACUUM**2))
        density, potential = self.at(Fluid.density, pressure), self.at(Fluid.potential, pressure)
        slope = density / pressure
        potential = potential + slope * (squared - pressure**2)
        if not self.head.any():
            return potential[0] - potential[1], slope[0], -slope[1]
        steepness = self.at(Fluid.density_slope, pressure)
        stretch, weight = 1 + (self.head * steepness.mean(axis=0)) ** 2 / 3, self.head * slope * steepness
        drive = stretch * (potential[0] - potential[1]) - self.head * (density**2).sum(axis=0)
        return drive, stretch * slope[0] - weight[0], -stretch * slope[1] - weight[1]


class State(NamedTuple):
    """`flow` by edge; `squared` pressure, and the `supply` that closes its balance, by junction."""

    flow: np.ndarray
    squared: np.ndarray
    supply: np.ndarray

    @property
    def pressure(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.squared, 0))


@dataclass(frozen=True)
class Equations:
    """Each edge obeys head0·(p0 − loss0)² − head1·(p1 − loss1)² + level = r·λ·x·|x|, or has the flow `held`.

    That is a pipe, and with r = 0 a pressure ratio, a fixed drop, or a pressure held at one end. `held` is
    NaN for those. Each junction balances its `demand`, unless its pressure in bar is `fixed`. Among edges
    without resistance that form a loop, the flows are those nearest to `origin`.
    """

    start: np.ndarray
    end: np.ndarray
    resistance: np.ndarray
    reynolds: np.ndarray
    roughness: np.ndarray
    head0: np.ndarray
    head1: np.ndarray
    loss0: np.ndarray
    loss1: np.ndarray
    level: np.ndarray
    held: np.ndarray
    origin: np.ndarray
    demand: np.ndarray
    fixed: np.ndarray
    draws: Draws = Draws()  # noqa: RUF009
    storage: Storage = Storage()  # noqa: RUF009
    real: RealGas | None = None

    @classmethod
    def of(cls, start: np.ndarray, end: np.ndarray, **given: Any) -> Equations:
        """Fill in what level pipes with constant friction have."""
        zero = np.zeros(len(start))
        plain: dict[str, Any] = dict.fromkeys(
            ("reynolds", "roughness", "loss0", "loss1", "level", "origin"), zero
        )
        plain |= {"head0": zero + 1, "head1": zero + 1, "held": zero + np.nan}
        return cls(start, end, **(plain | given))

    def drop(self, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return squared_drop(flow, self.resistance, self.reynolds, self.roughness)

    def drive(self, squared: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the left side of the edges' equation, and its slopes in P0 and P1."""
        high, slope0 = _lowered(squared[self.start], self.loss0)
        low, slope1 = _lowered(squared[self.end], self.loss1)
        found = self.head0 * high - self.head1 * low + self.level, self.head0 * slope0, -self.head1 * slope1
        if self.real is None:
            return found
        real = self.real.drive(squared[self.start], squared[self.end])
        drive, slope0, slope1 = (np.where(self.real.flows, *each) for each in zip(real, found, strict=True))
        return drive, slope0, slope1

    def packing(self, squared: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return what each storing edge packs, and its slopes in P0 and P1."""
        edge, rate, held = self.storage
        pressure, slope = _root(squared[np.stack([self.start, self.end])])
        if self.real is not None:
            slope = slope * np.where(self.real.stores, self.real.at(Fluid.density_slope, pressure), 1.0)
            pressure = self.real.held(pressure)
        return (
            rate * pressure[:, edge].mean(axis=0) - held,
            rate * slope[0, edge] / 2,
            rate * slope[1, edge] / 2,
        )

    def shortfall(self, flow: np.ndarray, squared: np.ndarray) -> np.ndarray:
        """Return what leaves each junction less what reaches it."""
        size, draws, storing = len(self.demand), self.draws, self.storage.edge
        total = self.demand + np.bincount(self.start, flow, size) - np.bincount(self.end, flow, size)
        if len(draws.edge):
            total += np.bincount(draws.junction, draws.slope(flow) * flow[draws.edge], size)
        if len(storing):
            half = self.packing(squared)[0] / 2
            total += np.bincount(self.start[storing], half, size) + np.bincount(self.end[storing], half, size)
        return total

    def levels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Number the junctions by pressure level. Add the levels before and behind each held outlet."""
        start, end, lawful = self.start, self.end, np.isnan(self.held)
        ties = lawful & (self.head0 > 0) & (self.head1 > 0)
        level, holds, back = (
            connected_parts(len(self.fixed), start[ties], end[ties]),
            lawful & ~ties,
            self.head1 == 0,
        )
        return level, level[np.where(back, end, start)[holds]], level[np.where(back, start, end)[holds]]

    def reached(self) -> np.ndarray:
        """Say which junctions a fixed pressure or linepack reaches, through pipes and stations."""
        level, inlet, outlet = self.levels()
        known = np.zeros(len(level), bool)
        known[level[~np.isnan(self.fixed)]] = known[level[self.start[self.storage.edge]]] = True
        while (fed := known[inlet] & ~known[outlet]).any():
            known[outlet[fed]] = True
        return known[level]


def _root(squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return √P and its slope, carried on in a straight line below a near vacuum."""
    root = np.sqrt(np.maximum(squared, VACUUM**2))
    return (root + squared / root) / 2, 0.5 / root


def _lowered(squared: np.ndarray, loss: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """Return (p − loss)² and its slope in P, carried on in a straight line below twice the loss."""
    if not loss.any():
        return squared, 1.0
    root = np.sqrt(np.maximum(squared, 4 * loss**2 + 1e-300))
    slope = 1 - loss / root
    return (root - loss) ** 2 + slope * (squared - root**2), slope
