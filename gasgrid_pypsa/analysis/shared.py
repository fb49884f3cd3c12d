"""The rules of `check` for Links that share a pipe, and for blends."""

from __future__ import annotations

from collections.abc import Iterator

import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.measures import (
    FLOW_TOLERANCE,
    PRESSURE_TOLERANCE,
    Measure,
)
from gasgrid_pypsa.analysis.state import PipeState, solved
from gasgrid_pypsa.components.gas.blends import of_leader
from gasgrid_pypsa.components.gas.grid import Grid, at_bus
from gasgrid_pypsa.components.gas.groups import Groups
from gasgrid_pypsa.components.gas.shared import links_of
from gasgrid_pypsa.components.horizon import Horizon


def shared_rules(
    n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState, storing: bool
) -> Iterator[Measure]:
    pipes = grid.pipes
    if not grid.shared.sizes["name"] and not pipes.blended.any():
        return
    limit = flow_limit(state)
    yield Measure("counterflow", counterflow(n, grid, horizon, state), limit, "MW")
    if not pipes.blended.any():
        return
    yield Measure("volume shares", _beyond_share(pipes, abs(state.flow)), limit, "MW")
    pressure = solved(n, horizon, "Bus", "pressure", grid.buses.indexes["name"])
    start, end = at_bus(pressure, pipes, "bus0"), at_bus(pressure, pipes, "bus1")
    yield Measure("junction pressures", _apart(pipes, start, end), PRESSURE_TOLERANCE, "bar")
    if storing:
        mean = (start + state.boost + end) / 2
        yield Measure(
            "partial pressures",
            _beyond_partial_pressures(pipes, state.linepack, mean),
            PRESSURE_TOLERANCE,
            "bar",
        )


def shared_notes(grid: Grid) -> Iterator[str]:
    if grid.pipes.blended.any():
        yield "Each gas of a blend is booked separately, so the mixture may change from one pipe to the next."


def flow_limit(state: PipeState) -> float:
    return max(FLOW_TOLERANCE * float(abs(state.flow).max()), 1e-6)


def counterflow(n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState) -> xr.DataArray:
    """Return the MW that flow against the other Links of their gas, or the other gases of their pipe."""
    pipes, links, against = grid.pipes, grid.shared, xr.zeros_like(state.flow)
    if links.sizes["name"]:
        p0 = solved(n, horizon, "Link", "p0", links.indexes["name"])
        against = against + _lesser_way(links_of(links, pipes), p0 * links.sign)
    if pipes.blended.any():
        against = against + _lesser_way(Groups.of_gases(pipes), state.flow * pipes.turn).where(
            pipes.blended, 0.0
        )
    return against


def _lesser_way(groups: Groups, flow: xr.DataArray) -> xr.DataArray:
    return groups.total(abs(flow)) / 2 - abs(groups.total(flow)) / 2


def _beyond_share(pipes: xr.Dataset, amount: xr.DataArray) -> xr.DataArray:
    """Return how much of each gas is more than its cap allows, in the unit of `amount`."""
    moles = Groups.of_gases(pipes).total((amount * pipes.moles).where(pipes.blended))
    return (amount - moles * pipes.volume_share_max / pipes.moles).clip(min=0).where(pipes.blended, 0.0)


def _apart(pipes: xr.Dataset, start: xr.DataArray, end: xr.DataArray) -> xr.DataArray:
    """Return how far a gas's buses are from the pressures of the gas that leads."""
    along = pipes.turn > 0
    first, last = (abs(p - of_leader(pipes, p)) for p in (start.where(along, end), end.where(along, start)))
    return first.clip(min=last).where(pipes.blended, 0.0)


def _beyond_partial_pressures(pipes: xr.Dataset, linepack: xr.DataArray, mean: xr.DataArray) -> xr.DataArray:
    """They must sum to the mean pressure, and each must lie between 0 and its cap."""
    held = pipes.linepack_per_bar.where(pipes.blended & (pipes.linepack_per_bar > 0))
    unfilled = abs(Groups.of_gases(pipes).total(linepack / held) - of_leader(pipes, mean))
    beyond = _beyond_share(pipes, linepack).clip(min=-linepack) / held
    return unfilled.clip(min=beyond).where(held.notnull(), 0.0)
