"""`bound="envelope"`: the sum of the snapshots' bounds, and that of the whole model where it may be more."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from gasgrid_pypsa import strategy
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.decomposition.lagrangian import split
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.problem import Part, Problem
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Program, Solution, gap
from gasgrid_pypsa.optimization.relaxation.bound_tightening import (
    MARGIN,
    by_optimisation,
    by_propagation,
    least_cost,
)
from gasgrid_pypsa.optimization.relaxation.cuts import without_curvature
from gasgrid_pypsa.optimization.relaxation.lifted import Lifted, signed_square, within_limits

TARGET_GAP = PROVEN_GAP / 10
ROUNDS = 8
SPLITS = 40
CUTOFF_SLACK = 1e-6
STALL = 0.15
"""Tightening ends with a round that closes less than this share of what was left of the gap."""


def envelope_bound(problem: Problem, best: Solution, solvers: Solvers) -> float:
    """Return a bound on every solution, which is infinite if there is none.

    The problem has no family but its pipes. `best` need not hold a point; its bound is the least returned.
    """
    if _closed(best, best.bound):
        return best.bound
    p = within_limits(problem.program, problem.nonlinear)
    problem = problem.with_program(p := p.without_cost() if best.x is None else p)
    duals = np.zeros(0) if best.duals is None else best.duals
    pieces, bound = list(split(problem, np.pad(duals, (0, p.shape[0] - len(duals))))), best.bound
    is_small = len(problem.pipes) <= strategy.WHOLE_ENVELOPE_UP_TO_EQUATIONS
    for parts in _splittings(problem, pieces, is_small):
        # The first envelope of a large whole is slow, and weaker than tightened pieces with good prices.
        if parts is not pieces and not is_small and bound > best.bound and not p.integer.any():
            break
        most = (
            strategy.TIGHTENING_UP_TO_EQUATIONS
            if parts is pieces
            else strategy.WHOLE_ENVELOPE_UP_TO_EQUATIONS
        )
        bound = max(bound, p.constant + _summed(parts, best, solvers, most))
        if _closed(best, bound):
            break
    return best.bound if best.x is None and bound < np.inf else bound


def _splittings(problem: Problem, pieces: list[Part], is_small: bool) -> list[list[Part]]:
    """Where the pieces share columns, their sum may fall short, so the whole is tried too: first if small."""
    rows, columns = map(np.arange, problem.program.shape)
    if sum(len(piece.columns) for piece in pieces) == len(columns):
        return [pieces]
    whole = [problem.part(rows, columns)]
    return [whole, pieces] if is_small else [pieces, whole]


def _closed(best: Solution, bound: float) -> bool:
    return bound == np.inf or (best.x is not None and gap(best.objective, bound) <= TARGET_GAP)


def _summed(pieces: list[Part], best: Solution, solvers: Solvers, most_pipes: int) -> float:
    """Refine the pieces in turns, so that all have gained when the time is up."""
    allowance = 0.0 if best.x is None else TARGET_GAP * abs(best.objective) / len(pieces)
    running = {i: _steps(piece, best, solvers, most_pipes, allowance) for i, piece in enumerate(pieces)}
    bounds, most = np.full(len(pieces), -np.inf), ROUNDS + SPLITS + 2
    with tqdm(total=most * len(pieces), desc="Lower bound", delay=5, leave=False, disable=None) as progress:
        for turn in range(most):
            for i in list(running):
                if solvers.seconds_left == 0:
                    return float(bounds.sum())
                if (bound := next(running[i], None)) is None:
                    del running[i]
                elif bound == np.inf:
                    return np.inf
                else:
                    bounds[i] = bound
                progress.update(1 if i in running else most - turn)
    return float(bounds.sum())


def _steps(
    piece: Part, best: Solution, solvers: Solvers, most_pipes: int, allowance: float
) -> Iterator[float]:
    """Yield a piece's bounds, until they are within `allowance` of what the best point costs in it."""
    lifted = Lifted.of(piece.program, piece.problem.pipes)
    refinement = Refinement.of(lifted, None if best.x is None else best.x[piece.columns], solvers)
    for bound in refinement.bounds(lifted, len(piece.problem.pipes) <= most_pipes):
        yield bound
        if bound >= refinement.cutoff - allowance:
            return


