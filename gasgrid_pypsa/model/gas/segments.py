"""The pressures, flows and linepack inside the pipes that are cut into segments.

They are those of one standard pipe in service. The mean of the segments' flows takes the place of the flow
in the Weymouth equation, and the sum of their linepack that of β·p̄.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import linopy
import xarray as xr

from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.gas.real_gas import evaluated, linepack_range, on_roots, real_root
from gasgrid_pypsa.components.gas.segments import (
    as_segments,
    segment_numbers,
    share_at_inlet,
    starting_shares,
)
from gasgrid_pypsa.components.horizon import starting_level
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.pressure import PipeVariables
from gasgrid_pypsa.model.gas.real_gas import Term, define_curve
from gasgrid_pypsa.model.roles import Role
from gasgrid_pypsa.physics.pipes import normalised_flow_limits
from gasgrid_pypsa.physics.real_gas import Fluid

SEGMENT_PRESSURE = "Pipe-inner_pressure"


class Segments(NamedTuple):
    """`pipes` and `ends` are what the Weymouth equation holds for."""

    pipes: xr.Dataset
    ends: PipeVariables
    linepack: linopy.Variable
    skew: xr.DataArray
    """The part of a segment's gas by which the Store at `bus0` books more than half of it."""
    start_skew: xr.DataArray
    """The same of a pipe's given linepack."""


def define_segments(
    c: Context, ends: PipeVariables, held: list[Term], carried: xr.DataArray | None
) -> Segments | None:
    """v[k] − v[k + 1] = (Δh[k] + Δh[k + 1]) / (2·Δt), where h[k] follows the pressures on either side."""
    if not (c.grid.pipes.pieces > 1).any():
        return None
    pipes, number = as_segments(c.grid.pipes), segment_numbers(c.grid.pipes)
    there, inside = number < pipes.pieces, number < pipes.pieces - 1
    exists, inner = pipes.exists & there, pipes.exists & inside
    flow = c.add_variables("Pipe-segment_flow", exists)
    c.add_constraints("Pipe-segment_flow", [(1, ends.flow), (-1 / pipes.pieces, flow)], "=", 0, pipes.exists)
    pressure = c.add_variables(SEGMENT_PRESSURE, inner, pipes.inlet_min, pipes.inlet_max)
    roots = _curved(c, "root", pressure, inner & pipes.real_law, partial(real_root, pipes, "inlet"), pipes)
    dense = _curved(
        c,
        "density",
        pressure,
        inner & pipes.real_linepack,
        partial(evaluated, Fluid.density, pipes.fluid),
        pipes,
    )
    level = c.add_variables("Pipe-segment_linepack", (pipes.exists | pipes.shut) & there)
    factor = -pipes.linepack_per_bar / 2 * held[0][0]
    sides = [(factor, each) for each in _sides(c, pipes, dense, held[0][1], held[1][1])]
    c.add_constraints("Pipe-segment_linepack", [(1, level), *sides], "=", 0, exists)
    shares = starting_shares(c.n, pipes, c.horizon, carried is not None)
    start = starting_level(pipes, c.horizon, None if carried is None else carried.reindex(name=pipes.name))
    _define_balances(c, pipes, flow, level, start * shares, inner, pipes.shut & there)
    skew = (share_at_inlet(pipes) - 0.5) * (there & (pipes.pieces > 1))
    inlet, outlet = _sides(c, pipes, roots, ends.inlet, ends.outlet)
    return Segments(
        _for_the_law(pipes, exists),
        PipeVariables(flow, inlet, outlet),
        level,
        skew,
        (skew * shares).sum("segment"),
    )


def _curved(
    c: Context, name: str, pressure: linopy.Variable, real: xr.DataArray, function: partial, pipes: xr.Dataset
) -> linopy.Variable:
    if not real.any():
        return pressure
    limits = pipes.inlet_min, pipes.inlet_max
    value = define_curve(c, f"Pipe-inner_{name}", pressure, real, function, limits, Role.HYDRAULIC)
    return value.where(c.dense(real), pressure)


def _sides(
    c: Context, pipes: xr.Dataset, inner: linopy.Variable, inlet: linopy.Variable, outlet: linopy.Variable
) -> tuple[linopy.Variable, linopy.Variable]:
    """Return what stands before each segment, and behind it."""
    number = segment_numbers(pipes)
    first, last = (c.dense(pipes.exists & (number == at)) for at in (0, pipes.pieces - 1))
    inlet, outlet = (end.broadcast_like(inner.labels) for end in (inlet, outlet))
    return inlet.where(first, inner.roll(segment=1)), outlet.where(last, inner)


def _define_balances(
    c: Context,
    pipes: xr.Dataset,
    flow: linopy.Variable,
    level: linopy.Variable,
    start: xr.DataArray,
    inner: xr.DataArray,
    shut: xr.DataArray,
) -> None:
    """The segments of a shut pipe keep what they hold."""
    follows, before, hours = (
        -1.0 * start.isnull(),
        level.isel(snapshot=c.horizon.previous),
        c.horizon.array(c.horizon.hours),
    )
    start = start.fillna(0)
    gain = [(1, level), (follows, before)]
    terms = [*gain, *((factor, each.roll(segment=-1)) for factor, each in gain)]
    terms += [(-2 * hours, flow), (2 * hours, flow.roll(segment=-1))]
    c.add_constraints("Pipe-segment_balance", terms, "=", start + start.roll(segment=-1), inner)
    if shut.any():
        c.add_constraints("Pipe-segment_shut", gain, "=", start, shut)


def _for_the_law(pipes: xr.Dataset, exists: xr.DataArray) -> xr.Dataset:
    forward, reverse = (pipes.weymouth * drive for drive in normalised_flow_limits(on_roots(pipes)))
    return assigned(pipes, exists=exists, forward_max=forward, reverse_max=reverse)


def greatest_skew(pipes: xr.Dataset) -> xr.DataArray:
    """Return a bound on the gas by which a standard pipe's Stores differ from half of its linepack."""
    least, most = linepack_range(as_segments(pipes))
    return (most - least) * pipes.pieces / 8
