"""The master problem: the thesis's MILP on the cut pool's months, with an outer approximation of pressure.

A pipe's fall in potential is a convex function f_k of its flow q, which depends on its option k. For any
slope a, fall ≥ a·q − Σ_k x_k·max_q (a·q − f_k(q)), where x_k is 1 for the option taken. Every working plan
obeys these cuts, and with a known flow, as in a tree, they are the Weymouth equation itself. The squared
pressure that the velocity limit needs is treated alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gasgrid_pypsa.optimization.program import Program
from gasgrid_pypsa.studies.transition.case import CLOSED, MONTHS, OLD, LossCurve, Plan, TransitionCase
from gasgrid_pypsa.studies.transition.cuts import CutPool
from gasgrid_pypsa.studies.transition.dispatch import add_balances
from gasgrid_pypsa.studies.transition.flow_bounds import PRECISION, FlowBounds, loops
from gasgrid_pypsa.studies.transition.rows import ABSENT, ProgramBuilder


@dataclass(frozen=True)
class Decisions:
    """`option` has a binary for each pipe and option, and `connected` one for each supply.

    They are a model's first columns, always in the same order, so that a plan can start any model.
    """

    case: TransitionCase
    one: int
    option: np.ndarray
    connected: np.ndarray
    allowed: np.ndarray

    @classmethod
    def add(
        cls,
        builder: ProgramBuilder,
        case: TransitionCase,
        allowed: np.ndarray,
        connected: np.ndarray | None = None,
    ) -> Decisions:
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


def _offered(case: TransitionCase) -> np.ndarray:
    count = case.pipes.capacity.shape[1]
    return case.decided[:, None] & (np.arange(count) < count - 1)


def carries(case: TransitionCase, forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    """Say by pipe and option whether it takes these flows, by month and edge, from its due year on."""
    pipes, later = case.pipes, case.is_due
    enough = np.ones(pipes.capacity.shape, bool)
    for flow, share in ((forward, pipes.forward), (backward, pipes.backward)):
        need = np.where(later, flow[:, case.edges.pipes], 0.0).max(axis=0) - 100 * PRECISION * case.flow_unit
        enough &= pipes.capacity * share[:, None] >= need[:, None]
    return enough


def add_potentials(
    builder: ProgramBuilder, case: TransitionCase, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add the potentials of the zones that are `held` in each month, and the stations' ratios between them.

    Return their columns by month and bus, and their unit by bus.
    """
    physics, unit = case.physics, case.pressure_bands[case.zones] / 100
    potential = builder.columns(physics.low, physics.high, unit=unit, where=held[:, case.zones])
    inlet, outlet, least, most = case.station_ratios
    both = held[:, case.zones[inlet]] & held[:, case.zones[outlet]]
    rising = least * physics.high[inlet] > physics.low[outlet]
    falling = most * physics.low[inlet] < physics.high[outlet]
    for lower, upper, ratio, binds in ((0, np.inf, least, rising), (-np.inf, 0, most, falling)):
        terms = (1.0, potential[:, outlet]), (-ratio, potential[:, inlet])
        builder.rows(lower, upper, *terms, unit=unit[outlet], where=both & binds)
    return potential, unit


@dataclass(frozen=True)
class MasterProblem:
    """`flow` has columns by month and edge, for the edges of the zones that have pressures.

    `shared` are the columns of the stations' flows.
    """

    builder: ProgramBuilder
    decisions: Decisions
    flow: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(cls, pool: CutPool) -> MasterProblem:
        case, builder = pool.case, ProgramBuilder()
        decisions = Decisions.add(builder, case, _offered_sizes(pool))
        months, flow = np.flatnonzero(pool.months), np.full(pool.bounds.low.shape, ABSENT)
        bounds = FlowBounds(*(limit[months] for limit in pool.bounds))
        flow[months] = _add_flows(builder, decisions, months, case.demand[months], bounds)
        means = _add_annual_limits(builder, decisions, pool, flow)
        shared = np.vstack([flow[months], means])[:, case.edges.stations].ravel()
        _add_no_good_cuts(builder, decisions, pool)
        if pool.held.any():
            flow[:, case.edges.pipes] = _add_outer_approximation(
                builder, decisions, pool, flow[:, case.edges.pipes]
            )
        return cls(builder, decisions, np.where(case.touching(pool.held), flow, ABSENT), shared)

    @property
    def program(self) -> Program:
        return self.builder.program(self.decisions.case.prices[2])

    def read(self, x: np.ndarray) -> tuple[Plan, np.ndarray]:
        """Return the plan, and its flows by month and edge where the model has pressures, or else NaN."""
        values = self.builder.values(x)
        return self.decisions.plan(values), np.where(self.flow == ABSENT, np.nan, values[self.flow])


