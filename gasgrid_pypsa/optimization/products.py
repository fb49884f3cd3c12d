"""Products of two variables on the columns of a `Program`: those of extendable pipes and of blends."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from gasgrid_pypsa.components.gas.pipes import LEAST_COUNT
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.products import Product
from gasgrid_pypsa.optimization.backends.blocks import Block
from gasgrid_pypsa.optimization.program import Program, columns_of, sparse_rows
from gasgrid_pypsa.physics.envelopes import corners

TOLERANCE = 1e-5
"""The greatest error of a solved product, as a share of its typical size."""
FIRST_COUNT = 0.3
"""A pipe starts at no less than this share of its typical count. With none, its flow would show no gain."""


@dataclass(frozen=True)
class Products:
    """z = factor · left · right, which are columns but for the factor. The limits hold at every solution.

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
    give: np.ndarray
    """How far each may be from its equation for now, as a share of its size."""

    @classmethod
    def none(cls) -> Products:
        return cls(*(np.zeros(0, bool if each.name.startswith("is_") else int) for each in fields(cls)))

    @classmethod
    def of(cls, c: Context, families: list[Product]) -> Products:
        parts = [cls.none(), *(cls._of_family(c, family) for family in families)]
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    @classmethod
    def _of_family(cls, c: Context, family: Product) -> Products:
        where = c.dense(family.where)
        variables = (family.z, family.left, family.right)
        z, left, right = (columns_of(c.model, c.entries(each.labels, where)) for each in variables)
        values = (family.factor, *family.left_range, *family.right_range)
        factor, left_min, left_max, low, high = (
            c.entries(xr.DataArray(each), where).astype(float) for each in values
        )
        size = np.maximum(high - low, 1e-3 * abs(high))
        ones = np.ones(len(z))
        sizes = ones, np.where(size > 0, size, 1.0)
        starts = np.clip(ones, left_min, left_max), np.where(low > 0, (low + high) / 2, 0.0)
        kinds = (np.full(len(z), family.kind == kind) for kind in ("count", "part"))
        return cls(
            *(z, left, right, factor, left_min, left_max, low, high, *sizes, *starts, *kinds, 0 * ones)
        )

    def __len__(self) -> int:
        return len(self.z)

    @property
    def columns(self) -> np.ndarray:
        return np.array([self.z, self.left, self.right])

    @property
    def size(self) -> np.ndarray:
        return np.asarray(abs(self.factor) * self.left_size * self.right_size)

    @property
    def of_flow(self) -> np.ndarray:
        """Whether `right` can be 0, as a flow can."""
        return np.asarray(self.right_min <= 0)

    def loosened(self, give: float) -> Products:
        """Let the flows give. At no flow a solver would see no gain in another mixture or count."""
        return replace(self, give=np.where(self.of_flow, give, 1e-3 * give))

    def only(self, kept: np.ndarray) -> Products:
        return Products(*(getattr(self, each.name)[kept] for each in fields(self)))

    def renumbered(self, new_columns: np.ndarray) -> Products:
        z, left, right = new_columns[self.columns]
        return replace(self, z=z, left=left, right=right)

    def sized_for(self, x: np.ndarray, flow_sizes: np.ndarray) -> Products:
        """Take the typical counts from `x`, and the size of each column that is a pipe's flow, else 0."""
        counts = np.where(self.is_count, x[self.left], 0.0)
        least = min(counts.max(), 1.0) if (counts > 1e-6).any() else 1.0
        left_size = np.where(self.is_count, np.maximum(counts, least), self.left_size)
        own = np.where(self.is_part, flow_sizes[self.right], 0.0)
        return replace(self, left_size=left_size, right_size=np.where(own > 0, own, self.right_size))

    def with_flows(self, x: np.ndarray) -> np.ndarray:
        """Return a relaxation's `x` with the flows that its counts and gases really need."""
        parts, counts = self.only(self.is_part), self.only(self.is_count & self.of_flow)
        x = x.copy()
        x[parts.right] = np.bincount(parts.right, x[parts.z] / parts.factor)[parts.right]
        x[counts.right] = x[counts.z] / counts.factor / np.maximum(x[counts.left], 1e-6)
        return x

    def started_at(self, x: np.ndarray) -> Products:
        """Start from the counts of `x`, and from the gases that it sends in each pipe's main direction."""
        alone = np.where(self.is_part, x[self.z] / self.factor, 0.0)
        way = np.where(np.bincount(self.right, alone)[self.right] < 0, -1.0, 1.0)
        along = np.where(self.is_part, (way * alone).clip(min=0) + 1e-6 * self.right_size, 0.0)
        total = np.bincount(self.right, along)[self.right]
        counts = np.maximum(x[self.left], FIRST_COUNT * self.left_size)
        parts = along / np.where(self.is_part, total, 1.0)
        left = np.select([self.is_count, self.is_part], [counts, parts], self.left_start)
        right = np.where(self.is_part, way * total, self.right_start)
        return replace(
            self,
            left_start=np.clip(left, self.left_min, self.left_max),
            right_start=np.clip(right, self.right_min, self.right_max),
        )

    def start(self, x: np.ndarray) -> np.ndarray:
        """Return `x` with the products at their starting values."""
        x = x.copy()
        x[self.left], x[self.right] = self.left_start, self.right_start
        x[self.z] = self.factor * self.left_start * self.right_start
        return x

    def residual(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.factor * x[self.left] * x[self.right] - x[self.z])

    def holds(self, x: np.ndarray, tolerance: float = TOLERANCE) -> bool:
        """Say if each error is small, and small beside what is built of a pipe, however little that is."""
        built = self.is_count & (x[self.left] > LEAST_COUNT)
        own = np.where(built, 10 * TOLERANCE * x[self.left] / self.left_size, np.inf)
        return bool((abs(self.residual(x)) <= np.minimum(tolerance, own) * self.size).all())

    def block(self) -> Block:
        def rows(z: Any, left: Any, right: Any, factor: Any, size: Any) -> list[Any]:
            return [(factor * left * right - z) / size]

        def loose_rows(*arguments: Any) -> list[Any]:
            *others, give = arguments
            return [sign * rows(*others)[0] - give for sign in (1, -1)]

        if self.give.any():
            return Block(
                loose_rows, self.columns, np.array([self.factor, self.size, self.give]), [False, False]
            )
        return Block(rows, self.columns, np.array([self.factor, self.size]))

    def tangents(self, size: int, left: np.ndarray, right: np.ndarray) -> sp.csr_array:
        """Return the rows of the residual's slope where the two variables have these values."""
        terms = (self.factor * right, self.left), (self.factor * left, self.right), (-1, self.z)
        return sparse_rows(size, *terms)

    def enveloped(self, p: Program) -> Program:
        """Hold each product between McCormick's planes, but for those through a limit that is infinite."""
        left = np.clip([self.left_min, self.left_max], p.lower[self.left], p.upper[self.left])
        right = np.clip([self.right_min, self.right_max], p.lower[self.right], p.upper[self.right])
        for sign, a, b in corners(left[0], left[1], right[0], right[1]) if len(self) else ():
            finite = np.isfinite(a)
            part, a, b = self.only(finite), a[finite], b[finite]
            level, above = part.factor * a * b, sign * part.factor > 0
            limits = np.where(above, -np.inf, level), np.where(above, level, np.inf)
            p = p.with_rows(part.tangents(p.shape[1], a, b), *limits)
        return p

    def as_rows(self, p: Program) -> tuple[Program, Products]:
        """Turn each product with a fixed variable into a linear row. Return those that are left, too."""
        by_left, by_right = ((p.lower == p.upper)[columns] for columns in (self.left, self.right))
        if not (linear := by_left | by_right).any():
            return p, self
        left = np.where(by_left, p.lower[self.left], 0.0)[linear]
        right = np.where(by_right & ~by_left, p.lower[self.right], 0.0)[linear]
        rows = self.only(linear).tangents(p.shape[1], left, right)
        rows.eliminate_zeros()
        return p.with_rows(rows, 0, 0), self.only(~linear)
