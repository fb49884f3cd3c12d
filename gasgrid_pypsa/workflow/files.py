"""Where a run keeps what `gasgrid run` and the workflow both need, relative to the working directory."""

from __future__ import annotations

from pathlib import Path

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


def mark_out_of_date() -> None:
    """Flag the results until the summary is written again, which the missing comparison makes sure of."""
    COMPARISON.unlink(missing_ok=True)
    RESULTS.mkdir(exist_ok=True)
    OUT_OF_DATE.write_text(
        "The last run failed, was interrupted or is still going. Files in this folder may stem from\n"
        "earlier tables or settings. A run that succeeds removes this note.\n",
        encoding="utf-8",
    )
