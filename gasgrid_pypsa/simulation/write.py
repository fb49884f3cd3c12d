"""Writing simulated states to the network, in the columns that `optimize` writes and a few more."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import (
    INNER_PRESSURE,
    OUTPUTS,
    SIMULATION_OUTPUTS,
    is_numbered_result,
)
from gasgrid_pypsa.components.columns import per_name, static_table, text
from gasgrid_pypsa.components.gas.auxiliary import (
    MARK_COLUMN,
    auxiliary_names,
    store_names,
    sync_linepack_stores,
)
from gasgrid_pypsa.components.gas.drives import DRIVE_PORT
from gasgrid_pypsa.components.ports import bus_columns
from gasgrid_pypsa.components.views import TableView, filled
from gasgrid_pypsa.physics.mixtures import wobbe_index
from gasgrid_pypsa.physics.pipes import SECONDS_PER_HOUR
from gasgrid_pypsa.simulation.drives import LIFTING
from gasgrid_pypsa.simulation.limits import generator_power
from gasgrid_pypsa.simulation.ports import efficiency, further_ports
from gasgrid_pypsa.simulation.state import SimulatedState
from gasgrid_pypsa.simulation.topology import BOOSTS


class Column(NamedTuple):
    view: TableView
    name: str
    values: np.ndarray


def write_results(
    n: pypsa.Network, results: list[tuple[SimulatedState, np.ndarray]], positions: np.ndarray, replay: bool
) -> None:
    """Replace the results of some snapshots. A replay keeps those outside the gas grid."""
    columns = [column for flows, supply in results for column in _columns(flows, supply)]
    forget_results(n, positions, replay)
    _add_stores(n, [flows for flows, _ in results])
    columns += [column for flows, _ in results for column in _store_columns(flows)]
    gathered = defaultdict(list)
    for column in columns:
        if len(column.view):
            gathered[column.view.component, column.name].append(column)
    for (component, name), parts in gathered.items():
        n.c[component].dynamic[name] = _frame(n, parts, positions)


def _columns(flows: SimulatedState, supply: np.ndarray) -> Iterator[Column]:
    case = flows.case
    for view, name, _, values, sign in case.ports.all:
        if view is case.ports.generators:
            yield Column(view, name, generator_power(flows, supply) / sign)
        elif not case.options.replay or view.component == "Load":
            yield Column(view, name, values)
            if name == "p0":
                yield Column(view, "p", filled(view.set_point(), 0.0))
    yield from _bus_columns(flows, supply)
    yield from _link_columns(flows)
    yield from _station_columns(flows)


def _bus_columns(flows: SimulatedState, supply: np.ndarray) -> Iterator[Column]:
    topology, gases = flows.case.topology, flows.case.gases
    shares = flows.local[:, topology.junction]
    mass = shares @ gases.molar_mass
    heating_value = shares @ (gases.molar_mass * gases.kinds.heating_value) / mass
    yield Column(topology.buses, "pressure", flows.pressure[:, topology.junction])
    first = topology.home[topology.junction] == np.arange(len(topology.junction))
    yield Column(topology.buses, "supply", filled(supply, 0.0)[:, topology.junction] * first)
    known = topology.buses.take(gases.known)
    yield Column(known, "heating_value", heating_value[:, gases.known])
    yield Column(known, "wobbe_index", wobbe_index(mass, heating_value)[:, gases.known])
    upper = np.where(
        shares > 0, shares * gases.molar_mass * gases.upper_heating_value[len(gases.of_bus) :], 0.0
    )
    yield Column(known, "upper_wobbe_index", wobbe_index(mass, upper.sum(axis=-1) / mass)[:, gases.known])
    for gas, name in enumerate(gases.columns):
        if shares[:, gases.known, gas].any():
            yield Column(known, name, shares[:, gases.known, gas])
        if gases.mixes:
            yield Column(topology.links, name, flows.inside[:, topology.edge, gas])


def _link_columns(flows: SimulatedState) -> Iterator[Column]:
    case, topology, links = flows.case, flows.case.topology, flows.case.topology.links
    gone = topology.absent
    for port in further_ports(links, 0):
        share = links.number("efficiency") if port == "1" else efficiency(links, port)
        values, own = -share * flows.power + 0.0, links.equals(DRIVE_PORT, port)[case.drives.link]
        values[:, case.drives.link[own]] = flows.drawn[:, own] if own.any() else 0.0
        yield Column(links, f"p{port}", values)
        yield Column(gone, f"p{port}", np.zeros(len(gone)))
    boosts = {role: np.zeros_like(flows.flow) for role in {"boost", *topology.role[topology.boosts].tolist()}}
    for role, boost in boosts.items():
        own = topology.role[topology.boosts] == role
        boost[:, topology.boosted[own]] = (flows.ends[1] - flows.ends[0])[:, topology.boosts[own]]
    mass = case.booking.flows(
        flows.flow[..., None] * flows.inside * case.gases.molar_mass / case.gases.content
    )
    leads = topology.lead[topology.edge] == np.arange(len(links))
    for name, values in (
        ("p", flows.power),
        ("pressure_error", flows.error[:, topology.edge]),
        *((role, boost[:, topology.edge] * leads) for role, boost in boosts.items()),
        ("linepack", flows.linepack),
        ("mass_flow", mass / SECONDS_PER_HOUR),
    ):
        yield Column(links, name, values)
        yield Column(gone, name, np.zeros(len(gone)))
    velocity = flows.velocity[:, topology.edge]
    known = ~np.isnan(velocity).any(axis=0)
    yield Column(links.take(known), "velocity", velocity[:, known])
    for number in np.unique(topology.number[topology.further]):
        edges = np.flatnonzero(topology.number == number)
        inner = np.where(case.shut[:, edges], np.nan, flows.ends[0][:, edges])
        yield Column(topology.edges.take(edges), f"{INNER_PRESSURE}{number}", inner)


def _station_columns(flows: SimulatedState) -> Iterator[Column]:
    if len((points := flows.case.set_points).edge):
        lifts = np.isin(points.role, LIFTING)
        yield Column(
            points.view.take(lifts), "compressor_power", flows.compressor_power[:, points.edge[lifts]]
        )
        switches = ~np.isin(points.role, (*BOOSTS, "active"))
        yield Column(points.view.take(switches), "mode", flows.mode[:, switches])


def _add_stores(n: pypsa.Network, results: list[SimulatedState]) -> None:
    """Give the pipes that pack gas their Stores, so that PyPSA's energy balance closes."""
    packing = [
        flows.case.topology.links.take(flows.case.heads) for flows in results if flows.case.options.linepack
    ]
    if not packing:
        return
    names = pd.Index(np.concatenate([view.names for view in packing])).unique()
    if not store_names(names).isin(auxiliary_names(n, "Store")).all():
        links = static_table(n, "Link").assign(pipe=text(n, "Link", "pipe")).loc[names]
        ends = {key: per_name(links[key].to_numpy(object), names) for key in ("bus0", "bus1", "pipe")}
        sync_linepack_stores(n, xr.Dataset(ends))


