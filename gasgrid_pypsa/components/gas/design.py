"""A pipe's design limits: its rating, the speed of its gas, and the swing of its pressure."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pypsa
import xarray as xr

from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.grid import Grid, at_bus
from gasgrid_pypsa.components.gas.groups import Groups
from gasgrid_pypsa.components.gas.outages import is_optional
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.planning.candidates import period_numbers
from gasgrid_pypsa.errors import Fault
from gasgrid_pypsa.settings import Settings


def velocity_limits(pipes: xr.Dataset, settings: Settings) -> xr.DataArray:
    """Return the m/s that each physical pipe keeps to, or NaN. Resistors have no such limit."""
    own = pipes.velocity_max
    if pipes.blended.any():
        own = -Groups.of_gases(pipes).greatest(-own)
    if settings.velocity_max is not None:
        own = own.fillna(settings.velocity_max)
    return own.where(pipes.exists & pipes.area.notnull() & ~pipes.is_resistor)


def periods_of(n: pypsa.Network, horizon: Horizon) -> np.ndarray:
    """Number the investment periods of a horizon's snapshots from 0."""
    return np.unique(period_numbers(n)[horizon.positions], return_inverse=True)[1]


def design_faults(grid: Grid) -> Iterator[Fault]:
    pipes = grid.pipes
    if all(pipes[column].isnull().all() for column in ("pressure_max", "velocity_max", "pressure_swing_max")):
        return
    start, end = (at_bus(grid.buses, pipes, bus) for bus in ("bus0", "bus1"))
    rating, there = pipes.pressure_max, pipes.exists | pipes.blended
    least = np.fmax(start.pressure_min, end.pressure_min)
    expected = "at least the {:g} bar that the pressure_min of its buses asks for"
    yield from faults_where(
        there & ~is_optional(pipes) & (rating < least), "Link", "pressure_max", rating, expected, least
    )
    unknown = there & pipes.velocity_max.notnull() & pipes.area.isnull()
    yield from faults_where(
        unknown, "Link", "velocity_max", pipes.velocity_max, "none, since it has no diameter"
    )
    if not pipes.extendable.any():
        return
    most = np.fmax(start.pressure_max.where(pipes.stations == 0), end.pressure_max.where(~pipes.end_station))
    optional = there & pipes.extendable & (pipes.count_min == 0)
    expected = (
        "a p_nom_min above 0, or a `candidate` in its place: left unbuilt, it would still limit its buses"
    )
    for column, binds in (
        ("pressure_max", rating < most),
        ("pressure_swing_max", (pipes.pressure_swing_max >= 0) & ~pipes.end_station),
    ):
        yield from faults_where(optional & binds, "Link", column, pipes[column], f"none, or {expected}")
