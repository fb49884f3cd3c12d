"""What is wrong with the pressures, gases, pipes or linepack of a grid."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import per_name
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.grid import Grid, anywhere, at_bus
from gasgrid_pypsa.components.gas.points import point_faults
from gasgrid_pypsa.components.gas.sections import section_faults
from gasgrid_pypsa.errors import Fault, suggestion
from gasgrid_pypsa.physics.gases import BUILT_IN
from gasgrid_pypsa.settings import Settings


def gas_faults(n: pypsa.Network, grid: Grid, links: pd.DataFrame, settings: Settings) -> Iterator[Fault]:
    """`links` are the gas Links that exist."""
    yield from _bus_faults(grid.buses)
    yield from _gas_faults(grid, links)
    yield from _pipe_faults(n, grid.pipes)
    yield from _unsupported(n, links)
    yield from section_faults(grid.pipes)
    yield from point_faults(grid.pipes, settings)
    if settings.has_linepack:
        yield from _linepack_faults(n, grid.pipes)


def _bus_faults(buses: xr.Dataset) -> Iterator[Fault]:
    low, high = buses.pressure_min, buses.pressure_max
    for column in ("pressure_min", "pressure_max"):
        expected = "a limit in bar absolute, since the bus is part of the gas grid"
        yield from faults_where(buses[column].isnull(), "Bus", column, buses[column], expected)
    yield from faults_where(low > high, "Bus", "pressure_min", low, "at most pressure_max, {:g}", high)


def _gas_faults(grid: Grid, links: pd.DataFrame) -> Iterator[Fault]:
    buses = grid.buses
    unknown = (buses.molar_mass.isnull() | buses.heating_value.isnull()) & buses.name.isin(
        [*links.bus0, *links.bus1]
    )
    for name, carrier in buses.carrier.to_pandas()[anywhere(unknown)].items():
        expected = "gas, methane, biomethane, H2, CO2, or a Carrier with molar_mass and heating_value"
        yield Fault("Bus", str(name), "carrier", carrier, expected + suggestion(carrier, BUILT_IN))
    for part in (grid.pipes, grid.compressors):
        start, end = at_bus(buses, part, "bus0"), at_bus(buses, part, "bus1")
        differ = (abs(start.molar_mass - end.molar_mass) > 0) | (
            abs(start.heating_value - end.heating_value) > 0
        )
        for i in np.flatnonzero(anywhere(differ)):
            expected = f"a bus of '{start.carrier.data[i]}' like bus0, not of the gas '{end.carrier.data[i]}'"
            yield Fault("Link", part.name.data[i], "bus1", part.bus1.data[i], expected)


def _pipe_faults(n: pypsa.Network, pipes: xr.Dataset) -> Iterator[Fault]:
    names = pipes.indexes["name"]
    is_pipe = per_name(columns.text(n, "Link", "gas_role")[names] == "pipe", names)
    described = pipes.length.notnull() & pipes.diameter.notnull()
    missing = is_pipe & (pipes.exists | pipes.blended) & pipes.weymouth.isnull() & ~described
    expected = "W in MW/bar, or both length (km) and diameter (mm) to derive it from"
    yield from faults_where(missing, "Link", "weymouth", pipes.weymouth, expected)


def _linepack_faults(n: pypsa.Network, pipes: xr.Dataset) -> Iterator[Fault]:
    held, low, high = pipes.linepack_per_bar, pipes.linepack_min, pipes.linepack_max
    stores = per_name(anywhere((held > 0) | pipes.weymouth.isnull()), pipes.indexes["name"])
    for column in ("linepack_min", "linepack_initial"):
        expected = "none, since the pipe has no linepack_per_bar and no geometry"
        yield from faults_where(~stores & (pipes[column] > 0), "Link", column, pipes[column], expected)
    yield from faults_where(low > high, "Link", "linepack_min", low, "at most linepack_max, {:g}", high)
    least, most = (
        held * (pipes.inlet_min + pipes.outlet_min) / 2,
        held * (pipes.inlet_max + pipes.outlet_max) / 2,
    )
    expected = "at least the {:g} MWh that the pipe holds at its lowest pressure"
    yield from faults_where(
        pipes.exists & ~pipes.blended & (high < least), "Link", "linepack_max", high, expected, least
    )
    most = most.max("snapshot") if "snapshot" in most.dims else most
    initial, expected = (
        pipes.linepack_initial,
        "at most the {:g} MWh that the pipe holds at its highest pressure",
    )
    yield from faults_where(
        (most > 0) & (initial > most * (1 + 1e-6)), "Link", "linepack_initial", initial, expected, most
    )
    hours = n.snapshot_weightings["stores"]
    for snapshot, value in hours[~(hours > 0)].items() if (held > 0).any() else ():
        yield Fault("Snapshot", str(snapshot), "stores weighting", value, "its duration in hours, above 0")


def _unsupported(n: pypsa.Network, links: pd.DataFrame) -> Iterator[Fault]:
    """Refuse what would otherwise be modelled wrongly."""
    may_vanish = links.p_nom_extendable & ~(links.p_nom_min > 0) & (links.gas_role != "pipe")
    unties = columns.flag(n, "Link", "candidate")
    for name in links.index[may_vanish & ~unties[links.index]]:
        expected = (
            "more than 0, or a `candidate` in its place: left unbuilt, it would still tie the pressures"
        )
        yield Fault("Link", name, "p_nom_min", links.p_nom_min[name], expected)
    for name, delay in links.delay[links.delay != 0].items() if "delay" in links else ():
        yield Fault("Link", str(name), "delay", delay, "0, since linepack is what delays gas")
