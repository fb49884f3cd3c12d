"""Saying what even the largest plan cannot do: serve a bus, or take a plant's gas."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.studies.transition.case import MONTHS, Case, month_name
from gasgrid_pypsa.studies.transition.dispatch import add_balances
from gasgrid_pypsa.studies.transition.ranges import Ranges, flow_unit, limits, reached
from gasgrid_pypsa.studies.transition.rows import Builder

MOST_SHOWN = 20
NOTICED = 1e-8


def refusal(case: Case, failed: np.ndarray) -> InputError:
    """Explain the months in which the largest plan has no dispatch."""
    months = np.flatnonzero(failed)
    tries = [_nearest(case, year) for year in months.reshape(-1, MONTHS)]
    flow, short, unused = (np.vstack(part) for part in zip(*tries, strict=True))
    lines = [*_shortages(case, months, short), *_surpluses(case, months, flow, unused)]
    more = [f"and {len(lines) - MOST_SHOWN} more"] * (len(lines) > MOST_SHOWN)
    head = "No plan works, not even with every pipe renewed at the largest diameter:"
    return InputError("\n  ".join([head, *lines[:MOST_SHOWN], *more]))


def _nearest(case: Case, months: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a year's flows with the least demand left unserved and forced gas left unused, and those two."""
    builder, unit, supplies = Builder(), flow_unit(case), case.edges[2]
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
    return values[flow], *(
        np.where(values[part] > NOTICED * unit, values[part], 0) for part in (short, unused)
    )  # type: ignore[return-value]


def _shortages(case: Case, months: np.ndarray, short: np.ndarray) -> Iterator[str]:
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


def _surpluses(case: Case, months: np.ndarray, flow: np.ndarray, unused: np.ndarray) -> Iterator[str]:
    """Name together the plants that compete for one outlet: those that the unused gas can get to."""
    links, at = slice(0, case.edges[2].start), case.graph.end[case.edges[2]]
    left, slack = unused.any(axis=0), NOTICED * flow_unit(case)
    while left.any():
        row, supply = np.argwhere((unused > 0) & left)[0]
        low, high = Ranges(*(limit[0, links] for limit in limits(case, case.largest, months[[row]])))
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
            f"In {month_name(case, months[row])} {name_some(case.supplies.names[rivals], MOST_SHOWN)} "
            f"must inject {unused[row, rivals].sum():.6g} MW more than their part of the grid can take. "
            f"{advice}, or let the model choose with biomethane='chosen'."
        )
