"""The map of two plans: what both build, and what only one of them does."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gasgrid_pypsa.analysis.plots import style
from gasgrid_pypsa.analysis.plots.drawing import Drawing, write_names

BOTH, MORE, LESS = style.PALE, style.BLUE, style.ORANGE
WIDEST, LARGEST = 9.0, 700.0
"""In points, and square points."""
PANEL = 4.6
VISIBLE = 0.002
"""A smaller change, as a share of the greatest size, would only tint the edge."""


def draw_plans(pipelines: pd.DataFrame, buses: pd.DataFrame) -> Figure:
    """Draw a panel for each gas, from the tables of a `PlanComparison`."""
    gases = pipelines.gas.unique()
    figure = style.new_figure(PANEL + 1.2, max(PANEL * len(gases), 7.0))
    for axes, gas in zip(figure.subplots(1, len(gases), squeeze=False)[0], gases, strict=True):
        _panel(axes, gas, pipelines[pipelines.gas == gas], buses[buses.gas == gas])
    words = {BOTH: "In both plans", MORE: "Only with the physics", LESS: "Only in the plain plan"}
    handles = [Line2D([], [], color=colour, linewidth=6, label=label) for colour, label in words.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return style.finished(figure)


def _panel(axes: Axes, gas: str, pipelines: pd.DataFrame, buses: pd.DataFrame) -> None:
    routes = pipelines.groupby(["bus0", "bus1"])[["plain", "physical"]].sum()
    start, end = (buses.index.get_indexer(routes.index.get_level_values(level)) for level in (0, 1))
    drawing = Drawing.between(buses, pd.DataFrame({"start": start, "end": end, "geometry": ""}))
    lines, points = drawing.segments(np.ones(len(routes), bool)), drawing.buses
    (widest, widths), (largest, areas) = _layers(routes), _layers(buses)
    axes.add_collection(LineCollection(lines, linewidths=0.4, colors=style.GREY, linestyles=":", zorder=1))
    for share, colours in widths:
        axes.add_collection(LineCollection(lines, linewidths=WIDEST * share, colors=colours, zorder=2))
    for share, colours in areas:
        axes.scatter(points.real, points.imag, LARGEST * share, colours, linewidths=0, zorder=3)
    axes.scatter(points.real, points.imag, 5, style.INK, linewidths=0, zorder=4)
    drawing.frame(axes)
    write_names(axes, points, list(buses.location), PANEL, points)
    flow, amount = ("t/h", "t") if gas == "CO2" else ("MW", "MWh")
    scales = [f"pipelines up to {style.number(widest)} {flow}"]
    scales += [f"storage (circles) up to {style.number(largest)} {amount}"] * bool(largest)
    axes.set_title(f"{gas}: " + ",\n".join(scales), loc="left", fontsize=10)


def _layers(table: pd.DataFrame) -> tuple[float, list[tuple[np.ndarray, list[str]]]]:
    """Return the greatest size, and the greater plan and then the smaller as shares of it, with colours.

    What has no limit is left out.
    """
    sizes = np.nan_to_num(table[["plain", "physical"]].to_numpy(float), posinf=0.0).clip(min=0)
    most = sizes.max(initial=0.0)
    shares = sizes / (most or 1.0)
    change = shares[:, 1] - shares[:, 0]
    colours = np.select([change > VISIBLE, change < -VISIBLE], [MORE, LESS], BOTH).tolist()
    return most, [(shares.max(axis=1), colours), (shares.min(axis=1), [BOTH] * len(table))]
