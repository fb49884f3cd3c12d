"""`optimize`: from a network to its solved self, by any method."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.planning.candidates import release_lifetimes
from gasgrid_pypsa.components.record import read_record, recorded_settings, require_network, update_record
from gasgrid_pypsa.components.results import clear_all_results
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.model.hook import model_horizon
from gasgrid_pypsa.model.investment import release_order
from gasgrid_pypsa.optimization.building import StrandedDemand, build
from gasgrid_pypsa.optimization.decomposition.windows.split import Workplace
from gasgrid_pypsa.optimization.engines import solve_built
from gasgrid_pypsa.optimization.options import parse_request
from gasgrid_pypsa.optimization.outcome import record_outcome
from gasgrid_pypsa.optimization.write_back import write_back
from gasgrid_pypsa.settings import Settings

logger = logging.getLogger(__name__)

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
    cores: int = 1,
    checkpoints: str | Path | None = None,
    **keywords: Any,
) -> tuple[str, str]:
    """Find the cheapest operation and investment that obey the gas physics, and write them to `n`.

    `keywords` are the other fields of `Settings`, `ipopt_options`, and those of `n.optimize`.
    `extra_functionality` runs after the gas variables exist, and every method honours it. If the horizon
    is solved in windows, `cores` processes do so, and the folder `checkpoints` lets a later call resume.

    Returns PyPSA's status and condition. With "ok", `n.meta["gasgrid"]` says how good the result
    is; with any other status it holds a `diagnosis`. Bad input raises `InputError`.
    """
    request = parse_request({"method": method, "linepack": linepack, **keywords})
    place = Workplace.parse(cores, checkpoints, request.settings)
    try:
        built = build(n, snapshots, request)
    except StrandedDemand as stranded:
        clear_all_results(n, stranded.positions)
        return _failure(n, request.settings, "infeasible", stranded.lines)
    finally:
        release_lifetimes(n)
    if extra_functionality is not None:
        release_order(built.context.model)
        extra_functionality(n, built.context.horizon.coords.indexes["snapshot"])
    answer = solve_built(built, request.solvers.started(), place)
    solution = answer.solution
    clear_all_results(n, built.context.horizon.positions)
    if solution.x is None:
        return _failure(n, request.settings, solution.condition, answer.where)
    write_back(n, request.assign_all_duals)
    c = built.context
    record_outcome(n, c.grid, c.horizon, c.settings, solution.condition, solution.bound)
    if answer.windows > 1:  # each is a local optimum only between the ends that it was given
        update_record(
            n,
            windows=answer.windows,
            result_kind=read_record(n)["result_kind"].replace("local optimum", "feasible"),
        )
    return "ok", solution.condition


def finalize(n: pypsa.Network) -> None:
    """After `n.optimize` with our hook, write each pipe's error and the figures in `n.meta["gasgrid"]`."""
    require_network(n)
    release_lifetimes(n)
    settings = recorded_settings(n)
    model = compat.model_of(n)
    if settings is None or model is None or not model.parameters.attrs.get("gasgrid") or model.status != "ok":
        raise InputError(
            "finalize follows a successful n.optimize(extra_functionality=gg.extra_functionality)"
        )
    if not settings.is_linear:
        return
    horizon = model_horizon(n, settings)
    grid = validated_grid(n, settings).map(horizon.select).existing()
    record_outcome(
        n, grid, horizon, settings, model.termination_condition, compat.model_bound(model, "I" in model.type)
    )


def headline_of(condition: str) -> str:
    return HEADLINES.get(condition, f"The solver stopped without a solution ({condition}).")


def _failure(n: pypsa.Network, settings: Settings, condition: str, where: list[str]) -> tuple[str, str]:
    lines = [headline_of(condition), *where]
    compat.set_objective(n, None)
    update_record(n, method=settings.method, status="warning", condition=condition, diagnosis=lines)
    logger.error("\n  ".join(lines))
    return "warning", condition
