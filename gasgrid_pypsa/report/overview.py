"""Several results side by side: a row for each, so that none is out of sight on a narrow page."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.plots.comparisons import PHYSICAL
from gasgrid_pypsa.analysis.plots.style import number
from gasgrid_pypsa.report import margins, words
from gasgrid_pypsa.report.details import money_unit
from gasgrid_pypsa.report.tables import Cell, Table, table_of
from gasgrid_pypsa.report.words import Statement

DOUBTS = {
    "Not solved": "Some snapshots have no solution",
    "Physics: does not hold": "The physics does not hold",
    "Physics: not modelled": "Pressures were not modelled",
    "Physics: not checked": "The physics could not be checked",
    "Physics: holds, but breaks limits": "Limits are broken",
    "Not served": "Some demand is not served",
}
TOTALS = {"supply": "supplied", "to_power": "burnt for power", "linepack_swing": "linepack swing"}


def is_attainable(run: Run) -> bool:
    """Say whether a result has a cost that the grid can really be run at, in all its snapshots."""
    whole = np.isfinite(run.figure("objective")) and not run.figure("unsolved_snapshots") > 0
    holds = run.static("check_ok", "rule") == 1
    return bool(whole and run.text("result_kind") in PHYSICAL and len(holds) and holds.all())


def lead(runs: list[Run], answers: list[list[Statement]]) -> list[str]:
    """Say which result is cheapest, and which cannot be taken at their word."""
    lines = []
    if attainable := [place for place, run in enumerate(runs) if is_attainable(run)]:
        place = min(attainable, key=lambda place: runs[place].figure("objective"))
        best, brief = runs[place], {s.topic: s.brief for s in answers[place]}
        gap = best.figure("gap")
        which = "The cheapest result" if len(attainable) > 1 else "The only result with a cost"
        lines.append(
            f"{which} whose physics holds is “{best.name}”, at {brief['Cost']} for {brief['Time covered']}"
            + (f", with a gap of {words.percent(gap)}." if gap >= 0 else ".")
        )
        lines += [
            f"{s.topic} there: {' '.join(s.text.splitlines()[:3])}"
            for s in answers[place]
            if s.topic in ("Tightest bus", "What is built") and s.brief != "nothing"
        ]
    doubts: dict[str, list[str]] = {}
    for run, answer in zip(runs, answers, strict=True):
        for s in answer:
            opening = f"Physics: {s.brief}" if s.topic == "Physics" else s.topic
            if s.tone in ("warn", "bad") and opening in DOUBTS:
                doubts.setdefault(opening, []).append(run.name)
    lines += [f"{text} in {words.named(doubts[key])}." for key, text in DOUBTS.items() if key in doubts]
    for run, answer in zip(runs, answers, strict=True):
        lines += [f"In {words.named([run.name])}: {s.text}" for s in answer if s.topic in ("Power", "Audit")]
    if len({(tuple(run.steps), tuple(run.buses.index), run.hours.sum()) for run in runs}) > 1:
        lines.append("The results differ in their buses or snapshots, so compare their totals with care.")
    return lines


def comparison(runs: list[Run], answers: list[list[Statement]]) -> Table:
    def written(values: list[float], write: Callable[[float], str]) -> list[Cell | None]:
        return [Cell(write(x), 100 * x) if np.isfinite(x) else None for x in values]

    costs = [run.figure("objective") for run in runs]
    cheapest = min((x for x, run in zip(costs, runs, strict=True) if is_attainable(run)), default=0.0)
    factor, unit = money_unit(np.nanmax(np.abs(costs), initial=0), runs[0].currency)
    found = [margins.tightest(run) for run in runs]
    columns = {
        "Result": _names(runs),
        f"Cost{unit}": [
            Cell(number(words.rounded(x) / factor), x / factor) if np.isfinite(x) else None for x in costs
        ],
        "Physics": _said(answers, "Physics"),
        **_swept(runs),
        "Not solved": _said(answers, "Not solved"),
        "Can the audited flows happen?": _said(answers, "Audit"),
        "Against the cheapest physical result (%)": written(
            [(x - cheapest) / abs(cheapest) if cheapest else np.nan for x in costs],
            lambda x: f"{100 * x:+z.2f}",
        ),
        "Kind of result": [run.text("result_kind") for run in runs],
        "Gap (%)": written(
            [run.figure("gap") for run in runs], lambda x: words.percent(x).removesuffix(" %")
        ),
        "Power that the plants get gas for": _said(answers, "Power"),
        "Tightest bus, and its margin": [
            cell._replace(order=own.margin) if cell and own else None
            for cell, own in zip(_said(answers, "Tightest bus"), found, strict=True)
        ],
        "What is built": _said(answers, "What is built"),
        "Not served": _said(answers, "Not served"),
    }
    covered: dict[str, list[str]] = {}
    for run, answer in zip(runs, answers, strict=True):
        covered.setdefault(next(s.text for s in answer if s.topic == "Time covered"), []).append(run.name)
    notes = [f"In {words.named(names)}: " * (len(covered) > 1) + text for text, names in covered.items()]
    return table_of("Results", pd.DataFrame(columns), "\n".join(notes))._replace(is_open=True)


def totals(runs: list[Run], answers: list[list[Statement]]) -> Table:
    rows = []
    for run, name, binds in zip(runs, _names(runs), _said(answers, "What binds"), strict=True):
        error = words.pipe_error(run)
        rows.append(
            {
                "Result": name,
                "Weighted hours": run.hours.sum(),
                **_gas_totals(run),
                "Method": run.text("method"),
            }
            | {"What binds": binds}
            | {"Worst pipe's distance from its law (bar)": _error(error) if np.isfinite(error) else None}
        )
    frame = pd.DataFrame(rows)
    frame = frame[sorted(frame, key=lambda head: head in list(rows[0])[-3:])]
    for head in [head for head in frame if head.endswith(("(MWh)", "(t)"))]:
        name, unit = head[:-1].rsplit("(", 1)
        factor, unit = words.larger_unit(frame[head].abs().max(), unit)
        cells = [Cell(number(words.rounded(x)), x) if np.isfinite(x) else None for x in frame[head] / factor]
        frame = frame.assign(**{head: cells if frame[head].any() else None}).rename(
            columns={head: f"{name}({unit})"}
        )
    return table_of("Totals", frame)._replace(is_open=True)


def _error(error: float) -> Cell:
    return Cell(number(error, 2) if error >= 1e-4 else "under 0.0001", error)


def _gas_totals(run: Run) -> dict[str, float]:
    """A Dataset of an earlier release has totals only over all gases, which are of use if it has one."""
    if "gas_unit" not in run:
        gases = run.buses.carrier[(run.buses.grid == "gas") & (run.buses.unit == "MW")].unique()
        supply = (
            pd.Series(findings.energy(run, run.series("supply", "bus")))
            .groupby(run.buses.carrier.to_numpy())
            .sum()
        )
        found = {f"{gas}: {TOTALS['supply']} (MWh)": supply[gas] for gas in gases}
        keys = {"to_power": "gas_to_power", "linepack_swing": "linepack_swing"} if len(gases) == 1 else {}
        return found | {f"{gases[0]}: {TOTALS[key]} (MWh)": run.figure(name) for key, name in keys.items()}
    found = {}
    for gas in findings.gases(run).to_dict("records"):
        found |= {
            f"{gas['gas']}: {text} ({gas['unit']})": gas.get(key, np.nan) for key, text in TOTALS.items()
        }
        per, unit = ("mwh", "MWh") if gas["unit"] == "MWh" else ("kg", "kg")
        head = f"{gas['gas']}: cost of transport ({f'{run.currency} per'.strip()} {unit} and 1,000 km)"
        found[head] = gas.get(f"cost_per_{per}_1000km", np.nan)
    return found


def _swept(runs: list[Run]) -> dict[str, list[Cell | None]]:
    """Give each number that the names of a sweep have, as in "cold price=20", a column to sort by."""
    found = [dict(re.findall(r" (\w+)=(-?\d+(?:\.\d+)?(?:e[+-]?\d\d?)?)(?= |$)", run.name)) for run in runs]
    keys = dict.fromkeys(key for own in found for key in own)
    return {
        f"Swept: {key}": [Cell(own[key], float(own[key])) if key in own else None for own in found]
        for key in keys
    }


def _names(runs: list[Run]) -> list[Cell]:
    return [Cell(run.name, link=f"#result-{place}" * (len(runs) > 1)) for place, run in enumerate(runs, 1)]


def _said(answers: list[list[Statement]], topic: str) -> list[Cell | None]:
    return [
        next((Cell(s.brief, tone=s.tone) for s in answer if s.topic == topic), None) for answer in answers
    ]
