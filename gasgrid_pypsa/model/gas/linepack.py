"""Linepack: the gas in a pipe follows its pressure, and is booked in a Store at either end."""

from __future__ import annotations

import xarray as xr

from gasgrid_pypsa.components.companions import per_store
from gasgrid_pypsa.components.horizon import starting_level
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.pressure import PipeVariables


def define_linepack(c: Context, ends: PipeVariables) -> None:
    """h = β · (p̂0 + p1) / 2, within linepack_min and linepack_max (TIMES eqs. 21 and 23)."""
    pipes = c.grid.storing_pipes
    names = pipes.indexes["name"]
    level = c.add_variables("Link-linepack", pipes.exists, pipes.linepack_min, pipes.linepack_max)
    half = pipes.linepack_per_bar / 2
    terms = [(1, level), (-half, ends.inlet.sel(name=names)), (-half, ends.outlet.sel(name=names))]
    c.add_constraints("Pipe-linepack", terms, "=", 0, pipes.exists)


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
    level = per_store(c.model.variables["Link-linepack"])
    c.add_constraints("Pipe-linepack_share", [(1, energy), (-0.5, level)], "=", 0, exists)
    before = energy.isel(snapshot=c.horizon.previous)
    terms = [(c.horizon.array(c.horizon.hours), release), (1, energy), (-1.0 * start.isnull(), before)]
    c.add_constraints("Pipe-linepack_balance", terms, "=", start.fillna(0), exists)
