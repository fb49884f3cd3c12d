"""What is wrong with the buses, gases, Links, pipes, stations or linepack of a gas grid."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import BYPASS, INPUTS, MODES, REVERSE, ROLES
from gasgrid_pypsa.components.columns import anywhere, given, per_name
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.grid import Grid, at_bus, gas_links
from gasgrid_pypsa.components.gas.outages import switch_faults
from gasgrid_pypsa.components.gas.points import point_faults
from gasgrid_pypsa.components.gas.real_gas import linepack_range, phase_faults
from gasgrid_pypsa.components.support import refused_faults
from gasgrid_pypsa.errors import Fault, suggestion
from gasgrid_pypsa.physics.gases import BUILT_IN
from gasgrid_pypsa.settings import Settings


def gas_faults(n: pypsa.Network, grid: Grid, links: pd.DataFrame, settings: Settings) -> Iterator[Fault]:
    """`links` are the gas Links that exist."""
    yield from _bus_faults(grid.buses)
    yield from _gas_faults(grid, links)
    yield from phase_faults(grid.buses, grid.pipes)
    yield from _pipe_faults(n, grid.pipes)
    yield from _unsupported(n, links)
    yield from section_faults(grid.pipes)
    yield from point_faults(grid.pipes, settings)
    if settings.has_linepack:
        yield from _linepack_faults(n, grid.pipes)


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
    is_pipe = per_name(columns.text(n, "Link", "gas_role")[names] == "pipe", names)
    described = pipes.length.notnull() & pipes.diameter.notnull()
    missing = is_pipe & (pipes.exists | pipes.blended) & pipes.weymouth.isnull() & ~described
    expected = "W in MW/bar, or both length (km) and diameter (mm) to derive it from"
    yield from faults_where(missing, "Link", "weymouth", pipes.weymouth, expected)


def _linepack_faults(n: pypsa.Network, pipes: xr.Dataset) -> Iterator[Fault]:
    held, low, high = pipes.linepack_per_bar, pipes.linepack_min, pipes.linepack_max
    stores = per_name(anywhere((held > 0) | pipes.weymouth.isnull()), pipes.indexes["name"])
    for column in ("linepack_min", "linepack_initial"):
        expected = "none, since the pipe has no linepack_per_bar and no geometry"
        yield from faults_where(~stores & (pipes[column] > 0), "Link", column, pipes[column], expected)
    yield from faults_where(low > high, "Link", "linepack_min", low, "at most linepack_max, {:g}", high)
    least, most = linepack_range(pipes)
    expected = "at least the {:g} MWh that the pipe holds at its lowest pressure"
    yield from faults_where(
        pipes.exists & ~pipes.blended & (high < least), "Link", "linepack_max", high, expected, least
    )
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
    may_vanish = links.p_nom_extendable & ~(links.p_nom_min > 0) & (links.gas_role != "pipe")
    unties = columns.flag(n, "Link", "candidate")
    for name in links.index[may_vanish & ~unties[links.index]]:
        expected = (
            "more than 0, or a `candidate` in its place: left unbuilt, it would still tie the pressures"
        )
        yield Fault("Link", name, "p_nom_min", links.p_nom_min[name], expected)
    yield from refused_faults(n, "gas_link", {"Link": links.index})
    yield from switch_faults(n, links)


def link_faults(n: pypsa.Network, links: pd.DataFrame) -> Iterator[Fault]:
    """`links` are the gas Links that exist."""
    yield from _role_faults(n)
    yield from _capacity_faults(n)
    yield from _link_faults(n, links)
    yield from _piecewise_faults(n, links)
    yield from _pipe_law_faults(n, links)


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
            expected = f"none, since only a {' or '.join(attribute.roles)} has it"
            if attribute.type == "bool":
                flagged = others[columns.flag(n, "Link", column)[others]]
                yield from (Fault("Link", name, column, True, expected) for name in flagged)
                continue
            value = given(n, "Link", column, others)
            neutral = 1 if column.startswith(("ratio", "boost", "mode")) else 0
            yield from faults_where(value.notnull() & (value != neutral), "Link", column, value, expected)


def _piecewise_faults(n: pypsa.Network, links: pd.DataFrame) -> Iterator[Fault]:
    """PyPSA's curves apply to the signed flow too, and to gas that passes a station by."""
    c = n.c["Link"]
    for column in ("marginal_cost", "efficiency", *(f"efficiency{port}" for port in c.additional_ports)):
        curves = compat.piecewise_curves(c, column)
        for name in links.index.intersection(curves.columns.unique("name")):
            two_way = (given(n, "Link", "p_min_pu", pd.Index([name])) < 0).any()
            if two_way or columns.flag(n, "Link", "bypass")[name]:
                expected = "no curve on a Link that is two-way (p_min_pu < 0) or has a bypass"
                yield Fault("Link", name, column, "piecewise", expected)
            elif column == "efficiency" and (most := curves[name][column].max()) > 1:
                yield Fault("Link", name, column, most, "0 to 1 all along its curve")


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


def station_faults(n: pypsa.Network, stations: xr.Dataset, links: pd.DataFrame) -> Iterator[Fault]:
    """`links` are the gas Links that exist."""
    if stations.sizes["name"]:
        yield from _limit_faults(stations)
        yield from _mode_faults(n, stations)
        yield from _use_faults(n, stations)
    if len(resistors := links.index[links.gas_role == "resistor"]):
        yield from _resistor_faults(n, resistors)


