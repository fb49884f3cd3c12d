"""The pipe law on the columns of a `Program`: the one nonlinear term for each pipe and snapshot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from gasgrid_pypsa.model.gas.blends import blend_products
from gasgrid_pypsa.model.gas.parallel import count_products
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.optimization.backends.blocks import Block
from gasgrid_pypsa.optimization.curves import Curves
from gasgrid_pypsa.optimization.products import Products
from gasgrid_pypsa.optimization.program import Program, columns_of
from gasgrid_pypsa.optimization.ways import Ways
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.pipes import TOLERANCE, pressure_error, smooth_square

SMOOTHING = 3e-3
"""u·|u| is rounded off below this share of a pipe's typical drive, and exact above it."""
_FAMILIES = ("curves", "products", "ways")


@dataclass(frozen=True)
class PipeLaw:
    """u·|u| = (head0·inlet)² − (head1·outlet)², with the drive u = flow / weymouth.

    `flow`, `inlet` and `outlet` are columns. All arrays have an entry for each pipe and snapshot.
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
    curves: Curves = field(default_factory=Curves.none)
    """The plants' curves: the program's other nonlinear rows, which go wherever the law goes."""
    products: Products = field(default_factory=Products.none)
    """So do those that make `flow` the flow of one standard pipe, or the equivalent of a blend."""
    ways: Ways = field(default_factory=Ways.none)

    @classmethod
    def none(cls) -> PipeLaw:
        return cls(*(np.zeros(0, int) for each in fields(cls) if each.name not in _FAMILIES))  # type: ignore[arg-type]

    @classmethod
    def of(cls, built: Built) -> PipeLaw:
        if built.ends is None:
            return replace(cls.none(), curves=Curves.of(built.context))
        c, pipes = built.context, built.context.grid.pipes
        exists = c.dense(pipes.exists)
        columns = [columns_of(c.model, c.entries(variable.labels, exists)) for variable in built.ends]
        data: dict[str, Any] = {
            field.name: c.entries(pipes[field.name], exists) for field in fields(cls) if field.name in pipes
        }
        data |= dict(zip(built.ends._fields, columns, strict=True))
        data["pipe"] = np.nonzero(exists.data)[-1]
        capacity = np.maximum(data["forward_max"], data["reverse_max"])
        data["typical_flow"] = np.where(capacity > 0, capacity, data["weymouth"])
        if c.settings.has_exact_curves:
            families = [*count_products(c), *blend_products(c)]
            data |= {"products": Products.of(c, families), "ways": Ways.of(c)}
        return replace(cls.none(), **data, curves=Curves.of(c))

    def __len__(self) -> int:
        return len(self.flow)

    @property
    def columns(self) -> np.ndarray:
        """The columns of the nonlinear rows."""
        others = [self.curves.fuel, self.curves.p1, *self.products.columns]
        return np.concatenate([self.flow, self.inlet, self.outlet, *others])

    @property
    def bare(self) -> PipeLaw:
        """The pipes' law alone."""
        return replace(self, curves=Curves.none(), products=Products.none(), ways=Ways.none())

    @property
    def is_empty(self) -> bool:
        """Whether there is neither a pipe nor a curve."""
        return not len(self) and not len(self.curves)

    @property
    def usual_flow(self) -> float:
        sizes = self.typical_flow if len(self) else self.curves.top
        return float(np.median(sizes)) if len(sizes) else 1.0

    @property
    def pressure_span(self) -> np.ndarray:
        """The range that a pipe's pressures can take, which is millibars in a distribution grid."""
        top = np.maximum(self.inlet_max, self.outlet_max)
        return np.maximum(top - np.minimum(self.inlet_min, self.outlet_min), 1e-3 * top)

    @property
    def typical_drive(self) -> np.ndarray:
        return np.minimum(self.typical_flow / self.weymouth, np.sqrt(self.square_span))

    @property
    def square_span(self) -> np.ndarray:
        """The range of the squared pressures."""
        return (self.inlet_max + self.outlet_max) * self.pressure_span

    @property
    def residual_scale(self) -> np.ndarray:
        """Between the sizes of the law's two sides, so that a very short pipe's flow counts too."""
        return self.typical_drive * np.sqrt(self.square_span)

    def block(
        self,
        rows: Callable[..., list[Any]],
        parameters: Sequence[np.ndarray],
        columns: Sequence[np.ndarray] = (),
        equal: Sequence[bool] = (True,),
    ) -> Block:
        """Apply `rows(u, p0, p1, *more columns, *parameters)` to each pipe, with the values of `state`."""

        def function(flow: Any, inlet: Any, outlet: Any, *rest: Any) -> list[Any]:
            *others, weymouth, head0, head1 = rest
            return rows(flow / weymouth, head0 * inlet, head1 * outlet, *others)

        data = np.array([*parameters, self.weymouth, self.head0, self.head1])
        return Block(function, np.array([self.flow, self.inlet, self.outlet, *columns]), data, equal)

    def joined(self, other: PipeLaw) -> PipeLaw:
        arrays = [field.name for field in fields(self) if isinstance(getattr(self, field.name), np.ndarray)]
        both: dict[str, Any] = {name: np.append(getattr(self, name), getattr(other, name)) for name in arrays}
        return replace(self, **both)

    def renumbered(self, new_columns: np.ndarray) -> PipeLaw:
        moved: dict[str, Any] = {
            name: new_columns[getattr(self, name)] for name in ("flow", "inlet", "outlet")
        }
        moved |= {name: getattr(self, name).renumbered(new_columns) for name in _FAMILIES}
        return replace(self, **moved)

    def within(self, columns: np.ndarray) -> PipeLaw:
        """Keep the rows whose first column is among those marked."""
        return replace(
            self.only(columns[self.flow]),
            curves=self.curves.only(columns[self.curves.fuel]),
            products=self.products.only(columns[self.products.z]),
            ways=self.ways.only(columns[self.ways.link]),
        )

    def loosened(self, give: float) -> PipeLaw:
        return replace(self, products=self.products.loosened(give))

    def enveloped(self, p: Program) -> Program:
        """Add planes around the curves and the products, which no solution lies beyond."""
        return self.products.enveloped(self.curves.enveloped(p))

    def only(self, kept: np.ndarray) -> PipeLaw:
        arrays = [each.name for each in fields(self) if each.name not in _FAMILIES]
        return replace(self, **{name: getattr(self, name)[kept] for name in arrays})

    def sized_for(self, x: np.ndarray) -> PipeLaw:
        """Take as typical each connected grid's mean injection at a bus, which no loop flow changes."""
        if not len(self.products):
            return self._with_flows_of(x)
        law, sizes = self._with_flows_of(self.products.with_flows(x)), np.zeros(len(x))
        sizes[law.flow] = law.typical_flow
        return replace(law, products=self.products.sized_for(x, sizes))

    def _with_flows_of(self, x: np.ndarray) -> PipeLaw:
        if not len(self):
            return self
        size, flow = len(x), x[self.flow]
        part = connected_parts(size, self.inlet, self.outlet)
        injection = abs(np.bincount(self.inlet, flow, size) - np.bincount(self.outlet, flow, size))
        mean = (np.bincount(part, injection) / np.bincount(part))[part[self.inlet]]
        if not mean.any():
            return self
        usual = (np.bincount(self.pipe, mean) / np.bincount(self.pipe).clip(min=1))[self.pipe]
        # A grid that stands still in `x` may not do so under the physics.
        return replace(
            self, typical_flow=np.maximum(usual, 0.03 * np.minimum(usual.max(), self.typical_flow))
        )

    def state(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the drive, and the two pressures times their head factors."""
        return x[self.flow] / self.weymouth, self.head0 * x[self.inlet], self.head1 * x[self.outlet]

    def residual(self, x: np.ndarray) -> np.ndarray:
        """Return the smoothed law's left side less its right, in bar²."""
        u, p0, p1 = self.state(x)
        return np.asarray(smooth_square(u, SMOOTHING * self.typical_drive)[0] - p0**2 + p1**2)

    def error(self, x: np.ndarray) -> float:
        """Return the worst error of the true law in bar."""
        return float(np.nan_to_num(pressure_error(*self.state(x)), nan=np.inf).max(initial=0))

    def holds(self, x: np.ndarray) -> bool:
        """Say if each error is within the tolerance, and small beside its pipe's pressure range."""
        return (
            self.curves.holds(x)
            and self.products.holds(x)
            and bool(
                (pressure_error(*self.state(x)) <= np.minimum(TOLERANCE, 1e-3 * self.pressure_span)).all()
            )
        )

    def at_rest(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the point of no flow and mid pressure, from which the exact methods start."""
        x = np.zeros(len(lower))
        x[self.inlet] = (self.inlet_min + self.inlet_max) / 2
        x[self.outlet] = (self.outlet_min + self.outlet_max) / 2
        return np.clip(self.products.start(x), lower, upper)
