"""The master's columns besides its cells: the problem's, each squared pressure, and each bundle's Q and Y."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.roles import Role
from gasgrid_pypsa.optimization.minlp.bundles import Bundles
from gasgrid_pypsa.optimization.minlp.squares import Comparisons
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import Program, sparse_rows
from gasgrid_pypsa.optimization.relaxation.lifted import within_limits

ROUNDING = 1e-7
"""The range of each Y is widened by this share of the span, lest rounding shut a short or an idle pipe."""


@dataclass(frozen=True)
class Layout:
    """What stays as the master is refined. `square` is p² for each column, and `flow` and `drop` Q and Y."""

    problem: Problem
    comparisons: Comparisons
    bundles: Bundles
    square: np.ndarray
    flow: np.ndarray
    drop: np.ndarray
    span: np.ndarray
    """The range of the squared pressures at each bundle."""
    unit: np.ndarray
    """The size of each column of the base."""
    snapshot: np.ndarray

    def narrowed(self, p: Program) -> Program:
        """Bound p and Y by the squares, and Q by Y and by its members."""
        pipes, m, leader = self.problem.pipes, self.bundles.members, self.bundles.leader
        limits, sides = np.array([p.lower, p.upper]), np.array([[-1], [1]])

        def narrow(columns: np.ndarray, implied: np.ndarray) -> None:
            limits[:, columns] = np.clip(implied, *limits[:, columns])

        pressures = np.flatnonzero(self.square >= 0)
        narrow(pressures, np.sqrt(limits[:, self.square[pressures]]))
        inlet, outlet = (limits[:, self.square[end[leader]]] for end in (pipes.inlet, pipes.outlet))
        drops = pipes.head0[leader] ** 2 * inlet - pipes.head1[leader] ** 2 * outlet[::-1]
        narrow(self.drop[: len(leader)], drops + sides * ROUNDING * self.span[: len(leader)])
        flows = np.sort(m.sign * limits[:, m.column], axis=0)
        narrow(self.flow, np.array([np.bincount(m.bundle, side) for side in flows]))
        flows = np.sqrt((sides * limits[:, self.drop]).clip(min=0))
        narrow(self.flow, sides * np.bincount(m.bundle, m.weymouth) * flows)
        return replace(p, lower=limits[0], upper=limits[1])


def laid_out(problem: Problem) -> tuple[Layout, Program]:
    """Return the layout, and the base: the rows that need no square, and those that define Q and Y."""
    p = within_limits(problem.program, problem.nonlinear)
    is_pressure = (problem.columns.role == Role.PRESSURE) & (p.lower >= 0) & np.isfinite(p.upper)
    is_pressure[problem.pipes.inlet] = is_pressure[problem.pipes.outlet] = True
    virtual = abs(p.matrix[:, problem.candidates.virtual]).sum(axis=1) > 0
    p = p.only(~virtual)
    comparisons, p = Comparisons.take(p.only(~_only_reports(problem, p, is_pressure)), is_pressure)
    used = (abs(p.matrix).sum(axis=0) > 0) | (p.cost != 0) | (p.curvature != 0)
    plain = np.union1d(np.flatnonzero(is_pressure & used), comparisons.plain_pressures)
    layout = _layout(problem, p, comparisons, Bundles.of(problem, plain), np.flatnonzero(is_pressure))
    return layout, layout.narrowed(_widened(layout, p))


def _only_reports(problem: Problem, p: Program, is_pressure: np.ndarray) -> np.ndarray:
    """Find the rows of a candidate's linepack where nothing else uses that, as in steady state.

    They would have the master follow every plain pressure. Its variable is the one in them that is no
    pressure and no service. A relaxation may always lack rows.
    """
    pattern, built = (p.matrix != 0).astype(int), problem.candidates.built
    service = np.isin(np.arange(p.shape[1]), built)
    other = ~is_pressure & ~service
    alone = pattern @ other == 1
    switched = alone & (pattern @ service > 0) & (pattern @ is_pressure > 0)
    spare = other & ~p.integer & (p.cost == 0) & (pattern.T @ switched > 0) & (pattern.T @ ~alone == 0)
    return np.asarray(pattern @ spare > 0)


def _layout(
    problem: Problem, p: Program, comparisons: Comparisons, bundles: Bundles, pressures: np.ndarray
) -> Layout:
    """Place the squares after the problem's columns, and then Q and Y of the bundles of pipes."""
    pipes, leader, size = problem.pipes, bundles.leader, p.shape[1]
    square, span = np.full(size, -1), np.zeros(size)
    square[pressures] = size + np.arange(len(pressures))
    flow, drop = size + len(pressures) + np.arange(2 * len(leader)).reshape(2, -1)
    flow, drop = np.append(flow, bundles.pressures), np.append(drop, square[bundles.pressures])
    top, bottom = p.upper[pressures] ** 2, p.lower[pressures] ** 2
    span[pressures] = np.maximum(top - bottom, 2e-3 * top).clip(min=1e-9)
    added = [span[pressures] / 10, pipes.typical_flow[leader], pipes.square_span[leader] / 10]
    unit = np.concatenate([_units(problem, p, span), *added])
    home = np.concatenate([np.arange(size), pressures, pipes.flow[leader], pipes.flow[leader]])
    spans = np.append(pipes.square_span[leader], span[bundles.pressures])
    return Layout(problem, comparisons, bundles, square, flow, drop, spans, unit, problem.columns.state[home])


def _units(problem: Problem, p: Program, span: np.ndarray) -> np.ndarray:
    """Measure power in typical flows, and pressure in its range."""
    pipes, built, width = problem.pipes, problem.candidates.built, p.upper - p.lower
    unit = np.where(width > 0, np.minimum(problem.nonlinear.usual_flow, width), problem.nonlinear.usual_flow)
    unit[pipes.flow] = pipes.typical_flow
    unit[p.integer] = unit[built] = 1.0
    return np.where(span > 0, span / p.upper.clip(min=1e-9), unit)


def _widened(layout: Layout, p: Program) -> Program:
    """Append the squares, Q = Σ q and Y = (head0·p0)² − (head1·p1)²."""
    pipes, leader, m = layout.problem.pipes, layout.bundles.leader, layout.bundles.members
    pressures, count = layout.square >= 0, len(leader)
    p = p.with_columns(
        sp.csr_array((p.shape[0], pressures.sum())), p.lower[pressures] ** 2, p.upper[pressures] ** 2, 0
    )
    p = p.with_columns(sp.csr_array((p.shape[0], 2 * count)), -np.inf, np.inf, 0)
    size = p.shape[1]
    totals = sp.csr_array((m.sign.astype(float), (m.bundle, m.column)), (len(layout.bundles), size))[:count]
    ends = (
        (pipes.head0[leader] ** 2, layout.square[pipes.inlet[leader]]),
        (-(pipes.head1[leader] ** 2), layout.square[pipes.outlet[leader]]),
    )
    rows = [
        totals - sparse_rows(size, (1, layout.flow[:count])),
        sparse_rows(size, *ends, (-1, layout.drop[:count])),
    ]
    return p.with_rows(sp.vstack(rows), 0, 0)
