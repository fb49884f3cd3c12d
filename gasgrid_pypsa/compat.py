"""All that this package uses of PyPSA and linopy beyond their public interfaces.

Their private names, and what differs between their versions, stand here and nowhere else.
`tests/test_compat.py` checks each against the installed libraries, so an upgrade that breaks one fails there.
"""

from __future__ import annotations

import copy
import inspect
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import constants
from pypsa.costs import periodized_cost as periodized_cost
from pypsa.descriptors import nominal_attrs
from pypsa.optimization.optimize import OptimizationAccessor

NOMINAL_COLUMNS: dict[str, str] = dict(nominal_attrs)
"""The column that holds each component's capacity."""
MODEL_KEYWORDS = set(inspect.signature(OptimizationAccessor.create_model).parameters) - {"self", "kwargs"}
LINOPY_KEYWORDS = set(inspect.signature(linopy.Model.solve).parameters) - {"self", "solver_options"}
NO_OBJECTIVE, EMPTY_BALANCE = "Objective function could not be created", "Empty LHS"
"""How PyPSA's errors start for a network without any cost, and for a bus that has nothing but demand."""
TERM: str = constants.TERM_DIM
"""The dimension along which linopy lists the terms of a sum."""


NEWER = {
    "maintainable": False,
    "phase_shift_min": 0.0,
    "phase_shift_max": 0.0,
}
"""The switches of features that PyPSA 1.2 lacks, with their defaults. There they are users' columns."""
NEWER_KEYWORDS = ("piecewise_options", "cycle_basis_method")
HAS_SCALING = hasattr(linopy.Variable, "solver_scaling")
"""Whether linopy can scale rows, columns and the objective, as it can from 0.10 on."""


def check_consistency(n: pypsa.Network) -> None:
    """Run PyPSA's checks, as strictly as its `create_model` does."""
    newer = ["maintenance", "phase_shift_bounds"] * ("maintainable" in n.c["Link"].defaults.index)
    n.consistency_check(strict=["unknown_buses", *newer])


def as_expression(variable: linopy.Variable) -> linopy.LinearExpression:
    """Return a variable as an expression that is 0 where it is absent."""
    labels = variable.labels
    return linear_expression(variable.model, labels.data[..., None], np.ones(1), labels.dims, labels.coords)


def set_right_side(rows: linopy.Constraint, values: xr.DataArray) -> None:
    if hasattr(rows, "update") and "rhs" in inspect.signature(rows.update).parameters:
        rows.update(rhs=values)
    else:
        rows.rhs = values


def objective_scaling(model: linopy.Model) -> float:
    return float(model.objective.scaling) if HAS_SCALING else 1.0


def level_solved_sizes(n: pypsa.Network) -> None:
    """PyPSA copies fixed sizes to its results, and refuses the next solve if those differ by scenario."""
    for component, nominal in NOMINAL_COLUMNS.items() if n.has_scenarios else ():
        if len(table := n.c[component].static):
            table[f"{nominal}_opt"] = table[f"{nominal}_opt"].groupby("name").transform("max")


def input_attributes(c: pypsa.Components) -> list[str]:
    """Name a component's inputs in PyPSA itself, and as `piecewise <name>` those that it has curves for."""
    table = pypsa.components.types.get(c.name).defaults
    curves = [f"piecewise {key}" for key, frame in getattr(c, "piecewise", {}).items() if not frame.empty]
    return [*table.index[table.status.str.startswith("Input")], *curves]


def piecewise_curves(c: pypsa.Components, attribute: str) -> pd.DataFrame:
    """Return the breakpoints of an attribute's curves, with the columns' levels `name` and `attribute`."""
    none = pd.DataFrame(columns=pd.MultiIndex.from_tuples([], names=["name", "attribute"]))
    found = getattr(c, "piecewise", {}).get(attribute, none)
    return none if found.empty else found


def delay_sources(n: pypsa.Network, positions: np.ndarray, delay: int, cyclic: bool) -> tuple[Any, Any]:
    """Return for each of some snapshots the one whose input arrives then, and whether any does."""
    snapshots, hours = n.snapshots[positions], n.snapshot_weightings["generators"].to_numpy()[positions]
    periods = snapshots.get_level_values(0).to_numpy() if n.has_periods else None
    find = n.c["Link"].get_delay_source_indexer
    if "periods" not in inspect.signature(find).parameters:
        return find(snapshots, pd.Series(hours, snapshots), delay, cyclic)
    return find(snapshots, hours, delay, cyclic, periods)


