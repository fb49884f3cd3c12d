"""The result columns of a network: whether it has any, and keeping them fit to be saved and never stale."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS, OUTPUTS, is_numbered_result
from gasgrid_pypsa.components.gas.auxiliary import MARK_COLUMN
from gasgrid_pypsa.components.own_columns import fill_own_text
from gasgrid_pypsa.components.record import read_record, require_network
from gasgrid_pypsa.errors import InputError


def is_dispatched(n: pypsa.Network) -> bool:
    return any(not n.c[name].dynamic["p"].empty for name in ("Generator", "Load", "Store", "Bus"))


def require_result(n: pypsa.Network) -> None:
    """Refuse a network without a result. One of plain PyPSA passes, and so do pressures without any flow."""
    require_network(n)
    if read_record(n).get("status", "ok") != "ok" or not (
        is_dispatched(n) or "pressure" in n.c["Bus"].dynamic
    ):
        raise InputError("The network holds no result; solve it first")


def tidy_columns(n: pypsa.Network) -> None:
    """Give each of our static columns one type. NetCDF cannot hold a mix such as 5.0 and ""."""
    fill_own_text(n)
    for component in ("Store", "Generator", "Link"):
        if MARK_COLUMN in (table := n.c[component].static):
            table[MARK_COLUMN] = columns.as_text(table[MARK_COLUMN])
    for component, attributes in INPUTS.items():
        table = n.c[component].static
        for column in table.columns.intersection(list(attributes)):
            if attributes[column].type == "str":
                table[column] = columns.as_text(table[column])
            elif table[column].dtype == object:
                table[column] = _typed(columns.as_numbers(table[column], component), attributes[column].type)


def clear_results(n: pypsa.Network, positions: np.ndarray) -> None:
    """Forget the gas results and the prices of the snapshots that are being solved."""
    for component, attributes in OUTPUTS.items():
        series = n.c[component].dynamic
        for column in [key for key in series if key in attributes or is_numbered_result(key)]:
            series[column] = _cleared(n, series[column], positions)
            if series[column].empty:
                del series[column]
    n.c["Bus"].dynamic["marginal_price"] = _cleared(n, n.c["Bus"].dynamic["marginal_price"], positions)


def clear_all_results(n: pypsa.Network, positions: np.ndarray) -> None:
    """Forget PyPSA's series too. It would keep the old dispatch of a component that is no longer active."""
    clear_results(n, positions)
    for c in n.components:
        for column in c.defaults.index[c.defaults.status == "Output"].intersection(list(c.dynamic)):
            c.dynamic[column] = _cleared(n, c.dynamic[column], positions)


def write_result(
    n: pypsa.Network,
    component: str,
    column: str,
    values: xr.DataArray,
    positions: np.ndarray,
    names: pd.Index,
) -> None:
    """Write a result for some snapshots. It gets a column for each of `names`, 0 where it has no value."""
    whole = columns.result(n, component, column, names, fill=np.nan).copy()
    spread = values.reindex(name=names, fill_value=0.0).transpose(*whole.dims)
    whole.data[..., positions, :] = spread.to_numpy()
    n.c[component].dynamic.pop(column, None)
    columns.put(n, component, column, whole)


def keep_columns(n: pypsa.Network, component: str, column: str, names: pd.Index) -> None:
    """Drop the zeros that PyPSA fills in for components that have no such result."""
    series = n.c[component].dynamic
    if column in series:
        series[column] = series[column].loc[:, series[column].columns.get_level_values(-1).isin(names)]


def _cleared(n: pypsa.Network, frame: pd.DataFrame, positions: np.ndarray) -> pd.DataFrame:
    if frame.empty:
        return frame
    if len(positions) == len(n.snapshots):
        return frame.iloc[:, :0]
    frame = frame.reindex(n.snapshots).astype(float)
    frame.iloc[positions] = np.nan
    return frame


def _typed(cells: pd.Series, kind: str) -> pd.Series:
    """Convert a column, unless a cell would be lost by it."""
    words = columns.as_text(cells)
    if kind == "bool":
        known = words.str.lower().map(columns.FLAGS)
        return known.astype(bool) if known.notna().all() else cells
    numbers = pd.to_numeric(words, errors="coerce").astype(float)
    return numbers if (numbers.notna() | words.str.lower().isin(["", "nan"])).all() else cells
