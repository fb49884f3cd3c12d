"""From a draft and its nominations to a network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.record import update_record
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft.elements import Draft
from gasgrid_pypsa.io.draft.points import Points, balanced
from gasgrid_pypsa.physics.graph import connected_parts

CARRIER = "gas"
HEADROOM = 2.0
"""A flow limit that the model uses as a big-M is at most this many times the throughput."""
_NO_LIMIT = 1e9
"""MW, for a network without demand."""
_DIGITS = 10
"""Rounding to these takes off what a change of unit has added."""
_LINK_DEFAULTS = {"active": True, "length": 0.0, "cost": np.nan, "pressure_loss": np.nan}


def network(
    name: str,
    draft: Draft,
    gas: Mapping[str, float],
    points: Points,
    assumptions: Assumptions,
    pressures: Mapping[str, pd.DataFrame] | None = None,
) -> pypsa.Network:
    """Build a network whose snapshots are steady states. `pressures` are limits by snapshot and bus."""
    buses, links = pd.DataFrame.from_dict(draft.buses, orient="index"), _link_table(draft)
    points = balanced(points, _parts(buses.index, links[links.active]), assumptions)
    n = pypsa.Network(name=name)
    n.set_snapshots(points.low.index)
    n.add("Carrier", CARRIER, **gas)
    limits = {column: values.round(_DIGITS) for column, values in (pressures or {}).items()}
    _add(n, "Bus", buses.round(_DIGITS).assign(carrier=CARRIER), limits)
    if len(links):
        links = _with_capacities(links, HEADROOM * points.throughput, assumptions)
        links["carrier"] = links.gas_role.replace({"pipe": "gas pipeline", "short_pipe": "short pipe"})
        n.add("Carrier", links.carrier.unique())
        _add(n, "Link", links, {})
    _add_points(n, points)
    if len(n.snapshots) > 1:
        update_record(n, steady_snapshots=[str(snapshot) for snapshot in n.snapshots])
    return n


def _link_table(draft: Draft) -> pd.DataFrame:
    rows = [_LINK_DEFAULTS | columns for columns in draft.links.values()]
    links = pd.DataFrame(rows, index=list(draft.links), columns=None if rows else ["bus0", "bus1", "active"])
    for column in links:
        if column == "active" or (column in INPUTS["Link"] and INPUTS["Link"][column].type == "bool"):
            links[column] = links[column].eq(True)
    return links


def _parts(buses: pd.Index, links: pd.DataFrame) -> pd.Series:
    ends = (buses.get_indexer(links.bus0), buses.get_indexer(links.bus1))
    return pd.Series(connected_parts(len(buses), *ends), buses)


def _with_capacities(links: pd.DataFrame, enough: float, assumptions: Assumptions) -> pd.DataFrame:
    """Turn flow limits into `p_nom` and its shares, and a candidate's cost into one per MW."""
    candidate = links.cost.notna()
    low, high = _flow_limits(links, candidate, enough if enough > 1e-6 else _NO_LIMIT, assumptions)
    size = np.maximum(abs(low), abs(high))
    size = size.where(size > 0, 1.0)  # a Link of size 0 would not exist
    links = links.assign(p_nom=size.where(~candidate, 0.0), p_min_pu=low / size, p_max_pu=high / size)
    if candidate.any():
        links = links.assign(
            candidate=candidate,
            p_nom_extendable=candidate,
            p_nom_max=size.where(candidate, np.inf),
            capital_cost=(links.cost / size).fillna(0.0),
        )
    return links.drop(columns=["flow_min", "flow_max", "cost"]).dropna(axis=1, how="all")


def _flow_limits(
    links: pd.DataFrame, candidate: pd.Series, enough: float, assumptions: Assumptions
) -> tuple[pd.Series, pd.Series]:
    low, high = links.flow_min, links.flow_max
    may_idle = candidate | (links.gas_role == "valve") | links.get("closable", False)
    assumptions.about(
        links.index[may_idle & ((low > 0) | (high < 0))],
        "Elements that may be closed or unbuilt, and whose least flow is not enforced ({count}): {names}.",
    )
    low, high = low.mask(may_idle & (low > 0), 0.0), high.mask(may_idle & (high < 0), 0.0)
    switches = (
        candidate | links.gas_role.isin(["valve", "compressor", "regulator"]) | links.pressure_loss.notna()
    )
    cap = np.maximum(enough, HEADROOM * np.maximum(low, -high))
    cut_low, cut_high = ((switches | np.isinf(limit)) & (abs(limit) > cap) for limit in (low, high))
    assumptions.add(
        f"Flow limits that are missing or far too wide ({{count}}) are set to {enough:.6g} MW. "
        "Raise them if you raise the demand.",
        (cut_low | cut_high).sum(),
    )
    return low.mask(cut_low, -cap), high.mask(cut_high, cap)


def _add_points(n: pypsa.Network, points: Points) -> None:
    """An exit of fixed flow is a Load. All else are Generators, with a `p_set` if their flow is fixed."""
    table, low, high = points.table.assign(carrier=CARRIER), points.low, points.high
    fixed = (low == high).all().astype(bool)
    load = fixed & ~table.is_entry
    _add(n, "Load", table.loc[load, ["bus", "carrier", "active"]], {"p_set": 0.0 - low.loc[:, load]})
    size = np.maximum(abs(low), abs(high)).max()
    per_unit = size.where(size > 0, 1.0)
    generators = table.drop(columns="is_entry").assign(
        p_nom=size, p_min_pu=low.min().clip(upper=0) / per_unit, p_max_pu=1.0, p_set=np.nan
    )
    free = {"p_min_pu": (low / per_unit).loc[:, ~fixed], "p_max_pu": (high / per_unit).loc[:, ~fixed]}
    _add(n, "Generator", generators[~load], {"p_set": low.loc[:, fixed & ~load], **free})


def _add(n: pypsa.Network, component: str, static: pd.DataFrame, series: Mapping[str, pd.DataFrame]) -> None:
    """Add components. A series that never changes becomes a static value."""
    if static.empty:
        return
    columns: dict[str, Any] = {column: static[column].copy() for column in static}
    varying = {}
    for column, values in series.items():
        same = (values == values.iloc[0]).all().astype(bool)
        columns.setdefault(column, pd.Series(0.0, static.index)).loc[values.columns[same]] = values.iloc[0][
            same
        ]
        varying[column] = values.loc[:, ~same]
    n.add(component, static.index, **{column: values.to_numpy() for column, values in columns.items()})
    for column, values in varying.items():
        if not values.empty:
            n.c[component].dynamic[column] = values.set_axis(n.snapshots).rename_axis(columns="name")
