"""The exact solve of one plan: its integers fixed, and the laws of the pipes that it lacks left out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.backends.highs import FEASIBILITY
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.minlp.problem import Problem
from gasgrid_pypsa.optimization.minlp.twins import without_twins
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method, solve_presolved
from gasgrid_pypsa.optimization.program import Program, Solution, sparse_rows
from gasgrid_pypsa.optimization.relaxation.curve import signed_root
from gasgrid_pypsa.optimization.relaxation.dual_bound import polished


@dataclass(frozen=True)
class Plans:
    """Each function takes the plan as a point of the problem, which is its guess too."""

    problem: Problem
    method: Method

    def solve(self, x: np.ndarray, solvers: Solvers) -> Solution:
        p, law = self.fixed(x)
        return self._checked(solve_presolved(p, law, solvers, without_twins(self.method), x))

    def solve_near(self, x: np.ndarray, solvers: Solvers) -> Solution:
        """Find the local optimum that lies next to a point, which must almost obey the law."""
        p, law = self.fixed(x)
        return self._checked(polished(p, law, x, solvers, without_twins(self.method)))

    def nearest(self, x: np.ndarray, solvers: Solvers) -> np.ndarray | None:
        """For a plan that fails, return the point of the law at which least gas passes beside the pipes."""
        p, law = self.fixed(x)
        count, size = len(law), p.shape[1]
        own = size + np.arange(count)
        wide = replace(p, cost=0 * p.cost, curvature=0 * p.cost)
        wide = wide.with_columns(sp.csr_array((p.shape[0], count)), -np.inf, np.inf, 0)
        wide = wide.with_rows(sparse_rows(size + count, (1, own), (-1, law.flow)), 0, 0)
        wide = wide.with_slacks(p.shape[0] + np.arange(count), 1 / law.usual_flow)
        guess = np.concatenate([x, x[law.flow], np.zeros(2 * count)])
        found = solve_presolved(wide, replace(law, flow=own), solvers, without_twins(self.method), guess)
        return None if found.x is None else self._driven(found.x[:size], self.problem.law)

    def fixed(self, x: np.ndarray) -> tuple[Program, PipeLaw]:
        return self.problem.program.with_integers_fixed(x), self.problem.law.only(~self.problem.idle(x))

    def _checked(self, found: Solution) -> Solution:
        """Give the absent pipes their virtual flows, and keep the point only if all of the problem holds."""
        if found.x is None:
            return found
        p, law = self.problem.program, self.problem.law
        x = self._driven(found.x, law.only(self.problem.idle(found.x)))
        return (
            replace(found, x=x) if law.holds(x) and p.violation(x) <= FEASIBILITY else Solution("imprecise")
        )

    @staticmethod
    def _driven(x: np.ndarray, law: PipeLaw) -> np.ndarray:
        x, (_, p0, p1) = x.copy(), law.state(x)
        x[law.flow] = law.weymouth * signed_root(p0**2 - p1**2)
        return x
