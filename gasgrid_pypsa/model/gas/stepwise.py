"""TIMES's stepwise model: pressures and flow as a convex combination of sampled points (section 3.2.4.1 B).

Between its points it lies below the law, yet a pipe may carry less than its pressures drive. So its
cost is neither a bound nor attainable.
"""

from __future__ import annotations

from typing import NamedTuple

import linopy
import numpy as np
import xarray as xr

from gasgrid_pypsa.components.gas.points import pressure_points
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.directions import add_direction
from gasgrid_pypsa.model.gas.pressure import PipeVariables
from gasgrid_pypsa.physics.pipes import greatest_drive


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
    head, top = (pipes.head1, pipes.outlet_max) if reverse else (pipes.head0, pipes.inlet_max)
    high, low = (
        (head * points.reindex(point=np.arange(points.sizes["point"] + 1))).where(
            xr.DataArray(np.arange(points.sizes["point"] + 1) < points.sizes["point"], dims="point"),
            head * top,
        )
        for points in pressure_points(pipes, c.settings, reverse)
    )
    weight = c.add_variables(f"Pipe-{side}_weight", where & high.notnull(), lower=0)
    return Steps(weight, high, low, pipes.weymouth * greatest_drive(high, low))
