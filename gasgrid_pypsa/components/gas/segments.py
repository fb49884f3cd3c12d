"""Pipes that are solved in several segments: how many, and what each holds.

A segment obeys the equations of a pipe: its flow is the mean of those at its two ends, and it draws half of
what it packs at either. So a pipe in N segments is N pipes in a row, and keeps one Link and two Stores.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INNER_PRESSURE
from gasgrid_pypsa.components.columns import DIMS, anywhere, filled, per_name, pick
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.gas.real_gas import density, overall, phase_of
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.errors import Fault
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.settings import Settings

OVERSHOOT = 0.05
"""Inside a pipe the pressure may pass the limits of its ends by this share, as it does in a wave."""


def needed_segments(n: pypsa.Network, pipes: xr.Dataset, settings: Settings) -> np.ndarray:
    """Return for each pipe the `segments` that it gives, or else those that the shortest step needs."""
    ones = np.ones(pipes.sizes["name"], int)
    if not settings.has_linepack or not len(ones):
        return ones
    count, hours = pipes.segments, n.snapshot_weightings["stores"].to_numpy(float)
    if (hours < 1).any():
        hours = hours[~Horizon.of(n, n.snapshots, settings.linepack_cycle).steady & (hours > 0)]
        geometry = pipes.length, pipes.diameter, pipes.friction, pipes.sound2
        count = count.fillna(physics.segments_for(*geometry, hours.min(initial=1.0)))
    count = filled(count.where(pipes.linepack_per_bar > 0), 1.0)
    return np.asarray(count.max([dim for dim in count.dims if dim != "name"]), int)


def obstacles(pipes: xr.Dataset, settings: Settings) -> dict[str, np.ndarray]:
    """Say which pipes cannot be cut, by the reason."""
    reasons = {
        "carries a blend": pipes.blended,
        "is active": pipes.is_active_pipe,
        "has stations along it": pipes.stations > 1,
        "is committable or maintainable": pipes.switched,
        "is extendable and has a linepack_initial": pipes.extendable & pipes.linepack_initial.notnull(),
        f"is solved by '{settings.method}'": xr.full_like(pipes.planned, not settings.has_exact_curves),
    }
    return {reason: anywhere(where) for reason, where in reasons.items()}


def with_segments(n: pypsa.Network, pipes: xr.Dataset, settings: Settings) -> xr.Dataset:
    """Add the `pieces` that each pipe is solved in."""
    count = needed_segments(n, pipes, settings)
    if (count > 1).any():
        count = np.where(np.any(list(obstacles(pipes, settings).values()), axis=0), 1, count)
    return assigned(pipes, pieces=per_name(count, pipes.indexes["name"]))


def segment_faults(pipes: xr.Dataset, settings: Settings) -> Iterator[Fault]:
    if not (asked := pipes.segments > 1).any():
        return
    yield from faults_where(
        asked & (pipes.segments % 1 != 0), "Link", "segments", pipes.segments, "a whole number"
    )
    for reason, where in obstacles(pipes, settings).items() if settings.has_linepack else ():
        wrong = asked & per_name(where, pipes.indexes["name"])
        yield from faults_where(wrong, "Link", "segments", pipes.segments, f"1, in a pipe that {reason}")


def segment_numbers(pipes: xr.Dataset) -> xr.DataArray:
    """Number the segments from 0. Each also stands for the node behind it, if that is inside the pipe."""
    return xr.DataArray(pd.Index(np.arange(int(pipes.pieces.max())), name="segment"))


def as_segments(pipes: xr.Dataset) -> xr.Dataset:
    """Describe each segment of the cut pipes as a pipe, with the limits of an inner pressure at both ends."""
    count, cut = pipes.pieces, pipes.pieces > 1
    low, high = overall(
        np.fmin(pipes.inlet_min, pipes.outlet_min), np.fmax(pipes.inlet_max, pipes.outlet_max)
    )
    lowest, highest = phase_of(pipes)
    low, high = (low * (1 - OVERSHOOT)).clip(min=lowest), (high * (1 + OVERSHOOT)).clip(max=highest)
    rise = np.log(pipes.head1 / pipes.head0) / physics.GRAVITY
    unit = pipes.head0 / physics.head_factors(rise, 1.0)[0]
    head0, head1 = (unit * each for each in physics.head_factors(rise / count, 1.0))
    return assigned(
        pipes,
        weymouth=pipes.weymouth * np.sqrt(count),
        linepack_per_bar=pipes.linepack_per_bar / count,
        head0=head0,
        head1=head1,
        **dict.fromkeys(("inlet_min", "outlet_min"), low),
        **dict.fromkeys(("inlet_max", "outlet_max"), high),
        **{f"{end}_tilt": xr.zeros_like(low) for end in ("inlet", "outlet")},
        exists=pipes.exists & cut,
        shut=pipes.shut & cut,
    )


def share_at_inlet(pipes: xr.Dataset) -> xr.DataArray:
    """Return the part of each segment's gas that the Store at `bus0` books. So `p0` is their mean flow."""
    return (1 - (segment_numbers(pipes) + 0.5) / pipes.pieces).clip(min=0)


