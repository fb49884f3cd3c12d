"""The Stores and Generators that book a water grid's heat, so that PyPSA's bus balances close.

All are of size zero, so plain PyPSA can draw nothing from them. Only the hook opens them.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.auxiliary import MARK_COLUMN
from gasgrid_pypsa.components.heat.grid import WaterGrid
from gasgrid_pypsa.components.ports import every_port

MARK = "gasgrid heat"
STORED, LOSS, FEED, SUPPLY = "stored heat", "heat loss", "water feed", "heat supply"
COMPONENTS = ("Store", "Generator")


class Account(NamedTuple):
    """The auxiliary components of one carrier. `owners` place their buses or pipes in the grid."""

    component: str
    names: pd.Index
    buses: np.ndarray
    owners: np.ndarray


def heat_auxiliary_names(n: pypsa.Network, component: str) -> pd.Index:
    table = columns.static_table(n, component)
    return table.index[table[MARK_COLUMN] == MARK] if MARK_COLUMN in table else table.index[:0]


def accounts(water: WaterGrid, supplies: bool = False) -> dict[str, Account]:
    """List by carrier the auxiliary components that a grid needs. Only a simulation has `supplies`."""
    buses, pipes, circuit = water.buses, water.pipes, water.circuit
    wanted = {
        STORED: ("Store", buses, buses, water.capacity > 0),
        LOSS: ("Generator", pipes.index, pipes.bus1, circuit.conductance > 0),
        FEED: ("Generator", buses, buses, circuit.feed != 0),
        SUPPLY: ("Generator", buses, buses, ~np.isnan(water.fixed) & supplies),
    }
    found = {}
    for carrier, (component, owners, at, needed) in wanted.items():
        if len(places := np.flatnonzero(needed.any(axis=(0, 1)))):
            names = pd.Index([f"{owner} {carrier}" for owner in owners[places]], dtype=object, name="name")
            found[carrier] = Account(component, names, np.asarray(at, object)[places], places)
    return found


def sync_heat(n: pypsa.Network, supplies: bool = False) -> None:
    """Give the network just the auxiliary components that it needs. Those that stay keep their results."""
    water = WaterGrid.read(n)
    wanted = {} if water is None else accounts(water, supplies)
    for component in COMPONENTS:
        kept = [name for a in wanted.values() if a.component == component for name in _in_place(n, a)]
        if len(present := heat_auxiliary_names(n, component)) > len(kept):
            n.remove(component, present.difference(kept))
    if unknown := [name for name in wanted if name not in columns.static_table(n, "Carrier").index]:
        n.add("Carrier", unknown)
    for carrier, account in wanted.items():
        if (new := ~account.names.isin(heat_auxiliary_names(n, account.component))).any():
            marked = {"bus": account.buses[new], "carrier": carrier, MARK_COLUMN: MARK}
            n.add(account.component, account.names[new], **marked)
            table = n.c[account.component].static
            table[MARK_COLUMN] = columns.as_text(table[MARK_COLUMN])


def missing_auxiliaries(n: pypsa.Network, wanted: dict[str, Account]) -> list[str]:
    return [name for account in wanted.values() for name in account.names.difference(_in_place(n, account))]


def carried_temperature(water: WaterGrid) -> np.ndarray | None:
    """Return the temperatures that a rolling horizon hands to this window, if it does.

    It hands over by setting each Store's `e_initial` to its level in the snapshot before.
    """
    n, stores = water.n, heat_auxiliary_names(water.n, "Store")
    if not water.horizon.continues or stores.empty:
        return None
    last = water.horizon.positions[0] - 1
    handed = columns.filled(columns.given(n, "Store", "e_initial", stores), 0.0)
    before = columns.filled(columns.result(n, "Store", "e", stores), 0.0).isel(snapshot=last)
    if not handed.any() or not np.allclose(handed, before, rtol=1e-9):
        return None
    return columns.result(n, "Bus", "temperature", water.buses, np.nan).isel(snapshot=last).to_numpy()


def forget_handed_heat(n: pypsa.Network) -> None:
    """Empty the Stores' `e_initial`, lest a later solve take it up."""
    if len(stores := heat_auxiliary_names(n, "Store")):
        columns.put(n, "Store", "e_initial", columns.per_name(np.zeros(len(stores)), stores))


def attached(water: WaterGrid) -> Iterator[tuple[str, str, pd.Series]]:
    """Yield component, port and buses of the user's own components at the junctions, other than the pipes."""
    n = water.n
    for component, port, ends in every_port(n):
        ours = water.pipes.index if component == "Link" else heat_auxiliary_names(n, component)
        if len(ends := ends[ends.isin(water.buses) & ~ends.index.isin(ours)]):
            yield component, port, ends


def _in_place(n: pypsa.Network, account: Account) -> pd.Index:
    """Name the auxiliary components of an account that are there, and at the right bus."""
    table = columns.static_table(n, account.component).loc[heat_auxiliary_names(n, account.component)]
    return account.names[table.bus[table.active].reindex(account.names).to_numpy(object) == account.buses]
