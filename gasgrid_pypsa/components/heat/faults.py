"""What is wrong with a district heating grid."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import HEAT_INPUTS, INPUTS
from gasgrid_pypsa.components.columns import anywhere, given
from gasgrid_pypsa.components.faults import column_faults, faults_where
from gasgrid_pypsa.components.gas.grid import gas_links
from gasgrid_pypsa.components.heat.auxiliary import accounts, heat_auxiliary_names
from gasgrid_pypsa.components.heat.grid import WaterGrid, has_water
from gasgrid_pypsa.components.ports import bus_columns
from gasgrid_pypsa.errors import Fault

BALANCE_TOLERANCE = 1e-6  # of the water that passes a bus
NEUTRAL = {"efficiency": 1, "marginal_cost": 0, "marginal_cost_quadratic": 0, "transport_cost": 0, "delay": 0}
UNSET = ("p_set", "ramp_limit_up", "ramp_limit_down")


def heat_faults(n: pypsa.Network) -> list[Fault]:
    """Find the faults of the columns, and if there are none, those of the grid that they describe."""
    if not has_water(n):
        return []
    faults = [
        fault
        for component, declared in HEAT_INPUTS.items()
        for fault in column_faults(n, component, columns.static_table(n, component).index, declared)
    ]
    if (water := WaterGrid.read(n)) is None:
        return faults
    geometry = {column: INPUTS["Link"][column] for column in ("length", "diameter")}
    faults += [*column_faults(n, "Link", water.pipes.index, geometry), *_link_faults(water)]
    return faults or [
        *_pipe_faults(water),
        *_water_faults(water),
        *_temperature_faults(water),
        *_stray_faults(water),
        *_booking_faults(water),
    ]


def _where(
    water: WaterGrid, wrong: np.ndarray, column: str, expected: str, limit: np.ndarray | None = None
) -> Iterator[Fault]:
    """Yield faults in a column of the junctions or of the pipes."""
    if not wrong.any():
        return
    at_buses = column in HEAT_INPUTS["Bus"]
    component, names = ("Bus", water.buses) if at_buses else ("Link", water.pipes.index)
    values = given(water.n, component, column, names)
    shown = None if limit is None else water.labelled(limit, names)
    yield from faults_where(water.labelled(wrong, names), component, column, values, expected, shown)


def _link_faults(water: WaterGrid) -> Iterator[Fault]:
    """Refuse PyPSA's columns that would contend with the heat that the water carries."""
    n, pipes, reason = water.n, water.pipes, "on a water pipe, whose heat follows from its water_flow"
    for column, neutral in (NEUTRAL | dict.fromkeys(UNSET, np.nan)).items():
        value = given(n, "Link", column, pipes.index)
        expected = f"{'none' if np.isnan(neutral) else neutral} {reason}"
        yield from faults_where(value.notnull() & (value != neutral), "Link", column, value, expected)
    size = given(n, "Link", "p_nom", pipes.index)
    yield from faults_where((size != 0) & (size != np.inf), "Link", "p_nom", size, f"none or inf {reason}")
    for column in ("p_nom_extendable", "committable", "candidate"):
        for name in pipes.index[columns.flag(n, "Link", column)[pipes.index]]:
            yield Fault("Link", name, column, True, f"false {reason}")
    for column in ("gas_role", *bus_columns(pipes).columns.difference(["bus0", "bus1"])):
        words = columns.text(n, "Link", column)[pipes.index]
        for name, word in words[words != ""].items():
            yield Fault("Link", str(name), column, word, "none on a water pipe")
    for name, bus in pipes.bus1[pipes.bus0 == pipes.bus1].items():
        yield Fault("Link", str(name), "bus1", bus, "another bus than bus0")


def _pipe_faults(water: WaterGrid) -> Iterator[Fault]:
    exists, long = water.pipe_exists, water.of_pipes("length") > 0
    diameter = water.of_pipes("diameter")
    gaps = exists & np.isnan(water.of_pipes("water_flow"))
    yield from _where(water, gaps, "water_flow", "a number, in every snapshot")
    yield from _where(
        water, exists & long & np.isnan(diameter), "diameter", "mm, since the pipe has a length"
    )
    sized = ~np.isnan(diameter) | (water.of_pipes("heat_transfer") > 0)
    expected = "km, since the pipe has a diameter or a heat_transfer"
    yield from _where(water, exists & sized & ~long, "length", expected)
    changes = (abs(diameter - np.roll(diameter, 1, axis=1)) > 0) & ~water.horizon.starts[:, None]
    yield from _where(water, exists & changes, "diameter", "one value in each investment period")


def _water_faults(water: WaterGrid) -> Iterator[Fault]:
    """Name each bus at which more water arrives than leaves, or less."""
    circuit = water.circuit
    taken = circuit.gathered(circuit.flow, -circuit.flow) + 0.0
    passing = circuit.gathered(abs(circuit.flow), abs(circuit.flow))
    wrong = abs(taken - circuit.feed) > BALANCE_TOLERANCE * passing
    expected = "{:.10g} kg/s, or other water_flow in its pipes: the water flows do not balance"
    yield from _where(water, wrong, "water_feed", expected, taken)
    unknown = (circuit.feed > 0) & np.isnan(circuit.feed_temperature)
    yield from _where(water, unknown, "feed_temperature", "that of the water which enters here, in K")


def _temperature_faults(water: WaterGrid) -> Iterator[Fault]:
    low, high, own = (water.of_buses(f"temperature_{key}") for key in ("min", "max", "set"))
    yield from _where(water, low > high, "temperature_min", "at most temperature_max, {:g}", high)
    yield from _where(water, own > high, "temperature_set", "at most temperature_max, {:g}", high)
    yield from _where(water, own < low, "temperature_set", "at least temperature_min, {:g}", low)
    hours = water.n.snapshot_weightings["stores"]
    for snapshot, value in hours[~(hours > 0)].items() if water.capacity.any() else ():
        yield Fault("Snapshot", str(snapshot), "stores weighting", value, "its duration in hours, above 0")


def _stray_faults(water: WaterGrid) -> Iterator[Fault]:
    """Find water at a gas bus, and columns of a junction at a bus that no water pipe reaches."""
    n, gas = water.n, gas_links(water.n)
    for name in water.buses.intersection(pd.Index([*gas.bus0, *gas.bus1])):
        yield Fault("Bus", name, "", None, "gas Links or water pipes, not both")
    links = columns.static_table(n, "Link")
    links = links[anywhere(given(n, "Link", "water_flow", links.index).notnull())]
    buses = columns.static_table(n, "Bus").index
    for column in HEAT_INPUTS["Bus"]:
        reached = water.buses if column == "water_feed" else pd.Index([*links.bus0, *links.bus1])
        value = given(n, "Bus", column, buses.difference(reached))
        expected = "none, since no Link with a water_flow ends here"
        yield from faults_where(abs(value) > 0, "Bus", column, value, expected)


def _booking_faults(water: WaterGrid) -> Iterator[Fault]:
    for carrier, account in accounts(water, supplies=True).items():
        table = columns.static_table(water.n, account.component)
        taken = table.index.difference(heat_auxiliary_names(water.n, account.component))
        for name in account.names.intersection(taken):
            yield Fault(
                account.component, name, "name", name, f"another name, since {carrier} takes this one"
            )
