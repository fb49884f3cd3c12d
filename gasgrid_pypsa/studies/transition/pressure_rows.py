"""Pressure and velocity as linear rows that every working plan obeys.

A pipe's fall in potential is a convex function f_k of its flow q, which depends on its option k. For any
slope a, fall ≥ a·q − Σ_k x_k·max_q (a·q − f_k(q)), where x_k is 1 for the option taken. With a known flow, as
in a tree, that is the pipe law itself. The squared pressure that the velocity limit needs is treated alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gasgrid_pypsa.studies.transition.case import CLOSED, OLD, Case, Law
from gasgrid_pypsa.studies.transition.choices import Choices, add_potentials
from gasgrid_pypsa.studies.transition.hydraulics import physics_of
from gasgrid_pypsa.studies.transition.lessons import Lessons
from gasgrid_pypsa.studies.transition.ranges import PRECISION, flow_unit, loops
from gasgrid_pypsa.studies.transition.rows import ABSENT, Builder

FIRST_TANGENTS = (1.0, 0.4, 0.15)
"""Shares of the greatest flow of a pipe's smallest size."""


@dataclass(frozen=True)
class Arcs:
    """One direction of pipes in months. `options` and `high` are by arc and option; `most` is its fall."""

    pipe: np.ndarray
    options: np.ndarray
    low: np.ndarray
    high: np.ndarray
    most: np.ndarray
    flow: np.ndarray
    fall: np.ndarray
    unit: np.ndarray


def add_pressure_rows(builder: Builder, choices: Choices, lessons: Lessons, routed: np.ndarray) -> np.ndarray:
    """Add the rows for the held zones, and return the columns of the flows by the pipe law."""
    case, graph = lessons.case, lessons.case.pipe_graph
    potential, unit = add_potentials(builder, case, lessons.held)
    held = lessons.held[:, case.zones[graph.start]]
    looped = loops(graph, np.ones(len(graph.start), bool))[0] & (not case.settings.loop_capacity)
    flow, (month, pipe) = _with_loop_flows(builder, lessons, routed, held & looped), np.nonzero(held)
    ends = potential[month, graph.start[pipe]], potential[month, graph.end[pipe]]
    along, against = (
        _add_arcs(builder, choices, lessons, month, pipe, looped, sign, unit) for sign in (1, -1)
    )
    parts = (1.0, flow[month, pipe]), (-1.0, along.flow), (1.0, against.flow)
    builder.rows(np.zeros(len(pipe)), 0, *parts, unit=flow_unit(case))
    builder.rows(
        0, 0, (1.0, ends[0]), (-1.0, ends[1]), (-1.0, along.fall), (1.0, against.fall), unit=along.unit
    )
    _add_directions(builder, case, along, against)
    number = np.full(held.shape, ABSENT)
    number[held] = np.arange(len(pipe))
    for sign, arcs in ((1, along), (-1, against)):
        points = lessons.points[lessons.points[:, 3] * sign > 0]
        at, option = number[tuple(points[:, :2].astype(int).T)], points[:, 2].astype(int)
        _add_tangents(
            builder, case, arcs, ends, *_with_first_points(case, arcs, at, option, abs(points[:, 3]))
        )
    return flow


