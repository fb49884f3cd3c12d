"""Finding the state in which every station does what its set points and limits say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa.physics.gas_flow import Equations, State, zones
from gasgrid_pypsa.physics.stations import FLOW, OUTLET, SHUT, SPARE, Regime, Stations
from gasgrid_pypsa.solve.simulation.newton import NotConverged, Scale, solve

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


def settle(
    system: Equations, stations: Stations, resting: np.ndarray, guess: tuple[State, Regime] | None = None
) -> tuple[State, Regime]:
    """Solve, and switch the stations' laws, until none wants another.

    A part without flow and without a known pressure gets, at one junction, the pressure `resting`.
    Where the laws go round in a circle, only one station switches at a time.
    """
    state, regime = guess or (None, stations.first_regime())
    regime, fixed = _grounded(system, stations, regime, regime, resting)
    seen, rng = set[bytes](), np.random.default_rng(0)
    for count in range(50 + 10 * len(stations.edge)):
        equations = replace(stations.applied(system, regime), fixed=fixed)
        scale = Scale.of(equations)
        state = solve(equations, scale, state)
        wanted = stations.next_regime(system, regime, state, TRICKLE * scale.flow)
        new, fixed = (
            _grounded(system, stations, wanted, regime, resting) if len(stations.edge) else (regime, fixed)
        )
        if new.key() == regime.key():
            return _confirmed(equations, stations, wanted, state, scale), regime
        seen.add(regime.key())
        if len(seen) <= count or new.key() in seen:
            new, fixed = _grounded(system, stations, _one_change(regime, new, rng), regime, resting)
        state = state if abs(state.flow).max() < 1e3 * scale.flow else None
        regime = new
    raise NotConverged("the stations keep switching between their set points and limits")


def _one_change(old: Regime, new: Regime, rng: np.random.Generator) -> Regime:
    chosen = np.arange(len(old.law)) == rng.choice(
        np.flatnonzero((old.law != new.law) | (old.side != new.side))
    )
    return Regime(np.where(chosen, new.law, old.law), np.where(chosen, new.side, old.side))


def _grounded(
    system: Equations, stations: Stations, regime: Regime, before: Regime, resting: np.ndarray
) -> tuple[Regime, np.ndarray]:
    """Change the laws that would leave a pressure unknown. Return them, with the pressures to fix."""
    while not (known := (equations := stations.applied(system, regime)).reached()).all():
        joined = np.isnan(equations.held) & ~known[system.start] & ~known[system.end]
        part = zones(len(known), system.start[joined], system.end[joined])
        taken = equations.shortfall(np.nan_to_num(equations.held), np.zeros(len(known)))
        need = np.bincount(part, taken)[part]
        need *= abs(need) > TRICKLE * abs(system.demand).sum()
        new = _reaching(system, stations, regime, before, known, need)
        if new.key() != regime.key():
            regime = new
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
    (law, side), start, end = regime, system.start[stations.edge], system.end[stations.edge]
    border = known[start] != known[end]
    tying = (before.law > OUTLET) & (before.law < FLOW) & (before.side == side)
    if (chosen := border & (law == OUTLET)).any():
        return Regime(np.where(chosen, np.where(tying, before.law, SPARE), law), side)
    if (chosen := border & (law == FLOW)).any():
        chosen &= np.cumsum(chosen) == 1
        return Regime(
            np.where(chosen, np.where(before.law < FLOW, before.law, stations.first_law(side)), law), side
        )
    forward = np.where(known[start], need[end], -need[start])
    way = np.where(forward == 0, ~stations.passes[0], forward < 0).astype(int)
    chosen = border & (law == SHUT) & stations.on(stations.passes, way)
    if (inward := chosen & np.where(way, known[end], known[start])).any():
        chosen = inward
    return Regime(np.where(chosen, stations.first_law(way), law), np.where(chosen, way, side))


def _confirmed(system: Equations, stations: Stations, wanted: Regime, state: State, scale: Scale) -> State:
    """Refuse a state with gas through a shut station, or with flows that only token resistances hold back."""
    edge = stations.edge
    if (forced := (wanted.law == SHUT) & (abs(state.flow[edge]) > 10 * TRICKLE * scale.flow)).any():
        raise Unfed(np.union1d(system.start[edge[forced]], system.end[edge[forced]]))
    if (greatest := abs(state.flow - system.origin)[edge].max(initial=0)) <= 2 * scale.flow:
        return state
    softer = solve(system, Scale(greatest, scale.squared), state)
    if (torn := abs(softer.flow - state.flow)[edge] > 0.1 * greatest).any():
        raise Conflict(edge[torn])
    return softer
