"""The levelised cost of carrying a gas: its pipes, stations and drive energy, over mass times distance."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa import compat
from gasgrid_pypsa.analysis.dataset.assets import capacity_cost, power_cost
from gasgrid_pypsa.analysis.dataset.solved import SolvedNetwork
from gasgrid_pypsa.components.gas.grid import at_bus, gas_links
from gasgrid_pypsa.components.horizon import cost_weights
from gasgrid_pypsa.components.ports import bus_columns
from gasgrid_pypsa.physics.pipes import content_per_kg
from gasgrid_pypsa.physics.sums import summed

TRANSPORT_FIGURES = (
    "transport_gas",
    "pipe_cost",
    "station_cost",
    "drive_cost",
    "tonne_km",
    "cost_per_kg_1000km",
)
IDLE = 1e-6
"""A flow or draw below this many MW needs no length and no price."""


def transport_figures(s: SolvedNetwork) -> dict[str, str | float]:
    """Return the figures of the one gas whose grid has a capital cost, or else NaN.

    Costs and tonne-kilometres are both weighted as the objective is, so both are discounted. A tonne over
    a km is a kg over 1,000 km.
    """
    figures: dict[str, str | float] = dict.fromkeys(TRANSPORT_FIGURES, np.nan)
    links = gas_links(s.n)
    if links.empty or not _is_whole_plan(s):
        return figures
    gases = links.bus0.map(s.table("Bus").carrier)
    links = links.assign(own=_capital(s, capacity_cost(s, "Link", links.index)))
    links = links.assign(drives=_capital(s, power_cost(s, links.index)))
    priced = gases[links.own + links.drives != 0].unique()
    if len(priced) != 1:
        return figures
    links = links[gases == priced[0]]
    is_pipe, own = (links.gas_role == "pipe").to_numpy(), links.own.to_numpy()
    weights = cost_weights(s.n, _is_by_period(s))[s.horizon.positions]
    costs = (
        float(own[is_pipe].sum()),
        float(own[~is_pipe].sum() + links.drives.sum()),
        _drive_cost(s, links, weights),
    )
    carried = _tonne_km(s, links.index[is_pipe], weights)
    levelised = sum(costs) / carried if carried > 0 else np.nan
    return dict(zip(TRANSPORT_FIGURES, (priced[0], *costs, carried, levelised), strict=True))


def _is_whole_plan(s: SolvedNetwork) -> bool:
    """Other studies keep other books, and capital is for all snapshots of a period, solved or not."""
    if {"adequacy", "audit", "simulation", "transition"} & s.record.keys():
        return False
    snapshots = s.n.snapshots
    due = snapshots.get_level_values(0).isin(s.periods).sum() if _is_by_period(s) else len(snapshots)
    return bool(len(s.horizon.positions) == due)


def _is_by_period(s: SolvedNetwork) -> bool:
    return s.n.has_periods and compat.is_multi_invest(s.n)


def _capital(s: SolvedNetwork, cost: np.ndarray) -> np.ndarray:
    """Charge each Link's expected cost once in each period, or once in all if periods were not optimised."""
    expected = np.tensordot(s.probability, cost, 1)
    if not _is_by_period(s):
        return np.asarray(expected.max(axis=0))
    periods, first = np.unique(s.periods, return_index=True)
    return np.asarray(
        s.n.investment_period_weightings["objective"][periods].to_numpy(float) @ expected[first]
    )


def _drive_cost(s: SolvedNetwork, links: pd.DataFrame, weights: np.ndarray) -> float:
    """Value what the Links burn or lose at `bus0`'s price, and what their further ports draw at their own."""
    prices = s.result("Bus", "marginal_price", s.buses, 0.0 if s.has("Bus", "marginal_price") else np.nan)
    draws = [(links.bus0, s.result("Link", "p0", links.index) + s.result("Link", "p1", links.index))]
    for port, ends in bus_columns(links).items():
        if port not in ("bus0", "bus1") and len(ends := ends[ends.isin(s.buses)]):
            draws.append((ends, s.result("Link", f"p{port[3:]}", ends.index)))
    total = 0.0
    for ends, drawn in draws:
        paid = np.where(abs(drawn) > IDLE, drawn * prices[..., s.buses.get_indexer(ends)], 0.0)
        total += float(paid.sum(axis=(0, 2)) @ weights)  # a scenario's prices hold its probability already
    return total


def _tonne_km(s: SolvedNetwork, names: pd.Index, weights: np.ndarray) -> float:
    """Sum |mean flow| · length. Links that share a `pipe` count with their net flow."""
    pipes, shared = s.grid.pipes, s.grid.shared
    pipes = pipes.isel(name=pipes.indexes["name"].isin(names))
    if not pipes.sizes["name"]:
        return 0.0
    rows = shared.row.to_pandas().reindex(names).fillna(names.to_series()).to_numpy()
    sign = shared.sign.to_pandas().reindex(names, fill_value=1.0).to_numpy(float)
    flows = np.nan_to_num(s.result("Link", "p0", names)) * sign
    net = summed(flows, pipes.indexes["name"].get_indexer(rows), pipes.sizes["name"])
    tonnes = abs(net) / (1000 * s.dense(content_per_kg(at_bus(s.grid.buses, pipes, "bus0").heating_value)))
    carried = np.where(abs(net) > IDLE, tonnes * s.dense(pipes.length), 0.0)
    return float(s.probability @ carried.sum(axis=-1) @ weights)
