"""Dropping the results that a simulation outdates."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import OUTPUTS, simulation
from gasgrid_pypsa.components.ports import bus_columns

GAS_RESULTS = {
    "Bus": {"pressure", *simulation.OUTPUTS["Bus"]},
    "Link": {"linepack", "boost", "pressure_error", "mode", *simulation.OUTPUTS["Link"]},
}

ELECTRIC = ("AC", "DC")


def forget_results(n: pypsa.Network, positions: np.ndarray, replay: bool) -> None:
    """A replay leaves the results of other snapshots and components. Otherwise only a power flow stays."""
    power_flow = not n.is_solved and any(not n.c[key].dynamic["p0"].empty for key in ("Line", "Transformer"))
    for c in n.components:
        filled_in = [name for name, frame in c.dynamic.items() if frame.shape[1]]
        if not filled_in:
            continue
        ours = GAS_RESULTS.get(c.name, set()) | set(filter(simulation.is_share, filled_in))
        theirs = set(c.defaults.index[c.defaults.status == "Output"]) | set(OUTPUTS.get(c.name, ()))
        kept = _electric(n, c.name) if power_flow else []
        for name in filled_in:
            if name in ours and not (replay and len(positions) < len(n.snapshots)):
                del c.dynamic[name]
            elif name in theirs and not replay:
                frame = c.dynamic[name]
                c.dynamic[name] = frame.loc[:, frame.columns.get_level_values(-1).isin(kept)]


def _electric(n: pypsa.Network, component: str) -> pd.Index:
    """Name the buses of the power grid, or the components that touch no other."""
    buses = columns.static_table(n, "Bus")
    electric = buses.index[buses.carrier.isin(ELECTRIC)]
    if component == "Bus":
        return electric
    table = columns.static_table(n, component)
    return table.index[bus_columns(table).fillna("").isin([*electric, ""]).all(axis=1)]
