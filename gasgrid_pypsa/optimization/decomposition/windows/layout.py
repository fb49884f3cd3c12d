"""Which snapshots each window solves, and which of them are solved again to join it to its neighbours."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

NONE = np.zeros(0, int)
SHORTEST = 3


@dataclass(frozen=True)
class Window:
    """Places in the horizon. Only `core` is kept. A join is all between two cores."""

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
    """Cut at multiples of the overlap, so that with a day's overlap each window is whole days.

    A window's lead reaches back into the tile before. The join must arrive at the linepack with which the
    core starts, which is dear if a window with too short a past took for granted what the grid cannot give.
    """
    unit = overlap if min(length, len(cycle) // 2) >= SHORTEST * overlap else 1
    units = len(cycle) // unit
    count = min(-(-units // (length // unit)), units // SHORTEST)
    if count < 2:
        return [Window(cycle)]
    cuts = [part[0] * unit for part in np.array_split(np.arange(units), count)[1:]]
    windows, rims = [], []
    for tile in np.split(cycle, cuts):
        reach = min(overlap, (len(tile) - 1) // 2)
        history = np.roll(cycle, cycle[0] - tile[0])[len(tile) :][-overlap:]
        windows.append(Window(tile[reach:-reach], np.append(history, tile[:reach]), tile[-reach:]))
        rims.append(tile[:reach])
    joins = (
        Window(np.append(one.trail, rim), is_join=True)
        for one, rim in zip(windows, rims[1:] + rims[:1], strict=True)
    )
    return [each for pair in zip(windows, joins, strict=True) for each in pair]
