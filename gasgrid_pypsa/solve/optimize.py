"""`optimize`: from a network to its solved self, by any method."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.candidates import release_lifetimes
from gasgrid_pypsa.components.record import recorded_settings, update_record
from gasgrid_pypsa.components.results import clear_all_results
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.model.hook import Built, model_horizon
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.solve.bounds.stronger import stronger_for
from gasgrid_pypsa.solve.building import StrandedDemand, build
from gasgrid_pypsa.solve.closest import diagnose_closest
from gasgrid_pypsa.solve.diagnosis import diagnose
from gasgrid_pypsa.solve.discrete.roles import has_switches, problem_of
from gasgrid_pypsa.solve.law import PipeLaw
from gasgrid_pypsa.solve.linear import FEASIBILITY, model_bound, solve_linear
from gasgrid_pypsa.solve.methods import law_for, method_for, soc
from gasgrid_pypsa.solve.options import Solvers, parse_request
from gasgrid_pypsa.solve.outcome import record_outcome
from gasgrid_pypsa.solve.presolve import presolve
from gasgrid_pypsa.solve.program import (
    Program,
    Solution,
    assign_solution,
    refuse_unsupported,
    unsupported_features,
)
from gasgrid_pypsa.solve.search import search, search_choices

logger = logging.getLogger(__name__)

MORE_EFFORT = 10.0
"""A stronger `bound` lets the search for the gas grid's choices work this many times as long."""
HEADLINES = {
    "infeasible": "There is no solution.",
    "infeasible_or_unbounded": "There is no solution, or the cost has no lower limit.",
    "locally_infeasible": "No solution was found, though a local search cannot prove that there is none.",
    "unbounded": "The cost has no lower limit. Look for a negative cost on something of unlimited size.",
    "time_limit": "The time limit was hit before a solution was found.",
}


def optimize(
    n: pypsa.Network,
    snapshots: Sequence[Any] | pd.Index | None = None,
    *,
    method: str = "exact",
    linepack: bool = True,
    extra_functionality: Callable[[pypsa.Network, pd.Index], None] | None = None,
    **keywords: Any,
) -> tuple[str, str]:
    """Find the cheapest operation and investment that obey the gas physics, and write them to `n`.

    `keywords` are the other fields of `Settings`, `ipopt_options`, and those of `n.optimize`.
    `extra_functionality` runs after the gas variables exist, and every method honours it.

    Returns PyPSA's status and condition. With "ok", `n.meta["gasgrid"]` says how good the result
    is; with any other status it holds a `diagnosis`. Bad input raises `InputError`.
    """
    request = parse_request({"method": method, "linepack": linepack, **keywords})
    try:
        built = build(n, snapshots, request)
    except StrandedDemand as stranded:
        clear_all_results(n, stranded.positions)
        return _failure(n, request.settings, "infeasible", stranded.lines)
    finally:
        release_lifetimes(n)
    if extra_functionality is not None:
        extra_functionality(n, built.context.horizon.coords.indexes["snapshot"])
    solvers = request.solvers.started()
    solution = (_solve_linear if request.settings.is_linear else _solve_nonlinear)(built, solvers)
    clear_all_results(n, built.context.horizon.positions)
    if solution.x is None:
        return _failure(n, request.settings, solution.condition, _where(built, solution.condition, solvers))
    n.optimize.assign_solution()
    n.optimize.assign_duals(request.assign_all_duals)
    n.optimize.post_processing()
    c = built.context
    record_outcome(n, c.grid, c.horizon, c.settings, solution.condition, solution.bound)
    return "ok", solution.condition


def finalize(n: pypsa.Network) -> None:
    """After `n.optimize` with our hook, write each pipe's error and the figures in `n.meta["gasgrid"]`."""
    release_lifetimes(n)
    settings = recorded_settings(n)
    model = n.model if n._model is not None else None
    if settings is None or model is None or not model.parameters.attrs.get("gasgrid") or model.status != "ok":
        raise InputError(
            "finalize follows a successful n.optimize(extra_functionality=gg.extra_functionality)"
        )
    if not settings.is_linear:
        return
    horizon = model_horizon(n, settings)
    grid = validated_grid(n, settings).map(horizon.select).existing()
    record_outcome(
        n, grid, horizon, settings, model.termination_condition, model_bound(model, "I" in model.type)
    )


def _solve_nonlinear(built: Built, solvers: Solvers) -> Solution:
    model, settings = built.context.model, built.context.settings
    refuse_unsupported(model, settings.method)
    problem = problem_of(built) if settings.is_exact and has_switches(built) else None
    program, law = (problem.program, problem.law) if problem else (Program.of(model), law_for(built))
    method, stronger = method_for(settings), stronger_for(settings.bound, model, law)
    if problem is not None:
        effort = 1.0 if settings.bound == "simple" else MORE_EFFORT
        solution = search_choices(problem, solvers, method, stronger, effort)
    elif settings.method == "soc":
        solution = soc.search(program, law, solvers)
    else:
        solution = search(program, law, solvers, method, stronger)
    if solution.x is None:
        return solution
    if program.violation(solution.x) > FEASIBILITY or (settings.is_exact and not law.holds(solution.x)):
        return Solution("imprecise")
    assign_solution(model, solution)
    return solution


def _solve_linear(built: Built, solvers: Solvers) -> Solution:
    """Let linopy solve the model as it stands, and with integers solve again for the prices."""
    model = built.context.model
    status, condition = solvers.solve_model(model)
    if status != "ok" or not np.isfinite(model.objective.value or 0):
        return Solution(condition)
    is_mip, matrices = "I" in model.type, model.matrices  # linopy builds them anew on each access
    solution = Solution(condition, matrices.sol, bound=model_bound(model, is_mip))
    if (condition == "optimal" and not is_mip) or unsupported_features(model):
        return solution
    program, x = Program.of(model), np.nan_to_num(matrices.sol) * matrices.var_scaling
    if program.violation(x) > FEASIBILITY:
        return Solution(condition if condition != "optimal" else "imprecise")
    if is_mip:
        small = presolve(program.with_integers_fixed(x), PipeLaw.none())
        priced = small.restore(solve_linear(small.program, solvers.for_last_step()))
        if priced.duals is not None:
            assign_solution(model, replace(priced, condition=condition))
    return solution


def _where(built: Built, condition: str, solvers: Solvers) -> list[str]:
    model = built.context.model
    if condition in ("time_limit", "unbounded") or unsupported_features(model):
        return []
    if has_switches(built) and (problem := problem_of(built)).has_choices:
        return diagnose_closest(built, problem, solvers)
    return diagnose(built, Program.of(model), law_for(built), solvers)


def _failure(n: pypsa.Network, settings: Settings, condition: str, where: list[str]) -> tuple[str, str]:
    lines = [HEADLINES.get(condition, f"The solver stopped without a solution ({condition})."), *where]
    n._objective = None
    update_record(n, method=settings.method, status="warning", condition=condition, diagnosis=lines)
    logger.error("\n  ".join(lines))
    return "warning", condition
