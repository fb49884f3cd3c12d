"""The exact problem by a sequence of linear programs, for any linopy solver.

Each step solves the law's tangent at the last point. Flows and pressures move within limits of
their own, which shrink where a variable turns back and grow where it keeps running into them. So
the steps settle even where the optimum is no vertex, and the last duals are its prices.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from tqdm import tqdm

from gasgrid_pypsa.solve.law import PipeLaw
from gasgrid_pypsa.solve.linear import solve_linear
from gasgrid_pypsa.solve.linearised import breach, first_penalty, linearised
from gasgrid_pypsa.solve.options import Solvers
from gasgrid_pypsa.solve.program import Program, Solution
from gasgrid_pypsa.solve.tangents import shortfall, without_curvature

MOST_STEPS = 150
FIRST_FLOOR, FLOOR_DECAY = 1.0, 0.3
SHRINK, GROW = 0.4, 2.0
MOVE_COST = 1e-5
"""What a move costs, beside the typical cost of gas. It keeps variables still that nothing pulls."""
COST_TOLERANCE = 1e-6
LAW_TOLERANCE = 1e-6
BREACH_TOLERANCE = 1e-7
MOST_PENALTY_RAISES = 4


@dataclass
class MoveLimits:
    """How far each of the law's variables may move in a step."""

    columns: np.ndarray
    size: np.ndarray
    radius: np.ndarray
    last_move: np.ndarray

    @classmethod
    def of(cls, p: Program, law: PipeLaw) -> MoveLimits:
        size = np.zeros(p.shape[1])
        size[law.flow] = law.typical_flow
        size[law.inlet] = size[law.outlet] = law.pressure_span
        columns = np.unique(law.columns)
        return cls(columns, size[columns], np.full(len(columns), np.inf), np.zeros(len(columns)))

    def around(self, p: Program, x: np.ndarray, cost: float) -> Program:
        """Fix the variables at `x`, and append columns that move them up and down."""
        at, entries = x[self.columns], p.matrix[:, self.columns]
        room = np.minimum([p.upper[self.columns] - at, at - p.lower[self.columns]], self.radius).clip(min=0)
        lower, upper = p.lower.copy(), p.upper.copy()
        lower[self.columns] = upper[self.columns] = at
        own, moving = p.cost[self.columns], cost / self.size
        costs = np.append(moving + own, moving - own)
        return replace(p, lower=lower, upper=upper).with_columns(
            sp.hstack([entries, -entries]), 0, room.ravel(), costs
        )

    def move(self, linear_x: np.ndarray) -> np.ndarray:
        up, down = linear_x[len(linear_x) - 2 * len(self.columns) :].reshape(2, -1)
        return np.asarray(up - down)

    def update(self, move: np.ndarray) -> None:
        moved = abs(move) > 1e-9 * self.size
        turned = moved & (move * self.last_move < 0)
        pressed = moved & ~turned & (abs(move) >= 0.999 * self.radius)
        reach = np.minimum(self.radius, np.maximum(abs(move), abs(self.last_move)))
        self.radius = np.where(turned, SHRINK * reach, np.where(pressed, GROW * self.radius, self.radius))
        self.radius = np.maximum(self.radius, 1e-6 * self.size)
        self.last_move = np.where(moved, move, self.last_move)


def solve_sequential(p: Program, law: PipeLaw, solvers: Solvers, start: np.ndarray) -> Solution:
    """Step from `start` until cost and law settle. Without that, return the best point that obeys the law."""
    limits, penalty, raises = MoveLimits.of(p, law), first_penalty(p, law), 0
    x, last, best = start, None, Solution("iteration_limit")
    visited: list[np.ndarray] = []
    move_cost, calm = MOVE_COST * _typical_cost(p, law), 0
    for step in tqdm(range(MOST_STEPS), desc="Linear programs", delay=5, leave=False, disable=None):
        linear = without_curvature(p, visited)
        tangent = linearised(linear, law, x, penalty, FIRST_FLOOR * FLOOR_DECAY**step)
        last = solve_linear(limits.around(tangent, x, move_cost), solvers, None if visited else last)
        if last.x is None or last.condition != "optimal":
            return replace(
                best, condition=last.condition if last.condition == "time_limit" else best.condition
            )
        move, before = limits.move(last.x), p.objective(x)
        x = last.x[: p.shape[1]].copy()
        x[limits.columns] += move
        visited += [x] if p.curvature.any() else []
        cost, tolerance = p.objective(x), COST_TOLERANCE * abs(p.objective(x)) + move_cost * 1e-3
        still = abs(cost - before) + shortfall(p, np.append(x, last.x[len(x) :])) <= tolerance
        breached = breach(law, last.x, linear.shape[1], tangent, penalty) > BREACH_TOLERANCE
        calm = calm + 1 if still else 0
        if law.holds(x) and cost < best.objective:
            best = Solution("iteration_limit", x, objective=cost)
        if calm >= 2 and _settled(law, x):
            return _with_prices(p, last, x)
        if calm >= 2 and breached:
            if (raises := raises + 1) > MOST_PENALTY_RAISES:
                return replace(best, condition="locally_infeasible" if best.x is None else "iteration_limit")
            penalty, limits, calm = 10 * penalty, MoveLimits.of(p, law), 0
        limits.update(move)
    return best


def _typical_cost(p: Program, law: PipeLaw) -> float:
    """Return what a typical flow costs at a low price of the model."""
    flow = np.median(law.typical_flow)
    costs = abs(p.cost) + p.curvature * flow
    return float(flow * (np.quantile(costs[costs > 0], 0.1) if costs.any() else 1.0))


def _settled(law: PipeLaw, x: np.ndarray) -> bool:
    """Say if the law holds on the scale of each pipe's own flow, however short the pipe."""
    scale = law.typical_drive * np.sqrt(law.square_span)
    return law.holds(x) and bool((abs(law.residual(x)) <= LAW_TOLERANCE * scale).all())


def _with_prices(p: Program, last: Solution, x: np.ndarray) -> Solution:
    return replace(last.within(p), x=x, objective=p.objective(x), bound=-np.inf)
