"""The Weymouth equation, for each pipe and snapshot."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.gas.outages import is_optional
from gasgrid_pypsa.components.gas.real_gas import on_roots
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.pressure import PipeVariables
from gasgrid_pypsa.model.gas.service import service_of
from gasgrid_pypsa.model.nonlinear.family import Family, Hessian, Members, Rows
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.pipes import (
    TOLERANCE,
    greatest_normalised_flow,
    pressure_error,
    smooth_square_inside,
)

SMOOTHING = 3e-3
"""u·|u| is rounded off below this share of a pipe's typical u, and exact above it."""
CUT_DEPTH = 1e-5
"""A plane is added where it cuts off more than this share of the pipe's pressure range."""


@dataclass(frozen=True)
class Weymouth(Family):
    """u·|u| = (head0·inlet)² − (head1·outlet)², with the normalised flow u = flow / weymouth.

    The two squares are the potentials Φ of the pipe's ends, so `inlet` and `outlet` are the columns of √Φ.
    With a constant compressibility factor, that is the pressure itself.
    """

    flow: np.ndarray
    inlet: np.ndarray
    outlet: np.ndarray
    weymouth: np.ndarray
    head0: np.ndarray
    head1: np.ndarray
    inlet_min: np.ndarray
    inlet_max: np.ndarray
    outlet_min: np.ndarray
    outlet_max: np.ndarray
    forward_max: np.ndarray
    reverse_max: np.ndarray
    typical_flow: np.ndarray
    pipe: np.ndarray
    """The position of each member's pipe in the grid."""
    smoothing: float = SMOOTHING

    VARIABLES: ClassVar[tuple[str, ...]] = ("flow", "inlet", "outlet")
    PARAMETERS: ClassVar[tuple[str, ...]] = ("weymouth", "head0", "head1", "width")
    PRESSURES = ("inlet", "outlet")
    IS_SEPARABLE = True

    @classmethod
    def none(cls) -> Weymouth:
        return cls(**{each.name: np.zeros(0, int) for each in fields(cls)[:-1]})  # type: ignore[arg-type]

    @classmethod
    def of(cls, c: Context, pipes: xr.Dataset, ends: PipeVariables) -> Self:
        exists, pipes = c.dense(pipes.exists), on_roots(pipes)
        data: dict[str, Any] = {
            each.name: c.entries(pipes[each.name], exists) for each in fields(Weymouth) if each.name in pipes
        }
        for name in Weymouth.VARIABLES:
            data[name] = compat.columns_of(c.model, c.entries(getattr(ends, name).labels, exists))
        capacity = np.maximum(data["forward_max"], data["reverse_max"])
        data["typical_flow"] = np.where(capacity > 0, capacity, data["weymouth"])
        data["pipe"] = np.nonzero(exists.data)[exists.get_axis_num("name")]
        return cls(**data)

    def joined(self, other: Self) -> Self:
        arrays = (each.name for each in fields(Weymouth)[:-1])
        both: dict[str, Any] = {name: np.append(getattr(self, name), getattr(other, name)) for name in arrays}
        return replace(self, **both)

    @property
    def data(self) -> dict[str, Any]:
        """The fields, from which a method builds its own formulation of the equation."""
        return {each.name: getattr(self, each.name) for each in fields(Weymouth)}

    # Values and derivatives

    def equation(self, *arguments: Any) -> Any:
        flow, inlet, outlet, weymouth, head0, head1, width = arguments
        u, p0, p1 = flow / weymouth, head0 * inlet, head1 * outlet
        inside = abs(u) < width
        return inside * smooth_square_inside(u, width)[0] + (1 - inside) * u * abs(u) - (p0 - p1) * (p0 + p1)

    def residual(self, x: np.ndarray) -> np.ndarray:
        u, p0, p1 = self.state(x)
        return np.asarray(self._rounded(u, u * abs(u), 0) - (p0 - p1) * (p0 + p1))

    def state(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return u, and the two pressures times their head factors."""
        return x[self.flow] / self.weymouth, self.head0 * x[self.inlet], self.head1 * x[self.outlet]

    def driven(self, x: np.ndarray) -> np.ndarray:
        """Return `x` with the flows that its pressures drive."""
        x, (_, p0, p1) = x.copy(), self.state(x)
        x[self.flow] = self.weymouth * (greatest_normalised_flow(p0, p1) - greatest_normalised_flow(p1, p0))
        return x

    def gradient(self, x: np.ndarray) -> np.ndarray:
        u, p0, p1 = self.state(x)
        slope = self._rounded(u, 2 * abs(u), 1)
        return np.array([slope / self.weymouth, -2 * p0 * self.head0, 2 * p1 * self.head1])

    def hessian(self, x: np.ndarray) -> Hessian:
        u = x[self.flow] / self.weymouth
        by_flow = self._rounded(u, 2 * np.sign(u), 2) / self.weymouth**2
        return {(0, 0): by_flow, (1, 1): -2 * self.head0**2, (2, 2): 2 * self.head1**2}

    def _rounded(self, u: np.ndarray, exact: np.ndarray, derivative: int) -> np.ndarray:
        inside = abs(u) < self.width
        exact[inside] = smooth_square_inside(u[inside], self.width[inside])[derivative]
        return exact

    def smoothed(self, width: float) -> Self:
        return replace(self, smoothing=width)

    # Scaling

    @cached_property
    def pressure_span(self) -> np.ndarray:
        """The range that a pipe's pressures can take, which is millibars in a distribution grid."""
        top = np.maximum(self.inlet_max, self.outlet_max)
        return np.maximum(top - np.minimum(self.inlet_min, self.outlet_min), 1e-3 * top)

    @cached_property
    def square_span(self) -> np.ndarray:
        """The range of the squared pressures."""
        return (self.inlet_max + self.outlet_max) * self.pressure_span

    @cached_property
    def typical_u(self) -> np.ndarray:
        return np.minimum(self.typical_flow / self.weymouth, np.sqrt(self.square_span))

    @cached_property
    def width(self) -> np.ndarray:
        return self.smoothing * self.typical_u

    @cached_property
    def scale(self) -> np.ndarray:
        """Between the sizes of the equation's two sides, so that a very short pipe's flow counts too."""
        return self.typical_u * np.sqrt(self.square_span)

    @property
    def sizes(self) -> np.ndarray:
        return np.array([self.typical_flow, self.pressure_span, self.pressure_span])

    @property
    def reach(self) -> np.ndarray:
        return self.square_span / self.scale

    def sized_for(self, x: np.ndarray, sizes: np.ndarray) -> Self:
        """Take as typical each connected grid's mean injection at a bus, which no loop flow changes."""
        size, flow = len(x), x[self.flow]
        part = connected_parts(size, self.inlet, self.outlet)
        injection = abs(np.bincount(self.inlet, flow, size) - np.bincount(self.outlet, flow, size))
        mean = (np.bincount(part, injection) / np.bincount(part))[part[self.inlet]]
        if not mean.any():
            return self
        usual = (np.bincount(self.pipe, mean) / np.bincount(self.pipe).clip(min=1))[self.pipe]
        # A grid that stands still in `x` may not do so under the physics.
        least = 0.03 * np.minimum(usual.max(), self.typical_flow)
        return replace(self, typical_flow=np.maximum(usual, least))

    # Error

    def errors(self, x: np.ndarray) -> np.ndarray:
        """Return the errors of the unrounded equation, in bar."""
        return np.asarray(pressure_error(*self.state(x)))

    def error(self, x: np.ndarray) -> float:
        return float(np.nan_to_num(self.errors(x), nan=np.inf).max(initial=0))

    def holds(self, x: np.ndarray) -> np.ndarray:
        """Each error must be within the tolerance, and small beside its pipe's pressure range."""
        return np.asarray(self.errors(x) <= np.minimum(TOLERANCE, 1e-3 * self.pressure_span))

    # Linearisation and start

    def linearisation(self, x: np.ndarray, floor: float) -> tuple[np.ndarray, Any]:
        """Without a floor under the slope 2|u|, an idle pipe would seem to carry any flow for no pressure."""
        gradient = self.gradient(x)
        gradient[0] = np.maximum(gradient[0], 2 * floor * self.typical_u / self.weymouth)
        return gradient, 1 / np.sqrt(gradient[0] * (self.inlet_max + self.outlet_max))

    def is_linear(self, fixed: np.ndarray) -> np.ndarray:
        """A pipe with nothing left to choose stays one, to be judged by its error in bar."""
        return np.zeros(len(self), bool)

    def start(self, x: np.ndarray) -> np.ndarray:
        """At rest: no flow, and the pressures in the middle of their ranges."""
        x = x.copy()
        x[self.inlet] = (self.inlet_min + self.inlet_max) / 2
        x[self.outlet] = (self.outlet_min + self.outlet_max) / 2
        return x

    # Relaxation

    def implied_bounds(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """No flow is more than the pressure limits can drive."""
        lower, upper, flow = lower.copy(), upper.copy(), self.flow
        lower[flow] = np.maximum(lower[flow], np.minimum(-self.reverse_max, upper[flow]))
        upper[flow] = np.minimum(upper[flow], np.maximum(self.forward_max, lower[flow]))
        return lower, upper

    def cuts(self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, touching: bool) -> list[Rows]:
        """Tangent planes of the cone √(u² + low²) ≤ high, shifted as far as reverse flow needs."""
        u, p0, p1 = self.state(x)
        forward = u >= 0
        high, low = np.where(forward, p0, p1), np.where(forward, p1, p0)
        needed = np.maximum(np.hypot(u, low), 1e-9)
        sine, cosine = abs(u) / needed, low / needed
        shift = self._shift(forward, sine, cosine)
        chosen = (needed - shift - high) / self.pressure_span > (-CUT_DEPTH if touching else CUT_DEPTH)
        coefficients = np.array(
            [
                np.where(forward, sine, -sine) / self.weymouth,
                np.where(forward, -1, cosine) * self.head0,
                np.where(forward, cosine, -1) * self.head1,
            ]
        )
        # Times √W, lest a solver take a short pipe's flow coefficient for zero.
        factor = np.sqrt(np.maximum(self.weymouth / np.maximum(sine, 1e-9), 1)).clip(max=1e5)
        matrix = self.only(chosen).planes((factor * coefficients)[:, chosen], len(lower))
        return [Rows(matrix, -np.inf, (factor * shift)[chosen])] if chosen.any() else []

    def _shift(self, forward: np.ndarray, sine: np.ndarray, cosine: np.ndarray) -> np.ndarray:
        """Return the least c for which sine·u + cosine·low − high ≤ c holds at every solution.

        With the flow, high = √(u² + low²), so c = 0 by Cauchy-Schwarz. Against it, the left side is
        convex and homogeneous in the pressures, and so greatest where `high` is least and `low` greatest.
        """
        high = np.where(forward, self.head0 * self.inlet_min, self.head1 * self.outlet_min)
        low = np.where(forward, self.head1 * self.outlet_max, self.head0 * self.inlet_max)
        against = np.where(forward, self.reverse_max, self.forward_max) > 0
        most = cosine * low - high - sine * greatest_normalised_flow(low, high)
        return np.where(against, np.maximum(most, 0), 0)


class Reformulation(Weymouth):
    """Another equation on the same pipes. It keeps their sizes and their relaxation."""

    residual, gradient, hessian, holds = Family.residual, Family.gradient, Family.hessian, Family.holds


@dataclass(frozen=True)
class Candidates(Members):
    """Pipes that may be out of service. The equation holds for a `virtual` flow, `real` if `built`."""

    virtual: np.ndarray
    real: np.ndarray
    built: np.ndarray

    VARIABLES = ("virtual", "real", "built")

    @classmethod
    def none(cls) -> Candidates:
        return cls(*np.zeros((3, 0), int))

    @classmethod
    def of(cls, c: Context, ends: PipeVariables | None) -> Candidates:
        pipes = c.grid.pipes
        if ends is None or ends.real_flow is None or not (planned := pipes.exists & is_optional(pipes)).any():
            return cls.none()
        variables, where = (ends.flow, ends.real_flow, service_of(c, pipes)), c.dense(planned)
        return cls(*(compat.columns_of(c.model, c.entries(each.labels, where)) for each in variables))
