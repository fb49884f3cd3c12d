"""`transition`, and the figures of its plan that are no column of a component: costs, margins and islands."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.analysis.summary import FIGURES
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.record import KEY, read_record
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.optimization.options import parse_request
from gasgrid_pypsa.optimization.program import PROVEN_GAP, gap
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.studies.common import reached
from gasgrid_pypsa.studies.transition.case import CLOSED, MONTHS, OLD, TransitionCase
from gasgrid_pypsa.studies.transition.flow_bounds import circling, limits
from gasgrid_pypsa.studies.transition.hydraulics import SLACK, HydraulicState
from gasgrid_pypsa.studies.transition.read import read_case
from gasgrid_pypsa.studies.transition.result import Transition
from gasgrid_pypsa.studies.transition.search import Incumbent, Search
from gasgrid_pypsa.studies.transition.settings import TransitionSettings, takes_transition_settings
from gasgrid_pypsa.studies.transition.write import planned_network
from gasgrid_pypsa.versions import FORMAT_VERSION, package_versions

logger = logging.getLogger(__name__)


@takes_transition_settings
def transition(
    n: pypsa.Network,
    *,
    solver_name: str | None = None,
    solver_options: dict[str, Any] | None = None,
    log_to_console: bool = False,
    **options: Any,
) -> Transition:
    """Find the cheapest way to close, shrink and renew a gas grid's pipes as its demand falls.

    This is the MILP of Moretto's thesis (2024), chapters 3 to 5. Each plan must also hold pressure and
    velocity in every month.

    Parameters
    ----------
    n : pypsa.Network
        Today's grid with the demand of one year. It is not changed.
    solver_name : str, optional
        The MILP solver. By default PyPSA's.
    solver_options : dict, optional
        That solver's options.
    log_to_console : bool, default False
        Whether to show the solver's log.
    **options
        The settings above. Any other keyword is refused.

    Returns
    -------
    Transition
        The plan with its cost and lower bound, or the reason why none was found.

    Raises
    ------
    InputError
        If the network or a setting is wrong, or no plan has the capacity for the demand.

    Examples
    --------
    This illustrative pipe wears out in 2026. 127 mm would have the capacity, but not hold the pressure.

    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", level="high-pressure", pressure_min=12, pressure_max=25)
    >>> _ = gg.add_pipes(n, "main", "a", "b", length=20, diameter=304.8, build_year=1976, lifetime=50)
    >>> n.add("Generator", "import", bus="a", p_nom=1000)
    >>> n.add("Load", "town", bus="b", p_set=150)
    >>> plan = gg.transition(n, last_year=2027)
    >>> plan.pipes[["decision", "year", "unchecked_diameter", "diameter"]]
         decision  year  unchecked_diameter  diameter
    name
    main   shrunk  2026               127.0     203.2
    """
    settings, assumptions = TransitionSettings.parse(options), Assumptions()
    solver = {"solver_name": solver_name, "solver_options": solver_options, "log_to_console": log_to_console}
    solvers = parse_request(solver | {"method": "transport", "time_limit": settings.time_limit}).solvers
    reading = read_case(n, settings, assumptions)
    search = Search.run(reading.case, solvers)
    if search.best is None or search.by_capacity is None:
        diagnosis = [*_diagnosis(search), *assumptions.sentences]
        logger.warning("\n  ".join(diagnosis))
        condition = search.condition.replace("suboptimal", "unknown")
        return Transition(n, status="warning", condition=condition, diagnosis=diagnosis)
    notes = [*assumptions.sentences, *_warnings(search, search.best)]
    if notes:
        logger.warning("\n  ".join(["On this plan:", *notes]))
    planned = planned_network(reading, search.best, search.by_capacity.plan)
    planned.meta = {**planned.meta, KEY: _record(n, planned, search, notes) | {"solver_name": solvers.name}}
    return Transition(planned)


def _record(n: pypsa.Network, planned: pypsa.Network, search: Search, notes: list[str]) -> dict[str, Any]:
    """Write what `optimize` would, so that `check` and `summary` take the result, and the plan's tables."""
    case, best = search.case, search.best
    assert best is not None and search.by_capacity is not None
    method = "exact" if case.settings.hydraulics else "transport"
    outcome = _outcome(search, best, search.by_capacity)
    tables = {table.__name__: _plain(table(case, best)) for table in (years, hydraulics, islands)}
    tables["assets"] = _plain(_assets(case, best, planned))
    return {
        "format_version": FORMAT_VERSION,
        "settings": Settings.parse({"method": method, "linepack": False}).model_dump(mode="json"),
        "versions": dict(package_versions()),
        "real_gas": True,
        "mean_compressibility": True,
        "assumptions": read_record(n).get("assumptions", []),
        "status": "ok",
        **{key: (outcome | {"method": method})[key] for key in (*FIGURES, "condition")},
        "transition": {
            "settings": case.settings.model_dump(mode="json"),
            "outcome": outcome,
            "notes": notes,
            **tables,
        },
    }


def _plain(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {str(column): values.tolist() for column, values in table.items()}


ISLAND_COLUMNS = ("first_year", "last_year", "buses", "plants", "demand")


def _outcome(search: Search, found: Incumbent, unchecked: Incumbent) -> dict[str, Any]:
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


def _assets(case: TransitionCase, found: Incumbent, planned: pypsa.Network) -> pd.DataFrame:
    """Return what each old pipe, renewed pipe and connection costs, from its first year until its end."""
    pipes, plants, option, last = case.pipes, case.supplies, found.plan.option, len(case.years)
    each, connected = np.arange(len(option)), found.plan.connected
    renewed = columns.text(planned, "Link", "renewed_as")[pipes.names].to_numpy()
    parts = (
        ("Link", pipes.names, 0.0, pipes.fixed[:, OLD], pipes.built, pipes.due),
        ("Link", renewed, pipes.investment[each, option], pipes.fixed[each, option], pipes.due, last),
        (
            "Generator",
            plants.names,
            plants.investment * connected,
            plants.fixed * connected,
            plants.year,
            last,
        ),
    )
    keys = ("component", "name", "investment", "fixed_cost", "first", "end")
    table = pd.concat([pd.DataFrame(dict(zip(keys, part, strict=True))) for part in parts])
    table[["first", "end"]] += case.years[0]
    return table[(table.name != "") & ((table.investment != 0) | (table.fixed_cost != 0))]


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


def _warnings(search: Search, found: Incumbent) -> Iterator[str]:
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


def _diagnosis(search: Search) -> list[str]:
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
