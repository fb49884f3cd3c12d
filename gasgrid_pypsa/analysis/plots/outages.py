"""Plots of an outage study: the course of one outage, and the worst of a ranking."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gasgrid_pypsa.analysis.plots import style

MOST_OUTAGES, MOST_CARRIERS, MOST_BUSES = 15, 4, 3


def course_of(data: xr.Dataset) -> Figure:
    """Draw the first outage of a Dataset against the intact system."""
    one = data.isel(outage=0)
    cut = one.unserved.sum("snapshot").groupby("load_carrier").sum().to_series()
    carriers = cut.nlargest(MOST_CARRIERS).index[: max(1, (cut > 0).sum())]
    panels: list[Callable[[Axes, xr.Dataset], None]] = [partial(_cuts, carrier=each) for each in carriers]
    panels += [_margins] * bool(one.sizes["bus"]) + [_linepack] * bool(one.sizes["pipe"])
    panels += [_output] * bool(one.sizes["plant"])
    figure, edges = style.new_figure(0.9 + 1.75 * len(panels)), _edges(one)
    for axes, panel in zip(
        figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0], panels, strict=True
    ):
        axes.axvspan(0, one.attrs["duration"], color="#f1f2f4", zorder=0)
        panel(axes, one)
        style.numbered(axes)
        style.side_legend(axes)
    axes.set(
        xlim=(0, edges[-1]), xlabel=f"Hours from {style.short(one.attrs['start'])}. The outage is shaded"
    )
    unsolved = ", with snapshots that have no solution" * (one.result_kind.item() == "no solution")
    title = f"{style.short(one.outage.item(), 60)} is out for {one.attrs['duration']:g} h{unsolved}"
    figure.suptitle(title, x=0.01, ha="left")
    return style.finished(figure)


def _edges(one: xr.Dataset) -> np.ndarray:
    return np.append(0, one.hours.cumsum())


def _steps(axes: Axes, one: xr.Dataset, values: xr.DataArray, colour: str, label: str) -> None:
    axes.stairs(values, _edges(one), baseline=None, color=colour, linewidth=1.8, label=label)


def _intact(axes: Axes, one: xr.Dataset, values: xr.DataArray, label: str = "Intact") -> None:
    axes.stairs(values, _edges(one), baseline=None, color=style.INK, linestyle="--", label=label, zorder=3)


def _cuts(axes: Axes, one: xr.Dataset, carrier: str) -> None:
    own, below = one.isel(load=(one.load_carrier == carrier).to_numpy()), np.zeros(one.sizes["snapshot"])
    colours = dict(zip(one.customer_class.data, cycle(style.COLOURS)))
    for name, cuts in own.unserved.groupby("load_class"):
        if (top := below + cuts.sum("load").to_numpy()).sum() > below.sum():
            axes.stairs(
                top, _edges(one), baseline=below, fill=True, color=colours[name], label=style.entry(name)
            )
        below = top
    _intact(axes, one, own.unserved_intact.sum("load"))
    axes.set_ylim(0, None if below.any() else 1)
    style.tidy(axes, f"Not served: {style.short(carrier)}" if below.any() else "Nobody is cut", ylabel="MW")


def _margins(axes: Axes, one: xr.Dataset) -> None:
    """A bus whose pressure is held at its limit in any case says nothing, so such buses come last."""
    margin, intact = (one[key] - one.pressure_min.fillna(0) for key in ("pressure", "pressure_intact"))
    is_held = (abs(margin).max("snapshot") < 1e-3) & (abs(intact).max("snapshot") < 1e-3)
    lowest = np.lexsort((margin.mean("snapshot"), margin.min("snapshot").round(2), is_held))[:MOST_BUSES]
    for bus, colour in zip(lowest, style.COLOURS, strict=False):
        _steps(axes, one, margin.isel(bus=bus), colour, style.entry(one.bus.data[bus]))
    _intact(axes, one, intact.isel(bus=lowest[0]), f"Intact: {style.short(one.bus.data[lowest[0]], 20)}")
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    style.tidy(axes, "Pressure above the lower limit, at the tightest buses", ylabel="bar")


def _linepack(axes: Axes, one: xr.Dataset) -> None:
    ends = _edges(one)[1:]
    axes.plot(ends, one.linepack.sum("pipe", skipna=False), ".-", color=style.BLUE, label="With the outage")
    axes.plot(ends, one.linepack_intact.sum("pipe"), "--", color=style.INK, linewidth=1, label="Intact")
    style.tidy(axes, "Linepack of all pipes", ylabel="MWh")


def _output(axes: Axes, one: xr.Dataset) -> None:
    _steps(axes, one, one.output.sum("plant", skipna=False), style.BLUE, "With the outage")
    _intact(axes, one, one.output_intact.sum("plant"))
    axes.update_datalim([(0, 0)])
    style.tidy(axes, "Output of the plants on the gas grid", ylabel="MW")


def ranking_of(data: xr.Dataset) -> Figure:
    worst = data.isel(outage=slice(MOST_OUTAGES))
    rows, time = np.arange(worst.sizes["outage"]), worst.survival_time.to_numpy()
    figure, span = style.new_figure(1.9 + 0.3 * len(rows)), float(data.hours.sum())
    survival, energy = figure.subplots(1, 2, sharey=True)
    survival.barh(rows, np.minimum(time, span), 0.65, color=np.where(np.isinf(time), style.PALE, style.GREY))
    for row, hours, kind in zip(rows, time, worst.result_kind.data, strict=True):
        text = "no cut" if np.isinf(hours) else style.number(hours)
        style.bar_note(survival, min(hours, span), row, "no solution" if kind == "no solution" else text)
    lost, left = worst.class_lost.sum("customer_class").clip(min=0), np.zeros(len(rows))
    for carrier, colour in zip(lost.carrier.data, cycle(style.COLOURS)):
        if (own := lost.sel(carrier=carrier).to_numpy()).any():
            energy.barh(rows, own, 0.65, left, color=colour, label=style.entry(carrier))
            left = left + own
    for row, total in zip(rows, worst.energy_lost.data, strict=True):
        style.bar_note(energy, left[row], row, style.number(total))
    survival.set_yticks(rows, [style.short(name) for name in worst.outage.data], parse_math=False)
    survival.set(ylim=(len(rows) - 0.5, -0.5), xlim=(0, 1.2 * span))
    energy.set_xlim(0, 1.2 * left.max() or 1)
    style.tidy(survival, "Survival time", xlabel="Hours until the first cut")
    style.tidy(energy, "Energy lost", xlabel="MWh, beyond the intact system's cuts")
    for axes in (survival, energy):
        style.numbered(axes, "x")
        axes.locator_params("x", nbins=5)
    if left.any():
        style.side_legend(energy)
    which = f"The worst {len(rows)} of " * (len(rows) < data.sizes["outage"]) + str(data.sizes["outage"])
    start = style.short(data.attrs["start"])
    figure.suptitle(f"{which} outages of {data.attrs['duration']:g} h from {start}", x=0.01, ha="left")
    return style.finished(figure)
