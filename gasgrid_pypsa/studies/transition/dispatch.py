"""Routing each month's gas through a given plan, within its capacities and the sources' annual limits."""

from __future__ import annotations

import numpy as np

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.studies.transition.case import MONTHS, Case, Plan
from gasgrid_pypsa.studies.transition.ranges import PRECISION, Ranges, flow_unit, limits, narrowed
from gasgrid_pypsa.studies.transition.rows import Builder

STEPS = np.array([0.0, 0.2, 0.55, 1.0])
"""Shares of an edge's range, between which its cost is linear."""
LEAST_COST, REVERSE_COST, MOST_COST, BIOMETHANE_VALUE = 1e-4, 0.5, 3.0, 20.0
BALANCE = 1e-7


def dispatch(case: Case, plan: Plan) -> np.ndarray:
    """Return MW by month and edge, with as much biomethane as fits. A year that fails is NaN."""
    months = np.arange(len(case.demand))
    low, high = narrowed(case, months, limits(case, plan, months))
    years = months.reshape(-1, MONTHS)
    return np.vstack(
        [route(case, plan, year, Ranges(low[year], high[year]), whole_year=True) for year in years]
    )


def route(
    case: Case, plan: Plan, months: np.ndarray, ranges: Ranges, whole_year: bool = False, green: bool = True
) -> np.ndarray:
    """Find the flows of least friction, or NaN. `green` puts biomethane before that."""
    builder, unit, base = Builder(), flow_unit(case), np.clip(0, *ranges)
    span = np.stack([ranges.high - base, ranges.low - base], axis=-1)[..., None]
    width, middle = abs(span) * np.diff(STEPS), base[..., None, None] + span * (STEPS[1:] + STEPS[:-1]) / 2
    cost = _costs(case, plan, months, middle, green) / unit
    parts = builder.columns(0, width, cost, unit, where=abs(span) > PRECISION * unit).reshape(*base.shape, -1)
    signs = np.repeat([1.0, -1.0], len(STEPS) - 1)
    rest = case.demand[months] + (base @ case.graph.incidence.T)[:, :-1]
    add_balances(builder, case, rest, signs, parts)
    room = case.supplies.annual - case.hours @ base[:, case.edges[2]] if whole_year else np.inf
    if whole_year:
        rows = builder.rows(-np.inf, room, unit=unit * case.hours.sum(), where=np.isfinite(room))
        builder.add(rows[:, None], case.hours[:, None, None] * signs, parts[:, case.edges[2]])
    if not builder.width:
        return (
            base
            if abs(rest).max() <= BALANCE * unit and np.min(room, initial=0) >= -BALANCE * unit
            else base * np.nan
        )
    x = solve_linear(builder.program(), Solvers()).x
    return base * np.nan if x is None else base + builder.values(x)[parts] @ signs


def add_balances(
    builder: Builder, case: Case, demand: np.ndarray, signs: np.ndarray, parts: np.ndarray
) -> np.ndarray:
    """Let what enters each bus meet its demand (eqs. 12, 30 and 35). A flow is the signed sum of `parts`."""
    rows = builder.rows(demand, demand, unit=flow_unit(case))
    linked = case.edges[2].start
    builder.add(rows[:, case.graph.end, None], signs, parts)
    builder.add(rows[:, case.graph.start[:linked], None], -signs, parts[:, :linked])
    return rows


def _costs(case: Case, plan: Plan, months: np.ndarray, flow: np.ndarray, green: bool) -> np.ndarray:
    """Price a MW by the share of the allowed pressure that it uses up, so that gas splits much as by nature.

    A level with a narrow band of pressure comes first, since stations shield it from the levels above.
    """
    pipes, stations, supplies = case.edges
    cost = np.full(flow.shape, LEAST_COST)
    cost[:, stations, 1] = REVERSE_COST
    cost[:, supplies] -= (BIOMETHANE_VALUE * green * case.supplies.is_plant)[:, None, None]
    if (physics := case.physics) is not None:
        band = pressure_bands(case)[case.zones[case.pipe_graph.start]]
        law = physics.drop[
            np.arange(len(band))[:, None, None], case.options(plan, months // MONTHS)[..., None, None]
        ]
        share = law.at(abs(flow[:, pipes]))[0] * (band.min() / band**2)[:, None, None]
        cost[:, pipes] += np.minimum(share, MOST_COST)
    return cost


def pressure_bands(case: Case) -> np.ndarray:
    """Return how far the potentials in each zone may lie apart."""
    assert case.physics is not None
    top, bottom = np.zeros(case.zones.max() + 1), np.full(case.zones.max() + 1, np.inf)
    np.maximum.at(top, case.zones, case.physics.high)
    np.minimum.at(bottom, case.zones, case.physics.low)
    return np.maximum(top - bottom, 1e-4 * top)
