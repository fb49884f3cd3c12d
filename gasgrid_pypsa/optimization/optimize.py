"""`optimize`: from a network to its solved self, by any method."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.planning.candidates import release_lifetimes
from gasgrid_pypsa.components.record import read_record, unchanged_on_error, update_record
from gasgrid_pypsa.components.results import clear_all_results
from gasgrid_pypsa.model.investment import release_order
from gasgrid_pypsa.optimization.building import StrandedDemand, build, extend
from gasgrid_pypsa.optimization.circulation import remove_circulation
from gasgrid_pypsa.optimization.decomposition.windows.split import Workplace
from gasgrid_pypsa.optimization.diagnosis import headline_of
from gasgrid_pypsa.optimization.engines import solve_built
from gasgrid_pypsa.optimization.options import parse_request
from gasgrid_pypsa.optimization.write_back import record_outcome, write_back
from gasgrid_pypsa.settings import Settings, takes_settings

logger = logging.getLogger(__name__)


@takes_settings()
@unchanged_on_error
def optimize(
    n: pypsa.Network,
    snapshots: Sequence[Any] | pd.Index | None = None,
    *,
    method: str = "exact",
    linepack: bool = True,
    extra_functionality: Callable[[pypsa.Network, pd.Index], None] | None = None,
    cores: int = 1,
    checkpoints: str | Path | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> tuple[str, str]:
    """Find the cheapest operation and investment that obey the gas physics, and write them to `n`.

    This takes the place of `n.optimize`. Results are in PyPSA's usual tables, with `n.buses_t.pressure`
    and `n.links_t.linepack` besides. `n.meta["gasgrid"]` says how good the result is, or holds a
    `diagnosis` if there is none.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    snapshots : sequence, optional
        The snapshots to solve. By default all.
    extra_functionality : callable, optional
        Called as `extra_functionality(n, snapshots)` once the gas variables exist, to add to `n.model`.
        Every method honours it.
    cores : int, default 1
        How many processes solve windows, if the horizon is split.
    checkpoints : str or pathlib.Path, optional
        A folder for the solved windows, from which a later call resumes.
    ipopt_options : dict, optional
        Options for IPOPT, for the methods that use it.
    **keywords
        Those of `n.optimize`, such as `solver_name`, `solver_options` and `multi_investment_periods`.
        Any other keyword is an option of the solver.

    Returns
    -------
    status : str
        "ok" if there is a solution, and "warning" if not.
    condition : str
        Why the solve ended, such as "optimal", "time_limit" or "infeasible".

    Raises
    ------
    InputError
        If the network or a keyword is wrong. It lists every fault.

    Examples
    --------
    The pressure limits let this illustrative pipe carry 10·√(50² − 30²) = 400 MW, so dearer gas covers
    the rest.

    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", ["well", "tank"], bus=["a", "b"], p_nom=1000, marginal_cost=[10, 40])
    >>> n.add("Load", "town", bus="b", p_set=500)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10, p_nom=1000)
    >>> gg.optimize(n)
    ('ok', 'optimal')
    >>> n.generators_t.p.iloc[0].round().to_dict()
    {'well': 400.0, 'tank': 100.0}
    >>> n.buses_t.pressure.iloc[0].round().to_dict()
    {'a': 50.0, 'b': 30.0}
    """
    request = parse_request(
        {"method": method, "linepack": linepack, "ipopt_options": ipopt_options, **keywords}
    )
    place = Workplace.parse(cores, checkpoints, request.settings)
    try:
        built = build(n, snapshots, request)
    except StrandedDemand as stranded:
        clear_all_results(n, stranded.positions)
        return _failure(n, request.settings, "infeasible", [headline_of("infeasible"), *stranded.lines])
    finally:
        release_lifetimes(n)
    if extra_functionality is not None:
        release_order(built.context.model)
        extend(built, extra_functionality)
    answer = solve_built(built, request.solvers.started(), place)
    solution = answer.solution
    clear_all_results(n, built.context.horizon.positions)
    if solution.x is None:
        return _failure(n, request.settings, solution.condition, answer.diagnosis)
    c = built.context
    if not c.settings.has_pressure:
        remove_circulation(n, c.grid.buses.indexes["name"], request.solvers.started())
    write_back(n, request.assign_all_duals)
    record_outcome(n, c.grid, c.horizon, c.settings, solution)
    if answer.windows > 1:  # each is a local optimum only between the ends that it was given
        update_record(
            n,
            windows=answer.windows,
            result_kind=read_record(n)["result_kind"].replace("local optimum", "feasible"),
        )
    return "ok", solution.condition


def _failure(n: pypsa.Network, settings: Settings, condition: str, lines: list[str]) -> tuple[str, str]:
    compat.set_objective(n, None)
    update_record(n, method=settings.method, status="warning", condition=condition, diagnosis=lines)
    logger.error("\n  ".join(lines))
    return "warning", condition
