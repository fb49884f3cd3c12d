"""A pipe's flow and pressure drop, split by direction (TIMES section 3.2.4.4)."""

from __future__ import annotations

import linopy
import xarray as xr

from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.pressure import PipeVariables
from gasgrid_pypsa.model.gas.shared import define_link_directions


def define_directions(c: Context, ends: PipeVariables) -> None:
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
