"""Which candidates are built and when, for lines, transformers and Links alike.

z[v, k] is 1 if candidate k is built in period v, its vintage, and γ[v, t] is the share of period t in which
it is then in service.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import given, per_name
from gasgrid_pypsa.components.gas.grid import link_capacity, link_exists
from gasgrid_pypsa.components.planning.candidates import (
    NOMINAL,
    Candidates,
    identical_pairs,
    lifetimes,
    period_numbers,
    planned_links,
    replaced_links,
    require_flows,
)
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.expressions import Terms, add_rows, everywhere, variable_labels

SERVICE = "CandidateLink-service"
"""s, which is 1 while a candidate Link, or a Link that one may replace, is in service."""


@dataclass(frozen=True)
class Decision:
    """`build` is over vintage and name, and the same in all scenarios."""

    context: Context
    candidates: Candidates
    build: linopy.Variable

    @property
    def shares(self) -> np.ndarray:
        """γ by vintage, snapshot and name."""
        c = self.context
        return self.candidates.shares[:, period_numbers(c.n)[c.horizon.positions]]

    def terms(self, weights: np.ndarray, factor: Any = 1.0) -> list[tuple[xr.DataArray, linopy.Variable]]:
        """Return factor · Σ_v weights[v]·z[v] for `Context.add_constraints`. `weights` is like `shares`."""
        coords = self.context.horizon.coords.assign(name=self.build.indexes["name"])
        return [
            (xr.DataArray(weight, coords, ("snapshot", "name")) * factor, self.build.isel(vintage=vintage))
            for vintage, weight in enumerate(weights)
        ]


def build_variable(component: str) -> str:
    """Name the variable. PyPSA would fail to write back one named `Line-…`, since it is over vintages."""
    return f"Candidate{component}-build"


def build_terms(c: Context, component: str, names: pd.Index, weights: np.ndarray) -> Terms:
    """Return Σ_v weights[v]·z[v] in a row for each candidate. `weights` is by vintage, snapshot and name."""
    labels = c.model.variables[build_variable(component)].labels.sel(name=names).to_numpy()
    rows, shape = np.arange(len(names)), everywhere(c, names).shape
    return Terms.join(
        c,
        (
            Terms(rows, np.broadcast_to(z, shape), np.broadcast_to(weight, shape))
            for z, weight in zip(labels, weights, strict=True)
        ),
    )


def define_build(c: Context, candidates: Candidates, whole: bool) -> Decision:
    """Build each candidate once at most, at its full size: Σ_v z ≤ 1 and capacity = size · Σ_v z."""
    candidates = replace(candidates, allowed=_open_vintages(c, candidates))
    component, names = candidates.component, per_name(candidates.size, candidates.names).indexes["name"]
    vintages = pd.Index(c.n.periods if c.n.has_periods else [0], name="vintage")
    upper = xr.DataArray(candidates.allowed.astype(float), [vintages, names])
    build = c.model.add_variables(0 * upper, upper, name=build_variable(component), integer=whole)
    built, capacity = build.sum("vintage"), c.variable(f"{component}-{candidates.nominal}", upper)
    c.model.add_constraints(built <= 1, name=f"Candidate{component}-once")
    size = per_name(candidates.size, names)
    c.model.add_constraints(capacity - built * size == 0, name=f"Candidate{component}-size")
    decision = Decision(c, candidates, build)
    _define_order(decision)
    return decision


def _open_vintages(c: Context, candidates: Candidates) -> np.ndarray:
    """Allow the periods being solved. Without `multi_investment_periods`, only each candidate's first."""
    solved = np.isin(np.arange(len(candidates.allowed)), period_numbers(c.n)[c.horizon.positions])
    allowed = candidates.allowed & solved[:, None]
    return np.asarray(allowed if compat.is_multi_invest(c.n) else allowed & (allowed.cumsum(axis=0) == 1))


def release_order(model: linopy.Model) -> None:
    """Let identical candidates be built in any order, since a user's own rows may tell them apart."""
    for name in [name for name in map(_order_rows, NOMINAL) if name in model.constraints]:
        model.remove_constraints(name)


