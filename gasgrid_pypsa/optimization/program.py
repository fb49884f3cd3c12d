"""A linopy model as plain matrices, and the way back for a solution."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import linopy
import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa import compat
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.model.nonlinear.family import Rows

FEASIBILITY = 1e-5
"""The greatest `violation` of a point that is reported as a solution."""
PROVEN_GAP = 1e-4
"""A cost this close to a valid bound counts as the proven optimum. It is HiGHS's default for MILPs."""


@dataclass(frozen=True)
class Program:
    """Minimise constant + cost·x + ½ Σ curvature·x², with matrix·x and x within their limits."""

    matrix: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    curvature: np.ndarray
    integer: np.ndarray
    constant: float = 0.0

    @classmethod
    def of(cls, model: linopy.Model) -> Program:
        """Read a model. `refuse_unsupported` says whether that leaves anything out."""
        m = model.matrices
        size, scaling = len(m.vlabels), compat.objective_scaling(model)
        rows, columns = compat.scalings(model, m)
        matrix = sp.csr_array((0, size)) if m.A is None else sp.csr_array(m.A)
        if (rows != 1).any() or (columns != 1).any():
            matrix = sp.csr_array(sp.diags_array(1 / rows) @ matrix @ sp.diags_array(columns))
        return cls(
            matrix=matrix,
            row_lower=np.where(m.sense == "<", -np.inf, m.b / rows),
            row_upper=np.where(m.sense == ">", np.inf, m.b / rows),
            lower=m.lb / columns,
            upper=m.ub / columns,
            cost=m.c * columns / scaling,
            curvature=np.zeros(size) if m.Q is None else m.Q.diagonal() * columns**2 / scaling,
            integer=np.isin(m.vtypes, ["B", "I"]),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_lower), len(self.lower)

    def objective(self, x: np.ndarray) -> float:
        return float(self.constant + self.cost @ x + self.curvature @ x**2 / 2)

    def violation(self, x: np.ndarray) -> float:
        """Return the worst violation of a row or bound, relative to its terms where they are above 1."""
        value, size = self.matrix @ x, abs(self.matrix) @ abs(x)
        rows = np.maximum(self.row_lower - value, value - self.row_upper) / np.maximum(size, 1)
        bounds = np.maximum(self.lower - x, x - self.upper) / np.maximum(abs(x), 1)
        return float(np.nan_to_num(np.append(rows, bounds), nan=np.inf).max(initial=0))

    def with_rows(self, rows: sp.sparray, lower: Any, upper: Any) -> Program:
        count = rows.shape[0]
        return replace(
            self,
            matrix=sp.vstack([self.matrix, rows], format="csr"),
            row_lower=np.append(self.row_lower, np.broadcast_to(lower, count)),
            row_upper=np.append(self.row_upper, np.broadcast_to(upper, count)),
        )

    def with_blocks(self, blocks: Iterable[Rows]) -> Program:
        return reduce(lambda p, rows: p.with_rows(*rows), blocks, self)

    def bounded(self, columns: np.ndarray, lower: Any, upper: Any) -> Program:
        """Narrow the bounds of some columns, as far as their present ones allow."""
        low, high, own = self.lower.copy(), self.upper.copy(), (self.lower[columns], self.upper[columns])
        low[columns], high[columns] = np.clip(lower, *own), np.clip(upper, *own)
        return replace(self, lower=low, upper=high)

    def without_cost(self) -> Program:
        nothing = np.zeros(self.shape[1])
        return replace(self, cost=nothing, curvature=nothing, constant=0.0)

    def costing_at_most(self, cutoff: float) -> Program:
        """Add a row that limits a linear objective."""
        if np.isinf(cutoff) or not self.cost.any():
            return self
        size = abs(self.cost).max()
        return self.with_rows(sp.csr_array(self.cost[None] / size), -np.inf, (cutoff - self.constant) / size)

    def with_columns(
        self, entries: sp.sparray, lower: Any, upper: Any, cost: Any, integer: Any = False
    ) -> Program:
        count = entries.shape[1]
        return replace(
            self,
            matrix=sp.hstack([self.matrix, entries], format="csr"),
            lower=np.append(self.lower, np.broadcast_to(lower, count)),
            upper=np.append(self.upper, np.broadcast_to(upper, count)),
            cost=np.append(self.cost, np.broadcast_to(cost, count)),
            curvature=np.append(self.curvature, np.zeros(count)),
            integer=np.append(self.integer, np.broadcast_to(integer, count)),
        )

    def with_slacks(self, rows: np.ndarray, cost: Any, size: Any = 1.0) -> Program:
        """Let rows be violated at a cost. The new columns add `size` to each row, and then take it away."""
        count = len(rows)
        entries = sp.csr_array(
            (np.broadcast_to(size, count), (rows, np.arange(count))), (self.shape[0], count)
        )
        return self.with_columns(
            sp.hstack([entries, -entries]), 0, np.inf, np.tile(np.broadcast_to(cost, count), 2)
        )

    def only(self, rows: np.ndarray | slice, columns: np.ndarray | slice = slice(None)) -> Program:
        by_column = (v[columns] for v in (self.lower, self.upper, self.cost, self.curvature, self.integer))
        limits = self.row_lower[rows], self.row_upper[rows]
        return Program(self.matrix[rows][:, columns], *limits, *by_column, self.constant)  # type: ignore[arg-type, call-arg]

    def changes(self, x: np.ndarray, columns: np.ndarray) -> Program:
        """Return, without a cost, the changes of some columns that violate nothing further than `x` does."""
        matrix = sp.csr_array(self.matrix[:, columns])
        rows, nothing = np.flatnonzero(np.diff(matrix.indptr)), np.zeros(len(columns))
        activity, at = self.matrix[rows] @ x, x[columns]
        limits = (self.row_lower[rows] - activity).clip(max=0), (self.row_upper[rows] - activity).clip(min=0)
        bounds = (self.lower[columns] - at).clip(max=0), (self.upper[columns] - at).clip(min=0)
        return Program(matrix[rows], *limits, *bounds, nothing, nothing, nothing.astype(bool))

    def rescaled(self, offset: np.ndarray, unit: np.ndarray) -> Program:
        """Return the program in (x − offset) / unit."""
        shift = self.matrix @ offset
        return replace(
            self,
            matrix=sp.csr_array(self.matrix @ sp.diags_array(unit)),
            row_lower=self.row_lower - shift,
            row_upper=self.row_upper - shift,
            lower=(self.lower - offset) / unit,
            upper=(self.upper - offset) / unit,
            cost=(self.cost + self.curvature * offset) * unit,
            curvature=self.curvature * unit**2,
            constant=self.objective(offset),
        )

    def normalised(self) -> Program:
        """Divide each row by its greatest coefficient."""
        size = abs(self.matrix).max(axis=1).toarray().ravel()
        size = np.where(size > 0, size, 1.0)
        matrix = sp.csr_array(sp.diags_array(1 / size) @ self.matrix)
        matrix.eliminate_zeros()
        return replace(self, matrix=matrix, row_lower=self.row_lower / size, row_upper=self.row_upper / size)

    @property
    def binary(self) -> np.ndarray:
        """Which columns are integers of two values."""
        return np.asarray(self.integer & (np.floor(self.upper) - np.ceil(self.lower) == 1))

    def excluding(self, points: list[np.ndarray]) -> Program:
        """Rule out the values that the points give to the binaries, if there are any."""
        binary = self.binary
        if not binary.any():
            return self
        values = np.where(binary, np.round(points), 0)
        signs = np.where(binary, np.where(values == np.ceil(self.lower), 1.0, -1.0), 0)
        return self.with_rows(sp.csr_array(signs), 1 + (signs * values).sum(axis=1), np.inf)

    def continuous(self) -> Program:
        return replace(self, integer=np.zeros_like(self.integer))

    def with_integers_fixed(self, x: np.ndarray) -> Program:
        value = np.round(x[: self.shape[1]])
        lower, upper = (np.where(self.integer, value, bound) for bound in (self.lower, self.upper))
        return replace(self.continuous(), lower=lower, upper=upper)


