"""The guide: a transport solve of the whole horizon, which sets capacities, storage levels and budgets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.decomposition.windows.layout import Window
from gasgrid_pypsa.optimization.decomposition.windows.timeline import Timeline
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import presolve
from gasgrid_pypsa.optimization.problem import Part
from gasgrid_pypsa.optimization.program import Program, Solution, gap
from gasgrid_pypsa.optimization.relaxation.cuts import implied
from gasgrid_pypsa.optimization.relaxation.outer_approximation import without_curvature

SHORTFALL_PRICE = 10.0
"""Gas that only linepack can bring costs this many times the dearest of all else in a snapshot."""
CENTRAL = {"solver": "ipm", "run_crossover": "off", "presolve": "off", "ipm_optimality_tolerance": 1e-10}
PRECISION = 1e-8


def crossing_rows(whole: Timeline, windows: list[Window]) -> np.ndarray:
    """Say which rows tie a window to another, or to a capacity that is to be chosen."""
    crossing = whole.count_in_rows(whole.chosen) > 0
    for window in windows:
        rows, counts = whole.rows_with(whole.columns(window.core))
        crossing[rows[counts < whole.timed_count[rows]]] = True
    return np.asarray(crossing)


def guide_pieces(whole: Timeline, windows: list[Window], crossing: np.ndarray) -> list[Part]:
    """Return the problem without its physics: in one piece, or one for each window if nothing ties them."""
    p = implied(whole.program, whole.problem.nonlinear).bounded(whole.release[whole.release >= 0], 0, 0)
    plain, pieces = replace(whole.problem, program=p, nonlinear=Nonlinear()), []
    tied = (crossing & ~whole.physical).any()
    for snapshots in [np.arange(len(whole.table))] if tied else [window.core for window in windows]:
        columns = whole.columns(snapshots)
        rows = np.flatnonzero(~whole.physical) if tied else whole.rows_with(columns)[0]
        pieces.append(
            plain.part(rows[~whole.physical[rows]], whole.with_shared(columns[~whole.physics[columns]]))
        )
    return pieces


def solve_guide(
    program: Program, buses: np.ndarray, price: float, central: bool, solvers: Solvers
) -> Solution:
    """Solve a piece. If it has no solution, let the rows `buses` take gas from nowhere, as linepack might."""
    found = _with_duals(program, central, solvers)
    if found.x is None and found.condition.startswith("infeasible") and len(buses):
        found = _with_duals(program.with_slacks(buses, SHORTFALL_PRICE * price), False, solvers).within(
            program
        )
    return found


def _with_duals(program: Program, central: bool, solvers: Solvers) -> Solution:
    small = presolve(program)
    linear = without_curvature(small.program, [])
    found = solve_linear(linear, solvers)
    if found.x is not None and linear.integer.any():
        found = solve_linear(linear.with_integers_fixed(found.x), solvers.for_last_step())
    elif found.x is not None and central and solvers.is_default:
        found = _centred(linear, found, solvers)
    return small.restore(found.within(small.program))


def _centred(program: Program, vertex: Solution, solvers: Solvers) -> Solution:
    """Among equally cheap points take a central one. A vertex would leave some window no room to differ."""
    x = solve_linear(program, solvers.for_share(0.2).with_defaults(**CENTRAL)).x
    if x is None or program.violation(x := np.clip(x, program.lower, program.upper)) > PRECISION:
        return vertex
    return replace(vertex, x=x) if gap(program.objective(x), vertex.objective) <= PRECISION else vertex