def _order_rows(component: str) -> str:
    return f"Candidate{component}-order"


def _define_order(decision: Decision) -> None:
    """Build identical candidates in the order of their table: Σ_{v≤t} z[v, k] ≥ Σ_{v≤t} z[v, next]."""
    c, candidates, build = decision.context, decision.candidates, decision.build
    first, second = identical_pairs(c.n, candidates.component, candidates.names)
    if not len(first):
        return
    labels = np.vstack([build.labels.data[:, first], build.labels.data[:, second]]).T
    until = np.tri(build.sizes["vintage"])[:, None, :]
    labels, signs = np.broadcast_arrays(labels, np.concatenate([until, -until], axis=-1))
    rows = build.labels.isel(name=second)
    lead = compat.linear_expression(c.model, np.where(signs == 0, -1, labels), signs, rows.dims, rows.coords)
    c.model.add_constraints(lead >= 0, name=_order_rows(candidates.component))


def define_capital_cost(decision: Decision) -> None:
    """Charge cost · size · Σ_t w[t]·γ[v, t] for building in v, with w the periods' objective weighting.

    PyPSA has already charged for every period from `build_year` on, so the difference is added.
    """
    c, candidates = decision.context, decision.candidates
    weights = _period_weights(c)
    due = 1.0 if weights is None else np.einsum("t,vtk->vk", weights, candidates.shares)
    table = c.n.c[candidates.component].static
    charged = _cost(c.n, candidates, table.lifetime) * _charged_weight(c, candidates, weights)
    owed = _expected(c.n, _cost(c.n, candidates, lifetimes(table))) * due
    extra = (owed - _expected(c.n, charged)) * candidates.size * candidates.allowed
    if extra.any():
        terms = decision.build * decision.build.labels.copy(data=extra)
        c.model.objective = c.model.objective.expression + terms.sum()
    _cancel_credit(c, candidates, charged)


def _period_weights(c: Context) -> np.ndarray | None:
    if not compat.is_multi_invest(c.n):
        return None
    weights = c.n.investment_period_weightings["objective"].reindex(c.n.periods).to_numpy(float)
    return np.where(np.isin(np.arange(len(weights)), period_numbers(c.n)[c.horizon.positions]), weights, 0.0)


def capital_weights(c: Context, names: pd.Index) -> xr.DataArray:
    """Return the weight of a Link's `capital_cost` in each period being solved, or in one for them all."""
    weights, coords = _period_weights(c), {"name": per_name(names, names).indexes["name"]}
    if weights is None:
        return xr.DataArray(np.ones((1, len(names))), {"vintage": [0], **coords})
    periods, first = np.unique(period_numbers(c.n)[c.horizon.positions], return_index=True)
    active = (
        c.horizon.select(columns.active(c.n, "Link", names)).variable.set_dims(columns.DIMS).to_numpy()[0]
    )
    return xr.DataArray(
        weights[periods, None] * active[first], {"vintage": np.arange(len(periods)), **coords}
    )


def _cost(n: pypsa.Network, candidates: Candidates, lifetime: pd.Series) -> np.ndarray:
    """Return PyPSA's cost per MW and period, by scenario and name."""
    table = n.c[candidates.component].static
    inputs = {key: table[key] for key in ("capital_cost", "overnight_cost", "discount_rate", "fom_cost")}
    cost = compat.periodized_cost(**inputs, lifetime=lifetime, nyears=n.nyears)
    by_scenario = cost.unstack("name").reindex(n.scenarios) if n.has_scenarios else cost.to_frame().T
    return np.asarray(by_scenario[candidates.names], float)


def _charged_weight(c: Context, candidates: Candidates, weights: np.ndarray | None) -> np.ndarray:
    """Return the weight that PyPSA has put on each candidate's capacity."""
    active = columns.active(c.n, candidates.component, candidates.names)
    active = active.variable.set_dims(columns.DIMS).to_numpy()[0]
    if weights is None:
        return np.asarray(active.any(axis=0))
    periods, first = np.unique(period_numbers(c.n), return_index=True)
    return np.asarray(weights[periods] @ active[first])


