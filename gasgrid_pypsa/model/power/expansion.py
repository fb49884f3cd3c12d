"""Transmission expansion with virtual flows and big-M constraints (TIMES chapter 2)."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import per_name
from gasgrid_pypsa.components.planning.candidates import (
    BUILD_PERIOD,
    NOMINAL,
    Candidates,
    components_with_candidates,
    hold_lifetimes,
    period_numbers,
    require_flows,
)
from gasgrid_pypsa.components.power.branches import PASSIVE, Branches, flow_limit
from gasgrid_pypsa.components.power.ptdf import aligned_ptdf, keep_ptdf, kept_ptdf
from gasgrid_pypsa.components.power.throughput import throughput
from gasgrid_pypsa.components.record import update_record
from gasgrid_pypsa.errors import Fault, InputError, name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.expressions import Terms
from gasgrid_pypsa.model.investment import Decision, build_terms, define_build, define_capital_cost
from gasgrid_pypsa.model.power.voltage_law import (
    VIRTUAL,
    FullGrid,
    branch_labels,
    define_cycle_law,
    define_ptdf_law,
    drop_rows_with,
    over_time,
)
from gasgrid_pypsa.physics.big_m import angle_bounds
from gasgrid_pypsa.physics.finance import presence
from gasgrid_pypsa.settings import Settings

logger = logging.getLogger(__name__)

SIDES = (("upper", 1.0), ("lower", -1.0))


def prepare_expansion(n: pypsa.Network, settings: Settings) -> None:
    """Do what must precede PyPSA's model. `release_lifetimes` undoes what this changes in the tables."""
    keep_ptdf(n, settings)
    hold_lifetimes(n)


def define_expansion(c: Context) -> None:
    """Add the candidates, and replace PyPSA's voltage law in the sub-networks that have any."""
    for component in NOMINAL:
        if BUILD_PERIOD in (table := c.n.c[component].static):
            del table[BUILD_PERIOD]
    components = [component for component in components_with_candidates(c.n) if component in PASSIVE]
    if components:
        _define_families(c, components)


def _define_families(c: Context, components: list[str]) -> None:
    everything = Branches.read(c.n, c.horizon.positions)
    grid = FullGrid(everything.planned())
    labels = branch_labels(c, grid.branches, "{}-s")
    present = labels != -1
    big_m, valid = chosen_big_m(grid.branches, valid_big_m(grid.branches, present))
    define_virtual_flows(c, grid, present)
    for component in components:
        define_virtual_limits(_define_decision(c, component, grid, present), grid, present, big_m)
    if c.settings.partial_retirement:
        define_retirement_limits(c, everything)
    drop_rows_with(c, "Kirchhoff-Voltage-Law", labels)
    update_record(c.n, admits_all_plans=_define_law(c, grid, everything) and valid)


def _define_decision(c: Context, component: str, grid: FullGrid, present: np.ndarray) -> Decision:
    candidates = Candidates.read(c.n, component, c.settings.partial_retirement)
    present = present[..., grid.branches.places(component, candidates.names)]
    wanted = candidates.allowed[period_numbers(c.n)[c.horizon.positions]]
    require_flows(candidates.names[(wanted & ~present).any(axis=(0, 1))])
    decision = define_build(c, candidates, whole=c.settings.line_investment == "binary")
    define_capital_cost(decision)
    if c.n.has_periods:
        define_service_limits(decision, present)
    return decision


def _define_law(c: Context, grid: FullGrid, everything: Branches) -> bool:
    """Add the law in the chosen form, and say whether it is that of the reactances."""
    matrix = kept_ptdf(c.n, c.settings)
    given = None if matrix is None else aligned_ptdf(everything, matrix)
    if not len(grid.forest.chords):
        return True
    if c.settings.line_formulation == "ptdf":
        return define_ptdf_law(c, grid, given)
    define_cycle_law(c, grid)
    return True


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


