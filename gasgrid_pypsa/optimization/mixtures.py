"""The mixture that a blend's linepack holds, as far as the solution leaves it open.

Over a cycle a pipe may hold more of one gas and less of another throughout, at no cost. A solver would
return any such mixture, even of a gas that never flows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.gas.auxiliary import per_store
from gasgrid_pypsa.components.gas.grid import having
from gasgrid_pypsa.components.gas.groups import Groups
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.flows import gas_flow
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution, sparse_rows

IDLE = 1e-4
"""A snapshot counts by the share of the pipe's content that flows in an hour, and by this much more."""


def with_flowing_mixtures(c: Context, p: Program, solution: Solution, solvers: Solvers) -> Solution:
    """Bring each gas's linepack as near to its share of the flow as all rows allow. Nothing else moves."""
    if solution.x is None or "Pipe-partial_pressures" not in c.model.constraints:
        return solution
    pipes = c.grid.storing_pipes
    pipes = having(pipes, pipes.blended)
    where = c.dense(pipes.blended & (pipes.linepack_per_bar > 0))
    level, stored = c.variable("Link-linepack", pipes).labels, c.variable("Store-e", per_store(where)).labels
    labels = np.append(c.entries(level, where), c.entries(stored, per_store(where)))
    wanted, weight = (c.entries(each, where) for each in _wanted_change(c, pipes, solution.x, where))
    columns = compat.columns_of(c.model, labels)
    costly = np.flatnonzero((p.cost[columns] != 0) | (p.curvature[columns] != 0))
    moves = p.changes(solution.x, columns).bounded(costly, 0, 0)
    rows = moves.shape[0] + np.arange(len(wanted))
    moves = moves.with_rows(sparse_rows(len(columns), (1, np.arange(len(wanted)))), wanted, wanted)
    if (found := solve_linear(moves.with_slacks(rows, weight), solvers.for_last_step())).x is None:
        return solution
    x = solution.x.copy()
    x[columns] += found.x[: len(columns)]
    return replace(solution, x=x)


def _wanted_change(
    c: Context, pipes: xr.Dataset, x: np.ndarray, where: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the MWh that each gas lacks of its share, and their weight. An idle pipe holds its leader."""

    def partial_pressure(labels: xr.DataArray) -> xr.DataArray:
        values = np.full(where.shape, np.nan)
        values[where.data] = x[compat.columns_of(c.model, c.entries(labels, where))]
        return where.copy(data=values) / pipes.linepack_per_bar

    gases, held = Groups.of_gases(pipes), partial_pressure(c.variable("Link-linepack", pipes).labels)
    flow = abs(partial_pressure(gas_flow(c, pipes).labels)) / gases.total(held).clip(min=1e-9)
    share = (flow + 1e-3 * IDLE * pipes.leads) / (gases.total(flow) + 1e-3 * IDLE)
    change = (share * gases.total(held) - held) * pipes.linepack_per_bar
    return change, (gases.total(flow) + IDLE) / pipes.linepack_per_bar