def _offered_sizes(pool: CutPool) -> np.ndarray:
    """Leave out the sizes below a pipe's least flow in any month, and those above its greatest.

    That decides most of a tree. Larger sizes come back where pressure may call for them.
    """
    case, (low, high) = pool.case, pool.bounds
    ample = carries(case, high, -low)[:, :-1]
    needless = np.pad(np.cumsum(ample, axis=1) > 1, ((0, 0), (0, 1)))
    watched = pool.held.max(axis=0)[case.pipe_zones]
    for cut in pool.no_good_cuts:
        watched = watched | cut.pipes
    return carries(case, low, -high) & (watched[:, None] | ~needless)


def _add_flows(
    builder: ProgramBuilder, decisions: Decisions, months: np.ndarray, demand: np.ndarray, bounds: FlowBounds
) -> np.ndarray:
    """Add the balances, and hold flows to the capacities (eqs. 18, 19 and 36), cut down to their ranges."""
    case = decisions.case
    pipes, supplies = case.edges.pipes, case.edges.supplies
    unit = case.flow_unit
    flow = builder.columns(*bounds, unit=unit)
    add_balances(builder, case, demand, np.ones(1), flow[..., None])
    options = decisions.at(*np.broadcast_arrays(months[:, None], np.arange(pipes.stop)))
    for sign, share, most in (
        (1.0, case.pipes.forward, bounds.high),
        (-1.0, case.pipes.backward, -bounds.low),
    ):
        room = np.minimum(case.pipes.capacity * share[:, None], most[:, pipes, None])
        binds = ((room < most[:, pipes, None]) & (options != ABSENT)).any(axis=-1)
        builder.rows(-np.inf, 0, (sign, flow[:, pipes]), (-room, options), unit=unit, where=binds)
    most = bounds.high[:, supplies]
    terms = (1.0, flow[:, supplies]), (-most, decisions.connected)
    builder.rows(-np.inf, 0, *terms, unit=unit, where=case.optional & (most > 0))
    return flow


def _add_annual_limits(
    builder: ProgramBuilder, decisions: Decisions, pool: CutPool, flow: np.ndarray
) -> np.ndarray:
    """State eq. 15 on the months in the model, and on a year's mean, which stands for those left out."""
    case, supplies, unit = pool.case, pool.case.edges.supplies, pool.case.flow_unit
    by_year = flow[:, supplies].reshape(len(case.years), MONTHS, -1).transpose(0, 2, 1)
    present = pool.months.reshape(-1, MONTHS).sum(axis=1)
    limited = np.isfinite(case.supplies.annual) & (present > 1)[:, None]
    builder.rows(
        -np.inf, case.supplies.annual, (case.hours, by_year), unit=unit * case.hours.sum(), where=limited
    )
    years = np.flatnonzero(pool.means & (present < MONTHS))
    demand, low, high = (_means(case, values)[years] for values in (case.demand, *pool.bounds))
    high[:, supplies] = np.minimum(high[:, supplies], case.supplies.annual / case.hours.sum())
    return _add_flows(builder, decisions, years * MONTHS, demand, FlowBounds(low, np.maximum(high, low)))


def _means(case: TransitionCase, by_month: np.ndarray) -> np.ndarray:
    return np.asarray(case.hours / case.hours.sum() @ by_month.reshape(len(case.years), MONTHS, -1))


