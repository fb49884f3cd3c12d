"""The linear approximations of the Weymouth equation, and the linear part of its conic relaxation.

Sections and equations are those of the TIMES documentation of grid features.
"""

from __future__ import annotations

from typing import NamedTuple

import linopy
import numpy as np
import xarray as xr

from gasgrid_pypsa.components.columns import pick
from gasgrid_pypsa.components.gas.grid import having
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.gas.pipes import greatest_flow
from gasgrid_pypsa.components.gas.points import pressure_points
from gasgrid_pypsa.components.gas.real_gas import on_roots
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.pressure import PipeVariables
from gasgrid_pypsa.physics.pipes import greatest_normalised_flow


def define_taylor_law(c: Context, ends: PipeVariables) -> None:
    define_directions(c, ends)
    _define_tangents(c, "forward", ends.inlet, ends.outlet)
    _define_tangents(c, "reverse", ends.outlet, ends.inlet)


def _define_tangents(c: Context, side: str, high: linopy.Variable, low: linopy.Variable) -> None:
    """q ≤ W · (high + Δp − r · low) / √(1 − r²) for each point's pressure ratio r (eqs. 26, 34, 35).

    Δp is the drop in the other direction, as in eq. 35. As printed, eq. 34 takes the same
    direction's, which would forbid reverse flow.
    """
    pipes, reverse = c.grid.pipes, side == "reverse"
    top, bottom = pressure_points(pipes, c.settings, reverse)
    ratio = bottom / top
    where = pipes.exists & ratio.notnull() & ((pipes.reverse_max > 0) if reverse else True)
    if not where.any():
        return
    flow = c.model.variables[f"Pipe-{side}"]
    other_drop = c.model.variables["Pipe-forward_drop" if reverse else "Pipe-reverse_drop"]
    k_high, k_low = (pipes.head1, pipes.head0) if reverse else (pipes.head0, pipes.head1)
    slope = pipes.weymouth / np.sqrt(1 - ratio**2)
    terms = [(1, flow), (-slope * k_high, high), (-slope, other_drop), (slope * ratio * k_low, low)]
    c.add_constraints(f"Pipe-{side}-tangent", terms, "<=", 0, where)


class Steps(NamedTuple):
    """The points of one direction: their weights λ, their pressures, and the flow W·φ at each."""

    weight: linopy.Variable
    high: xr.DataArray
    low: xr.DataArray
    flow: xr.DataArray


def define_stepwise_law(c: Context, ends: PipeVariables) -> None:
    """±q ≤ W·Σλ·φ over each direction's points (eq. 27), and p = Σλ·p̃ over both (eq. 28)."""
    pipes, exists = c.grid.pipes, c.grid.pipes.exists
    two_way = exists & (pipes.reverse_max > 0)
    forward, reverse = _steps(c, "forward", exists), _steps(c, "reverse", two_way)
    c.add_constraints(
        "Pipe-forward-steps", [(1, ends.flow), (-forward.flow, forward.weight)], "<=", 0, exists
    )
    c.add_constraints(
        "Pipe-reverse-steps", [(-1, ends.flow), (-reverse.flow, reverse.weight)], "<=", 0, exists
    )
    inlet = [(pipes.head0, ends.inlet), (-forward.high, forward.weight), (-reverse.low, reverse.weight)]
    outlet = [(pipes.head1, ends.outlet), (-forward.low, forward.weight), (-reverse.high, reverse.weight)]
    c.add_constraints("Pipe-inlet-steps", inlet, "=", 0, exists)
    c.add_constraints("Pipe-outlet-steps", outlet, "=", 0, exists)
    _define_weights(c, forward.weight, reverse.weight, two_way)


def _define_weights(
    c: Context, forward: linopy.Variable, reverse: linopy.Variable, two_way: xr.DataArray
) -> None:
    """Σλ ≤ 1 over both directions (eq. 29). With binary directions, y allows only one of them."""
    c.add_constraints("Pipe-weights", [(1, forward), (1, reverse)], "<=", 1, c.grid.pipes.exists)
    if c.settings.directions == "binary" and two_way.any():
        y = add_direction(c, two_way)
        c.add_constraints("Pipe-forward-switch", [(1, forward), (-1, y)], "<=", 0, two_way)
        c.add_constraints("Pipe-reverse-switch", [(1, reverse), (1, y)], "<=", 1, two_way)


