"""`optimize_each`: an outcome for every snapshot, where some may have no solution."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from tqdm import tqdm

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.horizon import Horizon, steady_snapshots
from gasgrid_pypsa.components.planning.candidates import release_lifetimes
from gasgrid_pypsa.components.record import read_record, record_horizon, unchanged_on_error, update_record
from gasgrid_pypsa.components.results import clear_all_results
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.optimization.building import StrandedDemand, build, extend
from gasgrid_pypsa.optimization.circulation import remove_circulation
from gasgrid_pypsa.optimization.decomposition.snapshots.batch import Batch, Split, TiedSnapshots
from gasgrid_pypsa.optimization.diagnosis import explain
from gasgrid_pypsa.optimization.mixtures import with_flowing_mixtures
from gasgrid_pypsa.optimization.options import Request, parse_request
from gasgrid_pypsa.optimization.partition import joined
from gasgrid_pypsa.optimization.program import Solution, assign_solution, refuse_unsupported
from gasgrid_pypsa.optimization.write_back import record_outcome, write_back
from gasgrid_pypsa.settings import Settings, takes_settings

logger = logging.getLogger(__name__)

MOST_REASONS_LOGGED = 10
BUSES_NAMED = 2
_ONLY: dict[str, tuple[object, ...]] = {
    "linepack_cycle": ("auto", 1),
    "bound": ("simple",),
    "starts": (1,),
    "window": ("auto",),
    "overlap": (Settings().overlap,),
    "cores": (1,),
    "checkpoints": (None,),
}
"""The keywords of `optimize` that could not be honoured with any other value."""


@takes_settings(without=_ONLY)
@unchanged_on_error
def optimize_each(
    n: pypsa.Network,
    snapshots: Sequence[Any] | pd.Index | None = None,
    *,
    extra_functionality: Callable[[pypsa.Network, pd.Index], None] | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Solve every snapshot as a steady state of its own, and write the results of those that have one.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    snapshots : sequence, optional
        The snapshots to solve. By default all.
    extra_functionality : callable, optional
        As in `optimize`. Its constraints must not tie snapshots together.
    time_limit : float, optional
        Seconds for each snapshot.
    **keywords
        Those of `n.optimize`, and the solver's options.

    Returns
    -------
    pandas.DataFrame
        A row for each snapshot with `solved`, `condition`, `objective`, `lower_bound`,
        `max_pressure_error`, and a `diagnosis` where there is no solution.

    Raises
    ------
    InputError
        If anything ties the snapshots together, such as storage or investment.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.set_snapshots(range(2))
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=[300, 500])
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10, p_nom=1000)
    >>> gg.optimize_each(n).solved.tolist()
    [True, False]
    """
    if _unsuited(keywords):
        raise InputError(
            "Each snapshot is a steady state with a simple bound, and there are no windows: "
            f"leave out {name_some(_unsuited(keywords), len(_ONLY))}"
        )
    request = parse_request(
        {key: keywords[key] for key in keywords if key not in _ONLY} | {"linepack_cycle": 1}
    )
    built = _build(n, snapshots, request)
    if extra_functionality is not None:
        extend(built, extra_functionality)
    refuse_unsupported(built.context.model, request.settings.method)
    split = Split.of(built)
    found = Batch(split, request.settings, request.solvers).solve()
    reasons = _reasons(built, split, found, request)
    clear_all_results(n, built.context.horizon.positions)
    if len(reasons) < len(found):
        _write_results(built, split, found, request)
    table = _table(built, found, reasons)
    _record_unsolved(n, table, request)
    return table


def optimize_nominations(n: pypsa.Network, **keywords: Any) -> pd.DataFrame | None:
    """Call `optimize_each` if the network's snapshots are nominations that nothing ties. Else return None."""
    if len(n.snapshots) < 2 or not steady_snapshots(n).all() or _unsuited(keywords):
        return None
    try:
        return optimize_each(n, **keywords)
    except TiedSnapshots:
        return None


def _unsuited(keywords: Mapping[str, Any]) -> list[str]:
    return [key for key, values in _ONLY.items() if key in keywords and keywords[key] not in values]