def _with_loop_flows(builder: Builder, lessons: Lessons, routed: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Give pipes on loops a second flow, which knows no capacity and makes the same balances."""
    case, graph = lessons.case, lessons.case.pipe_graph
    low, high = (limit[:, case.edges[0]] for limit in lessons.ranges)
    flow = builder.columns(low, high, unit=flow_unit(case), where=own)
    rows = builder.rows(0, 0, unit=flow_unit(case), where=own @ abs(graph.incidence).T > 0)
    for bus, sign in ((graph.start, 1.0), (graph.end, -1.0)):
        builder.add(rows[:, bus], sign * own, flow)
        builder.add(rows[:, bus], -sign * own, routed)
    return np.where(own, flow, routed)


def _add_arcs(
    builder: Builder,
    choices: Choices,
    lessons: Lessons,
    month: np.ndarray,
    pipe: np.ndarray,
    looped: np.ndarray,
    sign: int,
    unit: np.ndarray,
) -> Arcs:
    case, physics, graph = lessons.case, physics_of(lessons.case), lessons.case.pipe_graph
    low, top = np.maximum(np.sort([sign * limit[month, pipe] for limit in lessons.ranges], axis=0), 0.0)
    inlet, outlet = (graph.start[pipe], graph.end[pipe])[::sign]
    share = (case.pipes.forward if sign > 0 else case.pipes.backward)[pipe, None]
    with np.errstate(divide="ignore"):
        high = (
            case.settings.velocity_max
            * np.sqrt(physics.high / physics.scale)[outlet, None]
            / physics.speed[pipe]
        )
    high = np.where(looped[pipe, None], high, np.minimum(high, case.pipes.capacity[pipe] * share))
    high = np.minimum(high, top[:, None])
    high[:, CLOSED] = 0.0
    most, options = np.maximum(physics.high[inlet] - physics.low[outlet], 0.0), choices.at(month, pipe)
    flow, fall = builder.columns(low, top, unit=flow_unit(case)), builder.columns(0, most, unit=unit[inlet])
    builder.rows(-np.inf, 0, (1.0, flow), (-high, options), unit=flow_unit(case), where=top > 0)
    return Arcs(pipe, options, low, np.maximum(high, low[:, None]), most, flow, fall, unit[inlet])


def _add_directions(builder: Builder, case: Case, along: Arcs, against: Arcs) -> None:
    """Gas flows, and pressure falls, one way at a time."""
    either = along.high.any(axis=1) & against.high.any(axis=1)
    forward = builder.columns(0, 1, integer=True, where=either)
    for arcs, base, sign in ((along, 0, 1.0), (against, 1, -1.0)):
        for columns, most, unit in (
            (arcs.flow, arcs.high.max(axis=1), flow_unit(case)),
            (arcs.fall, arcs.most, arcs.unit),
        ):
            builder.rows(
                -np.inf, base * most, (1.0, columns), (-sign * most, forward), unit=unit, where=either
            )


def _with_first_points(
    case: Case, arcs: Arcs, at: np.ndarray, option: np.ndarray, flow: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add a point without flow to each arc, and a few with flow where that is not known."""
    every = np.arange(len(arcs.pipe))
    smallest = (arcs.options[:, 1:] != ABSENT).argmax(axis=1) + 1
    free = every[arcs.high.max(axis=1) - arcs.low > PRECISION * flow_unit(case)]
    first = [
        np.array([free, smallest[free], share * arcs.high[free, smallest[free]]]) for share in FIRST_TANGENTS
    ]
    points = np.unique(np.hstack([[every, every * 0 + OLD, every * 0], *first, [at, option, flow]]), axis=1)
    return points[0].astype(int), points[1].astype(int), points[2]


def _add_tangents(
    builder: Builder,
    case: Case,
    arcs: Arcs,
    ends: tuple[np.ndarray, np.ndarray],
    at: np.ndarray,
    option: np.ndarray,
    flow: np.ndarray,
) -> None:
    physics, pipe = physics_of(case), arcs.pipe[at]
    low, high, most, options = arcs.low[at, None], arcs.high[at], arcs.most[at, None], arcs.options[at]
    law, unit, each = physics.drop[pipe], arcs.unit[at], np.arange(len(at))
    value, slope = law[each, option].at(flow)
    slope = slope * (flow > 0)
    offset = np.maximum(_conjugate(law, slope[:, None], low, high), -2 * most - unit[:, None])
    terms = (1.0, arcs.fall[at]), (-slope, arcs.flow[at]), (offset, options)
    builder.rows(0, np.inf, *terms, unit=unit, where=(flow > 0) | (low[:, 0] > 0))
    chord = (value / np.where(flow > 0, flow, 1.0))[:, None]
    ceiling = np.minimum(np.maximum(law.at(low)[0] - chord * low, law.at(high)[0] - chord * high), most)
    ceiling[:, CLOSED] = most[:, 0]
    builder.rows(
        -np.inf, 0, (1.0, arcs.fall[at]), (-chord[:, 0], arcs.flow[at]), (-ceiling, options), unit=unit
    )
    for bus, potential in zip((case.pipe_graph.start[pipe], case.pipe_graph.end[pipe]), ends, strict=True):
        need = velocity_law(case, pipe, bus)
        slope = need[each, option].at(flow)[1]
        binds = ((need.at(high)[0] > physics.low[bus, None]) & (options != ABSENT)).any(axis=1)
        floor = np.minimum(
            _conjugate(need, slope[:, None], low, high), slope[:, None] * high - physics.low[bus, None]
        )
        terms = (
            (1.0, potential[at]),
            (-slope, arcs.flow[at]),
            (np.maximum(floor, -2 * physics.high[bus, None]), options),
        )
        builder.rows(0, np.inf, *terms, unit=unit, where=binds & ((flow > 0) | (low[:, 0] > 0)))


def velocity_law(case: Case, pipe: np.ndarray, bus: np.ndarray) -> Law:
    """Return, by option, the potential that a bus needs to keep a pipe's flow within the velocity limit."""
    physics = physics_of(case)
    factor = physics.scale[bus, None] * (physics.speed[pipe] / case.settings.velocity_max) ** 2
    return Law(factor, 0 * factor, 0 * factor)


def _conjugate(law: Law, slope: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the most that slope·q − f(q) is between the limits, from f's tangent near that point."""
    flow = high
    for _ in range(6 if law.reynolds.any() else 1):
        own = law.at(flow)[1]
        flow = np.clip(np.where(own > 0, flow * slope / np.where(own > 0, own, 1.0), flow), low, high)
    value, own = law.at(flow)
    return np.asarray(np.maximum((slope - own) * low, (slope - own) * high) - value + own * flow)
