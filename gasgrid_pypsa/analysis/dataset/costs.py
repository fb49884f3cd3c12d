"""The objective taken apart: what each asset costs in each period, and what belongs to no asset.

Each term is worked out from the inputs and the result, so a stored network has it too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gasgrid_pypsa import compat
from gasgrid_pypsa.analysis.dataset import assets
from gasgrid_pypsa.analysis.dataset.balance import rationing_generators
from gasgrid_pypsa.analysis.dataset.solved import Arrays, SolvedNetwork
from gasgrid_pypsa.analysis.dataset.variables import CAPITAL_TERMS, RUNNING_TERMS
from gasgrid_pypsa.analysis.regions import grid_flows
from gasgrid_pypsa.components.attributes import FLOWS, cost_column
from gasgrid_pypsa.components.planning.candidates import NOMINAL, candidate_names, in_service
from gasgrid_pypsa.components.regions.zones import SCOPES, buses_giving
from gasgrid_pypsa.physics import finance

TERMS = (*CAPITAL_TERMS, *RUNNING_TERMS)
DISPATCH = {"Generator": "p", "Link": "p0", "Process": "p", "Store": "p", "StorageUnit": "p_dispatch"}
LEVELS = {"Store": "e", "StorageUnit": "state_of_charge"}
ROUNDING, TOLERANCE = 1e-11, 1e-5
"""The shares of all costs up to which a rest comes from adding floats, and from a solver."""

Terms = Iterator[tuple[str, np.ndarray]]


@dataclass(frozen=True)
class Costs:
    """The expected `terms` and the `remainders` add up to the objective."""

    assets: pd.DataFrame
    terms: np.ndarray
    """By scenario, solved period, asset and the entry of `TERMS`."""
    remainders: dict[str, float]

    @classmethod
    def of(cls, s: SolvedNetwork, listed: pd.DataFrame) -> Costs:
        terms = np.zeros((len(s.probability), len(s.period_starts), len(listed), len(TERMS)))
        for component, places in listed.groupby("component").indices.items():
            names = pd.Index(listed.name.iloc[places])
            for term, cost in (_in_transition if "transition" in s.record else _paid)(s, component, names):
                terms[..., TERMS.index(term)][..., places] += cost
        return cls(listed, terms, _remainders(s, terms))

    def by_kind(self, s: SolvedNetwork, grids: pd.Series) -> dict[str, np.ndarray]:
        """Return the Dataset's `cost` by scenario. The last kind is what the others leave."""
        parts = _books(s) if "transition" in s.record else self._running(grids)
        rest = s.record["objective"] - sum(float(s.probability @ cost) for cost in parts.values())
        parts["investment and other"] = np.full(len(s.probability), rest)
        least = 1e-7 * max(abs(cost).max() for cost in parts.values())
        return {kind: cost for kind, cost in parts.items() if abs(cost).max() > least}

    def _running(self, grids: pd.Series) -> dict[str, np.ndarray]:
        paid = self.terms[..., [TERMS.index("operation"), TERMS.index("tariff")]].sum(axis=(1, 3))
        kind, is_gas = self.assets.kind, self.assets.bus0.map(grids) == "gas"
        members = {
            "gas supply": (kind == "generator") & is_gas,
            "other generation": (kind == "generator") & ~is_gas,
            "transport and conversion": self.assets.component != "Generator",
            "rationing": kind == "rationing",
        }
        return {name: paid @ own.to_numpy(float) for name, own in members.items()}


