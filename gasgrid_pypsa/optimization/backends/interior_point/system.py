"""The linear system of a Newton step. It is quasi-definite, so one ordering serves without pivoting."""

from __future__ import annotations

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from gasgrid_pypsa.optimization.backends.interior_point.form import Form

REFINEMENTS, ACCURATE = 3, 1e-2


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
        self._linear, self._moves = linear.data, form.free[columns]
        keys = np.append(rows * size + columns, diagonal * (size + 1))
        places, self._place = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(places, np.arange(size + 1) * size)
        self.upper = sp.csc_matrix((np.ones(len(places)), places % size, starts), (size, size))

    def factorise(self, slopes: np.ndarray, weight: np.ndarray, give: np.ndarray) -> None:
        form = self.form
        self._ranged_weight, give = weight[form.width :], give.copy()
        give[form.ranged] += 1 / self._ranged_weight
        self._diagonal = np.append(np.where(form.free, weight, 1.0)[: form.width], -give)
        entries = np.append(np.append(self._linear, slopes) * self._moves, self._diagonal)
        self.upper.data = np.bincount(self._place, entries)
        self._lower = self.upper.T
        try:
            self.factors = _factorised(self.upper, self.factors)
        except (RuntimeError, ValueError) as error:  # a pivot of zero
            raise Unstable from error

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
