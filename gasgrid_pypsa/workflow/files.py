"""Where things are: the example studies that are installed with the package, and the files of a run.

The latter are relative to the working directory.
"""

from __future__ import annotations

import shutil
from pathlib import Path

from gasgrid_pypsa.errors import InputError, name_some

RESULTS = Path("results")
LOGS = Path("logs")
WRITTEN = ("results", "logs", "resources", "benchmarks")
SUMMARY = RESULTS / "summary.csv"
WORKBOOK = RESULTS / "summary.xlsx"
REPORT = RESULTS / "report.html"
JOINED = RESULTS / "datasets" / "_all.nc"  # no scenario's file starts with "_"
OUT_OF_DATE = RESULTS / "OUT-OF-DATE.txt"
COMPARISON = Path("resources/comparison.txt")
FAILURE_SUFFIX = ".failure"
WARNINGS_SUFFIX = ".warnings"
INDEX, SIZE = "index.json", "size.json"
"""In the folder of a stage's batches."""

CONFIG = Path("config/config.yaml")
STUDIES = {
    "belgium": CONFIG.parent,
    "transition": CONFIG.parent / "transition",
    "hydrogen": CONFIG.parent / "hydrogen",
}


def mark_out_of_date() -> None:
    """Flag the results until the summary is written again, which the missing comparison makes sure of."""
    COMPARISON.unlink(missing_ok=True)
    RESULTS.mkdir(exist_ok=True)
    OUT_OF_DATE.write_text(
        "The last run failed, was interrupted or is still going. Files in this folder may stem from\n"
        "earlier tables or settings. A run that succeeds removes this note.\n",
        encoding="utf-8",
    )


def shipped(path: str | Path) -> Path:
    """Find a file of config/ or workflow/: inside the package from a wheel, or else in the checkout."""
    package = Path(__file__).parents[1]
    return (package / "shipped" if (package / "shipped").is_dir() else package.parent) / path


def copy_study(folder: Path, study: str = "belgium") -> Path:
    """Copy an example study into `folder`, and return its config file. Nothing is overwritten."""
    if study not in STUDIES:
        raise InputError(f"The study is '{study}'; expected one of {name_some(STUDIES)}")
    target, source = folder / CONFIG.parent, shipped(STUDIES[study])
    others = [shipped(path) for path in STUDIES.values() if STUDIES[study] in path.parents]
    try:
        if target.exists():
            raise InputError(f"{target}: exists already; expected a folder that holds no study yet")
        target.mkdir(parents=True)
        # The content alone is copied, since the installed files may be read-only.
        for path in sorted(source.rglob("*")):
            if any(map(path.is_relative_to, others)):
                continue
            copy = target / path.relative_to(source)
            if path.is_dir():
                copy.mkdir()
            else:
                shutil.copyfile(path, copy)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from None
    return folder / CONFIG
