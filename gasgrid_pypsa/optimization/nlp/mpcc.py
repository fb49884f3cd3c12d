"""The sign of the flow as complementarity constraints: Blanco-Martínez et al. (2023), eqs. 8 to 14.

q = f⁺ − f⁻, y·q² = W²·(p0² − p1²), f⁺·f⁻ ≤ t and f⁺·(1 − y) + f⁻·(1 + y) ≤ t, with y from −1 to 1. At
t = 0, as in the paper, no point is strictly inside and IPOPT's steps are undefined. So t is driven to zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.family import Family
from gasgrid_pypsa.model.nonlinear.weymouth import Reformulation, Weymouth
from gasgrid_pypsa.optimization.backends.ipopt import NEAR_START, solve_nonlinear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution, first_optimal, sparse_rows
from gasgrid_pypsa.physics.pipes import normalised_flow_limits

REGULARISATION = (1e-1, 1e-2, 1e-3, 1e-5, 1e-7)
"""The values of t, with flows measured in each pipe's typical flow."""


def solve(p: Program, nonlinear: Nonlinear, guess: np.ndarray, solvers: Solvers) -> Solution:
    """Leave out the unbuilt pipes: held at y = q = 0, where the rows have no slope, they tie their ends."""
    unbuilt = _carries_nothing(p, nonlinear)
    kept = nonlinear.with_pipes(~unbuilt)
    found = first_optimal(
        lambda: _drive_to_zero(p, kept, nonlinear.start(p.lower, p.upper), solvers),
        lambda: _drive_to_zero(p, kept, guess, solvers),
    )
    return found if found.x is None else replace(found, x=nonlinear.pipes.only(unbuilt).driven(found.x))


def _carries_nothing(p: Program, nonlinear: Nonlinear) -> np.ndarray:
    """Mark the pipes whose flow stands in no other row, has no cost, and may be whatever pressure drives."""
    pipes, used = nonlinear.pipes, (abs(p.matrix).sum(axis=0) > 0) | (p.cost != 0) | (p.curvature != 0)
    alone = ~used[pipes.flow] & (np.bincount(nonlinear.columns)[pipes.flow] == 1)
    room = np.array([p.upper[pipes.flow], -p.lower[pipes.flow]]) / pipes.weymouth
    return np.asarray(alone & (room >= (1 - 1e-9) * np.array(normalised_flow_limits(pipes))).all(axis=0))


def _drive_to_zero(p: Program, nonlinear: Nonlinear, start: np.ndarray, solvers: Solvers) -> Solution:
    """Solve for each t from the solution before. The last one counts, if it obeys the true equation."""
    pipes = nonlinear.pipes
    split, added = _with_split_flows(p, pipes)
    flow = start[pipes.flow]
    x = np.concatenate([start, flow.clip(min=0), (-flow).clip(min=0), np.sign(flow)])
    best = Solution("unknown")
    options: dict[str, Any] = {}
    for t in REGULARISATION:
        loose = nonlinear.loosened(3 * t if t >= 1e-2 else 0.0)
        found = solve_nonlinear(split, _with_signs(loose, added, t), solvers, x, **options)
        if found.x is not None:
            x, options = found.x, NEAR_START | {"mu_init": 1e-2 * t + 1e-9}
            best = found.within(p) if nonlinear.holds(x) else best
        if found.condition == "time_limit" or (found.x is None and not options):
            return replace(best, condition=found.condition)
    return best


def _with_split_flows(p: Program, pipes: Weymouth) -> tuple[Program, np.ndarray]:
    """Append f⁺, f⁻ and y, and return their columns."""
    count, added = len(pipes), p.shape[1] + np.arange(3 * len(pipes)).reshape(3, -1)
    lower, upper = np.repeat([0.0, 0.0, -1.0], count), np.repeat([np.inf, np.inf, 1.0], count)
    p = p.with_columns(sp.csr_array((p.shape[0], 3 * count)), lower, upper, 0)
    return p.with_rows(sparse_rows(p.shape[1], (1, pipes.flow), (-1, added[0]), (1, added[1])), 0, 0), added


def _with_signs(nonlinear: Nonlinear, added: np.ndarray, t: float) -> Nonlinear:
    pipes = nonlinear.pipes
    signs = (kind(added[0], added[1], added[2], pipes.typical_flow, t) for kind in (OneWay, SignOfFlow))
    return replace(
        nonlinear, pipes=SignedWeymouth(**pipes.data, sign=added[2]), others=(*nonlinear.others, *signs)
    )


@dataclass(frozen=True, kw_only=True)
class SignedWeymouth(Reformulation):
    sign: np.ndarray

    VARIABLES = (*Weymouth.VARIABLES, "sign")
    PARAMETERS = ("weymouth", "head0", "head1")
    IS_SEPARABLE = False

    def equation(self, *arguments: Any) -> Any:
        flow, inlet, outlet, sign, weymouth, head0, head1 = arguments
        p0, p1 = head0 * inlet, head1 * outlet
        return sign * (flow / weymouth) ** 2 - (p0 - p1) * (p0 + p1)

    @property
    def sizes(self) -> np.ndarray:
        return np.vstack([super().sizes, np.full(len(self), 2.0)])


@dataclass(frozen=True)
class OneWay(Family):
    """f⁺·f⁻ ≤ t."""

    forward: np.ndarray
    reverse: np.ndarray
    sign: np.ndarray
    typical_flow: np.ndarray
    t: float

    VARIABLES = ("forward", "reverse", "sign")
    PARAMETERS = ("typical_flow",)

    def equation(self, *arguments: Any) -> Any:
        forward, reverse, _, size = arguments
        return forward * reverse / size**2

    @property
    def allowed(self) -> tuple[Any, Any]:
        return -np.inf, self.t

    @property
    def scale(self) -> np.ndarray:
        return np.ones(len(self))

    @property
    def sizes(self) -> np.ndarray:
        return np.array([self.typical_flow, self.typical_flow, 2 * self.scale])


class SignOfFlow(OneWay):
    """f⁺·(1 − y) + f⁻·(1 + y) ≤ t."""

    def equation(self, *arguments: Any) -> Any:
        forward, reverse, sign, size = arguments
        return (forward * (1 - sign) + reverse * (1 + sign)) / size