def asset_values(s: SolvedNetwork, buses: pd.DataFrame) -> tuple[Arrays, dict[str, pd.Index], Costs | None]:
    """Return the variables over `asset` and `remainder`, the labels of their dimensions, and the costs."""
    listed = assets.listing(s, buses, rationing_generators(s))
    costs = Costs.of(s, listed) if s.has_costs else None
    kept = ~listed.auxiliary.to_numpy()
    values: Arrays = {}
    labels = {}
    if costs is not None:
        kept = kept | costs.terms.any(axis=(0, 1, 3))
        used = np.flatnonzero(costs.terms.any(axis=(0, 1, 2)) | np.isin(TERMS, ("capital", "operation")))
        values["asset_cost"] = costs.terms[:, :, kept][..., used]
        values["remainder_cost"] = np.array(list(costs.remainders.values()), float)
        labels = {"cost_term": pd.Index(TERMS)[used], "remainder": pd.Index(list(costs.remainders))}
    listed = listed[kept]
    values |= {f"asset_{key}": column.to_numpy() for key, column in listed.drop(columns="auxiliary").items()}
    values |= {f"asset_{key}": array for key, array in assets.sizes_by_period(s, listed).items()}
    return values, labels | {"asset": pd.Index(listed.component + " " + listed.name.astype(str))}, costs


def _paid(s: SolvedNetwork, component: str, names: pd.Index) -> Terms:
    """Yield the terms of PyPSA's objective and of ours, by scenario, period and name."""
    if (chosen := assets.is_extendable(s, component, names)).any():
        capital = np.zeros((len(s.probability), len(s.period_starts), len(names)))
        capital[..., chosen] = _capital(s, component, names[chosen])
        yield "capital", capital
    if component == "Link" and "power_opt" in s.table("Link"):
        cost = s.number("Link", "power_cost", names, 0.0) * s.number("Link", "power_opt", names, 0.0)
        yield "drive capital", _charged(s, cost, s.active("Link", names) & s.cut(in_service(s.n, names)))
    for term, price, column, amount in _prices(s, component, names):
        if price.any():
            paid = np.nan_to_num(price * amount(s.result(component, column, names)))
            weights = 1.0 if column in ("start_up", "shut_down") else s.cost_weights[:, None]
            yield term, np.add.reduceat(paid * weights, s.period_starts, axis=1)


def _prices(
    s: SolvedNetwork, component: str, names: pd.Index
) -> Iterator[tuple[str, np.ndarray, str, np.ufunc]]:
    """Yield each running cost's term and price, and the result with the function of it that is paid for."""

    def given(column: str) -> np.ndarray:
        return s.number(component, column, names, 0.0)

    if component not in DISPATCH:
        return
    dispatch, linear = DISPATCH[component], given("marginal_cost")
    if (curved := _has_curve(s, component, "marginal_cost", names)).any():
        linear = np.where(curved, s.result(component, "marginal_cost_piecewise_opt", names), linear)
    yield "operation", linear, dispatch, np.positive
    yield "operation", given("marginal_cost_quadratic"), dispatch, np.square
    if component in LEVELS:
        yield "operation", given("marginal_cost_storage"), LEVELS[component], np.positive
    if component == "StorageUnit":
        yield "operation", given("spill_cost"), "spill", np.positive
    if component == "Link":
        yield "tariff", given("transport_cost"), dispatch, np.absolute
    if component not in LEVELS and (switched := s.table(component).committable[names].to_numpy(bool)).any():
        for price, column in (("stand_by", "status"), ("start_up", "start_up"), ("shut_down", "shut_down")):
            yield "commitment", given(f"{price}_cost") * switched, column, np.positive


def _has_curve(s: SolvedNetwork, component: str, column: str, names: pd.Index) -> np.ndarray:
    return np.asarray(names.isin(compat.piecewise_curves(s.n.c[component], column).columns.unique("name")))


def _capital(s: SolvedNetwork, component: str, names: pd.Index) -> np.ndarray:
    """A candidate is paid for while it is in service. Of the others, PyPSA may take `p_nom` as paid."""
    price, size = s.dense(s.n.c[component].periodized_cost.sel(name=names)), assets.size(s, component, names)
    offered = names.isin(candidate_names(s.n, component) if component in NOMINAL else [])
    own = price
    if (curved := _has_curve(s, component, "capital_cost", names)).any():
        own = np.where(curved, s.number(component, "capital_cost_piecewise_opt", names, 0.0), price)
    cost = np.where(own != 0, size, 0.0) * own
    if s.n.objective_constant:
        existing = s.number(component, assets.SIZES[component], names)
        cost = cost - np.where(offered | (price == 0), 0.0, existing) * price
    share = 1.0 * s.active(component, names)
    if offered.any():
        share[..., offered] = assets.capacity(s, component, names[offered]) / size[..., offered].clip(
            min=1e-12
        )
    return _charged(s, cost, share)


