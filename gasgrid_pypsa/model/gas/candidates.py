"""Pipes that the plan may build or replace. Out of service, they tie no pressures and hold no gas.

Like a candidate line, such a pipe obeys its law on a virtual flow, which is free while it is out of service.
"""

from __future__ import annotations

import linopy
import numpy as np
import xarray as xr

from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.planning.links import service_of

VIRTUAL_FLOW = "Pipe-virtual_flow"


def define_virtual_flow(c: Context, flow: linopy.Variable) -> linopy.Variable:
    """|v − q| ≤ M·(1 − s) and |q| ≤ M·s, M being what the pressure limits can drive. Return v, or else q."""
    pipes = c.grid.pipes
    planned = pipes.exists & pipes.planned
    if not planned.any():
        return flow
    virtual, service = c.add_variables(VIRTUAL_FLOW, planned), service_of(c, pipes)
    for side, sign, most in (("upper", 1, pipes.forward_max), ("lower", -1, pipes.reverse_max)):
        terms = [(sign, virtual), (-sign, flow), (most, service)]
        c.add_constraints(f"{VIRTUAL_FLOW}-{side}", terms, "<=", most, planned)
        c.add_constraints(f"Pipe-service-{side}", [(sign, flow), (-most, service)], "<=", 0, planned)
    return virtual.where(c.dense(planned), flow)


def define_planned_linepack(
    c: Context, pipes: xr.Dataset, full: list[tuple[xr.DataArray, linopy.Variable]]
) -> None:
    """h = s·H, where the terms `full` are −H, the linepack in service. Its limits hold only then."""
    planned = pipes.exists & pipes.planned
    level, service = c.variable("Link-linepack", pipes), service_of(c, pipes)
    least, most = (
        pipes.linepack_per_bar * (pipes[f"inlet_{end}"] + pipes[f"outlet_{end}"]) / 2
        for end in ("min", "max")
    )
    for side, sign, reach, limit in (
        ("upper", "<=", least, np.fmin(most, pipes.linepack_max)),
        ("lower", ">=", most, np.fmax(least, pipes.linepack_min)),
    ):
        c.add_constraints(
            f"Pipe-linepack-{side}", [(1, level), *full, (-reach, service)], sign, -reach, planned
        )
        c.add_constraints(f"Pipe-linepack_service-{side}", [(1, level), (-limit, service)], sign, 0, planned)
