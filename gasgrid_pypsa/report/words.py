"""The answer in plain words."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.plots.comparisons import PHYSICAL
from gasgrid_pypsa.analysis.plots.maps import has_plan
from gasgrid_pypsa.analysis.plots.style import number, short
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.report import margins, plans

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
DIGITS = 4
"""The significant digits of a total."""


class Statement(NamedTuple):
    topic: str
    brief: str
    """A few words, for the comparison."""
    text: str
    tone: str = ""
    """`good`, `warn`, `bad` or none."""


def answer(run: Run) -> list[Statement]:
    statements = [_outcome(run), _physics(run), *_tightest(run), _limits(run), _built(run), _unserved(run)]
    statements += [*_transport(run), _covered(run)]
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


def rounded(value: float, how: Callable[[float], float] = round) -> float:
    if not np.isfinite(value) or not value:
        return value
    unit = 10.0 ** (np.floor(np.log10(abs(value))) + 1 - DIGITS)
    return float(how(round(value / unit, 6)) * unit)


def magnitude(value: float) -> tuple[float, str]:
    """Return the factor and the word in which people count a sum of money."""
    words = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
    return next((each for each in words if abs(value) >= each[0]), (1.0, ""))


def money(value: float, currency: str = "") -> str:
    factor, word = magnitude(value := rounded(value))
    return " ".join(filter(None, [number(value / factor), word, currency]))


def larger_unit(value: float, unit: str) -> tuple[float, str]:
    """Return the factor and the unit in which a total of MWh or t has few digits."""
    larger = {"MWh": ("GWh", "TWh"), "t": ("kt", "Mt")}[unit]
    return (1e6, larger[1]) if abs(value) >= 1e6 else (1e3, larger[0]) if abs(value) >= 1e4 else (1.0, unit)


def amount(value: float, unit: str = "MWh") -> str:
    factor, unit = larger_unit(value := rounded(value), unit)
    return f"{number(value / factor)} {unit}"


def pipe_error(run: Run) -> float:
    """A Dataset of an earlier release has only the error that grows without end near zero pressure."""
    mismatch = run.figure("max_pressure_mismatch")
    return mismatch if np.isfinite(mismatch) else run.figure("max_pressure_error")


def place(run: Run, where: str) -> str:
    """Write the period and snapshot at the end of a check's place as everywhere else in the report."""
    for period in filter(None, run.periods):
        if found := re.search(rf"(?:^|, ){period} (.+)$", where):
            try:
                return (
                    where[: found.start(1) - len(period) - 1] + run.steps[run.step_place((period, found[1]))]
                )
            except InputError:
                break
    return where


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
    total = money(cost, run.currency)
    if cost == 0 and kind == "proven optimum" and not findings.has_prices(run):
        text = "The cost is 0. This is one way to carry the flows; others may have other pressures."
        return Statement("Cost", total, text)
    text = f"The {'expected ' * (len(run.scenarios) > 1)}cost is {total}. {MEANINGS.get(kind, '')}"
    least = money(rounded(bound, np.floor), run.currency)
    if not np.isnan(gap) and money(bound) == money(cost):
        text += f" The gap is {percent(round(gap, 9))}."
    elif not np.isnan(gap):
        text += f" No solution costs less than {least}, a gap of {percent(gap)}."
    elif not np.isnan(bound):
        text += f" No physical solution costs less than {least}."
    elif kind in PHYSICAL:
        text += " No lower bound is known, and so no gap."
    return Statement("Cost", total, text + early, "warn" * (stopped or kind not in (*PHYSICAL, "replay")))


def hours(run: Run) -> str:
    total = number(float(run.hours.sum()), 4)
    return f"{total} weighted hour{'s' * (total != '1')}"


