"""The state of the pipes, recomputed from a result's flows and pressures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.measures import tolerated_flow
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import CLOSED, MODES
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names, carried_linepack, store_names
from gasgrid_pypsa.components.gas.blends import normalised_flow, of_leader
from gasgrid_pypsa.components.gas.compression import Compression, Places
from gasgrid_pypsa.components.gas.grid import Grid, at_bus
from gasgrid_pypsa.components.gas.groups import Groups
from gasgrid_pypsa.components.gas.real_gas import density, linepack_at, root
from gasgrid_pypsa.components.gas.segments import (
    as_segments,
    segment_numbers,
    share_at_inlet,
    solved_pieces,
    solved_pressures,
    starting_shares,
)
from gasgrid_pypsa.components.gas.shared import net_flow
from gasgrid_pypsa.components.gas.stations import directions, has_modes, rules
from gasgrid_pypsa.components.horizon import Horizon, starting_level
from gasgrid_pypsa.components.record import is_corridor_result, recorded_horizon
from gasgrid_pypsa.components.results import write_result
from gasgrid_pypsa.physics.pipes import greatest_normalised_flow, pressure_error, pressure_mismatch


def solved(n: pypsa.Network, horizon: Horizon, component: str, column: str, names: pd.Index) -> xr.DataArray:
    return horizon.select(columns.result(n, component, column, names))


def _kept(n: pypsa.Network, horizon: Horizon, names: pd.Index) -> xr.DataArray:
    """No pressure of a bus tells what a shut pipe holds. `check` compares it with the snapshot before."""
    return columns.filled(solved(n, horizon, "Link", "linepack", names), 0.0)


@dataclass(frozen=True)
class PipeState:
    """Arrays over the pipes of a grid. Boost, linepack and error are 0 where a pipe does not exist.

    `flow` is the net flow of a row's gas. The linepack of each gas of a blend is taken from the result.
    """

    flow: xr.DataArray
    end_flows: tuple[xr.DataArray, xr.DataArray]
    """What enters at the inlet and leaves at the outlet, with what the pipe's Stores take or give."""
    bus_pressures: tuple[xr.DataArray, xr.DataArray]
    pressures: tuple[xr.DataArray, xr.DataArray]
    """At the inlet, which is after any boost, and at the outlet, which is before any `end_station`."""
    drop: xr.DataArray
    boost: xr.DataArray
    linepack: xr.DataArray
    skew: xr.DataArray
    """What the Store at `bus0` of a pipe in segments should hold beyond half of the linepack."""
    error: xr.DataArray
    mismatch: xr.DataArray
    """The error as people are told it, since it keeps its meaning near 0 bar."""
    is_booked: xr.DataArray
    """Where the Stores' levels stand for the linepack in the balances, and are compared with it apart."""

    @classmethod
    def read(cls, n: pypsa.Network, grid: Grid, horizon: Horizon) -> PipeState:
        pipes, names = solved_pieces(n, grid.pipes, horizon), grid.pipes.indexes["name"]
        pressure = solved(n, horizon, "Bus", "pressure", grid.buses.indexes["name"])
        links = columns.static_table(n, "Link").index
        flow = net_flow(grid.shared, pipes, solved(n, horizon, "Link", "p0", links))
        boost = columns.filled(solved(n, horizon, "Link", "boost", names), 0.0).where(pipes.exists, 0.0)
        start, last = at_bus(pressure, pipes, "bus0"), at_bus(pressure, pipes, "bus1")
        inlet, outlet = start + boost, last
        if pipes.end_station.any():
            lift = columns.filled(solved(n, horizon, "Link", "end_boost", names), 0.0)
            outlet = last - lift.where(pipes.exists & pipes.end_station, 0.0)
        high, low = root(pipes, "inlet", inlet) * pipes.head0, root(pipes, "outlet", outlet) * pipes.head1
        drive = normalised_flow(pipes, flow)
        if pipes.is_active_pipe.any():  # it may raise the pressure by more than its flow needs
            drive = drive.where(~pipes.is_active_pipe, np.maximum(drive, greatest_normalised_flow(high, low)))
        errors = [
            each.where(pipes.exists, 0.0)
            for each in _errors_in_bar(pipes, drive, (high, low), (inlet, outlet))
        ]
        linepack = linepack_at(pipes, inlet, outlet).transpose(*inlet.dims).where(pipes.exists, 0.0)
        if pipes.blended.any():
            errors = [each.where(~pipes.blended, of_leader(pipes, each)) for each in errors]
            linepack = linepack.where(~pipes.blended, solved(n, horizon, "Link", "linepack", names))
        if pipes.shut.any():
            linepack = linepack.where(~pipes.shut, _kept(n, horizon, names))
        ends, skew, cut = solved_end_flows(n, horizon, pipes, flow), xr.zeros_like(linepack), pipes.pieces > 1
        if cut.any():
            own = _in_segments(n, pipes, horizon, flow, linepack)
            linepack, skew, *errors = (
                whole.where(~cut, part) for whole, part in zip((linepack, skew, *errors), own, strict=True)
            )
        return cls(
            flow,
            ends,
            (start, last),
            (inlet, outlet),
            high - low,
            boost,
            linepack,
            skew,
            errors[0],
            errors[1],
            pipes.real_linepack | cut,
        )

    def velocity(self, pipes: xr.Dataset) -> xr.DataArray:
        """Return v = Σ ṁ/(ρ·A) over each pipe's gases in m/s, at its faster end. NaN without a diameter."""
        first, last = (
            (flow * pipes.volume / density(pipes, pressure, pipes.real_gas)).where(flow != 0, 0.0)
            for flow, pressure in zip(self.end_flows, self.pressures, strict=True)
        )
        if pipes.blended.any():
            gases, along = Groups.of_gases(pipes), pipes.turn > 0
            first, last = (
                gases.total(one.where(along, -other).where(pipes.exists | pipes.blended))
                for one, other in ((first, last), (last, first))
            )
        speed = np.maximum(abs(first), abs(last)) / pipes.area
        return speed.where(pipes.exists | pipes.blended).transpose(*self.flow.dims)

    def shaft_power(
        self, n: pypsa.Network, compression: Compression, horizon: Horizon, with_hubs: bool = False
    ) -> xr.DataArray:
        """Return the MW that each Link's flows and pressures take. A corridor's leave out the hubs' steps."""
        pressure = solved(n, horizon, "Bus", "pressure", compression.grid.buses.indexes["name"])
        flows = solved(n, horizon, "Link", "p0", columns.static_table(n, "Link").index)
        places = Places(pressure, flows, self.flow, self.end_flows, self.pressures)
        with np.errstate(all="ignore"):
            return compression.shaft_power(places, is_corridor_result(n) and not with_hubs)


