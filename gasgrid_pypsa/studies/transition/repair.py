"""A primal heuristic that makes a failing plan hold, by sizing its pipes anew for the flows that it has."""

from __future__ import annotations

import numpy as np

from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.studies.common import reached
from gasgrid_pypsa.studies.transition.case import CLOSED, MONTHS, Plan, TransitionCase
from gasgrid_pypsa.studies.transition.cuts import worst_of_epochs
from gasgrid_pypsa.studies.transition.dispatch import dispatch
from gasgrid_pypsa.studies.transition.flow_bounds import loops
from gasgrid_pypsa.studies.transition.hydraulics import HydraulicState, operate, violation_by_zone
from gasgrid_pypsa.studies.transition.master import Decisions, add_potentials, carries, velocity_curve
from gasgrid_pypsa.studies.transition.rows import ProgramBuilder
from gasgrid_pypsa.studies.transition.settings import MOST_SIZES

MOST_STEPS = 12
Loose = tuple[np.ndarray, np.ndarray]
"""By month, the pipes on loops, whose fall may exceed the Weymouth equation's, and the chords, left free."""


def repair(
    case: TransitionCase,
    plan: Plan,
    state: HydraulicState,
    held: np.ndarray,
    solvers: Solvers,
    desperate: bool,
) -> tuple[Plan, HydraulicState] | None:
    """Size the pipes for a plan's flows, or else for those that it has with wider pipes.

    Old pipes cannot grow, so the gas may have to take another way. `desperate` also reopens closed pipes.
    """
    mended, tried = _sized(case, plan, state, held, solvers), plan
    for steps in (1, MOST_SIZES)[: 1 + desperate]:
        wider = _widened(case, plan, state, steps)
        if mended is None and solvers.seconds_left and not wider.same_as(tried):
            tried, operated = wider, operate(case, wider, dispatch(case, wider))
            mended = _sized(case, wider, operated, held, solvers) or (
                (wider, operated) if operated.holds else None
            )
    return mended


def _widened(case: TransitionCase, plan: Plan, state: HydraulicState, steps: int) -> Plan:
    """Go up some sizes in the failing zones and those that feed them. More than one reopens all there."""
    graph, largest, links = case.graph, case.largest, np.arange(len(case.graph.start)) < case.edges.links.stop
    failing = np.flatnonzero(violation_by_zone(case, state).max(axis=0)[case.zones] > 0)
    around = reached(graph, np.arange(len(links)) < case.edges.pipes.stop, links, failing)[graph.end]
    pipes = around[case.edges.pipes] & case.decided & ((plan.option != CLOSED) | (steps > 1))
    plants = around[case.edges.supplies] & largest.connected & (steps > 1)
    return Plan(
        np.where(pipes, np.minimum(plan.option + steps, largest.option), plan.option), plan.connected | plants
    )


def _sized(
    case: TransitionCase, plan: Plan, state: HydraulicState, held: np.ndarray, solvers: Solvers
) -> tuple[Plan, HydraulicState] | None:
    """Return a plan that holds, with the same pipes closed and plants connected, if this finds one.

    In a tree the flows stay as they are, and the sizes are the best for them. Round a loop they move with
    the sizes, so there a pipe never shrinks again once it has been sized.
    """
    (looped, chords), floor = _loops(case, plan), np.minimum(plan.option, 1)
    due = np.minimum(case.pipes.due, len(case.years) - 1) * MONTHS
    free = np.zeros_like(looped)
    for _ in range(MOST_STEPS):
        held = held | worst_of_epochs(case, violation_by_zone(case, state))
        sized = _resized(case, plan, state, held, (looped, free), floor, solvers)
        if sized is not None and not sized.same_as(plan):
            plan, state = sized, operate(case, sized, state.routed)
            floor = np.where(looped[due, np.arange(len(floor))], plan.option, floor)
        elif free is chords:
            return None
        else:  # the inequality hid the fault, so state the equation on a spanning tree
            free = chords
        if state.holds:
            return plan, state
    return None


def _loops(case: TransitionCase, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Mark by month the pipes on a loop, and one of each loop. Buses of fixed pressure count as one."""
    physics, graph = case.physics, case.pipe_graph
    fixed = physics.low == physics.high
    joined = np.where(fixed, fixed.argmax(), np.arange(graph.size))
    graph = Graph(joined[graph.start], joined[graph.end], graph.size)
    present = case.options(plan, np.arange(len(case.years))) != CLOSED
    kinds, kind = np.unique(present, axis=0, return_inverse=True)
    marks = np.array([loops(graph, pipes) for pipes in kinds])[np.repeat(kind.ravel(), MONTHS)]
    return marks[:, 0], marks[:, 1]


def _resized(
    case: TransitionCase,
    plan: Plan,
    state: HydraulicState,
    held: np.ndarray,
    loose: Loose,
    floor: np.ndarray,
    solvers: Solvers,
) -> Plan | None:
    builder, each = ProgramBuilder(), np.arange(case.pipes.capacity.shape[1])
    allowed = carries(case, state.routed, -state.routed) & (each >= floor[:, None])
    if case.settings.loop_capacity:
        allowed &= carries(case, state.flow, -state.flow)
    decisions = Decisions.add(
        builder, case, np.where((plan.option == CLOSED)[:, None], each == CLOSED, allowed), plan.connected
    )
    _add_weymouth(builder, decisions, plan, state, held, loose)
    x = solve_linear(builder.program(case.prices[2]), solvers).x
    return None if x is None else decisions.plan(builder.values(x))


def _add_weymouth(
    builder: ProgramBuilder,
    decisions: Decisions,
    plan: Plan,
    state: HydraulicState,
    held: np.ndarray,
    loose: Loose,
) -> None:
    """With known flows, the fall along a pipe and the pressure that its velocity needs are linear."""
    case, physics, graph = decisions.case, decisions.case.physics, decisions.case.pipe_graph
    potential, unit = add_potentials(builder, case, held)
    present = case.options(plan, case.months // MONTHS) != CLOSED
    month, pipe = np.nonzero(held[:, case.pipe_zones] & present)
    flow = state.flow[month, pipe]
    options = decisions.at(month, pipe)
    start = graph.start[pipe]
    end = graph.end[pipe]
    sign, size = np.where(flow < 0, -1.0, 1.0), abs(flow)[:, None]
    fall = np.minimum(
        physics.drop[pipe].at(size)[0], 2 * np.maximum(physics.high[start], physics.high[end])[:, None]
    )
    terms = (sign, potential[month, start]), (-sign, potential[month, end]), (-fall, options)
    looped, free = loose[0][month, pipe] & ~loose[1].any(), loose[1][month, pipe]
    builder.rows(0, np.where(looped, np.inf, 0), *terms, unit=unit[start], where=~free)
    for bus in (start, end):
        need = np.clip(
            velocity_curve(case, pipe, bus).at(size)[0], physics.low[bus, None], 2 * physics.high[bus, None]
        )
        builder.rows(0, np.inf, (1.0, potential[month, bus]), (-need, options), unit=unit[bus])
