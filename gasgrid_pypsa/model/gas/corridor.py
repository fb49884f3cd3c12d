"""The corridor model: each pipeline is a weighted sum of one standard pipe's operating points.

The weights add up to the number k of parallel pipes. They are measured in the MW that those could carry.
"""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components.columns import given, per_name, pick
from gasgrid_pypsa.components.gas.compression import Compression, Stage
from gasgrid_pypsa.components.gas.corridors import POINT, Corridors
from gasgrid_pypsa.components.gas.design import periods_of, velocity_limits
from gasgrid_pypsa.components.gas.grid import having
from gasgrid_pypsa.components.gas.groups import Groups
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.compression import define_power
from gasgrid_pypsa.model.gas.flows import define_net_flows, end_flows
from gasgrid_pypsa.model.gas.linepack import define_levels, define_linepack_stores
from gasgrid_pypsa.model.gas.parallel import COUNT, define_counts
from gasgrid_pypsa.model.gas.service import service_of
from gasgrid_pypsa.model.roles import Role
from gasgrid_pypsa.physics.real_gas import IDEAL

WEIGHT = "Corridor-weight"


def define_corridors(
    c: Context, compression: Compression | None, stores: bool, carried: xr.DataArray | None
) -> None:
    pipes, corridors = c.grid.pipes, Corridors(c.grid, c.settings.form == "outer")
    points, everywhere = corridors.points, xr.ones_like(c.grid.buses.name, bool)
    c.add_variables("Bus-pressure", everywhere, *corridors.hub_limits, role=Role.PRESSURE)
    greatest = points.flow.max(POINT)
    capacity = pipes.weymouth * pipes.head0 * greatest
    weight = c.add_variables(WEIGHT, pipes.exists & _is_of_use(corridors, stores), 0.0)
    _define_counts(c, weight, capacity)
    _define_flows(c, weight, points.flow / greatest)
    release = None
    if stores:
        per_bar = pipes.linepack_per_bar * pipes.compressibility.where(pipes.real_linepack, 1.0)
        release = _define_linepack(c, weight, per_bar * points.held / capacity, carried)
    if compression is not None:
        _define_power(c, corridors, compression, weight, points.work / greatest)
    if (limit := velocity_limits(pipes, c.settings)).notnull().any():
        density = points.density * pipes.compressibility.where(pipes.fluid != IDEAL, 1.0)
        _define_velocities(
            c, weight, limit * pipes.area / pipes.volume * density / capacity, limit.notnull(), release
        )
    if (pipes.exists & pipes.pressure_swing_max.notnull()).any():
        _define_swings(c, corridors, weight, capacity)


def _is_of_use(corridors: Corridors, stores: bool) -> xr.DataArray:
    """A pipe that stores nothing is best run at its highest pressure. And the two last points may be one."""
    pipes, held = corridors.grid.pipes, corridors.points.held
    number, count = held[POINT], held.sizes[POINT] // 2
    swings = (stores & (pipes.linepack_per_bar > 0)) | pipes.pressure_swing_max.notnull() | corridors.is_outer
    apart = abs(held - held.isel({POINT: count - 1}, drop=True)) > 1e-9
    return (number < count) | (swings & (apart | (number < 2 * count - 1)))


def _define_counts(c: Context, weight: linopy.Variable, capacity: xr.DataArray) -> None:
    """Σ weights = k · capacity. W of a fixed Link is that of all its pipes, and a candidate's k is 0 or 1."""
    pipes = c.grid.pipes
    terms = [(xr.DataArray(1.0), weight)]
    if (counted := (pipes.exists | pipes.shut) & pipes.extendable).any():
        define_counts(c, having(pipes, counted))
        terms.append((-capacity * pipes.extendable, c.variable(COUNT, pipes)))
    if pipes.planned.any():
        terms.append((-capacity * pipes.planned, service_of(c, pipes)))
    fixed = capacity * ~(pipes.extendable | pipes.planned)
    c.add_constraints("Corridor-count", terms, "=", fixed, pipes.exists)


