"""A pipe with k compressor stations: k equal sections, each with a two-way station on its `bus0` side.

The inner stations give every section the same two pressures, p̂0 and p1. So one section's law holds for the
whole line, and its linepack is that of the whole length at these pressures. A station compresses or throttles
the gas, whichever way it flows, so no binary is needed.
"""

from __future__ import annotations

import linopy

from gasgrid_pypsa.model.context import Context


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
