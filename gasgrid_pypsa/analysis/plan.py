"""`plan`: what a result builds, and in which period."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.planning.candidates import (
    NOMINAL,
    Candidates,
    components_with_candidates,
    lifetimes,
)
from gasgrid_pypsa.components.record import read_record, require_network
from gasgrid_pypsa.errors import InputError


def plan(n: pypsa.Network) -> pd.DataFrame:
    """List the candidates that are built, in the order of their periods.

    Parameters
    ----------
    n : pypsa.Network
        A solved network.

    Returns
    -------
    pandas.DataFrame
        The columns are `component`, `name`, `bus0`, `bus1`, `period`, `capacity` in MW, its `share` of the
        candidate's size, the year when it `retires`, and the Link that it `replaces`. Without investment
        periods, `period` and `retires` are missing values. If investment was relaxed, a candidate has a
        row for each part.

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
    """
    require_network(n)
    if read_record(n).get("status") != "ok":
        raise InputError(
            "plan takes a network solved by `gg.optimize`; after the bare hook, call `gg.finalize`"
        )
    components = components_with_candidates(n) or list(NOMINAL)[:1]
    rows = pd.concat([_rows(n, Candidates.read(n, component)) for component in components])
    return rows.sort_values("period", kind="stable", ignore_index=True)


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
    return [*lines, "Built:", shown.to_string(index=False, float_format="{:.6g}".format, na_rep="never")]


def _rows(n: pypsa.Network, candidates: Candidates) -> pd.DataFrame:
    built = candidates.built(n)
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
        }
    )
