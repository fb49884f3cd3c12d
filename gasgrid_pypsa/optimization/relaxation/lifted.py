"""The exact problem in a space where all rows are linear, and only curves y = v·|v| are not.

A flow is q = unit·v, and a pressure p = least + unit·v with v ≥ 0. Each gets a column y, so that q·|q|
and p² are linear in v and y. Pipes that meet at a bus share its p², which ties those of a loop together.
Measuring from the least pressure keeps a range of millibars as well scaled as one of 50 bar.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.weymouth import Weymouth
from gasgrid_pypsa.optimization.program import Program, sparse_rows
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation

TANGENTS = 4
TOUCH = np.sqrt(2) - 1
"""The line from (a, −a²) with a < 0 touches the curve at v = −TOUCH·a."""


@dataclass(frozen=True)
class Lifted:
    """`program` with x[square] = x[base]·|x[base]|. Its first columns are (original − offset) / unit."""

    program: Program
    base: np.ndarray
    square: np.ndarray
    offset: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, program: Program, pipes: Weymouth) -> Lifted:
        program = within_limits(program, Nonlinear(pipes))
        offset, unit = _units(program, pipes)
        base = np.unique(pipes.columns)
        empty = sp.csr_array((program.shape[0], len(base)))
        wide = program.rescaled(offset, unit).with_columns(empty, -np.inf, np.inf, 0)
        lifted = cls(wide, base, program.shape[1] + np.arange(len(base)), offset, unit)
        wide = lifted._with_ratios(lifted._with_equations(pipes), program, pipes).normalised()
        return replace(lifted, program=wide).within(wide.lower, wide.upper)

    def lift(self, x: np.ndarray) -> np.ndarray:
        v = (x - self.offset) / self.unit
        return np.append(v, signed_square(v[self.base]))

    def original(self, point: np.ndarray) -> np.ndarray:
        return self.offset + self.unit * point[: len(self.unit)]

    def within(self, lower: np.ndarray, upper: np.ndarray) -> Lifted:
        """Take new bounds, with those of each y following from its v."""
        lower, upper = lower.copy(), upper.copy()
        for bound in (lower, upper):
            bound[self.square] = signed_square(bound[self.base])
        return replace(self, program=replace(self.program, lower=lower, upper=upper))

    def envelope(self, at: np.ndarray) -> Program:
        """Return the relaxation with each curve's envelope in its place, which touches it near `at`."""
        p = self.program
        low, high, at = p.lower[self.base], p.upper[self.base], at[self.base]
        for sign, interval in ((1, (low, high)), (-1, (-high, -low))):  # the curve is odd
            owner, slope, intercept = lines_below(*interval, sign * at)
            size = np.maximum(slope, 1)
            terms = (sign / size, self.square[owner]), (-sign * slope / size, self.base[owner])
            p = p.with_rows(sparse_rows(p.shape[1], *terms), intercept / size, np.inf)
        return p

    def _squared(
        self, factor: np.ndarray, columns: np.ndarray, shift: np.ndarray | float = 0.0
    ) -> tuple[sp.csr_array, np.ndarray]:
        """Return (factor·x + shift)² as rows and constants. For a flow it has the flow's sign."""
        start, step = factor * self.offset[columns] + shift, factor * self.unit[columns]
        squares = self.square[np.searchsorted(self.base, columns)]
        return sparse_rows(self.program.shape[1], (2 * start * step, columns), (step**2, squares)), start**2

    def _with_equations(self, pipes: Weymouth) -> Program:
        """u·|u| − (head0·inlet)² + (head1·outlet)² = 0."""
        flow, _ = self._squared(1 / pipes.weymouth, pipes.flow)
        inlet, inlet_rest = self._squared(pipes.head0, pipes.inlet)
        outlet, outlet_rest = self._squared(pipes.head1, pipes.outlet)
        rest = inlet_rest - outlet_rest
        return self.program.with_rows(flow - inlet + outlet, rest, rest)

    def _with_ratios(self, wide: Program, original: Program, pipes: Weymouth) -> Program:
        """0 ≤ p ≤ ratio·p′ + shift gives p² ≤ (ratio·p′ + shift)²."""
        low, high, ratio, shift = pressure_ratios(original, np.union1d(pipes.inlet, pipes.outlet))
        left, left_rest = self._squared(np.ones(len(low)), low)
        right, right_rest = self._squared(ratio, high, shift)
        return wide.with_rows(left - right, -np.inf, right_rest - left_rest)


