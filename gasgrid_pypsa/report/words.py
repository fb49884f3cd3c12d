"""The answer in plain words."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.plots.comparisons import PHYSICAL
from gasgrid_pypsa.analysis.plots.maps import has_plan
from gasgrid_pypsa.analysis.plots.style import number, short

MEANINGS = {
    "proven optimum": "This is a proven optimum.",
    "local optimum": "This is a local optimum, so a cheaper solution may exist.",
    "feasible": "This solution is feasible, but not proven to be the cheapest.",
    "lower bound": "This is only a lower bound: the method relaxes the physics.",
    "relaxed": "This is the cost of a relaxed plan, in which candidates may be built in part.",
    "approximate": "The method only approximates the physics, so this is neither a bound nor attainable.",
    "no physics": "It ignores pressures, so the true cost may differ.",
    "replay": "This is the cost of the dispatch that was replayed. The replay optimised nothing.",
}
LIMIT_RULES = ("pressure limits", "flow limits", "linepack limits", "temperature limits", "stations")
MOST_NAMES = 4


class Statement(NamedTuple):
    topic: str
    brief: str
    """A few words, for the comparison."""
    text: str
    tone: str = ""
    """`good`, `warn`, `bad` or none."""


def answer(run: Run) -> list[Statement]:
    statements = [_outcome(run), _physics(run), _limits(run), _built(run), _unserved(run)]
    if verdict := run.text("verdict"):
        audit = Statement(
            "Audit",
            verdict.split(":")[0].split(".")[0],
            verdict,
            "good" if verdict.startswith("Yes") else "bad",
        )
        statements = [audit, *statements[int(np.isnan(run.figure("objective"))) :]]
    if (left_out := run.figure("unsolved_snapshots")) > 0:
        text = (
            f"{counted(int(left_out), 'snapshot')} had no solution. All that follows is of the others only."
        )
        statements.insert(0, Statement("Not solved", counted(int(left_out), "snapshot"), text, "bad"))
    return statements


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s")


def percent(share: float) -> str:
    return "under 0.01 %" if 0 < share < 1e-4 else f"{100 * share:z.2f} %"


def money(value: float) -> str:
    return number(value, 6)


def _listed(items: Iterable[str]) -> str:
    items = list(items)
    if len(items) > MOST_NAMES + 1:
        items = [*items[:MOST_NAMES], f"{len(items) - MOST_NAMES:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _quoted(name: str) -> str:
    return f"“{short(name, 80)}”"


def named(names: Iterable[str]) -> str:
    return _listed(map(_quoted, names))


def _outcome(run: Run) -> Statement:
    cost, bound, gap = (run.figure(key) for key in ("objective", "lower_bound", "gap"))
    kind, stopped = run.text("result_kind"), run.text("condition") not in ("optimal", "converged")
    early = f" The search stopped early ({run.text('condition').replace('_', ' ')})." * stopped
    if run.text("study") == "adequacy":
        power, most = (number(run.figure(key)) for key in ("power", "power_bound"))
        text = f"The plants get gas for {power} MW on average. No solution gives more than {most} MW."
        return Statement("Power", f"{power} MW", text + early)
    if np.isnan(cost):
        text = "This is a simulation at given set points. Nothing was optimised, so there is no cost or gap."
        return Statement("Cost", "none (simulation)", text)
    if cost == 0 and kind == "proven optimum" and not findings.has_prices(run):
        text = "The cost is 0. This is one way to carry the flows; others may have other pressures."
        return Statement("Cost", money(cost), text)
    text = f"The {'expected ' * (len(run.scenarios) > 1)}cost is {money(cost)}. {MEANINGS.get(kind, '')}"
    if not np.isnan(gap) and money(bound) == money(cost):
        text += f" The gap is {percent(round(gap, 9))}."
    elif not np.isnan(gap):
        text += f" No solution costs less than {money(bound)}, a gap of {percent(gap)}."
    elif not np.isnan(bound):
        text += f" No physical solution costs less than {money(bound)}."
    elif kind in PHYSICAL:
        text += " No lower bound is known, and so no gap."
    return Statement(
        "Cost", money(cost), text + early, "warn" * (stopped or kind not in (*PHYSICAL, "replay"))
    )


def _physics(run: Run) -> Statement:
    checks = findings.checks(run)
    failed = checks[~checks.ok]
    if checks.empty:
        return Statement(
            "Physics", "not checked", "The physics could not be checked. The notes say why.", "warn"
        )
    if "pressure" not in run and (run.buses.grid == "gas").any():
        text = "Pressures were not modelled, so it is not known whether the grid can carry these flows."
        others = _violations(failed[np.isfinite(failed.worst.astype(float))])
        return Statement("Physics", "not modelled", text + f" Not met: {others}." * bool(others), "warn")
    if len(failed) and not (run.text("study") == "simulation" and failed.rule.isin(LIMIT_RULES).all()):
        return Statement(
            "Physics", "does not hold", f"The physics does not hold: {_violations(failed)}.", "bad"
        )
    text = f"The physics holds, by {counted(checks.ok.sum(), 'check')} of the result's own figures."
    if len(errors := checks.worst[checks.rule == "pipe law"]):
        text += (
            f" The worst pipe is {errors.iloc[0]:.1g} bar from its law."
            if errors.iloc[0] >= 1e-4
            else " Every pipe is within 0.0001 bar of its law."
        )
    if len(failed):
        return Statement(
            "Physics", "holds, but breaks limits", f"{text} Not kept: {_violations(failed)}.", "warn"
        )
    return Statement("Physics", "holds", text, "good")


def _violations(failed: pd.DataFrame) -> str:
    return "; ".join(
        f"{row.rule}, "
        + (
            f"by up to {number(row.worst, 3)} {row.unit}"
            if np.isfinite(row.worst)
            else "without a valid state"
        )
        + f" ({row.where})"
        for row in failed.itertuples()
    )


def _limits(run: Run) -> Statement:
    table, total = findings.limits(run), len(run.scenarios) * len(run.steps)
    usual = (table.limit == "at maximum") * 1 + (table.kind == "gas source") * 2  # these tell least
    table = table.assign(place=usual - 3 * table.broken).sort_values("place", kind="stable")
    sentences = [
        _at_limit(rows, total, len(run.scenarios) > 1)
        for _, rows in table.groupby(["limit", "kind"], sort=False)
    ]
    broken, missed = table.name[table.broken].nunique(), run.figure("violations")
    if missed > 0:
        sentences.insert(0, f"The simulation misses a limit or set point {counted(int(missed), 'time')}.")
    brief = f"{table.name[~table.broken].nunique():,} at a limit" + f", {broken:,} beyond" * bool(broken)
    text = "\n".join(sentences) or "Nothing is at a limit of pressure, flow or compression."
    return Statement(
        "What binds", brief if len(table) else "nothing", text, "bad" * bool(broken or missed > 0)
    )


def _at_limit(rows: pd.DataFrame, total: int, stochastic: bool) -> str:
    kind, limit = rows.kind.iloc[0], rows.limit.iloc[0]
    who = counted(len(rows), kind).split(" ", 1)[1].capitalize()
    what = {"gas bus": " pressure", "heat bus": " temperature"}.get(kind, "")
    if (rows.snapshots == total).all():
        return f"{who} {limit}{what}{', in every snapshot' * (total > 1)}: {named(rows.name)}."
    counts = [f"{count:,}" for count in rows.snapshots]
    counts[0] += f" of {total:,} snapshots" + " over all scenarios" * stochastic
    items = (f"{_quoted(name)} (in {count})" for name, count in zip(rows.name, counts, strict=True))
    return f"{who} {limit}{what}: {_listed(items)}."


def _built(run: Run) -> Statement:
    table, decided = findings.built(run), findings.decisions(run)
    if len(decided):
        km = decided.groupby("decision", sort=False).length.sum()
        brief, plants = (
            ", ".join(f"{number(x)} km {kind}" for kind, x in km.items()),
            (table.kind == "generator").sum(),
        )
        return Statement(
            "What is built",
            brief,
            f"Of the pipes, {brief}." + f" Biomethane plants connected: {plants}." * bool(plants),
        )
    if table.empty:
        why = "no candidate or extension is chosen" if has_plan(run) else "the study has no candidates"
        return Statement("What is built", "nothing", f"Nothing is built: {why}.")
    items = [
        f"{_quoted(row.name)} ({number(row.capacity)} {row.unit}"
        + f", in {row.period}" * bool(row.period)
        + f", replacing {_quoted(row.replaces)}" * bool(row.replaces)
        + ")"
        for row in table.itertuples()
    ]
    brief = _listed(
        counted(count, kind) for kind, count in table.groupby("kind", sort=False).name.nunique().items()
    )
    return Statement("What is built", brief, f"{brief}: {_listed(items)}.")


def _unserved(run: Run) -> Statement:
    table, sentences, briefs = findings.unserved(run), [], []
    if table.empty:
        return Statement("Not served", "none", "All demand is served.", "good")
    demand = pd.Series(findings.energy(run, np.maximum(run.series("demand", "bus"), 0)), run.buses.index)
    for carrier, rows in table.groupby("carrier", sort=False):
        total, whole = rows.unserved.sum(), demand[run.buses.carrier == carrier].sum()
        briefs.append(
            f"{number(total)} {rows.unit.iloc[0]} of {'electricity' if carrier == 'AC' else carrier}"
        )
        share = f", {percent(total / whole)} of its demand" if whole > 0 else ""
        sentences.append(
            f"{briefs[-1]}{' (expected)' * (len(run.scenarios) > 1)}{share}, at {named(rows.bus)}."
        )
    classes = (
        pd.Series(findings.energy(run, run.series("load_rationing", "load")))
        .groupby(run.static("customer_class", "load"))
        .sum()
    )
    classes = classes[(classes > 1e-3 * table.unserved.sum()) & (classes.index != "")].sort_values(
        ascending=False
    )
    sentences += [f"Customers affected: {named(classes.index)}."] * bool(len(classes))
    return Statement("Not served", ", ".join(briefs), "\n".join(sentences), "bad")
