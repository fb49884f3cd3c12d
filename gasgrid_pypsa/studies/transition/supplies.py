"""Reading the sources, and the biomethane plants with their connections (thesis, 4.3 and chapter 5)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.physics import biomethane
from gasgrid_pypsa.studies.transition.case import MONTHS, Supplies
from gasgrid_pypsa.studies.transition.demand import by_month
from gasgrid_pypsa.studies.transition.pipes import EARLIEST_BUILD, UNLIMITED, capacities, pipe_levels
from gasgrid_pypsa.studies.transition.scope import Scope, is_plant, numbers, words, wrong
from gasgrid_pypsa.studies.transition.settings import TransitionSettings, key_of
from gasgrid_pypsa.studies.transition.sizes import costs_per_mw

TOP_LEVEL = "transmission"


def supply_faults(n: pypsa.Network, table: pd.DataFrame, settings: TransitionSettings) -> Iterator[Fault]:
    def refuse(mask: object, column: str, expected: str) -> list[Fault]:
        return wrong(table, mask, "Generator", column, expected)

    plant, sized = is_plant(table), ~np.isnan(numbers(table, "electric_size"))
    least, most = (by_month(n, "Generator", column, table.index) for column in ("p_min_pu", "p_max_pu"))
    yield from refuse(~((least >= 0) & (least <= most)).all(axis=0), "p_min_pu", "0 to p_max_pu")
    yield from refuse(plant & least.any(axis=0), "p_min_pu", "0, since `biomethane` says what is forced")
    yield from refuse(least.any(axis=0) & np.isinf(table.p_nom), "p_nom", "a finite size, for p_min_pu")
    yield from refuse(~(table.p_nom >= 0), "p_nom", "at least 0")
    yield from refuse(
        np.nan_to_num(by_month(n, "Generator", "p_set", table.index)).any(axis=0), "p_set", "none"
    )
    yield from refuse(sized & (table.p_nom != 0), "p_nom", "either this or `electric_size`")
    unsized = plant & ~sized & ~((table.p_nom > 0) & np.isfinite(table.p_nom))
    yield from refuse(unsized, "electric_size", "the biogas plant's size in MW, or its gas as `p_nom`")
    yield from refuse(
        ~sized & ~np.isnan(numbers(table, "electric_efficiency")),
        "electric_efficiency",
        "none without `electric_size`",
    )
    yield from refuse(
        ~plant & (numbers(table, "connection_length") > 0),
        "connection_length",
        "none, or the carrier 'biomethane'",
    )
    undated = np.isfinite(table.lifetime) & (table.build_year < EARLIEST_BUILD)
    yield from refuse(undated, "build_year", "the year in which its `lifetime` began")
    limited = ~np.isnan(numbers(table, "annual_limit"))
    yield from refuse(limited & np.isfinite(table.e_sum_max), "e_sum_max", "either this or `annual_limit`")
    if settings.biomethane != "none" and not plant.any():
        expected = "'none', since no Generator has the carrier 'biomethane'"
        yield Fault("Settings", "", "biomethane", settings.biomethane, expected)


def sizes_of(table: pd.DataFrame, settings: TransitionSettings) -> np.ndarray:
    """Return each Generator's MW of gas: its `p_nom`, or what follows from its `electric_size`."""
    size, given = numbers(table, "electric_size"), numbers(table, "electric_efficiency")
    efficiency = np.where(np.isnan(given), biomethane.electric_efficiency(size), given)
    output = biomethane.output(size, efficiency, settings.methane_heating_value)
    return np.where(np.isnan(size), numbers(table, "p_nom"), output)


def read_supplies(n: pypsa.Network, scope: Scope, gas: xr.Dataset, settings: TransitionSettings) -> Supplies:
    table, years = scope.generators, np.arange(settings.first_year, settings.last_year + 1)
    plant, size, start = is_plant(table), sizes_of(table, settings), numbers(table, "build_year")
    running = (years[:, None] >= start) & (years[:, None] < start + numbers(table, "lifetime"))
    running &= ~plant | (settings.biomethane != "none")
    lower, upper = (
        np.tile(by_month(n, "Generator", column, table.index), (len(years), 1))
        * np.repeat(running, MONTHS, axis=0)
        * np.minimum(size, UNLIMITED)
        for column in ("p_min_pu", "p_max_pu")
    )
    lower = np.where(plant & (settings.biomethane == "all"), upper, lower)
    annual = np.nan_to_num(
        np.fmin(numbers(table, "annual_limit"), numbers(table, "e_sum_max")), nan=np.inf, posinf=np.inf
    )
    year = np.clip(start - years[0], 0, len(years)).astype(int)
    costs = np.zeros((2, len(table)))
    if (paid := plant & upper.any(axis=0) & (numbers(table, "connection_length") > 0)).any():
        costs[:, paid] = _connection_costs(table[paid], size[paid], scope, gas, settings)
    return Supplies(table.index, lower, upper, annual, plant, year, *costs)


def _connection_costs(
    plants: pd.DataFrame, output: np.ndarray, scope: Scope, gas: xr.Dataset, settings: TransitionSettings
) -> np.ndarray:
    """Price the smallest pipe that carries each plant's gas (eqs. 25 and 28, and section 5.5).

    As in table 5.2, the operator pays its share of the investment and all of the fixed cost.
    """
    at, level = (
        gas.indexes["name"].get_indexer(plants.bus),
        _bus_levels(scope)[plants.bus].set_axis(plants.index),
    )
    offered = capacities(np.tile(settings.sizes, (len(plants), 1)), gas, at, at, settings)
    enough = offered * (1 + settings.tolerance) >= output[:, None]
    if faults := wrong(
        plants.assign(output=output),
        ~enough[:, -1],
        "Generator",
        "output",
        "no more than the largest pipe carries",
    ):
        raise InputError(faults)
    capacity = offered[np.arange(len(plants)), enough.argmax(axis=1)]
    priced = level if settings.connection_level is None else level.map(lambda _: settings.connection_level)
    investment, fixed = costs_per_mw(priced, numbers(plants, "connection_length"), settings, "Generator")
    degree = pd.concat([scope.pipes.bus0, scope.pipes.bus1]).value_counts()
    at_end = plants.bus.isin(degree.index[degree == 1]) & plants.bus.isin(scope.loads.bus)
    free = (at_end & (level.map(key_of) != TOP_LEVEL)).to_numpy() & settings.free_at_ends
    return np.array([investment * settings.connection_share, fixed]) * capacity * ~free


def _bus_levels(scope: Scope) -> pd.Series:
    """Take a bus's own level, or else that of a pipe at it."""
    levels, own = pipe_levels(scope), words(scope.buses, "level")
    of_pipes = pd.concat([levels.set_axis(scope.pipes[port]) for port in ("bus0", "bus1")])
    of_pipes = of_pipes[of_pipes != ""].groupby(level=0).first()
    return own.where(own != "", of_pipes.reindex(own.index, fill_value=""))
