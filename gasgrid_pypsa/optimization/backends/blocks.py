"""Families of nonlinear constraints for IPOPT: one small function, applied to many members.

casadi differentiates the small function once. The sparse Jacobian and Hessian are then put together
by index, which is far quicker than letting casadi find their structure in the whole problem.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.family import Family


class Entries(NamedTuple):
    """Entries of a sparse matrix. Those at one place add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: Any


class Symbolic(NamedTuple):
    rows: Any
    jacobian: Entries
    hessian: Entries


def assemble(shape: tuple[int, int], parts: Sequence[Entries]) -> ca.MX:
    rows, columns = (np.concatenate([part[axis] for part in parts]).astype(np.int64) for axis in (0, 1))
    places, target = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(places, np.arange(shape[1] + 1) * shape[0])
    pattern = ca.Sparsity(*shape, starts.tolist(), (places % max(shape[0], 1)).tolist())
    summing = sp.coo_array((np.ones(len(rows)), (target, np.arange(len(rows)))), (len(places), len(rows)))
    values = ca.mtimes(as_casadi(summing), ca.vertcat(*(ca.MX(part.values) for part in parts)))
    return ca.MX(pattern, ca.densify(values)) if len(places) else ca.MX(*shape)


def as_casadi(matrix: sp.sparray) -> ca.DM:
    matrix = sp.csc_array(matrix)
    matrix.sum_duplicates()
    return ca.DM(ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data)


def symbolic(family: Family, x: ca.MX, scales: np.ndarray, multipliers: ca.MX, first_row: int) -> Symbolic:
    """Express a family in the scaled variables `x`, with a row for each member from `first_row` on."""
    width, count = family.columns.shape
    own, data = ca.SX.sym("x", width), ca.SX.sym("data", width + len(family.PARAMETERS) + 1)
    weight, (*parameters, scale) = ca.SX.sym("weight"), ca.vertsplit(data[width:, 0])
    row = family.equation(*ca.vertsplit(own * data[:width]), *parameters) / scale
    jacobian, hessian = ca.jacobian(row, own), ca.triu(ca.hessian(weight * row, own)[0])
    arguments = [
        ca.reshape(x[family.columns.T.ravel().tolist()], width, count),
        ca.DM(np.vstack([scales[family.columns], *family.parameters, family.scale])),
        multipliers[first_row : first_row + count].T,
    ]

    def everywhere(expression: ca.SX, inputs: int) -> Any:
        function = ca.Function("member", [own, data, weight][:inputs], [ca.vertcat(*expression.nonzeros())])
        return ca.vec(function.map(count)(*arguments[:inputs]))

    (_, column), (one, other) = (
        np.array(matrix.sparsity().get_triplet(), int) for matrix in (jacobian, hessian)
    )
    at, rows = family.columns.T, first_row + np.repeat(np.arange(count), len(column))
    pairs = np.sort([at[:, one].ravel(), at[:, other].ravel()], axis=0)
    return Symbolic(
        everywhere(ca.densify(row), 2),
        Entries(rows, at[:, column].ravel(), everywhere(jacobian, 2)),
        Entries(pairs[0], pairs[1], everywhere(hessian, 3)),
    )
