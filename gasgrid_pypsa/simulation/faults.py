"""What keeps a network from being simulated. Sound input is passed without building any xarray."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import INPUTS, ROLES, Attribute
from gasgrid_pypsa.components.faults import column_faults
from gasgrid_pypsa.components.gas.plants import piecewise_links
from gasgrid_pypsa.components.gas.real_gas import real_gases
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.views import Reader, TableView
from gasgrid_pypsa.errors import Fault, InputError, suggestion
from gasgrid_pypsa.physics.gases import BUILT_IN, CARBON_DIOXIDE
from gasgrid_pypsa.physics.real_gas import LOWEST_TEMPERATURE
from gasgrid_pypsa.simulation.case import Options, SimulationCase, read_cases
from gasgrid_pypsa.simulation.ports import further_ports


def validated_cases(
    n: pypsa.Network, horizon: Horizon, options: Options, as_solved: bool = False
) -> list[SimulationCase]:
    """Read a network, or raise `InputError` with its faults."""
    reader = Reader(n, n.scenarios[0] if n.has_scenarios else None, np.arange(len(n.snapshots)))
    if faults := list(table_faults(reader)):
        raise InputError(faults)
    cases = list(read_cases(reader, horizon, options, as_solved))
    if faults := [fault for case in cases for fault in case_faults(case)]:
        raise InputError(faults)
    return cases


def wrong(
    view: TableView, where: np.ndarray, column: str, values: np.ndarray, expected: str
) -> Iterator[Fault]:
    """Yield a fault for each name that is wrong in any snapshot, with its first wrong value."""
    if not where.any():
        return
    where, values = np.broadcast_arrays(np.atleast_2d(where), values)
    for row in np.flatnonzero(where.any(axis=0)):
        step = int(where[:, row].argmax())
        when = "" if where[:, row].all() else view.reader.when(step)
        name = view.names[row]
        yield Fault(view.component, str(name), column + when, values[step, row], expected)


def table_faults(reader: Reader) -> Iterator[Fault]:
    """Check types, ranges, roles and the names of buses."""
    links, buses = reader.view("Link"), reader.view("Bus")
    codes, roles = links.words("gas_role")
    for code, role in enumerate(roles):
        if role not in ("", *ROLES):
            expected = f"one of {', '.join(ROLES)}{suggestion(role, ROLES)}"
            yield from wrong(links, codes == code, "gas_role", roles[codes], expected)
    gas_links = links.take(np.flatnonzero((roles != "")[codes]))
    for view in (reader.view("Carrier"), buses, gas_links):
        if suspects := {key: value for key, value in INPUTS[view.component].items() if _suspect(view, value)}:
            yield from column_faults(reader.n, view.component, view.names, suspects)
    for view in (links, *map(reader.view, ("Generator", "Load", "Store", "StorageUnit"))):
        columns = [f"bus{port}" for port in further_ports(links, 0)] if view is links else ["bus"]
        for column in columns if len(view) else ():
            if (lost := view.places(column, buses) < 0).any():
                named = view.text(column)
                lost &= (named != "") | (column in ("bus", "bus0", "bus1"))
                yield from wrong(view, lost, column, named, "the name of a bus")
    for column in ("p_nom", "p_min_pu", "p_max_pu", "efficiency"):
        values = gas_links.number(column)
        yield from wrong(gas_links, np.isnan(values), column, values, "a number")


def _suspect(view: TableView, attribute: Attribute) -> bool:
    """Say whether a column needs a closer look."""
    if (series := view.table.dynamic.get(attribute.name)) is not None and not series.empty:
        return True
    if attribute.type == "str" or attribute.name not in view.table.columns:
        return False
    values = view.reader.n.c[view.component].static[attribute.name]
    if attribute.type == "bool" or not pd.api.types.is_numeric_dtype(values):
        return not pd.api.types.is_bool_dtype(values)
    data, (low, high) = values.to_numpy(float, na_value=np.nan), attribute.limits
    return bool(((data < low) | (data > high) | np.isinf(data) | (attribute.positive & (data == 0))).any())


def case_faults(case: SimulationCase) -> Iterator[Fault]:
    yield from _bus_faults(case)
    yield from _link_faults(case)
    yield from _edge_faults(case)
    yield from _port_faults(case)
    yield from _phase_faults(case)
    yield from _drive_faults(case)
    yield from _segment_faults(case)
    if case.options.linepack and (case.pipes.volume > 0).any():
        for step in np.flatnonzero(~(case.steps.hours > 0)):
            name = str(case.reader.n.snapshots[case.reader.positions[step]])
            yield Fault(
                "Snapshot", name, "stores weighting", case.steps.hours[step], "its duration in hours, above 0"
            )


def _bus_faults(case: SimulationCase) -> Iterator[Fault]:
    topology, gases, buses = case.topology, case.gases, case.topology.buses
    low, high = case.low[:, topology.junction], case.high[:, topology.junction]
    yield from wrong(buses, low > high, "pressure_min", low, "at most the pressure_max of its junction")
    for bus in (
        np.intersect1d(np.flatnonzero(~gases.known), [topology.bus0, topology.bus1])
        if not gases.known.all()
        else ()
    ):
        carrier = buses.take(np.array([bus])).text("carrier")[0]
        expected = "gas, methane, biomethane, H2, CO2, or a Carrier with molar_mass and heating_value"
        yield Fault(
            "Bus", str(buses.names[bus]), "carrier", carrier, expected + suggestion(carrier, BUILT_IN)
        )
    if case.options.compressibility == "srk":
        for gas in np.flatnonzero(np.isnan(gases.critical[:, 0])):
            expected = "that of hydrogen, CO2 or a natural gas of 16 to 30 g/mol, for compressibility 'srk'"
            yield Fault("Carrier", gases.names[gas], "molar_mass", gases.molar_mass[gas], expected)


def _link_faults(case: SimulationCase) -> Iterator[Fault]:
    topology, links, gas = case.topology, case.topology.links, case.gases.of_bus
    burns, first = np.asarray(case.gases.local.heating_value) > 0, topology.lead[topology.edge]
    for where, column, expected in (
        (topology.bus0 == topology.bus1, "bus1", "another bus than bus0"),
        (
            burns[topology.bus0] != burns[topology.bus1],
            "bus1",
            "a bus whose flows have the unit of bus0, MW or t/h",
        ),
        (
            burns[topology.bus0] != burns[topology.bus0[first]],
            "pipe",
            "a pipe whose gases all flow in MW, or in t/h",
        ),
        (
            (topology.head != first) & (gas[topology.bus0] == gas[topology.bus0[first]]),
            "pipe",
            "another pipe, since this one carries the same gas between other buses",
        ),
    ):
        if where.any():
            yield from wrong(links, where, column, links.text(column), expected)
    efficiency, delay = links.number("efficiency"), links.number("delay", 0.0)
    yield from wrong(links, (efficiency > 1) | (efficiency <= 0), "efficiency", efficiency, "0 to 1")
    expected = "1 on a two-way Link (p_min_pu < 0), where reverse flow would make gas; set p_min_pu to 0"
    yield from wrong(links, (efficiency != 1) & (case.booking.low < 0), "efficiency", efficiency, expected)
    yield from wrong(links, delay != 0, "delay", delay, "0, since linepack is what delays gas")


def _edge_faults(case: SimulationCase) -> Iterator[Fault]:
    edges, role, drag = case.topology.edges, case.topology.role, case.pipes.drag
    lacking = ~np.isfinite(drag) | ((drag == 0) & np.isin(role, ("pipe", "resistor")))
    expected = "W in MW/bar, or both length (km) and diameter (mm) to derive it from"
    yield from wrong(edges, lacking & (role != "resistor"), "weymouth", drag * np.nan, expected)
    expected = "a drag_factor with a diameter, a weymouth or a pressure_loss"
    yield from wrong(
        edges, lacking & (role == "resistor"), "drag_factor", edges.number("drag_factor"), expected
    )
    ratio, outlet = edges.number("ratio_set"), edges.number("outlet_pressure_set")
    yield from wrong(
        edges, (ratio > 0) & (outlet > 0), "ratio_set", ratio, "it or outlet_pressure_set, not both"
    )
    passive = np.isin(role, ("valve", "short_pipe", "resistor", "loss"))
    for column, values in (("ratio_set", ratio), ("outlet_pressure_set", outlet)):
        expected = "none, since only a compressor, regulator or pipe has it"
        yield from wrong(edges, passive & (values > 0), column, values, expected)
    least, most = edges.number("ratio_min"), edges.number("ratio_max")
    yield from wrong(edges, least > most, "ratio_min", least, "at most ratio_max")


def _phase_faults(case: SimulationCase) -> Iterator[Fault]:
    buses, local = case.topology.buses, case.gases.local
    if (
        case.options.real_gas
        and case.options.compressibility == "constant"
        and (cold := np.asarray(local.temperature) < LOWEST_TEMPERATURE).any()
    ):
        carriers = pd.Index(buses.take(cold).text("carrier")).unique()
        expected = f"at least {LOWEST_TEMPERATURE:g} K for a real gas, or a given compressibility"
        for carrier in carriers[np.not_equal(real_gases(case.reader, carriers), None)]:  # type: ignore[call-overload]
            yield Fault("Carrier", carrier, "temperature", float(np.min(local.temperature)), expected)
    if not any(fluid.gas == CARBON_DIOXIDE for fluid in set(case.gases.fluids)):
        return
    lowest, highest = np.array([fluid.limits for fluid in case.gases.fluids[: len(buses)]]).T
    for column, beyond in (("pressure_min", np.less), ("pressure_max", np.greater)):
        limit, pressure = lowest if beyond is np.less else highest, buses.number(column)
        for bar in np.unique(limit[beyond(pressure, limit).any(axis=0)]):
            expected = f"limits that are all on one side of {bar:.4g} bar, where CO2 condenses"
            yield from wrong(buses, beyond(pressure, limit) & (limit == bar), column, pressure, expected)


def _drive_faults(case: SimulationCase) -> Iterator[Fault]:
    links, drives = case.topology.links, case.drives
    if not links.has("drive_bus"):
        return
    named, served = links.text("drive_bus"), np.isin(case.topology.edge, case.topology.edge[drives.link])
    expected = "none, since only a compressor, or a pipe with a boost, compresses"
    yield from wrong(links, (named != "") & ~served, "drive_bus", named, expected)
    unknown = (named != "") & ~np.isin(named, case.reader.view("Bus").names)
    yield from wrong(links, unknown, "drive_bus", named, "the name of a bus")
    inert = (drives.bus >= 0) & (np.asarray(case.gases.local.heating_value)[drives.bus] == 0)
    yield from wrong(
        links.take(drives.link),
        inert,
        "drive_bus",
        named[drives.link],
        "a bus of power, or of a gas that burns",
    )


def _segment_faults(case: SimulationCase) -> Iterator[Fault]:
    links = case.topology.links
    count = links.number("segments")
    yield from wrong(links, count % 1 > 0, "segments", count, "a whole number")
    for reason, uncut in case.uncut.items():
        yield from wrong(
            links.take(uncut), count[:, uncut] > 1, "segments", count[:, uncut], f"1, in a pipe that {reason}"
        )


def _port_faults(case: SimulationCase) -> Iterator[Fault]:
    for view, column, _, values, _ in case.ports.all:
        solved = case.options.replay and view.component != "Load"
        expected = "a result, to be replayed" if solved else "a finite number"
        yield from wrong(view, ~np.isfinite(values), column if solved else "p_set", values, expected)
        if not solved and (series := view.series("p_set", 0.0)) is not None and view.component == "Load":
            yield from wrong(view, np.isnan(series), "p_set", series, "a number in every snapshot")
        if not solved and view.component in ("Link", "Process") and (runs := values != 0).any():
            key = "delay" if (view.component, column) == ("Link", "p1") else f"delay{column[1:]}"
            yield from wrong(view, runs & (view.number(key) > 0), key, view.number(key), "0, unless replayed")
            if (view.component, column) == ("Link", "p1"):
                runs = runs & view.names.isin(piecewise_links(case.reader.n))
                yield from wrong(
                    view, runs, "efficiency", np.array("piecewise", object), "a number, unless replayed"
                )
