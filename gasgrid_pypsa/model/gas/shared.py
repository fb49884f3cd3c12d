"""Links that carry one gas in one pipe."""

from __future__ import annotations

import linopy
import numpy as np
import xarray as xr

from gasgrid_pypsa.components.columns import pick
from gasgrid_pypsa.components.gas.grid import having
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.gas.parallel import greatest_flow
from gasgrid_pypsa.components.gas.shared import has_links, links_of
from gasgrid_pypsa.model.context import Context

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


def define_link_directions(c: Context, direction: linopy.Variable) -> None:
    """Let each Link flow only as its pipe's binary y says: −M·(1 − y) ≤ ±p0 ≤ M·y, where M is finite."""
    pipes, links = c.grid.pipes, c.grid.shared
    if not links.sizes["name"]:
        return
    most = greatest_flow(pipes)
    chosen = pipes.exists & ~pipes.blended & (pipes.reverse_max > 0) & np.isfinite(most)
    links = assigned(
        links, **pick(xr.Dataset({"most": most, "chosen": chosen}), links.row.data, links.indexes["name"])
    )
    if not (links := having(links, links.exists & links.chosen)).sizes["name"]:
        return
    flow, y = (
        (links.sign, c.variable("Link-p", links)),
        pick(direction, links.row.data, links.indexes["name"]),
    )
    where = links.exists & links.chosen
    c.add_constraints("Pipe-link_forward", [flow, (-links.most, y)], "<=", 0, where)
    c.add_constraints("Pipe-link_reverse", [flow, (-links.most, y)], ">=", -links.most, where)
