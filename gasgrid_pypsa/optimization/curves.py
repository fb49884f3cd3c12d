"""The plants' output curves on the columns of a `Program`."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.plants import OUTPUT, curved_plants
from gasgrid_pypsa.optimization.backends.blocks import Block
from gasgrid_pypsa.optimization.program import Program, columns_of, sparse_rows
from gasgrid_pypsa.physics.plants import Cubic

TOLERANCE = 1e-5
"""The greatest error of a solved output, as a share of the plant's gas use at full load."""
ENVELOPE_SLOPES = 17


@dataclass(frozen=True)
class Curves:
    """cubic(fuel) + p1 = 0. `fuel` and `p1` are columns; all arrays run over plants and snapshots."""

    fuel: np.ndarray
    p1: np.ndarray
    output_linear: np.ndarray
    output_quadratic: np.ndarray
    output_cubic: np.ndarray
    top: np.ndarray

    @classmethod
    def none(cls) -> Curves:
        return cls(*(np.zeros(0, int) for _ in fields(cls)))

    @classmethod
    def of(cls, c: Context) -> Curves:
        if not c.settings.has_exact_curves or (plants := curved_plants(c)) is None:
            return cls.none()
        exists = c.dense(plants.exists)
        labels = (c.entries(c.variable(name, plants).labels, exists) for name in ("Link-p", OUTPUT))
        data = {field.name: c.entries(plants[field.name], exists) for field in fields(cls)[2:]}
        return cls(*(columns_of(c.model, each) for each in labels), **data)

    def __len__(self) -> int:
        return len(self.fuel)

    @property
    def cubic(self) -> Cubic:
        return Cubic(self.output_linear, self.output_quadratic, self.output_cubic)

    def only(self, kept: np.ndarray) -> Curves:
        return Curves(*(getattr(self, field.name)[kept] for field in fields(self)))

    def renumbered(self, new_columns: np.ndarray) -> Curves:
        return replace(self, fuel=new_columns[self.fuel], p1=new_columns[self.p1])

    def residual(self, x: np.ndarray) -> np.ndarray:
        """Return the curve's output less that of `x`, in MW."""
        return np.asarray(self.cubic.output(x[self.fuel]) + x[self.p1])

    def holds(self, x: np.ndarray, tolerance: float = TOLERANCE) -> bool:
        return bool((abs(self.residual(x)) <= tolerance * self.top).all())

    def block(self) -> Block:
        def rows(fuel: Any, p1: Any, top: Any, *coefficients: Any) -> list[Any]:
            return [(Cubic(*coefficients).output(fuel) + p1) / top]

        return Block(rows, np.array([self.fuel, self.p1]), np.array([self.top, *self.cubic]))

    def lines(self, size: int, slope: np.ndarray) -> sp.csr_array:
        """Return the rows slope · fuel + p1."""
        return sparse_rows(size, (slope, self.fuel), (1, self.p1))

    def enveloped(self, p: Program, at: np.ndarray | None = None) -> Program:
        """Hold each curve between pairs of parallel lines, which touch it and which it never crosses.

        Their slopes are the curve's at the point `at`, or else its chord's and its own across its range.
        """
        if not len(self):
            return p
        cubic = self.cubic
        low, high = (np.clip(bound[self.fuel], 0, self.top) for bound in (p.lower, p.upper))
        if at is None:
            chord = (cubic.slope(low) + 4 * cubic.slope((low + high) / 2) + cubic.slope(high)) / 6
            slopes = np.vstack([chord, cubic.slope(np.linspace(low, high, ENVELOPE_SLOPES))])
        else:
            slopes = cubic.slope(at[self.fuel])[None]
        least, most = cubic._replace(linear=cubic.linear - slopes).output_range(low, high)
        rows = sp.vstack([self.lines(p.shape[1], slope) for slope in slopes])
        return p.with_rows(rows, -most.ravel(), -least.ravel())
