"""Newton's method for one snapshot, on a sparse system from which the pipes' flows are eliminated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gasgrid_pypsa.physics.gas_flow import Equations, State

MOST_STEPS, FULL_STEPS = 100, 40
LAW_TOLERANCE = 1e-13  # of the squared pressures
FLOW_TOLERANCE = 1e-10  # of the flows
STIFFNESS = 1e-9
"""The share of P that an edge without resistance loses at the typical flow. That settles loops of them."""

FACTORING = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.1,
    "panel_size": 1,
    "relax": 1,
    "options": {"SymmetricMode": True},
}
"""The matrix is nearly symmetric, and too sparse for SuperLU's blocks to pay."""


class NotConverged(RuntimeError):
    """The simulation found no state, though the input was not seen to be wrong.

    Examples
    --------
    >>> issubclass(gg.NotConverged, RuntimeError)
    True
    """


class Scale(NamedTuple):
    """A typical flow and squared pressure."""

    flow: float
    squared: float

    @classmethod
    def of(cls, system: Equations) -> Scale:
        _, rate, held = system.storage
        known = np.concatenate([system.fixed**2, abs(system.level), (held / rate) ** 2, [1.0]])
        squared = float(np.nanmax(known))
        flow = abs(system.demand).sum() + np.nansum(abs(system.held)) + 1e-3 * held.sum()
        if len(pipes := system.resistance[system.resistance > 0]):
            flow = max(flow, 1e-2 * np.sqrt(squared / pipes.mean()))
        return cls(float(flow) or 1.0, squared)


class Linear(NamedTuple):
    """Each edge's equation near a state: slope·δx = error + slope0·δP0 + slope1·δP1."""

    error: np.ndarray
    slope: np.ndarray
    slope0: np.ndarray
    slope1: np.ndarray
    settled: bool


@np.errstate(over="ignore", invalid="ignore")  # a step that diverges is refused
def solve(system: Equations, scale: Scale, guess: State | None = None) -> State:
    """Solve the equations from a guess, or from rest. Every junction must be tied to a known pressure."""
    free = np.isnan(system.fixed)
    flow = np.zeros(len(system.start)) if guess is None else guess.flow
    flow = np.where(np.isnan(system.held), flow, system.held)
    squared = np.where(free, scale.squared if guess is None else guess.squared, system.fixed**2)
    for count in range(MOST_STEPS):
        tangent = _linearised(system, scale, flow, squared, cold=guess is None and count == 0)
        shortfall = system.shortfall(flow, squared)
        allowed = FLOW_TOLERANCE * max(scale.flow, abs(flow).max(initial=0))
        if tangent.settled and abs(shortfall[free]).max(initial=0) <= allowed:
            return State(flow, squared, np.where(free, 0.0, shortfall))
        more_flow, more_squared = _step(system, scale, tangent, flow, squared, shortfall)
        share = 1.0 if count < FULL_STEPS else 0.5  # a kink can make full steps go round in circles
        flow, squared = flow + share * more_flow, squared + share * more_squared
    raise NotConverged(f"Newton's method did not converge in {MOST_STEPS} steps")


def _linearised(system: Equations, scale: Scale, flow: np.ndarray, squared: np.ndarray, cold: bool) -> Linear:
    """Linearise the edges' laws. A pipe near rest gets the slope of the flow that its error would drive."""
    (drop, slope), (drive, slope0, slope1) = system.drop(flow), system.drive(squared)
    size = abs(squared[system.start] * slope0) + abs(squared[system.end] * slope1) + 1e-4 * scale.squared
    stiffness = (system.resistance == 0) * STIFFNESS * scale.squared / scale.flow
    lawful = np.isnan(system.held)
    error = np.where(lawful, drive - drop - stiffness * (flow - system.origin), 0.0)
    constant = np.where(system.reynolds > 0, 0.02, 1.0) * system.resistance
    reach = 1e-2 * scale.squared if cold else abs(error) + 0.1 * LAW_TOLERANCE * size
    slope = np.where(lawful, np.maximum(slope, np.sqrt(constant * reach)) + stiffness, np.inf)
    settled = bool((abs(error) <= LAW_TOLERANCE * size + FLOW_TOLERANCE * abs(drop)).all())
    return Linear(error, slope, slope0 * lawful, slope1 * lawful, settled)


def _step(
    system: Equations,
    scale: Scale,
    tangent: Linear,
    flow: np.ndarray,
    squared: np.ndarray,
    shortfall: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return δx and δP. Edges of next to no resistance keep their flow as an unknown, to save the digits."""
    start, end, size = system.start, system.end, len(squared)
    kept = np.flatnonzero((tangent.slope < 1e-10 * scale.squared / scale.flow) | (system.resistance == 0))
    kept = kept[np.isfinite(tangent.slope[kept])]
    conductance = 1 / tangent.slope
    conductance[kept] = 0
    junction, edge, weight = _incidence(system, flow)
    place = np.full(len(start), -1)
    place[kept] = own = size + np.arange(len(kept))
    through, unit = weight * conductance[edge], scale.flow / scale.squared
    entries = [
        (junction, start[edge], through * tangent.slope0[edge]),
        (junction, end[edge], through * tangent.slope1[edge]),
        (junction, place[edge], weight * unit),
        (own, start[kept], tangent.slope0[kept] * unit),
        (own, end[kept], tangent.slope1[kept] * unit),
        (own, own, -tangent.slope[kept] * unit**2),
        *(_storage_entries(system, squared) if len(system.storage.edge) else ()),
    ]
    target = np.append(
        shortfall + np.bincount(junction, through * tangent.error[edge], size), tangent.error[kept] * unit
    )
    change = _solve_free(entries, -target, np.append(np.isnan(system.fixed), np.ones(len(kept), bool)))
    more_flow = conductance * (tangent.error + tangent.slope0 * change[start] + tangent.slope1 * change[end])
    more_flow[kept] = change[size:] * unit
    return more_flow, change[:size]


def _incidence(system: Equations, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return junctions, edges, and how much more leaves the junction for a unit more flow in the edge."""
    edges, draws = np.arange(len(flow)), system.draws
    return (
        np.concatenate([system.start, system.end, draws.junction]),
        np.concatenate([edges, edges, draws.edge]),
        np.concatenate([np.ones(len(flow)), -np.ones(len(flow)), draws.slope(flow)]),
    )


def _storage_entries(system: Equations, squared: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    ends = system.start[system.storage.edge], system.end[system.storage.edge]
    slopes = system.packing(squared)[1:]
    return [(row, column, slope / 2) for row in ends for column, slope in zip(ends, slopes, strict=True)]


def _solve_free(entries: list[tuple[np.ndarray, ...]], target: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Solve for the free unknowns, and return 0 for the others. An entry in column −1 is left out."""
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    count, change = int(free.sum()), np.zeros(len(free))
    number = np.append(np.where(free, np.cumsum(free) - 1, -1), -1).astype(np.int32)
    rows, columns = number[rows], number[columns]
    used = (rows >= 0) & (columns >= 0)
    if count:
        matrix = sp.csc_array((values[used], (rows[used], columns[used])), shape=(count, count))
        try:
            change[free] = splu(matrix, **FACTORING).solve(target[free])
        except RuntimeError as error:
            raise NotConverged("the set points do not determine the pressures") from error
    if not np.isfinite(change).all():
        raise NotConverged("Newton's method diverged")
    return change
