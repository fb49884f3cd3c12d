"""One steady state from plain arrays, for studies that need hundreds."""

from __future__ import annotations

import numpy as np

from gasgrid_pypsa.physics.gas_flow import Equations, State
from gasgrid_pypsa.physics.mixtures import NORMAL_PRESSURE
from gasgrid_pypsa.physics.stations import Stations
from gasgrid_pypsa.simulation.control import settle


def steady_state(
    start: np.ndarray,
    end: np.ndarray,
    weymouth: np.ndarray,
    demand: np.ndarray,
    fixed: np.ndarray,
    ratio: np.ndarray | None = None,
    outlet: np.ndarray | None = None,
    **pipes: np.ndarray,
) -> State:
    """Solve q·|q| = W²·(p0² − p1²) for edges from bus `start` to bus `end`.

    By bus: `demand` in MW, and the `fixed` pressure in bar or NaN. An edge without a finite `weymouth` is
    a station. With an `outlet` pressure it holds that, one way, up to its `ratio`; without, it keeps its
    `ratio` whichever way the gas flows. `pipes` are further arrays of `Equations`: with `reynolds` and
    `roughness`, W is that at λ = 1. Raises `Unfed`, `Conflict` or `NotConverged`.
    """
    edge = np.flatnonzero(~np.isfinite(weymouth))
    resistance = np.where(np.isfinite(weymouth), np.asarray(weymouth, float) ** -2.0, 0.0)
    system = Equations.of(start, end, resistance=resistance, demand=demand, fixed=fixed, **pipes)
    both = np.ones((2, len(edge)))
    most = both * (1.0 if ratio is None else np.nan_to_num(ratio[edge], nan=1.0))
    held = both * (np.inf if outlet is None else np.where(np.isnan(outlet[edge]), np.inf, outlet[edge]))
    free = np.isinf(held[0])
    least = np.where(free, most, 1.0 * (most > 1))
    passes = both * [[1], [0]] > 0
    stations = Stations(
        edge,
        held,
        least,
        most,
        -np.inf * both,
        np.inf * both,
        np.minimum(most, 1),
        passes,
        np.nan * both[0],
        free,
    )
    return settle(system, stations, np.full(len(demand), NORMAL_PRESSURE))[0]
