"""The figures of a plan that are no column of a component: costs, bounds, margins and islands."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.optimization.program import PROVEN_GAP, gap
from gasgrid_pypsa.studies.common import reached
from gasgrid_pypsa.studies.transition.case import CLOSED, MONTHS, TransitionCase
from gasgrid_pypsa.studies.transition.flow_bounds import circling, limits
from gasgrid_pypsa.studies.transition.hydraulics import SLACK, HydraulicState
from gasgrid_pypsa.studies.transition.search import Incumbent, Search

ISLAND_COLUMNS = ("first_year", "last_year", "buses", "plants", "demand")


def outcome(search: Search, found: Incumbent, unchecked: Incumbent) -> dict[str, Any]:
    """Say what the plan costs with and without the hydraulic check, and what is proven of each."""
    bound, capacity_bound = min(search.bound, found.cost), min(search.capacity_bound, unchecked.cost)
    relative = gap(found.cost, bound)
    kind = "proven optimum" if relative <= PROVEN_GAP else "feasible"
    return {
        "condition": "suboptimal"
        if search.condition == "optimal" and relative > search.target
        else search.condition,
        "result_kind": kind if found.state is not None else "no physics",
        "objective": found.cost,
        "lower_bound": bound,
        "gap": relative,
        "max_pressure_error": None
        if found.state is None
        else _pressure_error(search.case, found, found.state),
        "cost_without_hydraulics": unchecked.cost,
        "gap_without_hydraulics": gap(unchecked.cost, capacity_bound),
        "rounds": search.rounds,
    }


def _pressure_error(case: TransitionCase, found: Incumbent, state: HydraulicState) -> float:
    graph, option = case.pipe_graph, case.options(found.plan, case.months // MONTHS)
    fall = case.physics.drop[np.arange(option.shape[1]), option].at(state.flow[:, case.edges.pipes])[0]
    start, end = state.potential[:, graph.start], state.potential[:, graph.end]
    error = abs(start - end - fall) / np.maximum(np.sqrt(abs(start)) + np.sqrt(abs(end)), SLACK)
    return float(error[option != CLOSED].max(initial=0.0))


def years(case: TransitionCase, found: Incumbent) -> pd.DataFrame:
    """Return each year's costs, and its demand and biomethane in MWh."""
    injected = found.routed[:, case.edges.supplies] @ case.supplies.is_plant
    demand, green = (power.reshape(-1, MONTHS) @ case.hours for power in (case.demand.sum(axis=1), injected))
    share = green / np.where(demand > 0, demand, np.inf)
    return (
        case.yearly_costs(found.plan)
        .assign(demand=demand, biomethane=green, biomethane_share=share)
        .reset_index()
    )


