"""Reading the pipes with their options and costs, the stations, the sources and the biomethane plants."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components.columns import FLAGS
from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY
from gasgrid_pypsa.errors import Fault, InputError, name_some, suggestion
from gasgrid_pypsa.physics import biomethane
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.studies.common import refuse
from gasgrid_pypsa.studies.transition.case import CLOSED, MONTHS, OLD, Pipes, Stations, Supplies
from gasgrid_pypsa.studies.transition.demand import by_month
from gasgrid_pypsa.studies.transition.scope import Scope, is_plant, numbers, words, wrong
from gasgrid_pypsa.studies.transition.settings import TransitionSettings, key_of

SAME_SIZE = 0.005
"""Diameters this close are one size, as 305 mm and 12 inches are."""


def unit_speed(buses: xr.Dataset, at: np.ndarray, diameter: np.ndarray) -> np.ndarray:
    """Return the velocity in m/s of one MW at one bar, by row of `diameter`, in the gas of bus `at`."""
    sound2 = physics.sound_speed_squared(buses.molar_mass, buses.temperature, buses.compressibility)
    content = physics.content_per_kg(buses.heating_value)
    per_km = physics.linepack_per_bar(1.0, diameter, sound2.data[at, None], content.data[at, None])
    with np.errstate(divide="ignore"):
        return np.where(diameter > 0, 1000 / physics.SECONDS_PER_HOUR / per_km, 0.0)


def table_capacity(diameter: np.ndarray, table: dict[float, float]) -> np.ndarray:
    """Read MW from the table: as a power of the diameter between its rows, and by the area beyond them."""
    sizes, capacities = np.array(list(table)), np.array(list(table.values()))
    row = abs(diameter[..., None] / sizes - 1).argmin(axis=-1)
    listed = abs(diameter / sizes[row] - 1) <= SAME_SIZE
    return np.where(listed, capacities[row], _power_law(diameter, sizes, capacities, 2.0))


def table_diameter(capacity: np.ndarray, table: dict[float, float]) -> np.ndarray:
    return _power_law(capacity, np.array(list(table.values())), np.array(list(table)), 0.5)


def _power_law(x: np.ndarray, xs: np.ndarray, ys: np.ndarray, exponent: float) -> np.ndarray:
    inside = np.clip(x, xs[0], xs[-1])
    return np.asarray(np.exp(np.interp(np.log(inside), np.log(xs), np.log(ys))) * (x / inside) ** exponent)


def costs_per_mw(
    levels: pd.Series, length: np.ndarray, settings: TransitionSettings, component: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the investment (eq. 7) and the yearly fixed cost (eq. 11) of one MW over each length."""
    known, keys = settings.unit_costs, levels.map(key_of)
    unknown = levels[~keys.isin(list(known))]
    if len(unknown):
        expected = f"a level with costs: {name_some(known)}, or one that you add to the setting `levels`"
        raise InputError(
            Fault(component, str(name), "level", level, expected + suggestion(level, known))
            for name, level in unknown.items()
        )
    rows = [(known[key].investment, known[key].fixed, known[key].fixed_per_mw) for key in keys]
    investment, fixed, per_mw = np.array(rows).reshape(-1, 3).T
    return investment * length, fixed * length + per_mw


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
    start, end = (gas.indexes["name"].get_indexer(table[port][real]) for port in ("bus0", "bus1"))
    capacity[real, 1:] = capacities(diameter[real, 1:], gas, start, end, settings)
    own = np.where(real, given_capacity(table), np.minimum(table.p_nom, UNLIMITED))
    capacity[:, OLD] = np.where(np.isnan(own), capacity[:, OLD], own)
    per_mw = np.zeros((2, len(table)))
    per_mw[:, real] = costs_per_mw(pipe_levels(scope)[real], numbers(table, "length")[real], settings, "Link")
    investment, fixed = per_mw[:, :, None] * capacity
    investment[:, [CLOSED, OLD]] = 0.0
    year = numbers(table, "build_year") - settings.first_year
    built, due = np.clip([year, np.ceil(year + numbers(table, "lifetime"))], 0, count).astype(int)
    forward, backward = (1 + settings.tolerance * real) * np.array([table.p_max_pu, -table.p_min_pu])
    return Pipes(table.index, built, due, forward, backward, diameter, capacity, investment, fixed)


