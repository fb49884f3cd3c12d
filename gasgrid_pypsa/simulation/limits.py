"""The limits and set points that a simulated state is held against."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.attributes import CLOSED
from gasgrid_pypsa.components.views import TableView, filled
from gasgrid_pypsa.physics.gases import CARBON_DIOXIDE, co2_vapour_limit
from gasgrid_pypsa.physics.real_gas import IDEAL
from gasgrid_pypsa.physics.sums import summed
from gasgrid_pypsa.simulation.drives import LIFTING, of_station
from gasgrid_pypsa.simulation.state import SimulatedState
from gasgrid_pypsa.simulation.topology import BOOSTS

COLUMNS = ("component", "name", "snapshot", "scenario", "limit", "value", "bound", "unit")
ABOVE, EQUAL, BELOW = 1, 0, -1
TOLERANCE = 2e-5  # of the bound, or of the greatest flow
POWER_TOLERANCE = 1e-3  # of the greatest shaft power
REPLAY_TOLERANCE = 1e-3  # of the planned injections


class Limit(NamedTuple):
    """Snapshots by names. `wrong` is the side of the bound that breaks it; NaN is no bound."""

    name: str
    view: TableView
    value: np.ndarray
    bound: np.ndarray | float
    wrong: int
    unit: str
    slack: float = 0.0

    @property
    def excess(self) -> np.ndarray:
        gap = self.value - self.bound
        return np.fmax(gap * self.wrong if self.wrong else abs(gap), 0.0)

    def broken(self) -> pd.DataFrame | None:
        steps, rows = np.nonzero(self.excess > (self.slack or TOLERANCE * abs(np.asarray(self.bound))))
        if not len(rows):
            return None
        reader = self.view.reader
        value, bound = (part[steps, rows] for part in np.broadcast_arrays(self.value, self.bound))
        snapshots = reader.n.snapshots[reader.positions[steps]].to_flat_index()
        cells = (
            self.view.component,
            self.view.names[rows],
            snapshots,
            reader.scenario,
            self.name,
            value,
            bound,
        )
        return pd.DataFrame(dict(zip(COLUMNS, (*cells, self.unit), strict=True)))


def pressure_limits(flows: SimulatedState) -> Iterator[Limit]:
    topology = flows.case.topology
    yield from _range("pressure", topology.buses, flows.pressure[:, topology.junction], "bar")


def flow_limits(flows: SimulatedState) -> Iterator[Limit]:
    links, booking = flows.case.topology.links, flows.case.booking
    yield Limit("p_min_pu", links, flows.power, booking.low, BELOW, "MW", _slack(flows))
    yield Limit("p_max_pu", links, flows.power, booking.high, ABOVE, "MW", _slack(flows))


def linepack_limits(flows: SimulatedState) -> Iterator[Limit]:
    if flows.case.options.linepack:
        heads = flows.case.heads
        yield from _range("linepack", flows.case.topology.links.take(heads), flows.linepack[:, heads], "MWh")


def station_limits(flows: SimulatedState) -> Iterator[Limit]:
    points, (inlet, outlet) = flows.case.set_points, flows.sides
    view, role, shut = points.view, points.role, np.where(flows.mode == CLOSED, 1.0, np.nan)
    working = np.where(flows.working, 1.0, np.nan)
    ratio, drop = working * outlet / inlet, inlet - outlet
    least = view.number("ratio_min", np.where(role == "compressor", 1.0, np.nan))
    most = view.number("ratio_max", np.where(role == "regulator", 1.0, np.nan))
    yield Limit("ratio_min", view, ratio, least, BELOW, "1")
    yield Limit("ratio_max", view, ratio, most, ABOVE, "1")
    boost = np.where(np.isin(role, BOOSTS), view.number("boost_max"), np.nan)
    yield Limit("boost_max", view, _greatest_lift(flows), boost, ABOVE, "1")
    yield _column("inlet_pressure_min", view, working * inlet, BELOW, "bar")
    yield _column("outlet_pressure_max", view, working * outlet, ABOVE, "bar")
    yield _column("pressure_drop_min", view, working * drop, BELOW, "bar")
    yield _column(
        "pressure_drop_max", view, np.where(role == "valve", shut * abs(drop), working * drop), ABOVE, "bar"
    )


def design_limits(flows: SimulatedState) -> Iterator[Limit]:
    """Yield the pipes' ratings and swings, and the limits on shaft power; in a replay `power_opt` too."""
    case, topology = flows.case, flows.case.topology
    if any(map(topology.links.has, ("pressure_max", "pressure_swing_max"))):
        edges = np.flatnonzero(np.isin(topology.role, ("pipe", "active")) & (topology.number == 0))
        ends = np.where(
            case.shut[:, edges], np.nan, [flows.ends[0][:, edges], flows.ends[1][:, topology.last[edges]]]
        )
        mean = ends.mean(axis=0)
        swing = np.fmax.accumulate(mean) - np.fmin.accumulate(mean)
        for column, value in (("pressure_max", ends.max(axis=0)), ("pressure_swing_max", swing)):
            yield Limit(
                column,
                topology.edges.take(edges),
                value,
                of_station(topology, column)[:, edges],
                ABOVE,
                "bar",
                1e-3,
            )
    for column in ("power_max", "power_opt")[: 1 + case.options.replay]:
        if topology.links.has(column) and len(edges := np.flatnonzero(np.isin(topology.role, LIFTING))):
            power = flows.compressor_power[:, edges]
            slack = POWER_TOLERANCE * power.max() + _slack(flows) / 10
            yield Limit(
                column,
                topology.edges.take(edges),
                power,
                of_station(topology, column)[:, edges],
                ABOVE,
                "MW",
                slack,
            )


