"""`write_report`: the page, put together from the words, the tables, the map and the plots."""

from __future__ import annotations

import base64
import hashlib
import io
import os
import warnings
from collections.abc import Mapping
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import xarray as xr
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.join import Results
from gasgrid_pypsa.analysis.dataset.run import Run, runs_of
from gasgrid_pypsa.analysis.plots.comparisons import costs_of
from gasgrid_pypsa.analysis.plots.maps import plan_of
from gasgrid_pypsa.analysis.plots.route import gas_branches, route_of
from gasgrid_pypsa.analysis.plots.series import balance_of, prices_of
from gasgrid_pypsa.analysis.security import studies_apart
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.writing import replacing, require_writable
from gasgrid_pypsa.report import details, geography, overview, security, words
from gasgrid_pypsa.report.map_data import map_data

MOST_BYTES, MOST_ROWS = 15_000_000, 60_000
"""The plots and the tables come first, and the map gets the rest. The rows are shared among the tables."""
MOST_PLOTTED, MOST_OPEN = 12, 6
"""Of more results than the first, only the map's two get plots. Of more than the second, no table is open."""
MAP_SCRIPTS = ("data.js", "draw.js", "names.js", "pane.js", "map.js")
LEAFLET = "XStatic-Leaflet"

MOST_VECTOR_BYTES = 150_000


def write_report(results: Results, path: str | os.PathLike[str], *, currency: str | None = None) -> None:
    """Write the answer, an interactive map, tables and plots as one HTML file, which needs no network.

    Parameters
    ----------
    results : pypsa.Network, xarray.Dataset or dict
        A solved or simulated network or its Dataset from `gg.results`, or several of them by name.
        Several are compared. The answers of `outage`, `rank_outages` and `reliability`, or their Datasets,
        may stand beside them or alone.
    path : path
        The file to write.
    currency : str, optional
        What the costs are in, such as "EUR". It only names them. By default the Dataset's attribute
        `currency`, which comes from the tables' headers or the workflow's config.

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
    >>> gg.write_report(n, "report.html", currency="EUR")
    >>> "The cost is 1,400 EUR." in Path("report.html").read_text(encoding="utf-8")
    True
    """
    require_writable(Path(path))
    studies, others = studies_apart(results)
    html = page([] if studies and others is None else _in_currency(runs_of(others), currency), studies)
    with replacing(Path(path)) as scratch:
        scratch.write_bytes(html.encode("utf-8", "replace"))


def _in_currency(runs: list[Run], currency: str | None) -> list[Run]:
    if currency is not None and not (isinstance(currency, str) and currency.strip()):
        raise InputError(f"currency is {currency!r}; expected a name such as 'EUR'")
    named = list(filter(None, dict.fromkeys([currency, *(run.currency for run in runs)])))
    if len(named) > 1:
        raise InputError(f"The costs are said to be in {name_some(named)}; expected one currency")
    return [Run(run.name, run.data.assign_attrs(currency=named[0])) for run in runs] if named else runs


def page(runs: list[Run], studies: Mapping[str, xr.Dataset]) -> str:
    answers, opening = [words.answer(run) for run in runs], _opening(runs)
    sections: list[dict[str, Any]] = [
        {
            "name": run.name,
            "scope": _scope(run),
            "answer": answer,
            "pictures": _pictures(run) if len(runs) <= MOST_PLOTTED or place in opening else None,
            "tables": [x._replace(is_open=x.is_open and len(runs) <= MOST_OPEN) for x in details.tables(run)],
            "notes": run.text("notes").splitlines(),
            "assumptions": run.text("assumptions").splitlines(),
        }
        for place, (run, answer) in enumerate(zip(runs, answers, strict=True))
    ]
    costs, part = _cost_pictures(runs), _security(studies)
    for section in [*sections, *part["sections"]]:
        most = max(200, MOST_ROWS // (5 * (len(runs) + len(studies))))
        section["tables"] = [table.cut(most) for table in section["tables"]]
    compared = [overview.comparison(runs, answers)] if len(runs) > 1 else []
    totals = [overview.totals(runs, answers)] if runs else []
    data = map_data(runs, MOST_BYTES - len(repr([sections, costs, part]))) if runs else {}
    scripts = [_asset("tables.js")]
    scripts += [_leaflet("leaflet.js"), "\n".join(map(_asset, MAP_SCRIPTS))] if runs else []
    style = (_leaflet("leaflet.css") if runs else "") + _asset("report.css")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    allowed = f"script-src {' '.join(map(_hash, scripts))}; style-src {_hash(style)}"
    return environment.from_string(_asset("report.html")).render(
        sections=sections,
        lead=overview.lead(runs, answers) if compared else [],
        compared=compared,
        totals=totals,
        costs=costs,
        most_plotted=MOST_PLOTTED,
        security=part,
        data=data | {"opening": opening},
        data_licence=geography.licence() if data.get("backdrops") else None,
        scripts=scripts,
        style=style,
        policy=f"default-src 'none'; img-src data:; {allowed}",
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
    return sorted(sorted(range(len(runs)), key=lambda place: not overview.is_attainable(runs[place]))[:2])


def _scope(run: Run) -> str:
    counts = [(len(run.buses), "bus"), (len(run.branches), "branch"), (len(run.steps), "snapshot")]
    counts += [
        (len(names), noun)
        for names, noun in ((run.periods, "period"), (run.scenarios, "scenario"))
        if names != [""]
    ]
    method = "" if run.text("study") == "simulation" else f" by the method {run.text('method')}"
    return f"{run.text('study').capitalize()}{method}: {', '.join(words.counted(*count) for count in counts)}"


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _leaflet(name: str) -> str:
    """Read a file of the map's library, with its notice, and without the link to its source map."""
    path = Path(str(distribution(LEAFLET).locate_file(f"xstatic/pkg/leaflet/data/{name}")))
    return path.read_text(encoding="utf-8").partition("//# sourceMappingURL")[0]


def _hash(text: str) -> str:
    """The browser runs only the script and style that have these hashes."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


class Picture(NamedTuple):
    address: str
    caption: str


def _pictures(run: Run) -> list[Picture]:
    found = []
    if "decision" in run:  # the map shows other plans
        found.append(_picture(plan_of(run), "The plan: what becomes of each pipe."))
    if len(gas_branches(run, run.tightest)):
        caption = (
            "The way of the gas, in the most strained snapshot, to the bus nearest to its lowest pressure."
        )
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
        if engine := figure.get_layout_engine():  # or saving would draw everything twice
            FigureCanvasSVG(figure).figure.set_dpi(72)
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(file, format=kind, dpi=140, metadata={"Date": None} if kind == "svg" else None)
    return file.getvalue()
