"""Simulating a water grid: its temperatures step by step, for given flows and heat."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.plants import curve_of, read_plants
from gasgrid_pypsa.components.heat import auxiliary
from gasgrid_pypsa.components.heat.auxiliary import attached
from gasgrid_pypsa.components.heat.faults import heat_faults
from gasgrid_pypsa.components.heat.grid import WaterGrid
from gasgrid_pypsa.components.heat.results import (
    HEAT_TOLERANCE,
    TEMPERATURE_TOLERANCE,
    booked_powers,
    record_heat,
    write_series,
)
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import recorded_horizon
from gasgrid_pypsa.components.views import scenario_readers
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.physics.heat import FREEZING, HOTTEST, SPECIFIC_HEAT, floating_parts, next_temperature


@dataclass(frozen=True)
class SimulatedHeat:
    """`supplied` is the heat that holds each bus at its fixed temperature, beyond what `ports` give it."""

    water: WaterGrid
    ports: list[HeatPort]
    temperature: np.ndarray
    supplied: np.ndarray

    @property
    def violations(self) -> pd.DataFrame:
        """List each bus and snapshot that is beyond a temperature limit."""
        water, found = self.water, []
        for limit, sign in (("temperature_min", -1), ("temperature_max", 1)):
            bound = water.of_buses(limit)
            at = np.nonzero(water.bus_exists & (sign * (self.temperature - bound) > TEMPERATURE_TOLERANCE))
            snapshots = water.n.snapshots[water.horizon.positions[at[1]]].to_flat_index()
            place = {"component": "Bus", "name": water.buses[at[2]], "snapshot": snapshots}
            place |= {"scenario": water.n.scenarios[at[0]]} if water.n.has_scenarios else {}
            found.append(
                pd.DataFrame(place | {"limit": limit, "value": self.temperature[at], "bound": bound[at]})
            )
        return pd.concat(found, ignore_index=True)

    def write(self, n: pypsa.Network) -> None:
        """Write the temperatures, and the heat of all that stands at a junction."""
        water, temperature = self.water, self.temperature
        auxiliary.sync_heat(n, supplies=True)
        powers = booked_powers(water, temperature) | {auxiliary.SUPPLY: self.supplied}
        for carrier, (component, names, _, owners) in auxiliary.accounts(water, supplies=True).items():
            write_series(water, component, "p", powers[carrier][..., owners], names)
            if carrier == auxiliary.STORED:
                write_series(water, component, "e", water.stored(temperature)[..., owners], names)
        sent = water.circuit.pipe_power(water.circuit.sent, temperature)
        for column, power in (("p0", sent), ("p1", -sent)):
            write_series(water, "Link", column, power, water.pipes.index)
        for port in self.ports:
            write_series(water, port.component, port.column, port.power, port.buses.index)
        write_series(water, "Bus", "temperature", temperature, water.buses)
        record_heat(n, water.horizon)


def simulate_heat(n: pypsa.Network, horizon: Horizon, replay: bool = False) -> SimulatedHeat | None:
    """Find the temperatures of the network's water grid, if it has one. The network is not changed."""
    if faults := heat_faults(n):
        raise InputError(faults)
    if (water := WaterGrid.read(n, horizon)) is None:
        return None
    if replay:
        _require_solved_start(water)
    ports = list(given_ports(water, replay))
    heat = heat_input(water, ports)
    temperature = _temperatures(water, heat, replay)
    lacking = -(water.circuit.net_heat(temperature) + water.released(temperature) + heat) * water.bus_exists
    _refuse_unphysical(water, temperature, np.where(np.isnan(water.fixed), lacking, 0.0))
    return SimulatedHeat(water, ports, temperature, np.where(np.isnan(water.fixed), 0.0, lacking))


def _require_solved_start(water: WaterGrid) -> None:
    """Refuse a replay that would start anew where the solve went on from stored heat."""
    n, first = water.n, water.horizon.positions[0]
    solved = "temperature" in n.c["Bus"].dynamic and first - 1 in recorded_horizon(n)[0]
    if solved and water.horizon.continues and water.capacity.any():
        raise InputError(
            f"snapshots: the water at {n.snapshots[first]} holds heat from earlier snapshots; "
            "expected a replay from the first one that was solved"
        )


