"""What a pipe with `stations` must have, and how far a result is beyond what they can do."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.errors import Fault


def section_faults(pipes: xr.Dataset) -> Iterator[Fault]:
    count = pipes.stations
    if not (has := count > 0).any():
        return
    yield from faults_where(count % 1 != 0, "Link", "stations", count, "a whole number")
    yield from faults_where(has & pipes.blended, "Link", "stations", count, "none in a pipe of several gases")
    sloping = (count > 1) & (abs(pipes.head0 - pipes.head1) > 0)
    yield from faults_where(sloping, "Link", "stations", count, "at most 1 between two elevations")
    idle = has & pipes.exists & (pipes.boost_max <= 1)
    yield from faults_where(idle, "Link", "boost_max", pipes.boost_max, "a ratio above 1, for its stations")


def boost_excess(
    pipes: xr.Dataset, node: xr.DataArray, boost: xr.DataArray, outlet: xr.DataArray
) -> xr.DataArray:
    """Return the bar by which p̂0 = p0 + boost is beyond the ratios, or with stations its bus's limits."""
    inlet, ratio, inner = node + boost, pipes.boost_max, outlet.where(pipes.stations > 1)
    low, high = node, node * ratio
    if (has := pipes.stations > 0).any():
        low = np.fmax(np.fmax(node, inner) / ratio, pipes.inlet_min).where(has, low)
        high = np.fmin(np.fmin(node, inner) * ratio, pipes.inlet_max).where(has, high)
    return (low - inlet).clip(min=inlet - high).clip(min=0).where(pipes.exists, 0.0)
