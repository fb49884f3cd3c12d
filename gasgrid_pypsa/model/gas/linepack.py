"""Linepack: the gas in a pipe follows its pressure, and is booked in a Store at either end."""

from __future__ import annotations

import linopy
import numpy as np
import xarray as xr

from gasgrid_pypsa.components.gas.auxiliary import per_store
from gasgrid_pypsa.components.horizon import starting_level
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.blends import define_blended_linepack
from gasgrid_pypsa.model.gas.parallel import define_counted_linepack
from gasgrid_pypsa.model.gas.pressure import PipeVariables
from gasgrid_pypsa.model.investment import service_of
from gasgrid_pypsa.model.roles import Role, declare


def define_linepack(c: Context, ends: PipeVariables) -> None:
    """h = β · (p̂0 + p1) / 2, within linepack_min and linepack_max (TIMES eqs. 21 and 23)."""
    pipes = c.grid.storing_pipes
    names = pipes.indexes["name"]
    low, high = (pipes[column].where(~pipes.planned) for column in ("linepack_min", "linepack_max"))
    low = low.where(~pipes.blended | (low > 0), 0.0) if pipes.blended.any() else low
    level, half = (
        c.add_variables("Link-linepack", pipes.exists, low, high, role=Role.LINEPACK),
        pipes.linepack_per_bar / 2,
    )
    inlet, outlet = ends.inlet.sel(name=names), ends.outlet.sel(name=names)
    full = [(-half, inlet), (-half, outlet)]
    plain = pipes.exists & ~pipes.planned & ((half == 0) | ~(pipes.extendable | pipes.blended))
    if plain.any():
        c.add_constraints("Pipe-linepack", [(1, level), *full], "=", 0, plain)
    if pipes.extendable.any():
        define_counted_linepack(c, pipes, inlet, outlet)
    if pipes.blended.any():
        define_blended_linepack(c, pipes, full)
    if pipes.planned.any():
        define_planned_linepack(c, pipes, full)


def define_linepack_stores(c: Context, carried: xr.DataArray | None) -> None:
    """e = h / 2 and Δt · p = e(t − 1) − e(t) in each Store (TIMES eqs. 19 and 20).

    These take the place of PyPSA's own rows for the Stores, which keep them empty and know only
    one cycle.
    """
    pipes = c.grid.storing_pipes
    exists, start = per_store(pipes.exists), per_store(starting_level(pipes, c.horizon, carried)) / 2
    for name in ("Store-fix-e-lower", "Store-fix-e-upper", "Store-energy_balance"):
        c.drop_rows(name, exists)
    energy, release = c.variable("Store-e", exists), c.variable("Store-p", exists)
    declare(energy, Role.HYDRAULIC, exists.indexes["name"])
    declare(release, Role.RELEASE, exists.indexes["name"])
    level = per_store(c.model.variables["Link-linepack"])
    c.add_constraints("Pipe-linepack_share", [(1, energy), (-0.5, level)], "=", 0, exists)
    before = energy.isel(snapshot=c.horizon.previous)
    terms = [(c.horizon.array(c.horizon.hours), release), (1, energy), (-1.0 * start.isnull(), before)]
    start = start.fillna(0)
    if pipes.planned.any():  # they start with gas only if they are in service
        terms.append((-start, per_store(service_of(c, pipes))))
        start = start * ~per_store(pipes.planned)
    c.add_constraints("Pipe-linepack_balance", terms, "=", start, exists)
    if (idle := ~exists & per_store(pipes["pipe"] != "")).any():  # lest they take over the last period's gas
        c.drop_rows("Store-energy_balance", idle)
        c.add_constraints("Pipe-linepack_idle", [(1, release)], "=", 0, idle)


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
