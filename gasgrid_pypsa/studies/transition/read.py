"""From a network to a `TransitionCase`, with notes on all that is assumed or left out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.compat import without_model
from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.faults import column_faults
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.gas.real_gas import evaluated
from gasgrid_pypsa.components.record import require_network
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.physics.real_gas import IDEAL, Fluid
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.studies.common import refuse
from gasgrid_pypsa.studies.transition.assets import (
    given_capacity,
    link_faults,
    read_pipes,
    read_stations,
    read_supplies,
    supply_faults,
    table_diameter,
    unit_speed,
)
from gasgrid_pypsa.studies.transition.case import CLOSED, OLD, LossCurve, Physics, Pipes, TransitionCase
from gasgrid_pypsa.studies.transition.demand import load_demand, month_hours
from gasgrid_pypsa.studies.transition.scope import Scope, is_plant, numbers, scope_faults, words, wrong
from gasgrid_pypsa.studies.transition.settings import TransitionSettings

NOTED_ERROR = 0.01
OPEN_RESISTANCE = 1e-6
"""Of a valve or short pipe, over the median pipe's."""


@dataclass(frozen=True)
class Reading:
    """A case, with the completed copy of the network that it stems from, and MW by month and Load."""

    case: TransitionCase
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
    if settings.hydraulics:
        note_compressibility(gas, assumptions)
    parts = pipes, read_stations(scope.stations, settings), read_supplies(n, scope, gas, settings)
    case = TransitionCase(
        settings, buses, Graph(start, end, len(buses) + 1), month_hours(n), demand, *parts, physics
    )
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
    refuse(faults)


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
    sound2 = physics.sound_speed_squared(gas.molar_mass, gas.temperature, gas.compressibility).data
    height = np.nan_to_num(gas.elevation.data)
    scale = np.nan_to_num(np.exp(2 * physics.GRAVITY * height / sound2), nan=1.0)
    stretch = scale[start] / physics.head_factors(height[end] - height[start], sound2[start])[0] ** 2
    drop = _drop(scope.pipes, grid, gas.isel(name=start), pipes.diameter)
    drop = LossCurve(drop.resistance * stretch[:, None], drop.reynolds, drop.roughness)
    low, high = _pressure_limits(scope, gas)
    return Physics(scale, scale * low**2, scale * high**2, drop, unit_speed(gas, start, pipes.diameter))


