"""The gas grid of a network as xarray Datasets, with every derived coefficient."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.columns import anywhere, filled, given, number, per_name, pick
from gasgrid_pypsa.components.gas.blends import with_shared_limits
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.gas.outages import is_switched, switched_off
from gasgrid_pypsa.components.gas.pipes import counted, read_pipes, with_shut
from gasgrid_pypsa.components.gas.real_gas import overall, real_gases, with_fluids
from gasgrid_pypsa.components.gas.shared import Sharing
from gasgrid_pypsa.components.gas.stations import is_station, read_stations
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.planning.candidates import in_service, planned_links
from gasgrid_pypsa.components.record import had_mean_compressibility, had_real_gas
from gasgrid_pypsa.components.views import Reader, TableView
from gasgrid_pypsa.physics.gases import Gas, built_in
from gasgrid_pypsa.physics.mixtures import isentropic_exponent
from gasgrid_pypsa.physics.real_gas import IDEAL, Fluids, fluids_of


@dataclass(frozen=True)
class Grid:
    """Datasets over name, and over snapshot and scenario where a value varies.

    `compressors` holds all stations: valves, regulators, short pipes and resistors of fixed loss too.
    Resistors with a drag are among the `pipes`. The plan decides on the Links that are `planned`.
    `tariffs` holds every Link with a transport cost. In `pipes`, an active pipe has its ends swapped.

    `pipes` has a row for each gas of a physical pipe, and the law stands on the one that `exists`. The other
    gases of a blend are only `blended`. `shared` holds the Links of the rows that have several.
    """

    buses: xr.Dataset
    pipes: xr.Dataset
    compressors: xr.Dataset
    tariffs: xr.Dataset
    shared: xr.Dataset

    @classmethod
    def read(cls, n: pypsa.Network, as_solved: bool = False) -> Grid:
        """Read the grid without judging it: what cannot be derived is NaN.

        `as_solved` gives it the gas that the network's result was found with.
        """
        links = gas_links(n)
        sharing = sharing_of(n, links)
        buses = with_shared_limits(_read_buses(n, links), sharing.rows)
        buses = _with_gases(n, buses, real=not as_solved or had_real_gas(n))
        if as_solved and had_mean_compressibility(n):
            buses = assigned(buses, fluid=xr.full_like(buses.fluid, IDEAL))
        with np.errstate(all="ignore"):
            pipes = read_pipes(sharing, buses, link_capacity(n, sharing.links.index))
        stations = _read_compressors(n, links[is_station(n, links)])
        return cls(buses, pipes, stations, _read_tariffs(n), sharing.dataset())

    def map(self, change: Callable[[xr.Dataset], xr.Dataset]) -> Grid:
        return Grid(*(change(getattr(self, field.name)) for field in fields(self)))

    def existing(self) -> Grid:
        """Leave out the Links that exist in none of the snapshots."""
        return self.map(lambda data: having(data, _is_there(data)) if "exists" in data else data)

    def as_built(self, n: pypsa.Network, horizon: Horizon) -> Grid:
        """Give Links a result's sizes and times of service. The grid is cut to `horizon`."""

        def built(data: xr.Dataset) -> xr.Dataset:
            if "planned" not in data or not data.planned.any():
                return data
            serving = horizon.select(in_service(n, data.indexes["name"]))
            return assigned(data, **{key: data[key] & serving for key in ("exists", "shut") if key in data})

        grid = replace(self, pipes=counted(n, self.pipes)).map(built)
        pipes, stations = grid.pipes, grid.compressors
        if pipes.switched.any():
            pipes = with_shut(pipes, horizon.select(switched_off(n, pipes.indexes["name"])))
        if stations.switched.any():
            off = horizon.select(switched_off(n, stations.indexes["name"]))
            stations = assigned(stations, exists=stations.exists & ~off)
        return replace(grid, pipes=pipes, compressors=stations)

    @property
    def storing_pipes(self) -> xr.Dataset:
        """The rows that hold gas. Here each gas of a blend exists, and so does a pipe that is shut."""
        pipes = assigned(self.pipes, exists=_is_there(self.pipes))
        return having(pipes, pipes.exists & (pipes.linepack_per_bar > 0))


def _is_there(links: xr.Dataset) -> xr.DataArray:
    return links.exists | links.blended | links.shut if "shut" in links else links.exists


def having(data: xr.Dataset, condition: xr.DataArray) -> xr.Dataset:
    """Select the names for which a condition holds anywhere."""
    chosen = anywhere(condition)
    return data if chosen.all() else data.isel(name=chosen)


def at_bus(source: Any, links: xr.Dataset, end: Literal["bus0", "bus1"]) -> Any:
    """Give each Link the entry that an array or variable over buses has at one of its ends."""
    return pick(source, links[end].to_numpy(), links.indexes["name"])


def gas_links(n: pypsa.Network) -> pd.DataFrame:
    """Return the rows of the Links that have a role and two known buses."""
    links = columns.static_table(n, "Link").assign(gas_role=columns.text(n, "Link", "gas_role"))
    buses = columns.static_table(n, "Bus").index
    return links[(links.gas_role != "") & links.bus0.isin(buses) & links.bus1.isin(buses)]


