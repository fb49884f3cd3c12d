"""The heat of a water grid, recomputed from a result's temperatures."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.analysis.measures import Measure
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.heat import companions
from gasgrid_pypsa.components.heat.grid import WaterGrid, has_water
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import recorded_horizon, update_record
from gasgrid_pypsa.components.results import write_result

TEMPERATURE_TOLERANCE = 1e-3  # K
HEAT_TOLERANCE = 1e-5  # of the greatest heat flow


def solved_temperature(water: WaterGrid) -> np.ndarray:
    """Read the temperatures: NaN where the result has none, and 0 where a bus is no junction."""
    return np.where(water.bus_exists, water.result("Bus", "temperature", water.buses, np.nan), 0.0)


def booked_powers(water: WaterGrid, temperature: np.ndarray) -> dict[str, np.ndarray]:
    """Return by carrier what the companions put into their buses at these temperatures."""
    return {
        companions.STORED: water.released(temperature),
        companions.LOSS: -water.circuit.pipe_power(water.circuit.loss, temperature),
        companions.FEED: water.circuit.feed_power(temperature),
    }


def heat_rules(n: pypsa.Network, horizon: Horizon) -> Iterator[Measure]:
    """With the bus balances, these rules make monee's balance."""
    if (water := WaterGrid.read(n, horizon)) is None:
        return
    temperature, pipes = solved_temperature(water), water.pipes.index
    low, high = water.bounds
    beyond = np.maximum(np.maximum(low - temperature, temperature - high), 0.0) * water.bus_exists
    yield Measure("temperature limits", water.labelled(beyond, water.buses), TEMPERATURE_TOLERANCE, "K")
    sent = water.circuit.pipe_power(water.circuit.sent, temperature)
    limit = max(HEAT_TOLERANCE * np.nan_to_num(abs(sent)).max(), 1e-6)
    yield Measure(
        "heat transport", water.labelled(abs(water.result("Link", "p0", pipes) - sent), pipes), limit, "MW"
    )
    accounts = companions.accounts(water)
    for carrier, power in booked_powers(water, temperature).items():
        if account := accounts.get(carrier):
            error = abs(water.result(account.component, "p", account.names) - power[..., account.owners])
            yield Measure(carrier, water.labelled(error, account.names), limit, "MW")


def heat_notes(n: pypsa.Network) -> Iterator[str]:
    if not has_water(n):
        return
    if "temperature" not in n.c["Bus"].dynamic and WaterGrid.read(n) is not None:
        yield "The result has no temperatures: it was solved without the physics of its water pipes."
    elif abs(drawn := heat_drawn(n)) > 0:
        side = "less" if drawn > 0 else "more"
        yield f"The water ends with {abs(drawn):.6g} MWh {side} heat than it began with."


def heat_drawn(n: pypsa.Network) -> float:
    """Return the MWh that the water gave off over the solved snapshots, as the scenarios' weighted mean."""
    stores, (positions, _) = companions.heat_companions(n, "Store"), recorded_horizon(n)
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