def _pressure_limits(scope: Scope, gas: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Join the stations' limits to their buses'. A bus that has no Link needs none."""
    low, high = np.nan_to_num(gas.pressure_min.data), np.nan_to_num(gas.pressure_max.data, nan=1.0)
    stations, buses = scope.stations, scope.buses.index
    np.fmax.at(low, buses.get_indexer(stations.bus0), numbers(stations, "inlet_pressure_min"))
    np.fmin.at(high, buses.get_indexer(stations.bus1), numbers(stations, "outlet_pressure_max"))
    return low, high


def _drop(table: pd.DataFrame, grid: Grid, gas: xr.Dataset, diameter: np.ndarray) -> LossCurve:
    """Follow `simulate`: a given W or friction, else Colebrook-White if there is a roughness."""

    def column(name: str) -> np.ndarray:
        return numbers(table, name)[:, None]

    size = np.where(diameter > 0, diameter, np.nan)
    content = physics.content_per_kg(gas.heating_value.data)[:, None]
    sound2 = physics.sound_speed_squared(gas.molar_mass, gas.temperature, gas.compressibility).data[:, None]
    varying = np.isnan(column("friction")) & ~np.isnan(column("roughness")) & (diameter > 0)
    varying[:, OLD] &= np.isnan(numbers(table, "weymouth"))
    rough = physics.rough_friction(size, INPUTS["Link"]["roughness"].default)
    friction = np.where(varying, 1.0, np.where(np.isnan(column("friction")), rough, column("friction")))
    resistance = physics.weymouth(column("length"), size, friction, sound2, content) ** -2.0
    rows = grid.pipes.reindex(name=table.index)
    derived = np.isnan(numbers(table, "weymouth"))  # for the pipe's own Z, and here it has that of its start
    own = rows.weymouth.data**-2.0 * np.where(
        derived, gas.compressibility.data / rows.compressibility.data, 1
    )
    resistance[:, OLD] = np.where(varying[:, OLD], resistance[:, OLD], own)
    resistance = np.nan_to_num(resistance, nan=OPEN_RESISTANCE * np.nanmedian(own))
    resistance[:, CLOSED] = 0.0
    reynolds = 4000 / (np.pi * size * gas.viscosity.data[:, None] * content * physics.SECONDS_PER_HOUR)
    return LossCurve(
        resistance, np.where(varying, reynolds, 0.0), np.where(varying, column("roughness") / size, 0.0)
    )


NATURAL_GAS = (15.0, 22.0)
"""The molar masses in g/mol that the thesis's capacities are taken to suit."""


def complete(n: pypsa.Network, settings: TransitionSettings, assumptions: Assumptions) -> None:
    """Give each pipe a diameter, and join each plant that stands apart to the nearest pipe."""
    scope = Scope.of(n)
    pipes = scope.pipes[(scope.pipes.gas_role == "pipe") & np.isnan(numbers(scope.pipes, "diameter"))]
    if len(pipes):
        links = n.c["Link"].static
        links["diameter"] = numbers(links, "diameter")
        links.loc[pipes.index, "diameter"] = table_diameter(given_capacity(pipes), settings.table)
        assumptions.about(
            pipes.index, "{count} pipes get the diameter that their capacity has in the table: {names}."
        )
    if settings.biomethane != "none":
        _join_plants(n, scope, assumptions)


def _join_plants(n: pypsa.Network, scope: Scope, assumptions: Assumptions) -> None:
    plants, links = scope.generators[is_plant(scope.generators)], scope.tables["Link"]
    apart = ~plants.bus.isin([*links.bus0, *links.bus1, *scope.loads.bus])
    unmeasured = np.isnan(numbers(plants, "connection_length"))
    text = "{count} plants at buses of the grid have no `connection_length`, and cost nothing: {names}."
    assumptions.about(plants.index[~apart & unmeasured], text)
    if not apart.any():
        return
    plants, sites = plants[apart], scope.buses.loc[plants.bus[apart]].set_axis(plants.index[apart])
    faults = wrong(
        plants, (sites.x == 0) & (sites.y == 0), "Generator", "bus", "a bus of the grid, or one with x and y"
    )
    faults += wrong(
        plants, ~unmeasured[apart], "Generator", "connection_length", "none, or a `bus` of the grid"
    )
    refuse(faults)
    _snap(n, sites.assign(level=words(sites, "level"))[["x", "y", "level"]])


def _snap(n: pypsa.Network, sites: pd.DataFrame) -> None:
    from gasgrid_pypsa.io.gis import snap_points

    found = snap_points(n, sites.rename(index="{} connection".format))
    generators = n.c["Generator"].static
    generators["connection_length"] = numbers(generators, "connection_length")
    generators.loc[sites.index, "bus"] = found["bus"].to_numpy()
    generators.loc[sites.index, "connection_length"] = found["distance"].to_numpy()


def note_what_is_left_out(
    n: pypsa.Network, scope: Scope, settings: TransitionSettings, assumptions: Assumptions
) -> None:
    buses, links = n.c["Bus"].static, n.c["Link"].static
    others = buses.index.difference(scope.buses.index)
    assumptions.about(
        others[buses.carrier[others].str.casefold() != "biomethane"],
        "{count} buses are no part of the gas grid, and are left out: {names}.",
    )
    idle = links.index[(words(links, "gas_role") != "") & links.active & (links.p_nom == 0)]
    assumptions.about(idle, "{count} gas Links have a p_nom of 0, and do not exist: {names}.")
    valves = scope.pipes.index[scope.pipes.gas_role == "valve"]
    assumptions.about(valves, "{count} valves stay open, and no plan that shuts one is counted: {names}.")
    assumptions.about(
        n.c["GlobalConstraint"].static.index, "{count} GlobalConstraints are left out: {names}."
    )
    for component in ("Generator", "Link"):
        table, series = scope.tables[component], n.c[component].dynamic["marginal_cost"]
        priced = (table.marginal_cost != 0) | (table.capital_cost != 0) | table.index.isin(series.columns)
        text = f"A plan has only the costs of `levels`, and not those of {{count}} {component}s: {{names}}."
        assumptions.about(table.index[priced], text)
    pipes = scope.pipes[scope.pipes.gas_role == "pipe"]
    assumptions.about(
        pipes.index[np.isinf(pipes.lifetime)], "{count} pipes have no `lifetime`, and are kept: {names}."
    )
    end = pipes.build_year + pipes.lifetime
    assumptions.about(
        pipes.index[end < settings.first_year],
        "{count} pipes are past their life, and are decided in the first year: {names}.",
    )
    twice = np.maximum(end, settings.first_year) + pipes.lifetime <= settings.last_year
    assumptions.about(
        pipes.index[twice], "{count} pipes would wear out twice, but are renewed once at most: {names}."
    )


def note_other_gases(gas: xr.Dataset, settings: TransitionSettings, assumptions: Assumptions) -> None:
    if settings.capacity == "table" and settings.capacities is None:
        other = (gas.molar_mass < NATURAL_GAS[0]) | (gas.molar_mass > NATURAL_GAS[1])
        text = "{count} buses have another gas, but their pipes get the capacities of natural gas: {names}."
        assumptions.about(gas.indexes["name"][other.to_numpy()], text)


def note_compressibility(gas: xr.Dataset, assumptions: Assumptions) -> None:
    gas = gas.isel(name=gas.fluid.notnull().to_numpy())  # a plant's site is on no pipe yet
    limits = (
        evaluated(Fluid.compressibility, gas.fluid, gas[key]) for key in ("pressure_min", "pressure_max")
    )
    missed = np.fmax(*(abs(z / gas.compressibility - 1) for z in limits)).where(gas.fluid != IDEAL)
    if (names := gas.indexes["name"][(missed > NOTED_ERROR).to_numpy()]).size:
        assumptions.about(
            names,
            f"{{count}} buses get the Z amid their limits, which misses the real gas's pressure drop "
            f"by up to {float(missed.max()):.0%}: {{names}}.",
        )
