"""TIMES's outer approximation of the pipe law by tangent planes (sections 3.2.4.1 and 3.2.4.4).

It is a relaxation: a pipe may carry less than its pressures drive.
"""

from __future__ import annotations

import linopy
import numpy as np

from gasgrid_pypsa.components.points import point_ratios
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.pressure import PipeVariables


def define_taylor_law(c: Context, ends: PipeVariables) -> None:
    _define_directions(c, ends)
    _define_tangents(c, "forward", ends.inlet, ends.outlet)
    _define_tangents(c, "reverse", ends.outlet, ends.inlet)


def _define_directions(c: Context, ends: PipeVariables) -> None:
    """q = q⁺ − q⁻ and p̂0 − p1 = Δp⁺ − Δp⁻ (eq. 25), with y choosing the side (eqs. 30 and 31).

    Each M is the most that the pressure limits allow. A one-way pipe has no reverse side and no y.
    """
    pipes, exists = c.grid.pipes, c.grid.pipes.exists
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
    y = c.add_variables("Pipe-direction", two_way, 0, 1, integer=c.settings.directions == "binary")
    for name, variable, most in (("forward", forward, pipes.forward_max), ("forward_drop", down, fall)):
        c.add_constraints(f"Pipe-{name}-switch", [(1, variable), (-most, y)], "<=", 0, two_way)
    for name, variable, most in (("reverse", reverse, pipes.reverse_max), ("reverse_drop", up, rise)):
        c.add_constraints(f"Pipe-{name}-switch", [(1, variable), (most, y)], "<=", most, two_way)


def _define_tangents(c: Context, side: str, high: linopy.Variable, low: linopy.Variable) -> None:
    """q ≤ W · (high + Δp − r · low) / √(1 − r²) for each point's pressure ratio r (eqs. 26, 34, 35).

    Δp is the drop in the other direction, as in eq. 35. As printed, eq. 34 takes the same
    direction's, which would forbid reverse flow.
    """
    pipes, reverse = c.grid.pipes, side == "reverse"
    ratio = point_ratios(pipes, c.settings, reverse)
    where = pipes.exists & ratio.notnull() & ((pipes.reverse_max > 0) if reverse else True)
    if not where.any():
        return
    flow = c.model.variables[f"Pipe-{side}"]
    other_drop = c.model.variables["Pipe-forward_drop" if reverse else "Pipe-reverse_drop"]
    k_high, k_low = (pipes.head1, pipes.head0) if reverse else (pipes.head0, pipes.head1)
    slope = pipes.weymouth / np.sqrt(1 - ratio**2)
    terms = [(1, flow), (-slope * k_high, high), (-slope, other_drop), (slope * ratio * k_low, low)]
    c.add_constraints(f"Pipe-{side}-tangent", terms, "<=", 0, where)