@contextmanager
def restored_on_error(n: pypsa.Network) -> Iterator[None]:
    """Put a network back as it was if the block raises, or is interrupted. pandas copies only on a write."""

    def refilled(held: dict[Any, Any], parts: dict[Any, Callable[[], Any]]) -> dict[Any, Any]:
        """It stays the same object, which others may hold too, as PyPSA-Eur does its config."""
        values = {key: part() for key, part in parts.items()}
        held.clear()
        held.update(values)
        return held

    def kept(value: Any) -> Callable[[], Any]:
        """Return what gives the value back. Most frames have no column, and need no copy until then."""
        if isinstance(value, dict) and value is not n.c:
            parts = {key: kept(each) for key, each in value.items()}
            return lambda: refilled(value, parts)
        if isinstance(value, pd.DataFrame) and not len(value.columns):
            index, columns = value.index, value.columns
            return lambda: pd.DataFrame(index=index, columns=columns, dtype=float)
        copied = value.copy(deep=False) if isinstance(value, pd.DataFrame | pd.Series) else value
        return lambda: copied

    holders = [n, *n.c.values()] if isinstance(n, pypsa.Network) else []
    states = [{key: kept(value) for key, value in vars(holder).items()} for holder in holders]
    try:
        yield
    except BaseException:
        for holder, state in zip(holders, states, strict=True):
            refilled(vars(holder), state)
        raise


def forget_model(n: pypsa.Network) -> None:
    n._model = None


def model_of(n: pypsa.Network) -> linopy.Model | None:
    """Return the network's model, or None without the warning that `n.model` logs."""
    return n._model


def without_model(n: pypsa.Network) -> pypsa.Network:
    """Copy all but the model of an earlier solve, which may hold a solver that cannot be copied."""
    copied = copy.deepcopy(n, {id(n._model): None})
    if n.has_periods:  # a copy of a MultiIndex has lost this name, which PyPSA 1.2 builds its model on
        copied.snapshots.name = "snapshot"
    return copied


def snapshots_of(model: linopy.Model) -> pd.Index:
    """Return the snapshots that PyPSA has built a model for, labelled as the model labels them."""
    return model.parameters["snapshots"].to_index()


def scenarios_of(model: linopy.Model) -> pd.Index:
    """Return a model's scenarios, which are none in a deterministic one."""
    found = (each.indexes["scenario"] for _, each in model.variables.items() if "scenario" in each.dims)
    return next(found, pd.Index([]))


def is_multi_invest(n: pypsa.Network) -> bool:
    """Say whether the last model was built with `multi_investment_periods`."""
    return bool(n._multi_invest)


def set_objective(n: pypsa.Network, value: float | None) -> None:
    """Set `n.objective`. With None, the network no longer counts as solved."""
    n._objective = value


def add_to_objective_constant(n: pypsa.Network, amount: float) -> None:
    n._objective_constant += amount


def nodal_balances(model: linopy.Model) -> list[linopy.Constraint]:
    """Return PyPSA's bus balances, which it splits into several constraints by how meshed a bus is."""
    return [rows for name, rows in model.constraints.items() if name.endswith("nodal_balance")]


@contextmanager
def multiindex_snapshots() -> Iterator[None]:
    """Under linopy's legacy semantics PyPSA labels periods by a MultiIndex, and we must do the same."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".* uses dimension 'snapshot', a `pd.MultiIndex`")
        yield


def post_process(n: pypsa.Network) -> None:
    """Run `n.optimize.post_processing`, quickly where the network has no lines.

    For its voltage angles PyPSA would make a SubNetwork of each gas bus, at 30 ms each, unless it has some.
    """
    parts = n.c["SubNetwork"]
    if not parts.static.empty or any(not n.c[name].static.empty for name in n.passive_branch_components):
        # PyPSA adds the losses over all snapshots, which turns the flows outside the model's into NaN.
        series, others = n.c["Line"].dynamic, ~n.snapshots.isin(snapshots_of(n.model))
        earlier = {port: series[port][others] for port in ("p0", "p1") if others.any()}
        n.optimize.post_processing()
        for port, flows in earlier.items():
            series[port].loc[others, flows.columns] = flows.to_numpy()
        return
    none, parts.static = parts.static, pd.DataFrame({"carrier": ""}, ["none"])  # without a column it is empty
    try:
        n.optimize.post_processing()
    finally:
        parts.static = none
    if not n.has_scenarios:
        n.c["Bus"].dynamic["v_ang"] = pd.DataFrame(0.0, n.snapshots, n.c["Bus"].static.index)


def replace_next_post_processing(n: pypsa.Network, step: Callable[[pypsa.Network], None]) -> None:
    """Have the next successful solve of this network call `step` in the place of PyPSA's last step."""
    n.optimize.post_processing = _Once(n, step)


