"""Plants whose output is a cubic in their gas use (Muñoz et al., eq. 2)."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.columns import static_table
from gasgrid_pypsa.components.gas.plants import curve_of, curved_links, read_plants
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.expressions import Terms, everywhere, variable_labels

OUTPUT = "Link-p1"
"""Negative, as PyPSA counts it. By this name PyPSA itself writes it over its own `p1`."""
PIECES = 8


def curved_plants(c: Context) -> xr.Dataset | None:
    names = curved_links(c.n)
    return c.horizon.select(read_plants(c.n, names)) if len(names) else None


def define_plants(c: Context) -> None:
    """Give each plant a variable for its output. Where the curve is exact, `solve.curves` ties it down."""
    if (plants := curved_plants(c)) is None:
        return
    c.add_variables(OUTPUT, plants.exists)
    _replace_in_balances(c, plants)
    if not c.settings.has_exact_curves:
        _define_pieces(c, plants)


def _replace_in_balances(c: Context, plants: xr.Dataset) -> None:
    """Put the output in the place of efficiency · p in the balance of `bus1`."""
    names = plants.indexes["name"]
    buses = static_table(c.n, "Link").bus1[names]
    for balance in compat.nodal_balances(c.model):
        rows = balance.indexes["name"].get_indexer(buses)
        if (rows < 0).all():
            continue
        here, like = names[rows >= 0], everywhere(c, balance.indexes["name"])
        efficiency = c.dense(plants.efficiency.sel(name=here)).to_numpy()
        parts = [
            Terms.of(variable_labels(c, variable, here)).times(factor).into(rows[rows >= 0])
            for variable, factor in ((OUTPUT, -1.0), ("Link-p", -efficiency))
        ]
        _extend(c, balance, Terms.join(c, parts).expression(like, c.model))


def _extend(c: Context, constraint: linopy.Constraint, terms: linopy.LinearExpression) -> None:
    lhs, order = constraint.lhs, (*constraint.labels.dims, compat.TERM)
    data = {
        key: (order, np.concatenate([part.data[key].transpose(*order).data for part in (lhs, terms)], -1))
        for key in ("vars", "coeffs")
    }
    longer = linopy.LinearExpression(xr.Dataset(data, coords=constraint.labels.coords), c.model)
    name, sign, rhs, mask = constraint.name, constraint.sign, constraint.rhs, constraint.labels != -1
    c.model.remove_constraints(name)
    c.model.add_constraints(longer, sign, rhs, name=name, mask=mask)


def _define_pieces(c: Context, plants: xr.Dataset) -> None:
    """g = Σ width · fill and output = Σ rise · fill + Σ bulge, with binaries that fill pieces in order."""
    curve, width = curve_of(plants), plants.top / PIECES
    piece = xr.DataArray(pd.Index(np.arange(PIECES), name="piece"))
    exists, start = plants.exists & (piece >= 0), width * piece
    fill, bulge = c.add_variables("Plant-fill", exists, 0, 1), c.add_variables("Plant-bulge", exists)
    rise = curve.output(start + width) - curve.output(start)
    fuel, output = c.variable("Link-p", plants), c.model.variables[OUTPUT]
    c.add_constraints("Plant-fuel", [(1, fuel), (-width, fill)], "=", 0, plants.exists)
    c.add_constraints("Plant-output", [(1, output), (rise, fill), (1, bulge)], "=", 0, plants.exists)
    later = exists & (piece > 0)
    used = c.add_variables("Plant-piece", later, 0, 1, integer=True)
    before = fill.isel(piece=np.arange(PIECES) - 1)
    c.add_constraints("Plant-piece-used", [(1, fill), (-1, used)], "<=", 0, later)
    c.add_constraints("Plant-piece-order", [(1, used), (-1, before)], "<=", 0, later)
    heights = [-(width**2) * curve.bend(start + width * share) / 2 for share in (1 / 3, 2 / 3)]
    _define_bulges(c, exists, np.minimum(*heights).clip(max=0), np.maximum(*heights).clip(min=0))


def _define_bulges(c: Context, exists: xr.DataArray, least: xr.DataArray, most: xr.DataArray) -> None:
    """The cubic is h · fill · (1 − fill) above a piece's chord, with h from `least` to `most`.

    So the triangle on the chord holds it, and a relaxation of the pipe law stays a relaxation.
    """
    fill, bulge = c.model.variables["Plant-fill"], c.model.variables["Plant-bulge"]
    for side, height, sign in (("least", least, ">="), ("most", most, "<=")):
        c.add_constraints(f"Plant-bulge-{side}-start", [(1, bulge), (-height, fill)], sign, 0, exists)
        c.add_constraints(f"Plant-bulge-{side}-end", [(1, bulge), (height, fill)], sign, height, exists)
