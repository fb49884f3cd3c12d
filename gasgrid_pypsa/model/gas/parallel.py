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

COUNT, STANDARD_FLOW, MEAN_PRESSURE = "Pipe-count", "Pipe-standard_flow", "Pipe-mean_pressure"


def define_standard_flow(c: Context, flow: linopy.Variable) -> linopy.Variable:
    """Return the flows with v in the place of an extendable pipe's q."""
    pipes = c.grid.pipes
    if not (where := pipes.exists & pipes.extendable).any():
        return flow
    _define_counts(c, having(pipes, where))
    single = c.add_variables(STANDARD_FLOW, where)
    if not c.settings.has_exact_curves:
        define_envelope(c, "Pipe-parallel_flow", _flow_product(c))
    return single.where(c.dense(where), flow)


def define_counted_linepack(
    c: Context, pipes: xr.Dataset, inlet: linopy.Variable, outlet: linopy.Variable
) -> None:
    """h = β·k·p̄, with p̄ = (p̂0 + p1) / 2."""
    where = pipes.exists & pipes.extendable
    terms = [(2, c.add_variables(MEAN_PRESSURE, where)), (-1, inlet), (-1, outlet)]
    c.add_constraints(MEAN_PRESSURE, terms, "=", 0, where)
    if not c.settings.has_exact_curves:
        define_envelope(c, "Pipe-parallel_linepack", _linepack_product(c))


def count_products(c: Context) -> list[Product]:
    families = ((STANDARD_FLOW, _flow_product), (MEAN_PRESSURE, _linepack_product))
    return [product(c) for variable, product in families if variable in c.model.variables]


def _define_counts(c: Context, pipes: xr.Dataset) -> None:
    """p_nom = p_nom_standard · k, for a twin too."""
    rows, twins = pipes.indexes["name"], c.grid.shared.row.to_pandas()
    row = twins[twins.isin(rows)].combine_first(rows.to_series())
    count = c.model.add_variables(per_name([0.0] * len(rows), rows), name=COUNT)
    size, count = (pick(each, row, row.index) for each in (pipes.p_nom_standard, count))
    capacity = pick(c.model.variables["Link-p_nom"], row.index, row.index)
    c.model.add_constraints(capacity - count * size == 0, name=COUNT)


def _flow_product(c: Context) -> Product:
    pipes = having(c.grid.pipes, c.grid.pipes.extendable)
    count, single = c.variable(COUNT, pipes), c.variable(STANDARD_FLOW, pipes)
    ranges = (pipes.count_min, pipes.count_max), (-pipes.reverse_max, pipes.forward_max)
    return Product("count", gas_flow(c, pipes), 1.0, count, single, *ranges, pipes.exists)


def _linepack_product(c: Context) -> Product:
    pipes = c.grid.storing_pipes
    pipes = having(pipes, pipes.extendable)
    level, count, mean = (c.variable(name, pipes) for name in ("Link-linepack", COUNT, MEAN_PRESSURE))
    pressures = (pipes.inlet_min + pipes.outlet_min) / 2, (pipes.inlet_max + pipes.outlet_max) / 2
    where = pipes.exists & (pipes.linepack_per_bar > 0)
    return Product(
        "count",
        level,
        pipes.linepack_per_bar,
        count,
        mean,
        (pipes.count_min, pipes.count_max),
        pressures,
        where,
    )
