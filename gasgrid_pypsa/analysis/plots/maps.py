"""Maps: the pressures, flows and binding limits of one snapshot, and what is built in each period."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.join import Results
from gasgrid_pypsa.analysis.dataset.run import Run, one_run
from gasgrid_pypsa.analysis.dataset.variables import ASSETS, first_broken
from gasgrid_pypsa.analysis.plots import style
from gasgrid_pypsa.analysis.plots.drawing import Drawing, write_names
from gasgrid_pypsa.errors import InputError

GRIDS = {
    "gas": ("Gas", style.BLUE, "o"),
    "heat": ("Heat", style.SKY, "o"),
    "power": ("Power", style.GREY, "s"),
    "other": ("Other", style.PALE, "s"),
    "": ("Plants and converters", style.GREY, ""),
}
QUANTITIES = {"pressure": "Pressure (bar)", "temperature": "Temperature (K)"}
MOST_NAMES, MANY_BUSES = 60, 150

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
MOST_PANELS, MOST_PLAN_NAMES = 6, 16


def plot_map(result: Results, snapshot: Any = None, *, scenario: str | None = None) -> Figure:
    """Draw all grids with their pressures, flows and binding limits in one snapshot.

    A network without coordinates is laid out by its topology.

    Parameters
    ----------
    result : pypsa.Network or xarray.Dataset
        A solved or simulated network, or its Dataset from `gg.results`.
    snapshot : label, optional
        A snapshot, or a pair of period and snapshot. By default the one in which the result is tightest.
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
    >>> gg.plot_map(n).axes[0].get_title("left")
    'Flows and limits at now (laid out, without coordinates)'
    """
    run = one_run(result)
    at = run.scenario_place(scenario), run.step_place(snapshot)
    drawing = Drawing.of(run)
    figure = style.new_figure(1.4 + 7.4 * drawing.aspect)
    picture = _Map(run, at, drawing, figure.subplots())
    picture.draw()
    note = " (laid out, without coordinates)" if drawing.laid_out else ""
    title = f"Flows and limits at {style.short(run.steps[at[1]], 40)}{style.scenario_note(run, at[0])}{note}"
    picture.axes.set_title(title, loc="left", fontsize=11)
    if picture.quantity:
        figure.colorbar(
            picture.scale, ax=picture.axes, label=QUANTITIES[picture.quantity], shrink=0.6, pad=0.01
        )
    if picture.axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9, markerscale=0.7)
    return style.finished(figure)


class _Map:
    def __init__(self, run: Run, at: tuple[int, int], drawing: Drawing, axes: Axes) -> None:
        self.run, self.at, self.drawing, self.axes = run, at, drawing, axes
        self.size = float(np.clip(np.sqrt(40 / len(run.buses)), 0.3, 1))
        self.exists = run.by_period("capacity", "scenario")[at[0], run.period_of[at[1]]] > 0
        self.flow = np.nan_to_num(run.branch_series("flow")[at])
        self.quantity = next((name for name in QUANTITIES if name in run), "")
        self.level = run.series(self.quantity, "bus")[at]
        known = self.level[np.isfinite(self.level)]
        self.scale = ScalarMappable(
            Normalize(*((known.min(), known.max()) if known.size else (0, 1))), style.SCALE
        )

    def draw(self) -> None:
        self.drawing.frame(self.axes)
        branches = self.run.branches
        for grid, unit in sorted(set(zip(branches.grid, branches.unit, strict=True)), reverse=True):
            self._branches(
                grid, unit, ((branches.grid == grid) & (branches.unit == unit)).to_numpy() & self.exists
            )
        self._buses()
        self._names(self._limits())

    def _colours(self, level: np.ndarray, plain: str) -> np.ndarray:
        return np.where(np.isnan(level)[:, None], to_rgba(plain), self.scale.to_rgba(np.nan_to_num(level)))

    def _branches(self, grid: str, unit: str, chosen: np.ndarray) -> None:
        if not chosen.any():
            return
        (name, colour, _), table = GRIDS[grid], self.run.branches[chosen]
        peak = np.nan_to_num(abs(self.run.branch_series("flow")[..., chosen])).max()
        share = abs(self.flow[chosen]) / (peak or 1)
        widths = 0.5 + self.size * (0.5 + (5.0 if grid == "gas" else 3.0 if grid else 0.5) * share)
        level = (self.level[table.start] + self.level[table.end]) / 2
        line: dict[str, Any] = {"linestyle": "-" if grid else ":"}
        lines = LineCollection(
            self.drawing.segments(chosen), linewidths=widths, zorder=3 if grid == "gas" else 2, **line
        )
        lines.set(color=self._colours(level, colour), capstyle="round" if grid else "butt")
        self.axes.add_collection(lines)
        shown = colour if np.isnan(level).all() else style.SCALE(0.5)
        label = f"{name}, up to {style.number(peak, 3)} {unit}"
        self.axes.plot([], [], color=shown, linewidth=widths.max(), label=label, **line)
        self._arrows(np.flatnonzero(chosen)[share > 1e-3])

    def _arrows(self, places: np.ndarray) -> None:
        middle, way = (part[places] for part in self.drawing.middles())
        long = np.array(
            [abs(self.drawing.paths[k][0] - self.drawing.paths[k][-1]) > 0.045 for k in places], bool
        )
        heads = (
            middle[:, None]
            + (way * np.sign(self.flow[places]))[:, None] * np.array([-0.5 + 0.6j, 0.5, -0.5 - 0.6j]) * 0.012
        )
        corners = np.stack([heads.real, heads.imag], axis=-1)[long]
        self.axes.add_collection(LineCollection(list(corners), colors=style.INK, linewidths=0.9, zorder=4))

    def _mark(self, points: np.ndarray, label: str | None, area: float, **look: Any) -> None:
        if len(points):
            self.axes.scatter(points.real, points.imag, area * max(self.size, 0.4), label=label, **look)

    def _buses(self) -> None:
        run, points = self.run, self.drawing.buses
        for grid in run.buses.grid.unique():
            chosen, (_, colour, marker) = (run.buses.grid == grid).to_numpy(), GRIDS[grid]
            look = {"marker": marker, "edgecolors": "white", "linewidths": 0.7 * self.size, "zorder": 5}
            area = 1 if len(points) > 1000 else (70 if marker == "o" else 40) * self.size
            self._mark(points[chosen], None, area, c=self._colours(self.level[chosen], colour), **look)
        power = np.nan_to_num(run.branch_series("compressor_power")[self.at])
        lifts = (
            (run.branches.kind == "compressor").to_numpy() | (power > 1e-4 * power.max(initial=0))
        ) & self.exists
        self._mark(
            self.drawing.middles()[0][lifts],
            "Compressor",
            30,
            marker="D",
            c="white",
            edgecolors=style.INK,
            zorder=6,
        )

    def _limits(self) -> np.ndarray:
        """Mark the limits and the rationing, and say which buses have a mark."""
        run, points = self.run, self.drawing.buses
        bus, branch = run.series("bus_limit", "bus")[self.at], run.branch_series("limit")[self.at]
        broken, rationed = branch >= first_broken("branch"), findings.rationing(run)[self.at] > 0
        for chosen, colour, label in (
            ((branch > 0) & ~broken, style.ORANGE, "Branch at a limit"),
            (broken, style.RED, "Branch beyond a limit"),
        ):
            if chosen.any():
                look: dict[str, Any] = {"linewidths": 3 + 7 * self.size, "capstyle": "round", "zorder": 1}
                self.axes.add_collection(
                    LineCollection(self.drawing.segments(chosen), colors=colour, label=label, **look)
                )
        hollow = {"facecolors": "none", "linewidths": 1.8 * max(self.size, 0.6), "zorder": 7}
        self._mark(points[bus == 1], "Bus at its minimum", 260, marker="v", edgecolors=style.ORANGE, **hollow)
        self._mark(points[bus == 2], "Bus at its maximum", 260, marker="^", edgecolors=style.ORANGE, **hollow)
        beyond = np.append(points[bus >= first_broken("bus")], self.drawing.middles()[0][broken])
        self._mark(beyond, "Limit broken", 110, marker="X", c=style.RED, edgecolors="white", zorder=8)
        self._mark(points[rationed], "Demand not served", 330, edgecolors=style.PURPLE, **hollow)
        return np.asarray((bus > 0) | rationed)

    def _names(self, marked: np.ndarray) -> None:
        points = self.drawing.buses
        order = np.argsort(~marked, kind="stable")[
            : len(points) if len(points) <= MOST_NAMES else min(marked.sum(), 12)
        ]
        avoid = points if len(points) <= MANY_BUSES else points[order]
        write_names(self.axes, points[order], list(self.run.buses.index[order]), 6.6, avoid)


def has_plan(run: Run) -> bool:
    return "decision" in run or any(f"{dim}_built" in run for dim in ASSETS.values())


def plot_plan(result: Results) -> Figure:
    """Draw a map for each period, with what is built, kept and closed.

    Of more than six periods, six are drawn, the last among them.

    Parameters
    ----------
    result : pypsa.Network, xarray.Dataset or Transition
        A solved network with candidates or extendable components, its Dataset from `gg.results`, or what
        `gg.transition` returns.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to show or to save with `savefig`.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> _ = gg.add_candidate_pipes(n, "new", "a", "b", length=40.0, cost_per_km={300: 1.0})
    >>> _ = n.add("Generator", "well", bus="a", p_nom=1000.0, marginal_cost=10.0)
    >>> _ = n.add("Load", "town", bus="b", p_set=140.0)
    >>> _ = gg.optimize(n, method="transport")
    >>> [text.get_text() for text in gg.plot_plan(n).legends[0].get_texts()]
    ['Built']
    """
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
        legend |= _plan_branches(
            axes, drawing, _states(run, before + 1, period), 1 if len(drawing.buses) < 300 else 0.55
        )
        legend |= _plan_buses(axes, run, drawing, run.periods[before + 1 : period + 1], inches)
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


def _plan_branches(axes: Axes, drawing: Drawing, states: np.ndarray, size: float) -> dict[str, Line2D]:
    legend = {}
    for label, (colour, width, dashes) in LOOKS.items():
        if (states == label).any():
            lines = drawing.segments(states == label)
            axes.add_collection(
                LineCollection(lines, colors=colour, linewidths=size * width, linestyles=dashes)
            )
            legend[label] = Line2D([], [], color=colour, linewidth=width, linestyle=dashes)
    return legend


def _plan_buses(axes: Axes, run: Run, drawing: Drawing, periods: list[str], inches: float) -> dict[str, Any]:
    points, built = drawing.buses, findings.built(run)
    built = built[built.period.isin(periods)]
    if len(points) < 300:
        axes.scatter(points.real, points.imag, 9, style.GREY, linewidths=0, zorder=3)
    ends = run.buses.index.get_indexer(pd.unique(built[["bus0", "bus1"]].to_numpy().ravel()))
    ends = np.arange(len(points)) if len(points) <= MOST_PLAN_NAMES else ends[ends >= 0]
    if len(ends) <= MOST_PLAN_NAMES:
        write_names(axes, points[ends], list(run.buses.index[ends]), inches / 1.2, points[ends])
    plants = points[run.buses.index.get_indexer(built.bus0[(built.bus1 == "") & (built.bus0 != "")])]
    if not len(plants):
        return {}
    return {"Generator built": axes.scatter(plants.real, plants.imag, 70, style.PURPLE, marker="*", zorder=4)}
