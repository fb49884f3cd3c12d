"""The heat of a water grid, recomputed from a result's temperatures."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.heat import auxiliary
from gasgrid_pypsa.components.heat.grid import WaterGrid
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import recorded_horizon, update_record
from gasgrid_pypsa.components.results import write_result

TEMPERATURE_TOLERANCE = 1e-3  # K
HEAT_TOLERANCE = 1e-5  # of the greatest heat flow


def solved_temperature(water: WaterGrid) -> np.ndarray:
    """Read the temperatures: NaN where the result has none, and 0 where a bus is no junction."""
    return np.where(water.bus_exists, water.result("Bus", "temperature", water.buses, np.nan), 0.0)


def booked_powers(water: WaterGrid, temperature: np.ndarray) -> dict[str, np.ndarray]:
    """Return by carrier what the auxiliary components put into their buses at these temperatures."""
    return {
        auxiliary.STORED: water.released(temperature),
        auxiliary.LOSS: -water.circuit.pipe_power(water.circuit.loss, temperature),
        auxiliary.FEED: water.circuit.feed_power(temperature),
    }


def heat_drawn(n: pypsa.Network) -> float:
    """Return the MWh that the water gave off over the solved snapshots, as the scenarios' weighted mean."""
    stores, (positions, _) = auxiliary.heat_auxiliary_names(n, "Store"), recorded_horizon(n)
    hours = n.snapshot_weightings["stores"].to_numpy(float)[positions, None]
    energy = np.nan_to_num(columns.result(n, "Store", "p", stores).to_numpy()[..., positions, :]) * hours
    weights = n.scenario_weightings["weight"].to_numpy() if n.has_scenarios else None
    drawn = float(np.average(np.atleast_1d(energy.sum(axis=(-2, -1))), weights=weights))
    return drawn if abs(drawn) > max(HEAT_TOLERANCE * abs(energy).sum(), 1e-6) else 0.0


def record_heat(n: pypsa.Network, horizon: Horizon) -> None:
    """After a solve, give temperatures to the junctions alone, and record the heat drawn from the water."""
    if (water := WaterGrid.read(n, horizon)) is not None:
        write_series(water, "Bus", "temperature", solved_temperature(water), water.buses, alone=True)
        update_record(n, heat_drawn=heat_drawn(n))


def write_series(
    water: WaterGrid, component: str, column: str, values: np.ndarray, names: pd.Index, alone: bool = False
) -> None:
    """Write a result in the horizon's snapshots. Other components keep theirs, unless it stands `alone`."""
    n, positions = water.n, water.horizon.positions
    if alone:
        write_result(n, component, column, water.labelled(values, names), positions, names)
        return
    whole = columns.result(n, component, column, names, fill=np.nan).copy()
    whole.data[..., positions, :] = values if n.has_scenarios else values[0]
    columns.put(n, component, column, whole)
