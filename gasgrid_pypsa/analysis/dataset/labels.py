"""Plain arrays as labelled variables, in a form that NetCDF holds as it is."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.analysis.dataset.solved import Arrays, Solved
from gasgrid_pypsa.analysis.dataset.variables import TIME, VARIABLES, Variable, is_blank
from gasgrid_pypsa.components.attributes.simulation import VOLUME_SHARE


def labelled(s: Solved, values: Arrays, names: dict[str, pd.Index]) -> xr.Dataset:
    """Split the snapshots by period. Variables without a value, and dimensions without use, are left out."""
    n, slots = s.n, _slots(s.periods)
    labels = _plain(n.snapshots[s.horizon.positions].get_level_values(-1))
    values = values | {"timestep": labels, "hours": s.hours, "probability": s.probability}
    absent = [dim for dim, has in (("scenario", n.has_scenarios), ("period", n.has_periods)) if not has]
    data = {
        name: _variable(name, np.asarray(array), slots).isel(dict.fromkeys(absent, 0), missing_dims="ignore")
        for name, array in values.items()
        if not np.ndim(array) or not is_blank(np.asarray(array)).all()
    }
    alike = (slots >= 0).all() and (labels[slots] == labels[slots[0]]).all()
    coords = {dim: _plain(index) for dim, index in names.items()}
    coords["snapshot"] = labels[slots[0]] if alike else np.arange(slots.shape[1])
    coords |= {"period": pd.unique(s.periods), "scenario": _plain(n.scenarios)}
    used = {dim for variable in data.values() for dim in variable.dims}
    return xr.Dataset(data, {dim: index for dim, index in coords.items() if dim in used})


def _slots(periods: np.ndarray) -> np.ndarray:
    """Return the snapshots' positions by period, with −1 after the end of a shorter period."""
    period = pd.factorize(periods)[0]
    rank = pd.Series(period).groupby(period).cumcount().to_numpy()
    slots = np.full((period.max() + 1, rank.max() + 1), -1)
    slots[period, rank] = np.arange(len(period))
    return slots


def _plain(index: pd.Index) -> np.ndarray:
    if index.dtype.kind in "Miuf":
        return np.asarray(index.to_numpy())
    return np.array([str(label) for label in index], object)


def _variable(name: str, array: np.ndarray, slots: np.ndarray) -> xr.Variable:
    declared = VARIABLES.get(name) or Variable(
        (*TIME, "bus"), "1", f"Share of {name.removeprefix(VOLUME_SHARE)}"
    )
    array = array.astype(object) if array.dtype.kind == "U" else array
    if "snapshot" in declared.dims:
        axis = declared.dims.index("period")
        array = np.take(array, slots, axis)
        if (slots < 0).any():
            array = array.astype(float) if array.dtype.kind in "iu" and not declared.flags else array
            padding = {"f": np.nan, "M": np.datetime64("NaT"), "O": ""}.get(array.dtype.kind, 0)
            array[(slice(None),) * axis + (slots < 0,)] = padding
    attrs: dict[str, Any] = {"long_name": declared.long_name}
    if array.dtype.kind != "M":  # xarray keeps `units` of dates for their encoding
        attrs["units"] = declared.units or "1"
    if declared.flags:
        codes = np.arange(len(declared.flags), dtype=np.int8)
        attrs |= {"flag_values": codes, "flag_meanings": " ".join(declared.flags)}
    return xr.Variable(declared.dims, array, attrs)
