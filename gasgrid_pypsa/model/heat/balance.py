"""monee's balance of a junction, term by term. PyPSA's own bus balance sums the terms:

C · (T(t) − T(t − 1)) / Δt = Σ c·ṁ·T of the water that arrives − Σ c·ṁ·T of what leaves + plants − loads
"""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components.columns import pick
from gasgrid_pypsa.components.heat.companions import Account
from gasgrid_pypsa.components.heat.grid import WaterGrid
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.physics.heat import FREEZING, OfEnds

TEMPERATURE = "Bus-temperature"


def define_temperature(c: Context, water: WaterGrid) -> None:
    """temperature_min ≤ T ≤ temperature_max, or T = temperature_set."""
    exists, low, high = (water.labelled(x, water.buses) for x in (water.bus_exists, *water.bounds))
    c.add_variables(TEMPERATURE, exists, low, high)


def define_heat_transport(c: Context, water: WaterGrid) -> None:
    """p0 = c · ṁ · (T − 0 °C), of the water at `bus0`."""
    owners = np.flatnonzero(water.pipes.index.isin(c.model.variables["Link-p"].indexes["name"]))
    power = _opened(c, water, "Link", "p", water.pipes.index[owners])
    _tie_to_ends(c, water, "Water-transport", (1, power), water.circuit.sent, owners)


def define_heat_loss(c: Context, water: WaterGrid, account: Account) -> None:
    """−p = c · |ṁ| · (1 − exp(−U·L / (c·|ṁ|))) · (T − T_ambient), booked at the pipe's `bus1`."""
    power = _opened(c, water, "Generator", "p", account.names)
    _tie_to_ends(c, water, "Water-loss", (-1, power), water.circuit.loss, account.owners)


def define_water_feed(c: Context, water: WaterGrid, account: Account) -> None:
    """p = c · ṁ · (T − 0 °C), with `feed_temperature` where water enters and the bus's where it leaves."""
    power = _opened(c, water, "Generator", "p", account.names)
    slope, constant = (water.labelled(x[..., account.owners], account.names) for x in water.circuit.fed)
    terms = [(1, power), (-slope, _temperature(c, account.owners, account.names))]
    c.add_constraints("Water-feed", terms, "=", constant, _present(power))


def define_stored_heat(c: Context, water: WaterGrid, account: Account, start: np.ndarray) -> None:
    """e = C · (T − 0 °C) and Δt · p = e(t − 1) − e(t) in each Store. From steady state, p starts as 0."""
    energy = _opened(c, water, "Store", "e", account.names)
    capacity, initial = (
        water.labelled(x[..., account.owners], account.names) for x in (water.capacity, water.stored(start))
    )
    everywhere = _present(energy)
    c.drop_rows("Store-energy_balance", everywhere)
    terms = [(1, energy), (-capacity, _temperature(c, account.owners, account.names))]
    c.add_constraints("Water-stored", terms, "=", -capacity * FREEZING, everywhere)
    release, follows = c.variable("Store-p", capacity), 1.0 * c.horizon.array(~c.horizon.starts)
    terms = [
        (c.horizon.array(c.horizon.hours), release),
        (follows + initial.notnull() * (1 - follows), energy),
        (-follows, energy.isel(snapshot=c.horizon.previous)),
    ]
    c.add_constraints("Water-stored_balance", terms, "=", initial.fillna(0), everywhere)


def _opened(c: Context, water: WaterGrid, component: str, column: str, names: pd.Index) -> linopy.Variable:
    """Free one of PyPSA's variables of the limits that the components' size sets, and return it."""
    everywhere = water.labelled(np.ones((*water.bus_exists.shape[:2], len(names)), bool), names)
    for side in ("lower", "upper"):
        if (rows := f"{component}-fix-{column}-{side}") in c.model.constraints:
            c.drop_rows(rows, everywhere)
    return c.variable(f"{component}-{column}", everywhere)


def _present(variable: linopy.Variable) -> xr.DataArray:
    return variable.labels != -1


def _temperature(c: Context, places: np.ndarray, names: pd.Index) -> linopy.Variable:
    temperature = c.model.variables[TEMPERATURE]
    return pick(temperature, temperature.indexes["name"][places], names)


def _tie_to_ends(
    c: Context,
    water: WaterGrid,
    name: str,
    term: tuple[int, linopy.Variable],
    form: OfEnds,
    pipes: np.ndarray,
) -> None:
    names = term[1].indexes["name"]
    at0, at1, constant = (water.labelled(x[..., pipes], names) for x in form)
    start, end = (_temperature(c, buses[pipes], names) for buses in (water.circuit.start, water.circuit.end))
    c.add_constraints(name, [term, (-at0, start), (-at1, end)], "=", constant, _present(term[1]))
