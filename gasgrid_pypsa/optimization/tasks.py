"""Running solves such as windows or outages: in several processes, and remembered in a folder."""

from __future__ import annotations

import hashlib
import logging
import multiprocessing
import zipfile
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from tqdm import tqdm

from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Solution

logger = logging.getLogger(__name__)

ARRAYS = ("x", "duals", "reduced")
Arrays = dict[str, np.ndarray]
"""What a task may return in place of a `Solution`."""


class Task(NamedTuple):
    """`solve(*arguments, solvers)`. `label` stays in this process, and comes back with the solution."""

    label: Any
    solve: Callable[..., Solution | Arrays]
    arguments: tuple[Any, ...]

    def key(self, solvers: Solvers) -> str:
        return digest_of(
            (self.solve.__name__, *self.arguments, solvers.name, solvers.options, solvers.ipopt_options)
        )


@dataclass(frozen=True)
class Checkpoints:
    """Solutions in or below a folder, each named by a digest of its problem, so that none is ever stale."""

    folder: Path
    write_to: Path

    @classmethod
    def at(cls, folder: str | Path | None) -> Checkpoints | None:
        return None if folder is None else cls(Path(folder), Path(folder))

    def files(self) -> dict[str, list[Path]]:
        files: dict[str, list[Path]] = {}
        for path in sorted(self.folder.rglob("*.npz")):
            files.setdefault(path.stem, []).append(path)
        return files


def workplace_faults(place: str, cores: object, folder: object) -> list[Fault]:
    """Check the keywords `cores` and `checkpoints`, before any work is spent."""
    faults = []
    if isinstance(cores, bool) or not isinstance(cores, int | np.integer) or cores < 1:
        faults.append(Fault(place, "", "cores", cores, "a whole number, at least 1"))
    if folder is not None and not (isinstance(folder, str | Path) and _may_be_folder(Path(folder))):
        faults.append(Fault(place, "", "checkpoints", str(folder), "a folder"))
    return faults


def _may_be_folder(path: Path) -> bool:
    return next(each for each in (path, *path.absolute().parents) if each.exists()).is_dir()


@dataclass(frozen=True)
class Runner:
    solvers: Solvers
    cores: int = 1
    checkpoints: Checkpoints | None = None

    def run(self, title: str, tasks: Iterable[Task], count: int) -> Generator[tuple[Any, Any]]:
        """Yield labels and solutions in order. Only a few tasks are in memory at a time."""
        cores = min(self.cores, count)
        # Every system can spawn, and a fork would inherit the locks of the solvers' threads.
        pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) if cores > 1 else None
        try:
            found = _in_order(self._started(title, tasks, count, pool), 2 * cores if pool else 1)
            yield from tqdm(found, desc=title, total=count, delay=1, leave=False, disable=None)
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)

    def with_share(self, share: float) -> Runner:
        return replace(self, solvers=replace(self.solvers, share=share * self.solvers.share))

    def one(self, title: str, task: Task) -> Solution:
        [(_, found)] = self.run(title, [task], 1)
        assert isinstance(found, Solution)
        return found

    def _started(
        self, title: str, tasks: Iterable[Task], count: int, pool: ProcessPoolExecutor | None
    ) -> Iterator[tuple[Any, Future[Any]]]:
        files, total, loaded = self.checkpoints.files() if self.checkpoints else {}, 0, 0
        for task in tasks:
            path = self.checkpoints.write_to / f"{task.key(self.solvers)}.npz" if self.checkpoints else None
            known = _load(files.get(path.stem, [])) if path else None
            solvers = self.with_share(self.cores / max(count - total, self.cores)).solvers
            total, loaded = total + 1, loaded + (known is not None)
            work = (task.solve, task.arguments, solvers, path)
            if pool and known is None:
                yield task.label, pool.submit(_solve, *work)
            else:
                done: Future[Any] = Future()
                done.set_result(known or _solve(*work))
                yield task.label, done
        if self.checkpoints and total:
            logger.info("%s: %d solved, and %d read from checkpoints.", title, total - loaded, loaded)


def _in_order(started: Iterable[tuple[Any, Future[Any]]], depth: int) -> Iterator[tuple[Any, Any]]:
    queue: deque[tuple[Any, Future[Any]]] = deque()
    for each in started:
        queue.append(each)
        if len(queue) >= depth:
            label, future = queue.popleft()
            yield label, future.result()
    yield from ((label, future.result()) for label, future in queue)


def _solve(
    solve: Callable[..., Solution | Arrays], arguments: tuple[Any, ...], solvers: Solvers, path: Path | None
) -> Solution | Arrays:
    """What a clock for all tasks has cut short is not kept, since a later run may have the time."""
    found = solve(*arguments, solvers)
    if not isinstance(found, Solution):
        if path:
            _save(path, found)
        return found
    cut_short = np.isfinite(solvers.deadline) and (
        found.condition == "time_limit" or not solvers.seconds_left
    )
    if path and not cut_short:
        figures = ("condition", "objective", "bound", "engines")
        _save(path, {key: value for key in (*ARRAYS, *figures) if (value := getattr(found, key)) is not None})
    return replace(found, basis=None)


def _save(path: Path, arrays: dict[str, Any]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **arrays)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def _load(paths: list[Path]) -> Solution | Arrays | None:
    for path in paths:
        try:
            with np.load(path) as data:
                if "condition" not in data:
                    return dict(data)
                arrays = {name: data[name] for name in ARRAYS if name in data}
                objective, bound = float(data["objective"]), float(data["bound"])
                engines = tuple(data["engines"].tolist())
                return Solution(
                    str(data["condition"]), **arrays, objective=objective, bound=bound, engines=engines
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            continue  # a run was killed while it wrote
    return None


def digest_of(value: Any) -> str:
    """Return a name for the content of arrays, tables and dataclasses, which is the same in every process."""
    digest = hashlib.sha256()
    _add_to(digest, value)
    return digest.hexdigest()[:32]


def _add_to(digest: Any, value: Any) -> None:
    if isinstance(known := getattr(value, "digest", None), str):
        digest.update(known.encode())
    elif sp.issparse(value):
        value = sp.csr_array(value).sorted_indices()  # scipy sorts them in place when it sees fit
        _add_to(digest, (value.shape, value.indptr, value.indices, value.data))
    elif is_dataclass(value):
        _add_to(digest, (type(value).__name__, *(getattr(value, each.name) for each in fields(value))))
    elif isinstance(value, pd.DataFrame):
        digest.update(value.to_csv().encode())
    elif isinstance(value, dict) and not all(isinstance(key, str) for key in value):
        _add_to(digest, tuple(value.items()))
    elif isinstance(value, tuple | list):
        for item in value:
            _add_to(digest, item)
    elif isinstance(value, np.ndarray):
        digest.update(repr(value.shape).encode() + value.tobytes())
    else:
        digest.update(repr(value).encode())
