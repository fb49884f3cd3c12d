"""Several gases in one pipe: their coefficients, which of them leads, and the buses that they join.

The equation stands on the row of the first gas that is present, which `leads` while the pipe is `blended`.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components.columns import per_name
from gasgrid_pypsa.components.gas.groups import Groups, assigned
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.mixtures import mixed_normalised_flow


def has_several_gases(rows: pd.DataFrame | xr.Dataset) -> np.ndarray:
    labels = pd.Index(np.asarray(rows["pipe"]))
    return np.asarray(labels.duplicated(keep=False) & (labels != ""))


def junctions(rows: pd.DataFrame, buses: pd.Index) -> np.ndarray:
    """Number the buses, alike for those that meet at an end of a pipe."""
    start, end = (buses.get_indexer(rows[column]) for column in ("bus0", "bus1"))
    ends = pd.DataFrame(np.where(rows.turn > 0, [start, end], [end, start]).T)
    first = ends.groupby(rows["pipe"].to_numpy()).transform("first")
    return connected_parts(len(buses), ends.to_numpy().ravel(), first.to_numpy().ravel())


def with_shared_limits(buses: xr.Dataset, rows: pd.DataFrame) -> xr.Dataset:
    """Give a bus without pressure limits those of another gas at the same end of a pipe."""
    if not (several := has_several_gases(rows)).any():
        return buses
    names = buses.indexes["name"]
    keys = junctions(rows[several], names)
    groups = Groups.of(keys, keys, names)
    return assigned(
        buses,
        **{key: buses[key].fillna(groups.first(buses[key])) for key in ("pressure_min", "pressure_max")},
    )


def converted(
    pipes: xr.Dataset, stated: xr.DataArray, derived: xr.DataArray, unit: xr.DataArray
) -> xr.DataArray:
    """Take a coefficient as stated, else from another gas that is present, else from geometry, else from any.

    A pipe's coefficient over `unit` is the same for each gas.
    """
    if not has_several_gases(pipes).any():
        return stated.fillna(derived)
    gases = Groups.of_gases(pipes)
    present, absent = (
        gases.first(each.where(each > 0) / unit) * unit for each in (stated.where(pipes.exists), stated)
    )
    return stated.fillna(present).fillna(derived).fillna(absent)


def with_leaders(pipes: xr.Dataset) -> xr.Dataset:
    """Leave `exists` to the first gas of each pipe that is present."""
    names = pipes.indexes["name"]
    if not has_several_gases(pipes).any():
        never = per_name(np.zeros(len(names), bool), names)
        return assigned(pipes, blended=never, leads=never)
    gases, place = Groups.of_gases(pipes), per_name(np.arange(len(names)), names)
    first = pipes.exists & (gases.first(place.where(pipes.exists)) == place)
    blended = pipes.exists & (gases.total(pipes.exists) > 1)
    return assigned(pipes, exists=first, blended=blended, leads=first & blended)


def of_leader(pipes: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """Give each gas of a blend the value of the one that leads, and NaN to all else."""
    return Groups.of_gases(pipes).first(values.where(pipes.leads)).where(pipes.blended)


def over_leader(pipes: xr.Dataset, column: str) -> xr.DataArray:
    return pipes[column] / of_leader(pipes, pipes[column])


def blend_capacities(pipes: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Bound a blend's equivalent flow each way by √(a·b) ≤ (a + b)/2, with each gas at its capacity."""
    ratio, same = over_leader(pipes, "sound"), over_leader(pipes, "turn") > 0
    weight, gases = (ratio + 1 / ratio) / 2 / over_leader(pipes, "weymouth"), Groups.of_gases(pipes)
    along, against = pipes.forward_capacity, pipes.reverse_capacity
    return gases.total(weight * xr.where(same, along, against)), gases.total(
        weight * xr.where(same, against, along)
    )


def normalised_flow(pipes: xr.Dataset, flow: xr.DataArray) -> xr.DataArray:
    """Return the drive of each row's pipe, given each gas's flow."""
    alone = flow / pipes.weymouth
    if not pipes.blended.any():
        return alone
    gases, along = Groups.of_gases(pipes), (alone * pipes.turn).where(pipes.blended)
    mixed = mixed_normalised_flow(gases.total(along / pipes.sound), gases.total(along * pipes.sound))
    return alone.where(~pipes.blended, mixed * pipes.turn)
