"""The bilinear terms of extendable pipes and of blends."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.gas.pipes import LEAST_COUNT
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.products import Product
from gasgrid_pypsa.model.nonlinear.family import TOLERANCE, Family, Hessian, Rows
from gasgrid_pypsa.physics.envelopes import corners

UNBUILT = 1e-4
"""A count below this share of its typical size is tried at 0."""
FIRST_COUNT = 0.3
"""A pipe starts at no less than this share of its typical count. With none, its flow would show no gain."""


@dataclass(frozen=True)
class Bilinear(Family):
    """factor · left · right − z = 0. The limits hold at every solution.

    `left` is a number of pipes where `is_count`, and a gas's part of a flow where `is_part`.
    """

    z: np.ndarray
    left: np.ndarray
    right: np.ndarray
    factor: np.ndarray
    left_min: np.ndarray
    left_max: np.ndarray
    right_min: np.ndarray
    right_max: np.ndarray
    left_size: np.ndarray
    right_size: np.ndarray
    left_start: np.ndarray
    right_start: np.ndarray
    is_count: np.ndarray
    is_part: np.ndarray
    slack: float = 0.0
    """How far each may be from its equation for now, as a share of its scale."""

    VARIABLES = ("z", "left", "right")
    PARAMETERS = ("factor",)
    LINEAR = ("z",)

    @classmethod
    def of(cls, c: Context, products: list[Product]) -> Bilinear:
        parts = [cls._of_one(c, product) for product in products]
        names = (each.name for each in fields(cls)[:-1])
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})  # type: ignore[arg-type]

    @classmethod
    def _of_one(cls, c: Context, product: Product) -> Bilinear:
        where = c.dense(product.where)
        variables = (product.z, product.left, product.right)
        z, left, right = (compat.columns_of(c.model, c.entries(each.labels, where)) for each in variables)
        values = (product.factor, *product.left_range, *product.right_range)
        factor, left_min, left_max, low, high = (
            c.entries(xr.DataArray(each), where).astype(float) for each in values
        )
        size, ones = np.maximum(high - low, 1e-3 * abs(high)), np.ones(len(z))
        sizes = ones, np.where(size > 0, size, 1.0)
        starts = np.clip(ones, left_min, left_max), np.where(low > 0, (low + high) / 2, 0.0)
        kinds = np.full(len(z), product.kind == "count"), np.full(len(z), product.kind == "part")
        return cls(z, left, right, factor, left_min, left_max, low, high, *sizes, *starts, *kinds)

    def equation(self, *arguments: Any) -> Any:
        z, left, right, factor = arguments
        return factor * left * right - z

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._gradient_at(x[self.left], x[self.right])

    def _gradient_at(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.array([-np.ones(len(self)), self.factor * right, self.factor * left])

    def hessian(self, x: np.ndarray) -> Hessian:
        return {(1, 2): self.factor}

    def is_linear(self, fixed: np.ndarray) -> np.ndarray:
        return np.asarray(fixed[self.left] | fixed[self.right])

    @property
    def scale(self) -> np.ndarray:
        return np.asarray(abs(self.factor) * self.left_size * self.right_size)

    @property
    def sizes(self) -> np.ndarray:
        return np.array([self.scale, self.left_size, self.right_size])

    @property
    def of_flow(self) -> np.ndarray:
        """Whether `right` can be 0, as a flow can."""
        return np.asarray(self.right_min <= 0)

    def mended(self, x: np.ndarray) -> np.ndarray:
        """Give a relaxation's point the flows that its counts and gases really need."""
        parts, counts = self.only(self.is_part), self.only(self.is_count & self.of_flow)
        x = x.copy()
        x[parts.right] = np.bincount(parts.right, x[parts.z] / parts.factor)[parts.right]
        x[counts.right] = x[counts.z] / counts.factor / np.maximum(x[counts.left], 1e-6)
        return x

    def sized_for(self, x: np.ndarray, sizes: np.ndarray) -> Self:
        counts = np.where(self.is_count, x[self.left], 0.0)
        least = min(counts.max(), 1.0) if (counts > 1e-6).any() else 1.0
        left_size = np.where(self.is_count, np.maximum(counts, least), self.left_size)
        own = np.where(self.is_part, sizes[self.right], 0.0)
        return replace(self, left_size=left_size, right_size=np.where(own > 0, own, self.right_size))

    def holds(self, x: np.ndarray) -> np.ndarray:
        """Each error must be small, and small beside what is built of a pipe, however little that is."""
        built = self.is_count & (x[self.left] > LEAST_COUNT)
        own = np.where(built, 10 * TOLERANCE * x[self.left] / self.left_size, np.inf)
        return np.asarray(abs(self.residual(x)) <= np.minimum(TOLERANCE, own) * self.scale)

    def envelope(self, lower: np.ndarray, upper: np.ndarray) -> list[Rows]:
        """McCormick's planes, but for those through a limit that is infinite."""
        left = np.clip([self.left_min, self.left_max], lower[self.left], upper[self.left])
        right = np.clip([self.right_min, self.right_max], lower[self.right], upper[self.right])
        rows = []
        for sign, a, b in corners(left[0], left[1], right[0], right[1]):
            finite = np.isfinite(a)
            part, a, b = self.only(finite), a[finite], b[finite]
            level, above = part.factor * a * b, sign * part.factor > 0
            limits = np.where(above, -np.inf, level), np.where(above, level, np.inf)
            rows.append(Rows(part.planes(part._gradient_at(a, b), len(lower)), *limits))
        return rows

    def started_at(self, guess: np.ndarray) -> Self:
        """Start from the guess's counts, and from the gases that it sends in each pipe's main direction."""
        alone = np.where(self.is_part, guess[self.z] / self.factor, 0.0)
        way = np.where(np.bincount(self.right, alone)[self.right] < 0, -1.0, 1.0)
        along = np.where(self.is_part, (way * alone).clip(min=0) + 1e-6 * self.right_size, 0.0)
        total = np.bincount(self.right, along)[self.right]
        counts = np.maximum(guess[self.left], FIRST_COUNT * self.left_size)
        parts = along / np.where(self.is_part, total, 1.0)
        left = np.select([self.is_count, self.is_part], [counts, parts], self.left_start)
        right = np.where(self.is_part, way * total, self.right_start)
        return replace(
            self,
            left_start=np.clip(left, self.left_min, self.left_max),
            right_start=np.clip(right, self.right_min, self.right_max),
        )

    def start(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        x[self.left], x[self.right] = self.left_start, self.right_start
        x[self.z] = self.factor * self.left_start * self.right_start
        return x

    def loosened(self, share: float) -> Self:
        """At no flow, a solver would see no gain in another mixture or count."""
        return replace(self, slack=share)

    def vanishing(self, x: np.ndarray) -> np.ndarray:
        """However thin, a pipe ties the pressures at its ends."""
        thin = self.is_count & (self.left_min == 0) & (x[self.left] < UNBUILT * self.left_size)
        return np.asarray(self.left[thin])

    @property
    def allowed(self) -> tuple[Any, Any]:
        most = self.slack * np.where(self.of_flow, 1.0, 1e-3) * self.scale
        return -most, most
