"""The limits that the plan sets on real and virtual flows."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import per_name
from gasgrid_pypsa.components.power.branches import Branches, flow_limit
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.planning.build import Decision
from gasgrid_pypsa.model.power.rows import over_time
from gasgrid_pypsa.model.power.voltage_law import VIRTUAL, FullGrid
from gasgrid_pypsa.physics.lifetimes import presence

SIDES = (("upper", 1.0), ("lower", -1.0))


def define_virtual_flows(c: Context, grid: FullGrid, present: np.ndarray) -> None:
    """Give a virtual flow to candidates, and a free one to branches in periods when they do not exist."""
    needed = (grid.branches.candidate | ~present) & (grid.virtual_reactance > 0)
    for component, names, places in grid.branches.by_component():
        if (chosen := needed[..., places].any(axis=(0, 1))).any():
            c.add_variables(
                VIRTUAL.format(component), _labelled(c, needed[..., places[chosen]], names[chosen])
            )


def define_virtual_limits(decision: Decision, grid: FullGrid, present: np.ndarray, big_m: np.ndarray) -> None:
    """|virtual flow| ≤ M · size · (1 − y), TIMES eqs. 11 and 12.

    y is Σ_v z[v]·presence(γ[v]) as in eq. 13, or Σ_v z[v]·γ[v] if investment is relaxed.
    """
    c, candidates = decision.context, decision.candidates
    places = grid.branches.places(candidates.component, candidates.names)
    scale, big_m = grid.virtual_reactance[places], big_m[:, places]
    where = _labelled(c, present[..., places] & (scale > 0), candidates.names)
    if not where.any():
        return
    most = big_m * candidates.size * abs(grid.branches.reactance[places]) / np.where(scale > 0, scale, 1)
    y = decision.shares if c.settings.line_investment == "relaxed" else presence(decision.shares, big_m)
    name = VIRTUAL.format(candidates.component)
    virtual, limit = c.variable(name, where), xr.DataArray(most, dims=("snapshot", "name"))
    for side, sign in SIDES:  # `where` rules out the candidates that lie on no cycle, and have no variable
        c.add_constraints(f"{name}-{side}", [(sign, virtual), *decision.terms(y * most)], "<=", limit, where)


def define_service_limits(decision: Decision, present: np.ndarray) -> None:
    """|flow| + loss ≤ s_max_pu · size · Σ_v γ[v]·z[v]. PyPSA's own limit holds for all periods alike."""
    c, candidates = decision.context, decision.candidates
    per_unit = c.horizon.select(columns.given(c.n, candidates.component, "s_max_pu", candidates.names))
    capacity = decision.terms(decision.shares * candidates.size, -per_unit)
    where = _labelled(c, present, candidates.names)
    _limit_flows(c, f"Candidate{candidates.component}-service", candidates.component, capacity, 0.0, where)


def define_retirement_limits(c: Context, branches: Branches) -> None:
    """|flow| + loss ≤ γ · s_max_pu · capacity for the other branches, in the period when they retire."""
    shares = branches.shares(partial_retirement=True)
    retiring = (shares > 0) & (shares < 1) & ~branches.candidate
    per_unit, extendable = shares * branches.given("s_max_pu", 1.0), branches.given("s_nom_extendable") > 0
    fixed = np.where(extendable, 0.0, flow_limit(per_unit, branches.given("s_nom")))
    for component, names, places in branches.by_component():
        where, factor, rhs = (
            _labelled(c, values[..., places], names)
            for values in (retiring & np.isfinite(fixed), -per_unit * extendable, fixed)
        )
        if where.any():
            capacity = [(factor, c.variable(f"{component}-s_nom", where))] if factor.any() else []
            _limit_flows(c, f"Retiring{component}-service", component, capacity, rhs, where)


def _limit_flows(
    c: Context, name: str, component: str, capacity: list, rhs: xr.DataArray | float, where: xr.DataArray
) -> None:
    flow = c.variable(f"{component}-s", where)
    loss = [(1.0, c.variable(f"{component}-loss", where))] if f"{component}-loss" in c.model.variables else []
    for side, sign in SIDES:
        c.add_constraints(f"{name}-{side}", [(sign, flow), *loss, *capacity], "<=", rhs, where)


def _labelled(c: Context, values: np.ndarray, names: pd.Index) -> xr.DataArray:
    return over_time(c, values, per_name(names, names).indexes["name"])
