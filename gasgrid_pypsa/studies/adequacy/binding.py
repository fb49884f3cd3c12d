"""The limits that hold the plants back, from the duals of a solution."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.optimization.program import Solution, columns_of
from gasgrid_pypsa.studies.adequacy.problem import Problem

COLUMNS = ["snapshot", "component", "name", "limit", "gain", "unit"]
LEAST_GAIN = 1e-3
"""A limit binds if easing it by a usual amount gives more than this share of a usual flow."""

BOUNDS = {"Bus-pressure": ("Bus", "pressure", "bar"), "Link-linepack": ("Link", "linepack", "MWh")}
ROWS = {
    "Link-fix-p-upper": ("Link", "p_max_pu", "MW"),
    "Link-fix-p-lower": ("Link", "p_min_pu", "MW"),
    "Generator-fix-p-upper": ("Generator", "p_max_pu", "MW"),
    "Link-ratio-least": ("Link", "ratio_min", "bar"),
    "Link-ratio-most": ("Link", "ratio_max", "bar"),
    "Pipe-boost_max": ("Link", "boost_max", "bar"),
}


def binding_limits(
    c: Context, problem: Problem, solution: Solution, shown: list[tuple[str, str]]
) -> pd.DataFrame:
    """List the limits of buses and of the `shown` parts, each with the MW gained by easing it one `unit`."""
    if solution.x is None or solution.duals is None or solution.reduced is None:
        return pd.DataFrame(columns=COLUMNS)
    found = [*_bounds(c, problem, solution), *_rows(c, problem, solution), *_pipes(c, problem, solution)]
    table = pd.concat(found, ignore_index=True)
    table["gain"] /= problem.hours[table.position]
    table = table[table.gain * table.usual > LEAST_GAIN * problem.flow]
    is_shown = pd.MultiIndex.from_frame(table[["component", "name"]]).isin(shown)
    table = table[is_shown | (table.component == "Bus")].sort_values(["position", "limit", "name"])
    snapshots = c.n.snapshots[c.horizon.positions].to_flat_index()
    return table.assign(snapshot=snapshots[table.position])[COLUMNS].reset_index(drop=True)


def _places(labels: xr.DataArray) -> tuple[np.ndarray, pd.DataFrame]:
    values = labels.transpose("snapshot", "name").to_numpy()
    position, name = np.nonzero(values != -1)
    return values[position, name], pd.DataFrame({"position": position, "name": labels.indexes["name"][name]})


def _bounds(c: Context, problem: Problem, solution: Solution) -> Iterator[pd.DataFrame]:
    assert solution.x is not None and solution.reduced is not None
    for family in BOUNDS.keys() & set(c.model.variables):
        (component, column, unit), (labels, places) = (
            BOUNDS[family],
            _places(c.model.variables[family].labels),
        )
        at = columns_of(c.model, labels)
        value, reduced = solution.x[at], solution.reduced[at]
        limit = np.where(reduced > 0, problem.program.lower[at], problem.program.upper[at])
        yield places.assign(
            component=component,
            limit=np.where(reduced > 0, f"{column}_min", f"{column}_max"),
            gain=abs(reduced) * np.isclose(value, limit, rtol=1e-4),
            unit=unit,
            usual=value,
        )


def _rows(c: Context, problem: Problem, solution: Solution) -> Iterator[pd.DataFrame]:
    assert solution.duals is not None
    rows, pressure = pd.Index(c.model.constraints.label_index.clabels), float(c.grid.buses.pressure_max.max())
    for family in ROWS.keys() & set(c.model.constraints):
        (component, limit, unit), (labels, places) = ROWS[family], _places(c.model.constraints[family].labels)
        gain, usual = (
            abs(solution.duals[rows.get_indexer(labels)]),
            problem.flow if unit == "MW" else pressure,
        )
        yield places.assign(component=component, limit=limit, gain=gain, unit=unit, usual=usual)


def _pipes(c: Context, problem: Problem, solution: Solution) -> Iterator[pd.DataFrame]:
    """At the same pressures a pipe's flow grows with W, and is worth what the linear rows pay for it."""
    assert solution.x is not None
    if not len(law := problem.law):
        return
    position, pipe = np.nonzero(c.dense(c.grid.pipes.exists).data)
    worth = (problem.program.matrix.T @ solution.duals - problem.cost)[law.flow]
    gain = worth * solution.x[law.flow] / law.weymouth
    places = pd.DataFrame({"position": position, "name": c.grid.pipes.indexes["name"][pipe]})
    yield places.assign(component="Link", limit="weymouth", gain=gain, unit="MW/bar", usual=law.weymouth)
