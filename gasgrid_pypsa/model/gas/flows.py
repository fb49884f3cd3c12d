"""The net flow of the Links that share a pipe, and the cost of a flow in either direction."""

from __future__ import annotations

import linopy
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.columns import per_name, pick
from gasgrid_pypsa.components.gas.auxiliary import store_names
from gasgrid_pypsa.components.gas.shared import has_links, links_of
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.real_gas import Term

NET_FLOW = "Pipe-net_flow"


def define_net_flows(c: Context) -> None:
    """q = Σ ±p0 over the Links of a gas, each with its sign along the pipe."""
    links, pipes = c.grid.shared, c.grid.pipes
    if not links.sizes["name"]:
        return
    where = (pipes.exists | pipes.blended) & has_links(links, pipes)
    terms = links_of(links, pipes).terms(-links.sign * links.exists, c.variable("Link-p", links))
    c.add_constraints(NET_FLOW, [(1, c.add_variables(NET_FLOW, where)), *terms], "=", 0, where)


def gas_flow(c: Context, pipes: xr.Dataset) -> linopy.Variable:
    """Return the flow of each row's gas."""
    flow = c.variable("Link-p", pipes)
    if NET_FLOW not in c.model.variables:
        return flow
    return c.variable(NET_FLOW, pipes).where(c.dense(has_links(c.grid.shared, pipes)), flow)


def end_flows(c: Context, release: linopy.Variable | None) -> tuple[list[Term], list[Term]]:
    """Return the terms of what enters each pipe at its inlet, and of what leaves it at its outlet."""
    pipes, flow = c.grid.pipes, [(xr.DataArray(1.0), gas_flow(c, c.grid.pipes))]
    if release is None:
        return flow, flow
    names, stores = pipes.indexes["name"], store_names(pipes.indexes["name"])
    stored = 1.0 * per_name(stores[: len(names)].isin(release.indexes["name"]), names)
    start, end = (pick(release, part, names) for part in (stores[: len(names)], stores[len(names) :]))
    along = xr.where(pipes.is_active_pipe, -stored, stored)
    return [*flow, (-along, start)], [*flow, (along, end)]


def define_transport_cost(c: Context) -> None:
    """Pay transport_cost · s, with s ≥ q and s ≥ −q."""
    links = c.grid.tariffs
    paid = links.exists & (links.transport_cost > 0)
    flow, size = c.variable("Link-p", links), c.add_variables("Pipe-flow_size", paid)
    c.add_constraints("Pipe-flow_size-forward", [(1, size), (-1, flow)], ">=", 0, paid)
    c.add_constraints("Pipe-flow_size-reverse", [(1, size), (1, flow)], ">=", 0, paid)
    add_marginal_cost(c, size, links.transport_cost)


def add_marginal_cost(c: Context, variable: linopy.Variable, price: xr.DataArray) -> None:
    """Pay price · variable, weighted as PyPSA weights marginal costs."""
    weighted = c.dense(price * c.horizon.array(c.cost_weights))
    add_operating_cost(c, (compat.as_expression(variable) * weighted).sum(["name", "snapshot"]))


def add_operating_cost(c: Context, cost: linopy.LinearExpression) -> None:
    """Add a cost by scenario to the objective, and to the risk term of a risk-averse network."""
    n, model = c.n, c.model
    terms = [cost]
    if n.has_scenarios:
        share = 1 - n.risk_preference["omega"] if n.has_risk_preference else 1
        by_scenario = {name: cost.sel(scenario=name, drop=True) for name in n.scenarios}
        terms = [by_scenario[name] * (share * p) for name, p in n.scenario_weightings["weight"].items()]
        for name in n.scenarios if n.has_risk_preference else ():
            excess = model.constraints[f"CVaR-excess-{name}"]
            model.remove_constraints(excess.name)
            model.add_constraints(excess.lhs - by_scenario[name], ">=", excess.rhs, name=excess.name)
    model.objective = sum(terms, model.objective.expression)
