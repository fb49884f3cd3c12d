"""The report's tables, as text that is ready to show."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.plots.comparisons import PHYSICAL
from gasgrid_pypsa.analysis.plots.style import number
from gasgrid_pypsa.report.words import Statement, money, percent

MOST_ROWS = 200
HEADS = {
    "bus0": "From",
    "bus1": "To",
    "length": "Length (km)",
    "new_diameter": "New diameter (mm)",
    "ok": "Holds",
    "first": "First at",
}


class TextTable(NamedTuple):
    title: str
    heads: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    total: int


class Cell(NamedTuple):
    text: str
    tone: str = ""


def details(run: Run) -> list[TextTable]:
    unserved = findings.unserved(run).rename(
        columns={"share": "share of demand (%)", "peak": "peak, per hour"}
    )
    unserved["share of demand (%)"] *= 100
    decided = findings.decisions(run)
    frames = {
        "Limits that are met or broken": findings.limits(run).drop(columns="broken"),
        "What is built": findings.built(run),
        "Decisions on pipes": decided.assign(year=decided.year.map("{:.0f}".format, na_action="ignore")),
        "Demand that is not served": unserved,
        "Checks of the physics": findings.checks(run),
        "Settings and versions": _settings(run),
    }
    return [text_table(title, frame) for title, frame in frames.items() if len(frame)]


def _settings(run: Run) -> pd.DataFrame:
    entries = json.loads(run.text("settings") or "{}") | json.loads(run.text("versions") or "{}")
    values = [
        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for value in entries.values()
    ]
    return pd.DataFrame({"name": list(entries), "value": values})


def text_table(title: str, frame: pd.DataFrame, infinite: str = "no valid state") -> TextTable:
    frame = frame.infer_objects()
    text = frame.head(MOST_ROWS).map(lambda value: _cell(value, infinite))
    shown = text.columns[(text != "").any()]
    heads = [HEADS.get(column, column.capitalize()) for column in shown]
    return TextTable(
        title,
        heads,
        text[shown].to_numpy().tolist(),
        [frame[column].dtype.kind in "if" for column in shown],
        len(frame),
    )


def _cell(value: Any, infinite: str) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | float | np.number):
        return "" if np.isnan(value) else infinite if np.isinf(value) else number(float(value))
    return str(value)


def comparison(runs: list[Run], answers: list[list[Statement]]) -> dict[str, list[Cell]]:
    """Return rows with a cell for each result. Rows that no result has are left out."""

    def figure(key: str, write: Callable[[float], str] = number) -> list[Cell]:
        return [Cell("" if np.isnan(value := run.figure(key)) else write(value)) for run in runs]

    def said(topic: str) -> list[Cell]:
        return [
            next((Cell(s.brief, s.tone) for s in answer if s.topic == topic), Cell("")) for answer in answers
        ]

    cheapest = min((run.figure("objective") for run in runs if is_attainable(run)), default=0.0)
    rows = {
        "Method": [Cell(run.text("method")) for run in runs],
        "Kind of result": [Cell(run.text("result_kind")) for run in runs],
        "Not solved": said("Not solved"),
        "Can the audited flows happen?": said("Audit"),
        "Cost": figure("objective", money),
        "Against the cheapest physical result": figure(
            "objective", lambda x: f"{100 * (x - cheapest) / abs(cheapest):+z.2f} %" if cheapest else ""
        ),
        "Gap": figure("gap", percent),
        "Power that the plants get gas for": said("Power"),
        "Physics": said("Physics"),
        "Worst pipe error (bar)": figure(
            "max_pressure_error", lambda x: number(x, 2) if x >= 1e-4 else "under 0.0001"
        ),
        **{topic: said(topic) for topic in ("What binds", "What is built", "Not served")},
        "Gas supplied (MWh)": figure("gas_supply"),
        "Gas to power (MWh)": figure("gas_to_power"),
        "Linepack swing (MWh)": figure("linepack_swing"),
    }
    return {
        title: cells for title, cells in rows.items() if any(cell.text not in ("", "0") for cell in cells)
    }


def is_attainable(run: Run) -> bool:
    """Say whether a result has a cost that the grid can really be run at, in all its snapshots."""
    checks = findings.checks(run)
    whole = np.isfinite(run.figure("objective")) and not run.figure("unsolved_snapshots") > 0
    return bool(whole and run.text("result_kind") in PHYSICAL and len(checks) and checks.ok.all())
