"""The linear part of the second-order cone relaxation. The cones themselves are in `solve.methods.soc`."""

from __future__ import annotations

from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.directions import define_directions
from gasgrid_pypsa.model.gas.pressure import PipeVariables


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
