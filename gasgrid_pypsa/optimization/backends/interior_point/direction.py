"""One step's direction: a predictor, and correctors for complementarity and for the rows' curvature."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.optimization.backends.interior_point.kkt import Form, System, Terms, Unstable

CENTRING_STEPS, SECOND_ORDER_STEPS = 3, 2
SPREAD = 10.0
"""Gondzio's correctors bring each product of room and dual to within this factor of the aim."""
LEAST_SIZE = 1e-7


class Point(NamedTuple):
    """Values, the duals of the rows, the room to each limit, and the duals of the limits."""

    v: np.ndarray
    y: np.ndarray
    room: np.ndarray
    z: np.ndarray

    @property
    def barrier(self) -> float:
        return float((self.room * self.z).mean())


@dataclass(frozen=True)
class Direction:
    """A change of a `Point`, how much of it the primal and the dual side can take, and what it aims at."""

    change: Point
    primal: float
    dual: float
    products: np.ndarray
    residual: np.ndarray

    def applied(self, point: Point, share: float = 1.0) -> Point:
        lengths = (share * self.primal, share * self.dual) * 2
        return Point(*(a + length * b for a, b, length in zip(point, self.change, lengths, strict=True)))


@dataclass(frozen=True)
class Newton:
    """The optimality conditions at a point, with `system` factorised there."""

    form: Form
    system: System
    point: Point
    smoothing: float
    terms: Terms
    residual: np.ndarray
    gradient: np.ndarray
    sizes: tuple[float, float]

    def centred(self, least_barrier: float, slack: np.ndarray) -> Direction:
        """Aim at a barrier as low as a plain step gets. The rows may keep that barrier times `slack`."""
        point = self.point
        plain = self.towards(np.zeros(len(point.z)), self.residual)
        aim = point.barrier * min(plain.applied(point).barrier / point.barrier, 1) ** 3
        aim = max(aim, least_barrier)
        missed = plain.primal * plain.change.room * plain.dual * plain.change.z
        best = self.towards(aim - missed, self.residual - aim * slack)
        for _ in range(CENTRING_STEPS):
            if min(best.primal, best.dual) > 0.9 or (longer := self._longer(best, aim)) is None:
                break
            best = longer
        return best

    def corrected(self, direction: Direction, allowed: float) -> tuple[Direction, np.ndarray]:
        """Make up for the rows' curvature along a direction. Return it with the error that each row keeps."""
        made_up = np.zeros(self.form.rows.count)
        error = self._second_order_error(direction)
        for _ in range(SECOND_ORDER_STEPS):
            if abs(error).max(initial=0) < allowed:
                break
            more = error / direction.primal
            try:
                other = self.towards(
                    direction.products, direction.residual + np.pad(more, (self.form.linear, 0))
                )
            except Unstable:
                break
            left = self._second_order_error(other) - other.primal * (made_up + more)
            if other.primal < 0.7 * direction.primal or abs(left).sum() > 0.7 * abs(error).sum():
                break
            direction, error, made_up = other, left, made_up + more
        return direction, error

    def towards(self, products: np.ndarray, residual: np.ndarray) -> Direction:
        """Return Newton's step to room · z = `products`, which takes `residual` off the rows."""
        form, (_, _, room, z) = self.form, self.point
        dual = form.by_bound(form.side * products / room) - self.gradient
        dv, dy = self.system.solve(dual, -residual, self.sizes)
        d_room = form.side * dv[form.bounded]
        dz = (products - z * d_room) / room - z
        lengths = (1 / max(1.0, -float(share.min())) for share in (d_room / room, dz / z))
        return Direction(Point(dv, dy, d_room, dz), next(lengths), next(lengths), products, residual)

    def _longer(self, best: Direction, aim: float) -> Direction | None:
        primal, dual = (min(1.5 * length + 0.2, 1.0) for length in (best.primal, best.dual))
        _, _, room, z = replace(best, primal=primal, dual=dual).applied(self.point)
        push = np.maximum(np.clip(room * z, aim / SPREAD, aim * SPREAD) - room * z, -aim * SPREAD)
        other = self.towards(best.products + push, best.residual)
        return other if other.primal + other.dual >= 1.01 * (best.primal + best.dual) else None

    def _second_order_error(self, direction: Direction) -> np.ndarray:
        """Return how far each nonlinear row ends from its tangent."""
        rows, move = self.form.rows, direction.primal * direction.change.v
        along = np.bincount(rows.row, self.terms.first * move[rows.column], rows.count)
        return np.asarray(
            self.form.terms(self.point.v + move, self.smoothing).value - self.terms.value - along
        )
