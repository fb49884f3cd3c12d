"""Plots that compare: the costs of several results, and the Weymouth errors of several methods."""

from __future__ import annotations

import textwrap
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gasgrid_pypsa.analysis.dataset.join import Results
from gasgrid_pypsa.analysis.dataset.run import Run, runs_of
from gasgrid_pypsa.analysis.plots import style
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.physics.pipes import TOLERANCE

COLOURS = {
    "gas supply": style.SKY,
    "other generation": style.BLUE,
    "transport and conversion": style.YELLOW,
    "rationing": style.RED,
    "investment and other": style.GREY,
}
PHYSICAL = ("proven optimum", "local optimum", "feasible")

QUANTILES = {
    "min_pressure_error": 0.0,
    "q1_pressure_error": 0.25,
    "median_pressure_error": 0.5,
    "q3_pressure_error": 0.75,
    "max_pressure_error": 1.0,
}
FLOOR = 1e-12
"""Smaller errors, zero among them, are drawn here: a log scale has no zero."""


def plot_costs(results: Results) -> Figure:
    """Draw a bar for each result and stochastic scenario, split by kind of cost.

    Parameters
    ----------
    results : pypsa.Network, xarray.Dataset or dict
        A network that was optimised for cost or its Dataset from `gg.results`, or several of them by name.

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
    >>> round(sum(bar.get_width() for bar in gg.plot_costs(n).axes[0].patches))
    1400
    """
    return costs_of(runs_of(results))


def costs_of(runs: list[Run]) -> Figure:
    bars = [bar for run in runs if "cost" in run for bar in _bars(run, len(runs) > 1)]
    if not bars:
        raise InputError("There are no costs to draw: no result was optimised for a cost other than 0")
    table = pd.DataFrame(bars).fillna(0.0)
    factor, word = next(
        x
        for x in ((1e9, "billions"), (1e6, "millions"), (1, ""))
        if x[0] == 1 or abs(table).max(axis=None) >= x[0]
    )
    figure = style.new_figure(1.5 + 0.42 * len(table))
    axes, spare = figure.subplots(), cycle((style.GREEN, style.PURPLE, style.ORANGE))
    rows, right, left = np.arange(len(table)), np.zeros(len(table)), np.zeros(len(table))
    for kind, cost in (table / factor).items():
        start, colour = np.where(cost >= 0, right, left), COLOURS.get(str(kind)) or next(spare)
        axes.barh(rows, cost, 0.65, start, color=colour, label=str(kind).capitalize())
        right, left = right + np.maximum(cost.to_numpy(), 0), left + np.minimum(cost.to_numpy(), 0)
    for row in rows:
        style.bar_note(axes, right[row], row, style.number(right[row] + left[row], 5))
    axes.set_yticks(rows, list(table.index), parse_math=False)
    axes.set(ylim=(len(table) - 0.5, -0.5), xlim=(left.min(), right.max() + 0.1 * (right.max() - left.min())))
    currency = runs[0].currency or "the currency of the input"
    style.tidy(axes, "Costs", xlabel="Cost, in " + f"{word} of " * bool(word) + currency)
    style.numbered(axes, "x")
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=9, columnspacing=1.2)
    return style.finished(figure)


def _bars(run: Run, named: bool) -> list[pd.Series]:
    kind, bars = run.text("result_kind"), []
    for scenario, weight, cost in zip(
        run.scenarios, run.probability, run.over("cost", "scenario", "cost_kind"), strict=True
    ):
        parts = [textwrap.fill(style.short(run.name, 90), 45)] * (named or not scenario) + [
            f"{style.short(scenario)} ({weight:.0%})"
        ] * bool(scenario)
        bars.append(
            pd.Series(
                cost, run.names("cost_kind"), name=", ".join(parts) + f"\n({kind})" * (kind not in PHYSICAL)
            )
        )
    return bars


def plot_errors(table: pd.DataFrame) -> Figure:
    """Draw the quartiles and the range of each method's error in the Weymouth equation, on a log scale.

    Parameters
    ----------
    table : pandas.DataFrame
        What `gg.compare` returns.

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
    >>> figure = gg.plot_errors(gg.compare(n, ["exact", "taylor"]))
    >>> [label.get_text() for label in figure.axes[0].get_xticklabels()]
    ['exact', 'taylor']
    """
    if missing := [column for column in QUANTILES if column not in table]:
        raise InputError(f"The table lacks the column '{missing[0]}'; expected a table of `compare`")
    errors = table[list(QUANTILES)].astype(float).clip(lower=FLOOR).reset_index(drop=True)
    drawn = errors.dropna().set_axis(["whislo", "q1", "med", "q3", "whishi"], axis=1)
    figure = Figure(figsize=(max(6.0, 1.5 + 0.9 * len(table)), 4.2), layout="constrained")
    axes = figure.subplots()
    style: dict[str, Any] = {
        "boxprops": {"facecolor": "#56b4e9"},
        "medianprops": {"color": "black", "linewidth": 1.5},
    }
    if len(drawn):
        axes.bxp(
            drawn.to_dict("records"),
            list(drawn.index),
            widths=0.5,
            showfliers=False,
            patch_artist=True,
            **style,
        )
    for position in errors.index.difference(drawn.index):
        text = "no pressures" if table["status"].iloc[position] == "ok" else "no solution"
        axes.text(
            position, 0.5, text, transform=axes.get_xaxis_transform(), rotation=90, ha="center", va="center"
        )
    axes.axhline(
        TOLERANCE, color="#d55e00", linestyle="--", label=f"{TOLERANCE} bar, the limit for exact methods"
    )
    axes.set_xticks(errors.index, [str(label).replace(":", "\n") for label in table.index], parse_math=False)
    axes.set(yscale="log", xlim=(-0.6, len(table) - 0.4), ylabel="Error of the pipe law (bar)")
    axes.set_title("Quartiles and range over pipes and snapshots", loc="left", fontsize="medium")
    figure.legend(loc="outside lower center", frameon=False)
    return figure
