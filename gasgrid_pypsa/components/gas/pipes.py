"""The pipes of a network as a Dataset, with a row for each gas of a physical pipe."""

from __future__ import annotations

import numpy as np
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import filled, given, per_name, pick
from gasgrid_pypsa.components.gas import blends
from gasgrid_pypsa.components.gas.active_pipes import is_active_pipe, turned
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.gas.parallel import with_counts
from gasgrid_pypsa.components.gas.shared import Sharing
from gasgrid_pypsa.components.planning.service import planned_links
from gasgrid_pypsa.physics import pipes as physics

_OWN = ("boost_max", "stations", "linepack_min", "linepack_max", "linepack_initial")


def read_pipes(sharing: Sharing, buses: xr.Dataset, capacity: xr.DataArray) -> xr.Dataset:
    """`capacity` is the greatest `p_nom` of each of the sharing's Links."""
    n, names = sharing.n, sharing.rows.index
    active = is_active_pipe(n, names)
    rows = turned(sharing.rows, active)
    start, end = pick(buses, rows.bus0, names), pick(buses, rows.bus1, names)
    data = {column: per_name(rows[column].to_numpy(object), names) for column in ("bus0", "bus1", "pipe")}
    data |= {column: sharing.read(column) for column in _OWN}
    data["exists"] = sharing.total(sharing.exists) > 0
    data["planned"] = per_name(names.isin(planned_links(n)), names)
    data["is_active_pipe"], data["turn"] = per_name(active, names), per_name(rows.turn, names)
    sound2 = physics.sound_speed_squared(start.molar_mass, start.temperature, start.compressibility)
    content = physics.content_per_kg(start.heating_value)
    data["head0"], data["head1"] = physics.head_factors(end.elevation - start.elevation, sound2)
    lift = data["boost_max"].where(data["stations"] == 0, 1.0)  # stations keep to the limits of bus0
    data["inlet_min"], data["inlet_max"] = start.pressure_min, start.pressure_max * lift
    data["outlet_min"], data["outlet_max"] = end.pressure_min, end.pressure_max
    data |= _capacities(sharing, capacity)
    if blends.has_several_gases(rows).any():
        data |= {"sound": np.sqrt(sound2), "content": content, "moles": 1 / (content * start.molar_mass)}
        data["volume_share_max"] = filled(sharing.read("volume_share_max"), 1.0)
    pipes = _with_coefficients(sharing, xr.Dataset(data), sound2, content)
    return _with_flow_limits(with_counts(sharing, blends.with_leaders(pipes), capacity))


def _with_coefficients(
    sharing: Sharing, pipes: xr.Dataset, sound2: xr.DataArray, content: xr.DataArray
) -> xr.Dataset:
    """Derive friction, W and β from the geometry, where they are not given."""
    read, names = sharing.read, pipes.indexes["name"]
    length, diameter = read("length"), read("diameter")
    friction = read("friction").fillna(physics.rough_friction(diameter, read("roughness")))
    weymouth = physics.weymouth(length / pipes.stations.clip(min=1), diameter, friction, sound2, content)
    if (resistor := per_name(columns.text(sharing.n, "Link", "gas_role")[names] == "resistor", names)).any():
        length, friction = length.where(~resistor), friction.where(~resistor)
        dragged = physics.weymouth(
            physics.resistor_length(diameter, read("drag_factor")), diameter, 1.0, sound2, content
        )
        weymouth = weymouth.where(~resistor, dragged)
    weymouth = blends.converted(pipes, read("weymouth"), weymouth, content / np.sqrt(sound2))
    held = physics.linepack_per_bar(length, diameter, sound2, content)
    held = blends.converted(pipes, read("linepack_per_bar"), held, content / sound2)
    return assigned(
        pipes,
        length=length,
        diameter=diameter,
        friction=friction,
        weymouth=weymouth,
        linepack_per_bar=filled(held, 0.0),
    )


def _capacities(sharing: Sharing, capacity: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return the most that a row's Links let through, each way."""
    most, least = (given(sharing.n, "Link", f"p_{end}_pu", sharing.links.index) for end in ("max", "min"))
    along, against = (
        filled(share.clip(min=0) * capacity, 0.0) for share in (most, -least)
    )  # 0 · inf is no flow
    return dict(zip(("forward_capacity", "reverse_capacity"), sharing.directed(along, against), strict=True))


def _with_flow_limits(pipes: xr.Dataset) -> xr.Dataset:
    """Bound the law's flow each way by the capacity, and by what the pressure limits can drive."""
    forward, reverse = physics.drive_limits(pipes)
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
    if pipes.planned.any():  # its virtual flow has no capacity
        allowed = [each.where(~pipes.planned, np.inf) for each in allowed]
    if pipes.is_active_pipe.any():  # nor has its helper flow
        allowed[0] = allowed[0].where(~pipes.is_active_pipe, np.inf)
    return assigned(
        pipes,
        forward_max=np.minimum(pipes.weymouth * forward, allowed[0]),
        reverse_max=np.minimum(pipes.weymouth * reverse, allowed[1]),
    )
