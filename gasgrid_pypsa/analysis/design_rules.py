"""The rules of `check` for compression, and for the pipes' design limits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.measures import PRESSURE_TOLERANCE, Measure, tolerated_flow
from gasgrid_pypsa.analysis.state import PipeState, solved
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.compression import Compression, has_power_columns
from gasgrid_pypsa.components.gas.design import periods_of, velocity_limits
from gasgrid_pypsa.components.gas.drives import drive_ports
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import is_corridor_result
from gasgrid_pypsa.settings import Settings

POWER_TOLERANCE = 1e-4  # of the greatest shaft power
VELOCITY_TOLERANCE = 5e-3  # m/s
BILLED_POWER = "billed compression"


def compression_rules(n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState) -> Iterator[Measure]:
    if not has_power_columns(n) or not (compression := Compression.read(n, grid, horizon)).counts.any():
        return
    data, names, power = compression.data, compression.names, state.shaft_power(n, compression, horizon)
    flows = solved(n, horizon, "Link", "p0", names).data
    limit = max(POWER_TOLERANCE * float(power.max()), tolerated_flow(0.1 * flows))
    if compression.is_billed.any():
        excess = overbilled(n, compression, horizon, power)
        yield Measure(
            BILLED_POWER, (-excess).clip(min=0) if is_corridor_result(n) else abs(excess), limit, "MW"
        )
    size = columns.filled(columns.given(n, "Link", "power_opt", names), 0.0).where(data.power_cost.notnull())
    if (most := np.fmin(data.power_max, size)).notnull().any():
        yield Measure("power limits", (power - most.fillna(np.inf)).clip(min=0), limit, "MW")


def overbilled(
    n: pypsa.Network, compression: Compression, horizon: Horizon, power: xr.DataArray
) -> xr.DataArray:
    """Return the shaft power that each drive has drawn for beyond `power`. A corridor may, a little."""
    data, names = compression.data, compression.names
    drawn, ports = xr.zeros_like(power), drive_ports(n).reindex(names, fill_value="")
    for port in set(ports) - {""}:
        wired = (ports == port) & (columns.text(n, "Link", f"bus{port}")[names] == data.drive_bus.data)
        drawn = drawn + solved(n, horizon, "Link", f"p{port}", names) * wired.to_numpy()
    return (drawn * data.drive_efficiency - power).where(data.drive_bus != "", 0.0)


def design_rules(
    n: pypsa.Network, grid: Grid, horizon: Horizon, settings: Settings, state: PipeState
) -> Iterator[Measure]:
    pipes = grid.pipes
    there, (inlet, outlet) = pipes.exists | pipes.blended, state.pressures
    if (rated := there & pipes.pressure_max.notnull()).any():
        excess = (np.maximum(inlet, outlet) - pipes.pressure_max).clip(min=0)
        yield Measure("pipe ratings", excess.where(rated, 0.0), PRESSURE_TOLERANCE, "bar")
    if (limited := (most := velocity_limits(pipes, settings)).notnull()).any():
        excess = (state.velocity(pipes) - most).clip(min=0)
        yield Measure("velocity limits", excess.where(limited, 0.0), VELOCITY_TOLERANCE, "m/s")
    if (there & pipes.pressure_swing_max.notnull()).any():
        mean, period = ((inlet + outlet) / 2).where(there), periods_of(n, horizon)
        parts = (mean.isel(snapshot=period == each) for each in np.unique(period))
        swing = xr.concat([part.max("snapshot") - part.min("snapshot") for part in parts], "period").max(
            "period"
        )
        excess = (swing - pipes.pressure_swing_max).fillna(0).clip(min=0)
        yield Measure("pressure swings", excess, PRESSURE_TOLERANCE, "bar")
