"""Which junctions have a known pressure in a snapshot, and supply the rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa.components.views import at, filled
from gasgrid_pypsa.physics.gas_flow import Equations
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.sums import summed
from gasgrid_pypsa.simulation.snapshot import Snapshot, SolvedSnapshot

MOST_MOVES = 10


def solve_with_slack_buses(snapshot: Snapshot, last: SolvedSnapshot | None) -> SolvedSnapshot:
    """Solve a snapshot that has the fixed pressures of its buses.

    A station takes over the fixed pressure of its outlet, if no Generator is there. In a replay, a part
    with no known pressure gets a slack bus. If no pressure was solved, that moves to the bus that is
    furthest above its `pressure_max`, so that the level is as high as its limits allow.
    """
    case = snapshot.case
    if case.solved is None and not case.set_points.steers.any():
        return snapshot.solve(last)
    shares = snapshot.own_gases()
    stations = snapshot.stations(shares)
    system = stations.applied(
        snapshot.equations(shares, np.ones(len(snapshot.fixed))), stations.first_regime()
    )
    if case.solved is None:
        return snapshot.fixing(_handed_over(system, _outlets(snapshot))).solve(last)
    solved, high = case.solved.pressure[snapshot.step], at(case.high, snapshot.step)
    known, outlets = (
        np.where(np.isnan(snapshot.fixed), filled(solved, high), snapshot.fixed),
        _outlets(snapshot),
    )
    slacks = _slack_buses(snapshot, replace(system, fixed=np.where(outlets, np.nan, system.fixed)), known)
    level = system.levels()[0]
    for _ in range(MOST_MOVES):
        fixed = snapshot.fixed.copy()
        fixed[slacks] = known[slacks]
        moment = snapshot.fixing(_handed_over(replace(system, fixed=fixed), outlets)).solve(last)
        excess = filled(moment.state.squared / high**2 - 1, -np.inf)
        worst = _best(level, excess)[level[slacks]]
        if not (moves := np.isnan(solved[slacks]) & (excess[worst] > 1e-7)).any():
            break
        slacks, last = np.where(moves, worst, slacks), moment
    return moment


def _outlets(snapshot: Snapshot) -> np.ndarray:
    """Say which junctions of fixed pressure have no Generator, and a station that could hold them."""
    case, size = snapshot.case, len(snapshot.fixed)
    outlets = np.zeros(size, bool)
    outlets[case.topology.end[case.set_points.edge[at(case.set_points.steers, snapshot.step)]]] = True
    return (
        outlets
        & ~np.isnan(snapshot.fixed)
        & (summed(case.slack_share[snapshot.step], case.port_junction, size) == 0)
    )


def _handed_over(system: Equations, outlets: np.ndarray) -> np.ndarray:
    """Free the `outlets` whose stations are fed from a known pressure, level by level."""
    fixed = np.where(outlets, np.nan, system.fixed)
    while (lost := outlets & np.isnan(fixed) & ~replace(system, fixed=fixed).reached()).any():
        level, inlet, outlet = system.levels()
        below = np.isin(level, outlet[np.isin(inlet, level[lost])])
        fixed = np.where(lost & ~below if (lost & ~below).any() else lost, system.fixed, fixed)
    return fixed


def _slack_buses(snapshot: Snapshot, system: Equations, known: np.ndarray) -> np.ndarray:
    """Choose, in each part without a known pressure, the greatest injection on its first pressure level."""
    lawful, case = np.isnan(system.held), snapshot.case
    part = connected_parts(len(known), system.start[lawful], system.end[lawful])
    level, _, behind = system.levels()
    injection = summed(case.ports.power[snapshot.step], case.port_junction, len(known))
    rank = np.where(
        np.isnan(known), -np.inf, injection / (abs(injection).sum() or 1) - 3 * np.isin(level, behind)
    )
    best = _best(part, rank)
    return best[~np.isin(np.arange(len(best)), part[system.reached()]) & np.isfinite(rank[best])]


def _best(groups: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """Return for each group its entry of the highest rank."""
    order = np.argsort(-rank, kind="stable")
    return order[np.unique(groups[order], return_index=True)[1]]
