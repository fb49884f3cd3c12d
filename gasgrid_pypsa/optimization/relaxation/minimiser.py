"""Many objectives over the rows of one LP, each with a lower bound."""

from __future__ import annotations

from dataclasses import replace

import highspy
import numpy as np

from gasgrid_pypsa.optimization.backends.highs import load_highs, solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution

PRIMAL_SIMPLEX = 4
LEAST_VIOLATION = 1e-6


class Minimiser:
    """On HiGHS the LP stays loaded, and the primal simplex goes on from the last vertex."""

    def __init__(self, program: Program, solvers: Solvers) -> None:
        self.program, self.solvers = replace(program.continuous(), constant=0.0), solvers
        self._transposed = program.matrix.T.tocsr()
        self._columns = np.arange(program.shape[1], dtype=np.int32)
        direct = solvers.name == "highs" and not solvers.linopy_keywords
        self._highs = load_highs(self.program, solvers) if direct else None

    def minimise(self, cost: np.ndarray) -> Solution:
        """Return a solution whose `bound` is at most cost·x for every x of the LP."""
        return self._warm(cost) or solve_linear(replace(self.program, cost=cost), self.solvers)

    def _warm(self, cost: np.ndarray) -> Solution | None:
        if self._highs is None or self.solvers.seconds_left == 0:
            return None
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self.solvers.seconds_left)
        self._highs.changeColsCost(len(cost), self._columns, cost)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()
            return None
        self._highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)
        values = self._highs.getSolution()
        x, duals = np.array(values.col_value), np.array(values.row_dual)
        return Solution("optimal", x, duals, bound=self._dual_bound(cost, x, duals))

    def _dual_bound(self, cost: np.ndarray, x: np.ndarray, duals: np.ndarray) -> float:
        """Return a bound that does not rest on the solver's tolerances.

        For any y, cost·x = y·Ax + (cost − Aᵀy)·x, and each term is least at one of its limits.
        A column without that limit has no reduced cost but for rounding, and counts at its value.
        """
        p = self.program
        limit = np.where(duals > 0, p.row_lower, p.row_upper)
        y, limit = (np.where(np.isfinite(limit), values, 0) for values in (duals, limit))
        reduced = cost - self._transposed @ y
        end = np.where(reduced > 0, p.lower, p.upper)
        return float(y @ limit + reduced @ np.where(np.isfinite(end), end, x))


def least_cost(p: Program, solvers: Solvers) -> Solution:
    """Solve an LP. Its `bound` is infinite only if the least violation of its rows proves it infeasible."""
    found = Minimiser(p, solvers).minimise(p.cost)
    if found.x is not None or found.condition == "time_limit":
        return replace(found, bound=found.bound + p.constant)
    elastic = p.without_cost().with_slacks(np.arange(p.shape[0]), 1.0)
    violation = Minimiser(elastic, solvers).minimise(elastic.cost).bound
    return Solution("infeasible", bound=np.inf) if violation > LEAST_VIOLATION else Solution("unknown")
