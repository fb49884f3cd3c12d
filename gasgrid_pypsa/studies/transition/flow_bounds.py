"""Bounds on each edge's flow in each month, by feasibility-based bound tightening. In a tree they meet."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse import csgraph

from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.studies.transition.case import MONTHS, Plan, TransitionCase

PRECISION = 1e-9
"""Flows that differ by less than this share of `flow_unit` are the same."""


class FlowBounds(NamedTuple):
    """MW by month and edge."""

    low: np.ndarray
    high: np.ndarray


def limits(case: TransitionCase, plan: Plan, months: np.ndarray) -> FlowBounds:
    """Return what a plan's capacities allow (eqs. 18, 19 and 36)."""
    option = case.options(plan, months // MONTHS)
    return _limits(case, case.pipes.capacity[np.arange(option.shape[1]), option], plan.connected, months)


def _limits(
    case: TransitionCase, capacity: np.ndarray, connected: np.ndarray, months: np.ndarray
) -> FlowBounds:
    pipes, stations, supplies = case.pipes, case.stations, case.supplies
    each = np.ones((len(months), 1))
    low = [-capacity * pipes.backward, -stations.backward * each, supplies.lower[months] * connected]
    high = [capacity * pipes.forward, stations.forward * each, supplies.upper[months] * connected]
    return FlowBounds(np.hstack(low), np.hstack(high))


def of_any_plan(case: TransitionCase) -> FlowBounds:
    """Return limits that hold in every plan, also for flows that pressure drives beyond a capacity."""
    months = case.months
    exists = (months // MONTHS)[:, None] >= case.pipes.built
    low, high = _limits(case, exists * np.finfo(np.float32).max.item(), case.largest.connected, months)
    most = _demand_beyond(case)
    high[:, case.edges.supplies] = np.minimum(
        high[:, case.edges.supplies], case.supplies.annual / case.hours[months % MONTHS, None]
    )
    return tightened(
        case,
        months,
        FlowBounds(np.maximum(low, -most[:, case.graph.start]), np.minimum(high, most[:, case.graph.end])),
    )


def _demand_beyond(case: TransitionCase) -> np.ndarray:
    """Return the demand that gas at each bus can get to. Only a flow in circles could be larger."""
    zones, count, stations = case.zones, case.zones.max() + 1, case.stations
    start, end = zones[case.graph.start[case.edges.stations]], zones[case.graph.end[case.edges.stations]]
    passes = np.append(stations.forward, stations.backward) > 0
    arcs = (np.append(start, end)[passes], np.append(end, start)[passes])
    reaches = np.isfinite(csgraph.shortest_path(sp.csr_array((np.ones(passes.sum()), arcs), (count, count))))
    of_zone = case.demand @ sp.eye_array(count, format="csr")[zones]
    return np.pad((of_zone @ reaches.T)[:, zones], ((0, 0), (0, 1)))


def tightened(case: TransitionCase, months: np.ndarray, bounds: FlowBounds) -> FlowBounds:
    """Narrow each edge by the balances at its ends, while that gains much. The limits never cross."""
    total, least = case.demand[months].sum(axis=1), PRECISION * case.flow_unit
    low = np.maximum(bounds.low.T, -total)
    high = np.maximum(np.minimum(bounds.high.T, total), low)
    demand, graph, linked = np.pad(case.demand[months].T, ((0, 1), (0, 0))), case.graph, case.edges.links.stop
    leaving, entering = graph.incidence.maximum(0), (-graph.incidence).maximum(0)
    for _ in range(graph.size):
        spare, lacking = entering @ high - leaving @ low - demand, demand - entering @ low + leaving @ high
        rise, fall = spare[graph.end], lacking[graph.end]
        rise[:linked] = np.minimum(rise[:linked], lacking[graph.start[:linked]])
        fall[:linked] = np.minimum(fall[:linked], spare[graph.start[:linked]])
        width = high - low
        new_low = np.where(rise < width - least, high - np.maximum(rise, 0), low)
        low, high = new_low, np.where(fall < width - least, np.maximum(low + fall, new_low), high)
        if not (high - low < 0.9 * width).any():
            break
    return FlowBounds(low.T, high.T)


def loops(graph: Graph, present: np.ndarray) -> np.ndarray:
    """Mark in one row the present branches that lie on a cycle, and in another one branch of each cycle."""
    found = np.tile(present & (graph.start == graph.end), (2, 1))
    if len(branches := np.flatnonzero(present & (graph.start != graph.end))):
        forest = graph.subset(branches).forest()
        found[0, branches], found[1, branches[forest.chords]] = abs(forest.cycles).sum(axis=0) > 0, True
    return found


def circling(case: TransitionCase) -> pd.Index:
    """Name the compressors on loops. They may drive more gas round than these ranges allow."""
    looped = loops(case.graph, np.arange(len(case.graph.start)) < case.edges.links.stop)[0]
    return case.stations.names[looped[case.edges.stations] & (case.stations.ratio_max > 1)]


def parts_by_month(graph: Graph, present: np.ndarray) -> np.ndarray:
    """Number the connected parts, by month and bus. No two months share a number."""
    return stacked(graph, present).parts.reshape(len(present), graph.size)


def stacked(graph: Graph, present: np.ndarray) -> Graph:
    """Return one graph with a copy of the present branches for each month."""
    month, branch = np.nonzero(present)
    shift = month * graph.size
    return Graph(graph.start[branch] + shift, graph.end[branch] + shift, len(present) * graph.size)
