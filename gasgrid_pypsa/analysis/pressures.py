"""The rules of `check` for the pipe law, the limits on pressure, and linepack."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pypsa

from gasgrid_pypsa.analysis.measures import (
    PRESSURE_TOLERANCE,
    Measure,
    beyond,
)
from gasgrid_pypsa.analysis.state import PipeState, solved
from gasgrid_pypsa.analysis.stations import station_state
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.grid import Grid, at_bus
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.gas.sections import boost_excess
from gasgrid_pypsa.components.horizon import Horizon


def pressure_rules(
    n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState, tolerance: float
) -> Iterator[Measure]:
    buses = grid.buses
    pressure = horizon.select(columns.result(n, "Bus", "pressure", buses.indexes["name"], fill=np.nan))
    known = at_bus(pressure, grid.pipes, "bus0").notnull() | ~grid.pipes.exists
    yield Measure("pipe law", state.error.where(known), tolerance, "bar")
    yield Measure(
        "pressure limits",
        beyond(pressure, buses.pressure_min, buses.pressure_max),
        PRESSURE_TOLERANCE,
        "bar",
    )
    if grid.compressors.sizes["name"]:
        yield Measure("stations", station_state(n, grid, horizon)[1], PRESSURE_TOLERANCE, "bar")
    excess = boost_excess(grid.pipes, state.start_pressure, state.boost, at_bus(pressure, grid.pipes, "bus1"))
    yield Measure("boost", excess, PRESSURE_TOLERANCE, "bar")


def linepack_rules(n: pypsa.Network, grid: Grid, horizon: Horizon, state: PipeState) -> list[Measure]:
    pipes = assigned(grid.pipes, exists=grid.pipes.exists | grid.pipes.blended)
    excess = beyond(state.linepack, pipes.linepack_min.fillna(0), pipes.linepack_max.fillna(np.inf))
    limit = PRESSURE_TOLERANCE * float(pipes.linepack_per_bar.max())
    measures = [Measure("linepack limits", excess.where(pipes.exists, 0.0), limit, "MWh")]
    if "linepack" in n.c["Link"].dynamic:
        stated = solved(n, horizon, "Link", "linepack", pipes.indexes["name"])
        measures.append(
            Measure("stated linepack", abs(stated - state.linepack).where(pipes.exists, 0.0), limit, "MWh")
        )
    return measures
