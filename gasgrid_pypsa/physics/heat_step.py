"""One implicit step of the junctions' heat balance."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.physics.heat import Circuit


def floating_parts(circuit: Circuit, held: np.ndarray) -> np.ndarray:
    """Number the parts whose temperature nothing decides, and give -1 to the other buses.

    A part is decided by a bus that is `held`, by water from outside, or by a wall that loses heat.
    """
    if held.all():
        return np.full(len(held), -1)
    parts = Graph(circuit.start, circuit.end, len(held)).subset(circuit.flow != 0).parts
    cooled = circuit.gathered(circuit.loss.at0, circuit.loss.at1) > 0
    return np.where(np.isin(parts, parts[held | cooled | (circuit.feed > 0)]), -1, parts)


def next_temperature(
    circuit: Circuit, inertia: np.ndarray, before: np.ndarray, heat: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """Solve inertia · (T − before) = net_heat(T) + heat, wherever `fixed` is NaN. `inertia` is C / Δt."""
    start, end, sent, loss = circuit.start, circuit.end, circuit.sent, circuit.loss
    buses, free = np.arange(len(fixed)), np.isnan(fixed)
    rows = np.concatenate([start, start, end, end])
    slopes = np.concatenate([sent.at0, sent.at1, loss.at0 - sent.at0, loss.at1 - sent.at1]) * free[rows]
    diagonal = np.where(free, inertia - circuit.fed[0], 1.0)
    places = (np.append(rows, buses), np.concatenate([start, end, start, end, buses]))
    matrix = sp.csc_array((np.append(slopes, diagonal), places), shape=(len(buses), len(buses)))
    known = inertia * before + heat + circuit.net_heat(np.zeros(len(buses)))
    return np.asarray(spsolve(matrix, np.where(free, known, fixed)))
