"""Costs on the flows of a bus or a region (TIMES grid features, 3.3.3, where they are COM_CSTBAL)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.attributes.regions import FLOWS, cost_column
from gasgrid_pypsa.components.horizon import cost_weights
from gasgrid_pypsa.components.regions.ports import flow_signs, zone_ports
from gasgrid_pypsa.components.regions.zones import SCOPES, Zones
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.transport_cost import add_operating_cost
from gasgrid_pypsa.model.regions.terms import Terms, add_rows, dense, everywhere, inflows, variable_labels


def define_flow_costs(c: Context) -> None:
    """Pay Σ price · flow, weighted as PyPSA weights marginal costs."""
    costs = []
    for zones in (Zones.read(c.n, scope) for scope in SCOPES):
        for flow in FLOWS:
            if len((priced := zones.having(c.n, cost_column(flow, zones.scope))).names):
                costs.append(_cost(c, priced, flow))
    terms = Terms.join(c, costs)
    if not ((terms.labels != -1) & (terms.coefficients != 0)).any():
        return
    weights = cost_weights(c.n, compat.is_multi_invest(c.n))[c.horizon.positions, None]
    total = Terms(np.zeros_like(terms.rows), terms.labels, terms.coefficients * weights)
    add_operating_cost(
        c, total.expression(everywhere(c, pd.Index(["all"])), c.model).sum(["name", "snapshot"])
    )


def _cost(c: Context, zones: Zones, flow: str) -> Terms:
    """Imports and exports are positive parts branch by branch, net generation zone by zone."""
    column = cost_column(flow, zones.scope)
    price = np.nan_to_num(dense(c, zones.value(c.n, column)).to_numpy())
    ports = zone_ports(c.n, zones)
    signs = flow_signs(ports, flow)
    ports = ports[signs != 0]
    terms, rows = inflows(c, ports).times(signs[signs != 0]), ports.row.to_numpy(int)
    name = f"Flow-{zones.scope}_{flow}"
    if flow in ("imports", "exports"):
        branches = pd.Index(ports.component + " " + ports["name"] + " at " + ports.bus)
        return _positive_part(c, name, terms, branches, price[..., rows])
    if flow == "net_generation":
        return _positive_part(c, name, terms.into(rows), zones.names, price)
    return terms.into(rows).times(price)


def _positive_part(c: Context, name: str, flow: Terms, names: pd.Index, price: np.ndarray) -> Terms:
    """Return price · u, with u ≥ flow and u ≥ 0. A price above 0 presses u down to max(flow, 0)."""
    paid = everywhere(c, names).copy(data=price > 0)
    if not paid.any():
        return Terms.join(c, [])
    c.add_variables(name, paid, lower=0.0)
    part = Terms.of(variable_labels(c, name, names))
    add_rows(c, f"{name}-lower", [part, flow.times(-1)], ">=", 0, paid)
    return part.times(price)
