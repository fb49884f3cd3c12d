"""The subproblem: whether a plan can be run so that pressure and velocity hold in every month.

`check` simulates given flows of the sources, plants and stations. `operate` searches for flows that pass.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from gasgrid_pypsa.components.record import unchanged_on_error
from gasgrid_pypsa.simulation.arrays import steady_state
from gasgrid_pypsa.studies.transition.case import CLOSED, MONTHS, Plan, TransitionCase
from gasgrid_pypsa.studies.transition.dispatch import BALANCE, route
from gasgrid_pypsa.studies.transition.flow_bounds import (
    FlowBounds,
    limits,
    parts_by_month,
    stacked,
    tightened,
)

SLACK = 1e-6
"""The share by which a limit may be missed."""
BUSES_AT_ONCE = 10_000
MOST_SWEEPS = 100


@dataclass(frozen=True)
class HydraulicState:
    """All by month. `routed` are flows within the capacities, and `flow` those that pressure drives.

    `low` is by bus, `fast` and `full` by pipe: how far the pressure, the velocity and the flow are beyond
    their limits, as shares, or 0. `tied` marks the stations that keep a part's pressure down.
    """

    routed: np.ndarray
    flow: np.ndarray
    potential: np.ndarray
    velocity: np.ndarray
    low: np.ndarray
    fast: np.ndarray
    full: np.ndarray
    tied: np.ndarray

    @property
    def violation(self) -> np.ndarray:
        return np.asarray(self.low.sum(axis=1) + self.fast.sum(axis=1) + self.full.sum(axis=1))

    @property
    def holds(self) -> bool:
        return not self.violation.any()

    def improved(self, months: np.ndarray, other: HydraulicState) -> HydraulicState:
        """Take those of the months from another state in which it is nearer to the limits."""
        better = other.violation < self.violation[months]
        arrays = {field.name: getattr(self, field.name).copy() for field in fields(self)}
        for name, values in arrays.items():
            values[months[better]] = getattr(other, name)[better]
        return HydraulicState(**arrays)


def check(case: TransitionCase, plan: Plan, months: np.ndarray, routed: np.ndarray) -> HydraulicState:
    """Let the gas split by the Weymouth equation, and give each part the highest allowed pressure."""
    physics, graph, pipes = case.physics, case.pipe_graph, case.edges.pipes
    option = case.options(plan, months // MONTHS)
    parts, flow = parts_by_month(graph, option != CLOSED), routed.copy()
    demand = -routed[:, pipes] @ graph.incidence.T
    flow[:, pipes], relative, _ = simulate(
        case, option, demand, references(parts, np.zeros(parts.shape, bool))
    )
    potential, tied, untied = _highest(case, parts, relative)
    pressure = physics.pressure(np.maximum(potential, np.maximum(physics.low, SLACK * physics.high)))
    speed = physics.speed[np.arange(option.shape[1]), option]
    velocity = speed * abs(flow[:, pipes]) / np.minimum(pressure[:, graph.start], pressure[:, graph.end])
    low = np.maximum((physics.low - potential) / physics.high, untied)
    shares = low, velocity / case.settings.velocity_max - 1, _overload(case, plan, months, routed, flow)
    low, fast, full = (np.where(share <= SLACK, 0.0, np.nan_to_num(share, nan=1.0)) for share in shares)
    return HydraulicState(routed, flow, potential, velocity, low, fast, full, tied)


def references(parts: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Add the first bus of each part that has no held one."""
    first = np.zeros(parts.size, bool)
    first[np.unique(parts, return_index=True)[1]] = True
    return held | (first.reshape(parts.shape) & ~np.isin(parts, parts[held]))