@dataclass(frozen=True)
class Solution:
    """The outcome of a solve. `x` is None where no feasible point was found.

    `duals` are the cost of raising each row's limit, and `reduced` that of raising each variable's.
    """

    condition: str
    x: np.ndarray | None = None
    duals: np.ndarray | None = None
    reduced: np.ndarray | None = None
    objective: float = np.inf
    bound: float = -np.inf
    basis: Any = field(default=None, repr=False)
    earlier: tuple[np.ndarray, ...] = field(default=(), repr=False)
    """The dearer points that HiGHS met on its way through a MILP, cheapest first, if asked to save them."""
    iterations: int = 0
    """HiGHS's simplex iterations."""
    engines: tuple[str, ...] = ()
    """What found the point, from the outermost search to the solver."""
    start_costs: tuple[float, ...] = ()
    """The local optimum from each of several starts, which is infinite where none was found."""

    def via(self, engine: str) -> Solution:
        return replace(self, engines=tuple(dict.fromkeys((engine, *self.engines))))

    def within(self, program: Program) -> Solution:
        """Cut off the columns and rows that were appended to a program."""
        if self.x is None:
            return self
        rows, columns = program.shape
        x = self.x[:columns]
        duals = None if self.duals is None else self.duals[:rows]
        reduced = None if self.reduced is None else self.reduced[:columns]
        return replace(self, x=x, duals=duals, reduced=reduced, objective=program.objective(x), basis=None)