def _add_no_good_cuts(builder: ProgramBuilder, decisions: Decisions, pool: CutPool) -> None:
    for cut in pool.no_good_cuts:
        same = decisions.option[cut.pipes, cut.plan.option[cut.pipes]]
        connected = cut.plan.connected[cut.supplies]
        plants = np.where(connected, 1.0, -1.0), decisions.connected[cut.supplies]
        builder.rows(-np.inf, len(same) + connected.sum() - 1, (1.0, same), plants)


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


def _add_outer_approximation(
    builder: ProgramBuilder, decisions: Decisions, pool: CutPool, routed: np.ndarray
) -> np.ndarray:
    """Add the rows for the held zones, and return the columns of the flows that pressure drives."""
    case, graph = pool.case, pool.case.pipe_graph
    potential, unit = add_potentials(builder, case, pool.held)
    held = pool.held[:, case.pipe_zones]
    looped = loops(graph, np.ones(len(graph.start), bool))[0] & (not case.settings.loop_capacity)
    flow, (month, pipe) = _with_loop_flows(builder, pool, routed, held & looped), np.nonzero(held)
    ends = potential[month, graph.start[pipe]], potential[month, graph.end[pipe]]
    along, against = (
        _add_arcs(builder, decisions, pool, month, pipe, looped, sign, unit) for sign in (1, -1)
    )
    parts = (1.0, flow[month, pipe]), (-1.0, along.flow), (1.0, against.flow)
    builder.rows(np.zeros(len(pipe)), 0, *parts, unit=case.flow_unit)
    builder.rows(
        0, 0, (1.0, ends[0]), (-1.0, ends[1]), (-1.0, along.fall), (1.0, against.fall), unit=along.unit
    )
    _add_directions(builder, case, along, against)
    number = np.full(held.shape, ABSENT)
    number[held] = np.arange(len(pipe))
    for sign, arcs in ((1, along), (-1, against)):
        points = pool.points[pool.points[:, 3] * sign > 0]
        at, option = number[tuple(points[:, :2].astype(int).T)], points[:, 2].astype(int)
        _add_tangents(
            builder, case, arcs, ends, *_with_first_points(case, arcs, at, option, abs(points[:, 3]))
        )
    return flow


