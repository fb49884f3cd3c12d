"""The master: a mixed-integer linear program that every physical point satisfies, so its optimum is a bound.

It is the whole model, users' rows included, with a column for each squared pressure and a Q and Y for each
bundle of pipes. A plain pressure is tied to its square only where a row needs it, as linepack does.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.curves import Curves
from gasgrid_pypsa.model.roles import Role
from gasgrid_pypsa.optimization.minlp.real_gas import RealGasCurves
from gasgrid_pypsa.optimization.minlp.squares import Comparisons
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import Program, sparse_rows
from gasgrid_pypsa.optimization.relaxation.cuts import implied, without_curvature
from gasgrid_pypsa.optimization.relaxation.lifted import within_limits
from gasgrid_pypsa.optimization.relaxation.piecewise import Bundles, Cells, Marks

ROUNDING = 1e-7
"""The range of each Y is widened by this share of the span, lest rounding shut a short or an idle pipe."""


@dataclass(frozen=True)
class Master:
    """`base` is all but the curves. `program` adds λ, s and r of all cells, and a binary for each break."""

    layout: Layout
    base: Program
    decided: np.ndarray
    """The bundles that must choose one side of each break. The others may mix their cells."""
    breaks: Marks = field(default_factory=Marks)
    tangents: Marks = field(default_factory=Marks)
    visited: tuple[np.ndarray, ...] = ()
    """Points at which quadratic costs have tangents."""

    @classmethod
    def of(cls, problem: Problem) -> Master:
        layout, base = laid_out(problem)
        return cls(layout, base, np.zeros(len(layout.bundles), bool))

    @cached_property
    def cells(self) -> Cells:
        layout, limits = self.layout, np.array([self.base.lower, self.base.upper])
        return Cells.of(layout.bundles, limits[:, layout.flow], limits[:, layout.drop], self.breaks)

    @property
    def cell_columns(self) -> np.ndarray:
        """The columns of λ, s and r, in three lines."""
        return self.base.shape[1] + np.arange(3 * len(self.cells)).reshape(3, -1)

    @property
    def break_columns(self) -> np.ndarray:
        return self.base.shape[1] + 3 * len(self.cells) + np.arange(self.cells.above.shape[0])

    @cached_property
    def program(self) -> Program:
        """The master, in the layout's units."""
        p = self.layout.comparisons.added_to(self.base, self.layout.square)
        whole = self.decided[self.cells.divided]
        p = p.with_columns(sp.csr_array((p.shape[0], 3 * len(self.cells))), 0, 1, 0)
        p = p.with_columns(sp.csr_array((p.shape[0], len(whole))), 0, 1, 0, integer=whole)
        p = self._with_envelopes(self._with_sums(p))
        unit = np.append(self.layout.unit, np.ones(p.shape[1] - self.base.shape[1]))
        p = without_curvature(p, list(self.visited))
        costs = np.full(p.shape[1] - len(unit), (self.base.curvature * self.layout.unit**2).max() / 2)
        return p.rescaled(np.zeros(p.shape[1]), np.append(unit, costs)).normalised()

    def values(self, point: np.ndarray) -> np.ndarray:
        """Return the base's columns at a point of `program`."""
        return np.asarray(point[: self.base.shape[1]] * self.layout.unit)

    def original(self, point: np.ndarray) -> np.ndarray:
        """Return the problem's columns at a point of `program`, with each pressure the root of its square."""
        x, square = self.values(point), self.layout.square
        return self.layout.curves.completed(np.where(square >= 0, np.sqrt(abs(x[square])), x[: len(square)]))

    def within(self, lower: np.ndarray, upper: np.ndarray) -> Master:
        """Take tighter bounds on the base, and those that follow for p, Q and Y."""
        return replace(self, base=self.layout.narrowed(replace(self.base, lower=lower, upper=upper)))

    def fixed(self, point: np.ndarray, among: np.ndarray) -> Master:
        """Keep only a point's values `among` some binaries."""
        value, binary = self.values(point).round(), self.base.binary & among
        return self.within(*np.where(binary, value, [self.base.lower, self.base.upper]))

    def excluding(self, point: np.ndarray, among: np.ndarray) -> Master:
        """Keep all but those values."""
        without = replace(self.base, integer=among).excluding([self.values(point)])
        return replace(self, base=replace(without, integer=self.base.integer))

    @property
    def width(self) -> float:
        """The sum of the flows' ranges, each in its unit."""
        return float(((self.base.upper - self.base.lower) / self.layout.unit)[self.layout.flow].sum())

    def _with_sums(self, p: Program) -> Program:
        """Σ λ = 1. Q, Y, the members' flows and service, and the breaks' binaries are sums over cells."""
        layout, cells, m = self.layout, self.cells, self.layout.bundles.members
        count, size = len(cells), p.shape[1]

        def spread(coefficients: np.ndarray) -> sp.csr_array:
            return sparse_rows(size, *zip(coefficients, self.cell_columns, strict=False))

        weight, flow, drop = spread(np.ones((1, count))), spread(cells.flow), spread(cells.drop)
        own = sp.csr_array((np.ones(count), (cells.bundle, np.arange(count))), (len(layout.bundles), count))
        shared = np.bincount(m.bundle)[m.bundle] > 1
        sums = [
            (own @ flow, layout.flow),
            (own @ drop, layout.drop),
            (layout.bundles.shares[shared][:, cells.state] @ flow, m.column[shared]),
            (layout.bundles.present[m.bit > 0][:, cells.state] @ weight, m.built[m.bit > 0]),
            (cells.above @ weight, self.break_columns),
        ]
        rows = sp.vstack([total - sparse_rows(size, (1, columns)) for total, columns in sums])
        return p.with_rows(own @ weight, 1, 1).with_rows(rows, 0, 0)

    def _with_envelopes(self, p: Program) -> Program:
        _, position, square = self.cell_columns
        p = p.with_rows(sparse_rows(p.shape[1], (1, position), (-1, square)), 0, np.inf)
        return self.with_tangents(p, *self.cells.tangents(self.tangents, self.layout.span))

    def with_tangents(self, p: Program, cell: np.ndarray, t: np.ndarray) -> Program:
        """r ≥ 2t·s − t²·λ."""
        terms = zip((t**2, -2 * t, 1), self.cell_columns[:, cell], strict=True)
        return p.with_rows(sparse_rows(p.shape[1], *terms), 0, np.inf)


