"""What an outage takes out of one snapshot's problem, and which pressure limits it lifts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.columns import anywhere, given
from gasgrid_pypsa.components.failures import Part
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names, store_names
from gasgrid_pypsa.components.gas.grid import gas_links
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.stations import RATIO_ROWS
from gasgrid_pypsa.model.roles import Role
from gasgrid_pypsa.physics.gases import built_in
from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.studies.common import reached
from gasgrid_pypsa.studies.security.system import RAMPED, Emergency

DISPATCH = (*RAMPED, "Store-p", "StorageUnit-p_dispatch", "StorageUnit-p_store", "Line-s", "Transformer-s")
VOLTAGE_LAW, BRANCHES = "Kirchhoff-Voltage-Law", ("Line-s", "Transformer-s")
RATIOS = tuple(RATIO_ROWS.values())
PREFIXES = {"Link": ("Link", "Pipe", "Station", "Plant"), "Generator": ("Generator",)}
"""How the names of the variables and constraints begin that go with a failed component. Others keep their
rows, so that storage keeps its level, and only lose their `DISPATCH`."""


class Model(NamedTuple):
    """The `columns` and `rows` of one snapshot, and the `item`, `name` and `row` of each floor."""

    c: Context
    columns: pd.DataFrame
    rows: pd.DataFrame
    floors: pd.DataFrame


class Effect(NamedTuple):
    """What is out: columns that are 0, rows that lapse, and columns that lose their limits."""

    zeroed: np.ndarray
    lapsed: np.ndarray
    freed: np.ndarray


def places(table: pd.DataFrame, items: Iterable[str], names: Iterable[str] | None = None) -> np.ndarray:
    return np.flatnonzero(table["item"].isin(items) & (True if names is None else table["name"].isin(names)))


@dataclass(frozen=True)
class Failures:
    """What each element takes out when it fails, and what each bypass does while its compressor works."""

    own: list[Effect]
    bypasses: dict[int, Effect]
    gas: GasGraph

    @classmethod
    def of(cls, model: Model, emergency: Emergency, elements: Mapping[str, list[Part]]) -> Failures:
        columns, rows = (_grouped(table) for table in (model.columns, model.rows))
        stores = set(auxiliary_names(emergency.n, "Store"))

        def effect(parts: list[Part]) -> Effect:
            """A pipe keeps its gas, since its Stores keep their balance and release nothing."""
            gone = [(prefix, name) for kind, name in parts for prefix in PREFIXES.get(kind, ())]
            packs = [
                s for s in store_names(pd.Index([name for k, name in parts if k == "Link"])) if s in stores
            ]
            idle = [(item, name) for kind, name in parts for item in DISPATCH if item.startswith(f"{kind}-")]
            links = [name for kind, name in parts if kind == "Link"]
            return Effect(
                _gathered(columns, [*gone, *idle, *(("Store-p", name) for name in packs)]),
                _gathered(rows, [*gone, *(("Pipe-linepack_share", name) for name in packs)]),
                _gathered(
                    columns,
                    [
                        *((f"virtual {kind}-s", name) for kind, name in parts),
                        *(("missed", f"Link-linepack {name}") for name in links),
                    ],
                ),
            )

        bypasses = {
            number: effect([emergency.bypasses[part]])
            for number, parts in enumerate(elements.values())
            for part in parts
            if part in emergency.bypasses
        }
        return cls([effect(parts) for parts in elements.values()], bypasses, GasGraph.of(model, elements))

    def effect(self, out: np.ndarray) -> Effect:
        closed = [effect for number, effect in self.bypasses.items() if not out[number]]
        floors = Effect(np.zeros(0, int), np.zeros(0, int), self.gas.lapsed(out))
        parts = zip(floors, *(self.own[number] for number in np.flatnonzero(out)), *closed, strict=True)
        return Effect(*map(np.concatenate, parts))


def _grouped(table: pd.DataFrame) -> dict[Part, list[int]]:
    """Find the places by their item and name, and by the item's first word and their name."""
    found: dict[Part, list[int]] = {}
    for place, (item, name) in enumerate(zip(table["item"], table["name"], strict=True)):
        for key in {item, item.partition("-")[0]}:
            found.setdefault((key, name), []).append(place)
    return found


def _gathered(known: Mapping[Part, list[int]], keys: list[Part]) -> np.ndarray:
    return np.unique([place for key in keys for place in known.get(key, [])]).astype(int)


