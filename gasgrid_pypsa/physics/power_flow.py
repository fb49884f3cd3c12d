"""The DC power flow, in which x·flow + shift = θ₀ − θ₁ on each branch.

It is solved for the flows around cycles rather than for angles, which stays accurate when one
reactance is many orders of magnitude below the others.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gasgrid_pypsa.physics.graph import Forest


def circulation(forest: Forest, reactance: np.ndarray) -> np.ndarray:
    """Return T = I − PTDF·K, branches by branches: the part of any flows that only runs in circles."""
    return _around_cycles(forest, reactance, (forest.cycles * reactance).toarray())


def ptdf(forest: Forest, reactance: np.ndarray) -> np.ndarray:
    """Return the flow on each branch for 1 MW from each bus to the root of its part (TIMES eq. 4)."""
    routed = forest.routes.toarray()
    return routed - _around_cycles(forest, reactance, (forest.cycles * reactance) @ routed)


def flow_error(forest: Forest, reactance: np.ndarray, drops: np.ndarray) -> np.ndarray:
    """Return flows less the DC power flow of the same injections.

    `drops` is x·flow + shift, with a row for each branch and a column for each case.
    """
    return _around_cycles(forest, reactance, forest.cycles @ drops)


def angles(forest: Forest, drops: np.ndarray) -> np.ndarray:
    """Return each bus's angle over that of its root."""
    return np.asarray(forest.routes.T @ drops)


def _around_cycles(forest: Forest, reactance: np.ndarray, drops: np.ndarray) -> np.ndarray:
    """Return the flows Cᵀ(C·X·Cᵀ)⁻¹·drops, which cause these angle drops around the cycles."""
    cycles = forest.cycles
    if not cycles.shape[0]:
        return np.zeros((len(reactance), drops.shape[1]))
    # Any flow may circle where there is no reactance at all, so there a trace of it stands in.
    trace = 1e-12 * (abs(reactance).max() or 1.0)
    mesh = (cycles * np.where(reactance == 0, trace, reactance)) @ cycles.T
    return np.asarray(cycles.T @ splu(sp.csc_array(mesh)).solve(drops))