@dataclass(frozen=True)
class Layout:
    """What stays as the master is refined. `square` is p² for each column, and `flow` and `drop` Q and Y."""

    problem: Problem
    comparisons: Comparisons
    curves: RealGasCurves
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
    curves, nonlinear = RealGasCurves.of(problem), problem.nonlinear
    others = tuple(family for family in nonlinear.others if not isinstance(family, Curves))
    p = within_limits(implied(problem.program, nonlinear), replace(nonlinear, others=others))
    is_end = np.isin(np.arange(p.shape[1]), [problem.pipes.inlet, problem.pipes.outlet])
    is_pressure = is_end | ((problem.columns.role == Role.PRESSURE) & (p.lower >= 0) & np.isfinite(p.upper))
    is_pressure[curves.columns("pressure")] = True
    virtual = abs(p.matrix[:, problem.candidates.virtual]).sum(axis=1) > 0
    p = p.only(~virtual)
    held = is_pressure | (problem.columns.role == Role.DENSITY)
    comparisons, p = Comparisons.take(p.only(~_only_reports(problem, p, held)), is_pressure)
    comparisons, p = curves.restated(comparisons, p), curves.added_to(p, is_end)
    is_pressure[curves.columns("pressure", of_roots=True)] = False
    used = (abs(p.matrix).sum(axis=0) > 0) | (p.cost != 0) | (p.curvature != 0)
    plain = np.union1d(np.flatnonzero(is_pressure & used), comparisons.plain_pressures)
    layout = _layout(problem, p, comparisons, curves, Bundles.of(problem, plain), np.flatnonzero(is_pressure))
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
    problem: Problem,
    p: Program,
    comparisons: Comparisons,
    curves: RealGasCurves,
    bundles: Bundles,
    pressures: np.ndarray,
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
    return Layout(
        problem, comparisons, curves, bundles, square, flow, drop, spans, unit, problem.columns.state[home]
    )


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
