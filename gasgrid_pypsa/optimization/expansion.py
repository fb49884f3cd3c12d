"""Writing the plan into a solved network, and saying how far its cost and bound can be trusted."""

from __future__ import annotations

import logging

import numpy as np
import pypsa

from gasgrid_pypsa.analysis.power_flow import LineState
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import per_name
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.planning.candidates import (
    BUILD_PERIOD,
    LEAST_SHARE,
    Candidates,
    components_with_candidates,
)
from gasgrid_pypsa.components.power.branches import PASSIVE, Branches
from gasgrid_pypsa.components.record import read_record, update_record
from gasgrid_pypsa.model.investment import build_variable
from gasgrid_pypsa.settings import Settings

logger = logging.getLogger(__name__)


def write_plan(n: pypsa.Network, settings: Settings) -> None:
    """Write what is built, and when."""
    splits = {}
    for component in components_with_candidates(n):
        relaxed = settings.line_investment == "relaxed" and component in PASSIVE
        splits[component] = _write_decisions(n, Candidates.read(n, component), relaxed)
    if any(splits.values()):
        update_record(n, build_shares=splits)


def write_line_state(n: pypsa.Network, horizon: Horizon, settings: Settings) -> LineState | None:
    """Write the true angles of a grid with candidate branches, and return its state."""
    if set(PASSIVE).isdisjoint(components_with_candidates(n)):
        return None
    state = LineState.read(Branches.read(n, horizon.positions).planned(), settings)
    _write_angles(n, state)
    return state


def qualify_line_plan(n: pypsa.Network, state: LineState, settings: Settings) -> None:
    """Amend the recorded figures where the formulation, or its error, weakens them."""
    relaxed = settings.line_investment == "relaxed"
    error = float(state.error.max())
    update_record(n, max_flow_error=error)
    if not read_record(n)["admits_all_plans"]:
        kind = read_record(n)["result_kind"]
        weaker = {"proven optimum": "feasible", "local optimum": "feasible", "lower bound": "approximate"}
        update_record(n, lower_bound=None, gap=None, result_kind=weaker.get(kind, kind))
    if relaxed or error > state.tolerance:
        by_request = relaxed or settings.partial_retirement
        update_record(n, gap=None, result_kind="relaxed" if by_request else "approximate")
        _warn(state, settings)


def _write_decisions(n: pypsa.Network, candidates: Candidates, relaxed: bool) -> dict[str, list[float]]:
    """Write the capacity and the first period. Return the split of candidates that have several periods."""
    component, names = candidates.component, candidates.names
    shares = n.model.variables[build_variable(component)].solution.to_numpy()
    shares = np.where(shares < LEAST_SHARE, 0.0, shares) if relaxed else abs(shares.round())
    total = shares.sum(axis=0)
    columns.put(n, component, f"{candidates.nominal}_opt", per_name(total * candidates.size, names))
    if n.has_periods:
        first = np.where(total > 0, n.periods.to_numpy(float)[(shares > 0).argmax(axis=0)], np.nan)
        columns.put(n, component, BUILD_PERIOD, per_name(first, names))
    return {
        names[k]: (shares[:, k] / total[k]).tolist() for k in np.flatnonzero((shares > 0).sum(axis=0) > 1)
    }


def _write_angles(n: pypsa.Network, state: LineState) -> None:
    """Replace PyPSA's angles, which take every candidate as built. It gives none for scenarios."""
    if not n.has_scenarios:
        series, branches = n.c["Bus"].dynamic, state.branches
        angles = series["v_ang"].reindex(index=n.snapshots, columns=n.c["Bus"].static.index, fill_value=0.0)
        angles = angles.astype(float)
        angles.iloc[branches.positions, angles.columns.get_indexer(branches.buses)] = state.angles()[0]
        series["v_ang"] = angles


def _warn(state: LineState, settings: Settings) -> None:
    if settings.line_investment == "relaxed":
        cause = "line_investment='relaxed' is a relaxation, which may build part of a candidate"
    elif settings.partial_retirement:
        cause = "With partial_retirement, a candidate obeys the voltage law only loosely in its last period"
    elif settings.ptdf is not None:
        cause = "The given ptdf is not precisely that of the reactances"
    else:
        cause = "Big-M times the solver's integrality tolerance has let virtual flow pass; tighten the latter"
    worst = " ".join(state.branches.table.index[state.error.max(axis=(0, 1)).argmax()])
    logger.warning(
        "%s. Flows are up to %.3g MW from the DC power flow, on %s.", cause, state.error.max(), worst
    )
