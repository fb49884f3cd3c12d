"""The state that one part of a horizon takes over from the snapshot before it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns

LEVELS = {"Store": ("e_initial", "e"), "StorageUnit": ("state_of_charge_initial", "state_of_charge")}


def hand_over(n: pypsa.Network, before: int, first: int, initial: Mapping[str, pd.Series]) -> None:
    """Start each storage at its solved level. One that is not built yet keeps its `initial` level."""
    for component, (column, level) in LEVELS.items():
        if len(names := columns.static_table(n, component).index):
            static = n.c[component].static
            static[column] = initial[component].reindex(static.index, fill_value=0.0)
            kept = columns.result(n, component, level, names) * standing_share(n, component, names, first)
            start = kept.where(
                columns.active(n, component, names), columns.given(n, component, column, names)
            )
            columns.put(n, component, column, start.isel(snapshot=before, drop=True))


def standing_share(n: pypsa.Network, component: str, names: pd.Index, position: int) -> xr.DataArray:
    """Return what a snapshot's standing loss leaves of a level. PyPSA takes none off an initial one."""
    loss = columns.given(n, component, "standing_loss", names)
    loss = loss.isel(snapshot=position, drop=True, missing_dims="ignore")
    return (1 - loss) ** n.snapshot_weightings["stores"].iloc[position]


def carry_operation(n: pypsa.Network, first: int) -> None:
    """Start ramps and least times from the solved dispatch, for a network that will be cut before `first`."""
    for component, power in (("Generator", "p"), ("Link", "p0"), ("Process", "p")):
        if (table := n.c[component].static).empty:
            continue
        table["p_init"] = columns.result(n, component, power, table.index).to_numpy()[first - 1]
        names = table.index[table.committable]
        on = columns.result(n, component, "status", names, fill=1.0).to_numpy()[first - 1 :: -1] > 0.5
        for column, state in (("up_time_before", on), ("down_time_before", ~on)):
            run = np.cumprod(state, axis=0).sum(axis=0)
            table.loc[names, column] = run + (run == first) * table.loc[names, column]