def _covered(run: Run) -> Statement:
    brief, years, costed = hours(run), run.figure("total_years"), run.figure("cost_hours")
    text = f"Totals stand for {brief}: {counted(len(run.steps), 'snapshot')}"
    if run.periods != [""]:
        ends = f"{run.periods[0]} to {run.periods[-1]}" if len(run.periods) > 3 else _listed(run.periods)
        text += f" in the period{'s' * (len(run.periods) > 1)} {ends}"
        text += (
            f", which span{'s' * (len(run.periods) == 1)} {counted(round(years), 'year')}"
            if years > 0
            else ""
        )
    text += "." + " They are means over the scenarios." * (len(run.scenarios) > 1)
    if np.isfinite(run.figure("objective")):
        text += f" Costs are in {run.currency or 'the currency of the input'}"
        if run.text("study") == "transition":
            text += ", discounted to the first year"
        elif np.isnan(costed):
            text += ", weighted as in the objective"
        elif not np.isclose(costed, run.hours.sum()):
            text += f", weighted as in the objective, where running costs count for {number(costed)} hours"
        text += "."
    return Statement("Time covered", brief, text)


def _transport(run: Run) -> list[Statement]:
    lines, currency = [], run.currency or "in the currency of the input"
    for gas, by_energy, by_mass in zip(
        run.names("gas"),
        *(run.static(f"cost_per_{key}_1000km", "gas", np.nan) for key in ("mwh", "kg")),
        strict=True,
    ):
        if np.isfinite(by_mass):
            other = f", or {number(by_energy, 3)} per MWh" if np.isfinite(by_energy) else ""
            lines.append(f"To carry {gas} over 1,000 km costs {number(by_mass, 3)} {currency} per kg{other}.")
    return [Statement("Levelised cost", "", "\n".join(lines))] if lines else []


def tightest_bus(run: Run, found: margins.Tightest) -> str:
    side = "below" if found.margin < 0 else "above"
    text = (
        f"{_quoted(run.buses.index[found.bus])}, {number(abs(found.margin), 3)} bar {side} "
        f"its minimum of {number(found.minimum, 5)} bar"
    )
    alone = run.steps == ["now"] and len(run.scenarios) == 1  # PyPSA's name for the only snapshot
    return text if alone else f"{text}, at {findings.moment(run, found.scenario, found.step)}"


def _tightest(run: Run) -> list[Statement]:
    if (found := margins.tightest(run)) is None:
        return []
    brief = f"{short(run.buses.index[found.bus])}, {number(found.margin, 3)} bar"
    others = f" The same margin occurs at {counted(found.others, 'other bus')}." * bool(found.others)
    return [
        Statement("Tightest bus", brief, f"{tightest_bus(run, found)}.{others}", "bad" * (found.margin < 0))
    ]


def checks(run: Run) -> pd.DataFrame:
    table = findings.checks(run)
    return table.assign(where=[place(run, str(where)) for where in table["where"]])


def _with_mismatch(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """Put the pressure that a pipe lacks in place of its error, which has no bound near zero pressure."""
    mismatch = np.nan_to_num(run.series("pressure_mismatch", "link"))
    worst = mismatch.max(initial=0)
    chosen = (table.rule == "pipe law") & np.isfinite(table.worst.astype(float))
    if not (chosen := chosen & (worst > table.tolerance.astype(float))).any():
        return table
    scenario, step, link = map(int, np.unravel_index(mismatch.argmax(), mismatch.shape))
    where = f"{run.names('link')[link]}, {findings.moment(run, scenario, step)}"
    return table.assign(worst=table.worst.mask(chosen, worst), where=table["where"].mask(chosen, where))


def _physics(run: Run) -> Statement:
    table = _with_mismatch(run, checks(run))
    failed = table[~table.ok]
    if table.empty:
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
    text = f"The physics holds, by {counted(table.ok.sum(), 'check')} of the result's own figures."
    if len(errors := table.worst[table.rule == "pipe law"]):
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
    drives = plans.drives(run).rename(columns={"power": "capacity"})
    drives = drives.assign(kind="compressor drive", unit="MW", replaces="")
    table = pd.concat([table, drives]).sort_values("period", kind="stable") if len(drives) else table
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
            f"{amount(total, rows.unit.iloc[0])} of {'electricity' if carrier == 'AC' else carrier}"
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