def _limit_faults(stations: xr.Dataset) -> Iterator[Fault]:
    for column in ("ratio", "pressure_drop"):
        low, high = stations[f"{column}_min"], stations[f"{column}_max"]
        yield from faults_where(
            low > high, "Link", f"{column}_min", low, f"at most {column}_max, {{:g}}", high
        )


def _mode_faults(n: pypsa.Network, stations: xr.Dataset) -> Iterator[Fault]:
    names = stations.indexes["name"]
    chosen, least = given(n, "Link", "mode_set", names), given(n, "Link", "p_min_pu", names)
    one_way = (stations.role == "regulator") & ~stations.along_flow
    expected = "at least 0, since a regulator passes gas one way unless it is `two_way` or has a `bypass`"
    yield from faults_where(one_way & (least < 0), "Link", "p_min_pu", least, expected)
    for name in names[columns.flag(n, "Link", "two_way")[names].to_numpy() & ~anywhere(least < 0)]:
        yield Fault("Link", name, "two_way", True, "false, unless p_min_pu is below 0 to allow reverse flow")
    if np.isnan(chosen.data).all():
        return
    unknown = chosen.notnull() & ~chosen.isin(list(MODES.values()))
    yield from faults_where(unknown, "Link", "mode_set", chosen, "-1, 0, 1 or 2")
    for code, column in ((BYPASS, "bypass"), (REVERSE, "two_way")):
        unable = (chosen == code) & ~per_name(columns.flag(n, "Link", column)[names], names)
        yield from faults_where(
            unable, "Link", "mode_set", chosen, f"another mode, unless `{column}` is true"
        )


def _use_faults(n: pypsa.Network, stations: xr.Dataset) -> Iterator[Fault]:
    """PyPSA charges fuel and power on all of a Link's flow, and so on gas that passes by."""
    if not len(names := stations.indexes["name"][anywhere(stations.may_bypass)]):
        return
    uses = anywhere(given(n, "Link", "efficiency", names) != 1)
    for port in n.c["Link"].additional_ports:
        wired = (columns.text(n, "Link", f"bus{port}")[names] != "").to_numpy()
        uses |= wired & anywhere(given(n, "Link", f"efficiency{port}", names) != 0)
    for name in names[uses]:
        advice = "give it a `drive_bus` instead, or make it `closable` and put a valve beside it"
        yield Fault(
            "Link", name, "bypass", True, f"false, since bypassed gas would use fuel or power; {advice}"
        )


def _resistor_faults(n: pypsa.Network, names: pd.Index) -> Iterator[Fault]:
    drag, loss, weymouth, diameter = (
        given(n, "Link", key, names) for key in ("drag_factor", "pressure_loss", "weymouth", "diameter")
    )
    fixed = per_name(anywhere(loss.notnull()), names)
    expected = "a drag_factor with a diameter, a weymouth, or a pressure_loss"
    yield from faults_where(
        ~fixed & weymouth.isnull() & (drag * diameter).isnull(), "Link", "drag_factor", drag, expected
    )
    both = fixed & (drag.notnull() | weymouth.notnull())
    yield from faults_where(both, "Link", "pressure_loss", loss, "none beside a drag_factor or weymouth")
    yield from faults_where(fixed & loss.isnull(), "Link", "pressure_loss", loss, "a loss in every snapshot")


def section_faults(pipes: xr.Dataset) -> Iterator[Fault]:
    count = pipes.stations
    for name in pipes.indexes["name"][anywhere(pipes.end_station & (count == 0))]:
        yield Fault("Link", name, "end_station", True, "false, or `stations` of 1 or more")
    if not (has := count > 0).any():
        return
    yield from faults_where(count % 1 != 0, "Link", "stations", count, "a whole number")
    yield from faults_where(has & pipes.blended, "Link", "stations", count, "none in a pipe of several gases")
    sloping = (count > 1) & pipes.slopes
    yield from faults_where(sloping, "Link", "stations", count, "at most 1 between two elevations")
    idle = has & pipes.exists & (pipes.boost_max <= 1)
    yield from faults_where(idle, "Link", "boost_max", pipes.boost_max, "a ratio above 1, for its stations")


def boost_excess(
    pipes: xr.Dataset, buses: tuple[xr.DataArray, xr.DataArray], inside: tuple[xr.DataArray, xr.DataArray]
) -> xr.DataArray:
    """Return the bar by which the pressures `inside` a pipe are beyond its ratios or its buses' limits."""
    (node, last), (inlet, outlet), ratio = buses, inside, pipes.boost_max
    low, high, inner = node, node * ratio, outlet.where(pipes.stations > 1)
    if (has := pipes.stations > 0).any():
        low = np.fmax(np.fmax(node, inner) / ratio, pipes.inlet_min).where(has, low)
        high = np.fmin(np.fmin(node, inner) * ratio, pipes.inlet_max).where(has, high)
    excess = (low - inlet).clip(min=inlet - high)
    if pipes.end_station.any():
        low, high = np.fmax(last / ratio, pipes.outlet_min), np.fmin(last * ratio, pipes.outlet_max)
        excess = excess.clip(min=(low - outlet).clip(min=outlet - high).where(pipes.end_station, 0.0))
    return excess.clip(min=0).where(pipes.exists, 0.0)
