"""`bound="envelope"`: the sum of the snapshots' bounds, and that of the whole model where it may be more."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from gasgrid_pypsa.optimization.decomposition.lagrangian import Piece, split
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Program, Solution, gap
from gasgrid_pypsa.optimization.relaxation.lifted import Lifted, within_limits
from gasgrid_pypsa.optimization.relaxation.refine import MOST_PIPES, ROUNDS, SPLITS, Refinement

TARGET_GAP = PROVEN_GAP / 10
SMALL = 150
"""Up to this many pipes times snapshots, the model is also tightened as a whole."""


def envelope_bound(p: Program, law: PipeLaw, home: np.ndarray, best: Solution, solvers: Solvers) -> float:
    """Return a bound on every solution of the law, which is infinite if there is none.

    `home` numbers each column's snapshot. `best` need not hold a point, and its bound is the least returned.
    """
    if _closed(best, best.bound):
        return best.bound
    p = within_limits(p, law)
    if best.x is None:  # only feasibility is in question
        p = replace(p, cost=np.zeros_like(p.cost), curvature=np.zeros_like(p.cost))
    pieces = list(split(p, law, home, np.zeros(p.shape[0]) if best.duals is None else best.duals))
    bound = best.bound
    for parts in _splittings(p, law, pieces):
        # The first envelope of a large whole is slow, and weaker than tightened pieces with good prices.
        if parts is not pieces and len(law) > SMALL and bound > best.bound and not p.integer.any():
            break
        most_pipes = MOST_PIPES if parts is pieces else SMALL
        bound = max(bound, p.constant + _summed(parts, best, solvers, most_pipes))
        if _closed(best, bound):
            break
    return best.bound if best.x is None and bound < np.inf else bound


def _splittings(p: Program, law: PipeLaw, pieces: list[Piece]) -> list[list[Piece]]:
    """Where the pieces share columns, their sum may fall short, so the whole is tried too: first if small."""
    if sum(len(piece.columns) for piece in pieces) == p.shape[1]:
        return [pieces]
    whole = [Piece(replace(p, constant=0.0), law, np.arange(p.shape[1]))]
    return [whole, pieces] if len(law) <= SMALL else [pieces, whole]


def _closed(best: Solution, bound: float) -> bool:
    return bound == np.inf or (best.x is not None and gap(best.objective, bound) <= TARGET_GAP)


def _summed(pieces: list[Piece], best: Solution, solvers: Solvers, most_pipes: int) -> float:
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
    piece: Piece, best: Solution, solvers: Solvers, most_pipes: int, allowance: float
) -> Iterator[float]:
    """Yield a piece's bounds, until they are within `allowance` of what the best point costs in it."""
    lifted = Lifted.of(piece.program, piece.law)
    refinement = Refinement.of(lifted, None if best.x is None else best.x[piece.columns], solvers)
    for bound in refinement.bounds(lifted, len(piece.law) <= most_pipes):
        yield bound
        if bound >= refinement.cutoff - allowance:
            return
