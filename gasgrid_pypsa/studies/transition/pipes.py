"""Reading each pipe's options, and the stations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components.columns import FLAGS
from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY
from gasgrid_pypsa.errors import Fault
from gasgrid_pypsa.studies.transition import sizes
from gasgrid_pypsa.studies.transition.case import CLOSED, OLD, Pipes, Stations
from gasgrid_pypsa.studies.transition.scope import Scope, numbers, words, wrong
from gasgrid_pypsa.studies.transition.settings import TransitionSettings, key_of

UNLIMITED = 1e12
"""MW that stand for no limit, so that a share of 0 of them is no flow."""
EARLIEST_BUILD = 1800


def given_capacity(pipes: pd.DataFrame) -> np.ndarray:
    """Return `p_nom` where the user set it, and NaN where it is unlimited or `add_pipes` derived it."""
    own = numbers(pipes, "p_nom")
    derived = np.isclose(own, numbers(pipes, DERIVED_CAPACITY), rtol=1e-6, atol=0)
    return np.where(derived | np.isinf(own), np.nan, own)


def pipe_levels(scope: Scope) -> pd.Series:
    """Take a pipe's own level, or else the one that its buses agree on."""
    own, of_bus = words(scope.pipes, "level"), words(scope.buses, "level")
    start, end = (of_bus[scope.pipes[port]].set_axis(own.index) for port in ("bus0", "bus1"))
    start, end = start.where(start != "", end), end.where(end != "", start)
    return own.where(own != "", start.where(start.map(key_of) == end.map(key_of), ""))


def link_faults(scope: Scope, settings: TransitionSettings) -> Iterator[Fault]:
    links, real = scope.tables["Link"], (scope.pipes.gas_role == "pipe").to_numpy()
    pipes = scope.pipes[real]
    yield from wrong(pipes, ~(pipes.length > 0), "Link", "length", "more than 0 km, which its cost rests on")
    unsized = np.isnan(numbers(pipes, "diameter")) & np.isnan(given_capacity(pipes))
    yield from wrong(pipes, unsized, "Link", "diameter", "a diameter in mm, or a capacity as `p_nom`")
    yield from wrong(links, links.p_nom < 0, "Link", "p_nom", "at least 0")
    yield from wrong(links, ~(links.lifetime > 0), "Link", "lifetime", "more than 0 years")
    undated = np.isfinite(pipes.lifetime) & (pipes.build_year < EARLIEST_BUILD)
    yield from wrong(pipes, undated, "Link", "build_year", "the year in which its `lifetime` began")
    expected = "a level on the pipe, or the same one on both of its buses"
    yield from wrong(pipes, pipe_levels(scope)[real] == "", "Link", "level", expected)
    others = links[links.gas_role != "pipe"]
    late, ending = others.build_year > settings.first_year, others.build_year + others.lifetime
    reason = "since only pipes are built and retired"
    yield from wrong(others, late, "Link", "build_year", f"{settings.first_year} at the latest, {reason}")
    yield from wrong(others, ending <= settings.last_year, "Link", "lifetime", f"none, {reason}")
    height = pd.Series(np.nan_to_num(numbers(scope.buses, "elevation")), scope.buses.index)
    sloping = links.gas_role.isin(["valve", "short_pipe"]) & (
        links.bus0.map(height) != links.bus1.map(height)
    )
    yield from wrong(links, sloping, "Link", "bus1", "a bus at the elevation of bus0")
    misplaced = _reversible(links) & (links.gas_role != "regulator")
    yield from wrong(links, misplaced, "Link", "reverse_flow", "false, since only a regulator has it")


def read_pipes(scope: Scope, gas: xr.Dataset, settings: TransitionSettings) -> Pipes:
    """Valves, short pipes and resistors are among the pipes, with no cost and no end of life."""
    table, count = scope.pipes, settings.last_year - settings.first_year + 1
    real = (table.gas_role == "pipe").to_numpy()
    diameter, capacity = np.zeros((2, len(table), len(settings.sizes) + 2))
    diameter[real, 1:OLD], diameter[real, OLD] = settings.sizes, numbers(table, "diameter")[real]
    capacity[real, 1:] = _capacities(table[real], diameter[real, 1:], gas, settings)
    own = np.where(real, given_capacity(table), np.minimum(table.p_nom, UNLIMITED))
    capacity[:, OLD] = np.where(np.isnan(own), capacity[:, OLD], own)
    per_mw = np.zeros((2, len(table)))
    per_mw[:, real] = sizes.costs_per_mw(
        pipe_levels(scope)[real], numbers(table, "length")[real], settings, "Link"
    )
    investment, fixed = per_mw[:, :, None] * capacity
    investment[:, [CLOSED, OLD]] = 0.0
    start = numbers(table, "build_year") - settings.first_year
    built, due = np.clip([start, np.ceil(start + numbers(table, "lifetime"))], 0, count).astype(int)
    forward, backward = (1 + settings.tolerance * real) * np.array([table.p_max_pu, -table.p_min_pu])
    return Pipes(table.index, built, due, forward, backward, diameter, capacity, investment, fixed)


def _capacities(
    pipes: pd.DataFrame, diameter: np.ndarray, gas: xr.Dataset, settings: TransitionSettings
) -> np.ndarray:
    start, end = (gas.indexes["name"].get_indexer(pipes[port]) for port in ("bus0", "bus1"))
    return capacities(diameter, gas, start, end, settings)


def capacities(
    diameter: np.ndarray, gas: xr.Dataset, start: np.ndarray, end: np.ndarray, settings: TransitionSettings
) -> np.ndarray:
    """Return MW for rows of diameters between two buses: from the table, or at the velocity limit."""
    if settings.capacity == "table":
        return sizes.table_capacity(diameter, settings.table)
    lowest = np.minimum(gas.pressure_min.data[start], gas.pressure_min.data[end])
    return np.asarray(settings.velocity_max * lowest[:, None] / sizes.unit_speed(gas, start, diameter))


def read_stations(table: pd.DataFrame, settings: TransitionSettings) -> Stations:
    regulator, size = (
        (table.gas_role == "regulator").to_numpy(),
        np.minimum(numbers(table, "p_nom"), UNLIMITED),
    )
    reversible = regulator & (settings.reverse_flow | _reversible(table))
    forward, backward = size * numbers(table, "p_max_pu"), -size * numbers(table, "p_min_pu")
    least, most = numbers(table, "ratio_min"), np.nan_to_num(numbers(table, "ratio_max"), nan=1.0)
    least = np.where(np.isnan(least), 1.0 * ~regulator, least)
    return Stations(table.index, forward, np.where(reversible, size, backward), least, most)


def _reversible(links: pd.DataFrame) -> np.ndarray:
    return np.asarray(words(links, "reverse_flow").str.lower().map(FLAGS).eq(True))