def capacities(
    diameter: np.ndarray, gas: xr.Dataset, start: np.ndarray, end: np.ndarray, settings: TransitionSettings
) -> np.ndarray:
    """Return MW for rows of diameters between two buses: from the table, or at the velocity limit."""
    if settings.capacity == "table":
        return table_capacity(diameter, settings.table)
    lowest = np.minimum(gas.pressure_min.data[start], gas.pressure_min.data[end])
    return np.asarray(settings.velocity_max * lowest[:, None] / unit_speed(gas, start, diameter))


def read_stations(table: pd.DataFrame, settings: TransitionSettings) -> Stations:
    regulator = (table.gas_role == "regulator").to_numpy()
    size = np.minimum(numbers(table, "p_nom"), UNLIMITED)
    reversible = regulator & (settings.reverse_flow | _reversible(table))
    forward, backward = size * numbers(table, "p_max_pu"), -size * numbers(table, "p_min_pu")
    least, most = numbers(table, "ratio_min"), np.nan_to_num(numbers(table, "ratio_max"), nan=1.0)
    least = np.where(np.isnan(least), 1.0 * ~regulator, least)
    return Stations(table.index, forward, np.where(reversible, size, backward), least, most)


def _reversible(links: pd.DataFrame) -> np.ndarray:
    return np.asarray(words(links, "reverse_flow").str.lower().map(FLAGS).eq(True))


TOP_LEVEL = "transmission"


def supply_faults(n: pypsa.Network, table: pd.DataFrame, settings: TransitionSettings) -> Iterator[Fault]:
    def where(mask: object, column: str, expected: str) -> list[Fault]:
        return wrong(table, mask, "Generator", column, expected)

    plant, sized = is_plant(table), ~np.isnan(numbers(table, "electric_size"))
    least, most = (by_month(n, "Generator", column, table.index) for column in ("p_min_pu", "p_max_pu"))
    yield from where(~((least >= 0) & (least <= most)).all(axis=0), "p_min_pu", "0 to p_max_pu")
    yield from where(plant & least.any(axis=0), "p_min_pu", "0, since `biomethane` says what is forced")
    yield from where(least.any(axis=0) & np.isinf(table.p_nom), "p_nom", "a finite size, for p_min_pu")
    yield from where(~(table.p_nom >= 0), "p_nom", "at least 0")
    yield from where(
        np.nan_to_num(by_month(n, "Generator", "p_set", table.index)).any(axis=0), "p_set", "none"
    )
    yield from where(sized & (table.p_nom != 0), "p_nom", "either this or `electric_size`")
    unsized = plant & ~sized & ~((table.p_nom > 0) & np.isfinite(table.p_nom))
    yield from where(unsized, "electric_size", "the biogas plant's size in MW, or its gas as `p_nom`")
    yield from where(
        ~sized & ~np.isnan(numbers(table, "electric_efficiency")),
        "electric_efficiency",
        "none without `electric_size`",
    )
    yield from where(
        ~plant & (numbers(table, "connection_length") > 0),
        "connection_length",
        "none, or the carrier 'biomethane'",
    )
    undated = np.isfinite(table.lifetime) & (table.build_year < EARLIEST_BUILD)
    yield from where(undated, "build_year", "the year in which its `lifetime` began")
    limited = ~np.isnan(numbers(table, "annual_limit"))
    yield from where(limited & np.isfinite(table.e_sum_max), "e_sum_max", "either this or `annual_limit`")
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
    at = gas.indexes["name"].get_indexer(plants.bus)
    level = _bus_levels(scope)[plants.bus].set_axis(plants.index)
    offered = capacities(np.tile(settings.sizes, (len(plants), 1)), gas, at, at, settings)
    enough = offered * (1 + settings.tolerance) >= output[:, None]
    expected = "no more than the largest pipe carries"
    refuse(wrong(plants.assign(output=output), ~enough[:, -1], "Generator", "output", expected))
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
