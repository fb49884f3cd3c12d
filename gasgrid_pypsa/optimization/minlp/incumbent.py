"""The best plan that has passed the exact solve, and the plans tried."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from gasgrid_pypsa.optimization.minlp.plans import Plans
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Solution, gap

logger = logging.getLogger(__name__)

BETTER = 1e-7


def target_gap(solvers: Solvers) -> float:
    """The gap at which the search ends, which HiGHS's option for that sets."""
    return float(solvers.options.get("mip_rel_gap", PROVEN_GAP))


@dataclass
class Incumbent:
    """`whole` runs to the time limit, and `share` to the end of this part's share of it."""

    plans: Plans
    whole: Solvers
    share: Solvers
    best: Solution = field(default_factory=lambda: Solution("locally_infeasible"))
    tried: dict[bytes, Solution] = field(default_factory=dict)

    @property
    def solvers(self) -> Solvers:
        """A part that has no solution yet may take the time of those after it, which are no use without."""
        return self.whole if self.best.x is None else self.share

    @property
    def is_late(self) -> bool:
        return self.solvers.seconds_left == 0

    @property
    def target(self) -> float:
        return target_gap(self.whole)

    @property
    def cutoff(self) -> float:
        """Only plans that cost less than this are worth finding."""
        cost = self.best.objective
        return cost if np.isinf(cost) else cost - self.target / 2 * abs(cost)

    def is_proved_by(self, bound: float) -> bool:
        return bound == np.inf or (self.best.x is not None and gap(self.best.objective, bound) <= self.target)

    def key(self, x: np.ndarray) -> bytes:
        return x[self.plans.problem.program.integer].round().astype(int).tobytes()

    def attempt(self, x: np.ndarray) -> Solution:
        """Solve the plan of a point, unless that has been done. It may finish after the time limit."""
        if (key := self.key(x)) not in self.tried:
            found = self.plans.solve(x, self.whole.beyond_limit())
            self.tried[key] = replace(found, duals=None, reduced=None)
            self._keep(found)
        return self.tried[key]

    def attempt_near(self, x: np.ndarray) -> None:
        """Look for a better local optimum of a plan, beside a point that almost obeys the law."""
        self._keep(self.plans.solve_near(x, self.solvers))

    def _keep(self, found: Solution) -> None:
        logger.debug("The exact solve of a plan ends %s at %.9g.", found.condition, found.objective)
        if found.x is not None and (
            self.best.x is None or gap(self.best.objective, found.objective) > BETTER
        ):
            self.best = found
