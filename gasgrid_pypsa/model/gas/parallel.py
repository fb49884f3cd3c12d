"""Extendable pipes, as k parallel pipes of a standard size.

The equation holds for the flow v of one of them, and q = k·v. With k = 0 any two pressures have their v, so
an unbuilt pipe ties none.
"""

from __future__ import annotations

import linopy
import xarray as xr

from gasgrid_pypsa.components.columns import per_name, pick
from gasgrid_pypsa.components.gas.grid import having
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.flows import gas_flow
from gasgrid_pypsa.model.gas.products import Product, define_envelope

COUNT, STANDARD_FLOW = "Pipe-count", "Pipe-standard_flow"


def define_standard_flow(c: Context, flow: linopy.Variable) -> linopy.Variable:
    """Return the flows with v in the place of an extendable pipe's q."""
    pipes = c.grid.pipes
    if not (where := pipes.exists & pipes.extendable).any():
        return flow
    define_counts(c, having(pipes, where))
    single = c.add_variables(STANDARD_FLOW, where)
    limits = -pipes.reverse_max, pipes.forward_max
    define_counted(c, "Pipe-parallel_flow", gas_flow(c, pipes), 1.0, single, limits, where)
    return single.where(c.dense(where), flow)


def define_counted(
    c: Context,
    name: str,
    total: linopy.Variable,
    factor: xr.DataArray | float,
    single: linopy.Variable,
    limits: tuple[xr.DataArray, xr.DataArray],
    where: xr.DataArray,
) -> None:
    """total = factor · k · single, where `single` is one pipe's and stays within `limits`."""
    pipes = c.grid.pipes.sel(name=where.indexes["name"])
    count, counts = c.variable(COUNT, pipes), (pipes.count_min, pipes.count_max)
    product = Product("count", total, factor, count, single, counts, limits, where)
    if c.settings.has_exact_curves:
        c.products.append(product)
    else:
        define_envelope(c, name, product)


def define_counts(c: Context, pipes: xr.Dataset) -> None:
    """p_nom = p_nom_standard · k, for a twin too."""
    rows, twins = pipes.indexes["name"], c.grid.shared.row.to_pandas()
    row = twins[twins.isin(rows)].combine_first(rows.to_series())
    count = c.model.add_variables(per_name([0.0] * len(rows), rows), name=COUNT)
    size, count = (pick(each, row, row.index) for each in (pipes.p_nom_standard, count))
    capacity = pick(c.model.variables["Link-p_nom"], row.index, row.index)
    c.model.add_constraints(capacity - count * size == 0, name=COUNT)
