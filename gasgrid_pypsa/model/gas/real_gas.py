"""Variables for a real gas's `root` and density at the pipes' ends, each tied to its pressure by a curve.

The pipes at a bus share its variables. An end has its own if its pressure or its curve is not the bus's.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import linopy
import numpy as np
import xarray as xr

from gasgrid_pypsa.components.columns import DIMS, anywhere, per_name
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.grid import at_bus
from gasgrid_pypsa.components.gas.real_gas import ENDS, evaluated, overall, real_root
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.nonlinear.curves import Curves, Fit
from gasgrid_pypsa.model.roles import Role
from gasgrid_pypsa.physics.real_gas import Fluid

Function = Callable[[xr.DataArray], xr.DataArray]
Ends = tuple[linopy.Variable, ...]
Term = tuple[xr.DataArray, linopy.Variable]
FIT_TOLERANCE, WORST_FIT = 1e-6, 7e-4  # bar


def define_roots(c: Context, pressures: Ends) -> Ends:
    """Return what stands for the pressures at each pipe's inlet and outlet in the Weymouth equation."""
    pipes = c.grid.pipes
    if not (real := pipes.exists & pipes.real_law).any():
        return pressures

    def at_a_bus(pressure: xr.DataArray) -> xr.DataArray:
        return evaluated(Fluid.potential, c.grid.buses.fluid, pressure).clip(min=0) ** 0.5

    own = [partial(real_root, pipes, end) for end in ENDS]
    return _define_ends(c, "root", pressures, real, at_a_bus, own, pipes.inlet_tilt != 0, Role.ROOT)


def define_densities(c: Context, pressures: Ends, real: xr.DataArray) -> Ends:
    """Return p/Z at each pipe's inlet and outlet where it is `real`, and else the pressure."""
    if not real.any():
        return pressures
    at_a_bus, own = (partial(evaluated, Fluid.density, data.fluid) for data in (c.grid.buses, c.grid.pipes))
    return _define_ends(c, "density", pressures, real, at_a_bus, [own, own], False, Role.DENSITY)


def equivalent_pressures(c: Context, pressures: Ends, densities: Ends, real: xr.DataArray) -> list[Term]:
    """Return for each end the pressure at which a gas of constant Z is as dense as the `real` one."""
    if not real.any():
        return [(xr.DataArray(1.0), pressure) for pressure in pressures]
    factor = c.grid.pipes.compressibility.where(real, 1.0)
    return [
        (factor, dense.where(c.dense(real), plain)) for plain, dense in zip(pressures, densities, strict=True)
    ]


def _define_ends(
    c: Context,
    name: str,
    pressures: Ends,
    real: xr.DataArray,
    at_a_bus: Function,
    at_the_ends: Sequence[Function],
    tilted: xr.DataArray | bool,
    role: Role,
) -> Ends:
    pipes, buses = c.grid.pipes, c.grid.buses
    own = [
        real & (tilted | (pipes.boost_max > 1)),
        real & (tilted | pipes.end_station | (at_bus(buses.fluid, pipes, "bus1") != pipes.fluid)),
    ]
    used = np.append(pipes.bus0.data[anywhere(real & ~own[0])], pipes.bus1.data[anywhere(real & ~own[1])])
    ends = list(pressures)
    if len(used):
        where, limits = (
            per_name(buses.indexes["name"].isin(used), buses.indexes["name"]),
            (buses.pressure_min, buses.pressure_max),
        )
        shared = define_curve(
            c, f"Junction-{name}", c.model.variables["Bus-pressure"], where, at_a_bus, limits, role
        )
        at_ends = at_bus(shared, pipes, "bus0"), at_bus(shared, pipes, "bus1")
        ends = [value.where(c.dense(real), end) for value, end in zip(at_ends, ends, strict=True)]
    for side, end in enumerate(ENDS):
        if own[side].any():
            limits = pipes[f"{end}_min"], pipes[f"{end}_max"]
            value = define_curve(
                c, f"Pipe-{end}_{name}", pressures[side], own[side], at_the_ends[side], limits, role
            )
            ends[side] = value.where(c.dense(own[side]), ends[side])
    return ends[0], ends[1]


def define_curve(
    c: Context,
    name: str,
    pressure: linopy.Variable,
    where: xr.DataArray,
    function: Function,
    limits: tuple[xr.DataArray, xr.DataArray],
    role: Role,
) -> linopy.Variable:
    """Add a variable that is a rising function of a pressure."""
    where = c.dense(where)
    fit = fitted(c, where, function, limits, FIT_TOLERANCE)
    _require_fit(name, where, fit, limits[1])
    ends = [c.entries(limit, where) for limit in limits]
    labels = c.entries(pressure.labels, where)
    curves = Curves(labels, labels, ends[0], ends[1], fit.middle, fit.half, fit.coefficients)
    bounds = [xr.full_like(where, np.nan, float) for _ in ends]
    for bound, end in zip(bounds, ends, strict=True) if not c.settings.has_exact_curves else ():
        bound.data[where.data] = curves.at(end)
    value = c.add_variables(name, where, bounds[0], bounds[1], role=role)
    c.add_family(name, replace(curves, value=c.entries(value.labels, where)), where)
    return value


def fitted(
    c: Context,
    where: xr.DataArray,
    function: Function,
    limits: tuple[xr.DataArray, xr.DataArray],
    tolerance: float,
) -> Fit:
    """Fit a function over each name's range of pressure, and list the fits where a dense condition holds."""
    like = where.any(set(where.dims) - {"scenario", "name"})
    sizes = dict(like.sizes)
    low, high = (limit.variable.set_dims(sizes).to_numpy() for limit in overall(*limits))

    def values(pressures: np.ndarray) -> np.ndarray:
        points = like.expand_dims(node=pressures.shape[-1], axis=-1).copy(data=pressures)
        return np.where(like.data[..., None], function(points).transpose(*points.dims).to_numpy(), 0.0)

    fit = Fit.of(values, low, high, tolerance)
    place = c.entries(like.copy(data=np.arange(like.size).reshape(like.shape)), where)
    return Fit(*(part.reshape(like.size, *part.shape[like.ndim :])[place] for part in fit))


def _require_fit(name: str, where: xr.DataArray, fit: Fit, highest: xr.DataArray) -> None:
    wrong = xr.zeros_like(where)
    wrong.data[where.data] = fit.error > WORST_FIT
    if wrong.any():
        expected = "a narrower range, since near its critical point the gas's density changes too abruptly"
        component, wrong = (
            "Bus" if name.startswith("Junction") else "Link",
            wrong.any(set(wrong.dims) - set(DIMS)),
        )
        raise InputError(faults_where(wrong, component, "pressure_max", highest, expected))
