"""The time axis, on which a long series is drawn in groups of snapshots."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from itertools import chain, count

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.plots.style import INK, short

MOST_GROUPS = 400
"""More would be drawn as a solid block."""


@dataclass(frozen=True)
class Timeline:
    """Snapshot k runs from k to k + 1. A group has `size` snapshots, or the rest of its period."""

    run: Run
    size: int
    edges: np.ndarray

    @classmethod
    def of(cls, run: Run) -> Timeline:
        """The sizes are those that make a year of hours, or of steps of several hours, one of days."""
        steps, sizes = len(run.period_of), chain((1, 2, 3, 4, 6, 8, 12), count(24, 24))
        size = next(size for size in sizes if steps <= MOST_GROUPS * size)
        within = pd.Series(run.period_of).groupby(run.period_of).cumcount().to_numpy()
        return cls(run, size, np.append(np.flatnonzero(within % size == 0), steps))

    @property
    def note(self) -> str:
        return f", means of {self.size} snapshots" * (self.size > 1)

    def grouped(self, values: np.ndarray | pd.Series, how: str = "mean") -> np.ndarray:
        group = np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))
        return np.asarray(pd.Series(np.asarray(values)).groupby(group).agg(how))

    def stairs(self, *grouped: np.ndarray) -> list[np.ndarray]:
        """Return the corners' x, and their y for each series."""
        return [np.repeat(self.edges, 2)[1:-1], *(np.repeat(values, 2) for values in grouped)]

    def label(self, axes: Axes) -> None:
        """Name some snapshots and part the periods by lines, or name the periods if they are many."""
        run = self.run
        steps, firsts = len(run.steps), np.flatnonzero(np.diff(run.period_of, prepend=-1))
        if len(firsts) > 4:
            ticks = firsts[:: -(-len(firsts) // 12)]
            labels = [run.periods[run.period_of[tick]] for tick in ticks]
        else:
            ends, each = np.append(firsts[1:], steps), 6 // len(firsts)
            ticks = np.concatenate(
                [np.arange(a, b, -(-(b - a) // each)) for a, b in zip(firsts, ends, strict=True)]
            )
            labels = [textwrap.fill(short(run.steps[tick], 30), 12, break_on_hyphens=False) for tick in ticks]
            for first in firsts[1:]:
                axes.axvline(first, color=INK, linewidth=0.8)
        axes.set_xticks(ticks + 0.5, labels, parse_math=False)
        axes.set_xlim(0, steps)
