"""Products of two variables. The exact methods hold them as they are, and the linear ones between planes."""

from __future__ import annotations

from typing import Literal, NamedTuple

import linopy
import numpy as np
import xarray as xr

from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.physics.envelopes import corners


class Product(NamedTuple):
    """z = factor · left · right, wherever `where` holds. The ranges hold at every solution.

    `left` is a `count` of pipes, a gas's `part` of the flow `right`, or another figure of the `mixture`.
    """

    kind: Literal["count", "part", "mixture"]
    z: linopy.Variable
    factor: xr.DataArray | float
    left: linopy.Variable
    right: linopy.Variable
    left_range: tuple[xr.DataArray | float, xr.DataArray | float]
    right_range: tuple[xr.DataArray, xr.DataArray]
    where: xr.DataArray


def define_envelope(c: Context, name: str, product: Product) -> None:
    """Hold a product with a positive factor between McCormick's planes, and `right` within its range."""
    for index, (sign, a, b) in enumerate(corners(*product.left_range, *product.right_range)):
        where, factor = product.where & np.isfinite(a), product.factor
        if where.any():
            a = xr.where(np.isfinite(a), a, 0.0)
            terms = [(1, product.z), (-factor * b, product.left), (-factor * a, product.right)]
            c.add_constraints(f"{name}-{index}", terms, ">=" if sign > 0 else "<=", -factor * a * b, where)
    for side, sense, limit in zip(("lower", "upper"), (">=", "<="), product.right_range, strict=True):
        c.add_constraints(f"{name}-{side}", [(1, product.right)], sense, limit, product.where)
