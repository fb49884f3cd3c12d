"""The problem in standard form, and the KKT system of a Newton step.

The form is scaled, has equations only, and its limits in one list. The system is quasi-definite or nearly
so, and one ordering serves without pivoting.
"""

from __future__ import annotations

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.family import Family
from gasgrid_pypsa.optimization.backends.scaling import Scales
from gasgrid_pypsa.optimization.program import Program

PUSH = 0.2
"""The start keeps this share of each range, and at most one typical size, from the limits."""
REFINEMENTS, ACCURATE = 3, 1e-2


class Terms(NamedTuple):
    """The rows' values, and the first and second derivative by each variable.

    `cross` are the second derivatives by pairs of variables. `mixed` is their size for each variable, as if
    all moved by their typical range.
    """

    value: np.ndarray
    first: np.ndarray
    second: np.ndarray
    mixed: np.ndarray
    cross: np.ndarray


class NonlinearRows:
    """The members of all families, each of about size 1. `row` and `column` place each term.

    `pairs` has the row and the two columns of each cross term.
    """

    def __init__(self, nonlinear: Nonlinear) -> None:
        self._families, self._smoothing = list(nonlinear), np.nan
        *firsts, self.count = np.cumsum([0, *map(len, nonlinear)]).tolist()
        rows = (
            np.tile(first + np.arange(len(family)), len(family.VARIABLES))
            for first, family in zip(firsts, nonlinear, strict=True)
        )
        self.row, self.column = np.concatenate([np.zeros(0, int), *rows]), nonlinear.columns
        pairs = [
            [first + np.arange(len(family)), family.columns[i], family.columns[j]]
            for first, family in zip(firsts, nonlinear, strict=True)
            for i, j in _pairs(family)
        ]
        self.pairs = np.hstack([np.zeros((3, 0), int), *pairs])
        limits = [np.broadcast_arrays(*family.allowed, family.scale) for family in nonlinear]
        self.allowed = np.hstack([np.zeros((2, 0)), *(np.array(each[:2]) / each[2] for each in limits)])
        self.reach = np.concatenate([np.zeros(0), *(family.reach for family in nonlinear)])

    def at(self, x: np.ndarray, smoothing: float) -> Terms:
        if smoothing != self._smoothing:
            self._families, self._smoothing = [each.smoothed(smoothing) for each in self._families], smoothing
        parts = [Terms(*np.zeros((5, 0))), *(_terms(family, x) for family in self._families)]
        return Terms(*map(np.concatenate, zip(*parts, strict=True)))


def _pairs(family: Family) -> list[tuple[int, int]]:
    curved = [i for i, name in enumerate(family.VARIABLES) if name not in family.LINEAR]
    return [] if family.IS_SEPARABLE else list(combinations(curved, 2))


def _terms(family: Family, x: np.ndarray) -> Terms:
    hessian, nothing = family.hessian(x), np.zeros(len(family))
    diagonal = np.array([hessian.get((i, i), nothing) for i in range(len(family.VARIABLES))])
    mixed = np.zeros_like(diagonal)
    for (i, j), values in hessian.items():
        if i != j:
            sizes = family.sizes
            mixed[[i, j]] += abs(values) * sizes[[j, i]] / sizes[[i, j]]
    cross = np.reshape([hessian.get(pair, nothing) for pair in _pairs(family)], (-1, len(family)))
    parts = family.residual(x), family.gradient(x), diagonal, mixed, cross
    return Terms(*((each / family.scale).ravel() for each in parts))


