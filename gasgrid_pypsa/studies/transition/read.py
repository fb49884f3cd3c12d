"""From a network to a `Case`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.faults import column_faults
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.record import require_network
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.physics import pipes as law
from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.studies.copies import without_model
from gasgrid_pypsa.studies.transition import sizes
from gasgrid_pypsa.studies.transition.case import CLOSED, OLD, Case, Law, Physics, Pipes
from gasgrid_pypsa.studies.transition.completion import complete, note_other_gases, note_what_is_left_out
from gasgrid_pypsa.studies.transition.demand import load_demand, month_hours
from gasgrid_pypsa.studies.transition.pipes import link_faults, read_pipes, read_stations
from gasgrid_pypsa.studies.transition.scope import Scope, numbers, scope_faults, wrong
from gasgrid_pypsa.studies.transition.settings import TransitionSettings
from gasgrid_pypsa.studies.transition.supplies import read_supplies, supply_faults

OPEN_RESISTANCE = 1e-6
"""Of a valve or short pipe, over the median pipe's."""


@dataclass(frozen=True)
class Reading:
    """A case, with the completed copy of the network that it stems from, and MW by month and Load."""

    case: Case
    network: pypsa.Network
    scope: Scope
    loads: np.ndarray


def read_case(n: pypsa.Network, settings: TransitionSettings, assumptions: Assumptions) -> Reading:
    """Read a network, which stays as it is, or raise `InputError`."""
    _refuse_faults(n, settings)
    n = without_model(n)
    complete(n, settings, assumptions)
    scope, grid = Scope.of(n), _grid(n, settings)
    note_what_is_left_out(n, scope, settings, assumptions)
    buses, gas = scope.buses.index, grid.buses.reindex(name=scope.buses.index.to_numpy(object))
    note_other_gases(gas, settings, assumptions)
    loads, pipes = load_demand(n, scope.loads, settings), read_pipes(scope, gas, settings)
    demand = np.zeros((len(loads), len(buses)))
    np.add.at(demand.T, buses.get_indexer(scope.loads.bus), loads.T)
    links = scope.tables["Link"]
    start = np.append(buses.get_indexer(links.bus0), np.full(len(scope.generators), len(buses)))
    end = buses.get_indexer(pd.concat([links.bus1, scope.generators.bus]))
    physics = _physics(scope, grid, gas, pipes) if settings.hydraulics else None
    parts = pipes, read_stations(scope.stations, settings), read_supplies(n, scope, gas, settings)
    case = Case(settings, buses, Graph(start, end, len(buses) + 1), month_hours(n), demand, *parts, physics)
    return Reading(case, n, scope, loads)


def _refuse_faults(n: pypsa.Network, settings: TransitionSettings) -> None:
    require_network(n)
    if n.has_periods or n.has_scenarios:
        raise InputError(
            "The network has investment periods or stochastic scenarios; expected today's grid with the "
            "demand of one year. The settings `first_year`, `last_year` and `demand` give the years."
        )
    scope = Scope.of(n)
    faults = [fault for name, table in scope.tables.items() for fault in column_faults(n, name, table.index)]
    faults = faults or [
        *scope_faults(n, scope),
        *link_faults(scope, settings),
        *supply_faults(n, scope.generators, settings),
    ]
    if faults:
        raise InputError(faults)


def _grid(n: pypsa.Network, settings: TransitionSettings) -> Grid:
    by_velocity = settings.capacity == "velocity"
    method = "exact" if settings.hydraulics or by_velocity else "transport"
    grid = validated_grid(n, Settings.parse({"method": method, "linepack": False}))
    table = pd.DataFrame({"pressure_min": grid.buses.pressure_min.to_pandas()})
    expected = "more than 0 bar, since capacities follow from the velocity at it"
    if by_velocity and (faults := wrong(table, table.pressure_min == 0, "Bus", "pressure_min", expected)):
        raise InputError(faults)
    return grid


def _physics(scope: Scope, grid: Grid, gas: xr.Dataset, pipes: Pipes) -> Physics:
    start, end = (scope.buses.index.get_indexer(scope.pipes[port]) for port in ("bus0", "bus1"))
    sound2 = law.sound_speed_squared(gas.molar_mass, gas.temperature, gas.compressibility).data
    height = np.nan_to_num(gas.elevation.data)
    scale = np.nan_to_num(np.exp(2 * law.GRAVITY * height / sound2), nan=1.0)
    stretch = scale[start] / law.head_factors(height[end] - height[start], sound2[start])[0] ** 2
    drop = _drop(scope.pipes, grid, gas.isel(name=start), pipes.diameter)
    drop = Law(drop.resistance * stretch[:, None], drop.reynolds, drop.roughness)
    low, high = _pressure_limits(scope, gas)
    return Physics(scale, scale * low**2, scale * high**2, drop, sizes.unit_speed(gas, start, pipes.diameter))


def _pressure_limits(scope: Scope, gas: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Join the stations' limits to their buses'. A bus that has no Link needs none."""
    low, high = np.nan_to_num(gas.pressure_min.data), np.nan_to_num(gas.pressure_max.data, nan=1.0)
    stations, buses = scope.stations, scope.buses.index
    np.fmax.at(low, buses.get_indexer(stations.bus0), numbers(stations, "inlet_pressure_min"))
    np.fmin.at(high, buses.get_indexer(stations.bus1), numbers(stations, "outlet_pressure_max"))
    return low, high


def _drop(table: pd.DataFrame, grid: Grid, gas: xr.Dataset, diameter: np.ndarray) -> Law:
    """Follow `simulate`: a given W or friction, else Colebrook-White if there is a roughness."""

    def column(name: str) -> np.ndarray:
        return numbers(table, name)[:, None]

    size, content = (
        np.where(diameter > 0, diameter, np.nan),
        law.content_per_kg(gas.heating_value.data)[:, None],
    )
    sound2 = law.sound_speed_squared(gas.molar_mass, gas.temperature, gas.compressibility).data[:, None]
    varying = np.isnan(column("friction")) & ~np.isnan(column("roughness")) & (diameter > 0)
    varying[:, OLD] &= np.isnan(numbers(table, "weymouth"))
    rough = law.rough_friction(size, INPUTS["Link"]["roughness"].default)
    friction = np.where(varying, 1.0, np.where(np.isnan(column("friction")), rough, column("friction")))
    resistance = law.weymouth(column("length"), size, friction, sound2, content) ** -2.0
    own = grid.pipes.weymouth.to_pandas().reindex(table.index).to_numpy() ** -2.0
    resistance[:, OLD] = np.where(varying[:, OLD], resistance[:, OLD], own)
    resistance = np.nan_to_num(resistance, nan=OPEN_RESISTANCE * np.nanmedian(own))
    resistance[:, CLOSED] = 0.0
    reynolds = 4000 / (np.pi * size * gas.viscosity.data[:, None] * content * law.SECONDS_PER_HOUR)
    return Law(
        resistance, np.where(varying, reynolds, 0.0), np.where(varying, column("roughness") / size, 0.0)
    )
