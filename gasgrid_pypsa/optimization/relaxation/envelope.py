"""`bound="envelope"`: the sum of the snapshots' bounds, and that of the whole model where it may be more."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from gasgrid_pypsa import strategy
from gasgrid_pypsa.optimization.decomposition.lagrangian import split
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.problem import Part, Problem
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Solution, gap
from gasgrid_pypsa.optimization.relaxation.lifted import Lifted, within_limits
from gasgrid_pypsa.optimization.relaxation.refine import ROUNDS, SPLITS, Refinement

TARGET_GAP = PROVEN_GAP / 10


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