def solved_pieces(n: pypsa.Network, pipes: xr.Dataset, horizon: Horizon) -> xr.Dataset:
    """Add the `pieces` that a result has."""
    names, count = pipes.indexes["name"], np.ones(pipes.sizes["name"], int)
    for column in (column for column in n.c["Link"].dynamic if column.startswith(INNER_PRESSURE)):
        count += anywhere(horizon.select(columns.result(n, "Link", column, names, np.nan)) > 0)
    return assigned(pipes, pieces=per_name(count, names))


def solved_pressures(n: pypsa.Network, pipes: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the pressures before and behind each segment, in all of the network's snapshots."""
    names, segment = pipes.indexes["name"], segment_numbers(pipes)
    inlet, outlet = (
        pick(columns.result(n, "Bus", "pressure", buses, np.nan), pipes[end].data, names)
        for end in ("bus0", "bus1")
        for buses in [pd.Index(np.unique(pipes[end].data))]
    )
    inlet = inlet + filled(columns.result(n, "Link", "boost", names), 0.0)
    outlet = outlet - filled(columns.result(n, "Link", "end_boost", names), 0.0)
    inner = [columns.result(n, "Link", f"{INNER_PRESSURE}{k + 1}", names, np.nan).data for k in segment.data]
    behind = inlet.expand_dims(segment=segment.data, axis=-1).copy(data=np.stack(inner, axis=-1))
    before = behind.roll(segment=1).where(segment > 0, inlet)
    return before, behind.where(segment < pipes.pieces - 1, outlet).where(segment < pipes.pieces)


def solved_shares(n: pypsa.Network, pipes: xr.Dataset) -> xr.DataArray:
    """Return each segment's share of its pipe's gas in all snapshots, or NaN where it has no pressures."""
    real = pipes.real_linepack
    held = sum(density(pipes, pressure, real) for pressure in solved_pressures(n, pipes))
    held = held.where(segment_numbers(pipes) < pipes.pieces, 0.0)  # type: ignore[union-attr]
    return (held / held.sum("segment", skipna=False)).transpose(*DIMS, ..., missing_dims="ignore")


def starting_shares(n: pypsa.Network, pipes: xr.Dataset, horizon: Horizon, is_carried: bool) -> xr.DataArray:
    """Return how a given linepack is spread over the segments: evenly, or as the last window left it."""
    even = (segment_numbers(pipes) < pipes.pieces) / pipes.pieces
    if not is_carried:
        return even
    shares = solved_shares(n, pipes)
    left = even.broadcast_like(shares.isel(snapshot=0, drop=True))
    known = np.flatnonzero(shares.notnull().any(set(shares.dims) - {"snapshot"}).data[: horizon.positions[0]])
    found = xr.zeros_like(left, bool)
    for position in known[::-1]:
        earlier = shares.isel(snapshot=position, drop=True)
        left, found = left.where(found | earlier.isnull(), earlier), found | earlier.notnull()
        if (found | (pipes.pieces == 1)).all():
            break
    return xr.where(horizon.array(np.arange(len(horizon.starts)) == 0), left, even)
