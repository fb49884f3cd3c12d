"""The pipes of a network as a Dataset, with a row for each gas of a physical pipe.

A Link with a `p_nom_standard` stands for as many parallel pipes of that size as its capacity holds.

Muñoz et al.'s active pipe (eqs. 6 and 16) has 0 ≤ q and q² ≤ W²·(p1² − p0²). That is the Weymouth equation
from `bus1` to `bus0`, on a helper flow v ≥ q. So the grid holds such a pipe with its ends swapped, and every
pipe model serves it unchanged.
"""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import filled, given, per_name, pick
from gasgrid_pypsa.components.gas import blends
from gasgrid_pypsa.components.gas.groups import Groups, assigned
from gasgrid_pypsa.components.gas.outages import is_optional, is_switched
from gasgrid_pypsa.components.gas.real_gas import on_roots, pipe_compressibility, with_real_gas
from gasgrid_pypsa.components.gas.shared import Sharing
from gasgrid_pypsa.components.planning.candidates import planned_links
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.physics.pipes import normalised_flow_limits

_OWN = ("boost_max", "stations", "linepack_min", "linepack_max", "linepack_initial")
_DESIGN = ("pressure_max", "velocity_max", "pressure_swing_max", "segments")


def read_pipes(sharing: Sharing, buses: xr.Dataset, capacity: xr.DataArray) -> xr.Dataset:
    """`capacity` is the greatest `p_nom` of each of the sharing's Links.

    The result's `volume` is the m³/s of a MW at one bar, and `area` that of all of a row's parallel pipes.
    """
    n, names = sharing.n, sharing.rows.index
    active = is_active_pipe(n, names)
    rows = turned(sharing.rows, active)
    start, end = pick(buses, rows.bus0, names), pick(buses, rows.bus1, names)
    data = {column: per_name(rows[column].to_numpy(object), names) for column in ("bus0", "bus1", "pipe")}
    data |= {column: sharing.read(column) for column in (*_OWN, *_DESIGN)}
    data["exists"] = sharing.total(sharing.exists) > 0
    ended = columns.flag(n, "Link", "end_station")[sharing.links.index]
    data["end_station"] = per_name(ended.groupby(sharing.links.row).any()[names], names)
    data["planned"] = per_name(names.isin(planned_links(n)), names)
    data["is_active_pipe"], data["turn"] = per_name(active, names), per_name(rows.turn, names)
    data["fluid"], data["compressibility"] = start.fluid, pipe_compressibility(start, end)
    sound2 = physics.sound_speed_squared(start.molar_mass, start.temperature, data["compressibility"])
    content, rise = physics.content_per_kg(start.heating_value), end.elevation - start.elevation
    data["head0"], data["head1"] = physics.head_factors(rise, sound2)
    data["slopes"], data["sound2"] = abs(rise) > 0, sound2
    data["volume"] = physics.velocity(1 / content, sound2, 1.0, 1.0)
    lift = data["boost_max"].where(data["stations"] == 0, 1.0)  # stations keep to the limits of bus0
    data["inlet_min"], data["inlet_max"] = start.pressure_min, start.pressure_max * lift
    data["outlet_min"], data["outlet_max"] = end.pressure_min, end.pressure_max
    data |= _capacities(sharing, capacity)
    data["switched"] = is_switched(n, names)
    if blends.has_several_gases(rows).any():
        data |= {"sound": np.sqrt(sound2), "content": content, "moles": 1 / (content * start.molar_mass)}
        data["volume_share_max"] = filled(sharing.read("volume_share_max"), 1.0)
    pipes = _with_coefficients(sharing, xr.Dataset(data), sound2, content)
    pipes = with_counts(sharing, _with_outages(blends.with_leaders(pipes)), capacity)
    derived = {key: sharing.read(key).isnull() for key in _COEFFICIENTS}
    head = physics.GRAVITY * rise * data["compressibility"] / sound2
    sure = pipes.exists & ~is_optional(pipes)
    return _with_flow_limits(_with_count_range(sharing, with_real_gas(rated(pipes, sure), derived, head)))


