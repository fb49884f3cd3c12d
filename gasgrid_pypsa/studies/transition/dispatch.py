"""Routing each month's gas through a given plan, within its capacities and the sources' annual limits.

Where even the largest plan has no such routing, a feasibility relaxation says which buses and plants fail.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.studies.common import reached
from gasgrid_pypsa.studies.transition.case import MONTHS, Plan, TransitionCase
from gasgrid_pypsa.studies.transition.flow_bounds import PRECISION, FlowBounds, limits, tightened
from gasgrid_pypsa.studies.transition.rows import ProgramBuilder

STEPS = np.array([0.0, 0.2, 0.55, 1.0])
"""Shares of an edge's range, between which its cost is linear."""
LEAST_COST, REVERSE_COST, MOST_COST, BIOMETHANE_VALUE = 1e-4, 0.5, 3.0, 20.0
BALANCE = 1e-7


def dispatch(case: TransitionCase, plan: Plan) -> np.ndarray:
    """Return MW by month and edge, with as much biomethane as fits. A year that fails is NaN."""
    months = case.months
    low, high = tightened(case, months, limits(case, plan, months))
    years = months.reshape(-1, MONTHS)
    return np.vstack(
        [route(case, plan, year, FlowBounds(low[year], high[year]), whole_year=True) for year in years]
    )


def route(
    case: TransitionCase,
    plan: Plan,
    months: np.ndarray,
    bounds: FlowBounds,
    whole_year: bool = False,
    green: bool = True,
) -> np.ndarray:
    """Find the flows of least friction, or NaN. `green` puts biomethane before that."""
    builder, unit, base = ProgramBuilder(), case.flow_unit, np.clip(0, *bounds)
    span = np.stack([bounds.high - base, bounds.low - base], axis=-1)[..., None]
    width, middle = abs(span) * np.diff(STEPS), base[..., None, None] + span * (STEPS[1:] + STEPS[:-1]) / 2
    cost = _costs(case, plan, months, middle, green) / unit
    parts = builder.columns(0, width, cost, unit, where=abs(span) > PRECISION * unit).reshape(*base.shape, -1)
    signs = np.repeat([1.0, -1.0], len(STEPS) - 1)
    rest = case.demand[months] + (base @ case.graph.incidence.T)[:, :-1]
    add_balances(builder, case, rest, signs, parts)
    room = case.supplies.annual - case.hours @ base[:, case.edges.supplies] if whole_year else np.inf
    if whole_year:
        rows = builder.rows(-np.inf, room, unit=unit * case.hours.sum(), where=np.isfinite(room))
        builder.add(rows[:, None], case.hours[:, None, None] * signs, parts[:, case.edges.supplies])
    if not builder.width:  # the bounds fix every flow
        fits = abs(rest).max() <= BALANCE * unit and np.min(room, initial=0) >= -BALANCE * unit
        return base if fits else base * np.nan
    x = solve_linear(builder.program(), Solvers()).x
    return base * np.nan if x is None else base + builder.values(x)[parts] @ signs


def add_balances(
    builder: ProgramBuilder, case: TransitionCase, demand: np.ndarray, signs: np.ndarray, parts: np.ndarray
) -> np.ndarray:
    """Let what enters each bus meet its demand (eqs. 12, 30 and 35). A flow is the signed sum of `parts`."""
    rows = builder.rows(demand, demand, unit=case.flow_unit)
    linked = case.edges.links.stop
    builder.add(rows[:, case.graph.end, None], signs, parts)
    builder.add(rows[:, case.graph.start[:linked], None], -signs, parts[:, :linked])
    return rows