@dataclass(frozen=True)
class GasGraph:
    """The ways of gas, with one more node for all sources, and what stands at the buses with a floor.

    `element` is that of each way, or −1. `offtakes` and `loads` have a line for each floor.
    """

    graph: Graph
    element: np.ndarray
    two_way: np.ndarray
    floor_bus: np.ndarray
    floors: np.ndarray
    missed: np.ndarray
    """With `floors`: each floor's row and its slack column."""
    stations: np.ndarray
    """A line for each floor, which marks the flow of the station whose ratio it is."""
    offtakes: np.ndarray
    loads: np.ndarray
    balances: np.ndarray
    """The rows of all gas buses, on pipes or not."""
    plants: np.ndarray
    """The columns of the Links from those to other buses."""
    levels: np.ndarray
    """The columns that bring gas back to the dispatch's levels."""
    trips: np.ndarray
    """The rows that keep a plant from running below its inlet pressure."""
    is_gas_load: np.ndarray

    @classmethod
    def of(cls, model: Model, elements: Mapping[str, list[Part]]) -> GasGraph:
        n, buses, columns = model.c.n, model.c.grid.buses.indexes["name"], model.columns
        links = n.links[n.links.bus1.isin(buses) & n.links.active]
        ways = list(zip(links.bus0, links.bus1, (("Link", name) for name in links.index), strict=True))
        for kind in ("Generator", "Store", "StorageUnit"):
            table = n.c[kind].static.drop(auxiliary_names(n, kind))
            ways += [
                ("", bus, (kind, name))
                for name, bus in table.bus[table.bus.isin(buses) & table.active].items()
            ]
        start, end = (buses.get_indexer([way[side] for way in ways]) % (len(buses) + 1) for side in (0, 1))
        numbers = {part: number for number, parts in enumerate(elements.values()) for part in parts}
        two_way = np.pad(anywhere(given(n, "Link", "p_min_pu", links.index) < 0), (0, len(ways) - len(links)))
        at, station = (
            model.floors["name"].where(model.floors["item"].isin(items), "").to_numpy()[:, None]
            for items in (["Bus-pressure"], RATIOS)
        )
        users = n.links.bus0.drop(gas_links(n).index)
        taken_at = columns["name"].map(users).where(columns["item"] == "Link-p").to_numpy()
        gases = n.buses.index[is_gas(model.c, n.buses.carrier)]
        burners = n.links.index[n.links.bus0.isin(gases) & ~n.links.bus1.isin(gases)]
        return cls(
            Graph(start, end, len(buses) + 1),
            np.array([numbers.get(way[2], -1) for way in ways], int),
            two_way,
            buses.get_indexer(at.ravel()),
            model.floors.row.to_numpy(int),
            places(columns, ["missed"]),
            station == columns["name"].where(columns["item"] == "Link-p").to_numpy(),
            at == taken_at,
            at == n.loads.bus.to_numpy(),
            np.intersect1d(places(model.rows, model.rows["item"], gases), balances_of(model.rows)),
            places(columns, ["Link-p"], burners),
            places(columns, ["below", "above"], n.stores.index[n.stores.bus.isin(gases)]),
            places(model.rows, ["Plant-inlet_pressure_min"]),
            n.loads.bus.isin(gases).to_numpy(),
        )

    def lapsed(self, out: np.ndarray) -> np.ndarray:
        """Return `missed` of the buses without customers that a failure touches, or cuts off from supply."""
        idle = (self.floor_bus >= 0) & ~self.offtakes.any(axis=1) & ~self.loads.any(axis=1)
        if not idle.any() or not (gone := np.append(out, False)[self.element]).any():
            return self.missed[:0]
        root = np.array([self.graph.size - 1])
        before, now = (reached(self.graph, left, left & self.two_way, root) for left in (gone | True, ~gone))
        touched = before & ~now
        touched[self.graph.end[gone]] = touched[self.graph.start[gone]] = True
        return np.asarray(self.missed[idle & touched[self.floor_bus]])


def is_gas(c: Context, carriers: pd.Series) -> pd.Series:
    return carriers.isin(c.grid.buses.carrier.to_numpy()) | carriers.map(
        lambda name: built_in(name) is not None
    )


def balances_of(rows: pd.DataFrame) -> np.ndarray:
    return np.flatnonzero(rows.role.isin((Role.BALANCE, Role.GAS_BALANCE)))
