"""All the nonlinear constraints of a problem, and how a family joins them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import linopy
import numpy as np
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.record import recorded_settings
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.model.gas.blends import blend_products
from gasgrid_pypsa.model.gas.plants import curved_plants
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.model.nonlinear.approximations import Cones, Polynomial
from gasgrid_pypsa.model.nonlinear.bilinear import Bilinear
from gasgrid_pypsa.model.nonlinear.counterflow import Counterflow
from gasgrid_pypsa.model.nonlinear.family import Family
from gasgrid_pypsa.model.nonlinear.heat_rate import HeatRateCurves
from gasgrid_pypsa.model.nonlinear.weymouth import Weymouth
from gasgrid_pypsa.model.roles import Tags

_ADDED: WeakKeyDictionary[linopy.Model, list[Family]] = WeakKeyDictionary()


def add_family(n: pypsa.Network, family: Family) -> None:
    """Add nonlinear constraints to the network's model. Their variables are given by linopy's labels."""
    settings, name = recorded_settings(n), type(family).__name__
    if settings is None or not settings.has_exact_curves:
        raise InputError(f"{name} is nonlinear, so it needs `gg.optimize` with an exact method")
    if {np.shape(getattr(family, key)) for key in family.VARIABLES} != {(len(family),)}:
        raise InputError(f"{name} needs a flat array of labels for each variable, all of one length")
    if not np.isin(family.columns, compat.column_labels(n.model)).all():
        raise InputError(f"{name} has labels that are no variables of the model; leave out those that are -1")
    state = Tags.of(n.model, rows=False).state[compat.columns_of(n.model, family.columns)]
    if ((state > 0) & (state != state.max(axis=0))).any():
        raise InputError(f"{name} has members with variables of several snapshots or scenarios")
    if not (np.isfinite(sizes := np.append(family.sizes, family.scale)) & (sizes > 0)).all():
        raise InputError(f"{name} needs `sizes` and a `scale` that are finite and above 0")
    _ADDED.setdefault(n.model, []).append(family)


@dataclass(frozen=True)
class Nonlinear:
    """Iterating gives each family that has members. Engines do only that.

    `pipes` is for the methods and relaxations that are made for the Weymouth equation, and for sizes.
    """

    pipes: Weymouth = field(default_factory=Weymouth.none)
    others: tuple[Family, ...] = ()
    counterflow: Counterflow = field(default_factory=Counterflow.none)

    @classmethod
    def of(cls, built: Built) -> Nonlinear:
        """Read the constraints of a built model, as its method states them."""
        c, ends = built.context, built.ends
        if c.settings.is_linear:
            return cls()
        if c.settings.method == "soc":
            return cls() if ends is None else cls(Cones.of_both_ways(c, ends))
        others: list[Family] = []
        if (plants := curved_plants(c)) is not None:
            others.append(HeatRateCurves.of(c, plants))
        if ends is not None and (products := [*c.products, *blend_products(c)]):
            others.append(Bilinear.of(c, products))
        for family in (*c.families, *_ADDED.get(c.model, [])):
            others.append(
                family.renumbered(compat.columns_of(c.model, np.arange(compat.label_count(c.model))))
            )
        if ends is None:
            return cls(others=tuple(others))
        whole = c.grid.pipes
        pipes = Weymouth.of(c, assigned(whole, exists=whole.exists & (whole.pieces == 1)), ends)
        if built.segments is not None:
            pipes = pipes.joined(Weymouth.of(c, built.segments.pipes, built.segments.ends))
        if c.settings.method == "polynomial":
            pipes = Polynomial(**pipes.data, degree=c.settings.degree)
        return cls(pipes, tuple(others), Counterflow.of(c))

    def __iter__(self) -> Iterator[Family]:
        return (family for family in (self.pipes, *self.others) if len(family))

    def __bool__(self) -> bool:
        return any(True for _ in self)

    def map(self, change: Callable[[Family], Family]) -> Nonlinear:
        """Change each family that has members."""
        pipes = change(self.pipes) if len(self.pipes) else self.pipes
        assert isinstance(pipes, Weymouth)
        return replace(self, pipes=pipes, others=tuple(change(each) for each in self.others if len(each)))

    def with_pipes(self, kept: np.ndarray) -> Nonlinear:
        return replace(self, pipes=self.pipes.only(kept))

    def within(self, marked: np.ndarray) -> Nonlinear:
        """Keep the members whose columns are all marked."""
        kept = self.map(lambda family: family.within(marked))
        return replace(kept, counterflow=self.counterflow.within(marked))

    def renumbered(self, new_columns: np.ndarray) -> Nonlinear:
        moved = self.map(lambda family: family.renumbered(new_columns))
        return replace(moved, counterflow=self.counterflow.renumbered(new_columns))

    @property
    def columns(self) -> np.ndarray:
        """The columns of all members' variables."""
        return np.concatenate([np.zeros(0, int), *(family.columns.ravel() for family in self)])

    @property
    def curved(self) -> np.ndarray:
        """The columns that some equation is not linear in, each once."""
        return np.unique(np.concatenate([np.zeros(0, int), *(family.curved.ravel() for family in self)]))

    @property
    def pressures(self) -> np.ndarray:
        """The columns that are pressures."""
        own = (getattr(family, name) for family in self for name in family.PRESSURES)
        return np.concatenate([np.zeros(0, int), *own])

    def holds(self, x: np.ndarray) -> bool:
        return all(family.holds(x).all() for family in self)

    def violation(self, x: np.ndarray) -> float:
        """Return the worst violation, in units of each member's scale."""
        return max((float(np.nan_to_num(each.violation(x), nan=np.inf).max()) for each in self), default=0.0)

    @property
    def usual_flow(self) -> float:
        """The typical size of a pipe's flow, or else of the first family's first variable."""
        return next((float(np.median(family.sizes[0])) for family in self), 1.0)

    def sizes(self, size: int, default: float) -> np.ndarray:
        """Return each column's typical range. Where families differ, the first wins."""
        sizes = np.full(size, default, float)
        for family in reversed(list(self)):
            sizes[family.columns] = family.sizes
        return sizes

    def sized_for(self, x: np.ndarray) -> Nonlinear:
        """Take typical sizes from a point of a relaxation."""
        for family in self:
            x = family.mended(x)
        sizes = np.zeros(len(x))

        def sized(family: Family) -> Family:
            family = family.sized_for(x, sizes)
            sizes[family.columns] = family.sizes
            return family

        return self.map(sized)

    def started_at(self, guess: np.ndarray) -> Nonlinear:
        return self.map(lambda family: family.started_at(guess))

    def start(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the point at rest, from which the local solvers start."""
        x = np.zeros(len(lower))
        for family in self:
            x = family.start(x)
        return np.clip(x, lower, upper)

    def loosened(self, share: float) -> Nonlinear:
        return self.map(lambda family: family.loosened(share))

    @property
    def starts_loose(self) -> bool:
        """Whether any family is to be loosened in a solver's first steps."""
        return any(family.starts_loose for family in self)

    @property
    def are_separable_equations(self) -> bool:
        return all(family.IS_SEPARABLE and not np.any(family.allowed) for family in self)
