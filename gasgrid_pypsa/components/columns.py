"""One column of a component as a DataArray, and back.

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

DIMS = ("scenario", "snapshot", "name")
FLAGS = {"true": True, "1": True, "1.0": True, "yes": True} | dict.fromkeys(
    ("false", "0", "0.0", "no", ""), False
)


def static_table(n: pypsa.Network, component: str) -> pd.DataFrame:
    """Return the static table by name. What it is used for is the same in all scenarios."""
    table = n.c[component].static
    if isinstance(table.index, pd.MultiIndex):
        table = table.droplevel("scenario")
        return table[~table.index.duplicated()]
    return table


def as_text(values: pd.Series) -> pd.Series:
    """Return a column as trimmed text, with "" for not given."""
    return values.astype(object).fillna("").map(lambda value: str(value).strip()).astype(object)


def text(n: pypsa.Network, component: str, column: str) -> pd.Series:
    table = static_table(n, component)
    return as_text(table[column]) if column in table else pd.Series("", table.index, dtype=object)


def flag(n: pypsa.Network, component: str, column: str) -> pd.Series:
    return text(n, component, column).str.lower().map(FLAGS).eq(True)


def as_numbers(cells: pd.Series, component: str) -> pd.Series:
    """Put numbers in place of the words that a static column may hold, such as 0 for `closed`."""
    attribute = INPUTS.get(component, {}).get(str(cells.name))
    if attribute is None or not attribute.words or pd.api.types.is_numeric_dtype(cells):
        return cells
    numbers = as_text(cells).str.lower().map(dict(attribute.words))
    return cells.astype(object).where(numbers.isna(), numbers)


def given(n: pypsa.Network, component: str, column: str, names: pd.Index) -> xr.DataArray:
    """Read numbers, with NaN for not given. A time series wins over the static value where it has one."""
    c = n.c[component]
    keys = _keys(n, names)
    values = (
        _floats(as_numbers(c.static[column], component).reindex(keys))
        if column in c.static
        else np.full(len(keys), np.nan)
    )
    series = c.dynamic.get(column)
    if series is None or not series.columns.isin(keys).any():
        return _labelled(n, values, names)
    varying = _floats(series.reindex(index=n.snapshots, columns=keys))
    return _labelled(n, np.where(np.isnan(varying), values, varying), names)


def number(n: pypsa.Network, component: str, column: str, names: pd.Index) -> xr.DataArray:
    """Read numbers, with the attribute table's default where they are not given."""
    values = given(n, component, column, names)
    attribute = INPUTS.get(component, {}).get(column)
    return values if attribute is None else filled(values, attribute.default)


def result(n: pypsa.Network, component: str, column: str, names: pd.Index, fill: float = 0.0) -> xr.DataArray:
    """Read a result series. PyPSA leaves columns of zeros out of its files."""
    series, keys = n.c[component].dynamic.get(column), _keys(n, names)
    if series is None or series.empty:
        return _labelled(n, np.full((len(n.snapshots), len(keys)), fill), names)
    return _labelled(n, _floats(series.reindex(index=n.snapshots, columns=keys, fill_value=fill)), names)


def active(n: pypsa.Network, component: str, names: pd.Index) -> xr.DataArray:
    """Say where `active`, `build_year` and `lifetime` let components exist, as PyPSA does.

    A candidate may exist in any period from `build_year` on, since its lifetime starts when it is built.
    """
    c, keys = n.c[component], _keys(n, names)
    if n.has_periods and len(names):
        mask = c.get_activity_mask().reindex(columns=keys).to_numpy(bool)
        if "candidate" in c.static:
            table = c.static.reindex(keys)
            offered = table.active & flag(n, component, "candidate")[keys.get_level_values(-1)].to_numpy()
            periods = n.snapshots.get_level_values("period").to_numpy()[:, None]
            mask = mask | (offered.to_numpy(bool) & (table.build_year.to_numpy() <= periods))
        return _labelled(n, mask, names)
    return _labelled(n, c.static["active"].reindex(keys).to_numpy(bool), names)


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


def _floats(data: pd.Series | pd.DataFrame) -> np.ndarray:
    """Convert to floats. Text that is no number becomes NaN here, and a fault in validation."""
    try:
        return data.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        cells = pd.Series(data.to_numpy(object).ravel())
        return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan).reshape(data.shape)


def _labelled(n: pypsa.Network, values: np.ndarray, names: pd.Index) -> xr.DataArray:
    """Label values whose last axis runs over `_keys`, and whose first, if there are two, over snapshots."""
    varying = values.ndim == 2
    if not varying and not n.has_scenarios:
        return per_name(values, names)
    coords = snapshot_coords(n.snapshots) if varying else xr.Coordinates()
    coords = coords.assign(name=_plain(names))
    dims = ["snapshot", "name"] if varying else ["name"]
    if n.has_scenarios:
        values = np.moveaxis(values.reshape(*values.shape[:-1], len(n.scenarios), len(names)), -2, 0)
        coords, dims = coords.assign(scenario=pd.Index(n.scenarios, dtype=object)), ["scenario", *dims]
    return xr.DataArray(values, coords=coords, dims=dims)
