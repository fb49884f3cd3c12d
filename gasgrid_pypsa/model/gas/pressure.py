"""Pressures at the buses and at a pipe's inlet, and the flow that the Weymouth equation holds for.

That flow is the Link's own, unless the pipe is active, extendable, blended or a candidate. Each of those
puts a variable in its place, so that every pipe model treats all pipes alike.
"""

from __future__ import annotations

from typing import NamedTuple

import linopy
import numpy as np
import xarray as xr

from gasgrid_pypsa.components.gas.grid import anywhere, at_bus
from gasgrid_pypsa.components.gas.outages import is_optional
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.blends import define_blend_flow
from gasgrid_pypsa.model.gas.flows import define_net_flows, gas_flow
from gasgrid_pypsa.model.gas.parallel import define_standard_flow
from gasgrid_pypsa.model.gas.real_gas import define_roots
from gasgrid_pypsa.model.gas.service import service_of
from gasgrid_pypsa.model.roles import Role

VIRTUAL_FLOW = "Pipe-virtual_flow"


class PipeVariables(NamedTuple):
    """What the Weymouth equation ties together: a flow, and the `root` of the pressure at either end."""

    flow: linopy.Variable
    inlet: linopy.Variable
    outlet: linopy.Variable
    real_flow: linopy.Variable | None = None
    """The same as `flow`, but 0 for a candidate that is not built."""
    pressures: tuple[linopy.Variable, ...] = ()
    """Those at the inlet, which is after any boost, and at the outlet."""


def define_pressure(c: Context) -> None:
    """pressure_min ≤ p ≤ pressure_max (TIMES eq. 16)."""
    buses = c.grid.buses
    c.add_variables(
        "Bus-pressure",
        xr.ones_like(buses.name, bool),
        buses.pressure_min,
        buses.pressure_max,
        role=Role.PRESSURE,
    )


def define_pipe_variables(c: Context) -> PipeVariables:
    """p̂0 = p0 + boost, with 0 ≤ boost ≤ (Γ − 1) · p0 (TIMES eqs. 17 and 18)."""
    pipes, pressure = c.grid.pipes, c.model.variables["Bus-pressure"]
    inlet, outlet = at_bus(pressure, pipes, "bus0"), at_bus(pressure, pipes, "bus1")
    boosted, outlet = pipes.exists & (pipes.boost_max > 1), _define_end_station(c, outlet)
    if np.any(anywhere(boosted)):
        has_stations = pipes.stations > 0
        boost = c.add_variables("Link-boost", boosted, lower=xr.where(has_stations, -np.inf, 0.0))
        limits = (limit.where(has_stations) for limit in (pipes.inlet_min, pipes.inlet_max))
        raised = c.add_variables("Pipe-inlet_pressure", boosted, *limits)
        define_sections(c, inlet, raised, outlet)
        c.add_constraints("Pipe-boost", [(1, raised), (-1, inlet), (-1, boost)], "=", 0, boosted)
        c.add_constraints("Pipe-boost_max", [(1, boost), (1 - pipes.boost_max, inlet)], "<=", 0, boosted)
        inlet = raised.where(c.dense(boosted), inlet)
    define_net_flows(c)
    flow = gas_flow(c, pipes)
    for stand_in in (_driven_flow, define_standard_flow, define_blend_flow):
        flow = stand_in(c, flow)
    roots = define_roots(c, (inlet, outlet))
    return PipeVariables(define_virtual_flow(c, flow), roots[0], roots[1], flow, (inlet, outlet))


def _define_end_station(c: Context, node: linopy.Variable) -> linopy.Variable:
    """p̂1 = p1 − end_boost, with p1/Γ ≤ p̂1 ≤ Γ·p1. Return p̂1, or else p1."""
    pipes = c.grid.pipes
    if not (where := pipes.exists & pipes.end_station).any():
        return node
    inside = c.add_variables("Pipe-outlet_pressure", where, pipes.outlet_min, pipes.outlet_max)
    terms = [(1, inside), (-1, node), (1, c.add_variables("Link-end_boost", where))]
    c.add_constraints("Pipe-end_boost", terms, "=", 0, where)
    for way, high, low in (("forward", node, inside), ("reverse", inside, node)):
        c.add_constraints(f"Pipe-end_station-{way}", [(1, high), (-pipes.boost_max, low)], "<=", 0, where)
    return inside.where(c.dense(where), node)


def _driven_flow(c: Context, flow: linopy.Variable) -> linopy.Variable:
    """The flow q, or for an active pipe the helper v ≥ q that its pressure rise stands for."""
    active = c.grid.pipes.exists & c.grid.pipes.is_active_pipe
    if not active.any():
        return flow
    helper = c.add_variables("Pipe-helper_flow", active, lower=0)
    c.add_constraints("Pipe-active_law", [(1, flow), (-1, helper)], "<=", 0, active)
    return helper.where(c.dense(active), flow)


def define_sections(
    c: Context, node: linopy.Variable, inlet: linopy.Variable, outlet: linopy.Variable
) -> None:
    """p0 ≤ Γ·p̂0 at the first station, and p1/Γ ≤ p̂0 ≤ Γ·p1 at the inner ones."""
    pipes = c.grid.pipes
    for name, high, low, least in (
        ("Pipe-station", node, inlet, 1),
        ("Pipe-inner_stations-forward", inlet, outlet, 2),
        ("Pipe-inner_stations-reverse", outlet, inlet, 2),
    ):
        if (where := pipes.exists & (pipes.stations >= least)).any():
            c.add_constraints(name, [(1, high), (-pipes.boost_max, low)], "<=", 0, where)


def define_virtual_flow(c: Context, flow: linopy.Variable) -> linopy.Variable:
    """|v − q| ≤ M·(1 − s) and |q| ≤ M·s, M being what the pressure limits can drive. Return v, or else q."""
    pipes = c.grid.pipes
    planned = pipes.exists & is_optional(pipes)
    if not planned.any():
        return flow
    virtual, service = c.add_variables(VIRTUAL_FLOW, planned), service_of(c, pipes)
    for side, sign, most in (("upper", 1, pipes.forward_max), ("lower", -1, pipes.reverse_max)):
        terms = [(sign, virtual), (-sign, flow), (most, service)]
        c.add_constraints(f"{VIRTUAL_FLOW}-{side}", terms, "<=", most, planned)
        c.add_constraints(f"Pipe-service-{side}", [(sign, flow), (-most, service)], "<=", 0, planned)
    return virtual.where(c.dense(planned), flow)