def sharing_of(n: pypsa.Network, links: pd.DataFrame) -> Sharing:
    """Group those of the gas Links that obey the Weymouth equation."""
    pipes = links[links.gas_role.isin(["pipe", "resistor"]) & ~is_station(n, links)]
    return Sharing.of(n, pipes, link_exists(n, pipes.index))


def link_exists(n: pypsa.Network, names: pd.Index) -> xr.DataArray:
    """A Link exists where it is active and has a capacity, or may get one."""
    return columns.active(n, "Link", names) & (link_capacity(n, names) > 0)


def link_capacity(n: pypsa.Network, names: pd.Index) -> xr.DataArray:
    extendable = given(n, "Link", "p_nom_extendable", names).to_numpy() > 0
    fixed = given(n, "Link", "p_nom", names)
    return fixed.copy(data=np.where(extendable, given(n, "Link", "p_nom_max", names), fixed))


def _read_buses(n: pypsa.Network, links: pd.DataFrame) -> xr.Dataset:
    """Read the buses that have a pressure limit, or an end of a gas Link."""
    table = columns.static_table(n, "Bus")
    low, high = (given(n, "Bus", column, table.index) for column in ("pressure_min", "pressure_max"))
    chosen = anywhere(low.notnull()) | anywhere(high.notnull()) | table.index.isin([*links.bus0, *links.bus1])
    names, carriers = table.index[chosen], table.carrier[chosen]
    return xr.Dataset(
        {
            "carrier": per_name(carriers.to_numpy(object), names),
            "pressure_min": low.isel(name=chosen),
            "pressure_max": high.isel(name=chosen),
            "elevation": number(n, "Bus", "elevation", names),
        }
    )


def _with_gases(n: pypsa.Network, buses: xr.Dataset, real: bool) -> xr.Dataset:
    """Add the fields of `Gas`, κ, and each bus's `fluid`, which is ideal unless it is `real`."""
    reader, names, carriers = Reader.of(n), buses.indexes["name"], pd.Index(buses.carrier.data)
    table = dict(zip(Gas._fields, gas_properties(reader, carriers).T, strict=True))
    gases = real_gases(reader, carriers)
    gases = gases if real else np.full_like(gases, None)
    least = overall(buses.pressure_min, buses.pressure_max)[0].to_numpy().ravel()
    fluids = fluids_of(gases, table["temperature"], least)
    table["heat_capacity_ratio"] = heat_capacity_ratios(
        reader.view("Carrier", carriers), table["molar_mass"], fluids
    )
    table["is_built_in"] = np.not_equal(gases, None)  # type: ignore[call-overload]
    buses = assigned(buses, **{key: columns.labelled(n, row, names) for key, row in table.items()})
    return with_fluids(buses, columns.labelled(n, fluids, names))


def heat_capacity_ratios(carriers: TableView, molar_mass: np.ndarray, fluids: np.ndarray) -> np.ndarray:
    """Return κ: the Carrier's, else that of a dense fluid, else that of an ideal gas."""
    own = carriers.static("heat_capacity_ratio")
    dense = Fluids(fluids)(lambda fluid, _: fluid.isentropic_exponent, 0.0)
    return np.where(np.isnan(own), np.where(np.isnan(dense), isentropic_exponent(molar_mass), dense), own)


def gas_properties(reader: Reader, carriers: pd.Index) -> np.ndarray:
    """Return the fields of `Gas` by carrier, scenario by scenario.

    Each comes from the Carrier, else from the built-in gas of that name, else from the attribute table.
    """
    view = reader.view("Carrier", carriers)
    own = np.array([view.static(column) for column in Gas._fields]).T
    defaults = [INPUTS["Carrier"][column].default for column in Gas._fields]
    known = np.reshape([built_in(name) or defaults for name in carriers], (-1, len(defaults)))
    return np.where(np.isnan(own), np.resize(known, own.shape), own)


def _read_links(n: pypsa.Network, links: pd.DataFrame) -> dict[str, xr.DataArray]:
    text = {column: per_name(links[column].to_numpy(object), links.index) for column in ("bus0", "bus1")}
    planned = per_name(links.index.isin(planned_links(n)), links.index)
    switched = is_switched(n, links.index)
    return {**text, "exists": link_exists(n, links.index), "planned": planned, "switched": switched}


def _read_compressors(n: pypsa.Network, links: pd.DataFrame) -> xr.Dataset:
    names, capacity = links.index, link_capacity(n, links.index)
    limits = {
        f"flow_{end}": filled(given(n, "Link", f"p_{end}_pu", names) * capacity, 0.0)
        for end in ("min", "max")
    }
    shut = (limits["flow_min"] == 0) & (limits["flow_max"] == 0) & (capacity > 0)
    return xr.Dataset(_read_links(n, links) | read_stations(n, links, shut) | limits)


def _read_tariffs(n: pypsa.Network) -> xr.Dataset:
    names = columns.static_table(n, "Link").index
    names = names[anywhere(number(n, "Link", "transport_cost", names) != 0)]
    return xr.Dataset(
        {"transport_cost": number(n, "Link", "transport_cost", names), "exists": link_exists(n, names)}
    )