def _costs(case: TransitionCase, plan: Plan, months: np.ndarray, flow: np.ndarray, green: bool) -> np.ndarray:
    """Price a MW by the share of the allowed pressure that it uses up, so that gas splits much as by nature.

    A level with a narrow band of pressure comes first, since stations shield it from the levels above.
    """
    pipes, stations, supplies, _ = case.edges
    cost = np.full(flow.shape, LEAST_COST)
    cost[:, stations, 1] = REVERSE_COST
    cost[:, supplies] -= (BIOMETHANE_VALUE * green * case.supplies.is_plant)[:, None, None]
    if case.settings.hydraulics:
        band = case.pressure_bands[case.pipe_zones]
        option = case.options(plan, months // MONTHS)
        loss = case.physics.drop[np.arange(len(band))[:, None, None], option[..., None, None]]
        share = loss.at(abs(flow[:, pipes]))[0] * (band.min() / band**2)[:, None, None]
        cost[:, pipes] += np.minimum(share, MOST_COST)
    return cost


MOST_SHOWN = 20
NOTICED = 1e-8


def infeasibility(case: TransitionCase, failed: np.ndarray) -> InputError:
    """Explain the months in which the largest plan has no dispatch."""
    months = np.flatnonzero(failed)
    tries = [_feasibility_relaxation(case, year) for year in months.reshape(-1, MONTHS)]
    flow, short, unused = (np.vstack(part) for part in zip(*tries, strict=True))
    lines = [*_shortages(case, months, short), *_surpluses(case, months, flow, unused)]
    more = [f"and {len(lines) - MOST_SHOWN} more"] * (len(lines) > MOST_SHOWN)
    head = "No plan works, not even with every pipe renewed at the largest diameter:"
    return InputError("\n  ".join([head, *lines[:MOST_SHOWN], *more]))


def _feasibility_relaxation(
    case: TransitionCase, months: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a year's flows with the least demand left unserved and forced gas left unused, and those two."""
    builder, unit, supplies = ProgramBuilder(), case.flow_unit, case.edges.supplies
    flow = builder.columns(*limits(case, case.largest, months), unit=unit)
    short = builder.columns(0, case.demand[months], 1 / unit, unit)
    unused = builder.columns(0, case.supplies.lower[months], 1 / unit, unit)
    rows = add_balances(builder, case, case.demand[months], np.ones(1), flow[..., None])
    builder.add(rows, 1.0, short)
    builder.add(rows[:, case.graph.end[supplies]], -1.0, unused)
    terms = (case.hours, flow[:, supplies].T), (-case.hours, unused.T)
    builder.rows(-np.inf, case.supplies.annual, *terms, unit=unit * case.hours.sum())
    x = solve_linear(builder.program(), Solvers()).x
    assert x is not None  # no flow at all is a solution
    values = builder.values(x)
    slacks = np.where(values > NOTICED * unit, values, 0)
    return values[flow], slacks[short], slacks[unused]


def _shortages(case: TransitionCase, months: np.ndarray, short: np.ndarray) -> Iterator[str]:
    for bus in sorted(
        np.flatnonzero(short.any(axis=0)), key=lambda bus: (short[:, bus] > 0).argmax() // MONTHS
    ):
        years = np.unique(months[short[:, bus] > 0] // MONTHS)
        lacking = case.hours @ short[months // MONTHS == years[0], bus]
        later = f", and is short in {len(years) - 1} later years" * (len(years) > 1)
        yield (
            f"Bus '{case.buses[bus]}' lacks {lacking:.6g} MWh in {case.years[years[0]]}{later}. "
            "Check the pipes and stations on the way, and the sources' `p_nom` and `annual_limit`."
        )


def _surpluses(
    case: TransitionCase, months: np.ndarray, flow: np.ndarray, unused: np.ndarray
) -> Iterator[str]:
    """Name together the plants that compete for one outlet: those that the unused gas can get to."""
    links, at = case.edges.links, case.graph.end[case.edges.supplies]
    left, slack = unused.any(axis=0), NOTICED * case.flow_unit
    while left.any():
        row, supply = np.argwhere((unused > 0) & left)[0]
        low, high = FlowBounds(*(limit[0, links] for limit in limits(case, case.largest, months[[row]])))
        rising, falling = flow[row, links] < high - slack, flow[row, links] > low + slack
        part = reached(case.graph.subset(links), rising, falling, at[[supply]])[at]  # type: ignore[arg-type]
        rivals = part & (case.supplies.lower[months[row]] > 0)
        left &= ~rivals
        advice = "Allow reverse flow with `reverse_flow` at the stations that feed it"
        if not case.supplies.is_plant[rivals].any():
            advice = "Lower their `p_min_pu`"
        elif case.settings.reverse_flow:
            advice = "Reverse flow is allowed already, so add demand or an outlet"
        yield (
            f"In {case.month_name(months[row])} {name_some(case.supplies.names[rivals], MOST_SHOWN)} "
            f"must inject {unused[row, rivals].sum():.6g} MW more than their part of the grid can take. "
            f"{advice}, or let the model choose with biomethane='chosen'."
        )
