"""The sign of the flow as complementarity constraints: Blanco-Martínez et al. (2023), eqs. 8 to 14.

q = f⁺ − f⁻, y·q² = W²·(p0² − p1²), f⁺·f⁻ ≤ t and f⁺·(1 − y) + f⁻·(1 + y) ≤ t, with y from −1 to 1. At
t = 0, as in the paper, no point is strictly inside and IPOPT's steps are undefined. So t is driven to zero.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.backends.blocks import Block
from gasgrid_pypsa.optimization.backends.ipopt import NEAR_START, solve_nonlinear
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution, first_optimal, sparse_rows
from gasgrid_pypsa.physics.pipes import greatest_normalised_flow, normalised_flow_limits

REGULARISATION = (1e-1, 1e-2, 1e-3, 1e-5, 1e-7)
"""The values of t, with flows measured in each pipe's typical flow."""


def solve(p: Program, law: PipeLaw, guess: np.ndarray, solvers: Solvers) -> Solution:
    """Leave out the unbuilt pipes: held at y = q = 0, where the rows have no slope, they tie their ends."""
    unbuilt = _carries_nothing(p, law)
    kept = law.only(~unbuilt)
    found = first_optimal(
        lambda: _drive_to_zero(p, kept, law.at_rest(p.lower, p.upper), solvers),
        lambda: _drive_to_zero(p, kept, guess, solvers),
    )
    if found.x is None:
        return found
    x, left_out = found.x.copy(), law.only(unbuilt)
    _, p0, p1 = left_out.state(x)
    x[left_out.flow] = left_out.weymouth * (
        greatest_normalised_flow(p0, p1) - greatest_normalised_flow(p1, p0)
    )
    return replace(found, x=x)


def _carries_nothing(p: Program, law: PipeLaw) -> np.ndarray:
    """Mark the pipes whose flow stands in no other row, has no cost, and may be whatever pressure drives."""
    used = (abs(p.matrix).sum(axis=0) > 0) | (p.cost != 0) | (p.curvature != 0)
    alone = ~used[law.flow] & (np.bincount(law.columns)[law.flow] == 1)
    room = np.array([p.upper[law.flow], -p.lower[law.flow]]) / law.weymouth
    return np.asarray(alone & (room >= (1 - 1e-9) * np.array(normalised_flow_limits(law))).all(axis=0))


def _drive_to_zero(p: Program, law: PipeLaw, start: np.ndarray, solvers: Solvers) -> Solution:
    """Solve for each t from the solution before. The last one counts, if it obeys the true law."""
    split, added = _with_split_flows(p, law)
    flow = start[law.flow]
    x = np.concatenate([start, flow.clip(min=0), (-flow).clip(min=0), np.sign(flow)])
    best = Solution("unknown")
    options: dict[str, Any] = {}
    for t in REGULARISATION:
        loose = law.loosened(3 * t if t >= 1e-2 else 0.0)
        found = solve_nonlinear(split, loose, _rows(law, added, t), solvers, x, **options)
        if found.x is not None:
            x, options = found.x, NEAR_START | {"mu_init": 1e-2 * t + 1e-9}
            best = found.within(p) if law.holds(x) else best
        if found.condition == "time_limit" or (found.x is None and not options):
            return replace(best, condition=found.condition)
    return best


def _with_split_flows(p: Program, law: PipeLaw) -> tuple[Program, np.ndarray]:
    """Append f⁺, f⁻ and y, and return their columns."""
    count, added = len(law), p.shape[1] + np.arange(3 * len(law)).reshape(3, -1)
    lower, upper = np.repeat([0.0, 0.0, -1.0], count), np.repeat([np.inf, np.inf, 1.0], count)
    p = p.with_columns(sp.csr_array((p.shape[0], 3 * count)), lower, upper, 0)
    return p.with_rows(sparse_rows(p.shape[1], (1, law.flow), (-1, added[0]), (1, added[1])), 0, 0), added


def _rows(law: PipeLaw, added: np.ndarray, t: float) -> Block:
    def rows(u: Any, p0: Any, p1: Any, plus: Any, minus: Any, y: Any, scale: Any, flow: Any) -> list[Any]:
        return [
            (y * u**2 - (p0 - p1) * (p0 + p1)) / scale,
            plus * minus / flow**2 - t,
            (plus * (1 - y) + minus * (1 + y)) / flow - t,
        ]

    return law.block(rows, [law.residual_scale, law.typical_flow], list(added), [True, False, False])
