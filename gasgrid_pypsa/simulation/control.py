"""Finding the state in which every station does what its set points and limits say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa.physics.gas_flow import Equations, State
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.stations import FLOW, OUTLET, SHUT, SPARE, Regime, Stations
from gasgrid_pypsa.simulation.newton import NotConverged, Scale, solve

TRICKLE = 1e-6  # of the typical flow


class Unfed(ValueError):
    """Gas is taken from or put into `junctions`, which no known pressure reaches."""

    def __init__(self, junctions: np.ndarray) -> None:
        super().__init__(f"No fixed pressure reaches the junctions {junctions}")
        self.junctions = junctions


class Conflict(ValueError):
    """The `edges` have no resistance, and hold pressures that contradict each other."""

    def __init__(self, edges: np.ndarray) -> None:
        super().__init__(f"The edges {edges} hold pressures that contradict each other")
        self.edges = edges


class Restless(NotConverged):
    """The stations at `edges` keep changing their control."""

    def __init__(self, edges: np.ndarray) -> None:
        super().__init__("the stations find no way to work together within their set points and limits")
        self.edges = edges


def settle(
    system: Equations, stations: Stations, resting: np.ndarray, guess: tuple[State, Regime] | None = None
) -> tuple[State, Regime]:
    """Solve, and switch the stations' controls, until none wants another.

    A part without flow and without a known pressure gets, at one junction, the pressure `resting`.
    Once the controls go round in a circle, or have no solution, only some of the stations switch at a time.
    """
    state, last = guess or (None, stations.first_regime())
    wanted, seen, rng = last, list[bytes](), np.random.default_rng(0)
    regime, fixed = _grounded(system, stations, wanted, last, resting)
    if not len(stations.edge):
        return solve(replace(system, fixed=fixed), Scale.of(system), state), regime
    for _ in range(60 + 6 * len(stations.edge)):
        equations = replace(stations.applied(system, regime), fixed=fixed)
        seen.append(regime.key())
        try:
            found = solve(equations, scale := Scale.of(equations), state)
        except NotConverged:
            last = _tied(regime) if len(seen) == 1 else last
            state, seen = None, seen * 2
        else:
            last, wanted = regime, stations.next_regime(system, regime, found, TRICKLE * scale.flow)
            if (
                wanted.key() == last.key()
                or _grounded(system, stations, wanted, last, resting)[0].key() == last.key()
            ):
                return _confirmed(equations, stations, wanted, found, scale), regime
            state = found if abs(found.flow).max() < 1e3 * scale.flow else None
        careful = len(set(seen)) < len(seen)
        regime, fixed = _grounded(
            system, stations, _some(last, wanted, rng) if careful else wanted, last, resting
        )
    late = np.frombuffer(b"".join(seen[-20:]), np.int8).reshape(-1, len(stations.edge))
    raise Restless(stations.edge[np.ptp(late, axis=0) > 0])


def _tied(regime: Regime) -> Regime:
    """Return the regime in which every open station ties its pressures, which is the easiest to solve."""
    return Regime(np.where(np.isin(regime.control, (OUTLET, FLOW)), SPARE, regime.control), regime.side)


def _some(old: Regime, new: Regime, rng: np.random.Generator) -> Regime:
    """Take one of the changes, and each other with a chance."""
    draw = rng.random(len(old.control)) + ((old.control == new.control) & (old.side == new.side))
    chosen = draw <= max(draw.min(), rng.random() / 2)
    return Regime(np.where(chosen, new.control, old.control), np.where(chosen, new.side, old.side))


def _grounded(
    system: Equations, stations: Stations, regime: Regime, before: Regime, resting: np.ndarray
) -> tuple[Regime, np.ndarray]:
    """Change the controls that would leave a pressure unknown. Return them, with the pressures to fix."""
    while not (known := (equations := stations.applied(system, regime)).reached()).all():
        joined = np.isnan(equations.held) & ~known[system.start] & ~known[system.end]
        part = connected_parts(len(known), system.start[joined], system.end[joined])
        taken = equations.shortfall(np.nan_to_num(equations.held), np.zeros(len(known)))
        need = np.bincount(part, taken)[part]
        need *= abs(need) > TRICKLE * abs(system.demand).sum()
        new = _reaching(system, stations, regime, before, known, need)
        if new.key() != regime.key():
            regime = new
        elif (dry := (regime.control == FLOW) & ~known[system.start[stations.edge]]).any():
            regime = regime._replace(control=np.where(dry, SHUT, regime.control).astype(regime.control.dtype))
        elif (stranded := ~known & (abs(taken) > TRICKLE * 1e-3 * abs(system.demand).sum())).any():
            raise Unfed(np.flatnonzero(stranded))
        else:
            first = np.flatnonzero(~known)[np.unique(part[~known], return_index=True)[1]]
            system = replace(
                system, fixed=np.where(np.isin(np.arange(len(known)), first), resting, system.fixed)
            )
    return regime, system.fixed


def _reaching(
    system: Equations, stations: Stations, regime: Regime, before: Regime, known: np.ndarray, need: np.ndarray
) -> Regime:
    """Let stations beside unknown pressures pass a pressure on. `need` is what each part lacks."""
    (control, side), start, end = regime, system.start[stations.edge], system.end[stations.edge]
    border = known[start] != known[end]
    tying = (before.control > OUTLET) & (before.control < FLOW) & (before.side == side)
    if (chosen := border & (control == OUTLET)).any():
        return Regime(np.where(chosen, np.where(tying, before.control, SPARE), control), side)
    if (chosen := border & (control == FLOW)).any():
        chosen &= np.cumsum(chosen) == 1
        return Regime(
            np.where(
                chosen, np.where(before.control < FLOW, before.control, stations.first_control(side)), control
            ),
            side,
        )
    forward = np.where(known[start], need[end], -need[start])
    way = np.where(forward == 0, ~stations.passes[0], forward < 0).astype(int)
    chosen = border & (control == SHUT) & stations.on(stations.passes, way)
    if (inward := chosen & np.where(way, known[end], known[start])).any():
        chosen = inward
    return Regime(np.where(chosen, stations.first_control(way), control), np.where(chosen, way, side))


def _confirmed(system: Equations, stations: Stations, wanted: Regime, state: State, scale: Scale) -> State:
    """Refuse a state with gas through a shut station, or with flows that only token resistances hold back."""
    edge = stations.edge
    if (forced := (wanted.control == SHUT) & (abs(state.flow[edge]) > 10 * TRICKLE * scale.flow)).any():
        raise Unfed(np.union1d(system.start[edge[forced]], system.end[edge[forced]]))
    if (greatest := abs(state.flow - system.origin)[edge].max(initial=0)) <= 2 * scale.flow:
        return state
    try:
        softer = solve(system, Scale(greatest, scale.squared), state)
    except NotConverged:
        softer = state._replace(flow=system.origin)
    if (torn := abs(softer.flow - state.flow)[edge] > 0.1 * greatest).any():
        raise Conflict(edge[torn])
    return softer