def within_limits(program: Program, nonlinear: Nonlinear) -> Program:
    """Return the linear relaxation, with the finite bounds that the pipes' pressure limits imply."""
    program, pipes = Relaxation.of(program, nonlinear).program, nonlinear.pipes
    lower, upper = program.lower.copy(), program.upper.copy()
    for columns, least, most in (
        (pipes.inlet, pipes.inlet_min, pipes.inlet_max),
        (pipes.outlet, pipes.outlet_min, pipes.outlet_max),
    ):
        np.maximum.at(lower, columns, np.minimum(least, upper[columns]))
        np.minimum.at(upper, columns, np.maximum(most, lower[columns]))
    return replace(program, lower=lower, upper=upper)


def _units(p: Program, pipes: Weymouth) -> tuple[np.ndarray, np.ndarray]:
    """Measure power in typical flows, and pressure in its range from its least."""
    offset, unit = (
        np.zeros(p.shape[1]),
        np.full(p.shape[1], np.median(pipes.typical_flow) if len(pipes) else 1.0),
    )
    span = p.upper - p.lower
    unit = np.where(span > 0, np.minimum(unit, span), unit)
    unit[pipes.flow] = pipes.typical_u * pipes.weymouth
    for columns in (pipes.inlet, pipes.outlet):
        offset[columns], unit[columns] = p.lower[columns], pipes.pressure_span
    return offset, np.where(p.integer, 1.0, unit)


def signed_square(v: np.ndarray) -> np.ndarray:
    return v * abs(v)


def signed_root(y: np.ndarray) -> np.ndarray:
    return np.sign(y) * np.sqrt(abs(y))


def lines_below(low: np.ndarray, high: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return lines with slope·v + intercept ≤ v·|v| on [low, high]: whose each is, its slope and intercept.

    The envelope is the curve itself from t = max(low, −TOUCH·low) on, and there has the tangents
    2·t·v − t², one of them at `at`. Where the interval ends before t, it is the chord.
    """
    first = np.maximum(low, -TOUCH * low)
    curved, straight = np.flatnonzero(first < high), np.flatnonzero(first >= high)
    t = np.vstack([np.linspace(first, high, TANGENTS), np.clip(at, first, high)])[:, curved].ravel()
    a, b = low[straight], high[straight]
    across = (a < 0) & (b > 0)
    chord = np.where(across, (a**2 + b**2) / np.where(across, b - a, 1), abs(a + b))
    return (
        np.append(np.tile(curved, TANGENTS + 1), straight),
        np.append(2 * t, chord),
        np.append(-(t**2), signed_square(a) - chord * a),
    )


def pressure_ratios(p: Program, pressures: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return low, high, ratio and shift of each x[low] ≤ ratio·x[high] + shift among the pressures.

    They come from compressors, regulators, boost and users' rows alike.
    """
    is_pressure = np.isin(np.arange(p.shape[1]), pressures)
    matrix, lower, upper = _without_differences(p, is_pressure)
    rows, limit = sp.vstack([matrix, -matrix], format="csr"), np.append(upper, -lower)
    pairs = np.flatnonzero((np.diff(rows.indptr) == 2) & np.isfinite(limit))
    entries = rows.indptr[pairs, None] + np.arange(2)
    entries = np.take_along_axis(entries, np.argsort(-rows.data[entries], axis=1), axis=1)
    (low, high), (a, b) = rows.indices[entries].T, rows.data[entries].T
    chosen = is_pressure[low] & is_pressure[high] & (a > 0) & (b < 0)
    return low[chosen], high[chosen], -b[chosen] / a[chosen], limit[pairs][chosen] / a[chosen]


def _without_differences(p: Program, is_pressure: np.ndarray) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """Return rows and bounds as rows, with each variable that two pressures define, as a boost, put in."""
    pattern = (p.matrix != 0).astype(int)
    defining = (pattern @ is_pressure == 2) & (pattern @ ~is_pressure == 1)
    equations = p.matrix[defining & (p.row_lower == 0) & (p.row_upper == 0)]
    entries = equations.tocoo()
    own = ~is_pressure[entries.col] & (entries.data != 0)
    columns, first = np.unique(entries.col[own], return_index=True)
    definitions = sp.diags_array(1 / entries.data[own][first]) @ equations[entries.row[own][first]]
    rows = sp.vstack([p.matrix, sp.eye_array(p.shape[1])], format="csr")
    matrix = sp.csr_array(rows - rows[:, columns] @ definitions)
    matrix.eliminate_zeros()
    return matrix, np.append(p.row_lower, p.lower), np.append(p.row_upper, p.upper)
