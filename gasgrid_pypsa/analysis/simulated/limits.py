"""The limits and set points that a simulated state is held against."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis.simulated.flows import Flows
from gasgrid_pypsa.components.attributes.stations import CLOSED
from gasgrid_pypsa.components.simulation.sheet import Sheet
from gasgrid_pypsa.physics.gases import CARBON_DIOXIDE, co2_vapour_limit
from gasgrid_pypsa.physics.sums import summed

COLUMNS = ("component", "name", "snapshot", "scenario", "limit", "value", "bound", "unit")
ABOVE, EQUAL, BELOW = 1, 0, -1
TOLERANCE = 2e-5  # of the bound, or of the greatest flow
REPLAY_TOLERANCE = 1e-3  # of the planned injections


class Limit(NamedTuple):
    """Snapshots by names. `wrong` is the side of the bound that breaks it; NaN is no bound."""

    name: str
    sheet: Sheet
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
        scope = self.sheet.scope
        value, bound = (part[steps, rows] for part in np.broadcast_arrays(self.value, self.bound))
        snapshots = scope.n.snapshots[scope.positions[steps]].to_flat_index()
        cells = (
            self.sheet.component,
            self.sheet.names[rows],
            snapshots,
            scope.scenario,
            self.name,
            value,
            bound,
        )
        return pd.DataFrame(dict(zip(COLUMNS, (*cells, self.unit), strict=True)))


def pressure_limits(flows: Flows) -> Iterator[Limit]:
    layout = flows.case.layout
    yield from _range("pressure", layout.buses, flows.pressure[:, layout.junction], "bar")


def flow_limits(flows: Flows) -> Iterator[Limit]:
    links, booking = flows.case.layout.links, flows.case.booking
    yield Limit("p_min_pu", links, flows.power, booking.low, BELOW, "MW", _slack(flows))
    yield Limit("p_max_pu", links, flows.power, booking.high, ABOVE, "MW", _slack(flows))


def linepack_limits(flows: Flows) -> Iterator[Limit]:
    if flows.case.options.linepack:
        heads = flows.case.heads
        yield from _range("linepack", flows.case.layout.links.take(heads), flows.linepack[:, heads], "MWh")


def station_limits(flows: Flows) -> Iterator[Limit]:
    points, (inlet, outlet) = flows.case.set_points, flows.sides
    sheet, role, shut = points.sheet, points.role, np.where(flows.mode == CLOSED, 1.0, np.nan)
    working = np.where(flows.working, 1.0, np.nan)
    ratio, drop = working * outlet / inlet, inlet - outlet
    least = sheet.number("ratio_min", np.where(role == "compressor", 1.0, np.nan))
    most = sheet.number("ratio_max", np.where(role == "regulator", 1.0, np.nan))
    yield Limit("ratio_min", sheet, ratio, least, BELOW, "1")
    yield Limit("ratio_max", sheet, ratio, most, ABOVE, "1")
    boost = np.where(role == "boost", sheet.number("boost_max"), np.nan)
    yield Limit("boost_max", sheet, _greatest_lift(flows), boost, ABOVE, "1")
    yield _column("inlet_pressure_min", sheet, working * inlet, BELOW, "bar")
    yield _column("outlet_pressure_max", sheet, working * outlet, ABOVE, "bar")
    yield _column("pressure_drop_min", sheet, working * drop, BELOW, "bar")
    yield _column(
        "pressure_drop_max", sheet, np.where(role == "valve", shut * abs(drop), working * drop), ABOVE, "bar"
    )


def other_limits(flows: Flows, supply: np.ndarray) -> Iterator[Limit]:
    """Yield what is no law of the grid: velocities, shares, set points, and what the sources can give."""
    case, layout = flows.case, flows.case.layout
    yield Limit("velocity_max", layout.edges, flows.velocity, case.options.velocity_max, ABOVE, "m/s")
    yield from _vapour(flows)
    if case.gases.mixes:
        share = (flows.inside[:, layout.edge] * case.gases.pure(layout.bus0)).sum(axis=-1)
        yield _column("volume_share_max", layout.links, share, ABOVE, "1")
    if (active := layout.role == "active").any():
        yield Limit("pipe_law", layout.edges.take(active), flows.error[:, active], 0.0, ABOVE, "bar", 1e-3)
    if len(case.set_points.edge):
        yield from _set_points(flows)
    if not case.options.replay:
        yield _column("p_set", layout.links, flows.power, EQUAL, "MW")._replace(slack=_slack(flows))
    yield from _supplies(flows, supply)


def violations(limits: Iterable[Limit | pd.DataFrame], scenarios: bool) -> pd.DataFrame:
    """Return a row for each name and snapshot that breaks a limit."""
    found = (limit.broken() if isinstance(limit, Limit) else limit for limit in limits)
    tables = [table for table in found if table is not None and len(table)]
    columns = [column for column in COLUMNS if scenarios or column != "scenario"]
    if not tables:
        return pd.DataFrame(np.empty((0, len(columns)), object), columns=columns)
    return pd.concat(tables, ignore_index=True).reindex(columns=columns)


def generator_power(flows: Flows, supply: np.ndarray) -> np.ndarray:
    """Return what each Generator at a gas bus puts in, with its share of what a fixed bus supplies."""
    case, count = flows.case, len(flows.case.ports.generators)
    share, total = case.slack_share[:, :count], supply[:, case.port_junction[:count]]
    return np.where((share > 0) & ~np.isnan(total), share * total, case.ports.power[:, :count])


def _vapour(flows: Flows) -> Iterator[Limit]:
    """The laws do not hold for liquid or supercritical CO2."""
    layout, gas = flows.case.layout, flows.case.gases.local
    is_co2 = (abs(np.asarray(gas.molar_mass) - CARBON_DIOXIDE.molar_mass) < 0.5) & (gas.heating_value == 0)
    if is_co2.any():
        pressure, limit = (
            flows.pressure[:, layout.junction[is_co2]],
            co2_vapour_limit(np.asarray(gas.temperature)[is_co2]),
        )
        yield Limit("gas_phase", layout.buses.take(is_co2), pressure, limit, ABOVE, "bar")


def _set_points(flows: Flows) -> Iterator[Limit]:
    points, (inlet, outlet) = flows.case.set_points, flows.sides
    checked = (flows.mode == CLOSED) & (points.mode != CLOSED) & (points.role != "loss")
    if not flows.case.options.replay:
        asked = np.where(flows.working | checked, 1.0, np.nan)
        yield _column("ratio_set", points.sheet, asked * outlet / inlet, EQUAL, "1")
        yield _column("outlet_pressure_set", points.sheet, asked * outlet, EQUAL, "bar")
    planned = (
        True if flows.case.solved is None else abs(flows.case.solved.flow[:, points.edge]) > _slack(flows)
    )
    yield Limit("non_return", points.sheet, 1.0 * (checked & planned), 0.0, ABOVE, "1", 0.5)


def _supplies(flows: Flows, supply: np.ndarray) -> Iterator[Limit]:
    case, generators = flows.case, flows.case.ports.generators
    fixed = ~np.isnan(supply[:, case.port_junction[: len(generators)]])
    judged = fixed | (not case.options.replay)
    power = np.where(judged, generator_power(flows, supply), np.nan) / generators.number("sign")
    size, slack = generators.size(case.options.replay), _slack(flows)
    if case.options.replay:
        slack = max(slack, REPLAY_TOLERANCE * np.maximum(case.ports.power, 0).sum(axis=1).max())
        planned = summed(case.ports.power * (case.slack_share > 0), case.port_junction, case.layout.junctions)
        yield Limit("supply", case.layout.buses.take(case.layout.home), supply, planned, EQUAL, "MW", slack)
    size = np.where(size > 0, np.minimum(size, 1e300), np.nan)
    least = np.where(generators.flag("committable"), 0.0, size * generators.number("p_min_pu"))
    yield Limit("p_min_pu", generators, power, least, BELOW, "MW", slack)
    yield Limit("p_max_pu", generators, power, size * generators.number("p_max_pu"), ABOVE, "MW", slack)


def _greatest_lift(flows: Flows) -> np.ndarray:
    """Return by station the higher pressure over the lower; for a boost, of its pipe's inner stations too."""
    layout, ratio = flows.case.layout, np.maximum(*flows.ends) / np.minimum(*flows.ends)
    inner = np.where(flows.case.pipes.sections > 1, ratio, 1.0)[:, layout.boosted]
    ratio[:, layout.boosts] = np.maximum(ratio[:, layout.boosts], inner)
    return ratio[:, flows.case.set_points.edge]


def _column(column: str, sheet: Sheet, value: np.ndarray, wrong: int, unit: str) -> Limit:
    return Limit(column, sheet, value, sheet.number(column), wrong, unit)


def _range(stem: str, sheet: Sheet, value: np.ndarray, unit: str) -> Iterator[Limit]:
    yield _column(f"{stem}_min", sheet, value, BELOW, unit)
    yield _column(f"{stem}_max", sheet, value, ABOVE, unit)


def _slack(flows: Flows) -> float:
    return float(TOLERANCE * abs(flows.power).max(initial=0) + 1e-9)
