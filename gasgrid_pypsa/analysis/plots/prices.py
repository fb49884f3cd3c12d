"""`plot_prices`: nodal prices."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gasgrid_pypsa.analysis.dataset.join import Results
from gasgrid_pypsa.analysis.dataset.run import Run, one_run
from gasgrid_pypsa.analysis.plots import style
from gasgrid_pypsa.analysis.plots.balance import MOST_CARRIERS, carrier_name
from gasgrid_pypsa.analysis.plots.timeline import Timeline
from gasgrid_pypsa.errors import InputError

MOST_NAMES = 40


def plot_prices(result: Results, carrier: str | None = None, *, scenario: str | None = None) -> Figure:
    """Draw the prices of a carrier, or of the first four: over time, or bus by bus for a single snapshot."""
    return prices_of(one_run(result), carrier, scenario)


def prices_of(run: Run, carrier: str | None = None, scenario: str | None = None) -> Figure:
    if "price" not in run:
        raise InputError(
            "The result has no prices: it was not optimised for cost, or its solve gave no duals"
        )
    at, carriers = run.scenario_place(scenario), run.carriers(carrier)[:MOST_CARRIERS]
    prices = pd.DataFrame(run.series("price", "bus")[at], columns=run.buses.index)
    time = Timeline.of(run)
    figure = style.new_figure(0.6 + 2.5 * len(carriers))
    column = figure.subplots(len(carriers), sharex=len(prices) > 1, squeeze=False)[:, 0]
    for axes, name in zip(column, carriers, strict=True):
        own = prices.loc[:, run.buses.carrier == name].dropna(axis=1, how="all")
        if own.size:
            _over_time(axes, time, own) if len(own) > 1 else _by_bus(axes, own.iloc[0])
        unit = "MWh" if run.buses.unit[run.buses.carrier == name].iloc[0] == "MW" else "t"
        title = f"Prices of {carrier_name(run, name)}{style.scenario_note(run, at)}{time.note}"
        style.tidy(axes, title, ylabel=f"Currency per {unit}")
        axes.set_ylim(bottom=min(0.0, axes.get_ylim()[0]), top=max(0.0, 1.03 * axes.get_ylim()[1]))
        style.numbered(axes)
    return style.finished(figure)


def _over_time(axes: Axes, time: Timeline, prices: pd.DataFrame) -> None:
    """The range keeps the peaks that a group's mean would hide."""
    mean = prices.mean()
    lines = {f"Dearest: {style.short(mean.idxmax(), 20)}": (prices[mean.idxmax()], style.RED, "-")}
    if len(mean) > 1 or time.size > 1:
        x, low, high = time.stairs(*(time.grouped(prices.agg(end, axis=1), end) for end in ("min", "max")))
        label = "Range over all buses" + "\nand snapshots" * (time.size > 1)
        axes.fill_between(x, low, high, color=style.SKY, linewidth=0, alpha=0.35, label=label)
    if len(mean) > 1:
        lines["Median bus"] = (prices.median(axis=1), style.BLUE, "--")
    for label, (values, colour, dashes) in lines.items():
        axes.plot(*time.stairs(time.grouped(values)), dashes, color=colour, linewidth=1.3, label=label)
    time.label(axes)
    style.side_legend(axes)


def _by_bus(axes: Axes, prices: pd.Series) -> None:
    prices = prices.sort_values(ascending=False, kind="stable")
    if len(prices) > MOST_NAMES:
        axes.stairs(prices, color=style.BLUE, fill=True)
        axes.set_xlabel(f"Buses, from the dearest ({style.short(prices.index[0])}) to the cheapest")
        return
    axes.bar(range(len(prices)), prices, color=style.BLUE)
    names = [style.short(name, 18) for name in prices.index]
    axes.set_xticks(
        range(len(prices)), names, rotation=40, ha="right", rotation_mode="anchor", parse_math=False
    )
