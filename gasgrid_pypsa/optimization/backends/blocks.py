"""Nonlinear rows for IPOPT: one small function, applied to many groups of columns.

casadi differentiates the small function once. The sparse Jacobian and Hessian are then put together
by index, which is far quicker than letting casadi find their structure in the whole problem.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp


@dataclass(frozen=True)
class Block:
    """`function(*variables, *parameters)` returns rows of about size 1, each 0 or, if not `equal`, at most 0.

    `columns` and `parameters` have a line for each argument, and an entry in it for each group.
    """

    function: Callable[..., Sequence[Any]]
    columns: np.ndarray
    parameters: np.ndarray
    equal: Sequence[bool] = (True,)

    @property
    def count(self) -> int:
        return int(self.columns.shape[1])

    @property
    def lower(self) -> np.ndarray:
        return np.tile(np.where(self.equal, 0.0, -np.inf), self.count)

    def only(self, groups: np.ndarray) -> Block:
        return replace(self, columns=self.columns[:, groups], parameters=self.parameters[:, groups])

    def violation(self, x: np.ndarray) -> float:
        if not self.count:
            return 0.0
        rows = _symbolic(self, ca.DM(x), np.ones(len(x)), ca.DM.zeros(len(self.lower))).rows.full().ravel()
        return float(np.nan_to_num(np.maximum(rows, self.lower - rows), nan=np.inf).max())


class Entries(NamedTuple):
    """Entries of a sparse matrix. Those at one place add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: Any


class Symbolic(NamedTuple):
    rows: Any
    jacobian: Entries
    hessian: Entries


def stack(
    blocks: Sequence[Block], x: ca.MX, scales: np.ndarray, multipliers: ca.MX, first_row: int
) -> list[Symbolic]:
    """Express blocks in the scaled variables `x`, with their rows numbered on from `first_row`."""
    parts = []
    for block in blocks:
        size = len(block.lower)
        part = _symbolic(block, x, scales, multipliers[first_row : first_row + size])
        parts.append(part._replace(jacobian=part.jacobian._replace(rows=part.jacobian.rows + first_row)))
        first_row += size
    return parts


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


def _symbolic(block: Block, x: Any, scales: np.ndarray, multipliers: Any) -> Symbolic:
    width, height, count = len(block.columns), len(block.equal), block.count
    own, data = ca.SX.sym("x", width), ca.SX.sym("data", width + len(block.parameters))
    weights = ca.SX.sym("weights", height)
    rows = ca.vertcat(*block.function(*ca.vertsplit(own * data[:width]), *ca.vertsplit(data[width:, 0])))
    jacobian, hessian = ca.jacobian(rows, own), ca.triu(ca.hessian(ca.dot(weights, rows), own)[0])
    arguments = [
        ca.reshape(x[block.columns.T.ravel().tolist()], width, count),
        ca.DM(np.vstack([scales[block.columns], block.parameters])),
        ca.reshape(multipliers, height, count),
    ]

    def everywhere(expression: ca.SX, inputs: int) -> Any:
        function = ca.Function("group", [own, data, weights][:inputs], [ca.vertcat(*expression.nonzeros())])
        return ca.vec(function.map(count)(*arguments[:inputs]))

    (row, column), (one, other) = (
        map(np.array, matrix.sparsity().get_triplet()) for matrix in (jacobian, hessian)
    )
    at = block.columns.T
    pairs = np.sort([at[:, one.astype(int)].ravel(), at[:, other.astype(int)].ravel()], axis=0)
    return Symbolic(
        everywhere(ca.densify(rows), 2),
        Entries(
            (height * np.arange(count)[:, None] + row).ravel(), at[:, column].ravel(), everywhere(jacobian, 2)
        ),
        Entries(pairs[0], pairs[1], everywhere(hessian, 3)),
    )
