"""Links that share a `pipe`: which carry one gas, which way round they lie, and their joint columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.columns import filled, given, per_name, pick
from gasgrid_pypsa.components.gas.groups import Groups

GEOMETRY = ("length", "diameter", "roughness", "friction")
"""The columns that one gas of a pipe may give for all."""


@dataclass(frozen=True)
class Sharing:
    """`links` has for each Link its `pipe`, if others share it, the `row` of its gas, and its `sign` to that.

    A row is named after the first Link of its gas that exists and is not `reversed`.
    """

    n: pypsa.Network
    links: pd.DataFrame
    exists: xr.DataArray

    @classmethod
    def of(cls, n: pypsa.Network, links: pd.DataFrame, exists: xr.DataArray) -> Sharing:
        label = columns.text(n, "Link", "pipe")[links.index].where(links.gas_role == "pipe", "")
        label = label.where(label.duplicated(keep=False), "")
        table = links[["bus0", "bus1"]].assign(pipe=label, row=links.index, sign=1.0, turn=1.0)
        if (label != "").any():
            ever = exists.any([dim for dim in exists.dims if dim != "name"]).to_numpy()
            table = table.assign(absent=~ever, reversed=columns.flag(n, "Link", "reversed"))
            shared = _with_rows(table[label != ""].sort_values(["absent", "reversed"], kind="stable"))
            table.loc[shared.index, ["row", "sign", "turn"]] = shared.assign(turn=_turns(n, shared))
        return cls(n, table, exists)

    @cached_property
    def rows(self) -> pd.DataFrame:
        return self.links[self.links.row == self.links.index]

    @cached_property
    def is_trivial(self) -> bool:
        return bool((self.links["pipe"] == "").all())

    @cached_property
    def by_gas(self) -> Groups:
        return Groups.of(self.links.row, self.rows.index, self.rows.index)

    @cached_property
    def by_pipe(self) -> Groups:
        """The Links of each row's pipe, whatever their gas. A pipe that is not shared has none."""
        shared = self.rows["pipe"].where(self.rows["pipe"] != "", None)
        return Groups.of(
            self.links["pipe"].where(self.links["pipe"] != "", self._own_keys), shared, shared.index
        )

    @property
    def _own_keys(self) -> np.ndarray:
        return np.arange(len(self.links))

    def stated(self, column: str) -> xr.DataArray:
        """Read a column of all Links. PyPSA-Eur's twins have a `length_original` and a length of 0."""
        values = given(self.n, "Link", column, self.links.index)
        if column != "length":
            return values
        values = values.copy(data=np.where(values.data > 0, values.data, np.nan))
        if self.is_trivial:
            return values
        original = given(self.n, "Link", "length_original", self.links.index)
        return values.fillna(
            original.where((original > 0) & per_name(self.links["pipe"] != "", self.links.index))
        )

    def read(self, column: str) -> xr.DataArray:
        """Give each row the value of its first Link that has one, of those that exist if any does."""
        values = self.stated(column)
        if not self.is_trivial:
            live, groups = values.where(self.exists), [self.by_gas, self.by_pipe][: 1 + (column in GEOMETRY)]
            found = [group.first(each) for each in (live, values) for group in groups]
            values = found[-1] if values.isnull().all() else _first_of(found)
        return filled(values, INPUTS["Link"][column].default) if column in INPUTS["Link"] else values

    def total(self, values: xr.DataArray) -> xr.DataArray:
        """Sum over each row's Links that exist."""
        return values if self.is_trivial else self.by_gas.total(values.where(self.exists))

    def directed(self, along: xr.DataArray, against: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """Sum what each Link has along and against itself into what each row has."""
        if self.is_trivial:
            return along, against
        same = per_name(self.links.sign > 0, self.links.index)
        return self.total(xr.where(same, along, against)), self.total(xr.where(same, against, along))

    def dataset(self) -> xr.Dataset:
        """Describe the Links of the rows that have several."""
        chosen = self.links.row.duplicated(keep=False).to_numpy()
        links = self.links[chosen]
        row, sign = per_name(links.row.to_numpy(object), links.index), per_name(links.sign, links.index)
        return xr.Dataset({"row": row, "sign": sign, "exists": self.exists.isel(name=chosen)})


def links_of(shared: xr.Dataset, pipes: xr.Dataset) -> Groups:
    """Group the Links of `Grid.shared` under rows of `Grid.pipes`."""
    return Groups.of(shared.row.data, pipes.indexes["name"], pipes.indexes["name"])


def has_links(shared: xr.Dataset, pipes: xr.Dataset) -> xr.DataArray:
    return per_name(pipes.indexes["name"].isin(shared.row.data), pipes.indexes["name"])


def net_flow(shared: xr.Dataset, pipes: xr.Dataset, p0: xr.DataArray) -> xr.DataArray:
    """Return each row's flow Σ sign · p0, given `p0` of all Links."""
    own = pick(p0, pipes.indexes["name"], pipes.indexes["name"])
    if not shared.sizes["name"]:
        return own
    signed = pick(p0, shared.indexes["name"], shared.indexes["name"]) * shared.sign
    return own.where(~has_links(shared, pipes), links_of(shared, pipes).total(signed))


def for_each_link(shared: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """Extend an array over the rows to their other Links."""
    rows, names = shared.row.to_pandas(), values.indexes["name"]
    rows = rows[~rows.index.isin(names)]
    return pick(values, [*names, *rows], names.append(rows.index))


def _first_of(arrays: list[xr.DataArray]) -> xr.DataArray:
    result = arrays[0]
    for other in arrays[1:]:
        result = result.fillna(other)
    return result


def _with_rows(links: pd.DataFrame) -> pd.DataFrame:
    """The Links of one gas are those between the same two buses."""
    ends = np.sort(links[["bus0", "bus1"]].to_numpy(object), axis=1)
    first = links.groupby([links["pipe"], ends[:, 0], ends[:, 1]])[["row", "bus0"]].transform("first")
    return links.assign(row=first.row, sign=np.where(links.bus0 == first.bus0, 1.0, -1.0))


def _turns(n: pypsa.Network, links: pd.DataFrame) -> np.ndarray:
    """Return −1 where a row lies against its pipe's first, by the buses' places or else by `reversed`."""
    buses, location = columns.static_table(n, "Bus"), columns.text(n, "Bus", "location")
    place = location.where(location != "", buses.x.astype(str) + " " + buses.y.astype(str))
    rows = links.loc[links.row].assign(start=lambda t: t.bus0.map(place), end=lambda t: t.bus1.map(place))
    first = rows.groupby("pipe")[["start", "end", "reversed"]].transform("first")
    apart = rows.start != rows.end
    along, against = (
        apart & (rows.start == one) & (rows.end == other)
        for one, other in ((first.start, first.end), (first.end, first.start))
    )
    return np.where(against | (~along & (rows["reversed"] != first["reversed"])), -1.0, 1.0)