def _errors_in_bar(
    pipes: xr.Dataset,
    drive: xr.DataArray,
    roots: tuple[xr.DataArray, ...],
    pressures: tuple[xr.DataArray, ...],
) -> list[xr.DataArray]:
    """Return the error and the mismatch. A real gas's root does not rise by just one bar for each bar."""
    errors = [pressure_error(drive, *roots), pressure_mismatch(drive, *roots)]
    if not pipes.real_law.any():
        return errors
    held = sum(density(pipes, pressure, pipes.real_law) for pressure in pressures)
    return [each.where(~pipes.real_law | (held <= 0), each * sum(roots) / held) for each in errors]


def solved_end_flows(
    n: pypsa.Network, horizon: Horizon, pipes: xr.Dataset, flow: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    stores = store_names(pipes.indexes["name"])
    released = np.nan_to_num(solved(n, horizon, "Store", "p", stores).data) * stores.isin(
        auxiliary_names(n, "Store")
    )
    start, end = np.split(released, 2, axis=-1)
    along = np.where(pipes.is_active_pipe.data, -1.0, 1.0)
    return flow - along * start, flow + along * end


def _in_segments(
    n: pypsa.Network, pipes: xr.Dataset, horizon: Horizon, flow: xr.DataArray, kept: xr.DataArray
) -> tuple[xr.DataArray, ...]:
    """Return the linepack, skew, error and mismatch of pipes in segments, from the pressures along them."""
    parts, number = as_segments(pipes), segment_numbers(pipes)
    there, (before, behind) = number < pipes.pieces, map(horizon.select, solved_pressures(n, pipes))
    rolled = recorded_horizon(n)[1]
    carried = carried_linepack(n, pipes.indexes["name"], horizon) if rolled else None
    start = starting_level(pipes, horizon, carried) * starting_shares(n, pipes, horizon, carried is not None)
    held = (
        linepack_at(parts, before, behind)
        .where(there & ~(pipes.shut | ~pipes.exists), 0.0)
        .transpose(*before.dims)
    )
    for step in np.tile(np.arange(len(horizon.starts)), 2) if pipes.shut.any() else ():
        left = start.isel(snapshot=step, drop=True).fillna(
            held.isel(snapshot=horizon.previous[step], drop=True)
        )
        here = held.isel(snapshot=step, drop=True)
        held[{"snapshot": step}] = here.where(
            ~pipes.shut.isel(snapshot=step, drop=True, missing_dims="ignore"), left
        ).variable
    packing = (held - start.fillna(horizon.take(held, horizon.previous))) / horizon.array(horizon.hours)
    own = flow + (packing * share_at_inlet(pipes)).sum("segment") - packing.cumsum("segment") + packing / 2
    high = parts.head0 * root(parts, "inlet", before).where(number > 0, root(pipes, "inlet", before))
    low = parts.head1 * root(parts, "outlet", behind).where(
        number < pipes.pieces - 1, root(pipes, "outlet", behind)
    )
    errors, known = (
        _errors_in_bar(parts, own / parts.weymouth, (high, low), (before, behind)),
        there & pipes.exists,
    )
    if rolled:  # a cycle closed within its first window, on levels that later windows do not keep
        known = known & (start.notnull() | ~horizon.array(horizon.starts))
    errors = [each.where(known, 0.0).sum("segment", skipna=False) for each in errors]
    skew = (held * (share_at_inlet(pipes) - 0.5)).sum("segment")
    return held.sum("segment").where(~pipes.shut, kept), skew, *errors


ALIKE = 1e-4
"""Modes whose rules are met within this many bar fit equally well."""
PREFERRED = ("bypass", "open", "reverse", "closed")


def write_modes(n: pypsa.Network, grid: Grid, horizon: Horizon) -> None:
    """Write `mode` for all stations, if any of them has several."""
    stations = grid.compressors
    if has_modes(stations).any():
        mode, _ = station_state(n, grid, horizon)
        write_result(n, "Link", "mode", mode, horizon.positions, stations.indexes["name"])


def station_state(n: pypsa.Network, grid: Grid, horizon: Horizon) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the mode that fits best, and the bar by which its rules are broken.

    Where the gas flows as no mode lets it, the violation is infinite.
    """
    stations = grid.compressors
    pressure = horizon.select(columns.result(n, "Bus", "pressure", grid.buses.indexes["name"], fill=np.nan))
    flow = solved(n, horizon, "Link", "p0", stations.indexes["name"])
    flows = np.append(flow, solved(n, horizon, "Link", "p0", grid.pipes.indexes["name"]))
    idle = tolerated_flow(flows)
    p0, p1 = at_bus(pressure, stations, "bus0"), at_bus(pressure, stations, "bus1")
    violation = dict.fromkeys(MODES, 0 * (p0 + p1))
    for rule in rules(stations):
        violation[rule.mode] = np.maximum(
            violation[rule.mode], rule.excess(p0, p1).where(rule.limit.notnull(), 0)
        )
    for mode in MODES:
        forward, backward = directions(stations, mode)
        fits = stations[f"may_{mode}"] & ((flow <= idle) | forward) & ((flow >= -idle) | backward)
        violation[mode] = violation[mode].where(fits, np.inf)
    table = np.array([violation[mode].transpose(*flow.dims).to_numpy() for mode in PREFERRED])
    best = np.array([MODES[mode] for mode in PREFERRED], float)[np.maximum(table, ALIKE).argmin(axis=0)]
    return flow.copy(data=best).where(stations.exists, CLOSED), flow.copy(data=table.min(axis=0)).where(
        stations.exists, 0.0
    )
