"""The plot of reliability studies: loss of load with its errors, its causes, and how the estimate settles."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gasgrid_pypsa.analysis.plots import style
from gasgrid_pypsa.analysis.security import reliability_table

MOST_ROWS, MOST_POINTS = 10, 400
DASHES = ("-", "--", ":", "-.")


def reliability_of(studies: Mapping[str, xr.Dataset], by: str = "class") -> Figure:
    """Draw by "carrier", "class" or "bus", with a colour for each study."""
    tables = pd.concat({name: reliability_table(data, by) for name, data in studies.items()}, axis=1)
    eens, lole, eens_error, lole_error = (
        tables.xs(key, axis=1, level=1) for key in ("eens", "lole", "eens_error", "lole_error")
    )
    caused = pd.DataFrame(
        {name: own.element_eens.sum("carrier").to_series() for name, own in studies.items()}
    )
    rows, elements = (table.max(axis=1).nlargest(MOST_ROWS).index for table in (eens, caused))
    heights = [1.0 + (0.16 + 0.14 * len(studies)) * count for count in (len(rows), max(len(elements), 5))]
    figure = style.new_figure(0.7 + sum(heights))
    (energy, time), (causes, convergence) = figure.subplots(2, 2, height_ratios=heights)
    _bars(energy, eens.loc[rows], eens_error.loc[rows])
    _bars(time, lole.loc[rows], lole_error.loc[rows])
    time.tick_params(labelleft=False)
    _bars(causes, caused.loc[elements], 0 * caused.loc[elements])
    _convergence(convergence, studies)
    some = f", the worst {len(rows)} of {len(eens):,}" * (len(rows) < len(eens))
    style.tidy(energy, f"Energy not served by {by}{some}", xlabel="EENS (MWh) ± one standard error")
    style.tidy(time, "Time with a cut", xlabel="LOLE (h) ± one standard error")
    style.tidy(causes, "The elements that cause most", xlabel="EENS of all carriers (MWh)")
    style.tidy(convergence, "The estimate as samples are added", xlabel="Samples", ylabel="EENS (MWh)")
    entries = [
        Patch(color=colour, label=_caption(name, data))
        for (name, data), colour in zip(studies.items(), cycle(style.COLOURS))
    ]
    figure.legend(handles=entries, loc="outside lower left", frameon=False, fontsize=9)
    return style.finished(figure)


def _caption(name: str, data: xr.Dataset) -> str:
    attrs = data.attrs
    unsolved = f", {attrs['unsolved_samples']:,} of them unsolved" if attrs["unsolved_samples"] else ""
    return (
        f"{style.entry(name)}: {style.number(attrs['hours'], 6)} weighted hours, method {attrs['method']}, "
        f"{attrs['samples']:,} samples{unsolved}"
    )


def _bars(axes: Axes, values: pd.DataFrame, errors: pd.DataFrame) -> None:
    rows, height = np.arange(len(values)), 0.75 / values.shape[1]
    for place, (name, colour) in enumerate(zip(values, cycle(style.COLOURS))):
        at, own = rows - 0.375 + (place + 0.5) * height, values[name].to_numpy(float)
        error = errors[name].to_numpy(float)
        axes.barh(at, own, height, xerr=error if (error > 0).any() else None, color=colour, ecolor=style.INK)
        for row in np.flatnonzero(np.isfinite(own)):
            style.bar_note(axes, own[row] + error[row], at[row], style.number(own[row], 3))
    names = [": ".join(name) if isinstance(name, tuple) else name for name in values.index]
    axes.set_yticks(rows, list(map(style.short, names)), parse_math=False)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlim=(0, 1.2 * np.nanmax(values + errors) or 1))
    axes.locator_params("x", nbins=4)
    style.numbered(axes, "x")


def _convergence(axes: Axes, studies: Mapping[str, xr.Dataset]) -> None:
    """Draw each carrier's running mean, within one standard error. The first few samples say too little."""
    eens = pd.DataFrame({name: data.eens.to_series() for name, data in studies.items()}).max(axis=1)
    dashes = dict(zip(eens.nlargest(max(1, (eens > 0).sum())).index, DASHES, strict=False))
    for data, colour in zip(studies.values(), cycle(style.COLOURS)):
        total = data.sizes["sample"]
        counts = np.unique(np.linspace(max(2, total // 20), total, MOST_POINTS).astype(int))
        for carrier in data.indexes["carrier"].intersection(list(dashes)):
            running = pd.Series(data.sample_eens.sel(carrier=carrier).to_numpy()).expanding()
            mean, spread = (each.to_numpy()[counts - 1] for each in (running.mean(), running.std()))
            error = spread / np.sqrt(counts)
            axes.plot(counts, mean, color=colour, linestyle=dashes[carrier])
            axes.fill_between(counts, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
    lines = [
        Line2D([], [], color=style.INK, ls=dash, label=style.entry(name)) for name, dash in dashes.items()
    ]
    axes.legend(handles=lines, frameon=False, fontsize=9)
    axes.set_ylim(bottom=0)
    style.numbered(axes)