def _build(n: pypsa.Network, snapshots: Sequence[Any] | pd.Index | None, request: Request) -> Built:
    try:
        return build(n, snapshots, request)
    except StrandedDemand as stranded:
        raise TiedSnapshots(f"PyPSA builds no model for any snapshot. {stranded}") from None
    finally:
        release_lifetimes(n)


def _reasons(built: Built, split: Split, found: list[Solution], request: Request) -> dict[int, str]:
    failed = {i: solution.condition for i, solution in enumerate(found) if solution.x is None}
    return {
        i: " ".join(
            explain(built, split.part([i]).problem, condition, request.solvers.started(), BUSES_NAMED)
        )
        for i, condition in tqdm(failed.items(), desc="Reasons", delay=5, leave=False, disable=None)
    }


def _write_results(built: Built, split: Split, found: list[Solution], request: Request) -> None:
    """Let PyPSA write all snapshots, and then take back those without a solution."""
    c, settings = built.context, request.settings
    n, whole = c.n, _joined(split, found)
    if not settings.is_linear:
        whole = with_flowing_mixtures(c, split.whole.program, whole, request.solvers.started())
    assign_solution(c.model, whole)
    if not settings.has_pressure:
        remove_circulation(n, c.grid.buses.indexes["name"], request.solvers.started())
    write_back(n, request.assign_all_duals)
    solved = np.array([solution.x is not None for solution in found])
    if not solved.all():
        clear_all_results(n, c.horizon.positions[~solved])
    horizon = Horizon.of(n, n.snapshots[c.horizon.positions[solved]], settings.linepack_cycle)
    record_horizon(n, horizon.positions, rolled=False)
    grid = c.grid.map(lambda data: data.isel(snapshot=solved, missing_dims="ignore")).existing()
    record_outcome(n, grid, horizon, settings, whole)


def _joined(split: Split, found: list[Solution]) -> Solution:
    """Join the snapshots that have a solution. One that has no prices takes none from the others."""
    solved = [i for i, own in enumerate(found) if own.x is not None]
    places = [(split.rows[i], split.columns[i]) for i in solved]
    unknown = [np.full(len(rows), np.nan) for rows, _ in places]
    priced = [
        found[i] if found[i].duals is not None else replace(found[i], duals=none)
        for i, none in zip(solved, unknown, strict=True)
    ]
    return joined(places, priced, split.whole.program).via("snapshots one by one")


def _table(built: Built, found: list[Solution], reasons: Mapping[int, str]) -> pd.DataFrame:
    n, positions = built.context.n, built.context.horizon.positions
    solved = np.array([solution.x is not None for solution in found])
    has_bound = solved & (read_record(n).get("lower_bound") is not None)
    errors = n.c["Link"].dynamic.get("pressure_error")
    columns = {
        "solved": solved,
        "condition": [solution.condition for solution in found],
        "objective": np.where(solved, [solution.objective for solution in found], np.nan),
        "lower_bound": np.where(has_bound, [solution.bound for solution in found], np.nan),
        "max_pressure_error": np.nan if errors is None else errors.max(axis=1).to_numpy()[positions],
        "diagnosis": [reasons.get(i, "") for i in range(len(found))],
    }
    return pd.DataFrame(columns, index=n.snapshots[positions])


def _record_unsolved(n: pypsa.Network, table: pd.DataFrame, request: Request) -> None:
    failed = table[~table.solved]
    unsolved = {str(snapshot): reason for snapshot, reason in failed.diagnosis.items()}
    update_record(n, unsolved=unsolved)
    if failed.empty:
        return
    lines = [f"{len(failed):,} of {len(table):,} snapshots are without a solution."]
    lines += [f"{snapshot}: {reason}" for snapshot, reason in list(unsolved.items())[:MOST_REASONS_LOGGED]]
    lines += [f"And {len(failed) - MOST_REASONS_LOGGED:,} more."] * (len(failed) > MOST_REASONS_LOGGED)
    update_record(n, diagnosis=lines)
    logger.error("\n  ".join(lines))
    if len(failed) == len(table):
        compat.set_objective(n, None)
        condition = failed.condition.mode()[0]
        update_record(n, method=request.settings.method, status="warning", condition=condition)
