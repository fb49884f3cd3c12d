"""Several pipe models on one network, side by side."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from tqdm import tqdm

from gasgrid_pypsa.analysis.plots.comparisons import QUANTILES
from gasgrid_pypsa.analysis.state import PipeState
from gasgrid_pypsa.analysis.summary import summary
from gasgrid_pypsa.compat import without_model
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import read_record, require_network
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.optimization.optimize import optimize
from gasgrid_pypsa.optimization.options import parse_request
from gasgrid_pypsa.settings import METHODS, METHODS_BY_SETTING, Settings, takes_settings

COLUMNS = [
    *("status", "condition", "result_kind", "cost", "lower_bound", "time"),
    *QUANTILES,
    *("uphill_share", "gas_rationed", "diagnosis"),
    *("median_pressure_mismatch", "max_pressure_mismatch"),
]
NOISE = 1e-6
"""Flows and pressure drops below this share of the greatest have no direction."""

ANY_GRID = tuple(method for method in METHODS if method != "corridor")


@takes_settings(without=["method"])
def compare(
    n: pypsa.Network,
    methods: Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
    *,
    time_limit: float | None = 120,
    **keywords: Any,
) -> pd.DataFrame:
    """Solve copies of a network by several methods, to compare their costs, times and pressure errors.

    Each setting goes to the methods that have it. A method that fails is a row that says so.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is not changed.
    methods : sequence of str or dict, optional
        Names of methods, each with its directions if it has any, such as "taylor:binary". A dict maps
        your own labels to keywords of `optimize`. By default all methods.
    time_limit : float or None, default 120
        Seconds for each method.
    **keywords
        Any other keyword of `optimize`, such as `solver_name`.

    Returns
    -------
    pandas.DataFrame
        A row for each method, which `plot_errors` draws. It has the `status`, `condition`, `result_kind`,
        `cost`, `lower_bound` and `time`, quantiles of the pressure error in bar, the `uphill_share` of flows
        that run towards the higher pressure, `gas_rationed` in MWh, and the `diagnosis` of a failure. Near
        0 bar, read `median_pressure_mismatch` and `max_pressure_mismatch`, which stay bounded there.

    Raises
    ------
    InputError
        If the network or a keyword is wrong for any method. Nothing is solved before that is known.

    Examples
    --------
    Without pressure, this illustrative pipe seems to carry all 500 MW of the cheap gas. It carries 400.

    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10, p_nom=1000)
    >>> n.add("Generator", ["well", "tank"], bus=["a", "b"], p_nom=1000, marginal_cost=[10, 40])
    >>> n.add("Load", "town", bus="b", p_set=500)
    >>> gg.compare(n, ["exact", "transport"]).cost.round().to_dict()
    {'exact': 8000.0, 'transport': 5000.0}
    """
    require_network(n)
    shared = {"time_limit": time_limit, "multi_investment_periods": n.has_periods, **keywords}
    runs = _runs(ANY_GRID if methods is None else methods, shared)
    for options in runs.values():
        validated_grid(
            n, parse_request({k: v for k, v in options.items() if k != "extra_functionality"}).settings
        )
    rows = {}
    with tqdm(runs.items(), unit="method", leave=False, disable=None) as progress, _quiet():
        for label, options in progress:
            progress.set_description(label)
            rows[label] = _row(without_model(n), options)
    return (
        pd.DataFrame.from_dict(rows, orient="index")
        .reindex(list(runs), columns=COLUMNS)
        .rename_axis("method")
    )


def as_text(table: pd.DataFrame) -> str:
    """Lay out the main columns for a terminal, with what went wrong below."""
    formats = {
        "cost": ("cost", "{:,.0f}" if table["cost"].abs().min() >= 1e4 else "{:.6g}"),
        "time": ("time (s)", "{:.1f}"),
        "max_pressure_mismatch": ("worst (bar)", "{:.2g}"),
        "median_pressure_mismatch": ("median (bar)", "{:.2g}"),
        "uphill_share": ("uphill", "{:.1%}"),
        "gas_rationed": ("rationed (MWh)", "{:,.0f}"),
    }
    shown = {"status": table["condition"], "cost is": table["result_kind"].fillna("-")} | {
        title: table[column].astype(float).map(form.format, na_action="ignore").fillna("-")
        for column, (title, form) in formats.items()
    }
    notes = [f"{label}: {message}" for label, message in table["diagnosis"].items() if message]
    return "\n".join([pd.DataFrame(shown).to_string(index_names=False), *notes])


def _runs(
    methods: Sequence[str] | Mapping[str, Mapping[str, Any]], shared: dict[str, Any]
) -> dict[str, dict]:
    if not isinstance(methods, Mapping):
        parts = {label: label.split(":", 1) for label in ([methods] if isinstance(methods, str) else methods)}
        methods = {
            label: dict(zip(("method", "directions"), words, strict=False)) for label, words in parts.items()
        }
    if not methods or "method" in shared:
        raise InputError(f"compare: expected `methods`, with some of {', '.join(METHODS)}")
    runs = {}
    for label, own in methods.items():
        method = own.get("method", "exact")
        runs[str(label)] = {
            k: v for k, v in shared.items() if method in METHODS_BY_SETTING.get(k, METHODS)
        } | dict(own)
    for key in shared.keys() & METHODS_BY_SETTING.keys():
        if not any(key in options for options in runs.values()):
            raise InputError(
                f"compare: none of the methods has `{key}`; expected one of {METHODS_BY_SETTING[key]}"
            )
    return runs


def _row(n: pypsa.Network, options: dict[str, Any]) -> dict[str, Any]:
    start = time.perf_counter()
    try:
        status, condition = optimize(n, **options)
    except Exception as error:  # one method's crash must not cost the rows of the others
        message = f"Failed: {' '.join(str(error).split()) or type(error).__name__}"
        return {
            "status": "error",
            "condition": "error",
            "time": time.perf_counter() - start,
            "diagnosis": message,
        }
    row = {"status": status, "condition": condition, "time": time.perf_counter() - start}
    if status != "ok":
        return row | {"diagnosis": " ".join(read_record(n)["diagnosis"])}
    figures = summary(n)
    row |= {
        "cost": figures.objective,
        **figures[["result_kind", "lower_bound", "gas_rationed"]],
        "diagnosis": "",
    }
    return row | _errors(n, Settings.parse(read_record(n)["settings"]))


def _errors(n: pypsa.Network, settings: Settings) -> dict[str, float]:
    """Measure over the pipes and snapshots that exist. The uphill share is of those that carry gas."""
    horizon = Horizon.solved(n, settings.linepack_cycle)
    grid = validated_grid(n, settings).map(horizon.select).as_built(n, horizon).existing()
    if not settings.has_pressure or not grid.pipes.sizes["name"]:
        return {}
    state = PipeState.read(n, grid, horizon)
    exists = grid.pipes.exists.broadcast_like(state.flow).transpose(*state.flow.dims).to_numpy()
    error, mismatch, flow, drop = (
        values.transpose(*state.flow.dims).to_numpy()[exists]
        for values in (state.error, state.mismatch, state.flow, state.drop)
    )
    flowing = abs(flow) > NOISE * abs(flow).max()
    uphill = flowing & (np.sign(flow) * drop < -NOISE * float(grid.buses.pressure_max.max()))
    quantiles = dict(zip(QUANTILES, np.quantile(error, list(QUANTILES.values())), strict=True))
    quantiles |= {"median_pressure_mismatch": np.median(mismatch), "max_pressure_mismatch": mismatch.max()}
    return quantiles | {"uphill_share": uphill.sum() / max(flowing.sum(), 1)}


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep back what `solve` logs of errors and failures, since the table says it."""
    logger = logging.getLogger("gasgrid_pypsa.optimization")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