class Form:
    """Minimise cost·v + ½ Σ curvature·v², with residual(v) = 0 and side · (v[bounded] − limit) ≥ 0.

    `v` holds the scaled columns, and then the value of each row that is no equation.
    """

    def __init__(self, p: Program, rows: NonlinearRows, scales: Scales) -> None:
        self.rows, self.scales = rows, scales
        self.linear, self.width = p.shape
        self.height = self.linear + rows.count
        self.matrix = sp.csr_array(
            sp.diags_array(1 / scales.rows) @ p.matrix @ sp.diags_array(scales.columns)
        )
        least, most = np.hstack([np.array([p.row_lower, p.row_upper]) / scales.rows, rows.allowed])
        self.ranged, self.right = np.flatnonzero(least < most), np.where(least < most, 0, least)
        none = np.zeros(len(self.ranged))
        self.cost = np.append(p.cost * scales.columns, none) / scales.objective
        self.curvature = np.append(p.curvature * scales.columns**2, none) / scales.objective
        self.constant = p.constant / scales.objective
        self.lower = np.append(p.lower / scales.columns, least[self.ranged])
        self.upper = np.append(p.upper / scales.columns, most[self.ranged])
        self.free = self.lower < self.upper
        below, above = (np.flatnonzero(np.isfinite(end) & self.free) for end in (self.lower, self.upper))
        self.bounded = np.append(below, above)
        self.side = np.append(np.ones(len(below)), -np.ones(len(above)))
        self.limit = np.append(self.lower[below], self.upper[above])

    def inside(self, x: np.ndarray, share: float) -> np.ndarray:
        v = x / self.scales.columns
        push = share * np.minimum(PUSH * (self.upper - self.lower), 1.0)
        values = np.append(self.matrix @ v, self.terms(v, 1.0).value)
        return np.clip(np.append(v, values[self.ranged]), self.lower + push, self.upper - push)

    def columns(self, v: np.ndarray) -> np.ndarray:
        """Return the program's own columns."""
        return np.asarray(v[: self.width] * self.scales.columns)

    def objective(self, v: np.ndarray) -> float:
        return float(self.constant + ((self.cost + self.curvature * v / 2) * v).sum())

    def terms(self, v: np.ndarray, smoothing: float) -> Terms:
        value, first, second, mixed, cross = self.rows.at(self.columns(v), smoothing)
        size = self.scales.columns[self.rows.column]
        both = self.scales.columns[self.rows.pairs[1:]].prod(axis=0)
        return Terms(value, first * size, second * size**2, mixed * size**2, cross * both)

    def residual(self, v: np.ndarray, terms: Terms) -> np.ndarray:
        residual = np.append(self.matrix @ v[: self.width], terms.value) - self.right
        residual[self.ranged] -= v[self.width :]
        return np.asarray(residual)

    def gradient(self, v: np.ndarray, y: np.ndarray, terms: Terms) -> np.ndarray:
        """Return that of objective + y · residual."""
        by_linear = np.append(y[: self.linear] @ self.matrix, -y[self.ranged])
        by_terms = self.by_column(terms.first * y[self.linear + self.rows.row])
        return np.asarray(self.cost + self.curvature * v + by_linear + by_terms)

    def by_column(self, of_terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows.column, of_terms, len(self.cost)).astype(float)

    def by_bound(self, of_limits: np.ndarray) -> np.ndarray:
        return np.bincount(self.bounded, of_limits, len(self.cost)).astype(float)


class Unstable(ArithmeticError):
    """The factors are too far off to give a step."""


class System:
    """weight · dv + Jᵀ · dy = dual and J · dv − give · dy = primal, with J the residual's Jacobian.

    The values of the ranged rows are eliminated beforehand, and fixed columns do not move.
    """

    def __init__(self, form: Form) -> None:
        self.form, self.factors = form, None
        linear, size = form.matrix.tocoo(), form.width + form.height
        diagonal, columns = np.arange(size), np.append(linear.col, form.rows.column)
        rows = form.width + np.append(linear.row, form.linear + form.rows.row).astype(np.int64)
        low, high = np.sort(form.rows.pairs[1:].astype(np.int64), axis=0)
        self._linear = linear.data
        self._moves = np.append(form.free[columns], form.free[low] * form.free[high] * (1 + (low == high)))
        keys = np.concatenate([rows * size + columns, high * size + low, diagonal * (size + 1)])
        places, self._place = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(places, np.arange(size + 1) * size)
        self.upper = sp.csc_matrix((np.ones(len(places)), places % size, starts), (size, size))

    def factorise(self, slopes: np.ndarray, weight: np.ndarray, cross: np.ndarray, give: np.ndarray) -> None:
        form = self.form
        self._ranged_weight, give = weight[form.width :], give.copy()
        give[form.ranged] += 1 / self._ranged_weight
        diagonal = np.append(np.where(form.free, weight, 1.0)[: form.width], -give)
        entries = np.append(np.concatenate([self._linear, slopes, cross]) * self._moves, diagonal)
        self.upper.data = np.bincount(self._place, entries)
        self._lower, self._diagonal = self.upper.T, self.upper.data[self.upper.indptr[1:] - 1]
        try:
            self.factors = _factorised(self.upper, self.factors)
        except (RuntimeError, ValueError) as error:  # a pivot of zero
            raise Unstable from error

    @property
    def is_convex(self) -> bool:
        """Whether the Hessian is positive along the rows, which the signs of the pivots tell."""
        assert self.factors is not None
        return bool((self.factors.factors()[1] > 0).sum() == self.form.width)

    def solve(
        self, dual: np.ndarray, primal: np.ndarray, sizes: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return dv and dy. The error left in either equation is small beside its entry in `sizes`."""
        form, width = self.form, self.form.width
        right = np.append((dual * form.free)[:width], primal)
        right[width + form.ranged] += dual[width:] / self._ranged_weight
        step = self._refined(right, sizes)
        dy = step[width:]
        return np.append(step[:width], (dual[width:] + dy[form.ranged]) / self._ranged_weight), dy

    def _refined(self, right: np.ndarray, sizes: tuple[float, float]) -> np.ndarray:
        assert self.factors is not None
        step, left, width = np.zeros(len(right)), right, self.form.width
        for _ in range(1 + REFINEMENTS):
            step += self.factors.solve(left)
            left = right - self.upper @ step - self._lower @ step + self._diagonal * step
            error = max(abs(left[:width]).max() / sizes[0], abs(left[width:]).max(initial=0) / sizes[1])
            if error < ACCURATE:
                break
        if not error < 1:
            raise Unstable
        return step


def _factorised(upper: sp.csc_matrix, earlier: Any) -> Any:
    if earlier is None:
        return qdldl.Solver(upper, upper=True)
    earlier.update(upper, upper=True)
    return earlier