def other_limits(flows: SimulatedState, supply: np.ndarray) -> Iterator[Limit]:
    """Yield what is no law of the grid: velocities, shares, set points, and what the sources can give."""
    case, topology = flows.case, flows.case.topology
    first = topology.number == 0
    fastest = filled(of_station(topology, "velocity_max"), case.options.velocity_max)
    yield Limit(
        "velocity_max", topology.edges.take(first), flows.velocity[:, first], fastest[:, first], ABOVE, "m/s"
    )
    yield from _vapour(flows)
    for view, column, bus, taken, _ in case.ports.all:
        if (view.component, column) == ("Link", "p0") and view.has("inlet_pressure_min"):
            inlet = flows.pressure[:, topology.junction[bus]]
            runs = (bus >= 0) & (taken > _slack(flows))
            yield _column("inlet_pressure_min", view, np.where(runs, inlet, np.nan), BELOW, "bar")
    if case.gases.mixes:
        share = (flows.inside[:, topology.edge] * case.gases.pure(topology.bus0)).sum(axis=-1)
        yield _column("volume_share_max", topology.links, share, ABOVE, "1")
    if (active := topology.role == "active").any():
        yield Limit("pipe_law", topology.edges.take(active), flows.error[:, active], 0.0, ABOVE, "bar", 1e-3)
    if len(case.set_points.edge):
        yield from _set_points(flows)
    if not case.options.replay:
        yield _column("p_set", topology.links, flows.power, EQUAL, "MW")._replace(slack=_slack(flows))
    yield from _supplies(flows, supply)


def violations(limits: Iterable[Limit | pd.DataFrame], scenarios: bool) -> pd.DataFrame:
    """Return a row for each name and snapshot that breaks a limit."""
    found = (limit.broken() if isinstance(limit, Limit) else limit for limit in limits)
    tables = [table for table in found if table is not None and len(table)]
    columns = [column for column in COLUMNS if scenarios or column != "scenario"]
    if not tables:
        return pd.DataFrame(np.empty((0, len(columns)), object), columns=columns)
    return pd.concat(tables, ignore_index=True).reindex(columns=columns)


def generator_power(flows: SimulatedState, supply: np.ndarray) -> np.ndarray:
    """Return what each Generator at a gas bus puts in, with its share of what a fixed bus supplies."""
    case, count = flows.case, len(flows.case.ports.generators)
    share, total = case.slack_share[:, :count], supply[:, case.port_junction[:count]]
    return np.where((share > 0) & ~np.isnan(total), share * total, case.ports.power[:, :count])


