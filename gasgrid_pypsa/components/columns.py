"""One column of a component as a DataArray, and back. The values come from `views`.

Arrays have the dimensions (scenario, snapshot, name). `scenario` is there only in a stochastic
network, and `snapshot` only where some value varies. Investment periods are a level of `snapshot`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.views import FLAGS, Reader, parse_words

DIMS = ("scenario", "snapshot", "name")


def static_table(n: pypsa.Network, component: str) -> pd.DataFrame:
    """Return the static table by name. What it is used for is the same in all scenarios."""
    table = n.c[component].static
    if isinstance(table.index, pd.MultiIndex):
        table = table.droplevel("scenario")
        return table[~table.index.duplicated()]
    return table


def as_text(values: pd.Series) -> pd.Series:
    """Return a column as trimmed text, with "" for not given."""
    codes, words = parse_words(values)
    return pd.Series(words[codes], values.index, object, values.name)


def text(n: pypsa.Network, component: str, column: str) -> pd.Series:
    table = static_table(n, component)
    return as_text(table[column]) if column in table else pd.Series("", table.index, dtype=object)


def flag(n: pypsa.Network, component: str, column: str) -> pd.Series:
    words = text(n, component, column)
    return words.isin([word for word in words.unique() if FLAGS.get(word.lower())])


def as_numbers(cells: pd.Series, component: str) -> pd.Series:
    """Put numbers in place of the words that a static column may hold, such as 0 for `closed`."""
    attribute = INPUTS.get(component, {}).get(str(cells.name))
    if attribute is None or not attribute.words or pd.api.types.is_numeric_dtype(cells):
        return cells
    numbers = as_text(cells).str.lower().map(dict(attribute.words))
    return cells.astype(object).where(numbers.isna(), numbers)


def given(n: pypsa.Network, component: str, column: str, names: pd.Index) -> xr.DataArray:
    """Read numbers, with NaN for not given. A time series wins over the static value where it has one."""
    view = Reader.of(n).view(component, names)
    values, series = view.static(column), view.series(column)
    return labelled(n, values if series is None else np.where(np.isnan(series), values, series), names)


def number(n: pypsa.Network, component: str, column: str, names: pd.Index) -> xr.DataArray:
    """Read numbers, with the attribute table's default where they are not given."""
    values = given(n, component, column, names)
    attribute = INPUTS.get(component, {}).get(column)
    return values if attribute is None else filled(values, attribute.default)


def result(n: pypsa.Network, component: str, column: str, names: pd.Index, fill: float = 0.0) -> xr.DataArray:
    """Read a result series. PyPSA leaves columns of zeros out of its files."""
    return labelled(n, Reader.of(n).view(component, names).result(column, float(fill)), names)


def active(n: pypsa.Network, component: str, names: pd.Index) -> xr.DataArray:
    """Say where `active`, `build_year` and `lifetime` let components exist, as PyPSA does.

    A candidate may exist in any period from `build_year` on, since its lifetime starts when it is built.
    """
    c, keys = n.c[component], _keys(n, names)
    if n.has_periods and len(names):
        # PyPSA's `get_activity_mask` parses an expression for each period, which takes far longer.
        table, periods = c.static.reindex(keys), n.snapshots.get_level_values("period").to_numpy()[:, None]
        lives = np.ones((len(periods), len(keys)), bool)
        if {"build_year", "lifetime"}.issubset(table):
            offered = flag(n, component, "candidate")[keys.get_level_values(-1)].to_numpy()
            start = table.build_year.to_numpy(float)
            lives = (start <= periods) & (offered | (periods < start + table.lifetime.to_numpy(float)))
        return labelled(n, lives & table.active.to_numpy(bool), names)
    return labelled(n, c.static["active"].reindex(keys).to_numpy(bool), names)


def filled(values: xr.DataArray, default: float) -> xr.DataArray:
    """Replace NaN by a number; much quicker than `fillna`, which aligns its arguments."""
    return values.copy(data=np.where(np.isnan(values.data), default, values.data))


def per_name(values: Any, names: pd.Index) -> xr.DataArray:
    return xr.DataArray(np.asarray(values), coords={"name": _plain(names)}, dims="name")


def pick(source: Any, keys: Any, names: pd.Index) -> Any:
    """Give each of `names` the entry of `source` under its key, such as each pipe the pressure of its bus."""
    return source.isel(name=source.indexes["name"].get_indexer(keys)).assign_coords(name=_plain(names))


def snapshot_coords(snapshots: pd.Index) -> xr.Coordinates:
    if isinstance(snapshots, pd.MultiIndex):
        return xr.Coordinates.from_pandas_multiindex(snapshots, "snapshot")
    return xr.Coordinates({"snapshot": snapshots})


def put(n: pypsa.Network, component: str, column: str, values: xr.DataArray) -> None:
    """Write an array into the static or the varying column, in place of what its names had."""
    c, keys = n.c[component], _keys(n, values.indexes["name"])
    series = c.dynamic.get(column)
    if series is not None and series.columns.isin(keys).any():
        series = c.dynamic[column] = series.loc[:, ~series.columns.isin(keys)]
    if n.has_scenarios and "scenario" not in values.dims:
        values = values.expand_dims(scenario=n.scenarios)
    data = values.transpose("snapshot", "scenario", "name", missing_dims="ignore").to_numpy()
    if "snapshot" not in values.dims:
        c.static.loc[keys, column] = data.ravel()
        return
    frame = pd.DataFrame(data.reshape(len(n.snapshots), -1), n.snapshots, keys)
    c.dynamic[column] = frame if series is None or series.empty else pd.concat([series, frame], axis=1)


def _plain(names: pd.Index) -> pd.Index:
    return pd.Index(names, dtype=object, name="name")


def _keys(n: pypsa.Network, names: pd.Index) -> pd.Index:
    if n.has_scenarios:
        return pd.MultiIndex.from_product([n.scenarios, names], names=["scenario", "name"])
    return _plain(names)


def labelled(n: pypsa.Network, values: np.ndarray, names: pd.Index) -> xr.DataArray:
    """Label values whose last axis runs over `_keys`, and whose first, if there are two, over snapshots."""
    coords: dict[str, Any] = {"snapshot": n.snapshots} if values.ndim == 2 else {}
    coords["name"] = _plain(names)
    if n.has_scenarios:
        values = np.moveaxis(values.reshape(*values.shape[:-1], len(n.scenarios), len(names)), -2, 0)
        coords["scenario"] = pd.Index(n.scenarios, dtype=object)
    dims = [dim for dim in DIMS if dim in coords]
    if isinstance(coords.get("snapshot"), pd.MultiIndex):
        return xr.DataArray(values, snapshot_coords(coords.pop("snapshot")).assign(coords), dims)
    return xr.DataArray(values, coords, dims)


def anywhere(condition: xr.DataArray) -> np.ndarray:
    """Say for each name whether a condition holds in any snapshot and scenario."""
    others = tuple(axis for axis, dim in enumerate(condition.dims) if dim != "name")
    return np.asarray(condition.to_numpy().any(axis=others))
