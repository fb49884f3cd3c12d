"""What every constraint family works with: the model, the grid, and the snapshots being solved."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import linopy
import numpy as np
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.columns import DIMS, pick
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.horizon import Horizon, cost_weights
from gasgrid_pypsa.model.nonlinear.family import Family, Hulled
from gasgrid_pypsa.model.roles import Role, declare
from gasgrid_pypsa.settings import Settings


@dataclass(frozen=True)
class Context:
    """`grid` is cut down to the horizon, and to the Links that exist in it."""

    n: pypsa.Network
    grid: Grid
    horizon: Horizon
    settings: Settings
    families: list[Family] = field(default_factory=list)
    """The nonlinear constraints that `add_family` has taken, on linopy's labels."""
    products: list[Any] = field(default_factory=list)
    """The `Product`s that are to hold exactly."""

    @property
    def model(self) -> linopy.Model:
        return self.n.model

    @cached_property
    def _time(self) -> xr.DataArray:
        """Ones over scenario and snapshot."""
        ones = self.horizon.array(np.ones(len(self.horizon.positions), bool))
        return ones.expand_dims(scenario=self.n.scenarios.astype(object)) if self.n.has_scenarios else ones

    @property
    def cost_weights(self) -> np.ndarray:
        """The weight that PyPSA puts on each snapshot's marginal costs."""
        return cost_weights(self.n, compat.is_multi_invest(self.n))[self.horizon.positions]

    def dense(self, values: xr.DataArray) -> xr.DataArray:
        """Spread an array over all scenarios and snapshots."""
        return values.broadcast_like(self._time).transpose(*DIMS, ..., missing_dims="ignore")

    @staticmethod
    def entries(values: xr.DataArray, where: xr.DataArray) -> np.ndarray:
        """List the values at the places where a dense condition holds."""
        return np.asarray(_spread(values, where)[where.data])

    def add_variables(
        self,
        name: str,
        exists: xr.DataArray,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        integer: bool = False,
        role: Role | None = None,
    ) -> linopy.Variable:
        """Add a variable wherever `exists` holds. A bound that is NaN is no bound."""
        mask = self.dense(exists)
        bounds = []
        for bound, default in ((lower, -np.inf), (upper, np.inf)):
            data = _spread(bound, mask) if isinstance(bound, xr.DataArray) else bound
            bounds.append(mask.copy(data=np.where(mask.data & ~np.isnan(data), data, default)))
        variable = self.model.add_variables(*bounds, name=name, mask=mask, integer=integer)
        if role is not None:
            declare(variable, role)
        return variable

    def add_constraints(
        self,
        name: str,
        terms: list[tuple[Any, linopy.Variable]],
        sign: str,
        rhs: Any,
        where: xr.DataArray,
        role: Role | None = None,
    ) -> None:
        """Add Σ coefficient · variable `sign` rhs, wherever `where` holds. An absent variable counts as 0.

        A variable is summed over any dimension that `where` lacks.
        """
        mask = self.dense(where)
        labels = np.concatenate([_as_terms(x.labels, x.labels, mask) for _, x in terms], axis=-1)
        coefficients = np.concatenate([_as_terms(factor, x.labels, mask) for factor, x in terms], axis=-1)
        labels = np.where(mask.data[..., None], labels, -1)
        lhs = compat.linear_expression(self.model, labels, coefficients, mask.dims, mask.coords)
        right = mask.copy(data=np.where(mask.data, _spread(rhs, mask), 0.0))
        rows = self.model.add_constraints(lhs, sign, right, name=name, mask=mask)
        if role is not None:
            declare(rows, role)

    def add_family(self, name: str, family: Hulled, where: xr.DataArray) -> None:
        """Add a member for each place where a dense condition holds. A linear method gets their hull."""
        if self.settings.has_exact_curves:
            self.families.append(family)
            return
        unbounded = np.full(compat.label_count(self.model), np.inf)
        slopes, limits = family.faces(-unbounded, unbounded, fine=True)
        rows = where.expand_dims(face=np.arange(len(limits)), axis=-1)
        labels, coefficients = (
            np.full((*rows.shape, len(family.columns)), -1),
            np.zeros((*rows.shape, len(family.columns))),
        )
        labels[where.data], coefficients[where.data] = family.columns.T[:, None], slopes.transpose(2, 0, 1)
        right = np.full(rows.shape, np.inf)
        right[where.data] = limits.T
        mask = rows.copy(data=np.isfinite(right))
        lhs = compat.linear_expression(
            self.model, np.where(mask.data[..., None], labels, -1), coefficients, rows.dims, rows.coords
        )
        self.model.add_constraints(
            lhs, "<=", mask.copy(data=np.where(mask.data, right, 0.0)), name=name, mask=mask
        )

    def variable(self, name: str, of: xr.Dataset | xr.DataArray) -> linopy.Variable:
        """Return a variable of the model for the names of a Dataset."""
        names = of.indexes["name"]
        return pick(self.model.variables[name], names, names)

    def drop_rows(self, name: str, where: xr.DataArray) -> None:
        """Take some rows out of one of PyPSA's constraints."""
        constraint = self.model.constraints[name]
        dropped = self.dense(where).reindex(name=constraint.indexes["name"], fill_value=False)
        remove_rows(constraint, _spread(dropped, constraint.labels))


def remove_rows(constraint: linopy.Constraint, dropped: np.ndarray) -> None:
    """Put a constraint back into its model without some rows. `dropped` has the shape of its labels."""
    model, name = constraint.model, constraint.name
    kept = constraint.labels.copy(data=(constraint.labels.data != -1) & ~dropped)
    model.remove_constraints(name)
    if kept.any():
        model.add_constraints(constraint.lhs, constraint.sign, constraint.rhs, name=name, mask=kept)


def _as_terms(values: Any, labels: xr.DataArray, rows: xr.DataArray) -> np.ndarray:
    """Spread values over the rows, with a variable's other dimensions as a last axis."""
    sizes = {**rows.sizes, **{dim: size for dim, size in labels.sizes.items() if dim not in rows.dims}}
    spread = values.variable.set_dims(sizes) if isinstance(values, xr.DataArray) else values
    return np.broadcast_to(spread, tuple(sizes.values())).reshape(*rows.shape, -1)


def _spread(values: Any, like: xr.DataArray) -> np.ndarray:
    """Broadcast by dimension names. Labels are not compared: all arrays here come from one Dataset."""
    if isinstance(values, xr.DataArray):
        return values.variable.set_dims(dict(like.sizes)).to_numpy()
    return np.broadcast_to(values, like.shape)
