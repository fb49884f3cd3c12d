"""Solving the zones of a model one by one.

Zones meet only in the flows of their stations. One search over all of them multiplies their choices, so each
is first solved alone, with those flows free. That gives a least cost for it, and a good plan.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.partition import connected
from gasgrid_pypsa.optimization.program import Program, Solution

FIXED = 1e-8
SAFETY = 1 - 1e-7


@dataclass(frozen=True)
class Block:
    """Rows, the columns that only they have, and those with the shared ones that they have too."""

    rows: np.ndarray
    own: np.ndarray
    columns: np.ndarray

    def of(self, p: Program) -> Program:
        part = p.only(self.rows, self.columns)
        return replace(part, cost=part.cost * np.isin(self.columns, self.own), constant=0.0)


def split(program: Program, shared: np.ndarray) -> list[Block]:
    """Return the blocks with flows and decisions that are left without the `shared` columns.

    The block that has most shared columns is left out. It is the one that holds the others together.
    """
    own = program.upper - program.lower > FIXED
    free = np.isin(np.arange(len(own)), shared) & own
    own &= ~free
    matrix = abs(program.matrix) @ sp.diags_array(own * 1.0)
    matrix.eliminate_zeros()
    of_row, of_column = connected(matrix)
    of_row = np.where(np.diff(matrix.indptr) > 0, of_row, -1)
    ties = np.bincount(of_row + 1, abs(program.matrix) @ free > 0)[1:]
    hub = ties.argmax() if ties.any() else -1
    blocks = []
    for label in np.setdiff1d(of_column[own & ~program.integer], hub):
        rows = np.flatnonzero(of_row == label)
        blocks.append(
            Block(rows, np.flatnonzero(of_column == label), np.unique(program.matrix[rows].indices))
        )
    return [block for block in blocks if program.integer[block.own].any()]


@dataclass
class BlockCache:
    """The blocks' solutions by their content, since most blocks stay the same from round to round."""

    known: dict[bytes, Solution] = field(default_factory=dict)

    def each(self, program: Program, blocks: list[Block], solvers: Solvers) -> list[Solution]:
        solutions = []
        for done, block in enumerate(blocks):
            part = block.of(program)
            key = _content(part)
            if key not in self.known:
                self.known[key] = solve_linear(part, solvers.for_share(min(3 / (len(blocks) - done), 1.0)))
            solutions.append(self.known[key])
        return solutions


def _content(p: Program) -> bytes:
    parts = (
        p.matrix.data,
        p.matrix.indices,
        p.matrix.indptr,
        p.row_lower,
        p.row_upper,
        p.lower,
        p.upper,
        p.cost,
    )
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()


def cost_share(program: Program, blocks: list[Block], decisions: np.ndarray) -> float:
    """Return the blocks' share of the cost of a plan, whose `decisions` are the first columns."""
    cost = program.cost * np.pad(decisions, (0, program.shape[1] - len(decisions)))
    return float(sum(cost[block.own].sum() for block in blocks) / max(cost.sum() + program.constant, FIXED))


def with_block_bounds(program: Program, blocks: list[Block], solutions: list[Solution]) -> Program:
    """Add that no block costs less than it does alone."""
    for block, solution in zip(blocks, solutions, strict=True):
        if 0 < solution.bound < np.inf:
            row = np.zeros((1, program.shape[1]))
            row[0, block.own] = program.cost[block.own] / solution.bound * 1000
            program = program.with_rows(sp.csr_array(row), 1000 * SAFETY, np.inf)
    return program


def around(program: Program, blocks: list[Block], solutions: list[Solution], solvers: Solvers) -> Program:
    """Fix the blocks to their solutions' decisions, with the flows that suit the relaxed rest best."""
    x, fixed = np.zeros(program.shape[1]), np.zeros(program.shape[1], bool)
    for block, solution in zip(blocks, solutions, strict=True):
        if solution.x is not None:
            x[block.columns], fixed[block.columns] = solution.x, True
    decided = _fixed(program, fixed & program.integer & (program.lower < program.upper), x.round())
    relaxed = solve_linear(decided.continuous(), solvers).x
    return decided if relaxed is None else _fixed(decided, fixed & ~program.integer, relaxed)


def _fixed(program: Program, columns: np.ndarray, x: np.ndarray) -> Program:
    return replace(
        program, lower=np.where(columns, x, program.lower), upper=np.where(columns, x, program.upper)
    )
