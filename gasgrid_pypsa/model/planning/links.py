"""Candidate Links: when each is in service, what it replaces, and the flow that this allows."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import given, per_name
from gasgrid_pypsa.components.gas.grid import link_capacity, link_exists
from gasgrid_pypsa.components.planning.candidates import (
    Candidates,
    period_numbers,
    replaced_links,
    require_flows,
)
from gasgrid_pypsa.components.planning.service import planned_links
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.planning.build import Decision, define_build
from gasgrid_pypsa.model.planning.cost import define_capital_cost

SERVICE = "CandidateLink-service"


def define_link_candidates(c: Context) -> None:
    """Build them as candidate lines are built, with any gas role or none."""
    if not len(names := planned_links(c.n)):
        return
    exists = c.horizon.select(link_exists(c.n, names))
    require_flows(
        names[
            (c.dense(exists).data & (c.variable("Link-p", exists).labels.data == -1))
            .reshape(-1, len(names))
            .any(axis=0)
        ]
    )
    decision = define_build(c, Candidates.read(c.n, "Link"), whole=True)
    define_capital_cost(decision)
    _define_service(decision, exists)
    _define_flow_limits(c, exists)
    _define_routes(c, decision.candidates.names)


def service_of(c: Context, links: xr.Dataset) -> linopy.Variable:
    """Return s for some Links. It is absent for those that the plan does not decide on."""
    service, names = c.model.variables[SERVICE], links.indexes["name"]
    return columns.pick(service, names, names).where(
        c.dense(per_name(names.isin(service.indexes["name"]), names))
    )


def _define_service(decision: Decision, exists: xr.DataArray) -> None:
    """s = Σ_v γ[v]·z[v] for a candidate, and s = 1 − Σ_{v≤t} z[v] over all that replace a Link.

    As s ≥ 0, a Link is replaced once at most.
    """
    c, names, built = decision.context, decision.candidates.names, decision.build
    service = c.add_variables(SERVICE, xr.ones_like(exists), 0, 1)
    everywhere = per_name(np.ones(len(names), bool), names)
    terms = [(1, columns.pick(service, names, names)), *decision.terms(decision.shares, -1.0)]
    c.add_constraints("CandidateLink-in_service", terms, "=", 0, everywhere)
    if not len(replaced := replaced_links(c.n)):
        return
    begun = np.arange(built.sizes["vintage"])[:, None] <= period_numbers(c.n)[c.horizon.positions]
    old, successors = _groups(replaced, built)
    terms = [
        (1, columns.pick(service, old, old)),
        (xr.DataArray(1.0 * begun, dims=("vintage", "snapshot")), successors),
    ]
    c.add_constraints("CandidateLink-replaces", terms, "=", 1, per_name(np.ones(len(old), bool), old))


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
        keys, members = _groups(routes, c.model.variables[SERVICE])
        c.add_constraints(
            "CandidateLink-route", [(1, members)], "<=", 1, per_name(np.ones(len(keys), bool), keys)
        )


def _groups(keys: pd.Series, variable: linopy.Variable) -> tuple[pd.Index, linopy.Variable]:
    """Arrange a variable over Links by their keys, with a new dimension over the members of each."""
    group, names = pd.factorize(keys)
    member = keys.groupby(keys).cumcount().to_numpy()
    places = np.full((len(names), member.max() + 1), -1)
    places[group, member] = variable.indexes["name"].get_indexer(keys.index)
    chosen = xr.DataArray(places, dims=("name", "member"))
    data = variable.data.drop_vars("name").isel(name=chosen)
    data["labels"] = data.labels.where(chosen >= 0, -1).variable
    return pd.Index(names, dtype=object), linopy.Variable(
        data, variable.model, variable.name, skip_broadcast=True
    )
