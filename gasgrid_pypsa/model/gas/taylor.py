"""TIMES's outer approximation of the pipe law by tangent planes (sections 3.2.4.1 and 3.2.4.4).

It is a relaxation: a pipe may carry less than its pressures drive.
"""

from __future__ import annotations

import linopy
import numpy as np

from gasgrid_pypsa.components.gas.points import pressure_points
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.directions import define_directions
from gasgrid_pypsa.model.gas.pressure import PipeVariables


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