def hydraulics(case: TransitionCase, found: Incumbent) -> pd.DataFrame:
    """Return the bus nearest to its lowest pressure and the fastest pipe, in each year's two extremes."""
    if (state := found.state) is None:
        return pd.DataFrame()
    physics, total = case.physics, case.demand.sum(axis=1).reshape(-1, MONTHS)
    first = np.arange(len(total))[:, None] * MONTHS
    months = (first + np.stack([total.argmax(axis=1), total.argmin(axis=1)], axis=1)).ravel()
    pressure, least = physics.pressure(state.potential[months]), physics.pressure(physics.low)
    ranked = (physics.low < physics.high) & (abs(case.pipe_graph.incidence).sum(axis=1) > 0)
    bus, rows = np.where(ranked, pressure - least, np.inf).argmin(axis=1), np.arange(len(months))
    table = {
        "year": case.years[months // MONTHS],
        "month": months % MONTHS + 1,
        "kind": ["peak", "lowest"] * len(total),
    }
    table |= {"bus": case.buses[bus], "pressure": pressure[rows, bus], "pressure_min": least[bus]}
    velocity = state.velocity[months]
    return pd.DataFrame(
        table | {"pipe": case.pipes.names[velocity.argmax(axis=1)], "velocity": velocity.max(axis=1)}
    )


def islands(case: TransitionCase, found: Incumbent) -> pd.DataFrame:
    """Return the parts with demand that no gas but biomethane can reach, with their last year's MWh."""
    rows: dict[tuple[str, ...], dict[str, Any]] = {}
    for year in range(len(case.years)):
        for buses, plants, demand in _islands_of(case, found, np.arange(MONTHS) + year * MONTHS):
            row = rows.setdefault(buses, {"first_year": case.years[year], "buses": "; ".join(buses)})
            row |= {"last_year": case.years[year], "plants": "; ".join(plants), "demand": demand}
    return pd.DataFrame(list(rows.values()), columns=ISLAND_COLUMNS)


def _islands_of(
    case: TransitionCase, found: Incumbent, months: np.ndarray
) -> Iterator[tuple[tuple[str, ...], pd.Index, float]]:
    low, high = limits(case, found.plan, months)
    forward, backward = high.max(axis=0) > 0, low.min(axis=0) < 0
    plants, at = case.supplies.is_plant & forward[case.edges.supplies], case.graph.end[case.edges.supplies]
    forward[case.edges.supplies] &= ~plants
    apart = ~reached(case.graph, forward, backward, np.array([len(case.buses)]))
    within = (forward | backward) & apart[case.graph.start] & apart[case.graph.end]
    parts = case.graph.subset(within).parts[:-1]
    demand = case.hours @ case.demand[months]
    for part in np.unique(parts[apart[:-1] & (demand > 0)]):
        inside = parts == part
        yield tuple(case.buses[inside]), case.supplies.names[plants & inside[at]], float(demand[inside].sum())


def warnings(search: Search, found: Incumbent) -> Iterator[str]:
    case, pipes = search.case, search.case.edges.pipes
    if found.state is None:
        yield "Pressure and velocity were not checked."
        return
    low, high = (limit[:, pipes] * (1 + SLACK) for limit in limits(case, found.plan, case.months))
    flow = found.state.flow[:, pipes]
    if (over := ((flow > high + SLACK) | (flow < low - SLACK)).any(axis=0)).any():
        yield (
            "Pressure drives more gas than their capacity through pipes on loops: "
            f"{name_some(case.pipes.names[over])}. Their pressure and velocity hold. "
            "`loop_capacity` forbids this."
        )
    if not search.pool.proven and search.bound < found.cost:
        yield "Cheaper plans were dropped since no way to run them was found. The bound counts them."
        yield from _circles(case)


def _circles(case: TransitionCase) -> Iterator[str]:
    if len(names := circling(case)):
        yield f"Compressors {name_some(names)} lie on loops, and driving gas in circles was not fully tried."


def diagnosis(search: Search) -> list[str]:
    """Say why there is no plan, and where the last one that was tried fails."""
    proven = search.condition == "infeasible"
    head = (
        "No plan holds pressure and velocity."
        if proven
        else f"No plan that holds was found in {search.rounds} rounds, but one may exist."
    )
    if search.failure is None:
        return [head]
    return [
        head,
        "The last plan that was tried fails here:",
        *list(_violations(search.case, search.failure))[:20],
        *_circles(search.case),
    ]


def _violations(case: TransitionCase, state: HydraulicState) -> Iterator[str]:
    physics, names = case.physics, case.pipes.names
    for month, bus in _first_months(state.low):
        pressure, least = physics.pressure(np.array([state.potential[month], physics.low]))[:, bus]
        problem = (
            f"{pressure:.7g} bar of the {least:.7g} that it needs"
            if pressure < least
            else "a pressure that its stations' ratios forbid"
        )
        yield f"Bus '{case.buses[bus]}' gets {problem}, in {case.month_name(month)}."
    for month, pipe in _first_months(state.fast):
        speed = state.velocity[month, pipe]
        yield f"Pipe '{names[pipe]}' runs at {speed:.4g} m/s in {case.month_name(month)}."
    for month, pipe in _first_months(state.full):
        flow = state.flow[month, pipe]
        yield f"Pipe '{names[pipe]}' may not carry its {flow:.4g} MW of {case.month_name(month)}."


def _first_months(violation: np.ndarray) -> list[tuple[int, int]]:
    """Return the first failing month of each column that fails, the earliest and then the worst first."""
    pairs = [(int((violation[:, at] > 0).argmax()), int(at)) for at in np.flatnonzero(violation.any(axis=0))]
    return sorted(pairs, key=lambda pair: (pair[0], -violation[pair]))
