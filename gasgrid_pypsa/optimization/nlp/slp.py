"""The exact problem by a sequence of linear programs, for any linopy solver.

Each step solves the law's tangent at the last point. On that alone the steps would jump between
vertices for ever. So a move costs what the law's curvature makes it cost, as in sequential
quadratic programming, with the parabola drawn in a few straight pieces. The steps
settle at a local optimum, and one more LP at the end gives the prices. On HiGHS each LP starts from
the basis of the one before.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from tqdm import tqdm

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.decomposition.separable_lp import Basis, solve_apart
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.nlp.linearisation import first_penalty, linearised
from gasgrid_pypsa.optimization.nlp.step_penalty import LEAST_COST, Moves
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.prices import priced
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.relaxation.outer_approximation import shortfall, without_curvature

MOST_STEPS = 100
FLOOR_DECAY = 0.3
"""The floor under the law's slope starts at its value for a typical flow, and shrinks by this each step."""
GIVE, GIVE_DECAY, LOOSE_STEPS = 0.3, 0.7, 12
"""The products of blends and extendable pipes start loose."""
COST_TOLERANCE, LEAST_CHANGE = 1e-5, 1e-4
"""A step is calm if it changes the cost by less than this share, or that of the least cost of a move."""
LAW_TOLERANCE, FALLBACK_TOLERANCE = 1e-5, 1e-4
MOST_PENALTY_RAISES = 4


def solve(p: Program, law: PipeLaw, guess: np.ndarray, solvers: Solvers) -> Solution:
    """Step until cost and law settle; short of that, return the best point that obeys the law.

    The start is at rest and not the guess, whose loop flows are arbitrary.
    """
    if law.is_empty:
        return solve_linear(p, solvers)
    walk = Walk.from_rest(p, law, solvers)
    best, raises, calm = Solution("iteration_limit"), 0, 0
    least_change = LEAST_CHANGE * walk.moves.least_cost
    for _ in tqdm(range(MOST_STEPS), desc="Linear programs", delay=5, leave=False, disable=None):
        if (condition := walk.step()) != "optimal":
            return replace(best, condition=condition if condition == "time_limit" else best.condition)
        x, cost = walk.x, p.objective(walk.x)
        calm = calm + 1 if walk.change <= COST_TOLERANCE * abs(cost) + least_change else 0
        if cost < best.objective and _settled(law, x, FALLBACK_TOLERANCE):
            best = Solution("iteration_limit", x, objective=cost)
        if calm >= 2 and _settled(law, x, LAW_TOLERANCE):
            return priced(p, law, solvers, x, walk.visited, walk.penalty, walk.basis)
        if walk.was_loose:
            continue  # no step could have mended the products
        if calm and walk.breach <= LAW_TOLERANCE:
            walk.moves.hold()
        elif calm >= 2:
            if (raises := raises + 1) > MOST_PENALTY_RAISES:
                return replace(best, condition="locally_infeasible" if best.x is None else "iteration_limit")
            walk.penalty, calm = 10 * walk.penalty, 0
    return best


@dataclass
class Walk:
    """Where the steps stand, and how much the last changed the cost and breached its tangents."""

    p: Program
    law: PipeLaw
    solvers: Solvers
    moves: Moves
    penalty: float
    x: np.ndarray
    basis: Basis | None = None
    visited: list[np.ndarray] = field(default_factory=list)
    steps: int = 0
    change: float = np.inf
    breach: float = np.inf

    @classmethod
    def from_rest(cls, p: Program, law: PipeLaw, solvers: Solvers) -> Walk:
        """Price a breach well above a move, even where the program has no costs of its own."""
        moves = Moves.of(p, law)
        penalty = max(first_penalty(p, law), moves.least_cost / LEAST_COST)
        return cls(p, law, solvers, moves, penalty, law.at_rest(p.lower, p.upper))

    @property
    def was_loose(self) -> bool:
        return bool(len(self.law.products)) and self.steps <= LOOSE_STEPS

    def step(self) -> str:
        """Solve one linear program, go to its optimum, and return its condition."""
        p, law, moves, before, count = self.p, self.law, self.moves, self.x, self.steps
        loose = law.loosened(GIVE * GIVE_DECAY**count if count < LOOSE_STEPS else 0.0)
        linear = without_curvature(p, self.visited)
        tangent = linearised(linear, loose, before, self.penalty, FLOOR_DECAY**count)
        is_free = count == 0 and not len(law.products)
        found = solve_apart(moves.around(tangent.program, before, is_free), self.solvers, self.basis)
        if found.x is None or found.duals is None:
            return found.condition
        reached = moves.reached(found.x)
        self.x, self.steps = np.clip(reached[: p.shape[1]], p.lower, p.upper), count + 1
        self.change = abs(p.objective(self.x) - p.objective(before)) + shortfall(p, reached)
        self.breach = float((tangent.breach(found.x) / tangent.size).max())
        if p.curvature.any():
            self.visited.append(self.x)
        elif found.basis is not None:
            self.basis = moves.recentre(found.basis)
        moves.update((self.x - before)[moves.columns], law, self.x, tangent.multipliers(found.duals))
        return found.condition


def _settled(law: PipeLaw, x: np.ndarray, tolerance: float) -> bool:
    """Say if the law holds on the scale of each pipe's own flow, however short the pipe."""
    close = bool((abs(law.residual(x)) <= tolerance * law.residual_scale).all())
    return close and law.holds(x) and law.curves.holds(x, tolerance) and law.products.holds(x, tolerance)
