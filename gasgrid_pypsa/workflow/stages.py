"""What the rules learn from jobs that have run: which batches there are, and how much work each job has."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from gasgrid_pypsa.workflow.config import QUESTIONS, OutageOptions, Scenario
from gasgrid_pypsa.workflow.files import INDEX, SIZE
from gasgrid_pypsa.workflow.resources import Load, Size


class Stage(NamedTuple):
    """What `split` has left in its folder."""

    size: Size
    batches: list[Load]
    then: list[str]
    """The stage that follows, if any."""

    @classmethod
    def read(cls, folder: str) -> Stage:
        index = json.loads((Path(folder) / INDEX).read_bytes())
        return cls(Size.read(Path(folder) / SIZE), [Load(*load) for load in index["batches"]], index["then"])


def behind(batches: Iterable[str]) -> list[Stage]:
    """Read the stages of solved batches. In a dry run, other files stand in for those yet unknown."""
    folders = (found[1] for path in batches if (found := re.fullmatch(r"(.+[/\\][a-z]+)-\d+", str(path))))
    return [Stage.read(folder) for folder in dict.fromkeys(folders)]


def depends_on_size(scenario: Scenario) -> bool:
    """Say if the size of the study's network decides whether a scenario has windows."""
    return _may_have_windows(scenario) and scenario.window == "auto" and scenario.data is None


def first_stage(scenario: Scenario, size: Size | None) -> list[str]:
    """Name the stage that a scenario begins with, if it has batches. Without a size, `auto` has none."""
    if scenario.outages:
        return ["outages"]
    if scenario.reliability:
        return ["samples"]
    if scenario.outage:
        is_one = isinstance(scenario.outage, OutageOptions) and scenario.outage.failed is not None
        return [] if is_one else ["failures"]
    snapshots, equations = (size.snapshots, size.equations) if size else (0, 0)
    return ["windows"] if _may_have_windows(scenario) and scenario.splits(snapshots, equations) else []


def _may_have_windows(scenario: Scenario) -> bool:
    return scenario.may_split and not any(getattr(scenario, question) for question in QUESTIONS)


def check_load(size: Size, checks: list[dict[str, Any]]) -> Load | None:
    """It holds a network and one copy. Each scenario counts as a hundredth of a solve, and a second."""
    if any(check["own_data"] for check in checks):
        return None
    count = sum(bool(check["variant"]) for check in checks)
    return Load(read=2 * size.cells, solved=count * (size.cells // 100 + 200))


def split_load(size: Size | None, stages: list[Stage]) -> Load | None:
    """The guide is a linear problem without pressures, and counts as a share of the whole."""
    size = stages[0].size if stages else size
    return size and Load(size.cells, size.cells, size.cells // 10, size.cells // 10)


def solve_load(size: Size | None, stages: list[Stage]) -> Load | None:
    """After batches, a job may still have to solve the intact grid, or a window with its neighbours."""
    size = stages[0].size if stages else size
    if size is None:
        return None
    largest = max((load.at_once for stage in stages for load in stage.batches), default=size.cells)
    at_once = min(3 * largest, size.cells)
    return Load(size.cells, size.cells, at_once, at_once)