@dataclass(frozen=True)
class Box:
    """Ranges of the flows and pressures, and the solution of their envelope."""

    lifted: Lifted
    solution: Solution


@dataclass(frozen=True)
class Refinement:
    """Only points that cost at most `cutoff` are kept, so min(bound, cutoff) holds for all points."""

    point: np.ndarray
    cutoff: float
    solvers: Solvers

    @classmethod
    def of(cls, lifted: Lifted, x: np.ndarray | None, solvers: Solvers) -> Refinement:
        """Take the cutoff from the best point, if there is one."""
        if x is None:
            return cls(np.zeros(lifted.program.shape[1]), np.inf, solvers)
        point = lifted.lift(x)
        return cls(point, lifted.program.objective(point), solvers)

    def tightened(self, lifted: Lifted, rounds: int = ROUNDS) -> Iterator[Box]:
        """Yield the first box, and then that of each round."""
        box = self._solved(lifted, -np.inf)
        yield box
        for _ in range(rounds):
            before = box.solution.bound
            if before == self.cutoff or self.solvers.seconds_left == 0:
                return
            box = self._solved(
                by_optimisation(box.lifted, self._below_cutoff(box.lifted), self.solvers), before
            )
            yield box
            if np.isfinite(self.cutoff) and box.solution.bound - before < STALL * (self.cutoff - before):
                return

    def bounds(self, lifted: Lifted, thorough: bool = True) -> Iterator[float]:
        """Yield ever higher bounds. An infinite one says that there is no solution."""
        for box in self.tightened(lifted, ROUNDS if thorough else 0):
            yield box.solution.bound
        if lifted.program.integer.any():
            whole = solve_linear(self._relaxation(box.lifted), self.solvers)
            # A point within the cutoff is known, so only without one can infeasibility be believed.
            empty = whole.condition == "infeasible" and np.isinf(self.cutoff)
            yield self.cutoff if empty else float(np.clip(whole.bound, box.solution.bound, self.cutoff))
        elif thorough:
            yield from self._split(box)

    def _split(self, whole: Box) -> Iterator[float]:
        """Halve the box with the least bound, again and again. That least bound holds for them all."""
        boxes = [whole]
        for _ in range(SPLITS):
            lowest = boxes.pop(0)
            if not (halves := _halves(lowest)):
                return
            boxes += [self._solved(half, lowest.solution.bound) for half in halves]
            boxes.sort(key=lambda box: box.solution.bound)
            yield boxes[0].solution.bound

    def _solved(self, lifted: Lifted, known: float) -> Box:
        lifted = by_propagation(lifted)
        found = least_cost(self._relaxation(lifted), self.solvers)
        return Box(lifted, replace(found, bound=min(max(found.bound, known), self.cutoff)))

    def _relaxation(self, lifted: Lifted) -> Program:
        near = [self.point * share for share in (0.9, 0.99, 1.0, 1.01, 1.1)]
        return without_curvature(lifted.envelope(self.point), near)

    def _below_cutoff(self, lifted: Lifted) -> Program:
        return self._relaxation(lifted).costing_at_most(self.cutoff + CUTOFF_SLACK * abs(self.cutoff))


def _halves(box: Box) -> list[Lifted]:
    """Split the v whose distance from its curve is worth most at the duals, between its value and middle."""
    lifted, p, x, duals = box.lifted, box.lifted.program, box.solution.x, box.solution.duals
    if x is None or not len(lifted.base):
        return []
    price = np.zeros(p.shape[1]) if duals is None else abs(p.matrix.T @ duals[: p.shape[0]])
    distance = abs(x[lifted.square] - signed_square(x[lifted.base]))
    worst = np.argmax(distance * (price[lifted.square] + 1e-9 * (1 + price.max())))
    if distance[worst] < MARGIN**2:
        return []
    column, lower, upper = lifted.base[worst], p.lower.copy(), p.upper.copy()
    lower[column] = upper[column] = (p.lower[column] + p.upper[column]) / 4 + x[column] / 2
    return [lifted.within(p.lower, upper), lifted.within(lower, p.upper)]