@unchanged_on_error
def simulate(
    case: TransitionCase, option: np.ndarray, demand: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pipes' flows, the potentials and the supply, with the held buses at their highest."""
    physics = case.physics
    flow, potential, supply = np.zeros(option.shape), np.zeros(demand.shape), np.zeros(demand.shape)
    fixed = np.where(held, np.sqrt(physics.high), np.nan)
    for rows in np.array_split(np.arange(len(option)), min(-(-demand.size // BUSES_AT_ONCE), len(option))):
        present = option[rows] != CLOSED
        graph, (month, pipe) = stacked(case.pipe_graph, present), np.nonzero(present)
        loss = physics.drop[pipe, option[rows][present]]
        given = loss.resistance**-0.5, demand[rows].ravel(), fixed[rows].ravel()
        state = steady_state(graph.start, graph.end, *given, reynolds=loss.reynolds, roughness=loss.roughness)
        flow[rows[month], pipe] = state.flow
        potential[rows] = state.squared.reshape(len(rows), -1)
        supply[rows] = state.supply.reshape(len(rows), -1)
    return flow, potential, supply


def _highest(
    case: TransitionCase, parts: np.ndarray, relative: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shift each part as high as its buses and the stations' ratios allow. That is best for every limit.

    A bus that is below its limit passes on the limit, so that one fault does not show everywhere behind it.
    """
    physics, (inlet, outlet, least, most) = case.physics, case.station_ratios
    shift = np.full(parts.max() + 1, np.inf)
    np.minimum.at(shift, parts, physics.high - relative)
    tied = np.zeros((len(parts), len(inlet)), bool)
    for _ in range(MOST_SWEEPS):
        potential = relative + shift[parts]
        passed, excess = np.maximum(potential, physics.low), np.zeros(parts.shape)
        ceilings = (
            most * passed[:, inlet],
            np.where(least > 0, passed[:, outlet] / np.maximum(least, SLACK), np.inf),
        )
        for bus, ceiling in zip((outlet, inlet), ceilings, strict=True):
            np.minimum.at(shift, parts[:, bus], ceiling - relative[:, bus])
            over = (potential[:, bus] - ceiling) / physics.high[bus]
            np.maximum.at(excess.T, bus, over.T)
            tied |= over > SLACK / 10
        if excess.max() <= SLACK / 10:
            break
    return potential, tied, excess


def _overload(
    case: TransitionCase, plan: Plan, months: np.ndarray, routed: np.ndarray, flow: np.ndarray
) -> np.ndarray:
    """Hold the routed flows to the capacities, and those that pressure drives to the pipes' directions."""
    pipes = case.edges.pipes
    low, high = (limit[:, pipes] for limit in limits(case, plan, months))
    bound = case.settings.loop_capacity | np.where(flow[:, pipes] > 0, high == 0, low == 0)
    flows = np.stack([routed[:, pipes], np.where(bound, flow[:, pipes], 0.0)])
    return np.asarray(
        (np.maximum(flows - high, low - flows) / np.maximum(abs(flows), case.flow_unit)).max(axis=0)
    )


def violation_by_zone(case: TransitionCase, state: HydraulicState) -> np.ndarray:
    """Return the worst breach by month and zone. It is shared by the zones that keep a failing one down."""
    worst = np.zeros((case.zones.max() + 1, len(state.low)))
    np.maximum.at(worst, case.zones, state.low.T)
    np.maximum.at(worst, case.pipe_zones, (state.fast + state.full).T)
    ends = [case.zones[bus] for bus in case.station_ratios[:2]]
    for _ in range(len(worst)):
        before = worst.copy()
        for one, other in (ends, ends[::-1]):
            np.maximum.at(worst, one, worst[other] * state.tied.T)
        if (worst == before).all():
            break
    return worst.T


MOST_STEPS = 12
HINT_WIDTH = 1e-5


def operate(
    case: TransitionCase, plan: Plan, routed: np.ndarray, hints: np.ndarray | None = None
) -> HydraulicState:
    """Check a dispatch. Where it fails, try the `hints`, less biomethane, and feeds that share freely.

    `hints` are flows by month and edge, or NaN.
    """
    state = check(case, plan, np.arange(len(routed)), routed)
    if hints is not None:
        state = _rerouted(case, plan, state, hints)
    if case.optional.any():
        state = _rerouted(case, plan, state, None)
    return _balanced(case, plan, state)


def _free_limits(case: TransitionCase, plan: Plan, state: HydraulicState, months: np.ndarray) -> FlowBounds:
    """Limit the months so that each may change on its own: they share what is left of the annual limits."""
    supplies, year = case.edges.supplies, months // MONTHS
    used = case.hours @ state.routed[:, supplies].reshape(len(case.years), MONTHS, -1)
    hours = np.bincount(year, case.hours[months % MONTHS])[year, None]
    low, high = limits(case, plan, months)
    room = state.routed[months, supplies] + np.maximum(case.supplies.annual - used[year], 0) / hours
    high[:, supplies] = np.minimum(high[:, supplies], room)
    return FlowBounds(low, high)


def _rerouted(
    case: TransitionCase, plan: Plan, state: HydraulicState, hints: np.ndarray | None
) -> HydraulicState:
    """Route the failing months anew, with no more biomethane than eases the pipes."""
    others = slice(case.edges.pipes.stop, None)
    hinted = True if hints is None else ~np.isnan(hints[:, others]).all(axis=1)
    months = np.flatnonzero((state.violation > 0) & hinted)
    routed = _routed(case, plan, state, months, None if hints is None else hints[months])
    return _tried(case, plan, state, months, routed)


def _routed(
    case: TransitionCase, plan: Plan, state: HydraulicState, months: np.ndarray, given: np.ndarray | None
) -> np.ndarray:
    """Route each month on its own, with the stations and supplies as `given`. NaN where that fails."""
    low, high = _free_limits(case, plan, state, months)
    if given is not None:
        given = np.where(np.arange(given.shape[1]) < case.edges.pipes.stop, np.nan, given)
        width = HINT_WIDTH * case.flow_unit
        low, high = (
            np.minimum(np.fmax(low, given - width), high),
            np.maximum(np.fmin(high, given + width), low),
        )
    low, high = tightened(case, months, FlowBounds(low, high))
    rows = np.arange(len(months))[:, None]
    return np.vstack(
        [
            low[:0],
            *(route(case, plan, months[row], FlowBounds(low[row], high[row]), green=False) for row in rows),
        ]
    )


def _tried(
    case: TransitionCase, plan: Plan, state: HydraulicState, months: np.ndarray, routed: np.ndarray
) -> HydraulicState:
    new = abs(routed - state.routed[months]).max(axis=1) > BALANCE * case.flow_unit  # NaN is not
    return state.improved(months[new], check(case, plan, months[new], routed[new])) if new.any() else state


def _balanced(case: TransitionCase, plan: Plan, state: HydraulicState) -> HydraulicState:
    """Let the sources and stations of a failing part hold its highest pressure, and share the supply.

    Between fixed pressures no other split is possible. There it is kept even if it overloads a pipe, so
    that the repair sizes for it.
    """
    if state.holds:
        return state
    physics, months = case.physics, np.flatnonzero(state.violation > 0)
    option, bounds = case.options(plan, months // MONTHS), _free_limits(case, plan, state, months)
    parts = parts_by_month(case.pipe_graph, option != CLOSED)
    if (free := _feeds(case, state, months, parts, bounds)) is None:
        return state
    flow = _settled(case, option, parts, state.flow[months], free, bounds, months)
    settled = ~np.isnan(flow).any(axis=1)
    months, flow = months[settled], flow[settled]
    routed = _routed(case, plan, state, months, flow)
    forced = np.isnan(routed).any(axis=1) & state.low[months][:, physics.low == physics.high].any(axis=1)
    return _tried(case, plan, state, months, np.where(forced[:, None], flow, routed))


def _feeds(
    case: TransitionCase, state: HydraulicState, months: np.ndarray, parts: np.ndarray, bounds: FlowBounds
) -> np.ndarray | None:
    """Mark the stations and sources that may move, or return None if no failing part has several.

    A failing part has all that run or have a fixed pressure. Any other has the one with most room.
    """
    physics, part = case.physics, parts[:, case.graph.end]
    fixed = (physics.low == physics.high)[case.graph.end]
    feeds = (state.routed[months] > 0) | fixed
    feeds[:, case.edges.pipes] = False
    feeds[:, case.edges.supplies] &= ~case.supplies.is_plant
    strained = parts[:, case.pipe_graph.start][(state.fast + state.full)[months] > 0]
    failing = np.isin(part, np.append(parts[state.low[months] > 0], strained))
    if np.bincount(part[feeds & failing], minlength=1).max() < 2:
        return None
    order = np.argsort(np.where(feeds, state.routed[months] - bounds.high, np.inf), axis=None)
    roomiest = np.zeros(feeds.size, bool)
    roomiest[order[np.unique(part.ravel()[order], return_index=True)[1]]] = True
    return np.asarray(feeds & (failing | fixed | roomiest.reshape(feeds.shape)))


def _settled(
    case: TransitionCase,
    option: np.ndarray,
    parts: np.ndarray,
    flow: np.ndarray,
    free: np.ndarray,
    bounds: FlowBounds,
    months: np.ndarray,
) -> np.ndarray:
    """Pass each feed's change up the levels, and hold a feed at a limit that it meets. NaN if unsettled."""
    pipes, at, rows = case.edges.pipes, case.graph.end, np.arange(len(flow))[:, None]
    for _ in range(MOST_STEPS):
        flow[:, pipes], sharing = 0.0, np.zeros(parts.shape)
        np.add.at(sharing, (rows, at), free)
        demand = case.demand[months] + (flow @ case.graph.incidence.T)[:, :-1]
        flow[:, pipes], _, supply = simulate(case, option, demand, references(parts, sharing > 0))
        if (settled := abs(supply).max(axis=1) <= BALANCE * case.flow_unit).all():
            break
        wanted = flow + free * (supply / np.maximum(sharing, 1))[:, at] * ~settled[:, None]
        flow = np.where(free, np.clip(wanted, *bounds), flow)
        free = free & (flow == wanted)
    return np.where(settled[:, None], flow, np.nan)