def rated(pipes: xr.Dataset, where: xr.DataArray | bool = True) -> xr.Dataset:
    """Lower the limits at both ends to the pipe's own `pressure_max`."""
    if pipes.pressure_max.isnull().all():
        return pipes
    rating = pipes.pressure_max.where(where)
    return assigned(
        pipes,
        **{
            key: np.fmin(pipes[key], rating).transpose(*columns.DIMS, missing_dims="ignore")
            for key in ("inlet_max", "outlet_max")
        },
    )


def _with_coefficients(
    sharing: Sharing, pipes: xr.Dataset, sound2: xr.DataArray, content: xr.DataArray
) -> xr.Dataset:
    """Derive friction, W and β from the geometry, where they are not given."""
    read, names = sharing.read, pipes.indexes["name"]
    length, diameter, drag = read("length"), read("diameter"), xr.DataArray(np.nan)
    friction = read("friction").fillna(physics.rough_friction(diameter, read("roughness")))
    if (resistor := per_name(columns.text(sharing.n, "Link", "gas_role")[names] == "resistor", names)).any():
        length, friction, drag = (
            length.where(~resistor),
            friction.where(~resistor),
            read("drag_factor").where(resistor),
        )
    sections, pipes = pipes.stations.clip(min=1), assigned(pipes, is_resistor=resistor)
    weymouth, held = physics.coefficients(length, diameter, friction, sound2, content, sections, drag)
    weymouth = blends.converted(pipes, read("weymouth"), weymouth, content / np.sqrt(sound2))
    held = filled(blends.converted(pipes, read("linepack_per_bar"), held, content / sound2), 0.0)
    return assigned(
        pipes, length=length, diameter=diameter, friction=friction, weymouth=weymouth, linepack_per_bar=held
    )