def _with_loop_flows(
    builder: ProgramBuilder, pool: CutPool, routed: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """Give pipes on loops a second flow, which knows no capacity and makes the same balances."""
    case, graph = pool.case, pool.case.pipe_graph
    low, high = (limit[:, case.edges.pipes] for limit in pool.bounds)
    flow = builder.columns(low, high, unit=case.flow_unit, where=own)
    rows = builder.rows(0, 0, unit=case.flow_unit, where=own @ abs(graph.incidence).T > 0)
    for bus, sign in ((graph.start, 1.0), (graph.end, -1.0)):
        builder.add(rows[:, bus], sign * own, flow)
        builder.add(rows[:, bus], -sign * own, routed)
    return np.where(own, flow, routed)


def _add_arcs(
    builder: ProgramBuilder,
    decisions: Decisions,
    pool: CutPool,
    month: np.ndarray,
    pipe: np.ndarray,
    looped: np.ndarray,
    sign: int,
    unit: np.ndarray,
) -> Arcs:
    case, physics, graph = pool.case, pool.case.physics, pool.case.pipe_graph
    low, top = np.maximum(np.sort([sign * limit[month, pipe] for limit in pool.bounds], axis=0), 0.0)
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
    most, options = np.maximum(physics.high[inlet] - physics.low[outlet], 0.0), decisions.at(month, pipe)
    flow, fall = builder.columns(low, top, unit=case.flow_unit), builder.columns(0, most, unit=unit[inlet])
    builder.rows(-np.inf, 0, (1.0, flow), (-high, options), unit=case.flow_unit, where=top > 0)
    return Arcs(pipe, options, low, np.maximum(high, low[:, None]), most, flow, fall, unit[inlet])


def _add_directions(builder: ProgramBuilder, case: TransitionCase, along: Arcs, against: Arcs) -> None:
    """Gas flows, and pressure falls, one way at a time."""
    either = along.high.any(axis=1) & against.high.any(axis=1)
    forward = builder.columns(0, 1, integer=True, where=either)
    for arcs, base, sign in ((along, 0, 1.0), (against, 1, -1.0)):
        for columns, most, unit in (
            (arcs.flow, arcs.high.max(axis=1), case.flow_unit),
            (arcs.fall, arcs.most, arcs.unit),
        ):
            builder.rows(
                -np.inf, base * most, (1.0, columns), (-sign * most, forward), unit=unit, where=either
            )


def _with_first_points(
    case: TransitionCase, arcs: Arcs, at: np.ndarray, option: np.ndarray, flow: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add a point without flow to each arc, and a few with flow where that is not known."""
    every = np.arange(len(arcs.pipe))
    smallest = (arcs.options[:, 1:] != ABSENT).argmax(axis=1) + 1
    free = every[arcs.high.max(axis=1) - arcs.low > PRECISION * case.flow_unit]
    first = [
        np.array([free, smallest[free], share * arcs.high[free, smallest[free]]]) for share in FIRST_TANGENTS
    ]
    points = np.unique(np.hstack([[every, every * 0 + OLD, every * 0], *first, [at, option, flow]]), axis=1)
    return points[0].astype(int), points[1].astype(int), points[2]


def _add_tangents(
    builder: ProgramBuilder,
    case: TransitionCase,
    arcs: Arcs,
    ends: tuple[np.ndarray, np.ndarray],
    at: np.ndarray,
    option: np.ndarray,
    flow: np.ndarray,
) -> None:
    physics, pipe = case.physics, arcs.pipe[at]
    low, high, most, options = arcs.low[at, None], arcs.high[at], arcs.most[at, None], arcs.options[at]
    loss, unit, each = physics.drop[pipe], arcs.unit[at], np.arange(len(at))
    value, slope = loss[each, option].at(flow)
    slope = slope * (flow > 0)
    offset = np.maximum(_conjugate(loss, slope[:, None], low, high), -2 * most - unit[:, None])
    terms = (1.0, arcs.fall[at]), (-slope, arcs.flow[at]), (offset, options)
    builder.rows(0, np.inf, *terms, unit=unit, where=(flow > 0) | (low[:, 0] > 0))
    chord = (value / np.where(flow > 0, flow, 1.0))[:, None]
    ceiling = np.minimum(np.maximum(loss.at(low)[0] - chord * low, loss.at(high)[0] - chord * high), most)
    ceiling[:, CLOSED] = most[:, 0]
    builder.rows(
        -np.inf, 0, (1.0, arcs.fall[at]), (-chord[:, 0], arcs.flow[at]), (-ceiling, options), unit=unit
    )
    for bus, potential in zip((case.pipe_graph.start[pipe], case.pipe_graph.end[pipe]), ends, strict=True):
        need = velocity_curve(case, pipe, bus)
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


def velocity_curve(case: TransitionCase, pipe: np.ndarray, bus: np.ndarray) -> LossCurve:
    """Return, by option, the potential that a bus needs to keep a pipe's flow within the velocity limit."""
    physics = case.physics
    factor = physics.scale[bus, None] * (physics.speed[pipe] / case.settings.velocity_max) ** 2
    return LossCurve(factor, 0 * factor, 0 * factor)


def _conjugate(loss: LossCurve, slope: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the most that slope·q − f(q) is between the limits, from f's tangent near that point."""
    flow = high
    for _ in range(6 if loss.reynolds.any() else 1):
        own = loss.at(flow)[1]
        flow = np.clip(np.where(own > 0, flow * slope / np.where(own > 0, own, 1.0), flow), low, high)
    value, own = loss.at(flow)
    return np.asarray(np.maximum((slope - own) * low, (slope - own) * high) - value + own * flow)
