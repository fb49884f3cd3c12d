"""The rows of a pipe's design limits. A pipe that is out of service is held to none of them."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components.gas.blends import over_leader
from gasgrid_pypsa.components.gas.design import periods_of, velocity_limits
from gasgrid_pypsa.components.gas.groups import Groups
from gasgrid_pypsa.components.gas.outages import is_optional
from gasgrid_pypsa.components.gas.real_gas import ENDS, density
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.parallel import define_counted
from gasgrid_pypsa.model.gas.real_gas import Ends, Term
from gasgrid_pypsa.model.gas.service import service_of

SWING_FLOOR = "Pipe-swing_floor"


def define_ratings(c: Context, pressures: Ends) -> None:
    """p ≤ pressure_max at both ends."""
    pipes = c.grid.pipes
    if (where := (pipes.exists | pipes.blended) & pipes.pressure_max.notnull()).any():
        for end, pressure in zip(ENDS, pressures, strict=True):
            _at_most(c, f"Pipe-{end}_rating", [(1, pressure)], pipes.pressure_max, pipes[f"{end}_max"], where)


def define_swings(c: Context, pressures: Ends) -> None:
    """floor ≤ (p̂0 + p1) / 2 ≤ floor + pressure_swing_max, with one floor for each period."""
    pipes = c.grid.pipes
    if not (where := (pipes.exists | pipes.blended) & pipes.pressure_swing_max.notnull()).any():
        return
    period = periods_of(c.n, c.horizon)
    least, most = ((pipes[f"inlet_{end}"] + pipes[f"outlet_{end}"]) / 2 for end in ("min", "max"))
    used = c.dense(where).any("snapshot").expand_dims(vintage=pd.Index(np.unique(period), name="vintage"))
    top = c.dense(most).max("snapshot").where(used, 0.0).transpose(*used.dims)
    floor = c.model.add_variables(0 * top, top, name=SWING_FLOOR, mask=used)
    own = xr.DataArray(1.0 * (period[:, None] == used.vintage.data), dims=("snapshot", "vintage"))
    above: list[tuple[Any, linopy.Variable]] = [(0.5, pressures[0]), (0.5, pressures[1]), (-own, floor)]
    _at_most(c, "Pipe-swing-upper", above, pipes.pressure_swing_max, most, where)
    below = [(-factor, variable) for factor, variable in above]
    _at_most(c, "Pipe-swing-lower", below, xr.zeros_like(least), top.max("vintage") - least, where)


def _at_most(
    c: Context, name: str, terms: list, limit: xr.DataArray, most: xr.DataArray, where: xr.DataArray
) -> None:
    """Σ terms ≤ limit while a pipe is in service. `most` is what the sum can reach otherwise."""
    pipes = c.grid.pipes
    if (optional := where & is_optional(pipes)).any():
        room = (most - limit).clip(min=0).where(optional, 0.0)
        terms, limit = [*terms, (room, service_of(c, pipes))], limit + room
    c.add_constraints(name, terms, "<=", limit, where)


def define_velocities(c: Context, flows: tuple[list[Term], list[Term]], pressures: list[Term]) -> None:
    """|q| ≤ velocity_max · A · ρ at both ends. `pressures` stand for ρ, and the gases of a blend add up."""
    pipes, limit = c.grid.pipes, velocity_limits(c.grid.pipes, c.settings)
    where, per_bar = limit.notnull(), limit * pipes.area / pipes.volume
    for end, flow, (factor, pressure) in zip(ENDS, flows, pressures, strict=True):
        if pipes.blended.any():
            flow = _of_all_gases(c, flows, end == "inlet")
        if (counted := where & pipes.extendable).any():
            total = c.add_variables(f"Pipe-{end}_room", counted)
            least, most = (
                density(pipes, pipes[f"{end}_{side}"], pipes.real_gas) / factor for side in ("min", "max")
            )
            define_counted(c, f"Pipe-parallel_{end}_room", total, 1.0, pressure, (least, most), counted)
            pressure = total.where(c.dense(counted), pressure)
        for side, sign in (("upper", 1), ("lower", -1)):
            terms = [*((sign * weight, each) for weight, each in flow), (-per_bar * factor, pressure)]
            c.add_constraints(f"Pipe-{end}_velocity-{side}", terms, "<=", 0, where)


def _of_all_gases(c: Context, flows: tuple[list[Term], list[Term]], at_inlet: bool) -> list[Term]:
    """Return the flow of the leading gas that is as bulky as all of a blend at one end."""
    pipes, gases = c.grid.pipes, Groups.of_gases(c.grid.pipes)
    turn = over_leader(pipes, "turn").fillna(1.0)
    bulk = over_leader(pipes, "volume").where(pipes.blended, 1.0 * pipes.exists) * turn
    terms: list[tuple[xr.DataArray, linopy.Variable]] = []
    for flow, chosen in zip(flows, (turn > 0, turn < 0) if at_inlet else (turn < 0, turn > 0), strict=True):
        for weight, variable in flow:
            terms += gases.terms(weight * bulk * chosen, variable)
    return terms