def gap(objective: float, bound: float) -> float:
    """Return (objective − bound) / |objective|, and 0 for a difference below any solver's precision."""
    return 0.0 if objective - bound <= 1e-6 else (objective - bound) / max(abs(objective), 1e-6)


def first_optimal(*attempts: Callable[[], Solution]) -> Solution:
    """Make attempts until one is optimal or time is up. Short of an optimum, return the cheapest point."""
    tried: list[Solution] = []
    for attempt in attempts:
        tried.append(attempt())
        if tried[-1].condition == "optimal":
            return tried[-1]
        if tried[-1].condition == "time_limit":
            return replace(min(tried, key=lambda found: found.objective), condition="time_limit")
    return min(tried, key=lambda found: found.objective)


def sparse_rows(size: int, *terms: tuple[Any, np.ndarray]) -> sp.csr_array:
    """Build one row for each entry of the terms, which are pairs of coefficients and columns."""
    count = len(terms[0][1])
    data = np.concatenate([np.broadcast_to(np.asarray(values, float), count) for values, _ in terms])
    columns = np.concatenate([columns for _, columns in terms])
    return sp.csr_array((data, (np.tile(np.arange(count), len(terms)), columns)), shape=(count, size))


def unsupported_features(model: linopy.Model) -> list[str]:
    """Name what a model has that a `Program` cannot hold."""
    found = {
        "SOS constraints": len(model.variables.sos),
        "semi-continuous variables": len(model.semi_continuous),
        "indicator constraints": len(model.constraints.indicator),
        "an objective to maximise": model.objective.sense != "min",
    }
    if model.is_quadratic:
        hessian = model.objective.expression.to_matrix()
        found["products of different variables in the objective"] = sp.triu(hessian, 1).count_nonzero()
        found["concave quadratic costs"] = (hessian.diagonal() < 0).any()
    return [feature for feature, present in found.items() if present]


def refuse_unsupported(model: linopy.Model, method: str) -> None:
    if features := unsupported_features(model):
        raise InputError(
            f"The model has {' and '.join(features)}, which method '{method}' cannot take. "
            "Reformulate that part, or use method 'taylor' with a solver that can."
        )


def assign_solution(model: linopy.Model, solution: Solution) -> None:
    """Hand a solution to linopy, as one of its own solvers would."""
    assert solution.x is not None
    compat.assign_result(model, solution.condition, solution.x, solution.duals, solution.objective)
