"""`results`: the Dataset of a result, or of several side by side."""

from __future__ import annotations

import logging
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.analysis.dataset.own_columns import is_own, of_one_type
from gasgrid_pypsa.analysis.dataset.variables import (
    DESCRIPTORS,
    FORMAT_KEY,
    RUN,
    RUN_NAME,
    VARIABLES,
    is_blank,
)
from gasgrid_pypsa.analysis.security import STUDY_KEY, no_network, study_of
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.versions import FORMAT_VERSION, require_known_format

logger = logging.getLogger(__name__)
Results = Any
"""A solved network or its Dataset, a mapping of names to those, or a Dataset that joins several."""

LACKING = {"scenario": "", "period": 0}
"""Where a run stands on a dimension that only others have."""
MOST_PLACES_PER_RUN, MOST_SPARSE_BYTES = 4, 250_000_000
"""Sweeps become dimensions unless the Dataset would then exceed both."""


def results(n: Results) -> xr.Dataset:
    """Return a result as one Dataset, with `units` and `long_name` on its variables.

    Parameters
    ----------
    n : pypsa.Network, or a mapping of names to them
        A solved or simulated network. The answer of `adequacy`, `audit` or `transition` stands for its
        `network`. A mapping is joined along the dimension `run`.

    Returns
    -------
    xarray.Dataset
        Its dimensions are `scenario` and `period` where the network has them, `snapshot`, and one for each
        kind of component.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> _ = gg.optimize(n)
    >>> gg.results(n).pressure.units
    'bar'
    """
    if (study := study_of(n)) is not None:
        raise InputError(f"This {no_network(study.attrs[STUDY_KEY])}")
    if isinstance(n, xr.Dataset):
        return _checked(n)
    if isinstance(n, Mapping):
        return _joined({str(name): by_run(results(each)) for name, each in n.items()})
    from gasgrid_pypsa.analysis.dataset.build import build  # only this needs PyPSA

    return build(getattr(n, "network", n))


def _checked(data: xr.Dataset) -> xr.Dataset:
    if FORMAT_KEY not in data.attrs:
        raise InputError("The Dataset is not from `gg.results`; expected one that is, or a solved network")
    require_known_format(data.attrs[FORMAT_KEY], "The Dataset")
    needed = ("study", "result_kind", "hours", "timestep", "probability", "demand", "bus_grid", "bus_unit")
    if missing := [name for name in needed if name not in data] + [
        d for d in ("snapshot", "bus") if d not in data.dims
    ]:
        raise InputError(f"The Dataset lacks '{missing[0]}'; expected all that `gg.results` returns")
    return data


def _joined(runs: dict[str, xr.Dataset]) -> xr.Dataset:
    """Names, periods and scenarios are those of any run. What a run lacks is NaN, or "" for text."""
    if not runs or any(RUN in data.dims for data in runs.values()):
        raise InputError("Expected at least one result to join, and none that is joined already")
    parts = _on_one_clock(
        [_with_dims(data, list(runs.values())) for data in of_one_type(list(runs.values()))]
    )
    dims = dict.fromkeys(dim for data in parts for dim in data.dims)
    labels = {
        dim: pd.unique(np.concatenate([data[dim].data for data in parts if dim in data.dims])) for dim in dims
    }
    ordered = ["period", *["snapshot"] * _are_dates(parts)]
    labels |= {dim: np.sort(labels[dim]) for dim in ordered if dim in labels}
    variables: dict[Hashable, Any] = {}
    for name in dict.fromkeys(name for data in parts for name in data.data_vars):
        model = next(data[name] for data in parts if name in data)
        fill = _blank(model.dtype)
        kind = object if fill == "" else model.dtype if model.dtype.kind == "M" else float
        whole = np.full((len(parts), *(len(labels[dim]) for dim in model.dims)), fill, kind)
        for place, data in enumerate(parts):
            if name in data:
                at = [pd.Index(labels[dim]).get_indexer(data[dim].data) for dim in model.dims]
                whole[(place, *np.ix_(*at))] = data[name].transpose(*model.dims).to_numpy()[()]
        variables[name] = ((RUN, *model.dims), whole, model.attrs)
        if name in DESCRIPTORS or is_own(model):
            variables[name] = _shared(xr.Variable(*variables[name]), str(name))
    currencies = list(dict.fromkeys(data.attrs["currency"] for data in parts if "currency" in data.attrs))
    if len(currencies) > 1:
        raise InputError(f"The results have costs in {name_some(currencies)}; expected one currency")
    attrs = {FORMAT_KEY: FORMAT_VERSION, **({"currency": currencies[0]} if currencies else {})}
    return xr.Dataset(variables, {RUN: np.array(list(runs), object), **labels}, attrs)


def _blank(dtype: np.dtype) -> Any:
    return {"O": "", "U": "", "T": "", "M": np.datetime64("NaT")}.get(dtype.kind, np.nan)


