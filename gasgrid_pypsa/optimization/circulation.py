"""Removing the gas that a solution without pressures sends in circles at no cost.

Nothing in the transport model tells such solutions apart, and a solver tends to return one with full pipes.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.columns import static_table
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, unsupported_features

logger = logging.getLogger(__name__)

IDLE = 1e-7  # MW


def remove_circulation(n: pypsa.Network, gas_buses: pd.Index, solvers: Solvers) -> bool:
    """Lower the flows around cycles in the solution of `n.model`, as far as its rows and its cost allow.

    No flow grows or turns. The solution stays optimal, so its duals hold. Say whether anything has changed.
    """
    model = n.model
    if not len(labels := _on_cycles(n, gas_buses)):
        return False
    if features := unsupported_features(model):
        logger.warning("Gas flows in circles. That is left, since the model has %s.", " and ".join(features))
        return False
    program, x = Program.of(model), _solution(model)
    flows = compat.columns_of(model, labels)
    columns = np.append(flows, _defined_by(model, program, flows))
    own = Solvers(time_limit=solvers.time_limit, deadline=solvers.deadline).for_last_step()
    found = solve_linear(_reduction(program, x, columns, len(flows)), own)
    if found.condition != "optimal":
        logger.warning("Gas may flow in circles: removing that has failed (%s).", found.condition)
    if found.x is None or abs(found.x).max() <= IDLE:
        return False
    x[columns] += found.x
    _store(model, x, columns)
    return True


def _on_cycles(n: pypsa.Network, gas_buses: pd.Index) -> np.ndarray:
    """Return the labels of the flows that gas can follow back to where it started, in their snapshot."""
    if "Link-p" not in n.model.variables:
        return np.zeros(0, int)
    flow = n.model.variables["Link-p"]
    links = static_table(n, "Link").loc[flow.indexes["name"]]
    first, second = (gas_buses.get_indexer(links[end]) for end in ("bus0", "bus1"))
    labels, values = (
        each.transpose(..., "name").to_numpy().reshape(-1, len(links))
        for each in (flow.labels, flow.solution)
    )
    step, link = np.nonzero((labels != -1) & (abs(values) > IDLE) & (first >= 0) & (second >= 0))
    if not len(link):
        return np.zeros(0, int)
    ends = np.array([first[link], second[link]]) + step * len(gas_buses)
    tail, head = np.where(values[step, link] > 0, ends, ends[::-1])
    graph = sp.csr_array((np.ones(len(link)), (tail, head)), shape=(len(labels) * len(gas_buses),) * 2)
    part = connected_components(graph, connection="strong")[1]
    return np.asarray(labels[step, link][part[tail] == part[head]])


def _defined_by(model: linopy.Model, p: Program, flows: np.ndarray) -> np.ndarray:
    """Return the columns that equations tie to the flows, such as shaft power. No dispatch is among them."""
    equations = p.row_lower == p.row_upper
    balances = np.concatenate([rows.labels.to_numpy().ravel() for rows in compat.nodal_balances(model)])
    is_balance = np.isin(compat.row_labels(model), balances)
    tied = np.zeros(p.shape[1], bool)
    tied[p.matrix[equations & ~is_balance & (np.diff(p.matrix[:, flows].indptr) > 0)].indices] = True
    tied[p.matrix[is_balance].indices] = tied[flows] = False
    return np.flatnonzero(tied & ~p.integer)


def _reduction(p: Program, x: np.ndarray, columns: np.ndarray, count: int) -> Program:
    """Minimise Σ |q| over the changes of the columns, of which the first `count` are flows."""
    moves, at = p.changes(x, columns), np.where(np.arange(len(columns)) < count, x[columns], np.nan)
    is_curved = p.curvature[columns] != 0
    lower = np.where(is_curved, 0.0, np.fmax(moves.lower, np.minimum(-at, 0)))
    upper = np.where(is_curved, 0.0, np.fmin(moves.upper, np.maximum(-at, 0)))
    moves = replace(moves, lower=lower, upper=upper, cost=np.nan_to_num(np.sign(at)))
    cost = p.cost[columns]
    return moves.with_rows(sp.csr_array(cost[None] / abs(cost).max()), 0, 0) if cost.any() else moves


def _solution(model: linopy.Model) -> np.ndarray:
    x = np.zeros(len(compat.column_labels(model)))
    for _, variable in model.variables.items():
        there = (labels := variable.labels.to_numpy()) != -1
        x[compat.columns_of(model, labels[there])] = variable.solution.to_numpy()[there]
    return np.nan_to_num(x)


def _store(model: linopy.Model, x: np.ndarray, columns: np.ndarray) -> None:
    changed = compat.column_labels(model)[columns]
    for _, variable in model.variables.items():
        if (there := np.isin(labels := variable.labels.to_numpy(), changed)).any():
            values = variable.solution.to_numpy().copy()
            values[there] = x[compat.columns_of(model, labels[there])]
            variable.solution = variable.solution.copy(data=values)
