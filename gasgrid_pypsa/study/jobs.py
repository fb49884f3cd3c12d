"""The work of the workflow's rules."""

from __future__ import annotations

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gasgrid_pypsa as gg
from gasgrid_pypsa.io.atomic import replacing
from gasgrid_pypsa.study import comparison
from gasgrid_pypsa.study.files import OUT_OF_DATE
from gasgrid_pypsa.study.job_log import NoSolution


def build(folder: Path, rationing: Mapping[str, float], network: Path) -> None:
    n = gg.read(folder)
    if rationing:
        gg.add_rationing(n, rationing)
    gg.validate(n)
    gg.write(n, network)


def solve(network: Path, options: Mapping[str, Any], solved: Path, figures: Path) -> None:
    n = gg.read(network)
    status, condition = gg.optimize(n, multi_investment_periods=n.has_periods, **options)
    if status != "ok":
        diagnosis = n.meta.get("gasgrid", {}).get("diagnosis", [])
        raise NoSolution("\n  ".join([f"no solution ({condition})", *diagnosis]))
    gg.write(n, solved)
    _write(figures, gg.summary(n).to_json(double_precision=15))


def publish(solved: Path, result: Path) -> None:
    with replacing(result) as scratch:
        shutil.copyfile(solved, scratch)


def summarise(
    names: list[str], results: list[str], figures: list[str], table: Path, side_by_side: Path
) -> None:
    """Write a row for each scenario, and declare the results current."""
    rows = {name: json.loads(Path(file).read_bytes()) for name, file in zip(names, figures, strict=True)}
    files = {name: Path(result).name for name, result in zip(names, results, strict=True)}
    _write(table, comparison.as_csv(rows, files))
    _write(side_by_side, comparison.side_by_side(rows))
    OUT_OF_DATE.unlink(missing_ok=True)


def _write(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
