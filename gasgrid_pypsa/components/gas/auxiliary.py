"""The components that stand for linepack and rationing, kept in step with their pipes and loads."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere, filled, given, per_name, pick
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.errors import Fault

MARK_COLUMN, MARK = "added_by", "gasgrid"
LINEPACK, RATIONING = "linepack", "rationing"
POWER_CARRIERS = ("AC", "DC", "low voltage", "electricity")
RATIONING_CARRIERS = (RATIONING, "shedding", "load shedding", "load")


def auxiliary_names(n: pypsa.Network, component: str) -> pd.Index:
    marks = columns.text(n, component, MARK_COLUMN)
    return marks.index[marks == MARK]


def store_names(pipes: pd.Index) -> pd.Index:
    """Name the Stores at `bus0` of each pipe, then those at `bus1`."""
    return pd.Index([f"{pipe} linepack {end}" for end in (0, 1) for pipe in pipes], dtype=object)


def per_store(per_pipe: Any) -> Any:
    """Repeat an array or variable over pipes for the Stores at their two ends."""
    pipes = per_pipe.indexes["name"]
    return pick(per_pipe, pipes.append(pipes), store_names(pipes))


def rationed_loads(n: pypsa.Network) -> pd.Index:
    loads = columns.static_table(n, "Load").index
    return loads[anywhere(given(n, "Load", "rationing_price", loads).notnull())]


def rationing_names(loads: pd.Index) -> pd.Index:
    return pd.Index([f"{load} {RATIONING}" for load in loads], dtype=object)


def name_clashes(n: pypsa.Network, grid: Grid) -> Iterator[Fault]:
    """Find users' components that have a name which an auxiliary component needs."""
    for component, names, purpose in (
        ("Store", store_names(grid.storing_pipes.indexes["name"]), "a pipe's linepack"),
        ("Generator", rationing_names(rationed_loads(n)), "a load's rationing"),
    ):
        taken = columns.static_table(n, component).index.difference(auxiliary_names(n, component))
        for name in names.intersection(taken):
            yield Fault(component, name, "name", name, f"another name, since {purpose} takes this one")


def sync_linepack_stores(n: pypsa.Network, pipes: xr.Dataset) -> None:
    """Give each pipe a Store at either end.

    They are cyclic and of size zero, so plain PyPSA can store nothing in them and draw nothing from
    them. Only the hook opens them, and ties them to pressure.
    """
    names = pipes.indexes["name"]
    stores = store_names(names)
    life = {  # those of a shared pipe outlast any one of its Links
        key: per_store(given(n, "Link", key, names).where(pipes["pipe"] == "", always))
        for key, always in (("build_year", 0), ("lifetime", np.inf))
    }
    _sync(
        n,
        "Store",
        LINEPACK,
        stores,
        bus=per_name(np.append(pipes.bus0, pipes.bus1), stores),
        build_year=life["build_year"].astype(int),
        lifetime=life["lifetime"],
        e_nom=0.0,
        e_nom_extendable=False,
        e_cyclic=True,
        active=True,
    )


def sync_rationing(n: pypsa.Network) -> None:
    """Give each Load that has a rationing price a Generator that can cancel it."""
    loads = rationed_loads(n)
    _sync(n, "Generator", RATIONING, rationing_names(loads), **(_rationing(n, loads) if len(loads) else {}))


def stale_rationing(n: pypsa.Network) -> pd.Index:
    """Name the Generators that `sync_rationing` would add, remove or change."""
    loads = rationed_loads(n)
    names = rationing_names(loads)
    odd = names.symmetric_difference(auxiliary_names(n, "Generator"))
    if len(odd) or names.empty:
        return odd
    wanted = _rationing(n, loads)
    stale = columns.static_table(n, "Generator").bus[names].to_numpy() != wanted.pop("bus").to_numpy()
    for column, values in wanted.items():
        stale |= anywhere(abs(given(n, "Generator", column, names) - values) > 1e-6 * abs(values))
    return names[stale]


def _rationing(n: pypsa.Network, loads: pd.Index) -> dict[str, xr.DataArray]:
    price = given(n, "Load", "rationing_price", loads)
    demand = -given(n, "Load", "sign", loads) * filled(given(n, "Load", "p_set", loads), 0.0)
    demand = demand.clip(min=0) * price.notnull() * columns.active(n, "Load", loads)
    peak = demand.max("snapshot") if "snapshot" in demand.dims else demand
    values = {
        "p_nom": peak,
        "p_max_pu": demand / peak.where(peak > 0, 1.0),
        "marginal_cost": filled(price, 0.0),
    }
    values["bus"] = per_name(columns.static_table(n, "Load").bus[loads].to_numpy(object), loads)
    return {column: pick(array, loads, rationing_names(loads)) for column, array in values.items()}


def hand_over(n: pypsa.Network, pipes: pd.Index, linepack: xr.DataArray | None) -> None:
    """Set `e_initial` of the pipes' Stores to a level, or to none."""
    if len(pipes):
        levels = per_name(np.zeros(len(pipes)), pipes) if linepack is None else linepack
        columns.put(n, "Store", "e_initial", per_store(levels) / 2)


def carried_linepack(n: pypsa.Network, pipes: pd.Index, horizon: Horizon) -> xr.DataArray | None:
    """Return the linepack that a rolling horizon hands to this window, if it does.

    PyPSA's rolling horizon hands over by setting each Store's `e_initial` to its level in the
    snapshot before. Any other `e_initial` is left over from an earlier run.
    """
    if not horizon.continues or pipes.empty:
        return None
    stores = store_names(pipes)
    handed, before = (
        pick(level, stores[: len(pipes)], pipes) + pick(level, stores[len(pipes) :], pipes)
        for level in (
            filled(given(n, "Store", "e_initial", stores), 0.0),
            columns.result(n, "Store", "e", stores).isel(snapshot=horizon.positions[0] - 1),
        )
    )
    return handed if handed.any() and np.allclose(handed, before, rtol=1e-9) else None


def _sync(n: pypsa.Network, component: str, carrier: str, names: pd.Index, **values: object) -> None:
    """Make `names` the only auxiliary ones, with these values. Those that stay keep their results."""
    present = auxiliary_names(n, component)
    if not (obsolete := present.difference(names)).empty:
        n.remove(component, obsolete)
    if names.empty:
        return
    if carrier not in columns.static_table(n, "Carrier").index:
        n.add("Carrier", carrier)
    arrays = {
        k: v if isinstance(v, xr.DataArray) else per_name([v] * len(names), names) for k, v in values.items()
    }
    if not (missing := names.difference(present, sort=False)).empty:
        bus = arrays["bus"].sel(name=missing).to_numpy()
        n.add(component, missing, bus=bus, carrier=carrier, **{MARK_COLUMN: MARK})
        n.c[component].static[MARK_COLUMN] = columns.as_text(n.c[component].static[MARK_COLUMN])
    for column, array in arrays.items():
        columns.put(n, component, column, array)
