"""The capital cost of candidates, which depends on the period they are built in."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.planning.candidates import Candidates, lifetimes, period_numbers
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.planning.build import Decision


def define_capital_cost(decision: Decision) -> None:
    """Charge cost · size · Σ_t w[t]·γ[v, t] for building in v, with w the periods' objective weighting.

    PyPSA has already charged for every period from `build_year` on, so the difference is added.
    """
    c, candidates = decision.context, decision.candidates
    weights = _period_weights(c)
    due = 1.0 if weights is None else np.einsum("t,vtk->vk", weights, candidates.shares)
    table = c.n.c[candidates.component].static
    charged = _cost(c.n, candidates, table.lifetime) * _charged_weight(c, candidates, weights)
    owed = _expected(c.n, _cost(c.n, candidates, lifetimes(table))) * due
    extra = (owed - _expected(c.n, charged)) * candidates.size * candidates.allowed
    if extra.any():
        terms = decision.build * decision.build.labels.copy(data=extra)
        c.model.objective = c.model.objective.expression + terms.sum()
    _cancel_credit(c, candidates, charged)


def _period_weights(c: Context) -> np.ndarray | None:
    if not compat.is_multi_invest(c.n):
        return None
    weights = c.n.investment_period_weightings["objective"].reindex(c.n.periods).to_numpy(float)
    return np.where(np.isin(np.arange(len(weights)), period_numbers(c.n)[c.horizon.positions]), weights, 0.0)


def _cost(n: pypsa.Network, candidates: Candidates, lifetime: pd.Series) -> np.ndarray:
    """Return PyPSA's cost per MW and period, by scenario and name."""
    table = n.c[candidates.component].static
    inputs = {key: table[key] for key in ("capital_cost", "overnight_cost", "discount_rate", "fom_cost")}
    cost = compat.periodized_cost(**inputs, lifetime=lifetime, nyears=n.nyears)
    by_scenario = cost.unstack("name").reindex(n.scenarios) if n.has_scenarios else cost.to_frame().T
    return np.asarray(by_scenario[candidates.names], float)


def _charged_weight(c: Context, candidates: Candidates, weights: np.ndarray | None) -> np.ndarray:
    """Return the weight that PyPSA has put on each candidate's capacity."""
    active = columns.active(c.n, candidates.component, candidates.names)
    active = active.variable.set_dims(columns.DIMS).to_numpy()[0]
    if weights is None:
        return np.asarray(active.any(axis=0))
    periods, first = np.unique(period_numbers(c.n), return_index=True)
    return np.asarray(weights[periods] @ active[first])


def _expected(n: pypsa.Network, values: np.ndarray) -> np.ndarray:
    return np.asarray(n.scenario_weightings["weight"].to_numpy() @ values if n.has_scenarios else values[0])


def _cancel_credit(c: Context, candidates: Candidates, charged: np.ndarray) -> None:
    """PyPSA takes an asset's nominal capacity as paid for. Nothing of a candidate exists yet."""
    nominal = columns.given(c.n, candidates.component, candidates.nominal, candidates.names)
    credit = (charged * nominal.to_numpy()).sum(axis=1)
    if "objective_constant" not in c.model.variables or not credit.any():
        return
    constant = c.model.variables["objective_constant"]
    rest = constant.lower - (
        xr.DataArray(credit, {"scenario": c.n.scenarios}) if c.n.has_scenarios else credit[0]
    )
    constant.update(lower=rest, upper=rest)
    compat.add_to_objective_constant(c.n, -float(_expected(c.n, credit)))
