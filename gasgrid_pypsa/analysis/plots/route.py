"""`plot_route`: the pressure along a route, against its limits."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gasgrid_pypsa.analysis.dataset.join import Results
from gasgrid_pypsa.analysis.dataset.run import Run, one_run
from gasgrid_pypsa.analysis.plots import style
from gasgrid_pypsa.errors import InputError, suggestion

GAS_KINDS = ("pipe", "compressor", "regulator", "valve", "short pipe", "resistor")
MOST_NAMES = 40


def plot_route(
    result: Results, route: Sequence[str] | None = None, *, snapshot: Any = None, scenario: str | None = None
) -> Figure:
    """Draw the pressure along a route, against its limits.

    Parameters
    ----------
    result : pypsa.Network or xarray.Dataset
        A solved or simulated network, or its Dataset from `gg.results`.
    route : list of str, optional
        At least two buses, which are joined by the shortest way. By default the route follows the greatest
        flows to the bus that is nearest to its lowest pressure.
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
    >>> gg.plot_route(n).axes[0].get_title("left")
    'Pressure from a to b'
    """
    return route_of(one_run(result), route, snapshot, scenario)


def route_of(
    run: Run, route: Sequence[str] | None = None, snapshot: Any = None, scenario: str | None = None
) -> Figure:
    at = run.scenario_place(scenario), run.step_place(snapshot)
    links = gas_branches(run, at)
    if links.empty:
        raise InputError("The result has no pressures along gas Links, so there is no route to draw")
    buses, taken = _to_tightest(run, at, links) if route is None else _through(run, links, route)
    figure = style.new_figure(4.4)
    axes, steps = figure.subplots(), links.loc[taken]
    measured = steps.length[steps.kind == "pipe"].notna().all() and steps.length.sum() > 0
    x = np.append(0, np.cumsum(steps.length.fillna(0) if measured else np.ones(len(steps))))
    _draw(axes, run, at, x, buses, steps)
    first, last = (style.short(run.buses.index[bus]) for bus in (buses[0], buses[-1]))
    title = f"Pressure from {first} to {last}{style.scenario_note(run, at[0])}"
    style.tidy(
        axes, title, xlabel="Distance (km)" if measured else "Links from the start", ylabel="Pressure (bar)"
    )
    style.numbered(axes)
    axes.locator_params("x", integer=not measured)
    _name(axes, x, list(run.buses.index[buses]))
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return style.finished(figure)


def gas_branches(run: Run, at: tuple[int, int]) -> pd.DataFrame:
    """Return the gas Links that are in service and have pressures, with their `flow` and `boost`."""
    table, known = run.branches, np.isfinite(run.series("pressure", "bus")[at])
    exists = run.by_period("capacity", "scenario")[at[0], run.period_of[at[1]]] > 0
    series = {key: np.nan_to_num(run.branch_series(key)[at]) for key in ("flow", "boost", "end_boost")}
    chosen = table.kind.isin(GAS_KINDS) & exists & known[table.start] & known[table.end]
    return table.assign(**series)[chosen & (table.start != table.end)]


def _to_tightest(run: Run, at: tuple[int, int], links: pd.DataFrame) -> tuple[list[int], list[int]]:
    forward, size = links.flow >= 0, links.flow.abs()
    ways = links.assign(
        up=links.start.where(forward, links.end), down=links.end.where(forward, links.start), size=size
    )
    feeding = ways[size >= 1e-6 * size.max()].sort_values("size").groupby("down").tail(1)
    feeds = dict(zip(feeding.down, zip(feeding.index, feeding.up, strict=True), strict=True))
    pressure, margin = run.series("pressure", "bus")[at], -np.round(run.lowness()[at], 3)
    buses, taken = [min(feeds, key=lambda bus: (margin[bus], pressure[bus]))], []
    while buses[-1] in feeds and feeds[buses[-1]][1] not in buses:
        link, upstream = feeds[buses[-1]]
        buses.append(upstream)
        taken.append(link)
    return buses[::-1], taken[::-1]


def _through(run: Run, links: pd.DataFrame, route: Sequence[str]) -> tuple[list[int], list[int]]:
    stops = [] if isinstance(route, str) else [str(bus) for bus in route]
    if len(set(stops)) < 2:
        raise InputError(f"route is {route!r}; expected a list of at least two buses")
    graph, names = nx.Graph(), run.buses.index
    for link in links.assign(km=links.length.fillna(1e-3)).sort_values("km", ascending=False).itertuples():
        graph.add_edge(link.start, link.end, weight=link.km, link=link.Index)
    for stop in stops:
        if stop not in names or names.get_loc(stop) not in graph:
            hint = suggestion(stop, names[list(graph)])
            raise InputError(f"route has '{stop}'; expected a bus at a gas Link in service{hint}")
    buses = [names.get_loc(stops[0])]
    for one, other in pairwise(stops):
        try:
            buses += nx.shortest_path(graph, names.get_loc(one), names.get_loc(other), "weight")[1:]
        except nx.NetworkXNoPath:
            raise InputError(f"route: no gas Links in service join '{one}' and '{other}'") from None
    return buses, [graph.edges[pair]["link"] for pair in pairwise(buses)]


def _draw(
    axes: Axes, run: Run, at: tuple[int, int], x: np.ndarray, buses: list[int], steps: pd.DataFrame
) -> None:
    pressure = run.series("pressure", "bus")[at[0]][:, buses]
    now, along = pressure[at[1]], steps.start.to_numpy() == buses[:-1]
    if len(pressure) > 1:
        span = np.fmin.reduce(pressure), np.fmax.reduce(pressure)
        axes.fill_between(
            x, *span, color=style.SKY, alpha=0.35, linewidth=0, label="Range over all snapshots"
        )
    first, last = np.where(along, [steps.boost, -steps.end_boost], [-steps.end_boost, steps.boost])
    corners = np.column_stack([now[:-1], now[:-1] + first, now[1:] + last, now[1:]])
    label = f"At {style.short(run.steps[at[1]])}" if len(pressure) > 1 else "Pressure"
    axes.plot(
        np.column_stack([x[:-1], x[:-1], x[1:], x[1:]]).ravel(),
        corners.ravel(),
        color=style.BLUE,
        label=label,
    )
    axes.plot(x, now, "o", color=style.BLUE, markersize=5 if len(x) <= MOST_NAMES else 2, zorder=4)
    for end, marker, colour, label in (
        ("min", "^", style.RED, "Lowest allowed"),
        ("max", "v", style.GREY, "Highest allowed"),
    ):
        limit = run.series(f"pressure_{end}", "bus")[at][buses]
        if (limit > 0).any():
            axes.plot(
                x,
                np.where(limit > 0, limit, np.nan),
                marker,
                color=colour,
                markersize=7 if len(x) <= MOST_NAMES else 3,
                label=label,
            )


def _name(axes: Axes, x: np.ndarray, names: list[str]) -> None:
    """Name the buses above the plot, as far as there is room, and always the last."""
    shown = [len(x) - 1]
    for place in range(len(x) - 2, -1, -1):
        if x[shown[-1]] - x[place] >= x[-1] / MOST_NAMES:
            shown.append(place)
    top = axes.secondary_xaxis("top")
    look: dict[str, Any] = {"rotation": 40, "ha": "left", "fontsize": 8, "rotation_mode": "anchor"}
    top.set_xticks(x[shown], [style.short(names[place], 18) for place in shown], parse_math=False, **look)
    top.spines["top"].set_color(style.PALE)
