"""A Link as so many parallel pipes of a standard size, whose number follows its capacity."""

from __future__ import annotations

import logging

import numpy as np
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import given, per_name
from gasgrid_pypsa.components.gas.groups import Groups, assigned
from gasgrid_pypsa.components.gas.shared import Sharing
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.physics.pipes import drive_limits

logger = logging.getLogger(__name__)

LEAST_COUNT = 1e-7
"""No more than this share of a standard pipe is a solver's tolerance, and counts as unbuilt."""
_SCALED = ("weymouth", "linepack_per_bar")


def driven_capacity(pipes: xr.Dataset) -> xr.DataArray:
    """Return the most that the pressure limits drive through each pipe, in any snapshot and direction."""
    drive = np.maximum(*drive_limits(pipes))
    if pipes.blended.any():  # the boost of one gas drives them all
        drive = Groups.of_gases(pipes).greatest(drive)
    most = pipes.weymouth * drive
    return most.max("snapshot") if "snapshot" in most.dims else most


def greatest_flow(pipes: xr.Dataset) -> xr.DataArray:
    """Return the most that each row carries either way, with as many pipes as it may get."""
    most = pipes.forward_max.clip(min=pipes.reverse_max)
    if not pipes.extendable.any():
        return most
    return most * pipes.count_max.where(pipes.extendable & (most > 0), 1.0)


def with_counts(sharing: Sharing, pipes: xr.Dataset, capacity: xr.DataArray) -> xr.Dataset:
    """Multiply a fixed Link's W and β by its count of pipes. Give an extendable one the count's range."""
    n, names = sharing.n, pipes.indexes["name"]
    table = columns.static_table(n, "Link").loc[names]
    is_pipe = columns.text(n, "Link", "gas_role")[names] == "pipe"
    extendable = per_name(table.p_nom_extendable.astype(bool) & is_pipe, names) & ~pipes.planned
    pipes = assigned(pipes, extendable=extendable)
    standard = sharing.read("p_nom_standard")
    if standard.notnull().any():
        along, against = sharing.directed(capacity, xr.zeros_like(capacity))
        size = along.clip(min=against)
        count = (size / standard).where(standard.notnull() & (size > 0) & ~extendable, 1.0)
        pipes = assigned(pipes, **{key: pipes[key] * count for key in _SCALED})
    if not extendable.any():
        return pipes
    standard = _over_time(standard.fillna(_default_standard(n, pipes)))
    least, most = (given(n, "Link", f"p_nom_{end}", names) / standard for end in ("min", "max"))
    return assigned(pipes, p_nom_standard=standard, count_min=least.fillna(0).clip(min=0), count_max=most)


def counted(n: pypsa.Network, pipes: xr.Dataset) -> xr.Dataset:
    """Give the extendable pipes the coefficients of what a result has built, and make them fixed."""
    if not pipes.extendable.any():
        return pipes
    count = (given(n, "Link", "p_nom_opt", pipes.indexes["name"]) / pipes.p_nom_standard).where(
        pipes.extendable, 1.0
    )
    built = count > LEAST_COUNT
    scaled = {key: pipes[key] * count.where(built, 1.0) for key in (*_SCALED, "forward_max", "reverse_max")}
    return assigned(
        pipes, **scaled | {"exists": pipes.exists & built, "extendable": xr.zeros_like(pipes.extendable)}
    )


def state_standards(n: pypsa.Network, pipes: xr.Dataset) -> None:
    """Write down each `p_nom_standard` that was assumed, so that it outlasts `fix_optimal_capacities`."""
    if not pipes.extendable.any():
        return
    names = pipes.indexes["name"]
    table = columns.static_table(n, "Link").loc[names]
    stated = _over_time(given(n, "Link", "p_nom_standard", names)).notnull()
    missing = (pipes.extendable & ~stated & pipes.p_nom_standard.notnull()).to_numpy()
    if missing.any():
        columns.put(n, "Link", "p_nom_standard", pipes.p_nom_standard.isel(name=missing))
    if len(assumed := names[missing & ~(table.p_nom_mod > 0)]):
        logger.warning(
            "Extendable pipes %s have no p_nom_standard, the capacity of the one pipe that W and β "
            "describe. It is set to their p_nom, or else to the most that the pressure limits can drive.",
            name_some(assumed),
        )


def _default_standard(n: pypsa.Network, pipes: xr.Dataset) -> xr.DataArray:
    module, present = (given(n, "Link", key, pipes.indexes["name"]) for key in ("p_nom_mod", "p_nom"))
    default = driven_capacity(pipes)
    for better in (present, module):
        default = xr.where((better > 0) & np.isfinite(better), better, default)
    return default.where(default > 0)


def _over_time(values: xr.DataArray) -> xr.DataArray:
    """What is built is the same in all snapshots and scenarios."""
    return values.max([dim for dim in values.dims if dim != "name"])
