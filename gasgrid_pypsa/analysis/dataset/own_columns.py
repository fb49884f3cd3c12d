"""A user's own columns in the result Dataset: the `owner` of the Links is the variable `link_owner`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.analysis.dataset.variables import COMPONENTS, RUN, VARIABLES

HEADER = "own_column"
"""The attribute that marks such a variable, and holds the column's name as the user gave it."""
_LONGEST = 50
_UNIT = re.compile(r"\[(?!.*since)([^\[\]]+)\]$")  # xarray would take "days since" for dates


def is_own(variable: xr.DataArray) -> bool:
    return HEADER in variable.attrs


def with_own_columns(
    data: xr.Dataset, tables: Mapping[str, pd.DataFrame], names: Mapping[str, pd.Index]
) -> xr.Dataset:
    """Add the columns of each component's table for the `names` of its dimension, and for the assets."""
    by_dim = {COMPONENTS[key]: table.loc[names[COMPONENTS[key]]] for key, table in tables.items()}
    if "asset_name" in data:
        rows = _looked_up(tables, data.asset_component.to_numpy(), data.asset_name.to_numpy())
        by_dim["asset"] = rows.set_axis(data.indexes["asset"])
    found: dict[str, xr.DataArray] = {}
    for dim, table in by_dim.items():
        for header, cells in _filled(table).items():
            word = re.sub(r"\W+", "_", header).strip("_")[:_LONGEST] or "column"
            while (name := f"{dim}_{word}") in VARIABLES or name in data.variables or name in found:
                word = f"own_{word}"
            unit = _UNIT.search(header)
            attrs = {"long_name": header, "units": unit[1] if unit else "1", HEADER: header}
            labels = np.array([str(label) for label in cells.index], object)
            found[name] = xr.DataArray(cells.to_numpy(), {dim: labels}, dim, attrs=attrs)
    return data.assign(found)


def own_table(data: xr.Dataset, dim: str) -> pd.DataFrame:
    """Return one run's own columns of a dimension by name, under their headers."""
    found = {
        x.attrs[HEADER]: x.to_numpy()
        for x in data.variables.values()
        if HEADER in x.attrs and x.dims == (dim,)
    }
    return pd.DataFrame(found, pd.Index(data[dim].to_numpy() if dim in data.dims else [], dtype=object))


def beside(table: pd.DataFrame, data: xr.Dataset) -> pd.DataFrame:
    """Add one run's own columns to a table of `findings`, if its rows are components."""
    if "name" in table:
        kinds = table.get("component", table.get("kind", pd.Series("link", table.index)))
        names, dims = table["name"], kinds.map(_dimension)
    elif "bus" in table:
        names, dims = table["bus"], pd.Series("bus", table.index)
    else:
        return table
    return appended(table, {dim: own_table(data, dim) for dim in dims.unique()}, dims, names)


def appended(
    table: pd.DataFrame, own: Mapping[str, pd.DataFrame], keys: pd.Series, names: pd.Series
) -> pd.DataFrame:
    """Give each row the columns that the table of its key has for its name."""
    rows = _looked_up(own, keys.to_numpy(), names.to_numpy())
    rows = rows.rename(columns=lambda header: f"{header} (own)" if header in (*table, RUN) else header)
    return pd.concat([table, rows.set_axis(table.index)], axis=1)


def listed(data: xr.Dataset) -> pd.DataFrame:
    """List every component of one run that has a value in an own column."""
    tables = {component: own_table(data, dim) for component, dim in COMPONENTS.items()}
    rows = [(key, name) for key, table in tables.items() for name in _filled(table.T).columns]
    return beside(pd.DataFrame(rows, columns=["component", "name"]), data)


def _dimension(kind: str) -> str:
    """Take a component's name, or the kind that `findings` gives it."""
    word = COMPONENTS.get(kind, "generator" if kind == "gas source" else kind.replace(" ", "_"))
    if word in COMPONENTS.values() or not word:
        return word
    return "bus" if word.endswith("_bus") else "link"


def _looked_up(tables: Mapping[str, pd.DataFrame], keys: np.ndarray, names: np.ndarray) -> pd.DataFrame:
    """Return a row for each key and name. A column that is text in one of the tables is text in all."""
    used = {key: table for key, table in tables.items() if table.size}
    if not used or not len(names):
        return pd.DataFrame(index=range(len(names)))
    rows = pd.concat(used).reindex(pd.MultiIndex.from_arrays([keys, names])).reset_index(drop=True)
    typed = {header: cells if cells.dtype.kind in "if" else _texts(cells) for header, cells in rows.items()}
    return _filled(pd.DataFrame(typed))


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, (table.notna() & (table != "")).any().to_numpy(bool)]


def _texts(cells: Iterable[object]) -> np.ndarray:
    return np.array(["" if pd.isna(x) else x if isinstance(x, str) else f"{x:.15g}" for x in cells], object)


def of_one_type(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """A column that is text in one of the runs becomes text in all."""
    texts = {name for data in parts for name, x in data.items() if is_own(x) and x.dtype.kind not in "if"}
    return [
        data.assign({name: x.copy(data=_texts(x.data)) for name, x in data.items() if name in texts})
        for data in parts
    ]
