"""`write_report`: the page, put together from the words, the tables, the map and the plots."""

from __future__ import annotations

import base64
import hashlib
import io
import os
import warnings
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.join import Results
from gasgrid_pypsa.analysis.dataset.run import Run, runs_of
from gasgrid_pypsa.analysis.plots.comparisons import costs_of
from gasgrid_pypsa.analysis.plots.maps import has_plan, plan_of
from gasgrid_pypsa.analysis.plots.route import gas_branches, route_of
from gasgrid_pypsa.analysis.plots.series import balance_of, prices_of
from gasgrid_pypsa.analysis.security import studies_apart
from gasgrid_pypsa.io.writing import replacing, require_writable
from gasgrid_pypsa.report import security, tables, words
from gasgrid_pypsa.report.map_data import map_data

MOST_BYTES = 15_000_000
"""The plots come first, and the map gets the rest."""
MOST_PLOTTED = 12
DOUBTS = {
    "Not solved": "Some snapshots have no solution",
    "Physics: does not hold": "The physics does not hold",
    "Physics: not modelled": "Pressures were not modelled",
    "Physics: not checked": "The physics could not be checked",
    "Physics: holds, but breaks limits": "Limits are broken",
    "Not served": "Some demand is not served",
}
SCRIPTS = ("data.js", "draw.js", "map.js")

MOST_VECTOR_BYTES = 150_000


def write_report(results: Results, path: str | os.PathLike[str]) -> None:
    """Write the answer, an interactive map and the plots as one HTML file, which needs no network.

    Parameters
    ----------
    results : pypsa.Network, xarray.Dataset or dict
        A solved or simulated network or its Dataset from `gg.results`, or several of them by name.
        Several are compared. The answers of `outage`, `rank_outages` and `reliability`, or their Datasets,
        may stand beside them or alone.
    path : path
        The file to write.

    Returns
    -------
    None

    Examples
    --------
    >>> from pathlib import Path
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10.0)
    >>> _ = n.add("Generator", "well", bus="a", p_nom=1000.0, marginal_cost=10.0)
    >>> _ = n.add("Load", "town", bus="b", p_set=140.0)
    >>> _ = gg.optimize(n)
    >>> gg.write_report(n, "report.html")
    >>> "1,400" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    require_writable(Path(path))
    studies, others = studies_apart(results)
    html = page([] if studies and others is None else runs_of(others), studies)
    with replacing(Path(path)) as scratch:
        scratch.write_bytes(html.encode("utf-8", "replace"))


def page(runs: list[Run], studies: Mapping[str, xr.Dataset]) -> str:
    answers = [words.answer(run) for run in runs]
    plots = [_pictures(run) if place < MOST_PLOTTED else [] for place, run in enumerate(runs)]
    costs = _cost_pictures(runs)
    sections = [
        {"name": run.name, "answer": answer, "pictures": own, "tables": tables.details(run)}
        | {
            "scope": _scope(run),
            "notes": run.text("notes").splitlines(),
            "assumptions": run.text("assumptions").splitlines(),
        }
        for run, answer, own in zip(runs, answers, plots, strict=True)
    ]
    part = _security(studies)
    room = MOST_BYTES - len(repr([sections, costs, part]))
    script, style = "\n".join(map(_asset, SCRIPTS)), _asset("report.css")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(_asset("report.html")).render(
        sections=sections,
        lead=_lead(runs, answers) if len(runs) > 1 else [],
        comparison=tables.comparison(runs, answers),
        costs=costs,
        most_plotted=MOST_PLOTTED,
        security=part,
        data=map_data(runs, room) | {"opening": _opening(runs)} if runs else {},
        script=script,
        style=style,
        policy=f"default-src 'none'; img-src data:; script-src {_hash(script)}; style-src {_hash(style)}",
    )


def _security(studies: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    sections = [
        security.section(name, data)
        | {"pictures": [_picture(*each) for each in security.figures(data)] if place < MOST_PLOTTED else []}
        for place, (name, data) in enumerate(studies.items())
    ]
    return {"sections": sections, "compared": [_picture(*each) for each in security.compared(studies)]}


def _opening(runs: list[Run]) -> list[int]:
    """The map opens with two results that have a physical cost, if there are any, in the order given."""
    return sorted(sorted(range(len(runs)), key=lambda place: not tables.is_attainable(runs[place]))[:2])


def _scope(run: Run) -> str:
    counts = [(len(run.buses), "bus"), (len(run.branches), "branch"), (len(run.steps), "snapshot")]
    counts += [
        (len(names), noun)
        for names, noun in ((run.periods, "period"), (run.scenarios, "scenario"))
        if names != [""]
    ]
    method = "" if run.text("study") == "simulation" else f" by the method {run.text('method')}"
    return f"{run.text('study').capitalize()}{method}: {', '.join(words.counted(*count) for count in counts)}"


def _lead(runs: list[Run], answers: list[list[words.Statement]]) -> list[str]:
    """Say which result is cheapest, and which cannot be taken at their word."""
    lines = []
    if attainable := [place for place, run in enumerate(runs) if tables.is_attainable(run)]:
        place = min(attainable, key=lambda place: runs[place].figure("objective"))
        best = runs[place]
        gap = best.figure("gap")
        which = "The cheapest result" if len(attainable) > 1 else "The only result with a cost"
        lines.append(
            f"{which} whose physics holds is “{best.name}”, at {words.money(best.figure('objective'))}"
            + (f", with a gap of {words.percent(gap)}." if gap >= 0 else ".")
        )
        lines += _findings(answers[place])
    doubts: dict[str, list[str]] = {}
    for run, answer in zip(runs, answers, strict=True):
        for s in answer:
            opening = f"Physics: {s.brief}" if s.topic == "Physics" else s.topic
            if s.tone in ("warn", "bad") and opening in DOUBTS:
                doubts.setdefault(opening, []).append(run.name)
    lines += [f"{text} in {words.named(doubts[key])}." for key, text in DOUBTS.items() if key in doubts]
    for run, answer in zip(runs, answers, strict=True):
        lines += [f"In {words.named([run.name])}: {s.text}" for s in answer if s.topic in ("Power", "Audit")]
    if len({(tuple(run.steps), tuple(run.buses.index)) for run in runs}) > 1:
        lines.append("The results differ in their buses or snapshots, so compare their totals with care.")
    return lines


def _findings(answer: list[words.Statement]) -> list[str]:
    """The table only counts, so name the limits that tell most, and what is built."""
    return [
        f"{s.topic} there: {' '.join(s.text.splitlines()[:3])}"
        for s in answer
        if s.topic in ("What binds", "What is built") and s.brief != "nothing"
    ]


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    """The browser runs only the script and style that have these hashes."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


