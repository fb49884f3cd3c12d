"""Running the windows' solves: in several processes, with progress, and remembered in a folder."""

from __future__ import annotations

import hashlib
import multiprocessing
import zipfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from tqdm import tqdm

from gasgrid_pypsa.solve.options import Solvers
from gasgrid_pypsa.solve.program import Solution

ARRAYS = ("x", "duals", "reduced")


class Task(NamedTuple):
    """`solve(*arguments, solvers)`. `label` stays in this process, and comes back with the solution."""

    label: Any
    solve: Callable[..., Solution]
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Checkpoints:
    """Solutions in or below a folder, each named by a digest of its problem, so that none is ever stale."""

    folder: Path
    write_to: Path

    def load(self, key: str) -> Solution | None:
        for path in self.folder.rglob(f"{key}.npz"):
            try:
                with np.load(path) as data:
                    arrays = {name: data[name] for name in ARRAYS if name in data}
                    return Solution(
                        str(data["condition"]),
                        **arrays,
                        objective=float(data["objective"]),
                        bound=float(data["bound"]),
                    )
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                continue  # a run was killed while it wrote
        return None

    def save(self, key: str, solution: Solution) -> None:
        if solution.condition != "time_limit":
            arrays = {name: values for name in ARRAYS if (values := getattr(solution, name)) is not None}
            figures: dict[str, Any] = {
                name: getattr(solution, name) for name in ("condition", "objective", "bound")
            }
            self.write_to.mkdir(parents=True, exist_ok=True)
            np.savez(self.write_to / f"{key}.npz", **arrays, **figures)


@dataclass(frozen=True)
class Runner:
    solvers: Solvers
    cores: int = 1
    checkpoints: Checkpoints | None = None

    def run(self, title: str, tasks: Iterable[Task], count: int) -> Iterator[tuple[Any, Solution]]:
        """Yield labels and solutions in order. Only a few tasks are in memory at a time."""
        cores = min(self.cores, count)
        # Every system can spawn, and a fork would inherit the locks of the solvers' threads.
        pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) if cores > 1 else None
        try:
            found = self._solved(tasks, pool, 2 * cores if pool else 1)
            yield from tqdm(found, desc=title, total=count, delay=1, leave=False, disable=None)
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)

    def _solved(
        self, tasks: Iterable[Task], pool: ProcessPoolExecutor | None, depth: int
    ) -> Iterator[tuple[Any, Solution]]:
        queue: deque[tuple[Any, Future[Solution]]] = deque()
        for task in tasks:
            work = (task.solve, task.arguments, self.solvers, self.checkpoints)
            future: Future[Solution] = pool.submit(_solve, *work) if pool else Future()
            if not pool:
                future.set_result(_solve(*work))
            queue.append((task.label, future))
            if len(queue) >= depth:
                label, future = queue.popleft()
                yield label, future.result()
        yield from ((label, future.result()) for label, future in queue)


def _solve(
    solve: Callable[..., Solution],
    arguments: tuple[Any, ...],
    solvers: Solvers,
    checkpoints: Checkpoints | None,
) -> Solution:
    if checkpoints is None:
        return replace(solve(*arguments, solvers), basis=None)
    digest = hashlib.sha256()
    _add_to(digest, (solve.__name__, *arguments, solvers.name, solvers.options, solvers.ipopt_options))
    if (known := checkpoints.load(key := digest.hexdigest()[:32])) is None:
        checkpoints.save(key, known := replace(solve(*arguments, solvers), basis=None))
    return known


def _add_to(digest: Any, value: Any) -> None:
    if sp.issparse(value):
        _add_to(digest, (value.shape, value.indptr, value.indices, value.data))
    elif is_dataclass(value):
        _add_to(digest, tuple(getattr(value, each.name) for each in fields(value)))
    elif isinstance(value, tuple):
        for item in value:
            _add_to(digest, item)
    elif isinstance(value, np.ndarray):
        digest.update(repr(value.shape).encode() + value.tobytes())
    else:
        digest.update(repr(value).encode())
