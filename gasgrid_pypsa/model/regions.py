"""Add-on grids, border limits and costs on flows (TIMES grid features, section 3.3)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import FLOWS, cost_column
from gasgrid_pypsa.components.gas.grid import link_capacity, link_exists
from gasgrid_pypsa.components.planning.candidates import components_with_candidates, planned_links
from gasgrid_pypsa.components.regions.allocation import fitting_links, share_columns, shares, wanted_links
from gasgrid_pypsa.components.regions.faults import UNBOUNDED_BORDER
from gasgrid_pypsa.components.regions.ports import (
    DEMAND,
    GENERATION,
    PASSIVE,
    alike,
    allocated_generation,
    allocation_links,
    availability,
    coefficient,
    flow_signs,
    nominal_column,
    zone_ports,
)
from gasgrid_pypsa.components.regions.zones import SCOPES, Zones, regional_buses, regional_columns
from gasgrid_pypsa.errors import Fault, InputError, name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.expressions import Terms, add_rows, dense, everywhere, variable_labels
from gasgrid_pypsa.model.gas.flows import add_operating_cost
from gasgrid_pypsa.model.investment import SERVICE
from gasgrid_pypsa.model.power.expansion import candidate_capacity, fixed_shares


def define_regions(c: Context) -> None:
    if not regional_columns(c.n):
        return
    define_allocation(c)
    define_border_limits(c)
    define_flow_costs(c)


def define_allocation(c: Context) -> None:
    """Open the Links of each grid bus, and tie them to its shares (TIMES grid features, 3.3.1)."""
    parents = regional_buses(c.n)
    if parents.empty:
        return
    wanted = wanted_links(c.n)
    if len(missing := wanted.index.difference(fitting_links(c.n, wanted))):
        raise InputError(
            f"The model lacks the Links {name_some(missing)}. Call `gg.prepare(n)` after the last change "
            "to the network, and before `n.optimize`."
        )
    for side in ("lower", "upper"):
        c.drop_rows(f"Link-fix-p-{side}", everywhere(c, wanted.index))
    define_generation_shares(c, parents)
    define_demand_shares(c, parents)


def define_generation_shares(c: Context, parents: pd.Series) -> None:
    """g(b) = Σ_k share(b, k) · G(r, k), with G(r, k) what the ports that use the shares k generate at r."""
    ports = allocated_generation(c.n)
    column = share_columns(c.n, ports)
    keys = ports.bus + ": " + column
    totals = pd.Index(keys.unique(), dtype=object)
    parts = [Terms.of(variable_labels(c, "Link-p", allocation_links(parents.index, GENERATION)))]
    if len(totals):
        c.add_variables("Region-generation", everywhere(c, totals))
        total = variable_labels(c, "Region-generation", totals)
        summed = inflows(c, ports).into(totals.get_indexer(keys)).times(-1)
        add_rows(c, "Region-generation_sum", [Terms.of(total), summed], "=", 0, everywhere(c, totals))
    for key in column.unique():
        labels = variable_labels(c, "Region-generation", pd.Index(parents + f": {key}"))
        parts.append(_less_share(c, key, parents.index, labels))
    add_rows(c, "Region-generation_share", parts, "=", 0, everywhere(c, parents.index))


def define_demand_shares(c: Context, parents: pd.Series) -> None:
    """d(b) = share(b) · D(r).

    Only the regional bus's own balance says that D(r) is its demand. A second row for that would
    leave its price undetermined; this way the price is Σ_b share(b) · price(b).
    """
    c.add_variables("Region-demand", everywhere(c, pd.Index(parents.unique())))
    taken = Terms.of(variable_labels(c, "Link-p", allocation_links(parents.index, DEMAND)))
    share = _less_share(
        c, "demand_share", parents.index, variable_labels(c, "Region-demand", pd.Index(parents))
    )
    add_rows(c, "Region-demand_share", [taken, share], "=", 0, everywhere(c, parents.index))


def _less_share(c: Context, column: str, buses: pd.Index, totals: np.ndarray) -> Terms:
    return Terms.of(totals).times(-dense(c, shares(c.n, column, buses)).to_numpy())


def define_border_limits(c: Context) -> None:
    """±Σ_l inflow(l) ≤ border_share · Σ_l availability±(l) · capacity(l), over the branches l of a border.

    TIMES grid features, 3.3.2, where the share is GR_XBND.
    """
    zones = Zones.read(c.n, "region").having(c.n, "border_share")
    if zones.names.empty:
        return
    ports, given = zone_ports(c.n, zones), dense(c, zones.value(c.n, "border_share"))
    ports, share = ports[ports.crossing], np.nan_to_num(given.to_numpy())
    net_imports = inflows(c, ports).into(ports.row)
    for name, direction in (("imports", 1), ("exports", -1)):
        parts, fixed = [net_imports.times(direction)], np.zeros(share.shape)
        for rows, built, size in _available(c, ports, direction):
            parts.append(built.into(rows).times(-share))
            np.add.at(fixed.T, rows, size.T)
        add_rows(c, f"Region-border-{name}", parts, "<=", share * fixed, given.notnull())


def _available(
    c: Context, ports: pd.DataFrame, direction: int
) -> Iterator[tuple[np.ndarray, Terms, np.ndarray]]:
    """Yield the zones of some branches, and the variable and the fixed part of what each can carry."""
    for component, port, names, positions in alike(ports):
        built, size = _capacity(c, component, names)
        if len(unbounded := names[np.isinf(size).reshape(-1, len(names)).any(axis=0)]):
            column = nominal_column(component)
            raise InputError(Fault(component, name, column, np.inf, UNBOUNDED_BORDER) for name in unbounded)
        per_unit = dense(c, availability(c.n, component, port, names, direction)).to_numpy()
        yield ports.row.to_numpy()[positions], built.times(per_unit), np.nan_to_num(size) * per_unit


def _capacity(c: Context, component: str, names: pd.Index) -> tuple[Terms, np.ndarray]:
    """Return the capacity in service as a variable and a fixed part, over (scenario,) snapshot and `names`.

    A candidate counts from the period in which it is built, until it retires.
    """
    column = nominal_column(component)
    active = dense(c, columns.active(c.n, component, names))
    if component in PASSIVE and components_with_candidates(c.n):
        active = active.copy(data=fixed_shares(c, component, names).reshape(active.shape))
    if component == "Link":
        active = active.copy(data=active.data & ~names.isin(planned_links(c.n)))
    labels = variable_labels(c, f"{component}-{column}", names)
    size = dense(c, columns.given(c.n, component, column, names))
    fixed = np.where((active.data > 0) & (labels == -1), size, 0.0) * active.data
    parts = [Terms.of(labels).times(active.to_numpy())]
    if component == "Link" and SERVICE in c.model.variables:
        size = dense(c, link_capacity(c.n, names).where(link_exists(c.n, names), 0.0))
        parts.append(
            Terms.of(variable_labels(c, SERVICE, names)).times(np.nan_to_num(size.to_numpy(), posinf=0))
        )
    elif component in components_with_candidates(c.n):
        parts.append(candidate_capacity(c, component, names))
    return Terms.join(c, parts), fixed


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
    total = Terms(np.zeros_like(terms.rows), terms.labels, terms.coefficients * c.cost_weights[:, None])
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


def inflows(c: Context, ports: pd.DataFrame) -> Terms:
    """Return what enters the bus at each port, in a row for each, as PyPSA's nodal balance has it."""
    parts = []
    for component, port, names, positions in alike(ports):
        gain = dense(c, coefficient(c.n, component, port, names)).to_numpy()
        variables: dict[str, np.ndarray | float] = {"p": gain}
        if component in PASSIVE:
            variables = {"s": gain, "loss": -0.5}
        elif component == "StorageUnit":
            variables = {"p_dispatch": gain, "p_store": -gain}
        elif component == "Link" and port == "1":  # an output curve has a variable of its own
            variables = {"p": np.where(variable_labels(c, "Link-p1", names) == -1, gain, 0.0), "p1": -1.0}
        elif component == "Link":  # and so has a drive
            variables[f"p{port}"] = -1.0
        for attribute, factor in variables.items():
            labels = variable_labels(c, f"{component}-{attribute}", names)
            parts.append(Terms.of(labels).times(factor).into(positions))
    return Terms.join(c, parts)