class Picture(NamedTuple):
    address: str
    caption: str


def _pictures(run: Run) -> list[Picture]:
    found = []
    if has_plan(run):
        found.append(_picture(plan_of(run), "The plan: what is built and closed."))
    if len(gas_branches(run, run.tightest)):
        caption = "The way of the gas to the bus that is nearest to its lowest pressure."
        found.append(_picture(route_of(run), caption))
    if len(run.steps) > 1:
        found.append(_picture(balance_of(run), "What covers the demand. Below zero, energy is stored."))
    if findings.has_prices(run):
        found.append(_picture(prices_of(run), "The cost of one more unit of demand at a bus."))
    return found


def _cost_pictures(runs: list[Run]) -> list[Picture]:
    """One bar of one colour would say no more than the words."""
    if sum(run.data.cost.size for run in runs if "cost" in run) < 2:
        return []
    return [_picture(costs_of(runs), "The cost by kind, weighted over time as in the objective.")]


def _picture(figure: Figure, caption: str) -> Picture:
    """An image runs no script and shares no ids with the page, whatever its text is."""
    kind, content = "svg+xml", _saved(figure, "svg")
    if len(content) > MOST_VECTOR_BYTES and len(pixels := _saved(figure, "png")) < len(content):
        kind, content = "png", pixels
    return Picture(f"data:image/{kind};base64,{base64.b64encode(content).decode()}", caption)


def _saved(figure: Figure, kind: str) -> bytes:
    file = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gasgrid"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has more fonts
        figure.savefig(file, format=kind, dpi=140, metadata={"Date": None} if kind == "svg" else None)
    return file.getvalue()
