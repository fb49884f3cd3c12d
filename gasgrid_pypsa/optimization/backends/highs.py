"""Solving a linear or mixed-integer `Program`: directly on HiGHS, with warm starts, or through linopy."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import highspy
import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.optimization.options import Solvers, cost_scale, highs_options
from gasgrid_pypsa.optimization.program import FEASIBILITY, Program, Solution

STOP_SECONDS = 2.0
"""HiGHS looks up only between iterations. If one takes longer than this, it ends in the background."""
HIGHS_CONDITIONS = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "infeasible_or_unbounded",
    "kTimeLimit": "time_limit",
    "kIterationLimit": "iteration_limit",
    "kSolutionLimit": "terminated_by_limit",
    "kObjectiveTarget": "terminated_by_limit",
    "kInterrupt": "user_interrupt",
    "kHighsInterrupt": "user_interrupt",
}


Watch = Callable[[int, float, float], bool]
"""Is told a MILP's nodes, best cost and bound while HiGHS searches, and says whether to stop."""


def solve_linear(
    program: Program, solvers: Solvers, warm: Solution | None = None, watch: Watch | None = None
) -> Solution:
    """Solve a program. `warm` solved one with the same columns and first rows, or is a MILP's start."""
    if solvers.seconds_left == 0:
        return Solution("time_limit")
    if solvers.name != "highs" or solvers.linopy_keywords or program.curvature.any():
        found = _through_linopy(program, solvers).via(solvers.name)
        if solvers.gives_prices or found.duals is None:
            return found
        prices = solve_linear(program, Solvers(time_limit=solvers.time_limit, deadline=solvers.deadline))
        return replace(found, duals=prices.duals, reduced=prices.reduced, engines=(solvers.name, "highs"))
    solution = _on_highs(program, solvers, warm, watch)
    if warm is not None and solution.condition == "unknown":
        solution = _on_highs(program, solvers, None, watch)
    return solution.via("highs")


def load_highs(p: Program, solvers: Solvers, scale: float = 1.0) -> highspy.Highs:
    """Return HiGHS with the program in it, and its costs times `scale`."""
    highs = highspy.Highs()
    defaults = {"log_to_console": solvers.verbose} | highs_options(p.integer.sum(), p.shape[1])
    for key, value in (defaults | solvers.timed_options()).items():
        highs.setOptionValue(key, value)
    a = p.matrix
    rowwise, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    bounds = (p.cost * scale, p.lower, p.upper, p.row_lower, p.row_upper)
    entries = (a.indptr.astype(np.int32), a.indices.astype(np.int32), a.data, p.integer.astype(np.int32))
    highs.passModel(p.shape[1], p.shape[0], a.nnz, rowwise, minimise, p.constant * scale, *bounds, *entries)
    return highs


def run(highs: highspy.Highs) -> None:
    """Run HiGHS in a thread of its own, so that Ctrl-C reaches this one.

    HiGHS's pool of workers belongs to the thread that calls it, so each run also gets its own `threads`.
    """
    failures: list[Exception] = []

    def work() -> None:
        try:
            highs.run()
            highspy.Highs.resetGlobalScheduler(False)
        except Exception as error:
            failures.append(error)
        finally:
            done.set()

    done = threading.Event()
    try:
        threading.Thread(target=work, daemon=True).start()
        while not done.wait(0.1):
            pass
    except BaseException:
        highs.cancelSolve()
        highs.HandleUserInterrupt = True  # only now, since it calls Python at each iteration
        done.wait(STOP_SECONDS)
        raise
    if failures:
        raise failures[0]


def _on_highs(p: Program, solvers: Solvers, warm: Solution | None, watch: Watch | None) -> Solution:
    scale = 1.0 if solvers.has_absolute_options else cost_scale(p.cost)
    highs = load_highs(p, solvers, scale)
    if warm is not None and warm.x is not None and p.integer.any():
        highs.setSolution(len(warm.x), np.arange(len(warm.x), dtype=np.int32), warm.x)
    elif warm is not None and warm.basis is not None:
        highs.setBasis(_with_basic_rows(warm.basis, p.shape[0]))
    stopped = threading.Event()

    def ask(event: Any) -> None:
        tree = event.data_out
        if watch and watch(tree.mip_node_count, tree.mip_primal_bound / scale, tree.mip_dual_bound / scale):
            stopped.set()
        if stopped.is_set():
            event.interrupt()

    if watch:
        highs.cbMipInterrupt.subscribe(ask)
    run(highs)
    solution = _read_highs(highs, bool(p.integer.any()), scale, stopped.is_set())
    return replace(solution, iterations=max(highs.getInfo().simplex_iteration_count, 0))


def _with_basic_rows(basis: Any, rows: int) -> Any:
    known = basis.row_status
    if len(known) < rows:
        basis.row_status = known + [highspy.HighsBasisStatus.kBasic] * (rows - len(known))
    return basis


