"""A scenario's windows, joins, outages or samples as batches, each of which is a job.

`split` writes their problems, and `solve_batch` their solutions as checkpoints. The scenario's own job then
makes the call that it would make anyway, and finds the work done.
"""

from __future__ import annotations

import gzip
import json
import math
import pickle
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pypsa

from gasgrid_pypsa.model.investment import release_order
from gasgrid_pypsa.optimization.building import StrandedDemand, build, extend
from gasgrid_pypsa.optimization.decomposition.windows.split import Workplace, stitcher_for
from gasgrid_pypsa.optimization.decomposition.windows.stitch import Failed
from gasgrid_pypsa.optimization.options import Solvers, parse_request
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import refuse_unsupported
from gasgrid_pypsa.optimization.tasks import Checkpoints, Runner, Task
from gasgrid_pypsa.studies.adequacy.outages import outage_tasks
from gasgrid_pypsa.studies.adequacy.run import outage_problems
from gasgrid_pypsa.workflow import security
from gasgrid_pypsa.workflow.files import INDEX, SIZE
from gasgrid_pypsa.workflow.jobs import adequacy_keywords, solve_keywords
from gasgrid_pypsa.workflow.resources import Load, Size, hold_highs

WINDOWED = ("windows", "joins")
SOLVED_SHARE = 0.01
"""What a sample costs, as a share of solving all its snapshots."""


class Batch(NamedTuple):
    tasks: list[Task]
    solvers: Solvers
    snapshots: list[int]
    """How many each of its tasks solves."""


def split(n: pypsa.Network, options: Mapping[str, Any], stage: str, most: int, folder: Path) -> None:
    """Write up to `most` batches. What has no solution gets none: the scenario's own job says why."""
    size, loads = Size.of(n), []
    following: list[str] = []
    folder.mkdir(parents=True, exist_ok=True)
    if stage in WINDOWED:
        batches = _windows(n, options, stage == "joins", most, Checkpoints(folder.parent, folder), following)
    else:
        batches = {"outages": _outages, "failures": _failures, "samples": _samples}[stage](n, options, most)
    with suppress(Failed, StrandedDemand):
        for number, (tasks, solvers, snapshots) in enumerate(batches, 1):
            with gzip.open(_file(folder, number), "wb", compresslevel=1) as file:
                pickle.dump(([task._replace(label=None) for task in tasks], solvers), file)
            cells = [size.cells // size.snapshots * count for count in snapshots]
            held = sum(cells) if stage in WINDOWED else max(cells)
            loads.append(Load(modelled=held, at_once=max(cells), solved=sum(cells)))
    (folder / SIZE).write_text(json.dumps(size._asdict()), encoding="utf-8")
    (folder / INDEX).write_text(json.dumps({"batches": loads, "then": following}), encoding="utf-8")


def solve_batch(folder: Path, number: int, solutions: Path) -> None:
    """The `time_limit` of windows is for the job, and that of outages for each."""
    with gzip.open(_file(folder, number)) as file:
        tasks, solvers = pickle.load(file)
    hold_highs(solvers.options)
    solutions.mkdir(parents=True, exist_ok=True)
    solvers = solvers.started() if folder.name in WINDOWED else solvers
    for _ in Runner(solvers, 1, Checkpoints.at(solutions)).run(folder.name.capitalize(), tasks, len(tasks)):
        pass


def _file(folder: Path, number: int) -> Path:
    return folder / f"{number}.pickle.gz"


def _outages(n: pypsa.Network, options: Mapping[str, Any], most: int) -> Iterator[Batch]:
    intact, outages = outage_problems(n, **adequacy_keywords(options))
    for own in _divided(outages, most):
        yield Batch(outage_tasks(intact, own), intact.solvers, [len(n.snapshots)] * len(own))


def _failures(n: pypsa.Network, options: Mapping[str, Any], most: int) -> Iterator[Batch]:
    study = security.outage_study(n, options)
    return _of_tasks(study.tasks(), study.request.solvers, len(study.dispatch.n.snapshots), most)


def _samples(n: pypsa.Network, options: Mapping[str, Any], most: int) -> Iterator[Batch]:
    """`reliability` runs its tasks with plain solvers, and their checkpoints are named by them."""
    study, samples = security.reliability_study(n, options)
    tasks = study.tasks(samples)
    snapshots = math.ceil(SOLVED_SHARE * len(study.dispatch.n.snapshots) * samples / len(tasks))
    return _of_tasks(tasks, Solvers(), snapshots, most)


def _of_tasks(tasks: list[Task], solvers: Solvers, snapshots: int, most: int) -> Iterator[Batch]:
    """The tasks share one large object. A batch's pickle holds it once, with the digest that `key` caches."""
    tasks[0].key(solvers)
    for own in _divided(tasks, most):
        yield Batch(own, solvers, [snapshots] * len(own))


def _windows(
    n: pypsa.Network,
    options: Mapping[str, Any],
    joins: bool,
    most: int,
    kept: Checkpoints,
    following: list[str],
) -> Iterator[Batch]:
    """Add to `following` the stage that comes after this one, if there is any."""
    keywords = solve_keywords(n, options)
    extra_functionality = keywords.pop("extra_functionality", None)
    request = parse_request(keywords)
    built = build(n, None, request)
    if extra_functionality is not None:
        release_order(built.context.model)
        extend(built, extra_functionality)
    refuse_unsupported(built.context.model, request.settings.method)
    stitcher = stitcher_for(built.context, Problem.of(built), request.solvers.started(), Workplace(1, kept))
    if stitcher is None:
        return
    stitcher.guide()
    if joins:
        stitcher.step(joins=False)
    elif stitcher.of_step(joins=True):
        following.append("joins")
    for own in _divided(stitcher.of_step(joins), most):
        yield Batch(list(stitcher.tasks(own)), request.solvers, [len(window.span) for window in own])


def _divided(items: list[Any], most: int) -> list[list[Any]]:
    return [[items[i] for i in own] for own in np.array_split(np.arange(len(items)), most) if len(own)]
