"""Transmission expansion with virtual flows (TIMES chapter 2): the list of its constraints."""

from __future__ import annotations

import numpy as np
import pypsa

from gasgrid_pypsa.components.planning.candidates import (
    BUILD_PERIOD,
    NOMINAL,
    Candidates,
    components_with_candidates,
    hold_lifetimes,
    period_numbers,
    require_flows,
)
from gasgrid_pypsa.components.power.branches import PASSIVE, Branches
from gasgrid_pypsa.components.power.ptdf import aligned_ptdf, keep_ptdf, kept_ptdf
from gasgrid_pypsa.components.record import update_record
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.planning.build import Decision, define_build
from gasgrid_pypsa.model.planning.cost import define_capital_cost
from gasgrid_pypsa.model.power import flows
from gasgrid_pypsa.model.power.big_m import chosen_big_m, valid_big_m
from gasgrid_pypsa.model.power.rows import branch_labels, drop_rows_with
from gasgrid_pypsa.model.power.voltage_law import FullGrid, define_cycle_law, define_ptdf_law
from gasgrid_pypsa.settings import Settings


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
    flows.define_virtual_flows(c, grid, present)
    for component in components:
        flows.define_virtual_limits(_define_decision(c, component, grid, present), grid, present, big_m)
    if c.settings.partial_retirement:
        flows.define_retirement_limits(c, everything)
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
        flows.define_service_limits(decision, present)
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