def _capacities(sharing: Sharing, capacity: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return the most that a row's Links let through, each way."""
    most, least = (given(sharing.n, "Link", f"p_{end}_pu", sharing.links.index) for end in ("max", "min"))
    along, against = (
        filled(share.clip(min=0) * capacity, 0.0) for share in (most, -least)
    )  # 0 · inf is no flow
    return dict(zip(("forward_capacity", "reverse_capacity"), sharing.directed(along, against), strict=True))


def _with_outages(pipes: xr.Dataset) -> xr.Dataset:
    """Shut a pipe where none of its Links lets anything through."""
    passes = (pipes.forward_capacity > 0) | (pipes.reverse_capacity > 0)
    if pipes.blended.any():
        passes = passes | (pipes.blended & (Groups.of_gases(pipes).total(passes & pipes.blended) > 0))
    return with_shut(assigned(pipes, shut=xr.zeros_like(pipes.planned)), ~passes)


def with_shut(pipes: xr.Dataset, out: xr.DataArray) -> xr.Dataset:
    """A pipe that is `shut` holds gas. For every other purpose it does not exist."""
    shut = (pipes.exists | pipes.blended) & out
    if not shut.any():
        return pipes
    rest = {key: pipes[key] & ~shut for key in ("exists", "blended", "leads")}
    return assigned(pipes, shut=pipes.shut | shut, **rest)


def _with_flow_limits(pipes: xr.Dataset) -> xr.Dataset:
    """Bound the equation's flow each way by the capacity, and by what the pressure limits can drive."""
    forward, reverse = normalised_flow_limits(on_roots(pipes))
    allowed = [pipes.forward_capacity, pipes.reverse_capacity]
    if pipes.blended.any():  # the pressures of the gas that leads drive them all
        either = blends.of_leader(pipes, forward.clip(min=reverse))
        forward, reverse = (each.where(pipes.leads | ~pipes.blended, either) for each in (forward, reverse))
        allowed = [
            xr.where(pipes.leads, *each) for each in zip(blends.blend_capacities(pipes), allowed, strict=True)
        ]
    if pipes.extendable.any():  # one pipe has its share of the capacity; of none, the flow is only a name
        single = [(each / pipes.count_max).where(each > 0, 0.0).fillna(np.inf) for each in allowed]
        single = [each.where(pipes.count_min > 0, np.inf) for each in single]
        allowed = [xr.where(pipes.extendable, *each) for each in zip(single, allowed, strict=True)]
    if (optional := is_optional(pipes)).any():  # its virtual flow has no capacity
        allowed = [each.where(~optional, np.inf) for each in allowed]
    if pipes.is_active_pipe.any():  # nor has its helper flow
        allowed[0] = allowed[0].where(~pipes.is_active_pipe, np.inf)
    return assigned(
        pipes,
        forward_max=np.minimum(pipes.weymouth * forward, allowed[0]),
        reverse_max=np.minimum(pipes.weymouth * reverse, allowed[1]),
    )


_PAIRS = (("bus0", "bus1"), ("head0", "head1"), ("inlet_min", "outlet_min"), ("inlet_max", "outlet_max"))


def is_active_pipe(n: pypsa.Network, names: pd.Index) -> np.ndarray:
    return np.asarray(columns.text(n, "Link", "pipe_law")[names] == "active")


def turned(links: pd.DataFrame, active: np.ndarray) -> pd.DataFrame:
    return links.assign(bus0=links.bus0.mask(active, links.bus1), bus1=links.bus1.mask(active, links.bus0))


def as_given(pipes: xr.Dataset) -> xr.Dataset:
    """Swap the ends back, for users."""
    if not pipes.is_active_pipe.any():
        return pipes
    swaps = [pair for one, other in _PAIRS for pair in ((one, other), (other, one))]
    return pipes.assign(
        {key: xr.where(pipes.is_active_pipe, pipes[other], pipes[key]) for key, other in swaps}
    )


logger = logging.getLogger(__name__)

LEAST_COUNT = 1e-7
"""No more than this share of a standard pipe is a solver's tolerance, and counts as unbuilt."""
_COEFFICIENTS = ("weymouth", "linepack_per_bar")
_SCALED = (*_COEFFICIENTS, "area")


def driven_capacity(pipes: xr.Dataset) -> xr.DataArray:
    """Return the most that the pressure limits drive through each pipe, in any snapshot and direction."""
    drive = np.maximum(*normalised_flow_limits(on_roots(rated(pipes))))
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
    """Multiply a fixed Link's W and β by its count of pipes, and its cross-section too."""
    n, names = sharing.n, pipes.indexes["name"]
    table = columns.static_table(n, "Link").loc[names]
    is_pipe = columns.text(n, "Link", "gas_role")[names] == "pipe"
    extendable = per_name(table.p_nom_extendable.astype(bool) & is_pipe, names) & ~pipes.planned
    pipes = assigned(pipes, extendable=extendable)
    standard = sharing.read("p_nom_standard")
    pipes = assigned(pipes, area=physics.area(pipes.diameter))
    if standard.notnull().any():
        along, against = sharing.directed(capacity, xr.zeros_like(capacity))
        size = along.clip(min=against)
        count = (size / standard).where(standard.notnull() & (size > 0) & ~extendable, 1.0)
        pipes = assigned(pipes, **{key: pipes[key] * count for key in _SCALED})
    return pipes


def _with_count_range(sharing: Sharing, pipes: xr.Dataset) -> xr.Dataset:
    if not pipes.extendable.any():
        return pipes
    n, names = sharing.n, pipes.indexes["name"]
    standard = _over_time(sharing.read("p_nom_standard").fillna(_default_standard(n, pipes)))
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


def is_paid_for(n: pypsa.Network) -> pd.Series:
    """Say for each Link whether its capacity has a cost."""
    names = columns.static_table(n, "Link").index
    costs = (given(n, "Link", key, names) for key in ("capital_cost", "overnight_cost", "fom_cost"))
    paid = np.any([columns.anywhere(cost > 0) for cost in costs], axis=0)
    return pd.Series(
        paid | names.isin(compat.piecewise_curves(n.c["Link"], "capital_cost").columns.unique("name")), names
    )
