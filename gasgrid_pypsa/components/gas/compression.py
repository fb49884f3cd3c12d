"""Where gas is compressed, what that takes, and which bus pays for it.

A `Stage` is a kind of place: a compressor, the boost or first station of a pipe, its further stations,
or the one at its end.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere, given, per_name
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.drives import drive_buses
from gasgrid_pypsa.components.gas.grid import Grid, at_bus, gas_links, having, sharing_of
from gasgrid_pypsa.components.gas.real_gas import evaluated
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.errors import Fault, suggestion
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.physics.mixtures import compression_work
from gasgrid_pypsa.physics.real_gas import IDEAL, Fluid

COLUMNS = ("isentropic_efficiency", "drive_efficiency", "power_max", "power_cost")


class Stage(NamedTuple):
    """A `number` of stations in each of some `links`, which lift forward flow from `start` to `end`.

    `flow`, `start` and `end` are results or variables, over the names of `links`.
    """

    kind: str
    links: xr.Dataset
    number: xr.DataArray
    flow: Any
    start: Any
    end: Any


class Places(NamedTuple):
    """Results or variables: the pressure by bus, the flow by Link, and the rest by pipe."""

    pressure: Any
    link_flow: Any
    flow: Any
    end_flows: tuple[Any, ...]
    """What enters at the inlet, and what leaves at the outlet."""
    inside: tuple[Any, ...]
    """The pressures there."""


def stages(grid: Grid, at: Places) -> Iterator[Stage]:
    """An active pipe is a compressor from its own `bus0`, which the grid holds as `bus1`."""
    stations, pipes = grid.compressors, grid.pipes

    def of(values: Any, links: xr.Dataset) -> Any:
        return columns.pick(values, links.indexes["name"], links.indexes["name"])

    def ends(links: xr.Dataset) -> tuple[Any, Any]:
        return at_bus(at.pressure, links, "bus0"), at_bus(at.pressure, links, "bus1")

    if (links := having(stations, stations.role == "compressor")).sizes["name"]:
        yield Stage("compressor", links, 1.0 * links.exists, of(at.link_flow, links), *ends(links))
    if (links := having(pipes, pipes.is_active_pipe)).sizes["name"]:
        yield Stage("active", links, 1.0 * links.exists, of(at.flow, links), *ends(links)[::-1])
    if (links := having(pipes, pipes.boost_max > 1)).sizes["name"]:
        count = 1.0 * ((links.exists | links.blended) & (links.boost_max > 1))
        yield Stage(
            "boost", links, count, of(at.end_flows[0], links), ends(links)[0], of(at.inside[0], links)
        )
    if (links := having(pipes, pipes.stations > 1)).sizes["name"]:
        count = (links.stations - 1) * links.exists
        yield Stage("inner", links, count, *(of(each, links) for each in (at.flow, *at.inside[::-1])))
    if (links := having(pipes, pipes.end_station)).sizes["name"]:
        outflow, outlet = of(at.end_flows[1], links), of(at.inside[1], links)
        yield Stage("end", links, 1.0 * links.exists, outflow, outlet, ends(links)[1])


def corridor_stages(grid: Grid, at: Places) -> Iterator[Stage]:
    """In the corridor model each of a pipe's `stations` makes up for one section, and hubs take nothing."""
    if (links := having(grid.pipes, grid.pipes.stations > 0)).sizes["name"]:
        names = links.indexes["name"]
        places = (columns.pick(each, names, names) for each in (at.flow, *at.inside[::-1]))
        yield Stage("corridor", links, links.stations * links.exists, *places)


def has_power_columns(n: pypsa.Network) -> bool:
    links = n.c["Link"]
    return any(
        key in links.static or key in links.dynamic for key in ("drive_bus", "power_max", "power_cost")
    )


def lifting_names(grid: Grid) -> pd.Index:
    """Name the compressors, and the pipes with a boost, stations or an active law."""
    stations, pipes = grid.compressors, grid.pipes
    lifts = pipes.indexes["name"][anywhere(pipes.is_active_pipe | (pipes.boost_max > 1))]
    return stations.indexes["name"][stations.role.data == "compressor"].append(lifts)


