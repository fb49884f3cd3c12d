"""`as_dataset`: the gas grid as users see it, without what only the model needs."""

from __future__ import annotations

from typing import Literal

import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.gas.pipes import as_given
from gasgrid_pypsa.components.gas.stations import LIMITS
from gasgrid_pypsa.components.record import require_network
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.physics.gases import Gas

_LINK = ("bus0", "bus1", "exists")
VARIABLES = {
    "buses": ("carrier", "pressure_min", "pressure_max", "elevation", *Gas._fields, "heat_capacity_ratio"),
    "pipes": (
        *(*_LINK, "length", "diameter", "friction", "weymouth", "linepack_per_bar"),
        *("linepack_min", "linepack_max", "linepack_initial", "boost_max", "stations", "end_station"),
    ),
    "stations": (*_LINK, "gas_role", "ratio_min", "ratio_max", *LIMITS),
}


def as_dataset(n: pypsa.Network, part: Literal["buses", "pipes", "stations"]) -> xr.Dataset:
    """Return the columns of a part of the gas grid over name and snapshot, with the derived coefficients.

    Parameters
    ----------
    n : pypsa.Network
        Any network; it need not be solved.
    part : {'buses', 'pipes', 'stations'}
        `stations` are the gas Links that are no pipes, such as compressors and valves.

    Returns
    -------
    xarray.Dataset
        Investment periods are the `period` level of `snapshot`, and stochastic scenarios a dimension.
        `exists` says when a Link is active and has a capacity.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> float(gg.as_dataset(n, "pipes").weymouth.max())
    10.0
    """
    require_network(n)
    if part not in VARIABLES:
        raise InputError(f"part is {part!r}; expected one of {name_some(VARIABLES)}")
    grid = Grid.read(n)
    parts = {
        "buses": grid.buses,
        "pipes": as_given(grid.pipes.assign(exists=grid.pipes.exists | grid.pipes.shut)),
        "stations": grid.compressors.rename(role="gas_role"),
    }
    data = parts[part][list(VARIABLES[part])].assign_coords(columns.snapshot_coords(n.snapshots))
    declared = INPUTS["Carrier"] | INPUTS["Bus"] | INPUTS["Link"]
    for name, values in data.items():
        if values.dtype != object and "snapshot" not in values.dims:
            data[name] = values.broadcast_like(data.snapshot).variable
        if name in declared:
            data[name].attrs = {"units": declared[name].unit, "long_name": declared[name].meaning}
    return data.transpose(*columns.DIMS, missing_dims="ignore")
