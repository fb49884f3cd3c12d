"""A transition problem as plain arrays, a plan for it, and what that plan costs.

Months run through all years, twelve to a year. Edges are the pipes, then the stations, then the supplies,
which start at one further bus, the root. A pipe's options are `CLOSED`, each standard size, and `OLD`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.physics import finance, friction
from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.studies.transition.settings import TransitionSettings

MONTHS = 12
CLOSED, OLD = 0, -1


@dataclass(frozen=True)
class Pipes:
    """`built` and `due` count years from the first. The last four arrays are by pipe and option."""

    names: pd.Index
    built: np.ndarray
    due: np.ndarray
    forward: np.ndarray
    backward: np.ndarray
    """The shares of the capacity that may flow each way, with the tolerance."""
    diameter: np.ndarray
    capacity: np.ndarray
    investment: np.ndarray
    fixed: np.ndarray


@dataclass(frozen=True)
class Stations:
    """Regulators and compressors: MW each way, and the limits of outlet over inlet pressure."""

    names: pd.Index
    forward: np.ndarray
    backward: np.ndarray
    ratio_min: np.ndarray
    ratio_max: np.ndarray


@dataclass(frozen=True)
class Supplies:
    """Sources and plants. `lower` and `upper` are MW by month, for a plant if it is connected."""

    names: pd.Index
    lower: np.ndarray
    upper: np.ndarray
    annual: np.ndarray
    is_plant: np.ndarray
    year: np.ndarray
    investment: np.ndarray
    fixed: np.ndarray


@dataclass(frozen=True)
class LossCurve:
    """A convex function of the flow's size: r·q², or r·λ(q)·q² where `reynolds` per MW is above 0."""

    resistance: np.ndarray
    reynolds: np.ndarray
    roughness: np.ndarray

    def __getitem__(self, index: Any) -> LossCurve:
        return LossCurve(self.resistance[index], self.reynolds[index], self.roughness[index])

    def at(self, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the value and the slope."""
        return friction.squared_drop(
            *np.broadcast_arrays(flow, self.resistance, self.reynolds, self.roughness)
        )


@dataclass(frozen=True)
class Physics:
    """A bus's potential is `scale`·p², which takes its height out of the Weymouth equation.

    `low` and `high` are the limits of the potential. `drop` and `speed` are by pipe and option: the fall
    in potential, and the velocity in m/s of one MW at one bar.
    """

    scale: np.ndarray
    low: np.ndarray
    high: np.ndarray
    drop: LossCurve
    speed: np.ndarray

    def pressure(self, potential: np.ndarray) -> np.ndarray:
        """Return bar for potentials whose last axis is the buses."""
        return np.asarray(np.sqrt(np.maximum(potential, 0) / self.scale))


class Edges(NamedTuple):
    """Where each kind stands among the edges. `links` are the pipes and the stations together."""

    pipes: slice
    stations: slice
    supplies: slice
    links: slice


@dataclass(frozen=True)
class Plan:
    """Each pipe's option from its due year on, and whether each supply is connected."""

    option: np.ndarray
    connected: np.ndarray

    def same_as(self, other: Plan) -> bool:
        return np.array_equal(self.option, other.option) and np.array_equal(self.connected, other.connected)


@dataclass(frozen=True)
class TransitionCase:
    """`demand` is MW by month and bus, and `hours` those of each month of a year."""

    settings: TransitionSettings
    buses: pd.Index
    graph: Graph
    hours: np.ndarray
    demand: np.ndarray
    pipes: Pipes
    stations: Stations
    supplies: Supplies
    _physics: Physics | None

    @cached_property
    def years(self) -> np.ndarray:
        return np.arange(self.settings.first_year, self.settings.last_year + 1)

    @property
    def months(self) -> np.ndarray:
        return np.arange(len(self.demand))

    @property
    def physics(self) -> Physics:
        """Only a case with the setting `hydraulics` has it."""
        assert self._physics is not None
        return self._physics

    @cached_property
    def flow_unit(self) -> float:
        """The MW that solvers see as 1, so that a grid in kW has the precision of one in GW."""
        return float(self.demand.sum(axis=1).max()) / 1000 or 1.0

    @cached_property
    def edges(self) -> Edges:
        pipes, links = len(self.pipes.names), len(self.pipes.names) + len(self.stations.names)
        return Edges(
            slice(0, pipes), slice(pipes, links), slice(links, len(self.graph.start)), slice(0, links)
        )

    @cached_property
    def pipe_graph(self) -> Graph:
        return Graph(self.graph.start[self.edges.pipes], self.graph.end[self.edges.pipes], len(self.buses))

    @cached_property
    def zones(self) -> np.ndarray:
        """Number the buses, with one number for all that pipes join without a station."""
        return self.pipe_graph.parts

    @cached_property
    def pipe_zones(self) -> np.ndarray:
        return self.zones[self.pipe_graph.start]

    @cached_property
    def pressure_bands(self) -> np.ndarray:
        """How far the potentials in each zone may lie apart."""
        top, bottom = np.zeros(self.zones.max() + 1), np.full(self.zones.max() + 1, np.inf)
        np.maximum.at(top, self.zones, self.physics.high)
        np.minimum.at(bottom, self.zones, self.physics.low)
        return np.maximum(top - bottom, 1e-4 * top)

    @cached_property
    def station_ratios(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The stations' inlets and outlets, and the least and greatest ratio of their potentials."""
        inlet, outlet = self.graph.start[self.edges.stations], self.graph.end[self.edges.stations]
        scale = self.physics.scale[outlet] / self.physics.scale[inlet]
        return inlet, outlet, scale * self.stations.ratio_min**2, scale * self.stations.ratio_max**2

    @cached_property
    def is_due(self) -> np.ndarray:
        """Whether a pipe's life has ended, by month and pipe."""
        return (self.months // MONTHS)[:, None] >= self.pipes.due

    @cached_property
    def decided(self) -> np.ndarray:
        """Whether a pipe's life ends within the years."""
        return self.pipes.due < len(self.years)

    @cached_property
    def optional(self) -> np.ndarray:
        """Whether a supply is a plant that the model may connect."""
        chosen = self.settings.biomethane == "chosen"
        return self.supplies.is_plant & self.supplies.upper.any(axis=0) & chosen

    @property
    def largest(self) -> Plan:
        """The plan with most capacity, which serves all demand that any plan can."""
        option = np.where(self.decided, self.pipes.capacity.shape[1] - 2, OLD)
        return Plan(option, ~self.supplies.is_plant | self.supplies.upper.any(axis=0))

    def options(self, plan: Plan, year: np.ndarray) -> np.ndarray:
        """Return each pipe's option in each of these years (eqs. 8 and 9)."""
        year = year[:, None]
        return np.where(year < self.pipes.built, CLOSED, np.where(year < self.pipes.due, OLD, plan.option))

    def month_name(self, month: int) -> str:
        return f"{self.years[month // MONTHS]}-{month % MONTHS + 1:02d}"

    def touching(self, zones: np.ndarray) -> np.ndarray:
        """Mark by month the edges that have an end in one of the marked zones."""
        buses = np.pad(zones[:, self.zones], ((0, 0), (0, 1)))
        return np.asarray(buses[:, self.graph.start] | buses[:, self.graph.end])

    def epochs(self) -> np.ndarray:
        """Number the months, with one number for all between two changes of the pipes."""
        changes = np.unique(np.append(self.pipes.built, self.pipes.due))
        return np.searchsorted(changes, self.months // MONTHS, side="right")

    def yearly_costs(self, plan: Plan) -> pd.DataFrame:
        """Return the terms of eqs. 1 to 11 and 21 to 34, by year."""
        pipes, plants, s = self.pipes, self.supplies, self.settings
        year, each = np.arange(len(self.years)), np.arange(len(pipes.names))
        start = np.append(pipes.due, plants.year)
        spent = np.append(pipes.investment[each, plan.option], plants.investment * plan.connected)
        book = finance.book_share(year[:, None] - start, s.depreciation_years) @ spent
        fixed = pipes.fixed[each, self.options(plan, year)].sum(axis=1)
        fixed = fixed + (year[:, None] >= plants.year) @ (plants.fixed * plan.connected)
        charge, last = book * finance.capital_charges(len(year), s.wacc), year == year[-1]
        table = {"investment": (year[:, None] == start) @ spent, "book_value": book}
        table |= {"capital_cost": charge * ~last, "residual_value": charge * last, "fixed_cost": fixed}
        discounted = (charge + fixed) * finance.discount_factors(self.years, s.discount_rate)
        return pd.DataFrame(table | {"discounted_cost": discounted}, pd.Index(self.years, name="year"))

    def cost(self, plan: Plan) -> float:
        return float(self.yearly_costs(plan)["discounted_cost"].sum())

    @cached_property
    def prices(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The discounted cost of each pipe's options, of each connection, and of the old pipes' upkeep."""
        pipes, plants, s = self.pipes, self.supplies, self.settings
        year, discount = np.arange(len(self.years)), finance.discount_factors(self.years, s.discount_rate)
        age = year - np.append(year, len(year))[:, None]
        charges = discount * finance.capital_charges(len(year), s.wacc)
        capital, upkeep = finance.book_share(age, s.depreciation_years) @ charges, (age >= 0) @ discount
        options = pipes.investment * capital[pipes.due, None] + pipes.fixed * upkeep[pipes.due, None]
        connections = plants.investment * capital[plants.year] + plants.fixed * upkeep[plants.year]
        return options, connections, float(pipes.fixed[:, OLD] @ (upkeep[pipes.built] - upkeep[pipes.due]))
