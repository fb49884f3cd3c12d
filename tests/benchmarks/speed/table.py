"""Judging a row's two measurements, and writing them as a line of Markdown."""

from typing import NamedTuple

import numpy as np

from tests.benchmarks.speed.rows import BEST_KNOWN

HEADER = ("Work", "Time (s)", "Beside", "Its time (s)", "Ratio", "Target", "Result", "Peak (GB)", "Answer")
AGREEMENT = 1e-2
"""How far a peer's pressures may be from ours, as a share of their range. monee linearises the density."""


class Verdict(NamedTuple):
    ok: bool
    text: str


def ratio(row, ours, beside):
    share = ours["seconds"] / (row.times * beside["seconds"])
    return 1 / share if row.faster else share


def verdict(row, ours, beside):
    """A measurement that was stopped has the limit as its time, which is less than the true one."""
    if fault := ours.get("fault") or beside.get("fault"):
        return Verdict(False, f"not counted: {fault}")
    if ours.get("stopped"):
        return Verdict(False, "missed: stopped")
    if fault := _answer_fault(row, ours, beside):
        return Verdict(False, f"not counted: {fault}")
    if row.most_gb and ours["peak_gb"] > row.most_gb:
        return Verdict(False, "missed: memory")
    if row.most_seconds and ours["seconds"] > row.most_seconds:
        return Verdict(False, "missed")
    if row.most_gap and ours["gap"] > row.most_gap:
        return Verdict(False, "missed: gap")
    if not (row.faster or row.at_most):
        return Verdict(True, "met" if row.most_seconds else "counted")
    if ratio(row, ours, beside) >= row.faster if row.faster else ratio(row, ours, beside) <= row.at_most:
        return Verdict(True, "met")
    return Verdict(False, "open: the other was stopped" if beside.get("stopped") else "missed")


def cells(row, ours, beside):
    return (
        row.title,
        _seconds(ours),
        row.beside_title,
        _seconds(beside, row.times),
        _ratio(row, ours, beside),
        _target(row),
        verdict(row, ours, beside).text,
        " / ".join(f"{each['peak_gb']:.2f}" for each in (ours, beside)),
        "; ".join(_answer(row, ours, beside)),
    )


def line(texts):
    return "| " + " | ".join(text.replace("|", "\\|") for text in texts) + " |"


def _best_known(row, beside):
    """A peer that solves the same problem gives the cost to match."""
    return beside["cost"] if "peer" in beside and "cost" in beside else BEST_KNOWN.get(row.ours.case)


def _difference(ours, beside):
    if "pressure" not in ours or "pressure" not in beside:
        return None
    return abs(np.subtract(ours["pressure"], beside["pressure"])).max() / np.ptp(beside["pressure"])


def _answer_fault(row, ours, beside):
    if (difference := _difference(ours, beside)) is not None and not difference <= AGREEMENT:
        return "the pressures differ"
    if "cost" not in ours:
        return None
    if (best := _best_known(row, beside)) is None:
        return None if ours["gap"] <= row.margin else "no best known cost"
    return None if ours["cost"] <= best * (1 + row.margin) else "too dear"


def _answer(row, ours, beside):
    if "cost" in ours:
        best = _best_known(row, beside)
        above = "" if best is None else f" ({100 * (ours['cost'] / best - 1):+z.3f} %)"
        yield f"{ours['cost']:,.{2 * (ours['cost'] < 1000)}f}{above}, gap {100 * ours['gap']:.1f} %"
    if (difference := _difference(ours, beside)) is not None:
        yield f"pressures within {100 * difference:.2g} % of {beside['peer']}"
    yield from (each["note"] for each in (ours, beside) if "note" in each)


def _figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def _seconds(measured, times=1):
    if "seconds" not in measured:
        return ""
    return ("over " if measured.get("stopped") else "") + _figure(times * measured["seconds"])


def _ratio(row, ours, beside):
    if "seconds" not in ours or "seconds" not in beside or (ours.get("stopped") and beside.get("stopped")):
        return ""
    above, below = (beside, ours) if row.faster else (ours, beside)
    side = "over " if above.get("stopped") else "under " if below.get("stopped") else ""
    return side + _figure(ratio(row, ours, beside)) + (" times faster" if row.faster else "")


def _target(row):
    parts = [
        row.at_most and f"at most {row.at_most:g}",
        row.faster and f"{row.faster:g} times faster",
        row.most_seconds and f"{row.most_seconds:g} s",
        row.most_gap and f"a gap of {100 * row.most_gap:g} %",
        row.most_gb and f"{row.most_gb:g} GB",
    ]
    return ", ".join(filter(None, parts)) or "none"
