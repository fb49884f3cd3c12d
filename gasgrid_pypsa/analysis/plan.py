"""`plan`: what a result builds, in which period, and what each asset costs."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.analysis.dataset.asset_table import asset_table
from gasgrid_pypsa.analysis.dataset.assets import solved_candidates
from gasgrid_pypsa.analysis.dataset.balance import bus_kinds
from gasgrid_pypsa.analysis.dataset.costs import asset_values
from gasgrid_pypsa.analysis.dataset.own_columns import appended
from gasgrid_pypsa.analysis.dataset.solved import SolvedNetwork
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.own_columns import own_columns
from gasgrid_pypsa.components.planning.candidates import (
    NOMINAL,
    components_with_candidates,
    lifetimes,
    period_numbers,
)
from gasgrid_pypsa.components.record import read_record, require_network
from gasgrid_pypsa.errors import InputError

DETAILS = ("kind", "length", "diameter", "power", "cost")


def plan(n: pypsa.Network, *, all_assets: bool = False) -> pd.DataFrame:
    """List the candidates that are built, or the size and cost of every asset in every period.

    Costs are weighted and discounted as in the objective, and are expected values over the scenarios.

    Parameters
    ----------
    n : pypsa.Network
        A solved network.
    all_assets : bool, default False
        Whether to list all assets by period, so that `cost` adds up to the objective.

    Returns
    -------
    pandas.DataFrame
        By default a row for each candidate that is built, in the order of their periods. The columns are
        `component`, `name`, `bus0`, `bus1`, `period`, `capacity` in MW, its `share` of the candidate's size,
        the year when it `retires`, the Link that it `replaces`, its `kind`, `length` in km, `diameter` in mm,
        the shaft `power` in MW where that has a `power_cost`, and its `cost` over all periods. Without
        investment periods, `period` and `retires` are missing values. If investment was relaxed, a candidate
        has a row for each part. Your own columns, such as `owner`, come last.

        With `all_assets`, a row for each asset and each period in which it is in service or costs something.
        `capacity` is in service and `built` is added, both in `unit`. `carrier` is that of `bus0`. `cost` is
        `capital_cost` plus `operating_cost` in that period. Capacity that the objective takes as paid for
        has no capital cost. What belongs to no asset follows in rows of the `kind` "remainder": prices on
        flows, a risk premium, the terms of an `extra_functionality`, and the solver's tolerance.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=500)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> _ = gg.add_candidate_pipes(n, "twin", "a", "b", length=9, cost_per_km={500: 1.0})
    >>> _ = gg.optimize(n)
    >>> gg.plan(n).name.tolist()
    ['twin 500 mm']
    >>> assets = gg.plan(n, all_assets=True).set_index("name")
    >>> assets.cost[["pipe", "twin 500 mm", "well"]].round().tolist(), round(n.objective)
    ([0.0, 9.0, 5000.0], 5009)
    """
    require_network(n)
    if read_record(n).get("status") != "ok":
        raise InputError(
            "plan takes a network solved by `gg.optimize`; after the bare hook, call `gg.finalize`"
        )
    if all_assets:
        return _with_own(n, _assets(SolvedNetwork.of(n)))
    s = SolvedNetwork(n, Horizon.solved(n), read_record(n))
    rows = pd.concat(
        [_rows(s, component) for component in components_with_candidates(n) or list(NOMINAL)[:1]]
    )
    if rows.empty:
        return rows.reindex(columns=[*rows.columns.drop("part"), *DETAILS])
    assets = _assets(s).groupby(["component", "name"])
    details = (
        assets[list(DETAILS[:3])].first().assign(power=assets.power.max(), cost=assets.cost.sum(min_count=1))
    )
    rows = rows.join(details, on=["component", "name"])
    rows["cost"] *= rows.pop("part")
    return _with_own(n, rows.sort_values("period", kind="stable", ignore_index=True))


def _with_own(n: pypsa.Network, rows: pd.DataFrame) -> pd.DataFrame:
    own = {component: own_columns(n, component) for component in rows.component.unique() if component}
    return appended(rows, own, rows.component, rows["name"])


def _assets(s: SolvedNetwork) -> pd.DataFrame:
    values, labels, _ = asset_values(s, bus_kinds(s))
    periods = pd.Index(s.periods[s.period_starts] if s.n.has_periods else [])
    return asset_table(values, labels | {"period": periods}, s.probability)


def describe_plan(n: pypsa.Network) -> list[str]:
    """Return the lines that `gasgrid solve` prints about candidates, if there are any."""
    if not components_with_candidates(n):
        return []
    record, rows, lines = read_record(n), plan(n), []
    if record["settings"].get("line_investment") == "relaxed":
        lines.append("This is a relaxation: candidates may be built in part.")
    else:
        rows = rows.drop(columns="share")
    if record.get("result_kind") in ("relaxed", "approximate") and record.get("max_flow_error"):
        lines.append(f"The worst line is {record['max_flow_error']:.3g} MW from the DC power flow.")
    if rows.empty:
        return [*lines, "No candidate is built."]
    shown = rows.replace(np.inf, np.nan).dropna(axis=1, how="all")
    shown = shown.loc[:, (shown != "").any()]
    shown = shown.drop(columns="kind").astype(object)
    if "retires" in shown:
        shown["retires"] = shown.retires.fillna("never")
    return [*lines, "Built:", shown.map(_cell).to_string(index=False)]


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if np.isnan(value) else format(value, ",.0f" if abs(value) >= 1e4 else ".6g")


def _rows(s: SolvedNetwork, component: str) -> pd.DataFrame:
    """A row's `part` is its share of the candidate's cost, by capacity and weighted time in service."""
    n, candidates = s.n, solved_candidates(s, component)
    built, solved = candidates.built(n), period_numbers(n)[s.horizon.positions[s.period_starts]]
    paid = built * (s.period_weights @ candidates.shares[:, solved]).clip(min=1e-12)
    vintage, place = np.nonzero(built)
    table = columns.static_table(n, candidates.component).loc[candidates.names[place]]
    period = n.periods.to_numpy(float)[vintage] if n.has_periods else np.full(len(place), np.nan)
    return pd.DataFrame(
        {
            "component": pd.Series(candidates.component, range(len(place)), object),
            "name": table.index.to_numpy(object),
            "bus0": table.bus0.to_numpy(object),
            "bus1": table.bus1.to_numpy(object),
            "period": pd.array(period, "Int64"),
            "capacity": built[vintage, place],
            "share": built[vintage, place] / candidates.size[place],
            "retires": period + lifetimes(table).to_numpy(float),
            "replaces": columns.text(n, candidates.component, "replaces")[table.index].to_numpy(object),
            "part": paid[vintage, place] / paid.sum(axis=0)[place],
        }
    )
