"""Sparse linear expressions: rows that each sum a different number of variables, such as a bus balance.

Rows that all have the same form need only `Context.add_constraints`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.columns import per_name
from gasgrid_pypsa.model.context import Context


@dataclass(frozen=True)
class Terms:
    """Terms along the last axis, each in one of the `rows`. The axes before are scenario and snapshot."""

    rows: np.ndarray
    labels: np.ndarray
    """linopy's labels, with -1 where there is no variable."""
    coefficients: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray) -> Terms:
        """Put each variable in a row of its own."""
        return cls(np.arange(labels.shape[-1]), labels, np.ones(labels.shape))

    @classmethod
    def product(cls, matrix: Any, labels: np.ndarray) -> Terms:
        """Return matrix · variables."""
        entries = sp.coo_array(matrix)
        used = (labels != -1).reshape(-1, labels.shape[-1]).any(axis=0)[entries.col]
        labels = labels[..., entries.col[used]]
        return cls(entries.row[used], labels, np.broadcast_to(entries.data[used], labels.shape))

    @classmethod
    def join(cls, c: Context, parts: Iterable[Terms]) -> Terms:
        parts = [cls.of(everywhere(c, pd.Index([])).to_numpy().astype(int)), *parts]
        fields = zip(*((part.rows, part.labels, part.coefficients) for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in fields))

    def times(self, factor: np.ndarray | float) -> Terms:
        """Multiply by a number, or by an array whose last axis runs over the rows."""
        by_term = factor[..., self.rows] if isinstance(factor, np.ndarray) else factor
        return Terms(self.rows, self.labels, self.coefficients * by_term)

    def into(self, rows: Any) -> Terms:
        """Move the terms of row i to `rows[i]`."""
        return Terms(np.asarray(rows, int)[self.rows], self.labels, self.coefficients)

    def padded(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return labels and coefficients over rows of this shape, with a last axis for each row's terms."""
        place = pd.Series(self.rows).groupby(self.rows).cumcount().to_numpy()
        shape = (*shape, place.max(initial=0) + 1)
        labels, coefficients = np.full(shape, -1), np.zeros(shape)
        labels[..., self.rows, place] = np.where(self.coefficients != 0, self.labels, -1)
        coefficients[..., self.rows, place] = self.coefficients
        return labels, coefficients

    def expression(self, like: xr.DataArray, model: linopy.Model) -> linopy.LinearExpression:
        """Sum the terms of each row, under the coordinates of a dense array."""
        return compat.linear_expression(model, *self.padded(like.shape), like.dims, like.coords)


def everywhere(c: Context, names: pd.Index) -> xr.DataArray:
    return c.dense(per_name(np.ones(len(names), bool), names))


def dense(c: Context, values: xr.DataArray) -> xr.DataArray:
    """Spread an array of the network over the scenarios and snapshots of the model."""
    return c.dense(c.horizon.select(values))


def variable_labels(c: Context, variable: str, names: pd.Index) -> np.ndarray:
    """Return the labels of a variable over scenario, snapshot and these names, with -1 where it has none."""
    like = everywhere(c, names)
    if variable not in c.model.variables:
        return np.full(like.shape, -1)
    labels = c.model.variables[variable].labels
    positions = labels.indexes["name"].get_indexer(names)
    return np.where(positions < 0, -1, labels.variable.isel(name=positions).set_dims(dict(like.sizes)).data)


def add_rows(
    c: Context, name: str, parts: Iterable[Terms], sign: str, rhs: np.ndarray | float, where: xr.DataArray
) -> None:
    """Add Σ terms `sign` rhs, wherever a dense condition holds and the row has a variable."""
    lhs = Terms.join(c, parts).expression(where, c.model)
    mask = where.copy(data=where.data & (lhs.vars.transpose(*where.dims, ...).data != -1).any(axis=-1))
    if mask.any():
        c.model.add_constraints(lhs, sign, mask.copy(data=np.where(mask, rhs, 0.0)), name=name, mask=mask)


def add_to_balances(c: Context, terms: Terms, buses: pd.Series) -> None:
    """Add the terms of row i to the left side of PyPSA's nodal balance of `buses[i]`."""
    for balance in compat.nodal_balances(c.model):
        moved = terms.into(balance.indexes["name"].get_indexer(buses))
        if not (here := moved.rows >= 0).any():
            continue
        own = Terms(moved.rows[here], moved.labels[..., here], moved.coefficients[..., here])
        like, mask = everywhere(c, balance.indexes["name"]), balance.labels != -1
        order = [*map(like.get_axis_num, mask.dims), like.ndim]
        labels, coefficients = (
            np.concatenate([old, new.transpose(order)], axis=-1)
            for old, new in zip(compat.terms_of(balance), own.padded(like.shape), strict=True)
        )
        lhs = compat.linear_expression(c.model, labels, coefficients, mask.dims, mask.coords)
        c.model.remove_constraints(balance.name)
        c.model.add_constraints(lhs, "=", balance.rhs.fillna(0), name=balance.name, mask=mask)
