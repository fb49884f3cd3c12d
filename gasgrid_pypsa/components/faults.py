"""Faults that the attribute tables alone reveal, and how an array of wrong values becomes faults."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS, Attribute
from gasgrid_pypsa.components.columns import anywhere
from gasgrid_pypsa.errors import Fault, label


def faults_where(
    wrong: xr.DataArray,
    component: str,
    column: str,
    values: xr.DataArray,
    expected: str,
    limit: xr.DataArray | None = None,
) -> Iterator[Fault]:
    """Yield a fault for each name that is wrong anywhere, with its first wrong value.

    `expected` may hold a `{}` field for `limit` at that place.
    """
    for index in np.flatnonzero(anywhere(wrong)):
        here = wrong.isel(name=index)
        place = dict(zip(here.dims, np.unravel_index(here.to_numpy().argmax(), here.shape), strict=True))
        place["name"] = index
        text = expected if limit is None else expected.format(limit.isel(place, missing_dims="ignore").item())
        when = [f"{dim} {label(wrong.indexes[dim][place[dim]])}" for dim in here.dims if not here.all()]
        value = values.isel(place, missing_dims="ignore").item()
        at = f"{column} (at {', '.join(when)})" if when else column
        yield Fault(component, str(wrong.indexes["name"][index]), at, value, text)


def column_faults(
    n: pypsa.Network, component: str, names: pd.Index, declared: dict[str, Attribute] | None = None
) -> Iterator[Fault]:
    """Check the type and the plausible range of each declared column, for these components."""
    c = n.c[component]
    for column, attribute in (INPUTS[component] if declared is None else declared).items():
        series = c.dynamic.get(column)
        if series is not None and not series.empty:
            yield from _series_faults(n, component, attribute, series)
        elif column not in c.static:
            continue
        if attribute.type == "float":
            if column in c.static:
                yield from _text_faults(
                    component, attribute, columns.as_numbers(c.static[column], component), names
                )
            yield from _range_faults(component, attribute, columns.given(n, component, column, names))
        elif attribute.type == "bool":
            words = columns.text(n, component, column)[names]
            for name, word in words[~words.str.lower().isin(columns.FLAGS)].items():
                yield Fault(component, str(name), column, word, "true or false")


def _series_faults(
    n: pypsa.Network, component: str, attribute: Attribute, series: pd.DataFrame
) -> Iterator[Fault]:
    column, names = attribute.name, series.columns.get_level_values(-1).unique()
    if not attribute.varying:
        yield from (
            Fault(component, str(name), column, "a time series", "one static value") for name in names
        )
        return
    for name in names.difference(columns.static_table(n, component).index):
        yield Fault(
            component, str(name), column, "a time series", f"no series, since there is no such {component}"
        )
    if not n.snapshots.isin(series.index).all() or not series.index.is_unique:
        yield Fault(
            component, str(names[0]), column, "a series over other times", "one row for each snapshot"
        )
    if not all(pd.api.types.is_numeric_dtype(dtype) for dtype in series.dtypes):
        cells = pd.Series(
            series.to_numpy(object).ravel(), np.tile(series.columns.get_level_values(-1), len(series))
        )
        yield from _text_faults(component, replace(attribute, words=()), cells, names)


def _text_faults(component: str, attribute: Attribute, cells: pd.Series, names: pd.Index) -> Iterator[Fault]:
    if pd.api.types.is_numeric_dtype(cells):
        return
    words = columns.as_text(cells).set_axis(cells.index.get_level_values(-1))
    wrong = pd.to_numeric(words, errors="coerce").isna() & ~words.str.lower().isin(["", "nan"])
    for name, word in words[wrong & words.index.isin(names)].items():
        yield Fault(
            component, str(name), attribute.name, word, ", or ".join(["a number", *dict(attribute.words)])
        )


def _range_faults(component: str, attribute: Attribute, values: xr.DataArray) -> Iterator[Fault]:
    (low, high), data = attribute.limits, values.to_numpy()
    wrong = (data < low) | (data > high) | (attribute.positive & (data == 0))
    if attribute.name not in ("linepack_max", "mttf"):
        wrong |= np.isinf(data)
    if not wrong.any():
        return
    unit = "" if attribute.unit == "1" else f" {attribute.unit}"
    if np.isinf(high):
        expected = f"a finite number {'above' if attribute.positive else 'of at least'} {low:g}{unit}"
    else:
        expected = f"{'more than ' if attribute.positive else ''}{low:g} to {high:g}{unit}"
    negative = wrong & (data <= 0)
    hint = " (is it in another unit?)" if unit and np.isfinite(high) else ""
    yield from faults_where(values.copy(data=negative), component, attribute.name, values, expected)
    yield from faults_where(
        values.copy(data=wrong & ~negative), component, attribute.name, values, expected + hint
    )
