"""Which snapshots each window solves, and which of them are solved again to join it to its neighbours."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

NONE = np.zeros(0, int)
SHORTEST = 3


@dataclass(frozen=True)
class Window:
    """Places in the horizon. Only `core` is kept: a join is one window's trail and the next one's lead."""

    core: np.ndarray
    lead: np.ndarray = field(default_factory=NONE.copy)
    trail: np.ndarray = field(default_factory=NONE.copy)
    is_join: bool = False

    @property
    def span(self) -> np.ndarray:
        return np.concatenate([self.lead, self.core, self.trail])


def lay_out(starts: np.ndarray, length: int, overlap: int) -> list[Window]:
    """Group short linepack cycles into windows, and cut each long one into windows and joins."""
    windows: list[Window] = []
    group = NONE
    for cycle in np.split(np.arange(len(starts)), np.flatnonzero(starts)[1:]):
        if len(group) and len(group) + len(cycle) > length:
            windows.append(Window(group))
            group = NONE
        if len(cycle) > length:
            windows += _cut(cycle, length, overlap)
        else:
            group = np.append(group, cycle)
    return [*windows, Window(group)] if len(group) else windows


def _cut(cycle: np.ndarray, length: int, overlap: int) -> list[Window]:
    """Cut at multiples of the overlap, so that with a day's overlap each window is whole days."""
    unit = overlap if min(length, len(cycle) // 2) >= SHORTEST * overlap else 1
    units = len(cycle) // unit
    count = min(-(-units // (length // unit)), units // SHORTEST)
    if count < 2:
        return [Window(cycle)]
    windows = []
    for tile in np.split(cycle, [part[0] * unit for part in np.array_split(np.arange(units), count)[1:]]):
        reach = min(overlap, (len(tile) - 1) // 2)
        windows.append(Window(tile[reach:-reach], tile[:reach], tile[-reach:]))
    pairs = zip(windows, windows[1:] + windows[:1], strict=True)
    return [
        each for one, other in pairs for each in (one, Window(np.append(one.trail, other.lead), is_join=True))
    ]
