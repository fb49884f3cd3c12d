"""What the Dataset says of a result as a whole: its figures, its checks, and how it was made."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis.check import check
from gasgrid_pypsa.analysis.dataset.solved import Arrays, Solved
from gasgrid_pypsa.errors import InputError

STUDIES = ("simulation", "adequacy", "transition", "audit")
COSTS = ("objective", "lower_bound", "gap")
MOST_REASONS = 10


def study(s: Solved) -> str:
    return next((kind for kind in STUDIES if kind in s.record), "optimisation")


def has_money(s: Solved) -> bool:
    """The objective of an adequacy study is power, and that of an audit without a cost the shortfall."""
    return "adequacy" not in s.record and bool(s.record.get("audit", {}).get("has_cost", True))


def figures(s: Solved, totals: dict[str, Any], notes: list[str]) -> Arrays:
    record, adequacy = s.record, s.record.get("adequacy", {})
    numbers = {key: record.get(key) if has_money(s) else None for key in COSTS} | totals
    numbers |= {key: record.get(key) for key in ("max_pressure_error", "violations")}
    numbers |= {"power": adequacy.get("power"), "power_bound": adequacy.get("power_bound")}
    numbers["unsolved_snapshots"] = len(record.get("unsolved", ())) or None
    settings = (
        record.get("simulation") or record.get("transition", {}).get("settings") or record.get("settings")
    )
    texts = {key: str(record.get(key, "")) for key in ("method", "result_kind", "condition")}
    texts |= {
        "study": study(s),
        "verdict": record.get("audit", {}).get("verdict", ""),
        "notes": "\n".join([*notes, *_notes(s)]),
        "assumptions": "\n".join(record.get("assumptions", ())),
        "settings": json.dumps(
            (settings or {}) | {key: record[key] for key in record.keys() & {"solver_name"}}
        ),
        "versions": json.dumps(record.get("versions", {})),
    }
    return {key: np.nan if value is None else float(value) for key, value in numbers.items()} | texts


def checks(s: Solved) -> tuple[pd.DataFrame, list[str]]:
    """Return the table and the notes of `check`, or why it cannot run."""
    try:
        report = check(s.n)
    except InputError as error:
        return pd.DataFrame(), [f"The result could not be checked: {' '.join(str(error).split())}"]
    return report.table.add_prefix("check_").astype({"check_ok": np.int8}) if len(
        report.table
    ) else report.table, list(report.notes)


def _notes(s: Solved) -> list[str]:
    reasons = [f"No solution for {key}: {reason}" for key, reason in s.record.get("unsolved", {}).items()]
    notes = [*reasons[:MOST_REASONS], *s.record.get("transition", {}).get("notes", ())]
    notes += s.record.get("audit", {}).get("notes", ())
    if s.n.has_risk_preference:
        notes.append("The objective is risk averse, and its premium is among the other costs.")
    return notes