def _steps(c: Context, side: str, where: xr.DataArray) -> Steps:
    """Add a point of no flow to the samples. Without it the two ends could never have one pressure."""
    pipes, reverse = c.grid.pipes, side == "reverse"
    limits = on_roots(pipes)
    head, top = (pipes.head1, limits.outlet_max) if reverse else (pipes.head0, limits.inlet_max)
    high, low = (
        (head * points.reindex(point=np.arange(points.sizes["point"] + 1))).where(
            xr.DataArray(np.arange(points.sizes["point"] + 1) < points.sizes["point"], dims="point"),
            head * top,
        )
        for points in pressure_points(pipes, c.settings, reverse)
    )
    weight = c.add_variables(f"Pipe-{side}_weight", where & high.notnull(), lower=0)
    return Steps(weight, high, low, pipes.weymouth * greatest_normalised_flow(high, low))


def define_cone_heights(c: Context, ends: PipeVariables) -> None:
    """Each direction's cone has the height of its upstream pressure, plus any drop in the other direction."""
    define_directions(c, ends)
    pipes, variables = c.grid.pipes, c.model.variables
    for side, other, head, pressure, where in (
        ("forward", "reverse", pipes.head0, ends.inlet, pipes.exists),
        ("reverse", "forward", pipes.head1, ends.outlet, pipes.exists & (pipes.reverse_max > 0)),
    ):
        height = c.add_variables(f"Pipe-{side}_height", where)
        terms = [(1, height), (-head, pressure), (-1, variables[f"Pipe-{other}_drop"])]
        c.add_constraints(f"Pipe-{side}_height", terms, "=", 0, where)


def define_directions(c: Context, ends: PipeVariables) -> None:
    """q = q⁺ − q⁻ and p̂0 − p1 = Δp⁺ − Δp⁻ (eq. 25), with y choosing the side (eqs. 30 and 31).

    Each M is the most that the pressure limits allow. A one-way pipe has no reverse side and no y.
    """
    pipes, exists = on_roots(c.grid.pipes), c.grid.pipes.exists
    two_way = exists & (pipes.reverse_max > 0)
    fall = (pipes.head0 * pipes.inlet_max - pipes.head1 * pipes.outlet_min).clip(min=0)
    rise = (pipes.head1 * pipes.outlet_max - pipes.head0 * pipes.inlet_min).clip(min=0)
    forward, reverse = c.add_variables("Pipe-forward", exists, 0), c.add_variables("Pipe-reverse", two_way, 0)
    down, up = (
        c.add_variables("Pipe-forward_drop", exists, 0),
        c.add_variables("Pipe-reverse_drop", two_way, 0),
    )
    c.add_constraints("Pipe-flow_split", [(1, ends.flow), (-1, forward), (1, reverse)], "=", 0, exists)
    drop = [(pipes.head0, ends.inlet), (-pipes.head1, ends.outlet), (-1, down), (1, up)]
    c.add_constraints("Pipe-drop_split", drop, "=", 0, exists)
    if not two_way.any():
        return
    y = add_direction(c, two_way)
    for name, variable, most in (("forward", forward, pipes.forward_max), ("forward_drop", down, fall)):
        c.add_constraints(f"Pipe-{name}-switch", [(1, variable), (-most, y)], "<=", 0, two_way)
    for name, variable, most in (("reverse", reverse, pipes.reverse_max), ("reverse_drop", up, rise)):
        c.add_constraints(f"Pipe-{name}-switch", [(1, variable), (most, y)], "<=", most, two_way)


def add_direction(c: Context, two_way: xr.DataArray) -> linopy.Variable:
    """y is 1 for flow from `bus0` and 0 for flow to it, or anything between with relaxed directions."""
    binary = c.settings.directions == "binary"
    y = c.add_variables("Pipe-direction", two_way, 0, 1, integer=binary)
    if binary:
        define_link_directions(c, y)
    return y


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
