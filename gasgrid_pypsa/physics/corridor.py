"""The operating points of one section of a pipeline whose stations restore the pressure.

A section's flow and linepack fix its two pressures. For an ideal gas its limits and its compression work are
convex in those two, so any mix of operating points obeys the limits, and is billed no less than it takes. A
real gas is nearly convex: what the mixes miss is measured, and the points are moved by that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.physics.real_gas import Fluid

STEPS, OUTER_STEPS = 6, 24
"""Six steps cost less than 0.05 % more than 24 on a hydrogen backbone."""
FIRST_LOAD = 0.1
"""Of t = √((r − 1)/(r + 1)), for the ratio r. The cheapest flow is near 0.2."""
MARGIN = 1.5
"""A mix of three points misses by up to 4/3 of what a mix of two does."""
SHARES = np.linspace(0, 1, 9)[1:-1, None, None]
NEGLIGIBLE = 1e-9


class Points(NamedTuple):
    """By point, first along the highest pressure and then along the lowest. D is a `Fluid.density`."""

    flow: np.ndarray
    """√(Φ(high) − Φ(low))."""
    held: np.ndarray
    """The mean of D at the two ends."""
    work: np.ndarray
    """flow · Z · (r^e − 1), of one station."""
    density: np.ndarray
    """The D that a limit on velocity is held against."""
    slope: np.ndarray
    """The mean pressure changes by no more than this times the change in `held`, and the two `spread`s."""
    spread: np.ndarray


@dataclass(frozen=True)
class Section:
    """Its limits, e = (κ − 1)/κ, and the fluid that each of its laws follows."""

    low: float
    high: float
    ratio: float
    exponent: float
    flows: Fluid
    holds: Fluid
    lifts: Fluid

    def state(self, high: np.ndarray, low: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `flow` and `held` of two pressures."""
        drop = np.maximum(self.flows.potential(high) - self.flows.potential(low), 0.0)
        return np.sqrt(drop), (self.holds.density(high) + self.holds.density(low)) / 2

    def pressures(self, flow: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Invert `state`. The drop in Φ is nearly in proportion to that in D, and for an ideal gas it is."""
        half = 1e-3 * held
        for _ in range(50):
            high, low = self._pressure(held + half), self._pressure(held - half)
            drop = self.flows.potential(high) - self.flows.potential(low)
            wanted = np.minimum(half * flow**2 / np.where(drop > 0, drop, np.inf), held)
            if np.allclose(wanted, half, rtol=0, atol=NEGLIGIBLE):
                break
            half = wanted
        return high, low

    def work(self, high: np.ndarray, low: np.ndarray) -> np.ndarray:
        lift = (high / np.maximum(low, NEGLIGIBLE)) ** self.exponent - 1
        return np.asarray(self.state(high, low)[0] * self.lifts.compressibility(low) * lift)

    def _pressure(self, density: np.ndarray) -> np.ndarray:
        if self.holds.gas is None:
            return density
        grid = np.linspace(0, 1.5 * self.high, 600)
        pressure = np.interp(density, self.holds.density(grid), grid)
        for _ in range(2):
            pressure = pressure - (self.holds.density(pressure) - density) / self.holds.density_slope(
                pressure
            )
        return np.asarray(pressure)

    def _spread(self, high: np.ndarray, low: np.ndarray) -> np.ndarray:
        """Return how far the mean pressure is from the pressure at the mean density."""
        return np.asarray(abs((high + low) / 2 - self._pressure(self.state(high, low)[1])))

    def _slopes(self) -> np.ndarray:
        return 1 / self.holds.density_slope(np.linspace(self.low, self.high, 50))

    @property
    def _greatest_ratio(self) -> float:
        return min(self.ratio, self.high / self.low)

    def _corners(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        most = np.sqrt((self._greatest_ratio - 1) / (self._greatest_ratio + 1))
        load = np.append(0, np.geomspace(min(FIRST_LOAD, most / 4) * STEPS / steps, most, steps))
        ratio = (1 + load**2) / (1 - load**2)
        high, low = np.full_like(ratio, self.high), np.full_like(ratio, self.low)
        return np.append(high, low * ratio), np.append(high / ratio, low)

    def _mixes(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the true pressures of mixes of two points, by share, first point and second point."""
        return self.pressures(*map(_mixed, self.state(*self._corners(steps))))

    def _moved(self, high: float, low: float, ratio: float) -> Section:
        """Move each limit outwards by a margin times this much."""
        lowest = max(self.low - MARGIN * low, self.low / 2)
        return replace(self, high=self.high + MARGIN * high, low=lowest, ratio=self.ratio + MARGIN * ratio)


def _mixed(values: np.ndarray) -> np.ndarray:
    return np.asarray(SHARES * values[:, None] + (1 - SHARES) * values)


def _excess(needed: np.ndarray, billed: np.ndarray) -> float:
    """Return the share by which what mixes are billed must rise, so that each covers what it needs."""
    return MARGIN * float(np.max(needed / np.where(billed > NEGLIGIBLE, billed, np.inf), initial=1.0) - 1)


@lru_cache(maxsize=1024)
def inner_points(section: Section) -> Points:
    """Return points whose every mix keeps the limits, and takes no more than it is billed."""
    kept = section
    for _ in range(5):
        high, low = kept._mixes(STEPS)
        beyond = (high - section.high).max(), (section.low - low).max(), (high / low).max() - section.ratio
        if max(beyond) < 1e-6:
            break
        kept = kept._moved(*(-max(each, 0.0) for each in beyond))
    corners, (high, low) = kept._corners(STEPS), kept._mixes(STEPS)
    work, spread, density = kept.work(*corners), kept._spread(*corners), kept.lifts.density(corners[1])
    return Points(
        *kept.state(*corners),
        work * (1 + _excess(kept.work(high, low), _mixed(work))),
        density / (1 + _excess(_mixed(density), kept.lifts.density(low))),
        np.full_like(work, section._slopes().max()),
        spread * (1 + _excess(kept._spread(high, low), _mixed(spread))),
    )


@lru_cache(maxsize=1024)
def outer_points(section: Section) -> Points:
    """Return points whose mixes hold every state within the limits, at no more than the work it takes."""
    (high, low), top = section._mixes(OUTER_STEPS), np.arange(OUTER_STEPS)
    bottom, ratio = top + OUTER_STEPS + 1, (high / low)[:, OUTER_STEPS, -1]
    within = section.high - high[:, top, top + 1], low[:, bottom, bottom + 1] - section.low
    wide = section._moved(*(max(each.max(), 0.0) for each in (*within, section._greatest_ratio - ratio)))
    corners, (high, low) = wide._corners(OUTER_STEPS), wide._mixes(OUTER_STEPS)
    work, density, step = (
        wide.work(*corners),
        wide.lifts.density(corners[0]),
        np.tile(np.arange(len(top) + 1), 2),
    )
    over = (_mixed(work) - wide.work(high, low)).max(axis=0) * (abs(step[:, None] - step) <= 1)
    return Points(
        *wide.state(*corners),
        work - MARGIN * over.max(axis=1),
        density * (1 + _excess(wide.lifts.density(high), _mixed(density))),
        np.full_like(work, wide._slopes().min()),
        np.full_like(work, -wide._spread(high, low).max()),
    )
