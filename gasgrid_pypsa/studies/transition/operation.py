"""Looking for a way to run a plan that holds pressure and velocity in every month."""

from __future__ import annotations

import numpy as np

from gasgrid_pypsa.studies.transition.case import CLOSED, MONTHS, Case, Plan
from gasgrid_pypsa.studies.transition.dispatch import BALANCE, route
from gasgrid_pypsa.studies.transition.hydraulics import State, check, physics_of, references, simulate
from gasgrid_pypsa.studies.transition.ranges import Ranges, flow_unit, limits, narrowed, parts_by_month

MOST_STEPS = 12
HINT_WIDTH = 1e-5


def operate(case: Case, plan: Plan, routed: np.ndarray, hints: np.ndarray | None = None) -> State:
    """Check a dispatch. Where it fails, try the `hints`, less biomethane, and feeds that share freely.

    `hints` are flows by month and edge, or NaN.
    """
    state = check(case, plan, np.arange(len(routed)), routed)
    if hints is not None:
        state = _rerouted(case, plan, state, hints)
    if case.optional.any():
        state = _rerouted(case, plan, state, None)
    return _balanced(case, plan, state)


def _free_limits(case: Case, plan: Plan, state: State, months: np.ndarray) -> Ranges:
    """Limit the months so that each may change on its own: they share what is left of the annual limits."""
    supplies, year = case.edges[2], months // MONTHS
    used = case.hours @ state.routed[:, supplies].reshape(len(case.years), MONTHS, -1)
    hours = np.bincount(year, case.hours[months % MONTHS])[year, None]
    low, high = limits(case, plan, months)
    room = state.routed[months, supplies] + np.maximum(case.supplies.annual - used[year], 0) / hours
    high[:, supplies] = np.minimum(high[:, supplies], room)
    return Ranges(low, high)


def _rerouted(case: Case, plan: Plan, state: State, hints: np.ndarray | None) -> State:
    """Route the failing months anew, with no more biomethane than eases the pipes."""
    others = slice(case.edges[0].stop, None)
    hinted = True if hints is None else ~np.isnan(hints[:, others]).all(axis=1)
    months = np.flatnonzero((state.breach > 0) & hinted)
    return _tried(
        case,
        plan,
        state,
        months,
        _routed(case, plan, state, months, None if hints is None else hints[months]),
    )


def _routed(case: Case, plan: Plan, state: State, months: np.ndarray, given: np.ndarray | None) -> np.ndarray:
    """Route each month on its own, with the stations and supplies as `given`. NaN where that fails."""
    low, high = _free_limits(case, plan, state, months)
    if given is not None:
        given = np.where(np.arange(given.shape[1]) < case.edges[0].stop, np.nan, given)
        width = HINT_WIDTH * flow_unit(case)
        low, high = (
            np.minimum(np.fmax(low, given - width), high),
            np.maximum(np.fmin(high, given + width), low),
        )
    low, high = narrowed(case, months, Ranges(low, high))
    rows = np.arange(len(months))[:, None]
    return np.vstack(
        [low[:0], *(route(case, plan, months[row], Ranges(low[row], high[row]), green=False) for row in rows)]
    )


def _tried(case: Case, plan: Plan, state: State, months: np.ndarray, routed: np.ndarray) -> State:
    new = abs(routed - state.routed[months]).max(axis=1) > BALANCE * flow_unit(case)  # NaN is not
    return state.improved(months[new], check(case, plan, months[new], routed[new])) if new.any() else state


def _balanced(case: Case, plan: Plan, state: State) -> State:
    """Let the sources and stations of a failing part hold its highest pressure, and share by the pipe law.

    Between fixed pressures no other split is possible. There it is kept even if it overloads a pipe, so
    that the repair sizes for it.
    """
    if state.holds:
        return state
    physics, months = physics_of(case), np.flatnonzero(state.breach > 0)
    option, ranges = case.options(plan, months // MONTHS), _free_limits(case, plan, state, months)
    parts = parts_by_month(case.pipe_graph, option != CLOSED)
    if (free := _feeds(case, state, months, parts, ranges)) is None:
        return state
    flow = _settled(case, option, parts, state.flow[months], free, ranges, months)
    settled = ~np.isnan(flow).any(axis=1)
    months, flow = months[settled], flow[settled]
    routed = _routed(case, plan, state, months, flow)
    forced = np.isnan(routed).any(axis=1) & state.low[months][:, physics.low == physics.high].any(axis=1)
    return _tried(case, plan, state, months, np.where(forced[:, None], flow, routed))


def _feeds(
    case: Case, state: State, months: np.ndarray, parts: np.ndarray, ranges: Ranges
) -> np.ndarray | None:
    """Mark the stations and sources that may move, or return None if no failing part has several.

    A failing part has all that run or have a fixed pressure. Any other has the one with most room.
    """
    physics, part = physics_of(case), parts[:, case.graph.end]
    fixed = (physics.low == physics.high)[case.graph.end]
    feeds = (state.routed[months] > 0) | fixed
    feeds[:, case.edges[0]] = False
    feeds[:, case.edges[2]] &= ~case.supplies.is_plant
    strained = parts[:, case.pipe_graph.start][(state.fast + state.full)[months] > 0]
    failing = np.isin(part, np.append(parts[state.low[months] > 0], strained))
    if np.bincount(part[feeds & failing], minlength=1).max() < 2:
        return None
    order = np.argsort(np.where(feeds, state.routed[months] - ranges.high, np.inf), axis=None)
    roomiest = np.zeros(feeds.size, bool)
    roomiest[order[np.unique(part.ravel()[order], return_index=True)[1]]] = True
    return np.asarray(feeds & (failing | fixed | roomiest.reshape(feeds.shape)))


def _settled(
    case: Case,
    option: np.ndarray,
    parts: np.ndarray,
    flow: np.ndarray,
    free: np.ndarray,
    ranges: Ranges,
    months: np.ndarray,
) -> np.ndarray:
    """Pass each feed's change up the levels, and hold a feed at a limit that it meets. NaN if unsettled."""
    pipes, at, rows = case.edges[0], case.graph.end, np.arange(len(flow))[:, None]
    for _ in range(MOST_STEPS):
        flow[:, pipes], sharing = 0.0, np.zeros(parts.shape)
        np.add.at(sharing, (rows, at), free)
        demand = case.demand[months] + (flow @ case.graph.incidence.T)[:, :-1]
        flow[:, pipes], _, supply = simulate(case, option, demand, references(parts, sharing > 0))
        if (settled := abs(supply).max(axis=1) <= BALANCE * flow_unit(case)).all():
            break
        wanted = flow + free * (supply / np.maximum(sharing, 1))[:, at] * ~settled[:, None]
        flow = np.where(free, np.clip(wanted, *ranges), flow)
        free = free & (flow == wanted)
    return np.where(settled[:, None], flow, np.nan)
