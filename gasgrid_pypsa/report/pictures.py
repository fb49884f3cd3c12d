"""The plots that apply to a result, as images that stand in the page."""

from __future__ import annotations

import base64
import io
import warnings
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.plots.balance import balance_of
from gasgrid_pypsa.analysis.plots.costs import costs_of
from gasgrid_pypsa.analysis.plots.plan_map import has_plan, plan_of
from gasgrid_pypsa.analysis.plots.prices import prices_of
from gasgrid_pypsa.analysis.plots.route import gas_branches, route_of

MOST_VECTOR_BYTES = 150_000


class Picture(NamedTuple):
    address: str
    caption: str


def pictures(run: Run) -> list[Picture]:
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


def cost_pictures(runs: list[Run]) -> list[Picture]:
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
