"""Arrays and variables over names, gathered by a key: the Links of a gas, or the gases of a pipe."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components.columns import per_name


def assigned(data: xr.Dataset, **values: xr.DataArray) -> xr.Dataset:
    """`Dataset.assign` for arrays with the same labels. It is quicker, and does not warn of periods."""
    lacking = [each.coords for each in values.values() if not set(each.dims) <= set(data.dims)]
    for coords in lacking:
        data = data.assign_coords(coords)
    return data.assign({key: each.variable for key, each in values.items()})


@dataclass(frozen=True)
class Groups:
    """For each of `names`, the positions of its group's members in a source, padded with −1."""

    names: pd.Index
    table: np.ndarray

    @classmethod
    def of(cls, keys: Any, wanted: Any, names: pd.Index) -> Groups:
        """`keys` has an entry for each name of the source, and `wanted` one for each of `names`."""
        codes, known = pd.factorize(np.asarray(keys, object))
        rank = pd.Series(codes).groupby(codes).cumcount().to_numpy()
        table = np.full((len(known) + 1, rank.max(initial=0) + 1), -1)
        table[codes, rank] = np.arange(len(codes))
        return cls(pd.Index(names, dtype=object, name="name"), table[pd.Index(known).get_indexer(wanted)].T)

    @classmethod
    def of_gases(cls, pipes: xr.Dataset) -> Groups:
        """Group rows of `Grid.pipes` with the other gases of their pipe, themselves included."""
        names = pipes.indexes["name"]
        keys = np.where(pipes["pipe"].data == "", "Link " + names, "pipe " + pipes["pipe"].data)
        return cls.of(keys, keys, names)

    def total(self, values: xr.DataArray) -> xr.DataArray:
        """Sum over each group, with NaN as 0."""
        return self._reduced(values, lambda members: np.nansum(members, axis=-2))

    def greatest(self, values: xr.DataArray) -> xr.DataArray:
        return self._reduced(values, lambda members: np.fmax.reduce(members, axis=-2))

    def first(self, values: xr.DataArray) -> xr.DataArray:
        """Return each group's first value that is not NaN."""

        def first(members: np.ndarray) -> np.ndarray:
            return np.take_along_axis(members, np.isnan(members).argmin(axis=-2)[..., None, :], -2)[..., 0, :]

        return self._reduced(values, first)

    def terms(self, factor: xr.DataArray, variable: Any) -> list[tuple[xr.DataArray, Any]]:
        """Return Σ factor · variable over each group, for `Context.add_constraints`."""
        return [
            (self._member(factor, at).where(per_name(at >= 0, self.names), 0.0), self._member(variable, at))
            for at in self.table
        ]

    def chosen(self, source: Any, condition: xr.DataArray) -> Any:
        """Return the entry of the one member for which a condition holds. Both have the same dimensions."""
        result = self._member(source, self.table[0])
        for at in self.table[1:]:
            holds = self._member(condition, at) & per_name(at >= 0, self.names)
            result = self._member(source, at).where(holds, result)
        return result

    def _member(self, source: Any, at: np.ndarray) -> Any:
        return source.isel(name=at).assign_coords(name=self.names)

    def _reduced(self, values: xr.DataArray, reduce: Any) -> xr.DataArray:
        values = values.transpose(..., "name")
        members = np.where(self.table >= 0, values.data[..., self.table], np.nan)
        return self._member(values, self.table[0]).copy(data=reduce(members))
