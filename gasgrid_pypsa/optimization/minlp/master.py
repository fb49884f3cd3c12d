"""The master: a mixed-integer linear program that every physical point satisfies, so its optimum is a bound.

It is the whole model, users' rows included, with a column for each squared pressure and a Q and Y for each
bundle of pipes. A plain pressure is tied to its square only where a row needs it, as linepack does.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.minlp.layout import Layout, laid_out
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import Program, sparse_rows
from gasgrid_pypsa.optimization.relaxation.outer_approximation import without_curvature
from gasgrid_pypsa.optimization.relaxation.piecewise import Cells, Marks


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
        return np.where(square >= 0, np.sqrt(abs(x[square])), x[: len(square)])

    def within(self, lower: np.ndarray, upper: np.ndarray) -> Master:
        """Take tighter bounds on the base, and those that follow for p, Q and Y."""
        return replace(self, base=self.layout.narrowed(replace(self.base, lower=lower, upper=upper)))

    def fixed(self, point: np.ndarray, among: np.ndarray | bool = True) -> Master:
        """Keep only the plan of a point, or its values `among` some columns."""
        value, binary = self.values(point).round(), self.base.binary & among
        return self.within(*np.where(binary, value, [self.base.lower, self.base.upper]))

    def excluding(self, point: np.ndarray) -> Master:
        """Keep all but the plan of a point."""
        return replace(self, base=self.base.excluding([self.values(point)]))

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
