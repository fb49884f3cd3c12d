"""What a job asks of a scheduler: memory and time, from the size of its problem.

docs/cluster.md has the measurements behind the figures.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gasgrid_pypsa.workflow.config import Jobs

if TYPE_CHECKING:
    import pypsa


class Size(NamedTuple):
    """A network's size. A cell is one component in one snapshot."""

    snapshots: int
    cells: int
    laws: int
    """At least its pipes times snapshots. Nominations count as none, since they are solved one by one."""

    @classmethod
    def of(cls, n: pypsa.Network) -> Size:
        from gasgrid_pypsa.components.gas.grid import gas_links
        from gasgrid_pypsa.components.horizon import steady_snapshots

        names = ("Bus", *n.one_port_components, *n.branch_components)
        count, components = len(n.snapshots), sum(len(n.c[name].static) for name in names)
        pipes = len(gas_links(n)) * max(len(n.scenarios), 1)
        return cls(count, count * components, 0 if steady_snapshots(n).all() else count * pipes)

    @classmethod
    def read(cls, path: str | Path) -> Size:
        return cls(**json.loads(Path(path).read_bytes()))


class Load(NamedTuple):
    """What a job does, in cells."""

    read: float = 0
    modelled: float = 0
    at_once: float = 0
    """Those of its largest solve."""
    solved: float = 0
    """Those of all its solves."""


BASE_MB, BASE_MINUTES = 1500, 10
MB_PER_CELL = Load(read=0.0005, modelled=0.001, at_once=0.01)
MINUTES_PER_CELL = Load(read=2e-6, modelled=3e-6, solved=1e-4)
BYTES_PER_CELL = 10
"""Of a result Dataset on disk."""
UNKNOWN_MB, UNKNOWN_MINUTES = 4000, 120
"""For a job that is the first to read its data."""


def summary_load(datasets: Sequence[str]) -> Load:
    return Load(read=sum(Path(file).stat().st_size for file in datasets) // BYTES_PER_CELL)


def mem_mb(load: Load | None, given: Jobs, attempt: int) -> int:
    """A job that is run again gets twice as much, since it may have been killed for want of it."""
    estimate = UNKNOWN_MB if load is None else BASE_MB + _total(load, MB_PER_CELL)
    return (given.mem_mb or estimate) << (attempt - 1)


def runtime(load: Load | None, given: Jobs, attempt: int, time_limit: float = 0) -> int:
    """A solve may take half its `time_limit` more, to finish what it has found."""
    estimate = UNKNOWN_MINUTES if load is None else BASE_MINUTES + _total(load, MINUTES_PER_CELL)
    return (given.runtime or max(estimate, BASE_MINUTES + math.ceil(1.5 * time_limit / 60))) << (attempt - 1)


def _total(load: Load, rates: Load) -> int:
    return math.ceil(sum(cells * rate for cells, rate in zip(load, rates, strict=True)))
