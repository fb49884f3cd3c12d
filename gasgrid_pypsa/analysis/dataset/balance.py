"""What enters and leaves each bus, other than by its own grid."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis.dataset.solved import Arrays, SolvedNetwork
from gasgrid_pypsa.analysis.dataset.variables import BRANCHES
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.auxiliary import POWER_CARRIERS, RATIONING_CARRIERS, auxiliary_names
from gasgrid_pypsa.components.heat.auxiliary import LOSS, heat_auxiliary_names
from gasgrid_pypsa.components.heat.grid import has_water, water_pipes
from gasgrid_pypsa.components.ports import bus_columns


def bus_kinds(s: SolvedNetwork) -> pd.DataFrame:
    """Return each bus's `carrier`, its `grid`, and the `unit` of its flows."""
    carrier, gas = columns.text(s.n, "Bus", "carrier"), s.grid.buses
    water = water_pipes(s.n)[["bus0", "bus1"]].to_numpy().ravel() if has_water(s.n) else []
    grids = {
        "gas": s.buses.isin(gas.indexes["name"]),
        "heat": s.buses.isin(water) | carrier.str.contains("heat"),
        "power": carrier.isin(POWER_CARRIERS),
    }
    inert = gas.indexes["name"][s.dense(gas.heating_value)[0, 0] == 0]
    kinds = {"carrier": carrier, "grid": np.select(list(grids.values()), list(grids), "other")}
    return pd.DataFrame(kinds | {"unit": np.where(s.buses.isin(inert), "t/h", "MW")})


def rationing_generators(s: SolvedNetwork) -> pd.Index:
    table = s.table("Generator")
    return table.index[table.carrier.isin(RATIONING_CARRIERS)]


def own_generators(s: SolvedNetwork) -> pd.Index:
    """Name the Generators that stand for neither rationing nor a water grid's books."""
    others = rationing_generators(s).union(heat_auxiliary_names(s.n, "Generator"))
    return s.table("Generator").index.difference(others, sort=False)


def balance(s: SolvedNetwork) -> Arrays:
    """Over a grid, supply + rationing + storage + unpacking = demand + conversion."""
    generators, rations, packs = s.table("Generator"), rationing_generators(s), auxiliary_names(s.n, "Store")
    losses = generators.index[generators.carrier == LOSS].intersection(heat_auxiliary_names(s.n, "Generator"))
    converted, sent = _drawn_by_branches(s)
    terms = {
        "supply": _injected(s, "Generator", generators.index.difference(rations).difference(losses))
        - _injected(s, "Generator", rations, part=-1),
        "rationing": _injected(s, "Generator", rations, part=1),
        "storage": _injected(s, "Store", s.table("Store").index.difference(packs))
        + _injected(s, "StorageUnit", s.table("StorageUnit").index),
        "unpacking": _injected(s, "Store", packs),
        "demand": 0.0 - _injected(s, "Load", s.table("Load").index),
        "conversion": converted - _injected(s, "Generator", losses),
    }
    if s.has("Bus", "supply"):  # a fixed pressure supplies what is lacking, with or without a Generator
        given = terms["supply"] + terms["rationing"] + terms["storage"] + terms["unpacking"]
        lacking = terms["demand"] + terms["conversion"] + sent - given
        terms["supply"] += np.where(s.result("Bus", "supply", s.buses) != 0, lacking, 0.0)
    return terms


def _injected(s: SolvedNetwork, component: str, names: pd.Index, part: int = 0) -> np.ndarray:
    """`part` 1 keeps only what is put in, and −1 only what is taken, as by a slack for surplus."""
    if names.empty:
        return s.full(len(s.buses))
    power = s.result(component, "p", names) * s.number(component, "sign", names)
    return s.by_bus(np.maximum(part * power, 0) if part else power, s.table(component).bus[names])


def _drawn_by_branches(s: SolvedNetwork) -> tuple[np.ndarray, np.ndarray]:
    """Return what branches convert or lose at each bus, and what they send on as the same carrier."""
    carrier, drawn, sent = s.table("Bus").carrier, s.full(len(s.buses)), s.full(len(s.buses))
    for component in (*BRANCHES, "Process"):
        table = s.table(component)
        for port, ends in bus_columns(table).items() if len(table) else ():
            drawn += s.by_bus(s.result(component, f"p{port[3:]}", table.index), ends)
        if len(within := table[table.bus0.map(carrier) == table.bus1.map(carrier)]):
            p1 = s.result(component, "p1", within.index)
            sent += s.by_bus(p1, within.bus1) - s.by_bus(p1, within.bus0)
    return drawn - sent, sent
