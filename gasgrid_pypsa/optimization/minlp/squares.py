"""Rows on pressures, stated for the squared pressures, in which the Weymouth equation is linear.

A station's row a·p − b·p′ + M·z ≤ c says for each value of z that p ≤ ratio·p′ + shift. Both sides are
positive, so p² ≤ ratio²·p′² + 2·ratio·shift·p′ + shift². Without a shift no plain pressure is left.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.program import Program, sparse_rows
from gasgrid_pypsa.optimization.relaxation.lifted import pressure_ratios

ROUNDING = 1e-9


@dataclass(frozen=True)
class Comparisons:
    """own·p[low] ≤ ratio·p[high] + shift, wherever x[switch] = when, or always if `switch` is -1.

    `own` is 1, or 0 for a lower limit on p[high].
    """

    low: np.ndarray
    high: np.ndarray
    own: np.ndarray
    ratio: np.ndarray
    shift: np.ndarray
    switch: np.ndarray
    when: np.ndarray

    @classmethod
    def take(cls, p: Program, is_pressure: np.ndarray) -> tuple[Comparisons, Program]:
        """Return the comparisons among the rows, and the program without the rows that say no more."""
        simple = _is_simple(p, is_pressure)
        rest = p.only(~simple, slice(None))
        low, high, ratio, shift = pressure_ratios(rest, np.flatnonzero(is_pressure))
        none = np.full(len(low), -1)
        implied = np.array([low, high, -none, ratio, shift, none, none])
        table = np.hstack([implied, _read(p.only(simple, slice(None)), is_pressure)])
        found = cls(*table[:2].astype(int), *table[2:5], *table[5:].astype(int))  # type: ignore[call-arg]
        return found._with_floors(p.lower)._binding(p), rest

    @property
    def plain_pressures(self) -> np.ndarray:
        """The pressures that the squared rows still hold."""
        return self.high[(self.own * self.ratio * self.shift) != 0]

    def added_to(self, p: Program, square: np.ndarray) -> Program:
        """Append the squared rows, each with the least M that the bounds allow. `square` maps p to p²."""
        both = self.own * self.ratio > 0
        limit = np.where(both, self.shift**2, self.shift * abs(self.shift))
        terms = [(self.own, square[self.low]), (-(self.ratio**2), square[self.high])]
        terms.append((-2 * self.ratio * self.shift * both, self.high))
        least = np.maximum(self.ratio * p.lower[self.high] + self.shift, 0)
        most = np.where(both, p.upper[square[self.low]] - least**2, 0)
        most += ~both * (
            self.own * p.upper[square[self.low]] - self.ratio**2 * p.lower[square[self.high]] - limit
        )
        big = np.where(self.switch >= 0, np.maximum(most, 0), 0)
        terms.append((big * (2 * self.when - 1), np.maximum(self.switch, 0)))
        return p.with_rows(sparse_rows(p.shape[1], *terms), -np.inf, limit + big * self.when)

    def _with_floors(self, lower: np.ndarray) -> Comparisons:
        """Squaring loses that ratio·p′ + shift is at least the least p, so state that too."""
        dropping = self._only((self.own * self.ratio > 0) & (self.shift < 0))
        floors = replace(dropping, own=0 * dropping.own, shift=dropping.shift - lower[dropping.low])
        return Comparisons(*map(np.append, vars(self).values(), vars(floors).values()))

    def _binding(self, p: Program) -> Comparisons:
        most = self.own * p.upper[self.low] - self.ratio * p.lower[self.high]
        return self._only(most > self.shift + ROUNDING * p.upper[self.low])

    def _only(self, kept: np.ndarray) -> Comparisons:
        return Comparisons(*(values[kept] for values in vars(self).values()))


def _is_simple(p: Program, is_pressure: np.ndarray) -> np.ndarray:
    """Find the rows of one pressure or two of opposite sign, and besides them one binary at most."""
    binary = p.integer & (p.lower >= 0) & (p.upper <= 1)
    up, down = ((sign * p.matrix > 0).astype(int) for sign in (1, -1))
    raising, lowering = up @ is_pressure, down @ is_pressure
    switches, others = (up + down) @ binary, (up + down) @ ~(binary | is_pressure)
    return np.asarray((np.maximum(raising, lowering) == 1) & (switches <= 1) & (others == 0))


def _read(p: Program, is_pressure: np.ndarray) -> np.ndarray:
    """Return the fields of `Comparisons` for simple rows, with an entry for each side and value of z."""
    rows, limit = sp.vstack([p.matrix, -p.matrix], format="csr"), np.append(p.row_upper, -p.row_lower)
    entries, limit = rows[np.isfinite(limit)].tocoo(), limit[np.isfinite(limit)]
    columns, values = np.full((3, len(limit)), -1), np.zeros((3, len(limit)))
    kind, used = np.where(is_pressure[entries.col], entries.data < 0, 2), entries.data != 0
    columns[kind[used], entries.row[used]] = entries.col[used]
    values[kind[used], entries.row[used]] = entries.data[used]
    (low, high, switch), (a, b, m) = columns, values
    low, high, size = np.where(a > 0, low, high), np.where(b < 0, high, low), np.where(a > 0, a, -b)
    cases = []
    for when in (0, 1):
        shift = np.where(abs(limit - m * when) > ROUNDING * abs(m), limit - m * when, 0) / size
        case = np.array([low, high, a / size, -b / size, shift, switch, np.full(len(low), when)])
        cases.append(case[:, switch >= 0] if when else case)
    return np.hstack(cases)
