"""Successive linear programming: the exact problem by a sequence of LPs, on any linopy solver.

Each step solves the constraints' tangents at the last point. On those alone the steps would jump between
vertices for ever. So a step has a penalty that follows the constraints' curvature, as in sequential
quadratic programming, with the parabola drawn in a few straight pieces. The steps settle at a local
optimum, and one more LP at the end gives the prices. On HiGHS each LP starts from the basis of the last.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from tqdm import tqdm

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.decomposition.separable_lp import Basis, solve_in_parts
from gasgrid_pypsa.optimization.nlp.linearisation import first_penalty, linearised
from gasgrid_pypsa.optimization.nlp.prices import priced
from gasgrid_pypsa.optimization.nlp.step_penalty import LEAST_COST, StepPenalty
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.relaxation.cuts import shortfall, without_curvature

MOST_STEPS = 100
FLOOR_DECAY = 0.3
"""The floor under the gradients starts at their typical value, and shrinks by this each step."""
LOOSENING, LOOSENING_DECAY, LOOSE_STEPS = 0.3, 0.7, 12
"""For the families that start loose, such as the bilinear terms of blends and extendable pipes."""
COST_TOLERANCE, LEAST_CHANGE = 1e-5, 1e-4
"""A step is calm if it changes the cost by less than this share, or that of the least cost of a move."""
TOLERANCE, FALLBACK_TOLERANCE = 1e-5, 1e-4
MOST_PENALTY_RAISES = 4
ENGINE = "successive linear programming"


def solve(p: Program, nonlinear: Nonlinear, guess: np.ndarray, solvers: Solvers) -> Solution:
    """Step until the cost settles and all holds; short of that, return the best feasible point.

    The start is at rest and not the guess, whose loop flows are arbitrary.
    """
    if not nonlinear:
        return solve_linear(p, solvers)
    iterate = Iterate.from_rest(p, nonlinear, solvers)
    best, raises, calm = Solution("iteration_limit"), 0, 0
    least_change = LEAST_CHANGE * iterate.step_penalty.least_cost
    for _ in tqdm(range(MOST_STEPS), desc="Linear programs", delay=5, leave=False, disable=None):
        if (condition := iterate.step()) != "optimal":
            return replace(best, condition=condition if condition == "time_limit" else best.condition)
        x, cost = iterate.x, p.objective(iterate.x)
        calm = calm + 1 if iterate.change <= COST_TOLERANCE * abs(cost) + least_change else 0
        if cost < best.objective and _settled(nonlinear, x, FALLBACK_TOLERANCE):
            best = Solution("iteration_limit", x, objective=cost).via(ENGINE)
        if calm >= 2 and _settled(nonlinear, x, TOLERANCE):
            return priced(p, nonlinear, solvers, x, iterate.visited, iterate.penalty, iterate.basis).via(
                ENGINE
            )
        if iterate.was_loose:
            continue  # no step could have mended the loosened families
        if calm and iterate.violation <= TOLERANCE:
            iterate.step_penalty.hold()
        elif calm >= 2:
            if (raises := raises + 1) > MOST_PENALTY_RAISES:
                return replace(best, condition="locally_infeasible" if best.x is None else "iteration_limit")
            iterate.penalty, calm = 10 * iterate.penalty, 0
    return best


@dataclass
class Iterate:
    """Where the steps stand, and how much the last changed the cost and violated its tangents."""

    p: Program
    nonlinear: Nonlinear
    solvers: Solvers
    step_penalty: StepPenalty
    penalty: float
    x: np.ndarray
    basis: Basis | None = None
    visited: list[np.ndarray] = field(default_factory=list)
    steps: int = 0
    change: float = np.inf
    violation: float = np.inf

    @classmethod
    def from_rest(cls, p: Program, nonlinear: Nonlinear, solvers: Solvers) -> Iterate:
        """Price a violation well above a move, even where the program has no costs of its own."""
        step_penalty = StepPenalty.of(p, nonlinear)
        penalty = max(first_penalty(p, nonlinear), step_penalty.least_cost / LEAST_COST)
        return cls(p, nonlinear, solvers, step_penalty, penalty, nonlinear.start(p.lower, p.upper))

    @property
    def was_loose(self) -> bool:
        return self.nonlinear.starts_loose and self.steps <= LOOSE_STEPS

    def step(self) -> str:
        """Solve one linear program, go to its optimum, and return its condition."""
        p, nonlinear, step_penalty, before, count = (
            self.p,
            self.nonlinear,
            self.step_penalty,
            self.x,
            self.steps,
        )
        loose = nonlinear.loosened(LOOSENING * LOOSENING_DECAY**count if count < LOOSE_STEPS else 0.0)
        linear = without_curvature(p, self.visited)
        tangent = linearised(linear, loose, before, self.penalty, FLOOR_DECAY**count)
        is_free = count == 0 and not nonlinear.starts_loose
        found = solve_in_parts(
            step_penalty.around(tangent.program, before, is_free), self.solvers, self.basis
        )
        if found.x is None or found.duals is None:
            return found.condition
        reached = step_penalty.reached(found.x)
        self.x, self.steps = np.clip(reached[: p.shape[1]], p.lower, p.upper), count + 1
        self.change = abs(p.objective(self.x) - p.objective(before)) + shortfall(p, reached)
        self.violation = tangent.violation(found.x)
        if p.curvature.any():
            self.visited.append(self.x)
        elif found.basis is not None:
            self.basis = step_penalty.recentre(found.basis)
        step_penalty.update(
            (self.x - before)[step_penalty.columns], nonlinear, self.x, tangent.multipliers(found.duals)
        )
        return found.condition


def _settled(nonlinear: Nonlinear, x: np.ndarray, tolerance: float) -> bool:
    """Say if all holds, also on the scale of each pipe's own flow, however short the pipe."""
    return nonlinear.violation(x) <= tolerance and nonlinear.holds(x)
