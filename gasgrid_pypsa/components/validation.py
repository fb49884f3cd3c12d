"""Finding everything that is wrong with a network, before any of it is built."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS, ROLES, SUPPORTED_ROLES
from gasgrid_pypsa.components.candidate_faults import candidate_faults
from gasgrid_pypsa.components.columns import given, per_name
from gasgrid_pypsa.components.companions import companions, name_clashes
from gasgrid_pypsa.components.faults import column_faults, faults_where
from gasgrid_pypsa.components.grid import Grid, anywhere, at_bus, gas_links, having, link_exists
from gasgrid_pypsa.components.plants import curve_faults
from gasgrid_pypsa.components.points import point_faults
from gasgrid_pypsa.components.record import read_record
from gasgrid_pypsa.components.regions.faults import region_faults
from gasgrid_pypsa.errors import Fault, InputError, suggestion
from gasgrid_pypsa.physics.gases import BUILT_IN
from gasgrid_pypsa.settings import Settings


def validate(n: pypsa.Network) -> None:
    """Raise `InputError` with every fault that would keep `optimize` from solving the physics."""
    validated_grid(n, Settings())


def validated_grid(n: pypsa.Network, settings: Settings) -> Grid:
    """Read the Links that exist and their buses, or raise `InputError`. The network is not changed."""
    if not isinstance(n, pypsa.Network):
        raise InputError(f"Got a {type(n).__name__}; expected a pypsa.Network")
    read_record(n)
    grid = Grid.read(n).existing()
    links = gas_links(n)
    links = links[anywhere(link_exists(n, links.index))]
    faults = [
        *_table_faults(n, links, grid),
        *_role_faults(n),
        *_capacity_faults(n),
        *_link_faults(n, links),
        *_pipe_law_faults(n, links),
        *curve_faults(n),
        *name_clashes(n, grid),
        *region_faults(n),
        *candidate_faults(n, settings),
    ]
    grid = _without_idle_buses(grid, links)
    if settings.has_pressure:
        faults += [*_bus_faults(grid.buses), *_gas_faults(grid, links), *_pipe_faults(n, grid.pipes)]
        faults += [
            *_ratio_faults(grid.compressors),
            *_unsupported(n, links),
            *point_faults(grid.pipes, settings),
        ]
    if settings.has_linepack:
        faults += _linepack_faults(n, grid.pipes)
    if faults:
        raise InputError(sorted(faults, key=lambda fault: fault.component))
    return grid


def _without_idle_buses(grid: Grid, links: pd.DataFrame) -> Grid:
    """Leave out the buses that have no pressure limit and only Links that do not exist."""
    buses = grid.buses
    used = buses.name.isin([*links.bus0, *links.bus1])
    kept = having(buses, used | buses.pressure_min.notnull() | buses.pressure_max.notnull())
    return Grid(kept, grid.pipes, grid.compressors, grid.tariffs)


def _table_faults(n: pypsa.Network, links: pd.DataFrame, grid: Grid) -> Iterator[Fault]:
    buses = columns.static_table(n, "Bus").index
    if buses.empty:
        yield Fault("Network", "", "", None, "at least one bus")
    carriers = columns.static_table(n, "Carrier").index.intersection(grid.buses.carrier.to_numpy())
    yield from column_faults(n, "Carrier", carriers)
    yield from column_faults(n, "Bus", grid.buses.indexes["name"])
    yield from column_faults(n, "Load", columns.static_table(n, "Load").index)
    table = columns.static_table(n, "Link")
    for fault in column_faults(n, "Link", table.index):
        if fault.name in links.index or fault.name not in table.index or "transport_cost" in fault.column:
            yield fault
    for component in sorted(n.one_port_components | n.branch_components):
        own = columns.static_table(n, component).drop(companions(n, component))
        for column, ends in columns.ports(own).items():
            optional = column not in ("bus", "bus0", "bus1")
            for name, bus in ends[~ends.isin(buses) & ~(optional & (ends.fillna("") == ""))].items():
                yield Fault(
                    component, str(name), column, bus, f"the name of a bus{suggestion(str(bus), buses)}"
                )


def _role_faults(n: pypsa.Network) -> Iterator[Fault]:
    roles, table = columns.text(n, "Link", "gas_role"), n.c["Link"].static
    for name, role in roles[~roles.isin(["", *ROLES])].items():
        yield Fault(
            "Link", str(name), "gas_role", role, f"one of {', '.join(ROLES)}{suggestion(role, ROLES)}"
        )
    if n.has_scenarios and "gas_role" in table:
        kinds = columns.as_text(table["gas_role"]).groupby("name").nunique()
        for name in kinds.index[kinds > 1]:
            yield Fault("Link", name, "gas_role", roles[name], "the same role in every scenario")
    for name in roles.index[columns.flag(n, "Link", "candidate")]:
        yield Fault("Link", name, "candidate", True, "false, since candidate Links are not supported yet")


def _capacity_faults(n: pypsa.Network) -> Iterator[Fault]:
    """PyPSA takes NaN in a limit for no limit at all, and it needs a finite size to commit a Link."""
    c, links = n.c["Link"], gas_links(n)
    names = links.index[links.active.astype(bool)]
    for column in ("p_nom", "p_nom_max", "p_min_pu", "p_max_pu", "efficiency"):
        gaps = c.static[column].isna()
        if column in c.dynamic and not c.dynamic[column].empty:
            gaps = gaps.where(~gaps.index.isin(c.dynamic[column].columns), c.dynamic[column].isna().any())
        for name in names.intersection(gaps.index[gaps.astype(bool)].get_level_values(-1)):
            yield Fault("Link", name, column, None, "a number, in every snapshot")
    links = links.loc[names]
    for name in names[links.committable & ~links.p_nom_extendable & (links.p_nom == np.inf)]:
        yield Fault("Link", name, "p_nom", np.inf, "a finite size, since the Link is committable")


def _link_faults(n: pypsa.Network, links: pd.DataFrame) -> Iterator[Fault]:
    """Find what would make gas or money out of nothing, or would have no effect."""
    names = links.index
    for name, bus in links.bus1[links.bus0 == links.bus1].items():
        yield Fault("Link", str(name), "bus1", bus, "another bus than bus0")
    for column, value, wrong, advice in reverse_flow_gains(n, names):
        yield from faults_where(wrong, "Link", column, value, advice)
    efficiency = given(n, "Link", "efficiency", names)
    yield from faults_where((efficiency > 1) | (efficiency <= 0), "Link", "efficiency", efficiency, "0 to 1")
    c = n.c["Link"]
    for column, attribute in INPUTS["Link"].items():
        if attribute.roles and (column in c.static or column in c.dynamic):
            others = names[links.gas_role.isin(ROLES) & ~links.gas_role.isin(attribute.roles)]
            value = given(n, "Link", column, others)
            expected = f"none, since only a {' or '.join(attribute.roles)} has it"
            neutral = 0 if column.startswith(("linepack", "weymouth")) else 1
            yield from faults_where(value.notnull() & (value != neutral), "Link", column, value, expected)


def _pipe_law_faults(n: pypsa.Network, links: pd.DataFrame) -> Iterator[Fault]:
    laws, roles = (columns.text(n, "Link", column) for column in ("pipe_law", "gas_role"))
    for name, law in laws[~laws.isin(["", "passive", "active"])].items():
        yield Fault("Link", str(name), "pipe_law", law, "passive or active")
    for name in laws.index[(laws == "active") & (roles != "pipe")]:
        yield Fault("Link", name, "pipe_law", "active", "none, since only a pipe has it")
    if len(names := links.index[laws[links.index] == "active"]):
        least, boost = given(n, "Link", "p_min_pu", names), given(n, "Link", "boost_max", names)
        yield from faults_where(least < 0, "Link", "p_min_pu", least, "at least 0 on an active pipe")
        yield from faults_where(boost > 1, "Link", "boost_max", boost, "none on an active pipe")


def reverse_flow_gains(
    n: pypsa.Network, names: pd.Index
) -> Iterator[tuple[str, xr.DataArray, xr.DataArray, str]]:
    """Yield each column that PyPSA applies to the signed flow, its values, and where that is a gain."""
    two_way = given(n, "Link", "p_min_pu", names) < 0
    if not two_way.any():
        return
    reason = "on a two-way Link (p_min_pu < 0), where reverse flow would"
    rules = [
        ("efficiency", 1, "make gas; set p_min_pu to 0"),
        ("marginal_cost", 0, "earn it; use transport_cost"),
    ]
    for column, neutral, advice in rules:
        value = given(n, "Link", column, names)
        yield column, value, two_way & (value != neutral), f"{neutral} {reason} {advice}"
    for port in n.c["Link"].additional_ports:
        value = given(n, "Link", f"efficiency{port}", names)
        used = per_name(columns.text(n, "Link", f"bus{port}")[names] != "", names)
        yield (
            f"efficiency{port}",
            value,
            two_way & used & (value != 0),
            f"0 {reason} turn its use into output",
        )


def _bus_faults(buses: xr.Dataset) -> Iterator[Fault]:
    low, high = buses.pressure_min, buses.pressure_max
    for column in ("pressure_min", "pressure_max"):
        expected = "a limit in bar absolute, since the bus is part of the gas grid"
        yield from faults_where(buses[column].isnull(), "Bus", column, buses[column], expected)
    yield from faults_where(low > high, "Bus", "pressure_min", low, "at most pressure_max, {:g}", high)


def _gas_faults(grid: Grid, links: pd.DataFrame) -> Iterator[Fault]:
    buses = grid.buses
    unknown = (buses.molar_mass.isnull() | buses.heating_value.isnull()) & buses.name.isin(
        [*links.bus0, *links.bus1]
    )
    for name, carrier in buses.carrier.to_pandas()[anywhere(unknown)].items():
        expected = "gas, methane, biomethane, H2, CO2, or a Carrier with molar_mass and heating_value"
        yield Fault("Bus", str(name), "carrier", carrier, expected + suggestion(carrier, BUILT_IN))
    for part in (grid.pipes, grid.compressors):
        start, end = at_bus(buses, part, "bus0"), at_bus(buses, part, "bus1")
        differ = (abs(start.molar_mass - end.molar_mass) > 0) | (
            abs(start.heating_value - end.heating_value) > 0
        )
        for i in np.flatnonzero(anywhere(differ)):
            expected = f"a bus of '{start.carrier.data[i]}' like bus0, not of the gas '{end.carrier.data[i]}'"
            yield Fault("Link", part.name.data[i], "bus1", part.bus1.data[i], expected)


def _pipe_faults(n: pypsa.Network, pipes: xr.Dataset) -> Iterator[Fault]:
    names = pipes.indexes["name"]
    length, diameter, weymouth = (given(n, "Link", key, names) for key in ("length", "diameter", "weymouth"))
    missing = pipes.exists & weymouth.isnull() & (diameter.isnull() | length.isnull() | (length == 0))
    expected = "W in MW/bar, or both length (km) and diameter (mm) to derive it from"
    yield from faults_where(missing, "Link", "weymouth", weymouth, expected)


def _ratio_faults(compressors: xr.Dataset) -> Iterator[Fault]:
    low, high = compressors.ratio_min, compressors.ratio_max
    yield from faults_where(low > high, "Link", "ratio_min", low, "at most ratio_max, {:g}", high)


def _linepack_faults(n: pypsa.Network, pipes: xr.Dataset) -> Iterator[Fault]:
    held, low, high = pipes.linepack_per_bar, pipes.linepack_min, pipes.linepack_max
    stores = per_name(anywhere((held > 0) | pipes.weymouth.isnull()), pipes.indexes["name"])
    for column in ("linepack_min", "linepack_initial"):
        expected = "none, since the pipe has no linepack_per_bar and no geometry"
        yield from faults_where(~stores & (pipes[column] > 0), "Link", column, pipes[column], expected)
    yield from faults_where(low > high, "Link", "linepack_min", low, "at most linepack_max, {:g}", high)
    least, most = (
        held * (pipes.inlet_min + pipes.outlet_min) / 2,
        held * (pipes.inlet_max + pipes.outlet_max) / 2,
    )
    expected = "at least the {:g} MWh that the pipe holds at its lowest pressure"
    yield from faults_where(pipes.exists & (high < least), "Link", "linepack_max", high, expected, least)
    most = most.max("snapshot") if "snapshot" in most.dims else most
    initial, expected = (
        pipes.linepack_initial,
        "at most the {:g} MWh that the pipe holds at its highest pressure",
    )
    yield from faults_where(
        (most > 0) & (initial > most * (1 + 1e-6)), "Link", "linepack_initial", initial, expected, most
    )
    hours = n.snapshot_weightings["stores"]
    for snapshot, value in hours[~(hours > 0)].items() if (held > 0).any() else ():
        yield Fault("Snapshot", str(snapshot), "stores weighting", value, "its duration in hours, above 0")


def _unsupported(n: pypsa.Network, links: pd.DataFrame) -> Iterator[Fault]:
    """Refuse what would otherwise be modelled wrongly."""
    for name, role in links.gas_role[links.gas_role.isin(set(ROLES) - set(SUPPORTED_ROLES))].items():
        yield Fault("Link", str(name), "gas_role", role, f"one of {', '.join(SUPPORTED_ROLES)}, so far")
    shared = columns.text(n, "Link", "pipe")[links.index]
    for name, pipe in shared[(shared != "") & shared.duplicated(keep=False)].items():
        yield Fault(
            "Link", str(name), "pipe", pipe, "a value of its own, since shared pipes are not supported yet"
        )
    for name in links.index[links.p_nom_extendable & ~(links.p_nom_min > 0)]:
        expected = "more than 0 on an extendable gas Link: left unbuilt, it would still tie the pressures"
        yield Fault("Link", name, "p_nom_min", links.p_nom_min[name], expected)
    for name, delay in links.delay[links.delay != 0].items() if "delay" in links else ():
        yield Fault("Link", str(name), "delay", delay, "0, since linepack is what delays gas")
    least = given(n, "Link", "p_min_pu", links.index[links.gas_role == "regulator"])
    yield from faults_where(
        least < 0, "Link", "p_min_pu", least, "at least 0, since a regulator passes gas one way"
    )
