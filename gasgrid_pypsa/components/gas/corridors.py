"""The pipes of a grid as corridors: pipelines whose stations, at both ends too, set their pressures apart.

A bus is then a hub. Its pressure ties nothing, so long as the stations can reach it from any in their pipes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import DIMS, anywhere, given
from gasgrid_pypsa.components.gas.grid import Grid, at_bus
from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.physics.corridor import Points, Section, inner_points, outer_points
from gasgrid_pypsa.physics.real_gas import IDEAL

LEAST_PRESSURE = 0.01
"""Of the highest. Nearer to a vacuum a pipe carries no more, and its ratio has no bound."""
NEAR_VACUUM = 1e-4
POINT = "operating_point"


class NoCorridors(InputError):
    """The input is right, but the corridor model does not describe it."""


def give_end_stations(n: pypsa.Network) -> pd.Index:
    """Give an `end_station` to the pipes with stations that do not say, and name them."""
    roles, stated = (columns.text(n, "Link", column) for column in ("gas_role", "end_station"))
    ended = columns.flag(n, "Link", "end_station")
    lacking = (roles == "pipe") & anywhere(given(n, "Link", "stations", roles.index) > 0) & ~ended
    if len(refused := roles.index[lacking & (stated != "")]):
        expected = "true, since method 'corridor' needs a station at either end; or method 'exact'"
        raise InputError(Fault("Link", name, "end_station", False, expected) for name in refused)
    if lacking.any():
        table = n.c["Link"].static
        table["end_station"] = table.index.get_level_values(-1).isin(roles.index[lacking | ended])
    return roles.index[lacking]


@dataclass(frozen=True)
class Corridors:
    """The pipes of a grid in the inner form, which is safe, or in the outer one, which relaxes `exact`."""

    grid: Grid
    is_outer: bool = False

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The position of each pipe's two buses."""
        buses, pipes = self.grid.buses.indexes["name"], self.grid.pipes
        return buses.get_indexer(pipes.bus0.data), buses.get_indexer(pipes.bus1.data)

    @cached_property
    def is_hub(self) -> xr.DataArray:
        """By bus: whether several pipes meet there."""
        count = np.bincount(np.append(*self.ends), minlength=self.grid.buses.sizes["name"])
        return columns.per_name(count > 1, self.grid.buses.indexes["name"])

    def greatest_at_buses(self, values: xr.DataArray) -> xr.DataArray:
        """Return the greatest value among each bus's pipes that exist, or NaN."""
        values = values.where(self.grid.pipes.exists).transpose(..., "name")
        buses = self.grid.buses.indexes["name"]
        found = np.full((len(buses), *values.shape[-2::-1]), np.nan)
        for end in self.ends:
            np.fmax.at(found, end, values.data.T)
        return columns.pick(values, values.indexes["name"][[0] * len(buses)], buses).copy(data=found.T)

    @cached_property
    def high(self) -> xr.DataArray:
        pipes, choose = self.grid.pipes, np.fmax if self.is_outer else np.fmin
        return np.fmin(choose(pipes.inlet_max, pipes.outlet_max), pipes.pressure_max)

    @cached_property
    def least_hub_pressure(self) -> xr.DataArray:
        """By bus: the least pressure from which each of its stations reaches the highest in its pipe."""
        reach = self.greatest_at_buses(self.high / self.grid.pipes.boost_max)
        return np.fmax(self.grid.buses.pressure_min, reach)

    @cached_property
    def low(self) -> xr.DataArray:
        pipes, least = self.grid.pipes, LEAST_PRESSURE * self.high
        if self.is_outer:
            return np.fmax(np.fmin(pipes.inlet_min, pipes.outlet_min), NEAR_VACUUM * self.high)
        start, end = (
            at_bus(self.least_hub_pressure.where(self.is_hub), pipes, bus) for bus in ("bus0", "bus1")
        )
        reached = (np.fmax(start, end) / pipes.boost_max).where(pipes.stations > 0)
        return np.fmax(np.fmax(pipes.inlet_min, pipes.outlet_min), np.fmax(reached, least))

    @property
    def hub_limits(self) -> tuple[xr.DataArray, xr.DataArray]:
        """By bus: the pressures that suit every state of its pipes. The outer form has the bus's own."""
        buses, least = self.grid.buses, self.least_hub_pressure
        if self.is_outer:
            return buses.pressure_min, buses.pressure_max
        most = np.fmin(buses.pressure_max, -self.greatest_at_buses(-self.low * self.grid.pipes.boost_max))
        return least, np.fmax(least, most)

    @cached_property
    def sections(self) -> tuple[list[Section], xr.DataArray]:
        """The distinct sections, and which of them each pipe has."""
        pipes = self.grid.pipes
        ratio = pipes.boost_max.where(pipes.stations > 1, np.inf)  # one section has a station at either end
        exponent = 1 - 1 / at_bus(self.grid.buses.heat_capacity_ratio, pipes, "bus0")
        fluid = pipes.fluid.copy(data=pd.factorize(pipes.fluid.data.ravel())[0].reshape(pipes.fluid.shape))
        low = self.low.where(self.low < self.high, self.high / 2)  # only where the pipe does not exist
        parts = xr.broadcast(low, self.high, ratio, exponent, fluid, pipes.real_law, pipes.real_linepack)
        parts = tuple(part.transpose(*DIMS, missing_dims="ignore") for part in parts)
        rows, codes = np.unique(
            np.stack([part.data.ravel() for part in parts], axis=1), axis=0, return_inverse=True
        )
        fluids, sections = pd.unique(pipes.fluid.data.ravel()), []
        for least, most, greatest, power, number, flows, holds in rows:
            own = fluids[int(number)]
            sections.append(
                Section(least, most, greatest, power, own if flows else IDEAL, own if holds else IDEAL, own)
            )
        return sections, parts[0].copy(data=codes.reshape(parts[0].shape))

    @cached_property
    def points(self) -> xr.Dataset:
        """The fields of `Points`, by pipe and point."""
        (sections, codes), find = self.sections, outer_points if self.is_outer else inner_points
        table = np.array([find(section) for section in sections])
        like = codes.expand_dims({POINT: np.arange(table.shape[-1])}, axis=-1)
        return xr.Dataset({key: like.copy(data=table[codes.data, k]) for k, key in enumerate(Points._fields)})

    def pressures(self, flow: xr.DataArray, held: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """Return the higher and the lower pressure of each pipe, for one section's `flow` and `held`."""
        sections, codes = self.sections
        kind, found = codes.variable.set_dims(dict(held.sizes)).data, np.empty((2, *held.shape))
        for code in np.unique(kind):
            found[:, kind == code] = sections[code].pressures(
                flow.data[kind == code], held.data[kind == code]
            )
        return held.copy(data=found[0]), held.copy(data=found[1])


def corridor_faults(grid: Grid) -> Iterator[Fault]:
    """Find what the corridor model does not describe."""
    pipes, stations, advice = grid.pipes, grid.compressors, "for method 'corridor'; use method 'exact'"
    for name, role in zip(stations.indexes["name"], stations.role.data, strict=True):
        yield Fault("Link", name, "gas_role", role, f"a pipe with `stations`, {advice}")
    if not pipes.sizes["name"]:
        return
    corridors, names = Corridors(grid), pipes.indexes["name"]
    meets = at_bus(corridors.is_hub, pipes, "bus0") | at_bus(corridors.is_hub, pipes, "bus1")
    tied = (pipes.stations == 0) & (meets | (pipes.boost_max > 1))
    with np.errstate(all="ignore"):
        apart = pipes.exists & ~tied & (corridors.low >= corridors.high)
    seen = np.zeros(len(names), bool)
    for wrong, column, value, expected in (
        (pipes.is_resistor, "gas_role", "resistor", "a pipe with `stations`"),
        (pipes.is_active_pipe, "pipe_law", "active", "a passive pipe"),
        (pipes.blended, "pipe", "shared by several gases", "one gas"),
        (pipes.slopes, "bus1", "at another elevation", "a level pipe"),
        (pipes.switched, "committable", "or maintainable", "a pipe that the solve cannot shut"),
        (tied, "stations", 0, "1 or more where a pipe meets others or has a boost"),
        (apart, "bus1", "limited to other pressures", "a range in common with bus0, that its stations reach"),
    ):
        for name in names[anywhere(wrong) & ~seen]:
            yield Fault("Link", name, column, value, f"{expected}, {advice}")
        seen |= anywhere(wrong)


def are_corridors(grid: Grid) -> bool:
    """Say whether the corridor model describes a grid as it stands, with no station added."""
    pipes = grid.pipes
    return not ((pipes.stations > 0) & ~pipes.end_station).any() and not any(corridor_faults(grid))