def _temperatures(water: WaterGrid, heat: np.ndarray, replay: bool) -> np.ndarray:
    """Step through the snapshots. Where nothing decides a level, it is the replayed, initial or last one."""
    horizon, start = water.horizon, water.starting()
    fixed = np.where(water.bus_exists, water.fixed, 0.0)
    levels = np.where(horizon.starts[:, None], water.initial, np.nan)
    if replay:
        solved = water.result("Bus", "temperature", water.buses)
        levels = np.where(solved > 0, solved, levels)
    temperature = np.zeros(fixed.shape)
    for at in np.ndindex(fixed.shape[:2]):
        scenario, t = at
        before = start[at] if horizon.starts[t] else temperature[scenario, t - 1]
        stores = ~np.isnan(before) & (water.capacity[at] > 0)
        inertia = np.divide(water.capacity[at], horizon.hours[t], out=np.zeros(len(stores)), where=stores)
        circuit = water.circuit.at(at)
        parts = floating_parts(circuit, stores | ~np.isnan(fixed[at]))
        held = _pinned(water, t, parts, fixed[at], np.where(levels[at] > 0, levels[at], before))
        temperature[at] = next_temperature(circuit, inertia, np.nan_to_num(before), heat[at], held)
    return temperature


def _pinned(water: WaterGrid, t: int, parts: np.ndarray, fixed: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Fix one bus of each floating part at its level."""
    known = np.flatnonzero((parts >= 0) & ~np.isnan(level))
    if (unknown := (parts >= 0) & ~np.isin(parts, parts[known])).any():
        advice = "give one of them a temperature_set or a temperature_initial, or their pipes a heat_transfer"
        _refuse(water, "Nothing decides the temperature of", unknown, t, advice)
    pins = known[np.unique(parts[known], return_index=True)[1]]
    return np.where(np.isin(np.arange(len(fixed)), pins), level, fixed)


def _refuse_unphysical(water: WaterGrid, temperature: np.ndarray, lacking: np.ndarray) -> None:
    scale = SPECIFIC_HEAT * abs(water.circuit.flow).max() * 100
    cold, hot = temperature < FREEZING - TEMPERATURE_TOLERANCE, temperature > HOTTEST + TEMPERATURE_TOLERANCE
    for wrong, problem, advice in (
        (
            ~(abs(lacking) <= max(HEAT_TOLERANCE * scale, 1e-6)),
            "There is no steady state, since heat in and heat out differ in the grid of",
            "give its supply a temperature_set",
        ),
        (cold, "The water would freeze at", "they need more heat or more water_flow"),
        (hot, f"The water would pass {HOTTEST:g} K at", "they need less heat or more water_flow"),
    ):
        if (wrong := wrong & water.bus_exists).any():
            _refuse(water, problem, wrong.any(axis=(0, 1)), int(wrong.any(axis=(0, 2)).argmax()), advice)


def _refuse(water: WaterGrid, problem: str, buses: np.ndarray, t: int, advice: str) -> NoReturn:
    when = water.n.snapshots[water.horizon.positions[t]]
    raise InputError(f"{problem} buses {name_some(water.buses[buses], 20)}, first at {when}; {advice}")


class HeatPort(NamedTuple):
    """The result `column` of some components at junctions. `sign` times `power` enters `buses`."""

    component: str
    column: str
    buses: pd.Series
    power: np.ndarray
    sign: np.ndarray | float


def given_ports(water: WaterGrid, replay: bool) -> Iterator[HeatPort]:
    """Yield the power at each port: its set point or else none, and in a replay what was solved."""
    for component, port, ends in attached(water):
        names, column = ends.index, f"p{port}"
        if replay and component != "Load":
            power = water.result(component, column, names)
        else:
            power = _set_points(water, component, names)
            power = _at_port(water, component, port, names, power) if port else power
        power = np.nan_to_num(power) * water.active(component, names)
        sign = -1.0 if port else water.number(component, "sign", names)
        yield HeatPort(component, column, ends, power, sign)


def heat_input(water: WaterGrid, ports: list[HeatPort]) -> np.ndarray:
    """Sum what plants, stores and loads put into each junction."""
    total = np.zeros(water.bus_exists.shape)
    for port in ports:
        np.add.at(total.T, water.buses.get_indexer(port.buses), (port.sign * port.power).T)
    return total


def _set_points(water: WaterGrid, component: str, names: pd.Index) -> np.ndarray:
    """Read the set points as the gas grid does, so that a plant on both runs at one power."""
    positions = water.horizon.positions
    powers = [reader.view(component, names).set_point() for reader in scenario_readers(water.n, positions)]
    return np.stack([np.broadcast_to(power, (len(positions), len(names))) for power in powers])


def _at_port(water: WaterGrid, component: str, port: str, names: pd.Index, power: np.ndarray) -> np.ndarray:
    """Return what Links or Processes draw at one port when they run at `power`."""
    if component != "Link":
        return -power * water.number(component, f"rate{port}", names)
    if port == "0":
        return power
    if port == "1":
        curve = curve_of(water.horizon.select(read_plants(water.n, names)))
        output = curve.output(water.labelled(power, names)).transpose(*columns.DIMS, missing_dims="ignore")
        return -output.to_numpy().reshape(power.shape)
    return -power * water.number("Link", f"efficiency{port}", names)