@dataclass(frozen=True)
class Compression:
    """The columns of some lifting Links, cut to a horizon. The Links of one gas in a pipe share them."""

    grid: Grid
    data: xr.Dataset

    @classmethod
    def read(cls, n: pypsa.Network, grid: Grid, horizon: Horizon | None = None) -> Compression:
        names = lifting_names(grid)
        data = {column: columns.number(n, "Link", column, names) for column in COLUMNS}
        if grid.shared.sizes["name"] and (rows := per_name(names.isin(grid.shared.row.data), names)).any():
            sharing = sharing_of(n, gas_links(n))
            data = {
                key: xr.where(rows, sharing.read(key).reindex(name=names), own) for key, own in data.items()
            }
        data["drive_bus"] = per_name(
            drive_buses(n, grid).reindex(names, fill_value="").to_numpy(object), names
        )
        dataset = xr.Dataset(data)
        return cls(grid, dataset if horizon is None else horizon.select(dataset))

    @property
    def names(self) -> pd.Index:
        return self.data.indexes["name"]

    @property
    def is_billed(self) -> np.ndarray:
        return np.asarray(self.data.drive_bus.data != "")

    @property
    def counts(self) -> np.ndarray:
        """Whether a Link's power has a price or a limit."""
        return self.is_billed | anywhere(self.data.power_max.notnull() | self.data.power_cost.notnull())

    def gas(self, stage: Stage) -> xr.Dataset:
        return at_bus(self.grid.buses, stage.links, "bus0")

    def work(self, stage: Stage) -> xr.DataArray:
        """Return the MW of shaft power for each unit of flow, Z and (r^e − 1), with e = (κ − 1)/κ."""
        gas, names = self.gas(stage), stage.links.indexes["name"]
        moles = 1 / (physics.content_per_kg(gas.heating_value) * gas.molar_mass)
        heat = physics.GAS_CONSTANT * gas.temperature / 3.6e6 / (1 - 1 / gas.heat_capacity_ratio)
        return stage.number * moles * heat / columns.pick(self.data.isentropic_efficiency, names, names)

    def inlet_compressibility(
        self, stage: Stage, pressure: xr.DataArray, backwards: bool = False
    ) -> xr.DataArray:
        gas = at_bus(
            self.grid.buses, stage.links, "bus1" if backwards and stage.kind == "compressor" else "bus0"
        )
        if not (real := gas.fluid != IDEAL).any():
            return gas.compressibility + 0 * pressure
        return xr.where(real, evaluated(Fluid.compressibility, gas.fluid, pressure), gas.compressibility)

    def shaft_power(self, at: Places, as_corridors: bool = False) -> xr.DataArray:
        """Return ṁ·Z·R·T/M · κ/(κ − 1) · (r^((κ − 1)/κ) − 1) / η for a result, with the inlet's Z."""
        total = xr.zeros_like(columns.pick(at.link_flow, self.names, self.names))
        for stage in (corridor_stages if as_corridors else stages)(self.grid, at):
            gas, power = self.gas(stage), xr.zeros_like(stage.flow)
            per_mole = self.work(stage) * 3.6e6 * (1 - 1 / gas.heat_capacity_ratio) / physics.GAS_CONSTANT
            for sign, inlet, outlet in ((1, stage.start, stage.end), (-1, stage.end, stage.start)):
                z = self.inlet_compressibility(stage, inlet, sign < 0)
                work = per_mole * compression_work(outlet / inlet.clip(min=1e-9), z, gas.heat_capacity_ratio)
                power = power + (sign * stage.flow * work).where(
                    (sign * stage.flow > 0) & (stage.number > 0), 0.0
                )
            total = total + power.reindex(name=self.names, fill_value=0.0)
        return total


def compression_faults(n: pypsa.Network, grid: Grid, links: pd.DataFrame) -> Iterator[Fault]:
    """`links` are the gas Links that exist."""
    c, drives = n.c["Link"], columns.text(n, "Link", "drive_bus")
    used = [key for key in COLUMNS[1:] if key in c.static or key in c.dynamic]
    if not used and (drives == "").all():
        return
    lifts, buses = lifting_names(grid), columns.static_table(n, "Bus").index
    lifts = lifts.union(grid.shared.indexes["name"][np.isin(grid.shared.row.data, lifts)])
    idle = drives.index[columns.text(n, "Link", "gas_role") == ""].union(links.index.difference(lifts))
    expected = "none, since only a compressor, or a pipe with a boost_max above 1, compresses"
    for name, bus in drives[drives != ""].items():
        if name in idle:
            yield Fault("Link", str(name), "drive_bus", bus, expected)
        elif bus not in buses:
            yield Fault("Link", str(name), "drive_bus", bus, f"the name of a bus{suggestion(bus, buses)}")
        elif bus in grid.buses.indexes["name"] and not (grid.buses.heating_value.sel(name=bus) != 0).all():
            yield Fault("Link", str(name), "drive_bus", bus, "a bus of power, or of a gas that burns")
    pipes = idle[columns.text(n, "Link", "gas_role")[idle].isin(["", "pipe"])]
    for column in used:
        value = given(n, "Link", column, pipes)
        yield from faults_where(
            value.notnull() & (value != 1 if column == "drive_efficiency" else True),
            "Link",
            column,
            value,
            expected,
        )
    compression = Compression.read(n, grid)
    share = compression.data.drive_efficiency
    yield from faults_where(
        (share != 1) & (compression.data.drive_bus == ""),
        "Link",
        "drive_efficiency",
        share,
        "none without a drive_bus",
    )
    blends = grid.pipes.indexes["name"][anywhere(grid.pipes.blended)]
    for name in compression.names[compression.counts].intersection(blends):
        yield Fault(
            "Link", name, "", None, "no drive_bus, power_max or power_cost in a pipe of several gases"
        )
    rows = drives[grid.shared.indexes["name"]].loc[lambda buses: buses != ""]
    for name, bus in rows[
        rows != drive_buses(n, grid).reindex(grid.shared.row.to_pandas()[rows.index]).to_numpy()
    ].items():
        yield Fault("Link", str(name), "drive_bus", bus, "that of the other Links of its pipe, or none")
