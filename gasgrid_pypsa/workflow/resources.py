"""What a job asks of a scheduler: memory and time by the size of its problem, and threads by its solver.

docs/benchmarks.md has the measurements behind the figures.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gasgrid_pypsa.workflow.config import Jobs

if TYPE_CHECKING:
    import pypsa


class Size(NamedTuple):
    """A network's size. A cell is one component in one snapshot."""

    snapshots: int
    cells: int
    equations: int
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
SWEPT_GROWTH = 2
"""Of the summary's memory, where the joined Dataset is held again with the dimensions of sweeps."""
UNKNOWN_MB, UNKNOWN_MINUTES = 4000, 120
"""For a job that is the first to read its data."""

THREAD_OPTIONS = {
    "gurobi": "Threads",
    "copt": "Threads",
    "cplex": "threads",
    "xpress": "threads",
    "mosek": "MSK_IPAR_NUM_THREADS",
}
"""The solvers that take every core unless they are told otherwise."""
_THREAD_KEYS = {"threads", "msk_ipar_num_threads"}


def summary_load(datasets: Sequence[str], is_swept: bool = False) -> Load:
    cells = sum(Path(file).stat().st_size for file in datasets) // BYTES_PER_CELL
    return Load(read=cells * (SWEPT_GROWTH if is_swept else 1))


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


def threads_of(options: Mapping[str, Any]) -> int:
    """A job has as many threads as its solver's options say, or else one."""
    return _given_threads(options) or 1


def within_threads(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of a solve with the solver held to `threads_of` its options."""
    name, options = keywords.get("solver_name", "").lower(), keywords.get("solver_options", {})
    hold_highs(options)
    if name not in THREAD_OPTIONS or _given_threads(options):
        return dict(keywords)
    others = {key: value for key, value in options.items() if key.lower() not in _THREAD_KEYS}
    return {**keywords, "solver_options": others | {THREAD_OPTIONS[name]: 1}}


def hold_highs(options: Mapping[str, Any]) -> None:
    """HiGHS's first run fixes its threads for the whole process."""
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads_of(options))
    highs.run()


def _given_threads(options: Mapping[str, Any]) -> int | None:
    counts = (value for key, value in options.items() if key.lower() in _THREAD_KEYS)
    return next((count for count in counts if isinstance(count, int) and count > 0), None)
