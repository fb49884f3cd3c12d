"""The water pipes of a network and their junctions, as arrays over scenario, snapshot and name."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere, given
from gasgrid_pypsa.components.horizon import DenseReader, Horizon
from gasgrid_pypsa.physics.heat import FREEZING, HOTTEST, Circuit, heat_capacity, wall_conductance


def has_water(n: pypsa.Network) -> bool:
    """Say cheaply whether any Link may be a water pipe."""
    return "water_flow" in n.c["Link"].static or "water_flow" in n.c["Link"].dynamic


def water_pipes(n: pypsa.Network) -> pd.DataFrame:
    """Return the rows of the Links that have a `water_flow` and two known buses, and ever exist."""
    links, buses = columns.static_table(n, "Link"), columns.static_table(n, "Bus").index
    flowing = anywhere(given(n, "Link", "water_flow", links.index).notnull())
    links = links[flowing & links.bus0.isin(buses) & links.bus1.isin(buses)]
    return links[anywhere(columns.active(n, "Link", links.index))]


@dataclass(frozen=True)
class WaterGrid(DenseReader):
    """The grid in the snapshots of a horizon. Arrays have a scenario axis in any network."""

    pipes: pd.DataFrame
    buses: pd.Index

    @classmethod
    def read(cls, n: pypsa.Network, horizon: Horizon | None = None) -> WaterGrid | None:
        """Read the grid without judging it, by default in all snapshots. None if there is no water pipe."""
        if not has_water(n) or (pipes := water_pipes(n)).empty:
            return None
        buses = columns.static_table(n, "Bus").index
        horizon = horizon or Horizon.of(n, n.snapshots, "period")
        return cls(n, horizon, pipes, buses[buses.isin([*pipes.bus0, *pipes.bus1])])

    def of_pipes(self, column: str) -> np.ndarray:
        return self.number("Link", column, self.pipes.index)

    def of_buses(self, column: str) -> np.ndarray:
        return self.number("Bus", column, self.buses)

    @cached_property
    def pipe_exists(self) -> np.ndarray:
        return self.active("Link", self.pipes.index)

    @cached_property
    def bus_exists(self) -> np.ndarray:
        """Whether a bus is a junction, which it is while one of its pipes exists."""
        return self.circuit.gathered(self.pipe_exists, self.pipe_exists) > 0

    @cached_property
    def circuit(self) -> Circuit:
        conductance = wall_conductance(self.of_pipes("length"), self.of_pipes("heat_transfer"))
        return Circuit(
            start=self.buses.get_indexer(self.pipes.bus0),
            end=self.buses.get_indexer(self.pipes.bus1),
            flow=np.nan_to_num(self.of_pipes("water_flow")) * self.pipe_exists,
            conductance=np.nan_to_num(conductance) * self.pipe_exists,
            ambient=self.of_pipes("ambient_temperature"),
            feed=np.nan_to_num(self.of_buses("water_feed")),
            feed_temperature=self.of_buses("feed_temperature"),
        )

    @cached_property
    def _fixed(self) -> xr.DataArray:
        low, high, own = (given(self.n, "Bus", f"temperature_{k}", self.buses) for k in ("min", "max", "set"))
        return own.fillna(low.where(low == high))

    @cached_property
    def fixed(self) -> np.ndarray:
        """The temperature where it is given, and NaN elsewhere."""
        return self.cut(self._fixed)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest temperature that a result may have."""
        low, high = self.of_buses("temperature_min"), self.of_buses("temperature_max")
        return np.fmax(np.fmax(low, self.fixed), FREEZING), np.fmin(np.fmin(high, self.fixed), HOTTEST)

    @cached_property
    def is_supply(self) -> np.ndarray:
        """Whether a bus has a fixed temperature in all of the network's snapshots."""
        return ~anywhere(self._fixed.isnull())

    @cached_property
    def capacity(self) -> np.ndarray:
        """C in MWh/K: each junction holds the water of its half pipes. Supplies are exempt."""
        whole = heat_capacity(self.of_pipes("length"), self.of_pipes("diameter"))
        half = np.nan_to_num(whole) * self.pipe_exists / 2
        return self.circuit.gathered(half, half) * ~self.is_supply

    @cached_property
    def initial(self) -> np.ndarray:
        """The bus's own initial temperature, else its Carrier's, else NaN."""
        carriers = pd.Index(columns.static_table(self.n, "Bus").carrier[self.buses])

        own = self.of_buses("temperature_initial")
        return np.where(np.isnan(own), self.number("Carrier", "temperature_initial", carriers), own)

    def starting(self, carried: np.ndarray | None = None) -> np.ndarray:
        """The temperature before each snapshot where it is given, and NaN elsewhere."""
        start = np.where((self.horizon.starts & ~self.horizon.steady)[:, None], self.initial, np.nan)
        if carried is not None:
            start[:, 0] = carried
        return start

    def stored(self, temperature: np.ndarray) -> np.ndarray:
        """C · (T − 0 °C), the heat that each junction holds."""
        return self.capacity * (temperature - FREEZING)

    def released(self, temperature: np.ndarray) -> np.ndarray:
        """C · (T(t − 1) − T(t)) / Δt, the power that the water gives off; none in steady state."""
        before = np.where(self.horizon.starts[:, None], self.starting(), np.roll(temperature, 1, axis=1))
        change = np.where(np.isnan(before), 0.0, before - temperature)
        return self.capacity * change / np.where(self.horizon.hours > 0, self.horizon.hours, 1.0)[:, None]
