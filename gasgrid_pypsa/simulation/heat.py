"""Simulating a water grid: its temperatures step by step, for given flows and heat."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.analysis.heat import (
    HEAT_TOLERANCE,
    TEMPERATURE_TOLERANCE,
    booked_powers,
    record_heat,
    write_series,
)
from gasgrid_pypsa.components.heat import companions
from gasgrid_pypsa.components.heat.dispatch import Port, given_ports, heat_input
from gasgrid_pypsa.components.heat.faults import heat_faults
from gasgrid_pypsa.components.heat.grid import WaterGrid
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import recorded_horizon
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.physics.heat import FREEZING, HOTTEST, SPECIFIC_HEAT
from gasgrid_pypsa.physics.heat_step import floating_parts, next_temperature


@dataclass(frozen=True)
class SimulatedHeat:
    """`supplied` is the heat that holds each bus at its fixed temperature, beyond what `ports` give it."""

    water: WaterGrid
    ports: list[Port]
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
        companions.sync_heat(n, supplies=True)
        powers = booked_powers(water, temperature) | {companions.SUPPLY: self.supplied}
        for carrier, (component, names, _, owners) in companions.accounts(water, supplies=True).items():
            write_series(water, component, "p", powers[carrier][..., owners], names)
            if carrier == companions.STORED:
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
