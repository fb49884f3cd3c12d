"""The decision to build: z[v, k] is 1 if candidate k is built in period v, its vintage."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.columns import per_name
from gasgrid_pypsa.components.planning.candidates import NOMINAL, Candidates, identical_pairs, period_numbers
from gasgrid_pypsa.model.context import Context


@dataclass(frozen=True)
class Decision:
    """`build` is over vintage and name, and the same in all scenarios."""

    context: Context
    candidates: Candidates
    build: linopy.Variable

    @property
    def shares(self) -> np.ndarray:
        """γ by vintage, snapshot and name."""
        c = self.context
        return self.candidates.shares[:, period_numbers(c.n)[c.horizon.positions]]

    def terms(self, weights: np.ndarray, factor: Any = 1.0) -> list[tuple[xr.DataArray, linopy.Variable]]:
        """Return factor · Σ_v weights[v]·z[v] for `Context.add_constraints`. `weights` is like `shares`."""
        coords = self.context.horizon.coords.assign(name=self.build.indexes["name"])
        return [
            (xr.DataArray(weight, coords, ("snapshot", "name")) * factor, self.build.isel(vintage=vintage))
            for vintage, weight in enumerate(weights)
        ]


def build_variable(component: str) -> str:
    """Name the variable. PyPSA would fail to write back one named `Line-…`, since it is over vintages."""
    return f"Candidate{component}-build"


def define_build(c: Context, candidates: Candidates, whole: bool) -> Decision:
    """Build each candidate once at most, at its full size: Σ_v z ≤ 1 and capacity = size · Σ_v z."""
    candidates = replace(candidates, allowed=_open_vintages(c, candidates))
    component, names = candidates.component, per_name(candidates.size, candidates.names).indexes["name"]
    vintages = pd.Index(c.n.periods if c.n.has_periods else [0], name="vintage")
    upper = xr.DataArray(candidates.allowed.astype(float), [vintages, names])
    build = c.model.add_variables(0 * upper, upper, name=build_variable(component), integer=whole)
    built, capacity = build.sum("vintage"), c.variable(f"{component}-{candidates.nominal}", upper)
    c.model.add_constraints(built <= 1, name=f"Candidate{component}-once")
    size = per_name(candidates.size, names)
    c.model.add_constraints(capacity - built * size == 0, name=f"Candidate{component}-size")
    decision = Decision(c, candidates, build)
    _define_order(decision)
    return decision


def _open_vintages(c: Context, candidates: Candidates) -> np.ndarray:
    """Allow the periods being solved. Without `multi_investment_periods`, only each candidate's first."""
    solved = np.isin(np.arange(len(candidates.allowed)), period_numbers(c.n)[c.horizon.positions])
    allowed = candidates.allowed & solved[:, None]
    return np.asarray(allowed if compat.is_multi_invest(c.n) else allowed & (allowed.cumsum(axis=0) == 1))


def release_order(model: linopy.Model) -> None:
    """Let identical candidates be built in any order, since a user's own rows may tell them apart."""
    for name in [name for name in map(_order_rows, NOMINAL) if name in model.constraints]:
        model.remove_constraints(name)


def _order_rows(component: str) -> str:
    return f"Candidate{component}-order"


def _define_order(decision: Decision) -> None:
    """Build identical candidates in the order of their table: Σ_{v≤t} z[v, k] ≥ Σ_{v≤t} z[v, next]."""
    c, candidates, build = decision.context, decision.candidates, decision.build
    first, second = identical_pairs(c.n, candidates.component, candidates.names)
    if not len(first):
        return
    labels = np.vstack([build.labels.data[:, first], build.labels.data[:, second]]).T
    until = np.tri(build.sizes["vintage"])[:, None, :]
    labels, signs = np.broadcast_arrays(labels, np.concatenate([until, -until], axis=-1))
    dims = ("vintage", "name", compat.TERM)
    data = {"vars": (dims, np.where(signs == 0, -1, labels)), "coeffs": (dims, signs.copy())}
    lead = linopy.LinearExpression(xr.Dataset(data, build.labels.isel(name=second).coords), c.model)
    c.model.add_constraints(lead >= 0, name=_order_rows(candidates.component))
