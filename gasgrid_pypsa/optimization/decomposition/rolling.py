"""A long horizon in windows, each of which starts from the storage and linepack that the last one left."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from tqdm import tqdm

from gasgrid_pypsa import compat
from gasgrid_pypsa.analysis.check import check
from gasgrid_pypsa.components.carry_over import LEVELS, hand_over
from gasgrid_pypsa.components.columns import given
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names
from gasgrid_pypsa.components.gas.grid import gas_links
from gasgrid_pypsa.components.horizon import Horizon, snapshot_positions
from gasgrid_pypsa.components.record import (
    read_record,
    record_horizon,
    require_network,
    unchanged_on_error,
    update_record,
)
from gasgrid_pypsa.components.support import refused_faults
from gasgrid_pypsa.components.warnings import input_warnings
from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.optimization.optimize import optimize
from gasgrid_pypsa.settings import Settings, takes_settings


@takes_settings(without=["bound", "starts", "overlap"])
@unchanged_on_error
def optimize_with_rolling_horizon(
    n: pypsa.Network,
    snapshots: Sequence[Any] | pd.Index | None = None,
    *,
    horizon: int = 100,
    overlap: int = 0,
    **keywords: Any,
) -> tuple[str, str]:
    """Solve a few snapshots at a time, each window from the storage and linepack that the last one left.

    The windows do not see ahead, so the whole is no optimum and has no bound. It stops at a window
    without a solution.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    snapshots : sequence, optional
        The snapshots to solve. By default all.
    horizon : int, default 100
        The snapshots in a window.
    overlap : int, default 0
        How many of those the next window solves again.
    **keywords
        The others of `optimize`. They apply to each window.

    Returns
    -------
    status : str
        "ok" if every window has a solution, and "warning" if not.
    condition : str
        Why the solve ended.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.set_snapshots(range(4))
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=[100, 200, 300, 200])
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> gg.optimize_with_rolling_horizon(n, horizon=2)
    ('ok', 'optimal')
    >>> round(n.objective)
    8000
    """
    require_network(n)
    if not 0 <= overlap < horizon:
        raise InputError(f"overlap is {overlap}; expected at least 0, and less than horizon, {horizon}")
    if keywords.get("bound", "simple") != "simple":
        raise InputError("A rolling horizon has no lower bound; leave out `bound`, or use `optimize`")
    if keywords.get("starts", 1) != 1:
        raise InputError("A rolling horizon has no spread of costs; leave out `starts`, or use `optimize`")
    positions = snapshot_positions(n, n.snapshots if snapshots is None else pd.Index(snapshots))
    starts = range(0, max(len(positions) - overlap, 1), horizon - overlap)
    settings = Settings.parse({key: keywords[key] for key in Settings.model_fields if key in keywords})
    if len(starts) > 1 and (faults := list(_spanning_faults(n, positions[list(starts[1:])], settings))):
        raise InputError(faults)
    initial = {name: n.c[name].static[column].copy() for name, (column, _) in LEVELS.items()}
    records, cost = [], 0.0
    try:
        for start in tqdm(starts, desc="Windows", delay=5, leave=False, disable=None):
            if start:
                hand_over(n, positions[start - 1], positions[start], initial)
            window = positions[start : start + horizon]
            with input_warnings(logged=not start):
                status, condition = optimize(n, n.snapshots[window], **keywords)
            if status != "ok":
                return status, condition
            records.append(read_record(n))
            cost += _cost_until(n, window, len(window) if start == starts[-1] else horizon - overlap)
    finally:
        for name, (column, _) in LEVELS.items():
            n.c[name].static[column] = initial[name].reindex(n.c[name].static.index, fill_value=0.0)
    return "ok", _record_whole(n, positions, records, cost)


def _spanning_faults(n: pypsa.Network, cuts: np.ndarray, settings: Settings) -> Iterator[Fault]:
    """Refuse what belongs to the whole horizon, and would be wrong if each window had it to itself."""
    added = auxiliary_names(n, "Store")
    yield from (
        fault
        for fault in refused_faults(n, "rolling")
        if fault.component != "Store" or fault.name not in added
    )
    for column in ("power_cost", "pressure_swing_max"):
        value = given(n, "Link", column, gas_links(n).index)
        expected = "none, for a rolling horizon, since it holds for the whole horizon; use `optimize`"
        yield from faults_where(value.notnull(), "Link", column, value, expected)
    if n.has_risk_preference:
        yield Fault("Network", "", "", None, "no risk preference, for a rolling horizon; use `optimize`")
    starts = Horizon.of(n, n.snapshots, settings.linepack_cycle).starts
    if settings.has_linepack and starts.sum() > max(len(n.periods), 1) and not starts[cuts].all():
        yield Fault(
            "Network", "", "", None, "no windows that cut one of several linepack cycles; use `optimize`"
        )


def _cost_until(n: pypsa.Network, window: np.ndarray, count: int) -> float:
    """Return the window's objective, less the terms of the snapshots that the next window solves again."""
    model = n.model
    m = model.matrices
    x = np.nan_to_num(m.sol) * compat.scalings(model, m)[1]
    dropped = np.zeros(len(x), bool)
    for _, variable in model.variables.items():
        if "snapshot" in variable.dims and variable.sizes["snapshot"] == len(window):
            labels = variable.labels.isel(snapshot=slice(count, None)).to_numpy()
            dropped[compat.columns_of(model, labels[labels != -1])] = True
    terms = m.c * x + (0 if m.Q is None else x * (m.Q @ x) / 2)
    return float(n.objective - terms[dropped].sum() / compat.objective_scaling(model))


def _record_whole(n: pypsa.Network, positions: np.ndarray, records: list[dict[str, Any]], cost: float) -> str:
    condition = next(
        (record["condition"] for record in records if record["condition"] != "optimal"), "optimal"
    )
    if len(records) == 1:
        return str(condition)
    series = n.c["Link"].dynamic
    worst = {
        f"max_{key}": float(series[key].iloc[positions].max(axis=None))
        for key in series.keys() & {"pressure_error", "pressure_mismatch"}
    }
    record_horizon(n, positions, rolled=True, whole=True)
    kind = records[-1]["result_kind"]
    if not any(record["result_kind"] == "no physics" for record in records):
        kind = "feasible" if check(n) else "approximate"
    figures = {"objective": cost, "lower_bound": None, "gap": None, **worst}
    update_record(n, condition=condition, result_kind=kind, **figures)
    compat.set_objective(n, cost)
    return str(condition)
