"""What the studies share: copies cut down to the gas side, reachability, and their answers' tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
from scipy.sparse import csgraph

from gasgrid_pypsa.components.gas.grid import gas_links
from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.physics.graph import Graph

MOST_ROWS = 10


def refuse(faults: Iterable[Fault]) -> None:
    if faults := list(faults):
        raise InputError(faults)


def drop_costs(n: pypsa.Network, bus_columns: Iterable[str]) -> None:
    """Drop the transport costs and these columns of the buses, and weigh the objective by hours alone."""
    for component, column in [("Link", "transport_cost"), *(("Bus", column) for column in bus_columns)]:
        n.c[component].dynamic.pop(column, None)
        if column in n.c[component].static:
            del n.c[component].static[column]
    n.snapshot_weightings["objective"] = n.snapshot_weightings["stores"]
    n.investment_period_weightings["objective"] = 1.0


def add_slack_generators(
    n: pypsa.Network, study: str, names: pd.Index, buses: pd.Index, carrier: str, **values: Any
) -> None:
    """Add a Generator at each bus, under names that the user's network must not have."""
    expected = f"another name; {study} takes this one"
    refuse(
        Fault("Generator", name, "name", name, expected) for name in names.intersection(n.generators.index)
    )
    if len(names):
        n.add("Carrier", pd.Index([carrier]).difference(n.carriers.index))
        n.add("Generator", names, bus=buses.to_numpy(), carrier=carrier, **values)


def reached(graph: Graph, forward: np.ndarray, backward: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Say which buses gas from the seeds can get to, on branches that pass it forward or backward."""
    if not len(seeds):
        return np.zeros(graph.size, bool)
    tails = np.append(graph.start[forward], graph.end[backward])
    heads = np.append(graph.end[forward], graph.start[backward])
    matrix = sp.csr_array((np.ones(len(tails)), np.array([tails, heads], np.int32)), (graph.size, graph.size))
    return np.asarray(np.isfinite(csgraph.dijkstra(matrix, indices=seeds, min_only=True)))


def shown(table: pd.DataFrame) -> str:
    return table.to_string(float_format="{:,.1f}".format, index_names=False, na_rep="-")


def drop_commitment(n: pypsa.Network) -> None:
    """Let every unit run at any time. A gas Link keeps its switch, since one that is open ties pressures."""
    for component in ("Generator", "Link", "Process"):
        table = n.c[component].static
        table["committable"] &= table.index.isin(gas_links(n).index) & (component == "Link")
        table["maintainable"] = False
        table[["min_up_time", "min_down_time"]] = 0
        table[["ramp_limit_start_up", "ramp_limit_shut_down"]] = np.nan
