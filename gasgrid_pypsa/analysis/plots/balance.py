"""`plot_balance`: supply, demand and linepack over time."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.join import Results
from gasgrid_pypsa.analysis.dataset.run import Run, one_run
from gasgrid_pypsa.analysis.plots import style
from gasgrid_pypsa.analysis.plots.timeline import Timeline

MOST_CARRIERS = 4


def plot_balance(result: Results, carrier: str | None = None, *, scenario: str | None = None) -> Figure:
    """Draw what covers the demand of a carrier, or of the first four, and the gas in its pipes."""
    return balance_of(one_run(result), carrier, scenario)


def balance_of(run: Run, carrier: str | None = None, scenario: str | None = None) -> Figure:
    at, carriers = run.scenario_place(scenario), run.carriers(carrier)
    time = Timeline.of(run)
    panels: list[tuple[str, np.ndarray | None]] = []
    for name in carriers[:MOST_CARRIERS]:
        held = _linepack(run, at, name)
        panels += [(name, None), (name, held)] if np.ptp(held) > 0 else [(name, None)]
    heights = [2.2 if level is None else 1.3 for _, level in panels]
    figure = style.new_figure(0.6 + sum(heights))
    column = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (name, level) in zip(column, panels, strict=True):
        unit, shown = run.buses.unit[run.buses.carrier == name].iloc[0], carrier_name(run, name)
        if level is None:
            _flows(axes, time, at, (run.buses.carrier == name).to_numpy())
            title = f"Supply and demand of {shown}{style.scenario_note(run, at)}{time.note}"
            style.tidy(axes, title, ylabel=unit)
        else:
            _level(axes, time, level)
            style.tidy(axes, f"Linepack of {shown}", ylabel="MWh" if unit == "MW" else "t")
        style.numbered(axes)
        time.label(axes)
    return style.finished(figure)


def carrier_name(run: Run, carrier: str) -> str:
    if carrier == "AC":
        return "electricity"
    return style.short(carrier) or str(run.buses.grid[run.buses.carrier == carrier].iloc[0])


def _linepack(run: Run, scenario: int, carrier: str) -> np.ndarray:
    own = (run.buses.carrier == carrier).to_numpy()[run.branches.start]
    return np.asarray(np.nansum(run.branch_series("linepack")[scenario][:, own], axis=1))


def _level(axes: Axes, time: Timeline, level: np.ndarray) -> None:
    """A level is that at the end of its snapshot. A group shows the range of its levels."""
    if time.size > 1:
        x, low, high = time.stairs(time.grouped(level, "min"), time.grouped(level, "max"))
        label = f"Range in {time.size} snapshots"
        axes.fill_between(x, low, high, color=style.GREEN, alpha=0.35, linewidth=0, label=label)
        axes.plot(*time.stairs(time.grouped(level)), color=style.GREEN, linewidth=1, label="Mean")
        style.side_legend(axes)
        return
    for period in np.unique(time.run.period_of):
        steps = np.flatnonzero(time.run.period_of == period)
        axes.plot(steps + 1, level[steps], color=style.GREEN, marker="." * (len(level) < 60))


def _flows(axes: Axes, time: Timeline, scenario: int, buses: np.ndarray) -> None:
    """Stack what comes in above zero, and what is stored below. The lines are what is asked for."""
    run = time.run
    terms = {
        key: run.series(key, "bus")[scenario][:, buses]
        for key in ("supply", "demand", "storage", "unpacking", "conversion")
    }
    total = {key: values.sum(axis=1) for key, values in terms.items()}
    made, used = (np.maximum(sign * terms["conversion"], 0).sum(axis=1) for sign in (-1, 1))
    layers = {
        "Supply": (total["supply"], style.SKY),
        "From plants": (made, style.BLUE),
        "Storage": (total["storage"], style.YELLOW),
        "From or to linepack": (total["unpacking"], style.GREEN),
        "Not served": (findings.rationing(run)[scenario][:, buses].sum(axis=1), style.RED),
    }
    least = 1e-5 * max(abs(values).max() for values, _ in layers.values())
    above, below = np.zeros((2, len(time.edges) - 1))
    for label, (values, colour) in layers.items():
        if abs(values).max() > least:
            mean = time.grouped(values)
            base = np.where(mean >= 0, above, below)
            x, start, end = time.stairs(base, base + mean)
            axes.fill_between(x, start, end, color=colour, linewidth=0, label=label)
            above, below = above + np.maximum(mean, 0), below + np.minimum(mean, 0)
    lines = [("Demand", time.grouped(total["demand"]), "-")]
    lines += [("With plants and losses", time.grouped(total["demand"] + used), "--")] * bool(
        used.max() > least
    )
    lines += [("Peak", time.grouped(total["demand"] + used, "max"), ":")] * (time.size > 1)
    for label, values, dashes in lines:
        axes.plot(*time.stairs(values), dashes, color=style.INK, linewidth=1.1, label=label)
    style.side_legend(axes)
