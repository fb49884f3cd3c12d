"""What is wrong with shared pipes, extendable pipes and blends."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere, given, per_name, pick
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.blends import has_several_gases, junctions, of_leader, over_leader
from gasgrid_pypsa.components.gas.grid import Grid, at_bus, gas_links, having, link_capacity, sharing_of
from gasgrid_pypsa.components.gas.groups import Groups
from gasgrid_pypsa.components.gas.pipes import is_active_pipe
from gasgrid_pypsa.components.gas.shared import Sharing
from gasgrid_pypsa.components.planning.candidates import planned_links
from gasgrid_pypsa.errors import Fault
from gasgrid_pypsa.settings import Settings

_LEVELS = ("linepack_min", "linepack_max", "linepack_initial")
_OF_GAS = (
    "weymouth",
    "linepack_per_bar",
    "roughness",
    "friction",
    "p_nom_standard",
    "volume_share_max",
    *_LEVELS,
)
AGREEMENT = 1e-3


def shared_faults(n: pypsa.Network, grid: Grid, links: pd.DataFrame, settings: Settings) -> Iterator[Fault]:
    """`links` are the gas Links that exist."""
    yield from _cap_faults(n, grid.pipes, links, settings)
    if not settings.has_pressure:
        return
    yield from _count_faults(n, grid.pipes, links)
    labels = columns.text(n, "Link", "pipe")[links.index]
    if (shared := labels[(labels != "") & labels.duplicated(keep=False)]).empty:
        return
    sharing = sharing_of(n, gas_links(n))
    yield from _unshareable(n, links.loc[shared.index], shared)
    yield from _disagreements(sharing)
    yield from _twin_faults(sharing, links)
    yield from (unfit := list(_gas_faults(n, grid)))
    if grid.pipes.blended.any() and not unfit:
        yield from _blend_faults(grid, having(grid.pipes, grid.pipes.blended), settings)


def _unshareable(n: pypsa.Network, links: pd.DataFrame, labels: pd.Series) -> Iterator[Fault]:
    for wrong, reason in (
        (links.gas_role != "pipe", "only Links of the role pipe can share one"),
        (links.index.isin(planned_links(n)), "a candidate, or a Link that one replaces, cannot share a pipe"),
        (is_active_pipe(n, links.index), "an active pipe cannot be shared"),
    ):
        for name in links.index[wrong]:
            yield Fault("Link", name, "pipe", labels[name], f"a value of its own, since {reason}")


def _disagreements(sharing: Sharing) -> Iterator[Fault]:
    """Links that describe one pipe at one time must describe it alike."""
    links, names = sharing.links, sharing.links.index
    by_gas = Groups.of(links.row, links.row, names)
    by_pipe = Groups.of_gases(xr.Dataset({"pipe": per_name(links["pipe"].to_numpy(object), names)}))
    expected = "none, or {:g} as on another Link of its pipe"
    for column in (*_OF_GAS, "length", "diameter"):
        values = sharing.stated(column).where(sharing.exists)
        other = (by_gas if column in _OF_GAS else by_pipe).first(values)
        yield from faults_where(
            abs(values - other) > AGREEMENT * other, "Link", column, values, expected, other
        )
    boost = sharing.stated("boost_max").where(sharing.exists)
    wrong = (boost > 1) & ((boost != by_gas.first(boost)) | per_name(links.sign < 0, names))
    expected = "none, since a shared pipe has one boost, at bus0 of its first Link"
    yield from faults_where(wrong, "Link", "boost_max", boost, expected)


def _twin_faults(sharing: Sharing, links: pd.DataFrame) -> Iterator[Fault]:
    """Only a pair of twins has one capacity for the count of pipes to follow."""
    table = sharing.links.join(links.p_nom_extendable, how="inner")
    groups, names = table.groupby("row"), table.index
    paired = (groups.sign.transform("size") == 2) & (groups.sign.transform("sum") == 0)
    paired &= groups.p_nom_extendable.transform("all")
    exists = pick(sharing.exists, names, names)
    paired &= ~anywhere(exists != pick(sharing.exists, table.row, names))
    paired &= ~anywhere(given(sharing.n, "Link", "p_min_pu", names) < 0)
    alone = ~table.row.duplicated(keep=False)
    expected = "false: in a shared pipe only a pair of one-way twins that exist together can be extendable"
    for name in names[table.p_nom_extendable & ~alone & ~paired.groupby(table.row).transform("all")]:
        yield Fault("Link", name, "p_nom_extendable", True, expected)


def _count_faults(n: pypsa.Network, pipes: xr.Dataset, links: pd.DataFrame) -> Iterator[Fault]:
    names = links.index[links.gas_role == "pipe"]
    standard, capacity = given(n, "Link", "p_nom_standard", names), link_capacity(n, names)
    fixed = per_name(~links.p_nom_extendable[names], names)
    expected = "a finite size, since p_nom_standard counts the pipes in it"
    yield from faults_where(fixed & (standard > 0) & np.isinf(capacity), "Link", "p_nom", capacity, expected)
    if "scenario" in standard.dims:
        differs = ~fixed & (standard != standard.max("scenario")) & (standard.max("scenario") > 0)
        yield from faults_where(differs, "Link", "p_nom_standard", standard, "the same in every scenario")
    if not (pipes := having(pipes, pipes.extendable)).sizes["name"]:
        return
    missing = pipes.p_nom_standard.isnull() & pipes.weymouth.notnull()
    yield from faults_where(
        missing, "Link", "p_nom_standard", pipes.p_nom_standard, "the capacity of one pipe"
    )
    for column in _LEVELS:
        expected = "none on an extendable pipe, whose linepack follows what is built"
        wrong = (pipes[column] > 0) & np.isfinite(pipes[column])
        yield from faults_where(wrong, "Link", column, pipes[column], expected)
    for name in pipes.indexes["name"][pipes.is_active_pipe.data]:
        yield Fault("Link", name, "p_nom_extendable", True, "false on an active pipe")


def _gas_faults(n: pypsa.Network, grid: Grid) -> Iterator[Fault]:
    pipes = grid.pipes.isel(name=has_several_gases(grid.pipes))
    rows = pipes[["pipe", "bus0", "bus1", "extendable"]].to_pandas()
    rows["carrier"] = at_bus(grid.buses.carrier, pipes, "bus0").data
    for name, row in rows[rows.duplicated(["pipe", "carrier"])].iterrows():
        expected = (
            f"a value of its own, since another Link of this pipe carries {row.carrier} between other buses"
        )
        yield Fault("Link", str(name), "pipe", row["pipe"], expected)
    for name in rows.index[rows.extendable]:
        yield Fault("Link", name, "p_nom_extendable", True, "false in a pipe of several gases")
    standard = given(n, "Link", "p_nom_standard", rows.index)
    yield from faults_where(
        standard > 0, "Link", "p_nom_standard", standard, "none in a pipe of several gases"
    )


def _blend_faults(grid: Grid, blends: xr.Dataset, settings: Settings) -> Iterator[Fault]:
    yield from _junction_faults(grid.buses, blends)
    rise = at_bus(grid.buses.elevation, blends, "bus1") - at_bus(grid.buses.elevation, blends, "bus0")
    expected = "a value of its own, since the optimisation has no law for a blend on a slope ({:g} m)"
    yield from faults_where(abs(rise) > 0, "Link", "pipe", blends["pipe"], expected, rise)
    boost, turned = blends.boost_max, over_leader(blends, "turn") < 0
    wrong = blends.blended & (boost > 1) & (turned | (boost != of_leader(blends, boost)))
    yield from faults_where(
        wrong, "Link", "boost_max", boost, "none, since a blend has the boost of its first gas"
    )
    held = blends.linepack_per_bar
    wrong = blends.blended & (held == 0) & (Groups.of_gases(blends).total(held.where(blends.blended)) > 0)
    expected = "more than 0, as for the other gases of its pipe"
    yield from faults_where(wrong & settings.has_linepack, "Link", "linepack_per_bar", held, expected)


def _junction_faults(buses: xr.Dataset, blends: xr.Dataset) -> Iterator[Fault]:
    names = buses.indexes["name"]
    keys = junctions(blends[["pipe", "bus0", "bus1", "turn"]].to_pandas(), names)
    table = pd.DataFrame({"key": keys, "carrier": buses.carrier.data, "bus": names}, names)
    first = table.groupby(["key", "carrier"]).bus.transform("first")
    for name, other in first[first != names].items():
        expected = f"a junction of its own, but shared pipes join it with '{other}'. Give the Links of "
        yield Fault(
            "Bus", str(name), "", None, expected + "a pipe the same way round, or mark one `reversed`"
        )
    least = Groups.of(keys, keys, names).greatest(buses.pressure_min)
    expected = "at least {:g}, the pressure_min of another gas's bus at the same end of a pipe"
    wrong = (buses.pressure_max < least) & (buses.pressure_min < least) & bool(blends.blended.all())
    yield from faults_where(wrong, "Bus", "pressure_max", buses.pressure_max, expected, least)


def _cap_faults(
    n: pypsa.Network, pipes: xr.Dataset, links: pd.DataFrame, settings: Settings
) -> Iterator[Fault]:
    caps = given(n, "Link", "volume_share_max", links.index)
    if not (caps < 1).any():
        return
    if "volume_share_max" not in pipes:
        yield from faults_where(
            caps < 1, "Link", "volume_share_max", caps, "none, since no other gas shares its pipe"
        )
        return
    caps, gases = pipes.volume_share_max, Groups.of_gases(pipes)
    present = pipes.exists | pipes.blended
    total = gases.total(caps.where(present))
    expected = "more, or another gas in its pipe: the caps of the gases that exist then sum to {:g}"
    yield from faults_where(present & (total < 1 - 1e-9), "Link", "volume_share_max", caps, expected, total)
    if not settings.has_pressure:
        capped = pipes.blended & (gases.total(pipes.blended & (caps < 1)) > 0)
        expected = "a bus of a known gas, since shares by volume need its molar mass and heating value"
        yield from faults_where(capped & pipes.moles.isnull(), "Link", "bus0", pipes.bus0, expected)
        size = np.maximum(pipes.forward_capacity, pipes.reverse_capacity)
        expected = "a finite size, since method 'transport' has no pressures to bound a capped blend by"
        yield from faults_where(capped & np.isinf(size), "Link", "p_nom", size, expected)
