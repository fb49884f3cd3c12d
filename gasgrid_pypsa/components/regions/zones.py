"""Which buses belong together. A zone is one bus, or the buses of one commodity in one region."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import CARRIER_SHARE, REGIONAL
from gasgrid_pypsa.components.columns import anywhere
from gasgrid_pypsa.physics.graph import connected_parts

Scope: TypeAlias = Literal["bus", "region"]
SCOPES: tuple[Scope, ...] = ("bus", "region")


@dataclass(frozen=True)
class Zones:
    """`of_bus` names the zone of each bus that is in one."""

    scope: Scope
    of_bus: pd.Series

    @classmethod
    def read(cls, n: pypsa.Network, scope: Scope) -> Zones:
        if scope == "bus":
            return cls(scope, columns.static_table(n, "Bus").index.to_series())
        region = regions(n)
        return cls(scope, (region + " (" + commodities(n) + ")")[region != ""])

    @property
    def names(self) -> pd.Index:
        return pd.Index(self.of_bus.unique(), dtype=object, name="name")

    def having(self, n: pypsa.Network, column: str) -> Zones:
        """Keep the zones in which some bus gives a column."""
        giving = self.of_bus[self.of_bus.index.isin(buses_giving(n, column))]
        return Zones(self.scope, self.of_bus[self.of_bus.isin(giving)])

    def value(self, n: pypsa.Network, column: str) -> xr.DataArray:
        """Read a column of the buses for each zone. It is enough that one of its buses gives it."""
        values = columns.given(n, "Bus", column, self.of_bus.index)
        return gather(values, self.of_bus, self.names, np.fmax, np.nan)

    def rows(self, buses: pd.Series) -> np.ndarray:
        """Say where the zone of each bus stands in `names`, or -1."""
        return np.asarray(self.names.get_indexer(self.of_bus.reindex(buses)))


def regional_columns(n: pypsa.Network) -> list[str]:
    """List the columns of the buses that ask for something. A `region` alone does not."""
    c = n.c["Bus"]
    present = dict.fromkeys([*c.static.columns, *(key for key, data in c.dynamic.items() if not data.empty)])
    return [key for key in present if (key in REGIONAL and key != "region") or is_carrier_share(key)]


def is_carrier_share(column: object) -> bool:
    return str(column).startswith(CARRIER_SHARE)


def buses_giving(n: pypsa.Network, column: str) -> pd.Index:
    buses = columns.static_table(n, "Bus").index
    if column not in regional_columns(n):
        return buses[:0]
    return buses[anywhere(columns.given(n, "Bus", column, buses).notnull())]


def labels(n: pypsa.Network, column: str) -> pd.Series:
    """Read names from a column of the buses. A CSV file gives 7 back as 7.0 if the column has gaps."""
    words = columns.text(n, "Bus", column)
    return words.where(words.isin(words.index), words.str.replace(r"^(\d+)\.0$", r"\1", regex=True))


def regional_buses(n: pypsa.Network) -> pd.Series:
    """Name the regional bus of each grid bus that has a known one."""
    parents = labels(n, "regional_bus")
    return parents[parents.isin(parents.index)]


def regions(n: pypsa.Network) -> pd.Series:
    """Name the region of each bus. A regional bus and its grid buses are one, by default under its name."""
    region, parents = labels(n, "region"), regional_buses(n)
    unnamed = region.index.isin(parents) & (region == "")
    region = region.mask(unnamed, region.index.to_series())
    return region.mask(region.index.isin(parents.index), parents.map(region))


def commodities(n: pypsa.Network) -> pd.Series:
    """Name what flows at each bus: its carrier, where those that a grid joins are one, as are AC and DC."""
    carriers = columns.text(n, "Bus", "carrier")
    known = pd.Index(sorted({*carriers, "AC", "DC"}))
    gas = columns.static_table(n, "Link")[columns.text(n, "Link", "gas_role") != ""]
    tables = [gas, *(columns.static_table(n, component) for component in n.passive_branch_components)]
    ends = [
        known.get_indexer([current, *carriers.reindex(np.concatenate([table[end] for table in tables]))])
        for current, end in (("AC", "bus0"), ("DC", "bus1"))
    ]
    pairs = np.array(ends)[:, np.min(ends, axis=0) >= 0]
    group = connected_parts(len(known), *pairs)
    return carriers.map(known.to_series().groupby(group).transform("first")).astype(object)


def gather(
    values: xr.DataArray, keys: pd.Series, names: pd.Index, how: np.ufunc = np.add, start: float = 0.0
) -> xr.DataArray:
    """Combine the entries along `name`, which is the last dimension, by their keys."""
    data = np.full((*values.shape[:-1], len(names)), start)
    how.at(data.T, names.get_indexer(keys), values.to_numpy().T)
    coords = values.drop_vars("name").coords.assign(name=pd.Index(names, dtype=object, name="name"))
    return xr.DataArray(data, coords=coords, dims=values.dims)
