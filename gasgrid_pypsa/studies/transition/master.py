"""The thesis's MILP, on the months and with the pressures that the search has found to matter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gasgrid_pypsa.optimization.program import Program
from gasgrid_pypsa.studies.transition.case import MONTHS, Case, Plan
from gasgrid_pypsa.studies.transition.choices import Choices, carries
from gasgrid_pypsa.studies.transition.dispatch import add_balances
from gasgrid_pypsa.studies.transition.lessons import Lessons
from gasgrid_pypsa.studies.transition.pressure_rows import add_pressure_rows
from gasgrid_pypsa.studies.transition.ranges import Ranges, flow_unit
from gasgrid_pypsa.studies.transition.rows import ABSENT, Builder


@dataclass(frozen=True)
class Master:
    """`flow` has columns by month and edge, for the edges of the zones that have pressures.

    `shared` are the columns of the stations' flows.
    """

    builder: Builder
    choices: Choices
    flow: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(cls, lessons: Lessons) -> Master:
        case, builder = lessons.case, Builder()
        choices = Choices.add(builder, case, _worth_choosing(lessons))
        months, flow = np.flatnonzero(lessons.months), np.full(lessons.ranges.low.shape, ABSENT)
        ranges = Ranges(*(limit[months] for limit in lessons.ranges))
        flow[months] = _add_flows(builder, choices, months, case.demand[months], ranges)
        means = _add_annual_limits(builder, choices, lessons, flow)
        shared = np.vstack([flow[months], means])[:, case.edges[1]].ravel()
        _add_exclusions(builder, choices, lessons)
        if lessons.held.any():
            flow[:, case.edges[0]] = add_pressure_rows(builder, choices, lessons, flow[:, case.edges[0]])
        held, zones = np.pad(lessons.held, ((0, 0), (0, 1))), np.append(case.zones, -1)
        touched = held[:, zones[case.graph.start]] | held[:, zones[case.graph.end]]
        return cls(builder, choices, np.where(touched, flow, ABSENT), shared)

    @property
    def program(self) -> Program:
        return self.builder.program(self.choices.case.prices[2])

    def read(self, x: np.ndarray) -> tuple[Plan, np.ndarray]:
        """Return the plan, and its flows by month and edge where the model has pressures, or else NaN."""
        values = self.builder.values(x)
        return self.choices.plan(values), np.where(self.flow == ABSENT, np.nan, values[self.flow])


def _worth_choosing(lessons: Lessons) -> np.ndarray:
    """Leave out the sizes below a pipe's least flow in any month, and those above its greatest.

    That decides most of a tree. Larger sizes come back where pressure may call for them.
    """
    case, (low, high) = lessons.case, lessons.ranges
    ample = carries(case, high, -low)[:, :-1]
    needless = np.pad(np.cumsum(ample, axis=1) > 1, ((0, 0), (0, 1)))
    watched = lessons.held.max(axis=0)[case.zones[case.pipe_graph.start]]
    for exclusion in lessons.exclusions:
        watched = watched | exclusion.pipes
    return carries(case, low, -high) & (watched[:, None] | ~needless)


def _add_flows(
    builder: Builder, choices: Choices, months: np.ndarray, demand: np.ndarray, ranges: Ranges
) -> np.ndarray:
    """Add the balances, and hold flows to the capacities (eqs. 18, 19 and 36), cut down to their ranges."""
    case, (pipes, _, supplies) = choices.case, choices.case.edges
    unit = flow_unit(case)
    flow = builder.columns(*ranges, unit=unit)
    add_balances(builder, case, demand, np.ones(1), flow[..., None])
    options = choices.at(*np.broadcast_arrays(months[:, None], np.arange(pipes.stop)))
    for sign, share, most in (
        (1.0, case.pipes.forward, ranges.high),
        (-1.0, case.pipes.backward, -ranges.low),
    ):
        room = np.minimum(case.pipes.capacity * share[:, None], most[:, pipes, None])
        binds = ((room < most[:, pipes, None]) & (options != ABSENT)).any(axis=-1)
        builder.rows(-np.inf, 0, (sign, flow[:, pipes]), (-room, options), unit=unit, where=binds)
    most = ranges.high[:, supplies]
    terms = (1.0, flow[:, supplies]), (-most, choices.connected)
    builder.rows(-np.inf, 0, *terms, unit=unit, where=case.optional & (most > 0))
    return flow


def _add_annual_limits(builder: Builder, choices: Choices, lessons: Lessons, flow: np.ndarray) -> np.ndarray:
    """State eq. 15 on the months in the model, and on a year's mean, which stands for those left out."""
    case, supplies, unit = lessons.case, lessons.case.edges[2], flow_unit(lessons.case)
    by_year = flow[:, supplies].reshape(len(case.years), MONTHS, -1).transpose(0, 2, 1)
    present = lessons.months.reshape(-1, MONTHS).sum(axis=1)
    limited = np.isfinite(case.supplies.annual) & (present > 1)[:, None]
    builder.rows(
        -np.inf, case.supplies.annual, (case.hours, by_year), unit=unit * case.hours.sum(), where=limited
    )
    years = np.flatnonzero(lessons.means & (present < MONTHS))
    demand, low, high = (_means(case, values)[years] for values in (case.demand, *lessons.ranges))
    high[:, supplies] = np.minimum(high[:, supplies], case.supplies.annual / case.hours.sum())
    return _add_flows(builder, choices, years * MONTHS, demand, Ranges(low, np.maximum(high, low)))


def _means(case: Case, by_month: np.ndarray) -> np.ndarray:
    return np.asarray(case.hours / case.hours.sum() @ by_month.reshape(len(case.years), MONTHS, -1))


def _add_exclusions(builder: Builder, choices: Choices, lessons: Lessons) -> None:
    for exclusion in lessons.exclusions:
        same = choices.option[exclusion.pipes, exclusion.plan.option[exclusion.pipes]]
        connected = exclusion.plan.connected[exclusion.supplies]
        plants = np.where(connected, 1.0, -1.0), choices.connected[exclusion.supplies]
        builder.rows(-np.inf, len(same) + connected.sum() - 1, (1.0, same), plants)