def _charged(s: SolvedNetwork, cost: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Charge a period's cost for the share in service. If periods were not optimised, only the first time."""
    cost, share = cost[:, s.period_starts], share[:, s.period_starts]
    if not s.is_by_period:
        share = (share > 0) & ((share > 0).cumsum(axis=1) == 1)
    return np.asarray(cost * share * s.period_weights[:, None])


def _in_transition(s: SolvedNetwork, component: str, names: pd.Index) -> Terms:
    """A transition plan pays interest on the book value, at last that value itself, and upkeep."""
    record = s.record["transition"]
    if "assets" not in record:
        return
    books = pd.DataFrame(record["assets"])
    books = books[books.component == component].set_index("name").drop(columns="component")
    investment, fixed, first, end = books.reindex(names, fill_value=0).to_numpy(float).T
    year, settings = s.periods[s.period_starts, None], record["settings"]
    charge = finance.book_share(year - first, settings["depreciation_years"]) * investment
    charge *= (finance.capital_charges(len(year), settings["wacc"]) * s.period_weights)[:, None]
    yield "capital", charge * (year < year[-1])
    yield "book value", charge * (year == year[-1])
    yield "upkeep", fixed * ((first <= year) & (year < end)) * s.period_weights[:, None]


def _books(s: SolvedNetwork) -> dict[str, np.ndarray]:
    years = pd.DataFrame(s.record["transition"]["years"])
    parts = {
        "cost of capital": years.capital_cost,
        "book value at the end": years.residual_value,
        "upkeep": years.fixed_cost,
    }
    discount = years.discounted_cost / sum(parts.values())
    return {kind: np.array([(cost * discount).sum()]) for kind, cost in parts.items()}


def _remainders(s: SolvedNetwork, terms: np.ndarray) -> dict[str, float]:
    """Name what the assets leave of the objective. Only the last entry is found as a difference."""
    if "transition" in s.record and "assets" not in s.record["transition"]:
        return {kind: float(cost[0]) for kind, cost in _books(s).items() if cost[0]}
    on_flows = _prices_on_flows(s)
    found = {"prices on flows": float(s.probability @ on_flows)}
    if s.n.has_risk_preference:
        found["risk premium"] = _risk_premium(
            s, terms[..., len(CAPITAL_TERMS) :].sum(axis=(1, 2, 3)) + on_flows
        )
    parts = np.append(s.probability @ terms.sum(axis=(1, 3)), list(found.values()))
    rest, scale = s.record["objective"] - parts.sum(), max(abs(parts).sum(), 1.0)
    found["solver tolerance" if abs(rest) <= TOLERANCE * scale else "extra_functionality and other"] = rest
    return {name: float(cost) for name, cost in found.items() if abs(cost) > ROUNDING * scale}


def _prices_on_flows(s: SolvedNetwork) -> np.ndarray:
    """Return by scenario what buses and regions pay by `add_flow_costs`."""
    paid = np.zeros(len(s.probability))
    for scope in SCOPES:
        if any(buses_giving(s.n, cost_column(flow, scope)).size for flow in FLOWS):
            paid += np.nansum(s.dense(grid_flows(s.n, by=scope).cost), axis=-1) @ s.cost_weights
    return paid


def _risk_premium(s: SolvedNetwork, running: np.ndarray) -> float:
    """Return ω · (CVaR − mean) of the running costs. The value at risk is the cost of one scenario."""
    risk, excess = s.n.risk_preference, np.maximum(running - running[:, None], 0)
    at_risk = (running + excess @ s.probability / (1 - risk["alpha"])).min()
    return float(risk["omega"] * (at_risk - s.probability @ running))
