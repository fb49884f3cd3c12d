"""`plot_plan`: what is built and closed, as a map for each period."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.join import Results
from gasgrid_pypsa.analysis.dataset.run import Run, one_run
from gasgrid_pypsa.analysis.dataset.variables import ASSETS
from gasgrid_pypsa.analysis.plots import style
from gasgrid_pypsa.analysis.plots.drawing import Drawing, write_names
from gasgrid_pypsa.errors import InputError

LOOKS: dict[str, tuple[str, float, Any]] = {
    "Candidate, not built": (style.GREY, 0.9, ":"),
    "Gas, in service": (style.GREEN, 1.3, "-"),
    "In service": (style.GREY, 1.0, "-"),
    "Closed": (style.INK, 1.2, "--"),
    "Built earlier": (style.BLUE, 2.2, "-"),
    "Built": (style.RED, 3.2, "-"),
    "Shrunk": (style.SKY, 1.8, "-"),
    "Renewed": (style.BLUE, 2.4, "-"),
    "Enlarged": (style.RED, 3.2, "-"),
}
MOST_PANELS, MOST_NAMES = 6, 16


def has_plan(run: Run) -> bool:
    return "decision" in run or any(f"{dim}_built" in run for dim in ASSETS.values())


def plot_plan(result: Results) -> Figure:
    """Draw the grids in each period. Of more than six periods, six are drawn, the last among them."""
    return plan_of(one_run(result))


def plan_of(run: Run) -> Figure:
    if not has_plan(run):
        raise InputError("The result has no plan: nothing in it is a candidate or extendable")
    drawing, count = Drawing.of(run), len(run.periods)
    shown = np.unique(np.linspace(0, count - 1, min(count, MOST_PANELS)).round().astype(int))
    across = len(shown) if len(shown) < 3 else 2 + (len(shown) != 4)
    down, inches = -(-len(shown) // across), min(style.WIDTH / across, 7.0)
    figure = style.new_figure(0.6 + down * (0.3 + inches * drawing.aspect))
    legend: dict[str, Any] = {}
    for place, (before, period) in enumerate(zip([-1, *shown], shown, strict=False), 1):
        axes = figure.add_subplot(down, across, place)
        drawing.frame(axes)
        legend |= _branches(
            axes, drawing, _states(run, before + 1, period), 1 if len(drawing.buses) < 300 else 0.55
        )
        legend |= _buses(axes, run, drawing, run.periods[before + 1 : period + 1], inches)
        since = (
            f", built from {run.periods[before + 1]} on"
            if period > before + 1 and "decision" not in run
            else ""
        )
        axes.set_title(f"{run.periods[period]}{since}" or "The plan", loc="left", fontsize=11)
    if legend:
        figure.legend(
            list(legend.values()),
            list(legend),
            loc="outside lower center",
            ncols=5,
            frameon=False,
            fontsize=9,
        )
    return style.finished(figure)


def _states(run: Run, first: int, period: int) -> np.ndarray:
    """Say which of `LOOKS` each branch has. What was built from period `first` on counts as new."""
    serving, built = run.by_period("capacity", "scenario").max(axis=0) > 0, run.by_period("built") > 0
    now, new, old = serving[period], built[first : period + 1].any(axis=0), built[:first].any(axis=0)
    states = {
        "Built": now & new,
        "Built earlier": now & old,
        "Gas, in service": now
        & (run.branches.grid == "gas").to_numpy()
        & run.branches.grid.isin(["power", "heat"]).any(),
        "In service": now,
        "Closed": serving[:period].any(axis=0)
        | run.branches.name.isin(run.branches.replaces[new | old]).to_numpy(),
        "Candidate, not built": run.branches.candidate.to_numpy() == 1,
    }
    found = np.select(list(states.values()), list(states), "").astype(object)
    if "decision" in run:  # the old pipe shows what became of it, in place of its successor
        due = np.flatnonzero(run.static("decision_year", "link", np.nan) <= float(run.periods[period]))
        found[new | old] = ""
        found[due] = pd.Series(run.static("decision", "link")[due], dtype=object).str.capitalize()
    return found


def _branches(axes: Axes, drawing: Drawing, states: np.ndarray, size: float) -> dict[str, Line2D]:
    legend = {}
    for label, (colour, width, dashes) in LOOKS.items():
        if (states == label).any():
            lines = drawing.segments(states == label)
            axes.add_collection(
                LineCollection(lines, colors=colour, linewidths=size * width, linestyles=dashes)
            )
            legend[label] = Line2D([], [], color=colour, linewidth=width, linestyle=dashes)
    return legend


def _buses(axes: Axes, run: Run, drawing: Drawing, periods: list[str], inches: float) -> dict[str, Any]:
    points, built = drawing.buses, findings.built(run)
    built = built[built.period.isin(periods)]
    if len(points) < 300:
        axes.scatter(points.real, points.imag, 9, style.GREY, linewidths=0, zorder=3)
    ends = run.buses.index.get_indexer(pd.unique(built[["bus0", "bus1"]].to_numpy().ravel()))
    ends = np.arange(len(points)) if len(points) <= MOST_NAMES else ends[ends >= 0]
    if len(ends) <= MOST_NAMES:
        write_names(axes, points[ends], list(run.buses.index[ends]), inches / 1.2, points[ends])
    plants = points[run.buses.index.get_indexer(built.bus0[(built.bus1 == "") & (built.bus0 != "")])]
    if not len(plants):
        return {}
    return {"Generator built": axes.scatter(plants.real, plants.imag, 70, style.PURPLE, marker="*", zorder=4)}
