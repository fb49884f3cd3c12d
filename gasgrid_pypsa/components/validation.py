"""Finding everything that is wrong with a network, before any of it is built."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere
from gasgrid_pypsa.components.failures import rate_faults
from gasgrid_pypsa.components.faults import column_faults
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names, name_clashes
from gasgrid_pypsa.components.gas.compression import compression_faults
from gasgrid_pypsa.components.gas.corridors import NoCorridors, corridor_faults
from gasgrid_pypsa.components.gas.design import design_faults
from gasgrid_pypsa.components.gas.faults import gas_faults, link_faults, station_faults
from gasgrid_pypsa.components.gas.grid import Grid, gas_links, having, link_exists
from gasgrid_pypsa.components.gas.plants import curve_faults, trip_faults
from gasgrid_pypsa.components.gas.segments import segment_faults
from gasgrid_pypsa.components.gas.shared_faults import shared_faults
from gasgrid_pypsa.components.heat.auxiliary import heat_auxiliary_names
from gasgrid_pypsa.components.heat.faults import heat_faults
from gasgrid_pypsa.components.planning.faults import candidate_faults
from gasgrid_pypsa.components.ports import bus_columns
from gasgrid_pypsa.components.record import require_network
from gasgrid_pypsa.components.regions.faults import region_faults
from gasgrid_pypsa.components.support import unknown_faults
from gasgrid_pypsa.errors import Fault, InputError, suggestion
from gasgrid_pypsa.settings import Settings

ANY_LINK = ("transport_cost", "candidate")
"""The columns that a Link without a gas role has too."""


def validate(n: pypsa.Network) -> None:
    """Find every fault that would keep `optimize` from solving the physics.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is not changed.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If there is any fault. It lists them all, each with its place and cause.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> gg.validate(n)
    >>> n.buses.loc["b", "pressure_min"] = 60
    >>> try:
    ...     gg.validate(n)
    ... except gg.InputError as error:
    ...     print(len(error.faults))
    1
    """
    validated_grid(n, Settings())


def validated_grid(n: pypsa.Network, settings: Settings, as_read: Grid | None = None) -> Grid:
    """Read the Links that exist and their buses, or raise `InputError`. The network is not changed."""
    require_network(n)
    grid = (as_read or Grid.read(n)).existing()
    links = gas_links(n)
    links = links[anywhere(link_exists(n, links.index))]
    faults = [
        *_table_faults(n, links, grid),
        *unknown_faults(n),
        *link_faults(n, links),
        *station_faults(n, grid.compressors, links),
        *shared_faults(n, grid, links, settings),
        *curve_faults(n),
        *compression_faults(n, grid, links),
        *name_clashes(n, grid),
        *rate_faults(n),
        *region_faults(n),
        *heat_faults(n),
        *candidate_faults(n, settings),
    ]
    grid = _without_idle_buses(grid, links)
    if settings.has_pressure:
        faults += [
            *gas_faults(n, grid, links, settings),
            *design_faults(grid),
            *trip_faults(n, grid, settings),
            *segment_faults(grid.pipes, settings),
        ]
    if settings.method == "corridor" and not faults and (misfits := list(corridor_faults(grid))):
        raise NoCorridors(misfits)
    if faults:
        raise InputError(sorted(faults, key=lambda fault: fault.component))
    return grid


def _without_idle_buses(grid: Grid, links: pd.DataFrame) -> Grid:
    """Leave out the buses that have no pressure limit and only Links that do not exist."""
    buses = grid.buses
    used = buses.name.isin([*links.bus0, *links.bus1])
    kept = having(buses, used | buses.pressure_min.notnull() | buses.pressure_max.notnull())
    return replace(grid, buses=kept)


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
        if fault.name in links.index or fault.name not in table.index or fault.column.startswith(ANY_LINK):
            yield fault
    for component in sorted(n.one_port_components | n.branch_components):
        own = columns.static_table(n, component).drop(
            [*auxiliary_names(n, component), *heat_auxiliary_names(n, component)]
        )
        for column, ends in bus_columns(own).items():
            optional = column not in ("bus", "bus0", "bus1")
            for name, bus in ends[~ends.isin(buses) & ~(optional & (ends.fillna("") == ""))].items():
                yield Fault(
                    component, str(name), column, bus, f"the name of a bus{suggestion(str(bus), buses)}"
                )
