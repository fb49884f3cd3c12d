"""Plots over time: supply, demand and linepack, and nodal prices. A long series is drawn in groups."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from itertools import chain, count

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.join import Results
from gasgrid_pypsa.analysis.dataset.run import Run, one_run
from gasgrid_pypsa.analysis.plots import style
from gasgrid_pypsa.analysis.plots.style import INK, short
from gasgrid_pypsa.errors import InputError

MOST_GROUPS = 400
"""More would be drawn as a solid block."""

MOST_CARRIERS = 4

MOST_NAMES = 40


@dataclass(frozen=True)
class Timeline:
    """Snapshot k runs from k to k + 1. A group has `size` snapshots, or the rest of its period."""

    run: Run
    size: int
    edges: np.ndarray

    @classmethod
    def of(cls, run: Run) -> Timeline:
        """The sizes are those that make a year of hours, or of steps of several hours, one of days."""
        steps, sizes = len(run.period_of), chain((1, 2, 3, 4, 6, 8, 12), count(24, 24))
        size = next(size for size in sizes if steps <= MOST_GROUPS * size)
        within = pd.Series(run.period_of).groupby(run.period_of).cumcount().to_numpy()
        return cls(run, size, np.append(np.flatnonzero(within % size == 0), steps))

    @property
    def note(self) -> str:
        return f", means of {self.size} snapshots" * (self.size > 1)

    def grouped(self, values: np.ndarray | pd.Series, how: str = "mean") -> np.ndarray:
        group = np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))
        return np.asarray(pd.Series(np.asarray(values)).groupby(group).agg(how))

    def stairs(self, *grouped: np.ndarray) -> list[np.ndarray]:
        """Return the corners' x, and their y for each series."""
        return [np.repeat(self.edges, 2)[1:-1], *(np.repeat(values, 2) for values in grouped)]

    def label(self, axes: Axes) -> None:
        """Name some snapshots and part the periods by lines, or name the periods if they are many."""
        run = self.run
        steps, firsts = len(run.steps), np.flatnonzero(np.diff(run.period_of, prepend=-1))
        if len(firsts) > 4:
            ticks = firsts[:: -(-len(firsts) // 12)]
            labels = [run.periods[run.period_of[tick]] for tick in ticks]
        else:
            ends, each = np.append(firsts[1:], steps), 6 // len(firsts)
            ticks = np.concatenate(
                [np.arange(a, b, -(-(b - a) // each)) for a, b in zip(firsts, ends, strict=True)]
            )
            labels = [textwrap.fill(short(run.steps[tick], 30), 12, break_on_hyphens=False) for tick in ticks]
            for first in firsts[1:]:
                axes.axvline(first, color=INK, linewidth=0.8)
        axes.set_xticks(ticks + 0.5, labels, parse_math=False)
        axes.set_xlim(0, steps)


def plot_balance(result: Results, carrier: str | None = None, *, scenario: str | None = None) -> Figure:
    """Draw what covers the demand over time, and the linepack.

    Parameters
    ----------
    result : pypsa.Network or xarray.Dataset
        A solved or simulated network, or its Dataset from `gg.results`.
    carrier : str, optional
        A carrier of buses. By default the first four are drawn.
    scenario : str, optional
        A stochastic scenario. By default the one in which the result is tightest.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to show or to save with `savefig`.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10.0)
    >>> _ = n.add("Generator", "well", bus="a", p_nom=1000.0, marginal_cost=10.0)
    >>> _ = n.add("Load", "town", bus="b", p_set=140.0)
    >>> _ = gg.optimize(n)
    >>> gg.plot_balance(n, "gas").axes[0].get_title("left")
    'Supply and demand of gas'
    """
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


def plot_prices(result: Results, carrier: str | None = None, *, scenario: str | None = None) -> Figure:
    """Draw the nodal prices over time, or bus by bus for a single snapshot.

    Parameters
    ----------
    result : pypsa.Network or xarray.Dataset
        A network that was optimised for cost, or its Dataset from `gg.results`.
    carrier : str, optional
        A carrier of buses. By default the first four are drawn.
    scenario : str, optional
        A stochastic scenario. By default the one in which the result is tightest.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to show or to save with `savefig`.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10.0)
    >>> _ = n.add("Generator", "well", bus="a", p_nom=1000.0, marginal_cost=10.0)
    >>> _ = n.add("Load", "town", bus="b", p_set=140.0)
    >>> _ = gg.optimize(n)
    >>> [round(bar.get_height()) for bar in gg.plot_prices(n).axes[0].patches]
    [10, 10]
    """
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
        style.tidy(axes, title, ylabel=f"{run.currency or 'Currency'} per {unit}")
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