def _vapour(flows: SimulatedState) -> Iterator[Limit]:
    """CO2 must keep to its phase, which is the gas if its Z is constant."""
    topology, gas = flows.case.topology, flows.case.gases.local
    is_co2 = (abs(np.asarray(gas.molar_mass) - CARBON_DIOXIDE.molar_mass) < 0.5) & (gas.heating_value == 0)
    if is_co2.any():
        pressure, fluids = (
            flows.pressure[:, topology.junction[is_co2]],
            flows.case.gases.fluids[: len(is_co2)][is_co2],
        )
        lowest, highest = np.array([fluid.limits for fluid in fluids]).T
        highest = np.where(fluids == IDEAL, co2_vapour_limit(np.asarray(gas.temperature)[is_co2]), highest)
        yield Limit("gas_phase", topology.buses.take(is_co2), pressure, highest, ABOVE, "bar")
        yield Limit("dense_phase", topology.buses.take(is_co2), pressure, lowest, BELOW, "bar")


def _set_points(flows: SimulatedState) -> Iterator[Limit]:
    points, (inlet, outlet) = flows.case.set_points, flows.sides
    checked = (flows.mode == CLOSED) & (points.mode != CLOSED) & (points.role != "loss")
    if not flows.case.options.replay:
        asked = np.where(flows.working | checked, 1.0, np.nan)
        yield _column("ratio_set", points.view, asked * outlet / inlet, EQUAL, "1")
        yield _column("outlet_pressure_set", points.view, asked * outlet, EQUAL, "bar")
    planned = (
        True if flows.case.solved is None else abs(flows.case.solved.flow[:, points.edge]) > _slack(flows)
    )
    yield Limit("non_return", points.view, 1.0 * (checked & planned), 0.0, ABOVE, "1", 0.5)


def _supplies(flows: SimulatedState, supply: np.ndarray) -> Iterator[Limit]:
    case, generators = flows.case, flows.case.ports.generators
    fixed = ~np.isnan(supply[:, case.port_junction[: len(generators)]])
    judged = fixed | (not case.options.replay)
    power = np.where(judged, generator_power(flows, supply), np.nan) / generators.number("sign")
    size, slack = generators.size(case.options.replay), _slack(flows)
    if case.options.replay:
        slack = max(slack, REPLAY_TOLERANCE * np.maximum(case.ports.power, 0).sum(axis=1).max())
        planned = summed(
            case.ports.power * (case.slack_share > 0), case.port_junction, case.topology.junctions
        )
        yield Limit(
            "supply", case.topology.buses.take(case.topology.home), supply, planned, EQUAL, "MW", slack
        )
    size = np.where(size > 0, np.minimum(size, 1e300), np.nan)
    least = np.where(generators.flag("committable"), 0.0, size * generators.number("p_min_pu"))
    yield Limit("p_min_pu", generators, power, least, BELOW, "MW", slack)
    yield Limit("p_max_pu", generators, power, size * generators.number("p_max_pu"), ABOVE, "MW", slack)


def _greatest_lift(flows: SimulatedState) -> np.ndarray:
    """Return by station the higher pressure over the lower; for a boost, of its pipe's inner stations too."""
    topology, ratio = flows.case.topology, np.maximum(*flows.ends) / np.minimum(*flows.ends)
    inner = np.where(flows.case.pipes.sections > 1, ratio, 1.0)[:, topology.boosted]
    ratio[:, topology.boosts] = np.maximum(ratio[:, topology.boosts], inner)
    return ratio[:, flows.case.set_points.edge]


def _column(column: str, view: TableView, value: np.ndarray, wrong: int, unit: str) -> Limit:
    return Limit(column, view, value, view.number(column), wrong, unit)


def _range(stem: str, view: TableView, value: np.ndarray, unit: str) -> Iterator[Limit]:
    yield _column(f"{stem}_min", view, value, BELOW, unit)
    yield _column(f"{stem}_max", view, value, ABOVE, unit)


def _slack(flows: SimulatedState) -> float:
    return float(TOLERANCE * abs(flows.power).max(initial=0) + 1e-9)
