"""The interface of a family of nonlinear constraints. Every engine works through it alone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

TOLERANCE = 1e-5
"""The greatest residual of a solved constraint, as a share of its `scale`."""
GRADIENT_STEP, HESSIAN_STEP = 1e-6, 1e-4


class Rows(NamedTuple):
    """lower ≤ matrix · x ≤ upper."""

    matrix: sp.csr_array
    lower: Any
    upper: Any


Hessian = dict[tuple[int, int], np.ndarray]
"""Second derivatives by the positions i ≤ j of two variables. Those that are always 0 are left out."""


@dataclass(frozen=True)
class Members:
    """Many things of one kind on the columns of a problem. Each array has an entry for each member."""

    VARIABLES: ClassVar[tuple[str, ...]]
    """The fields that hold columns. Those of one member belong to one snapshot, or to none."""

    @cached_property
    def columns(self) -> np.ndarray:
        """A line for each variable."""
        return np.array([getattr(self, name) for name in self.VARIABLES])

    def __len__(self) -> int:
        return len(getattr(self, self.VARIABLES[0]))

    def only(self, kept: np.ndarray) -> Self:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays: dict[str, Any] = {key: v[kept] for key, v in values.items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def within(self, marked: np.ndarray) -> Self:
        """Keep the members whose columns are all marked."""
        return self.only(marked[self.columns].all(axis=0))

    def renumbered(self, new_columns: np.ndarray) -> Self:
        moved: dict[str, Any] = {name: new_columns[getattr(self, name)] for name in self.VARIABLES}
        return replace(self, **moved)


@dataclass(frozen=True)
class Family(Members, ABC):
    """equation(variables, parameters) = 0 for each member.

    A family must state its `equation`, `scale` and `sizes`. The rest has defaults that are correct, and is
    overridden for speed or for a stronger bound. `x`, `lower` and `upper` run over all the problem's columns.
    """

    PARAMETERS: ClassVar[tuple[str, ...]] = ()
    """The fields or properties that `equation` takes after the variables."""
    LINEAR: ClassVar[tuple[str, ...]] = ()
    """The variables that stand only in a linear term of their own. A step may move them freely."""
    PRESSURES: ClassVar[tuple[str, ...]] = ()
    """The variables that are pressures, and so vary by far less than their value."""
    IS_SEPARABLE: ClassVar[bool] = False
    """Whether the equation is a sum of terms in one variable each."""

    # Values

    @abstractmethod
    def equation(self, *arguments: Any) -> Any:
        """Return the residual. The arguments may be arrays or a solver's symbols, so use + − * / ** only."""

    @property
    def parameters(self) -> list[np.ndarray]:
        return [getattr(self, name) for name in self.PARAMETERS]

    def residual(self, x: np.ndarray) -> np.ndarray:
        return self._at(x[self.columns])

    @property
    def allowed(self) -> tuple[Any, Any]:
        """The least and the greatest residual. With (−inf, 0) the constraint is an inequality."""
        return 0.0, 0.0

    def _at(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.equation(*values, *self.parameters), float)

    # Derivatives

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return a line for each variable. The default takes central differences."""
        values, steps = x[self.columns], self._steps(GRADIENT_STEP)
        return np.array([(self._at(values + h) - self._at(values - h)) / (2 * h.sum(axis=0)) for h in steps])

    def hessian(self, x: np.ndarray) -> Hessian:
        values, steps = x[self.columns], self._steps(HESSIAN_STEP)
        curved = [i for i, name in enumerate(self.VARIABLES) if name not in self.LINEAR]
        found = {}
        for i, j in combinations_with_replacement(curved, 2):
            if i == j or not self.IS_SEPARABLE:
                corners = (a * b * self._at(values + a * steps[i] + b * steps[j]) for a, b in _SIGNS)
                found[i, j] = sum(corners) / (4 * steps[i, i] * steps[j, j])
        return found

    def _steps(self, share: float) -> np.ndarray:
        return np.asarray(np.eye(len(self.VARIABLES))[:, :, None] * share * self.sizes)

    # Scaling

    @property
    @abstractmethod
    def scale(self) -> np.ndarray:
        """A typical size of the equation's terms."""

    @property
    @abstractmethod
    def sizes(self) -> np.ndarray:
        """A line for each variable, with the typical range of its values."""

    @property
    def reach(self) -> np.ndarray:
        """How large the residual can get within the variables' limits, in units of `scale`."""
        return np.ones(len(self))

    def mended(self, x: np.ndarray) -> np.ndarray:
        """Return a relaxation's point with any values put right that would mislead `sized_for`."""
        return x

    def sized_for(self, x: np.ndarray, sizes: np.ndarray) -> Self:
        """Take typical sizes from a relaxation's point, and from those of other families' columns, or 0."""
        return self

    # Error

    def violation(self, x: np.ndarray) -> np.ndarray:
        """Return how far each residual is from what is allowed, in units of `scale`."""
        residual, (least, most) = self.residual(x), self.allowed
        return np.asarray(np.maximum(least - residual, residual - most).clip(min=0) / self.scale)

    def holds(self, x: np.ndarray) -> np.ndarray:
        """Say for each member whether a point is close enough to be reported as a solution."""
        return self.violation(x) <= TOLERANCE

    # Linearisation

    def linearisation(self, x: np.ndarray, floor: float) -> tuple[np.ndarray, Any]:
        """Return the gradient for a linear step, and a factor that makes its row well scaled.

        Where the gradient vanishes and would mislead, a family may hold it at `floor` times a typical one.
        """
        return self.gradient(x), 1.0

    @property
    def curved(self) -> np.ndarray:
        """The lines of `columns` that are not `LINEAR`."""
        return self.columns[[name not in self.LINEAR for name in self.VARIABLES]]

    def is_linear(self, fixed: np.ndarray) -> np.ndarray:
        """Say for each member whether it is linear once the marked columns are fixed."""
        return np.asarray(fixed[self.curved].all(axis=0))

    def planes(self, coefficients: Iterable[Any], size: int) -> sp.csr_array:
        """Return a row over `size` columns for each member, from a coefficient for each variable."""
        data = np.concatenate([np.broadcast_to(np.asarray(each, float), len(self)) for each in coefficients])
        members = np.tile(np.arange(len(self)), len(self.VARIABLES))
        return sp.csr_array((data, (members, self.columns.ravel())), shape=(len(self), size))

    # Relaxation

    def implied_bounds(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Narrow the columns' bounds to what every solution keeps."""
        return lower, upper

    def envelope(self, lower: np.ndarray, upper: np.ndarray) -> list[Rows]:
        """Return linear rows that every solution within the bounds satisfies. They make the lower bound."""
        return []

    def cuts(self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, touching: bool) -> list[Rows]:
        """Return more such rows: those that cut `x` off, and with `touching` those that pass through it."""
        return []

    # Helping a local solver

    def started_at(self, guess: np.ndarray) -> Self:
        """Let `start` follow a guess."""
        return self

    def start(self, x: np.ndarray) -> np.ndarray:
        """Return `x` with this family's columns where a local solver should start. They come as 0."""
        return x

    def loosened(self, share: float) -> Self:
        """Allow a residual of this share of `scale`, if early steps would else be stuck at a saddle."""
        return self

    @property
    def starts_loose(self) -> bool:
        return self.loosened(1.0) is not self

    def vanishing(self, x: np.ndarray) -> np.ndarray:
        """Return the columns that are all but 0 in `x`, and would leave the others more room at exactly 0."""
        return np.zeros(0, int)

    def wasted(self, x: np.ndarray) -> np.ndarray:
        """Return slack columns that must be 0 for `x` to be physical, and that the cost has left above it."""
        return np.zeros(0, int)

    def smoothed(self, width: float) -> Self:
        """Round off any kink over this share of its variable's size."""
        return self


class Hulled(Family):
    """A family whose envelope has as many faces for each member, so that a linear method can hold it."""

    @abstractmethod
    def faces(self, lower: np.ndarray, upper: np.ndarray, fine: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return slopes by face, variable and member, and limits by face and member: slopes · x ≤ limit.

        An infinite limit is no face. `fine` asks for more of them, where no cuts will follow.
        """

    def envelope(self, lower: np.ndarray, upper: np.ndarray) -> list[Rows]:
        return [self.below(*face, len(lower)) for face in zip(*self.faces(lower, upper, False), strict=True)]

    def below(self, slopes: np.ndarray, limit: np.ndarray, size: int) -> Rows:
        finite = np.isfinite(limit)
        return Rows(self.only(finite).planes(slopes[:, finite], size), -np.inf, limit[finite])


_SIGNS = ((1, 1), (1, -1), (-1, 1), (-1, -1))