def valid_big_m(branches: Branches, present: np.ndarray) -> np.ndarray:
    """Return (angle bound + phase shift) / (x · s_nom_max) by snapshot and branch, and 0 for no candidate.

    `present` says where a branch exists or, as a candidate, may exist.
    """
    shifts = abs(np.array(branches.shift_range())).max(axis=0)
    spans, candidate = _spans(branches, shifts), branches.candidate
    periods, bounds = period_numbers(branches.n)[branches.positions], np.zeros(branches.shape[1:])
    for period in np.unique(periods):
        now = periods == period
        sure, possible = present[:, now].all(axis=(0, 1)), present[:, now].any(axis=(0, 1))
        widest, shift = (values[:, now].max(axis=(0, 1)) for values in (spans, shifts))
        unsure = possible & (candidate | ~sure)
        angles = angle_bounds(branches.graph, widest, sure & ~candidate, unsure) + shift
        bounds[now] = np.where(possible & candidate, angles, 0.0)
    bounds[:, candidate] /= abs(branches.reactance[candidate]) * branches.given("s_nom_max")[0, 0, candidate]
    return bounds


def chosen_big_m(branches: Branches, valid: np.ndarray) -> tuple[np.ndarray, bool]:
    """Let the column `big_m` win over the valid M. Also say whether every M is still valid."""
    own, needed, labels = branches.given("big_m", np.nan)[0, 0], valid.max(axis=0), branches.table.index
    expected = (
        "a number, since none can be derived: lines between its ends have no limit, nor has the power "
        "that can reach them. Give those lines a finite s_nom_max"
    )
    if (unbounded := np.isinf(needed) & np.isnan(own)).any():
        raise InputError(
            Fault(component, name, "big_m", None, expected) for component, name in labels[unbounded]
        )
    if (low := own < needed * (1 - 1e-9)).any():
        logger.warning(
            "big_m of candidates %s is below the valid one (%s). Left unbuilt they may still limit the "
            "flows, so the result may be too dear and has no lower bound.",
            name_some(labels[low].get_level_values("name")),
            ", ".join(f"{value:.6g}" for value in needed[low][:5]),
        )
    return np.where(np.isnan(own), valid, own), not low.any()


def _spans(branches: Branches, shifts: np.ndarray) -> np.ndarray:
    """Return the greatest angle across each branch: x·capacity + shift, or `v_ang_max` where that holds."""
    capacity = flow_limit(branches.given("s_max_pu", 1.0), branches.nominal("s_nom_max"))
    if np.isinf(capacity).any():
        capacity = np.where(np.isinf(capacity), _greatest_flow(branches, shifts), capacity)
    spans = flow_limit(abs(branches.reactance), capacity) + shifts
    carriers = columns.static_table(branches.n, "Line").carrier
    is_ac = branches.table.index.isin([("Line", name) for name in carriers.index[carriers == "AC"]])
    limited = is_ac | (branches.table.index.get_level_values("component") == "Transformer")
    limited &= branches.reactance == branches.table.x_pu_eff.to_numpy()
    return np.where(limited, np.minimum(spans, np.radians(branches.given("v_ang_max", np.inf))), spans)


def _greatest_flow(branches: Branches, shifts: np.ndarray) -> np.ndarray:
    """No line carries more than all that is injected, with each phase shifter as an injection of shift/x.

    That holds because flow runs from high angles to low, so not with a negative reactance.
    """
    reactance, shift = branches.reactance, shifts.max(axis=(0, 1))
    driven = np.divide(shift, reactance, out=np.full(len(shift), np.inf), where=reactance > 0)
    part = branches.graph.parts[branches.graph.start]
    totals = np.zeros(part.max() + 1)
    np.add.at(totals, part, np.where((reactance == 0) & (shift == 0), 0.0, driven))
    return np.asarray(throughput(branches) + totals[part])


def fixed_shares(c: Context, component: str, names: pd.Index) -> np.ndarray:
    """Return γ by scenario, snapshot and name, with 0 for a candidate."""
    branches = Branches.read(c.n, c.horizon.positions)
    shares = branches.shares(c.settings.partial_retirement) * ~branches.candidate
    return branches.select(shares, component, names)


def candidate_capacity(c: Context, component: str, names: pd.Index) -> Terms:
    """Return size · Σ_v γ[v]·z[v] in the row of each candidate among `names`."""
    candidates = Candidates.read(c.n, component, c.settings.partial_retirement)
    places = candidates.names.get_indexer(names)
    rows = np.flatnonzero(places >= 0)
    shares = candidates.shares[:, period_numbers(c.n)[c.horizon.positions]]
    return build_terms(c, component, names[rows], (shares * candidates.size)[..., places[rows]]).into(rows)
