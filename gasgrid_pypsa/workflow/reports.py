"""The workflow's Datasets and report. Only `dataset` needs PyPSA, which the job that solves has loaded."""

from __future__ import annotations

from pathlib import Path

import gasgrid_pypsa as gg
from gasgrid_pypsa.io.results import read_result, write_dataset


def dataset(solved: Path, name: str, path: Path) -> None:
    write_dataset(read_result(solved).assign_attrs(name=name), path)


def gather(names: list[str], datasets: list[str], joined: Path, workbook: Path, page: Path) -> None:
    results = {name: read_result(Path(file)) for name, file in zip(names, datasets, strict=True)}
    write_dataset(gg.results(results), joined)
    gg.write_summary(results, workbook)
    gg.write_report(results, page)
