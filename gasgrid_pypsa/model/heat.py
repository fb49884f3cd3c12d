"""District heating: temperatures, and the heat that they move, store and lose.

The energy balance of a junction is monee's. Each term is a component, and PyPSA's nodal balance sums them:

C · (T(t) − T(t − 1)) / Δt = Σ c·ṁ·T of the water that arrives − Σ c·ṁ·T of what leaves + plants − loads
"""

from __future__ import annotations

import logging
from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components.columns import pick
from gasgrid_pypsa.components.heat import auxiliary
from gasgrid_pypsa.components.heat.auxiliary import Account, attached
from gasgrid_pypsa.components.heat.grid import WaterGrid
from gasgrid_pypsa.components.record import recorded_horizon
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.expressions import Terms, variable_labels
from gasgrid_pypsa.model.roles import Role
from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.physics.heat import FREEZING, HOTTEST, OfEnds

logger = logging.getLogger(__name__)

TEMPERATURE = "Bus-temperature"


def define_heat(c: Context) -> bool:
    """Add the water grid, if there is one. Say whether it goes on from an earlier window's temperatures."""
    if (whole := WaterGrid.read(c.n)) is None:
        return False
    accounts = auxiliary.accounts(whole)
    if missing := auxiliary.missing_auxiliaries(c.n, accounts):
        raise InputError(
            f"The model has no {name_some(missing)}. Call `gg.prepare(n)` after the last change to the "
            "network, and before `n.optimize`."
        )
    water = replace(whole, horizon=c.horizon)
    carried = auxiliary.carried_temperature(water)
    define_temperature(c, water)
    define_heat_transport(c, water)
    if auxiliary.LOSS in accounts:
        define_heat_loss(c, water, accounts[auxiliary.LOSS])
    if auxiliary.FEED in accounts:
        define_water_feed(c, water, accounts[auxiliary.FEED])
    if auxiliary.STORED in accounts:
        start = water.starting(carried)
        define_stored_heat(c, water, accounts[auxiliary.STORED], start)
        given = not np.isnan(water.initial).all()
        warned = carried is not None and (given or recorded_horizon(c.n)[1])  # by a window before
        define_heat_closure(c, water, accounts[auxiliary.STORED], start, warn=not warned)
    if carried is None:
        warn_of_open_limits(water)
    return carried is not None


def define_temperature(c: Context, water: WaterGrid) -> None:
    """temperature_min ≤ T ≤ temperature_max, or T = temperature_set."""
    exists, low, high = (water.labelled(x, water.buses) for x in (water.bus_exists, *water.bounds))
    c.add_variables(TEMPERATURE, exists, low, high, role=Role.TEMPERATURE)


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


def define_heat_closure(c: Context, water: WaterGrid, stores: Account, start: np.ndarray, warn: bool) -> None:
    """Σ e(last) = Σ e(first) in each cycle, over the junctions of one grid that start from steady state.

    The optimiser chooses that state, and would choose a hot one. A grid with a supply of fixed
    temperature, or with no plant, has to follow its input instead.
    """
    firsts = np.flatnonzero(c.horizon.starts)
    lasts, parts = c.horizon.previous[firsts], _parts(water, firsts)
    steered = np.isin(parts, parts[..., _plant_buses(water) & ~water.is_supply])
    holds = water.capacity[:, firsts] > 0
    free = steered & ~np.isin(parts, parts[..., water.is_supply])
    closed = holds & free & np.isnan(start[:, firsts])
    if warn and len(names := water.buses[(holds & ~closed)[:, ~c.horizon.steady[firsts]].any(axis=(0, 1))]):
        logger.warning(
            "The water at buses %s need not end with the heat that it starts with, and the difference is "
            "free. `gg.check` states it; a temperature_min in the last snapshot limits it.",
            name_some(names),
        )
    chosen = (closed & (lasts > firsts)[:, None])[..., stores.owners]
    if chosen.any():
        energy = variable_labels(c, "Store-e", stores.names).reshape(len(chosen), -1, len(stores.names))
        grids, rows = np.unique(parts[..., stores.owners][chosen], return_inverse=True)
        labels = np.append(energy[:, lasts][chosen], energy[:, firsts][chosen])
        change = Terms(np.tile(rows, 2), labels, np.repeat([1.0, -1.0], len(rows)))
        cycles = xr.DataArray(pd.Index(np.arange(len(grids)), name="cycle"))
        c.model.add_constraints(change.expression(cycles, c.model), "=", 0, name="heat_closure")


def warn_of_open_limits(water: WaterGrid) -> None:
    limited = ~np.isnan(water.of_buses("temperature_min") + water.of_buses("temperature_max"))
    unlimited = (water.bus_exists & ~limited & np.isnan(water.fixed)).any(axis=(0, 1))
    if len(names := water.buses[unlimited & _plant_buses(water)]):
        message = "Buses %s have a plant but lack a temperature limit, so the water may take %g to %g K."
        logger.warning(message, name_some(names), FREEZING, HOTTEST)


def _plant_buses(water: WaterGrid) -> np.ndarray:
    """Say which junctions have anything but Loads and pipes."""
    return water.buses.isin([bus for kind, _, ends in attached(water) if kind != "Load" for bus in ends])


def _parts(water: WaterGrid, firsts: np.ndarray) -> np.ndarray:
    """Number the connected grids, with other numbers in each scenario and cycle."""
    exists, circuit, size = water.pipe_exists[:, firsts], water.circuit, len(water.buses)
    copy, pipe = np.nonzero(exists.reshape(-1, exists.shape[-1]))
    graph = Graph(
        copy * size + circuit.start[pipe], copy * size + circuit.end[pipe], exists[..., 0].size * size
    )
    return graph.parts.reshape(*exists.shape[:2], size)