def _read_highs(highs: highspy.Highs, is_mip: bool, scale: float, was_stopped: bool) -> Solution:
    info, condition = highs.getInfo(), HIGHS_CONDITIONS.get(highs.getModelStatus().name, "unknown")
    if condition == "user_interrupt" and was_stopped:
        condition = "terminated_by_limit"
    if condition == "user_interrupt":
        raise KeyboardInterrupt
    bound = info.mip_dual_bound / scale if is_mip and info.valid else -np.inf
    feasible = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    if "unbounded" in condition or not (feasible or condition == "optimal"):
        return Solution(condition, bound=bound if condition.endswith("_limit") else -np.inf)
    values, objective = highs.getSolution(), info.objective_function_value / scale
    solution = Solution(condition, np.array(values.col_value), objective=objective, bound=bound)
    if is_mip:
        saved = highs.getSavedMipSolutions()[-2::-1]
        return replace(solution, earlier=tuple(np.array(point.col_value) for point in saved))
    if condition != "optimal":
        return solution
    basis = highs.getBasis()
    duals, reduced = np.array(values.row_dual) / scale, np.array(values.col_dual) / scale
    return replace(
        solution, duals=duals, reduced=reduced, bound=objective, basis=basis if basis.valid else None
    )


def _through_linopy(p: Program, solvers: Solvers) -> Solution:
    model, rows = _as_model(p)
    status, condition = solvers.solve_model(model)
    if status != "ok":
        return Solution(condition)
    x = np.zeros(p.shape[1])
    for _, variable in model.variables.items():
        x[variable.indexes["column"]] = variable.solution
    x = np.where(np.isnan(x), np.clip(0, p.lower, p.upper), x)  # a solver may leave out unused variables
    bound = compat.model_bound(model, bool(p.integer.any())) + p.constant
    if p.violation(x) > FEASIBILITY:
        return Solution("unknown" if condition == "optimal" else condition, bound=bound)
    solution = Solution(condition, x, objective=p.objective(x), bound=bound)
    if (
        p.integer.any()
        or condition != "optimal"
        or (solvers.gives_prices and any("dual" not in model.constraints[name] for name in rows))
    ):
        return solution
    if not solvers.gives_prices:
        return replace(solution, duals=np.full(p.shape[0], np.nan))
    duals = np.zeros(p.shape[0])
    for name, index in rows.items():
        duals[index] += np.nan_to_num(model.constraints[name].dual.to_numpy())
    return replace(solution, duals=duals, reduced=p.cost + p.curvature * x - p.matrix.T @ duals)


def _as_model(p: Program) -> tuple[linopy.Model, dict[str, np.ndarray]]:
    """Return a flat linopy model, and the program's rows in each of its constraints."""
    model, labels, objective = linopy.Model(), np.zeros(p.shape[1], int), []
    for name, chosen in (("continuous", ~p.integer), ("integer", p.integer)):
        if chosen.any():
            index = pd.Index(np.flatnonzero(chosen), name="column")
            lower, upper, cost, curvature = (
                xr.DataArray(values[chosen], [index]) for values in (p.lower, p.upper, p.cost, p.curvature)
            )
            x = model.add_variables(lower, upper, name=name, integer=name == "integer")
            labels[chosen] = x.labels
            objective += [(x * cost).sum()] + ([(x * x * curvature / 2).sum()] if curvature.any() else [])
    model.objective = sum(objective[1:], objective[0])
    equal, counts = p.row_lower == p.row_upper, np.diff(p.matrix.indptr)
    rows: dict[str, np.ndarray] = {}
    widths = 2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(int)  # linopy pads rows to one length
    for sign, limit, chosen in (
        ("=", p.row_lower, equal),
        (">=", p.row_lower, ~equal),
        ("<=", p.row_upper, ~equal),
    ):
        chosen = chosen & np.isfinite(limit) & (counts > 0)
        for width in np.unique(widths[chosen]):
            name, index = f"rows{len(rows)}", np.flatnonzero(chosen & (widths == width))
            lhs = _padded(model, p, labels, index, width)
            model.add_constraints(lhs, sign, xr.DataArray(limit[index], {"row": index}), name=name)
            rows[name] = index
    return model, rows


def _padded(model: linopy.Model, p: Program, labels: np.ndarray, rows: np.ndarray, width: int) -> Any:
    entry = p.matrix.indptr[rows, None] + np.arange(width)
    used = entry < p.matrix.indptr[rows + 1, None]
    entry = np.where(used, entry, 0)
    variables = np.where(used, labels[p.matrix.indices[entry]], -1)
    return compat.linear_expression(model, variables, p.matrix.data[entry], ["row"], {"row": rows})
