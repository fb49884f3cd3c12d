"""Constraints that are one sparse matrix, repeated for every snapshot and scenario."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.columns import DIMS
from gasgrid_pypsa.components.power.branches import Branches
from gasgrid_pypsa.model.context import Context


def branch_labels(c: Context, branches: Branches, pattern: str) -> np.ndarray:
    """Return the labels of a variable such as "{}-s" for all branches, with -1 where there is none."""
    labels = np.full(branches.shape, -1)
    for component, names, places in branches.by_component():
        if (name := pattern.format(component)) in c.model.variables:
            own = c.model.variables[name].labels
            at = own.indexes["name"].get_indexer(names)
            labels[..., places[at >= 0]] = own.variable.set_dims(DIMS).to_numpy()[..., at[at >= 0]]
    return labels


def over_time(c: Context, values: np.ndarray, index: pd.Index) -> xr.DataArray:
    """Label an array whose axes are scenario, snapshot and `index`."""
    like = c.dense(xr.DataArray(np.zeros(len(index)), [index]))
    return like.copy(data=values.reshape(like.shape))


def add_rows(c: Context, name: str, index: pd.Index, terms: list[tuple[Any, np.ndarray]], rhs: Any) -> None:
    """Add Σ matrix · variables = rhs, a row for each of `index`. Terms are matrices and variable labels."""
    used = [(labels != -1).any(axis=(0, 1)) for _, labels in terms]
    matrix = sp.hstack([sp.csc_array(m)[:, k] for (m, _), k in zip(terms, used, strict=True)], format="csr")
    labels = np.concatenate([each[..., k] for (_, each), k in zip(terms, used, strict=True)], axis=-1)
    entry = matrix.indptr[:-1, None] + np.arange(np.diff(matrix.indptr).max())
    padding = entry >= matrix.indptr[1:, None]
    entry[padding] = 0
    variables = np.where(padding, -1, labels[..., matrix.indices[entry]])
    right = over_time(c, np.broadcast_to(rhs, variables.shape[:-1]).astype(float), index)
    variables = variables.reshape(*right.shape, -1)
    dims = (*right.dims, compat.TERM)
    data = {"vars": (dims, variables), "coeffs": (dims, np.where(variables == -1, 0.0, matrix.data[entry]))}
    lhs = linopy.LinearExpression(xr.Dataset(data, coords=right.coords), c.model)
    c.model.add_constraints(lhs, "=", right, name=name)


def drop_rows_with(c: Context, name: str, labels: np.ndarray) -> None:
    """Take the rows that hold any of these variables out of one of PyPSA's constraints."""
    if name not in c.model.constraints:
        return
    constraint = c.model.constraints[name]
    touched = (constraint.vars.isin(labels[labels != -1]) & (constraint.coeffs != 0)).any(compat.TERM)
    kept = (constraint.labels != -1) & ~touched
    c.model.remove_constraints(name)
    if kept.any():
        c.model.add_constraints(constraint.lhs, constraint.sign, constraint.rhs, name=name, mask=kept)
