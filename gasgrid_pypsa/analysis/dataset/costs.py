"""The objective, split by kind and scenario."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa import compat
from gasgrid_pypsa.analysis.dataset.balance import rationing_generators
from gasgrid_pypsa.analysis.dataset.solved import Solved
from gasgrid_pypsa.components.horizon import cost_weights

REST = "investment and other"
DISPATCH = {"Generator": "p", "Link": "p0", "Process": "p", "Store": "p", "StorageUnit": "p_dispatch"}


def costs(s: Solved, grids: pd.Series) -> dict[str, np.ndarray]:
    """Return each kind's cost by scenario. The last kind is what the others leave of the objective."""
    parts = _yearly(s) if "transition" in s.record else _running(s, grids)
    rest = s.record["objective"] - sum(float(s.probability @ cost) for cost in parts.values())
    parts[REST] = np.full(len(s.probability), rest)
    least = 1e-7 * max(abs(cost).max() for cost in parts.values())
    return {kind: cost for kind, cost in parts.items() if abs(cost).max() > least}


def _running(s: Solved, grids: pd.Series) -> dict[str, np.ndarray]:
    weights = cost_weights(s.n, s.n.has_periods and compat.is_multi_invest(s.n))[s.horizon.positions]
    paid = {component: weights @ _marginal(s, component) for component in DISPATCH}
    generators, links = s.table("Generator"), s.table("Link").index
    rations, grid = generators.index.isin(rationing_generators(s)), generators.bus.map(grids).to_numpy()
    transport = weights @ (abs(s.result("Link", "p0", links)) * s.number("Link", "transport_cost", links))
    parts = {
        "gas supply": paid["Generator"][:, ~rations & (grid == "gas")],
        "other generation": paid["Generator"][:, ~rations & (grid != "gas")],
        "transport and conversion": np.hstack([transport, *(paid[c] for c in DISPATCH if c != "Generator")]),
        "rationing": paid["Generator"][:, rations],
    }
    return {kind: np.nansum(cost, axis=-1) for kind, cost in parts.items()}


def _marginal(s: Solved, component: str) -> np.ndarray:
    names = s.table(component).index
    if names.empty:
        return s.full(0)
    power = np.nan_to_num(s.result(component, DISPATCH[component], names))
    linear, square = (s.number(component, key, names) for key in ("marginal_cost", "marginal_cost_quadratic"))
    return np.asarray(power * (np.nan_to_num(linear) + np.nan_to_num(square) * power))


def _yearly(s: Solved) -> dict[str, np.ndarray]:
    """A transition plan keeps its own books."""
    years = pd.DataFrame(s.record["transition"]["years"])
    parts = {
        "cost of capital": years.capital_cost,
        "book value at the end": years.residual_value,
        "upkeep": years.fixed_cost,
    }
    discount = years.discounted_cost / sum(parts.values())
    return {kind: np.array([(cost * discount).sum()]) for kind, cost in parts.items()}
