"""The rules of `check` for a water grid."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pypsa

from gasgrid_pypsa.analysis.measures import Measure
from gasgrid_pypsa.components.heat import auxiliary
from gasgrid_pypsa.components.heat.grid import WaterGrid, has_water
from gasgrid_pypsa.components.heat.results import (
    HEAT_TOLERANCE,
    TEMPERATURE_TOLERANCE,
    booked_powers,
    heat_drawn,
    solved_temperature,
)
from gasgrid_pypsa.components.horizon import Horizon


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
    accounts = auxiliary.accounts(water)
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