class _Once:
    """A class and no closure, so that the network can still be copied and pickled."""

    def __init__(self, n: pypsa.Network, step: Callable[[pypsa.Network], None]) -> None:
        self.n, self.step = n, step

    def __call__(self) -> None:
        del self.n.optimize.post_processing
        self.step(self.n)


def linear_expression(
    model: linopy.Model, labels: np.ndarray, coefficients: np.ndarray, dims: Sequence[Hashable], coords: Any
) -> linopy.LinearExpression:
    """Sum coefficient · variable over a last axis, which follows `dims`. The label −1 is no variable.

    Every expression that is not made by linopy's arithmetic is made here. That is several times quicker,
    and means the same under both of linopy's semantics.
    """
    dims = (*dims, TERM)
    data = {"vars": (dims, labels), "coeffs": (dims, np.where(labels == -1, 0.0, coefficients))}
    return linopy.LinearExpression(xr.Dataset(data, coords=coords), model)


def terms_of(rows: linopy.Constraint) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels and coefficients of a constraint, with a last axis over each row's terms."""
    labels, factors = (
        part.transpose(*rows.labels.dims, TERM).to_numpy() for part in (rows.vars, rows.coeffs)
    )
    return labels, factors


def label_count(model: linopy.Model) -> int:
    """Return a number above every variable's label."""
    return int(model._xCounter)


def column_labels(model: linopy.Model) -> np.ndarray:
    """Return the variable label of each column of `model.matrices`."""
    return np.asarray(model.variables.label_index.vlabels)


def row_labels(model: linopy.Model) -> np.ndarray:
    """Return the constraint label of each row of `model.matrices`."""
    return np.asarray(model.constraints.label_index.clabels)


def columns_of(model: linopy.Model, labels: np.ndarray) -> np.ndarray:
    """Return the column of each variable label. The label −1 must not be among them."""
    return np.asarray(model.variables.label_index.label_to_pos[labels])


def scalings(model: linopy.Model, matrices: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors that `model.matrices` has on its rows, and on its columns' values."""
    rows = np.ones(len(row_labels(model)))
    if not HAS_SCALING:
        return rows, np.ones(len(column_labels(model)))
    for _, each in model.constraints.items():
        if (scaling := each.scaling.to_numpy()).size and (scaling != 1).any():
            labels = each.labels.to_numpy()
            place = model.constraints.label_index.label_to_pos[labels[labels != -1]]
            rows[place[place >= 0]] = scaling[labels != -1][place >= 0]
    return rows, np.asarray(matrices.var_scaling)


def assign_result(
    model: linopy.Model, condition: str, x: np.ndarray, duals: np.ndarray | None, objective: float
) -> None:
    """Hand linopy a solution by column and row of `model.matrices`, as one of its own solvers would."""

    def by_label(values: np.ndarray, labels: np.ndarray, container: Any) -> np.ndarray:
        spread = np.full(max(item.range[1] for _, item in container.items()), np.nan)
        spread[labels] = values
        return spread

    scaling = objective_scaling(model)
    primal = by_label(x, column_labels(model), model.variables)
    dual = np.array([]) if duals is None else by_label(duals * scaling, row_labels(model), model.constraints)
    model.reset_solution()
    status = constants.Status.process("ok", condition)
    for _, variable in model.variables.items() if HAS_SCALING else ():
        primal[slice(*variable.range)] *= variable.solver_scaling.to_numpy().ravel()
    for _, rows in model.constraints.items() if HAS_SCALING and duals is not None else ():
        labels = rows.labels.to_numpy()
        dual[labels[labels != -1]] /= rows.scaling.to_numpy()[labels != -1]
    model.assign_result(constants.Result(status, constants.Solution(primal, dual, objective * scaling)))


def model_bound(model: linopy.Model, is_mip: bool) -> float:
    """Return the least objective that linopy's last solve has proved, or -inf."""
    if not is_mip:
        return float(model.objective.value) if model.termination_condition == "optimal" else -np.inf
    bound = getattr(getattr(model.solver, "report", None), "dual_bound", None)
    if bound is None and hasattr(model.solver_model, "getDualbound"):  # SCIP
        bound = model.solver_model.getDualbound()
    elif bound is None and model.solver_name == "cplex":
        bound = model.solver_model.solution.MIP.get_best_objective()
    return -np.inf if bound is None else float(bound) / objective_scaling(model)