def _expected(n: pypsa.Network, values: np.ndarray) -> np.ndarray:
    return np.asarray(n.scenario_weightings["weight"].to_numpy() @ values if n.has_scenarios else values[0])


def _cancel_credit(c: Context, candidates: Candidates, charged: np.ndarray) -> None:
    """PyPSA takes an asset's nominal capacity as paid for. Nothing of a candidate exists yet."""
    nominal = columns.given(c.n, candidates.component, candidates.nominal, candidates.names)
    credit = (charged * nominal.to_numpy()).sum(axis=1)
    if "objective_constant" not in c.model.variables or not credit.any():
        return
    constant = c.model.variables["objective_constant"]
    rest = constant.lower - (
        xr.DataArray(credit, {"scenario": c.n.scenarios}) if c.n.has_scenarios else credit[0]
    )
    constant.update(lower=rest, upper=rest)
    compat.add_to_objective_constant(c.n, -float(_expected(c.n, credit)))


def define_link_candidates(c: Context) -> None:
    """Build them as candidate lines are built, with any gas role or none."""
    if not len(names := planned_links(c.n)):
        return
    exists = c.horizon.select(link_exists(c.n, names))
    missing = c.dense(exists) & (c.variable("Link-p", exists).labels == -1).variable
    require_flows(names[columns.anywhere(missing)])
    decision = define_build(c, Candidates.read(c.n, "Link"), whole=True)
    define_capital_cost(decision)
    _define_service(decision, exists)
    _define_flow_limits(c, exists)
    _define_routes(c, decision.candidates.names)


def _define_service(decision: Decision, exists: xr.DataArray) -> None:
    """s = Σ_v γ[v]·z[v] for a candidate, and s = 1 − Σ_{v≤t} z[v] over all that replace a Link.

    As s ≥ 0, a Link is replaced once at most.
    """
    c, names, built = decision.context, decision.candidates.names, decision.build
    service = c.add_variables(SERVICE, xr.ones_like(exists), 0, 1)
    terms = [(1, columns.pick(service, names, names)), *decision.terms(decision.shares, -1.0)]
    c.add_constraints("CandidateLink-in_service", terms, "=", 0, everywhere(c, names))
    if not len(replaced := replaced_links(c.n)):
        return
    begun = np.arange(built.sizes["vintage"])[:, None] <= period_numbers(c.n)[c.horizon.positions]
    row, old = pd.factorize(replaced)
    successors = build_terms(c, "Link", replaced.index, 1.0 * begun[..., None]).into(row)
    parts = [Terms.of(variable_labels(c, SERVICE, old)), successors]
    add_rows(c, "CandidateLink-replaces", parts, "=", 1, everywhere(c, old))


def _define_flow_limits(c: Context, exists: xr.DataArray) -> None:
    """p_min_pu · size · s ≤ q ≤ p_max_pu · size · s. PyPSA's own limits hold for all periods alike."""
    names = exists.indexes["name"]
    free = exists & ~(given(c.n, "Link", "committable", names) > 0)
    flow, service, size = c.variable("Link-p", exists), c.variable(SERVICE, exists), link_capacity(c.n, names)
    for side, sign, column in (("upper", "<=", "p_max_pu"), ("lower", ">=", "p_min_pu")):
        for own in {f"Link-ext-p-{side}", f"Link-fix-p-{side}"} & set(c.model.constraints):
            c.drop_rows(own, free)
        limit = c.horizon.select(given(c.n, "Link", column, names) * size)
        if free.any():
            c.add_constraints(f"CandidateLink-p-{side}", [(1, flow), (-limit, service)], sign, 0, free)


def _define_routes(c: Context, names: pd.Index) -> None:
    """Σ s ≤ 1 over the candidates of a route."""
    routes = columns.text(c.n, "Link", "route")[names]
    if len(routes := routes[(routes != "") & routes.duplicated(keep=False)]):
        route, keys = pd.factorize(routes)
        members = Terms.of(variable_labels(c, SERVICE, routes.index)).into(route)
        add_rows(c, "CandidateLink-route", [members], "<=", 1, everywhere(c, keys))