def _store_columns(flows: SimulatedState) -> Iterator[Column]:
    case, stores = flows.case, replace(flows.case.reader, tables={}).view("Store")  # some may be new
    if MARK_COLUMN in stores.table.columns:
        links, absent = case.topology.links.names, case.topology.absent.names
        place = stores.names.get_indexer(store_names(links.append(absent)))
        for name, amounts in (("p", -flows.packed), ("e", flows.amounts * case.options.linepack)):
            halves = np.hstack(list(np.pad(flows.by_store(amounts), [(0, 0), (0, 0), (0, len(absent))])))
            yield Column(stores.take(place[place >= 0]), name, halves[:, place >= 0] + 0.0)


def _frame(n: pypsa.Network, parts: list[Column], positions: np.ndarray) -> pd.DataFrame:
    """Put values in their places, over what the column held. Where a name lacks some, they are 0."""
    c, old = n.c[parts[0].view.component], n.c[parts[0].view.component].dynamic.get(parts[0].name)
    keys, values = c.static.index, np.full((len(n.snapshots), len(c.static)), np.nan)
    used = np.zeros(len(keys), bool)
    if old is not None and old.shape[1]:
        used = keys.isin(old.columns)
        values[:, used] = old.reindex(index=n.snapshots, columns=keys[used]).to_numpy(float)
    values[positions] = np.where(used, values[positions], 0.0)
    for view, _, part in parts:
        values[np.ix_(view.reader.positions, view.rows)], used[view.rows] = part, True
    if used.all():
        return pd.DataFrame(values, n.snapshots, keys, copy=False)
    return pd.DataFrame(values[:, used], n.snapshots, keys[used], copy=False)


GAS_RESULTS = {
    "Bus": {"pressure", *SIMULATION_OUTPUTS["Bus"]},
    "Link": {
        "linepack",
        "boost",
        "end_boost",
        "pressure_error",
        "pressure_mismatch",
        "mode",
        "compressor_power",
        *SIMULATION_OUTPUTS["Link"],
    },
}

ELECTRIC = ("AC", "DC")


def forget_results(n: pypsa.Network, positions: np.ndarray, replay: bool) -> None:
    """A replay leaves the results of other snapshots and components. Otherwise only a power flow stays."""
    power_flow = not n.is_solved and any(not n.c[key].dynamic["p0"].empty for key in ("Line", "Transformer"))
    for c in n.components:
        filled_in = [name for name, frame in c.dynamic.items() if frame.shape[1]]
        if not filled_in:
            continue
        ours = GAS_RESULTS.get(c.name, set()) | set(filter(is_numbered_result, filled_in))
        theirs = set(c.defaults.index[c.defaults.status == "Output"]) | set(OUTPUTS.get(c.name, ()))
        kept = _electric(n, c.name) if power_flow else []
        for name in filled_in:
            if name in ours and not (replay and len(positions) < len(n.snapshots)):
                del c.dynamic[name]
            elif name in theirs and not replay:
                frame = c.dynamic[name]
                c.dynamic[name] = frame.loc[:, frame.columns.get_level_values(-1).isin(kept)]


def _electric(n: pypsa.Network, component: str) -> pd.Index:
    """Name the buses of the power grid, or the components that touch no other."""
    buses = columns.static_table(n, "Bus")
    electric = buses.index[buses.carrier.isin(ELECTRIC)]
    if component == "Bus":
        return electric
    table = columns.static_table(n, component)
    return table.index[bus_columns(table).fillna("").isin([*electric, ""]).all(axis=1)]
