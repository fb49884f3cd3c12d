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

from gasgrid_pypsa.analysis.simulated.flows import Flows
from gasgrid_pypsa.analysis.simulated.limits import generator_power
from gasgrid_pypsa.components.columns import per_name, static_table, text
from gasgrid_pypsa.components.gas.companions import MARK_COLUMN, companions, store_names, sync_linepack_stores
from gasgrid_pypsa.components.simulation.ports import efficiency, further_ports
from gasgrid_pypsa.components.simulation.sheet import Sheet, filled
from gasgrid_pypsa.physics.mixtures import wobbe_index
from gasgrid_pypsa.physics.pipes import SECONDS_PER_HOUR
from gasgrid_pypsa.simulation.forget import forget_results


class Column(NamedTuple):
    sheet: Sheet
    name: str
    values: np.ndarray


def write_results(
    n: pypsa.Network, results: list[tuple[Flows, np.ndarray]], positions: np.ndarray, replay: bool
) -> None:
    """Replace the results of some snapshots. A replay keeps those outside the gas grid."""
    columns = [column for flows, supply in results for column in _columns(flows, supply)]
    forget_results(n, positions, replay)
    _add_stores(n, [flows for flows, _ in results])
    columns += [column for flows, _ in results for column in _store_columns(flows)]
    gathered = defaultdict(list)
    for column in columns:
        if len(column.sheet):
            gathered[column.sheet.component, column.name].append(column)
    for (component, name), parts in gathered.items():
        n.c[component].dynamic[name] = _frame(n, parts, positions)


def _columns(flows: Flows, supply: np.ndarray) -> Iterator[Column]:
    case = flows.case
    for sheet, name, _, values, sign in case.ports.all:
        if sheet is case.ports.generators:
            yield Column(sheet, name, generator_power(flows, supply) / sign)
        elif not case.options.replay or sheet.component == "Load":
            yield Column(sheet, name, values)
            if name == "p0":
                yield Column(sheet, "p", filled(sheet.set_point(), 0.0))
    yield from _bus_columns(flows, supply)
    yield from _link_columns(flows)
    yield from _station_columns(flows)


def _bus_columns(flows: Flows, supply: np.ndarray) -> Iterator[Column]:
    layout, gases = flows.case.layout, flows.case.gases
    shares = flows.local[:, layout.junction]
    mass = shares @ gases.molar_mass
    heating_value = shares @ (gases.molar_mass * gases.kinds.heating_value) / mass
    yield Column(layout.buses, "pressure", flows.pressure[:, layout.junction])
    first = layout.home[layout.junction] == np.arange(len(layout.junction))
    yield Column(layout.buses, "supply", filled(supply, 0.0)[:, layout.junction] * first)
    known = layout.buses.take(gases.known)
    yield Column(known, "heating_value", heating_value[:, gases.known])
    yield Column(known, "wobbe_index", wobbe_index(mass, heating_value)[:, gases.known])
    for gas, name in enumerate(gases.columns):
        if shares[:, gases.known, gas].any():
            yield Column(known, name, shares[:, gases.known, gas])
        if gases.mixes:
            yield Column(layout.links, name, flows.inside[:, layout.edge, gas])


def _link_columns(flows: Flows) -> Iterator[Column]:
    case, layout, links = flows.case, flows.case.layout, flows.case.layout.links
    gone = layout.absent
    for port in further_ports(links, 0):
        share = links.number("efficiency") if port == "1" else efficiency(links, port)
        yield Column(links, f"p{port}", -share * flows.power + 0.0)
        yield Column(gone, f"p{port}", np.zeros(len(gone)))
    boost = np.zeros_like(flows.flow)
    boost[:, layout.boosted] = (flows.ends[1] - flows.ends[0])[:, layout.boosts]
    mass = case.booking.flows(
        flows.flow[..., None] * flows.inside * case.gases.molar_mass / case.gases.content
    )
    leads = layout.lead[layout.edge] == np.arange(len(links))
    for name, values in (
        ("p", flows.power),
        ("pressure_error", flows.error[:, layout.edge]),
        ("boost", boost[:, layout.edge] * leads),
        ("linepack", flows.linepack),
        ("mass_flow", mass / SECONDS_PER_HOUR),
    ):
        yield Column(links, name, values)
        yield Column(gone, name, np.zeros(len(gone)))
    velocity = flows.velocity[:, layout.edge]
    known = ~np.isnan(velocity).any(axis=0)
    yield Column(links.take(known), "velocity", velocity[:, known])


def _station_columns(flows: Flows) -> Iterator[Column]:
    if len((points := flows.case.set_points).edge):
        lifts = np.isin(points.role, ("compressor", "boost", "active"))
        yield Column(points.sheet.take(lifts), "compressor_power", flows.compressor_power[:, lifts])
        switches = ~np.isin(points.role, ("boost", "active"))
        yield Column(points.sheet.take(switches), "mode", flows.mode[:, switches])


def _add_stores(n: pypsa.Network, results: list[Flows]) -> None:
    """Give the pipes that pack gas their Stores, so that PyPSA's energy balance closes."""
    packing = [
        flows.case.layout.links.take(flows.case.heads) for flows in results if flows.case.options.linepack
    ]
    if not packing:
        return
    names = pd.Index(np.concatenate([sheet.names for sheet in packing])).unique()
    if not store_names(names).isin(companions(n, "Store")).all():
        links = static_table(n, "Link").assign(pipe=text(n, "Link", "pipe")).loc[names]
        ends = {key: per_name(links[key].to_numpy(object), names) for key in ("bus0", "bus1", "pipe")}
        sync_linepack_stores(n, xr.Dataset(ends))


def _store_columns(flows: Flows) -> Iterator[Column]:
    case, stores = flows.case, replace(flows.case.scope, tables={}).sheet("Store")  # some may be new
    if MARK_COLUMN in stores.table.columns:
        links, absent = case.layout.links.names, case.layout.absent.names
        place = stores.names.get_indexer(store_names(links.append(absent)))
        for name, values in (("p", -flows.packing), ("e", flows.linepack * case.options.linepack)):
            halves = np.tile(np.pad(values, [(0, 0), (0, len(absent))]), 2) / 2
            yield Column(stores.take(place[place >= 0]), name, halves[:, place >= 0] + 0.0)


def _frame(n: pypsa.Network, parts: list[Column], positions: np.ndarray) -> pd.DataFrame:
    """Put values in their places, over what the column held. Where a name lacks some, they are 0."""
    c, old = n.c[parts[0].sheet.component], n.c[parts[0].sheet.component].dynamic.get(parts[0].name)
    keys, values = c.static.index, np.full((len(n.snapshots), len(c.static)), np.nan)
    used = np.zeros(len(keys), bool)
    if old is not None and old.shape[1]:
        used = keys.isin(old.columns)
        values[:, used] = old.reindex(index=n.snapshots, columns=keys[used]).to_numpy(float)
    values[positions] = np.where(used, values[positions], 0.0)
    for sheet, _, part in parts:
        scenario = sheet.scope.scenario
        rows = (
            sheet.rows
            if scenario is None
            else np.flatnonzero(keys.get_level_values("scenario") == scenario)[sheet.rows]
        )
        values[np.ix_(sheet.scope.positions, rows)], used[rows] = part, True
    if used.all():
        return pd.DataFrame(values, n.snapshots, keys, copy=False)
    return pd.DataFrame(values[:, used], n.snapshots, keys[used], copy=False)
