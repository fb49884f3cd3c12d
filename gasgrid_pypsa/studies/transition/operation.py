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
    months = np.flatnonzero((state.breach > 0) & (True if hints is None else ~np.isnan(hints).all(axis=1)))
    if not len(months):
        return state
    low, high = _free_limits(case, plan, state, months)
    if hints is not None:
        width = HINT_WIDTH * flow_unit(case)
        low, high = (
            np.minimum(np.fmax(low, hints[months] - width), high),
            np.maximum(np.fmin(high, hints[months] + width), low),
        )
    low, high = narrowed(case, months, Ranges(low, high))
    rows = np.arange(len(months))[:, None]
    routed = np.vstack(
        [route(case, plan, months[row], Ranges(low[row], high[row]), green=False) for row in rows]
    )
    return _tried(case, plan, state, months, routed)


def _tried(case: Case, plan: Plan, state: State, months: np.ndarray, routed: np.ndarray) -> State:
    new = abs(routed - state.routed[months]).max(axis=1) > BALANCE * flow_unit(case)  # NaN is not
    return state.improved(months[new], check(case, plan, months[new], routed[new])) if new.any() else state


def _balanced(case: Case, plan: Plan, state: State) -> State:
    """Let the sources and stations of a failing part hold its highest pressure, and share by the pipe law."""
    months = np.flatnonzero(state.breach > 0)
    if not len(months):
        return state
    option, pipes = case.options(plan, months // MONTHS), case.edges[0]
    parts = parts_by_month(case.pipe_graph, option != CLOSED)
    free = _feeds(case, state, months, parts)
    if not free.any():
        return state
    flow = _settled(
        case, option, parts, state.flow[months], free, _free_limits(case, plan, state, months), months
    )
    of_pipe = parts[:, case.pipe_graph.start]
    moved = np.isin(
        of_pipe, of_pipe[~(abs(flow - state.flow[months])[:, pipes] <= BALANCE * flow_unit(case))]
    )
    flow[:, pipes] = np.where(moved, flow[:, pipes], state.routed[months, pipes])
    return _tried(case, plan, state, months, flow)


def _feeds(case: Case, state: State, months: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Mark the stations and sources that run or have a fixed pressure, if some failing part has several."""
    physics, at = physics_of(case), case.graph.end
    feeds = (state.routed[months] > 0) | (physics.low == physics.high)[at]
    feeds[:, case.edges[0]] = False
    feeds[:, case.edges[2]] &= ~case.supplies.is_plant
    failing = np.append(
        parts[state.low[months] > 0], parts[:, case.pipe_graph.start][(state.fast + state.full)[months] > 0]
    )
    shared = np.bincount(parts[:, at][feeds], minlength=parts.max() + 1) > 1
    return feeds & shared[failing].any()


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
