"""The decisions of a plan as columns, which the search and the repair share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gasgrid_pypsa.studies.transition.case import CLOSED, MONTHS, OLD, Case, Plan
from gasgrid_pypsa.studies.transition.dispatch import pressure_bands
from gasgrid_pypsa.studies.transition.hydraulics import physics_of, station_ratios
from gasgrid_pypsa.studies.transition.ranges import PRECISION, flow_unit
from gasgrid_pypsa.studies.transition.rows import ABSENT, Builder


@dataclass(frozen=True)
class Choices:
    """`option` has a binary for each pipe and option, and `connected` one for each supply.

    They are a model's first columns, always in the same order, so that a plan can start any model.
    """

    case: Case
    one: int
    option: np.ndarray
    connected: np.ndarray
    allowed: np.ndarray

    @classmethod
    def add(
        cls, builder: Builder, case: Case, allowed: np.ndarray, connected: np.ndarray | None = None
    ) -> Choices:
        """Let each pipe take an `allowed` option. The plants are free unless `connected` is given."""
        pipe_prices, plant_prices, _ = case.prices
        one = int(builder.columns(np.ones(1), 1)[0])
        option = builder.columns(0, allowed, pipe_prices, integer=True, where=_offered(case))
        builder.rows(1, 1, (1.0, option), where=case.decided)
        most = case.largest.connected if connected is None else connected
        paid = case.optional & (plant_prices > 0)  # a free connection never harms, so it is no toss-up
        least = most & ~paid if connected is None else connected
        plants = builder.columns(least, most, plant_prices, integer=True)
        return cls(case, one, option, plants, allowed & _offered(case))

    def at(self, month: np.ndarray, pipe: np.ndarray) -> np.ndarray:
        """Return for each pair of month and pipe the columns that are 1 where the pipe has each option."""
        year, pipes = month // MONTHS, self.case.pipes
        columns = np.where(
            (year >= pipes.due[pipe])[..., None] & self.allowed[pipe], self.option[pipe], ABSENT
        )
        columns[..., CLOSED][year < pipes.built[pipe]] = self.one
        columns[..., OLD][(year >= pipes.built[pipe]) & (year < pipes.due[pipe])] = self.one
        return columns

    def plan(self, values: np.ndarray) -> Plan:
        return Plan(
            np.where(self.case.decided, values[self.option].argmax(axis=1), OLD), values[self.connected] > 0.5
        )

    def start(self, plan: Plan) -> np.ndarray:
        """Return the first columns' values for a plan."""
        chosen = np.arange(self.option.shape[1]) == plan.option[:, None]
        return np.concatenate([[1.0], chosen[_offered(self.case)], plan.connected])


def _offered(case: Case) -> np.ndarray:
    count = case.pipes.capacity.shape[1]
    return case.decided[:, None] & (np.arange(count) < count - 1)


def carries(case: Case, forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    """Say by pipe and option whether it takes these flows, by month and edge, from its due year on."""
    pipes, later = case.pipes, (np.arange(len(forward)) // MONTHS)[:, None] >= case.pipes.due
    enough = np.ones(pipes.capacity.shape, bool)
    for flow, share in ((forward, pipes.forward), (backward, pipes.backward)):
        need = np.where(later, flow[:, case.edges[0]], 0.0).max(axis=0) - 100 * PRECISION * flow_unit(case)
        enough &= pipes.capacity * share[:, None] >= need[:, None]
    return enough


def add_potentials(builder: Builder, case: Case, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add the potentials of the zones that are `held` in each month, and the stations' ratios between them.

    Return their columns by month and bus, and their unit by bus.
    """
    physics, unit = physics_of(case), pressure_bands(case)[case.zones] / 100
    potential = builder.columns(physics.low, physics.high, unit=unit, where=held[:, case.zones])
    inlet, outlet, least, most = station_ratios(case)
    both = held[:, case.zones[inlet]] & held[:, case.zones[outlet]]
    rising, falling = (
        least * physics.high[inlet] > physics.low[outlet],
        most * physics.low[inlet] < physics.high[outlet],
    )
    for lower, upper, ratio, binds in ((0, np.inf, least, rising), (-np.inf, 0, most, falling)):
        terms = (1.0, potential[:, outlet]), (-ratio, potential[:, inlet])
        builder.rows(lower, upper, *terms, unit=unit[outlet], where=both & binds)
    return potential, unit
