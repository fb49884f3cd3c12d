"""The heat that a simulation takes as given: set points, or the dispatch of an earlier solve."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.plants import curve_of, read_plants
from gasgrid_pypsa.components.heat.companions import attached
from gasgrid_pypsa.components.heat.grid import WaterGrid
from gasgrid_pypsa.components.simulation.sheet import scopes


class Port(NamedTuple):
    """The result `column` of some components at junctions. `sign` times `power` enters `buses`."""

    component: str
    column: str
    buses: pd.Series
    power: np.ndarray
    sign: np.ndarray | float


def given_ports(water: WaterGrid, replay: bool) -> Iterator[Port]:
    """Yield the power at each port: its set point or else none, and in a replay what was solved."""
    n = water.n
    for component, port, ends in attached(water):
        names, column = ends.index, f"p{port}"
        if replay and component != "Load":
            power = water.result(component, column, names)
        else:
            power = _set_points(water, component, names)
            power = _at_port(water, component, port, names, power) if port else power
        power = np.nan_to_num(power) * water.dense(columns.active(n, component, names))
        sign = -1.0 if port else water.dense(columns.given(n, component, "sign", names))
        yield Port(component, column, ends, power, sign)


def heat_input(water: WaterGrid, ports: list[Port]) -> np.ndarray:
    """Sum what plants, stores and loads put into each junction."""
    total = np.zeros(water.bus_exists.shape)
    for port in ports:
        np.add.at(total.T, water.buses.get_indexer(port.buses), (port.sign * port.power).T)
    return total


def _set_points(water: WaterGrid, component: str, names: pd.Index) -> np.ndarray:
    """Read the set points as the gas grid does, so that a plant on both runs at one power."""
    positions = water.horizon.positions
    sheets = (scope.sheet(component) for scope in scopes(water.n, positions))
    powers = [sheet.take(sheet.names.get_indexer(names)).set_point() for sheet in sheets]
    return np.stack([np.broadcast_to(power, (len(positions), len(names))) for power in powers])


def _at_port(water: WaterGrid, component: str, port: str, names: pd.Index, power: np.ndarray) -> np.ndarray:
    """Return what Links or Processes draw at one port when they run at `power`."""
    if component != "Link":
        return -power * water.dense(columns.given(water.n, component, f"rate{port}", names))
    if port == "0":
        return power
    if port == "1":
        curve = curve_of(water.horizon.select(read_plants(water.n, names)))
        output = curve.output(water.labelled(power, names)).transpose(*columns.DIMS, missing_dims="ignore")
        return -output.to_numpy().reshape(power.shape)
    return -power * water.dense(columns.given(water.n, "Link", f"efficiency{port}", names))
