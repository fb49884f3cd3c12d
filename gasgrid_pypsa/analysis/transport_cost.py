"""The levelised cost of carrying a gas: its pipes, stations and drive energy, over mass times distance."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis.dataset.assets import capacity_cost, power_cost
from gasgrid_pypsa.analysis.dataset.solved import SolvedNetwork
from gasgrid_pypsa.components.gas.grid import at_bus, gas_links
from gasgrid_pypsa.components.ports import bus_columns
from gasgrid_pypsa.physics.pipes import content_per_kg
from gasgrid_pypsa.physics.sums import summed

BY_GAS = ("pipe_cost", "station_cost", "drive_cost", "tonne_km", "cost_per_kg_1000km", "cost_per_mwh_1000km")
TRANSPORT_FIGURES = ("transport_gas", *BY_GAS)
IDLE = 1e-6
"""A flow or draw below this many MW needs no length and no price."""


def transport_costs(s: SolvedNetwork) -> pd.DataFrame:
    """Return a row of `BY_GAS` for each gas whose grid has a capital cost.

    Costs and distances are both weighted as the objective is, so both are discounted. A tonne over a km is
    a kg over 1,000 km.
    """
    links, rows = gas_links(s.n), {}
    if len(links) and _is_whole_plan(s):
        links = links.assign(own=_capital(s, capacity_cost(s, "Link", links.index)))
        links = links.assign(drives=_capital(s, power_cost(s, links.index)))
        for gas, own in links.groupby(links.bus0.map(s.table("Bus").carrier), sort=False):
            if (own.own + own.drives != 0).any():
                rows[gas] = _levelised(s, own)
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), object), list(BY_GAS), float)


def _levelised(s: SolvedNetwork, links: pd.DataFrame) -> tuple[float, ...]:
    is_pipe, own = (links.gas_role == "pipe").to_numpy(), links.own.to_numpy()
    costs = own[is_pipe].sum(), own[~is_pipe].sum() + links.drives.sum(), _drive_cost(s, links)
    tonne_km, mwh_km = _carried(s, links.index[is_pipe])
    levelised = (sum(costs) / amount if amount > 0 else np.nan for amount in (tonne_km, mwh_km / 1000))
    return *costs, tonne_km, *levelised


def _is_whole_plan(s: SolvedNetwork) -> bool:
    """Other studies keep other books, and capital is for all snapshots of a period, solved or not."""
    if {"adequacy", "audit", "simulation", "transition"} & s.record.keys():
        return False
    snapshots = s.n.snapshots
    due = snapshots.get_level_values(0).isin(s.periods).sum() if s.is_by_period else len(snapshots)
    return bool(len(s.horizon.positions) == due)


def _capital(s: SolvedNetwork, cost: np.ndarray) -> np.ndarray:
    """Charge each Link's expected cost once in each period, or once in all if periods were not optimised."""
    expected = np.tensordot(s.probability, cost, 1)
    if not s.is_by_period:
        return np.asarray(expected.max(axis=0))
    return np.asarray(s.period_weights @ expected[s.period_starts])


def _drive_cost(s: SolvedNetwork, links: pd.DataFrame) -> float:
    """Value what the Links burn or lose at `bus0`'s price, and what their further ports draw at their own."""
    prices = s.result("Bus", "marginal_price", s.buses, 0.0 if s.has("Bus", "marginal_price") else np.nan)
    draws = [(links.bus0, s.result("Link", "p0", links.index) + s.result("Link", "p1", links.index))]
    for port, ends in bus_columns(links).items():
        if port not in ("bus0", "bus1") and len(ends := ends[ends.isin(s.buses)]):
            draws.append((ends, s.result("Link", f"p{port[3:]}", ends.index)))
    total = 0.0
    for ends, drawn in draws:
        paid = np.where(abs(drawn) > IDLE, drawn * prices[..., s.buses.get_indexer(ends)], 0.0)
        total += float(paid.sum(axis=(0, 2)) @ s.cost_weights)  # prices hold their scenario's probability
    return total


def _carried(s: SolvedNetwork, names: pd.Index) -> tuple[float, float]:
    """Sum |mean flow| · length, in t km and MWh km. Links that share a `pipe` count with their net flow."""
    pipes, shared = s.grid.pipes, s.grid.shared
    pipes = pipes.isel(name=pipes.indexes["name"].isin(names))
    if not pipes.sizes["name"]:
        return 0.0, 0.0
    rows = shared.row.to_pandas().reindex(names).fillna(names.to_series()).to_numpy()
    sign = shared.sign.to_pandas().reindex(names, fill_value=1.0).to_numpy(float)
    flows = np.nan_to_num(s.result("Link", "p0", names)) * sign
    net = summed(flows, pipes.indexes["name"].get_indexer(rows), pipes.sizes["name"])
    heating_value = s.dense(at_bus(s.grid.buses, pipes, "bus0").heating_value)
    carried = np.where(abs(net) > IDLE, abs(net) * s.dense(pipes.length), 0.0)
    mass, energy = (
        float(s.probability @ (carried * share).sum(axis=-1) @ s.cost_weights)
        for share in (1 / (1000 * content_per_kg(heating_value)), heating_value > 0)
    )
    return mass, energy
