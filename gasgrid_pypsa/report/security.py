"""The report's part on security of supply: the words, tables and plots of outage and reliability studies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from gasgrid_pypsa.analysis import security
from gasgrid_pypsa.analysis.plots.outages import course_of, ranking_of
from gasgrid_pypsa.analysis.plots.reliability import reliability_of
from gasgrid_pypsa.analysis.plots.style import COLOURS, number
from gasgrid_pypsa.analysis.security import STUDY_KEY
from gasgrid_pypsa.errors import label
from gasgrid_pypsa.report.tables import Table, table_of
from gasgrid_pypsa.report.words import MOST_NAMES, Statement, amount, counted, named

MEANINGS = {
    "proven optimum": "No response cuts less, by the Loads' prices.",
    "local optimum": "A response that cuts less may exist.",
    "feasible": "The response is possible, but not proven to cut least.",
    "no physics": "Pipelines are plain capacities, without pressure or linepack. The true loss may differ.",
}
ACRONYMS = ("lole", "eens", "mttf", "mttr")
Drawn = tuple[Figure, str]


def section(name: str, data: xr.Dataset) -> dict[str, Any]:
    """Return what the page shows of a study, but for its plots."""
    attrs, is_outage = data.attrs, data.attrs[STUDY_KEY] == "outage"
    what = counted(data.sizes["outage"], "outage") if is_outage else counted(attrs["samples"], "sample")
    answer = [*_unsolved(data), *(_outages(data) if is_outage else _reliability(data))]
    answer.append(Statement("State before", "", f"The state before a failure is {attrs['state_before']}."))
    tables = [_table(title, table) for title, table in security.shown_tables(data).items() if len(table)]
    keys = [key for key in ("method", "seed", "versions") if key in attrs]
    settings = pd.DataFrame({"Name": keys, "Value": [str(attrs[key]) for key in keys]})
    return {
        "name": name,
        "scope": f"{attrs[STUDY_KEY].capitalize()} study by the method {attrs['method']}: {what}",
        "answer": [*answer, _kind(data)],
        "notes": str(attrs["notes"]).splitlines(),
        "assumptions": [],
        "tables": [*tables, table_of("Settings and versions", settings)],
    }


def figures(data: xr.Dataset) -> Iterator[Drawn]:
    if data.attrs[STUDY_KEY] == "reliability":
        yield reliability_of({"This study": data}), "Loss of load, its causes, and how the estimate settles."
        return
    is_ranking = data.sizes["outage"] > 1
    if is_ranking:
        yield ranking_of(data), "The worst outages: the first to cut someone, then those that lose most."
    yield course_of(data), f"The {'worst ' * is_ranking}outage against the intact system."


def compared(studies: Mapping[str, xr.Dataset]) -> Iterator[Drawn]:
    """Draw as many reliability studies side by side as there are colours, if there are several."""
    own = [(name, data) for name, data in studies.items() if data.attrs[STUDY_KEY] == "reliability"]
    if len(own) > 1:
        caption = f"The first {len(COLOURS)} studies. " * (len(own) > len(COLOURS))
        caption += "Each figure is for its own study's weighted hours."
        yield reliability_of(dict(islice(own, len(COLOURS)))), caption


def _unsolved(data: xr.Dataset) -> Iterator[Statement]:
    if count := security.unsolved(data):
        noun = "outage" if data.attrs[STUDY_KEY] == "outage" else "sample"
        text = f"{count:,} of {counted(data.sizes[noun], noun)} had snapshots without a solution."
        yield Statement("Not solved", "", f"{text} All demand in those snapshots counts as lost.", "bad")


def _span(data: xr.Dataset) -> str:
    snapshots = data.indexes["snapshot"]
    period = f" in the period {data.attrs['period']}" if "period" in data.attrs else ""
    return (
        f"{counted(len(snapshots), 'snapshot')} from {label(snapshots[0])} to {label(snapshots[-1])}{period}"
    )


def _when(hours: float) -> str:
    return f"after {number(hours)} h" if hours else "at once"


def _outages(data: xr.Dataset) -> Iterator[Statement]:
    table, duration, hours = security.outage_table(data), data.attrs["duration"], float(data.hours.sum())
    worst, cutting = table.iloc[0], int(np.isfinite(table.survival_time).sum())
    if len(table) > 1:
        text = f"{cutting:,} of {len(table):,} outages cut someone."
        text += f" The worst is {named(table.index[:1])}." * bool(cutting)
        yield Statement("Ranking", "", text, "warn" if cutting else "good")
    if np.isfinite(worst.survival_time):
        lines = [f"Without {named(table.index[:1])}, the first cut comes {_when(worst.survival_time)}."]
        classes = security.outage_classes(data.isel(outage=[0])).sort_values("survival_time", kind="stable")
        for (_, carrier, name), own in zip(classes.index, classes.itertuples(), strict=True):
            cut = f"cut {_when(own.survival_time)}, and lacks {amount(own.lost)}"
            fate = cut if np.isfinite(own.survival_time) else "not cut"
            lines.append(f"{named([name])} on {named([carrier])} is {fate}.")
        yield Statement("Survival time", "", "\n".join(lines), "warn")
        text = (
            f"{amount(worst.energy_lost)} beyond what the intact system cuts: "
            f"{amount(worst.gas_lost)} of gas and {amount(worst.power_lost)} of power."
        )
        yield Statement("Energy lost", "", text, "warn")
    elif len(table) == 1:
        yield Statement("Survival time", "", f"Without {named(table.index)}, nobody is cut.", "good")
    if anyway := float((data.unserved_intact * data.hours).sum()):
        yield Statement("Intact system", "", f"It cuts {amount(anyway)} while nothing fails.", "warn")
    text = (
        f"The outage starts at {data.attrs['start']} and lasts {number(duration)} h. "
        f"The figures cover {number(hours)} h, in {_span(data)}, and say nothing of later cuts."
    )
    yield Statement("Time covered", "", text)


def _reliability(data: xr.Dataset) -> Iterator[Statement]:
    table = security.reliability_table(data, "carrier")
    for carrier, own in zip(table.index, table.to_dict("records"), strict=True):
        if not own["eens"]:
            yield Statement(f"Loss of {carrier}", "", "No sample has a cut. Rarer cuts may still occur.")
            continue
        lole, eens = (f"{number(own[key])} ± {number(own[f'{key}_error'], 2)}" for key in ("lole", "eens"))
        lines = [
            f"LOLE {lole} h, and EENS {eens} MWh of a demand of {amount(own['demand'])}.",
            f"{number(own['frequency'], 3)} events are expected, of {number(own['duration'], 3)} h each.",
        ]
        parts = {"due_to_gas": "are due to gas", "intact": "are cut while nothing fails"}
        for key, words in (parts | {"unsolved": "are the demand of unsolved snapshots"}).items():
            lines += [f"{number(own[f'eens_{key}'])} MWh {words}."] * (own[f"eens_{key}"] > 0)
        yield Statement(f"Loss of {carrier}", "", "\n".join(lines), "warn")
    caused = security.reliability_elements(data).eens
    if len(caused := caused[caused > 0].head(MOST_NAMES)):
        listed = ", ".join(f"{named([str(name)])} ({number(eens)} MWh)" for name, eens in caused.items())
        yield Statement("Causes", "", f"Most is due to {listed}.")
    text = (
        f"All figures are for {number(data.attrs['hours'], 6)} weighted hours, in {_span(data)}. "
        f"They are means of {counted(data.attrs['samples'], 'sample')}, ± one standard error."
    )
    yield Statement("Time covered", "", text + " All samples were solved." * (not security.unsolved(data)))


def _kind(data: xr.Dataset) -> Statement:
    if data.attrs[STUDY_KEY] == "outage":
        kinds, error = data.result_kind.to_series().value_counts(), data.max_pressure_error.to_series().max()
        lines = [f"{kind.capitalize()} in {counted(count, 'outage')}." for kind, count in kinds.items()]
        lines = [f"{line} {MEANINGS.get(kind, '')}" for line, kind in zip(lines, kinds.index, strict=True)]
        has_physics = "no physics" not in kinds
    else:
        kind, error = data.attrs["result_kind"], data.attrs["max_pressure_error"]
        has_physics = kind != "no physics"
        meaning = "The operator sees no failure or repair coming." if has_physics else MEANINGS[kind]
        lines = [f"{kind.capitalize()}. {meaning}"]
    if error > 0:
        lines.append(f"The worst pipe error is {number(error, 2) if error >= 1e-4 else 'under 0.0001'} bar.")
    return Statement("Kind of result", "", "\n".join(lines), "" if has_physics else "warn")


def _table(title: str, frame: pd.DataFrame) -> Table:
    """Only a survival time can be infinite."""
    return table_of(title.capitalize(), frame.rename(columns=_head), infinite="no cut")


def _head(column: str) -> str:
    key, space, rest = column.partition(" ")
    words = " ".join(word.upper() if word in ACRONYMS else word for word in key.split("_"))
    return words[0].upper() + words[1:] + space + rest