def over_sweeps(data: xr.Dataset, points: Mapping[str, tuple[str, Mapping[str, Any]]]) -> xr.Dataset:
    """Give joined runs a dimension for each parameter. `points` has the scenario and values of a swept run.

    `run` then has the scenarios. One that lacks a parameter stands at its last label, which is NaN or "".
    """
    names = data[RUN].to_numpy()
    scenarios, values = zip(*(points.get(name, (name, {})) for name in names), strict=True)
    own = {key: _labels([at.get(key) for at in values]) for at in values for key in at}
    if not own:
        return data
    if taken := sorted(own.keys() & {*data.variables, *data.dims}):
        raise InputError(f"The sweep's parameter '{taken[0]}' has the name of a result; expected another")
    labels = {RUN: pd.unique(np.array(scenarios, object))} | {key: _ordered(own[key]) for key in own}
    shape = [len(each) for each in labels.values()]
    growth = math.prod(shape) / len(names)
    if growth > MOST_PLACES_PER_RUN and growth * data.nbytes > MOST_SPARSE_BYTES:
        logger.warning(
            "With a dimension for each of the sweeps' parameters, the joined Dataset would be %.0f times as "
            "large. So they are coordinates along `run` instead.",
            growth,
        )
        return data.assign_coords({key: (RUN, each) for key, each in own.items()})
    at = tuple(pd.Index(labels[dim]).get_indexer(each) for dim, each in {RUN: scenarios, **own}.items())

    def spread(variable: xr.Variable) -> xr.Variable:
        if RUN not in variable.dims:
            return variable
        whole = np.full([*shape, *variable.shape[1:]], _blank(variable.dtype), variable.dtype)
        whole[at] = variable.to_numpy()
        return xr.Variable([*labels, *variable.dims[1:]], whole, variable.attrs)

    coords = {**data.drop_dims(RUN).coords, **labels, RUN_NAME: spread(xr.Variable(RUN, names))}
    return xr.Dataset({name: spread(x.variable) for name, x in data.items()}, coords, data.attrs)


def _labels(values: list[Any]) -> np.ndarray:
    if any(isinstance(value, str) for value in values):
        return label_texts(np.array(values, object))
    return np.array([np.nan if value is None else value for value in values])


def _ordered(labels: np.ndarray) -> np.ndarray:
    if labels.dtype != object:
        return np.unique(labels)
    return np.array(sorted(pd.unique(labels), key=lambda label: label == ""), object)


def by_run(data: xr.Dataset) -> xr.Dataset:
    """Undo `over_sweeps`, also for a selection: `run` then has the name of each result that there is."""
    if RUN_NAME not in data.coords:
        return data
    names = data[RUN_NAME].variable
    places = np.argwhere(names.to_numpy() != "")
    if not len(places):
        raise InputError("No scenario was solved at the selected values; `run_name` says where there is one")
    is_one = len(places) == 1 and RUN not in names.dims
    at = {
        dim: places[0, k] if is_one else xr.Variable("_place", places[:, k])
        for k, dim in enumerate(names.dims)
    }
    data = data.isel(at).drop_vars([RUN, *names.dims], errors="ignore").rename_vars({RUN_NAME: RUN})
    return data if is_one else data.swap_dims(_place=RUN)


def _shared(labels: xr.Variable, name: str) -> xr.Variable:
    """Take `run` off a descriptor on which the runs agree. Else a `groupby` on it would add the runs up."""
    blank = is_blank(labels.data)
    first = labels.data[(~blank).argmax(axis=0), np.arange(labels.shape[1])]
    if ((labels.data == first) | blank).all():
        return xr.Variable(labels.dims[1:], first, labels.attrs)
    logger.warning("The runs differ in `%s`. Select one before you group by it, lest they be added up.", name)
    return labels


def _with_dims(data: xr.Dataset, runs: list[xr.Dataset]) -> xr.Dataset:
    for dim, label in LACKING.items():
        if dim not in data.dims and any(dim in other.dims for other in runs):
            data = data.drop_vars(dim, errors="ignore")
            names = [
                name for name in data.data_vars if dim in VARIABLES.get(str(name), VARIABLES["demand"]).dims
            ]
            index = np.array([label], object if label == "" else int)
            data = data.assign(
                {name: data[name].expand_dims({dim: index}) for name in names if not is_own(data[name])}
            )
    return data.transpose("scenario", "period", "snapshot", ..., missing_dims="ignore")


def _on_one_clock(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Dates are joined as they are. Other snapshots that differ count from 0; `timestep` keeps the labels."""
    alike = all(data.indexes["snapshot"].equals(parts[0].indexes["snapshot"]) for data in parts)
    if not alike and not _are_dates(parts):
        parts = [data.assign_coords(snapshot=np.arange(data.sizes["snapshot"])) for data in parts]
    if len({data.timestep.dtype.kind for data in parts}) > 1:
        parts = [
            data.assign(timestep=data.timestep.copy(data=label_texts(data.timestep.to_numpy())))
            for data in parts
        ]
    return parts


def _are_dates(parts: list[xr.Dataset]) -> bool:
    indexes = [data.indexes["snapshot"] for data in parts]
    return all(isinstance(index, pd.DatetimeIndex) and index.is_monotonic_increasing for index in indexes)


def label_texts(labels: np.ndarray) -> np.ndarray:
    """Write snapshots as text, dates without the hours or seconds that none of them has."""
    index = pd.Index(labels.ravel())
    if isinstance(index, pd.DatetimeIndex):
        known = index.dropna()
        clock = " %H:%M:%S" if known.second.any() else " %H:%M" if (known != known.normalize()).any() else ""
        index = index.strftime(f"%Y-%m-%d{clock}")
    texts = ["" if pd.isna(x) else f"{x:.15g}" if isinstance(x, float) else str(x) for x in index]
    return np.array(texts, object).reshape(labels.shape)