def _define_flows(c: Context, weight: linopy.Variable, share: xr.DataArray) -> None:
    """Σ weight · share = Σ p of one-way Links, or else ≥ ±q."""
    pipes, shared = c.grid.pipes, c.grid.shared
    rows = pipes.indexes["name"]
    row = shared.row.to_pandas().combine_first(rows.to_series()).loc[lambda each: each.isin(rows)]
    names = row.index.intersection(c.model.variables["Link-p"].indexes["name"])
    links, flow = Groups.of(row[names], rows, rows), pick(c.model.variables["Link-p"], names, names)
    sign = per_name(shared.sign.to_pandas().reindex(names, fill_value=1.0), names)
    two_way = links.total(c.horizon.select(given(c.n, "Link", "p_min_pu", names)) < 0) > 0
    for label, factor, relation, where in (
        ("", abs(sign), "=", ~two_way),
        ("-forward", sign, ">=", two_way),
        ("-reverse", -sign, ">=", two_way),
    ):
        if (where := where & pipes.exists).any():
            terms = [(share, weight), *links.terms(-factor, flow)]
            c.add_constraints(f"Corridor-flow{label}", terms, relation, 0, where)


def _define_linepack(
    c: Context, weight: linopy.Variable, held: xr.DataArray, carried: xr.DataArray | None
) -> linopy.Variable:
    """h = Σ weight · held. Return the Stores' dispatch."""
    pipes = c.grid.storing_pipes
    names, level = pipes.indexes["name"], define_levels(c, carried)
    terms = [(1, level), (-pick(held, names, names), pick(weight, names, names))]
    c.add_constraints("Pipe-linepack", terms, "=", 0, pipes.exists & ~pipes.shut)
    for side, sign, limit in (("upper", "<=", pipes.linepack_max), ("lower", ">=", pipes.linepack_min)):
        if (where := pipes.exists & pipes.planned & limit.notnull()).any():
            terms = [(1, level), (-limit, service_of(c, pipes))]
            c.add_constraints(f"Pipe-linepack_service-{side}", terms, sign, 0, where)
    return define_linepack_stores(c, None, carried)


def _define_power(
    c: Context, corridors: Corridors, compression: Compression, weight: linopy.Variable, work: xr.DataArray
) -> None:
    """P = S · Σ weight · work. In the outer form the hubs may spare one station, so it bills S − 1."""
    names = compression.names
    pipes = c.grid.pipes.sel(name=names)
    stage = Stage("corridor", pipes, (pipes.stations - corridors.is_outer) * pipes.exists, None, None, None)
    each = (
        compression.work(stage)
        * pipes.compressibility.where(pipes.fluid == IDEAL, 1.0)
        * pick(work, names, names)
    )
    flow = np.fmax(pipes.forward_max, pipes.reverse_max)
    terms = [(-each, pick(weight, names, names))]
    define_power(c, compression, terms, each.max(POINT) * flow, ">=" if corridors.is_outer else "=")


def _define_velocities(
    c: Context,
    weight: linopy.Variable,
    room: xr.DataArray,
    where: xr.DataArray,
    release: linopy.Variable | None,
) -> None:
    """|q| ≤ Σ weight · room, for what enters a pipe and what leaves it."""
    define_net_flows(c)
    for end, flow in zip(("inlet", "outlet"), end_flows(c, release), strict=True):
        for side, sign in (("upper", 1), ("lower", -1)):
            terms = [*((sign * factor, each) for factor, each in flow), (-room, weight)]
            c.add_constraints(f"Pipe-{end}_velocity-{side}", terms, "<=", 0, where)


def _define_swings(c: Context, corridors: Corridors, weight: linopy.Variable, capacity: xr.DataArray) -> None:
    """k · floor ≤ k · mean pressure ≤ k · (floor + pressure_swing_max), with a floor for each period."""
    pipes, points, period = c.grid.pipes, corridors.points, periods_of(c.n, c.horizon)
    where, slope = pipes.exists & pipes.pressure_swing_max.notnull(), c.dense(points.slope)
    mean = points.held * (slope.min("snapshot") if corridors.is_outer else slope.max("snapshot"))
    used = c.dense(where).any("snapshot").expand_dims(vintage=pd.Index(np.unique(period), name="vintage"))
    floor = c.model.add_variables(xr.full_like(used, -np.inf, float), name="Corridor-swing_floor", mask=used)
    own = xr.DataArray(1.0 * (period[:, None] == used.vintage.data), dims=("snapshot", "vintage"))
    for side, sign, edge in (
        ("upper", "<=", mean + points.spread - pipes.pressure_swing_max),
        ("lower", ">=", mean - points.spread),
    ):
        c.add_constraints(f"Pipe-swing-{side}", [(edge / capacity, weight), (-own, floor)], sign, 0, where)
