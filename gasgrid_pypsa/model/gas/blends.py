"""Several gases in one pipe. The equation holds for v, the leading gas's flow that needs the same pressures.

Each gas has a part yᵢ ≥ 0 of it: qᵢ/Wᵢ = yᵢ·v/W, so all flow the same way. With rᵢ = cᵢ/c, its speed
of sound over the leader's, the equation of `physics.blends` is (Σ yᵢ/rᵢ)·(Σ yᵢ·rᵢ) = 1.
"""

from __future__ import annotations

import linopy
import numpy as np
import xarray as xr

from gasgrid_pypsa.components.gas.blends import over_leader
from gasgrid_pypsa.components.gas.grid import at_bus, having
from gasgrid_pypsa.components.gas.groups import Groups, assigned
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.flows import define_net_flows, gas_flow
from gasgrid_pypsa.model.gas.products import Product

BLEND_FLOW, PART = "Pipe-blend_flow", "Pipe-part"
_MASS, _VOLUME, _ONE = "Pipe-mass_part", "Pipe-volume_part", "Pipe-parts_product"
TANGENTS = 5


def define_blend_flow(c: Context, flow: linopy.Variable) -> linopy.Variable:
    """Return the flows with v in the place of a leading gas's q."""
    if not c.grid.pipes.blended.any():
        return flow
    equivalent, blends = c.add_variables(BLEND_FLOW, c.grid.pipes.leads), _blends(c)
    _define_junctions(c, blends)
    if c.settings.has_exact_curves:
        _define_parts(c, blends)
    else:
        _define_linear_blend(c, blends)
    return equivalent.where(c.dense(c.grid.pipes.leads), flow)


def define_transported_shares(c: Context) -> None:
    """Without pressures only the caps on shares are left of a blend, and the one direction that they need."""
    pipes = c.grid.pipes
    if not pipes.blended.any():
        return
    capped = pipes.blended & (Groups.of_gases(pipes).total(pipes.blended & (pipes.volume_share_max < 1)) > 0)
    if capped.any():
        define_net_flows(c)
        pipes = having(assigned(pipes, blended=capped, leads=pipes.leads & capped), capped)
        _define_sides(c, pipes, pipes.forward_capacity, pipes.reverse_capacity)


def define_blended_linepack(
    c: Context, pipes: xr.Dataset, full: list[tuple[xr.DataArray, linopy.Variable]]
) -> None:
    """Partial pressures sum to the pressure: Σ hᵢ/βᵢ = p̄. `full` is −β·p̄."""
    level, stores = c.model.variables["Link-linepack"], pipes.linepack_per_bar > 0
    weight = (1 / over_leader(pipes, "linepack_per_bar")).where(stores).fillna(0)
    terms = Groups.of_gases(pipes).terms(weight, level)
    c.add_constraints("Pipe-partial_pressures", [*terms, *full], "=", 0, pipes.leads & stores)
    _define_shares(c, "Pipe-linepack_volume_share", pipes, pipes.moles, level)


def blend_products(c: Context) -> list[Product]:
    if PART not in c.model.variables:
        return []
    blends = _blends(c)
    gases, leads, ratio = Groups.of_gases(blends), c.dense(blends.leads), over_leader(blends, "sound")
    flow = gases.chosen(c.variable(BLEND_FLOW, blends), leads)
    limits = (gases.first(each.where(blends.leads)) for each in (-blends.reverse_max, blends.forward_max))
    factor = over_leader(blends, "weymouth") * over_leader(blends, "turn")
    part, mass, volume, one = (c.model.variables[name] for name in (PART, _MASS, _VOLUME, _ONE))
    low, high = -gases.greatest(-ratio), gases.greatest(ratio)
    return [
        Product(
            "part",
            gas_flow(c, blends),
            factor,
            part,
            flow,
            (0.0, 1.0),
            (next(limits), next(limits)),
            blends.blended,
        ),
        Product("mixture", one, 1.0, mass, volume, (1 / high, 1 / low), (low, high), blends.leads),
    ]


def _blends(c: Context) -> xr.Dataset:
    return having(c.grid.pipes, c.grid.pipes.blended)


def _define_junctions(c: Context, blends: xr.Dataset) -> None:
    """The buses at one end of a pipe have one pressure. Each pair of them gets one row."""
    pressure, gases = c.model.variables["Bus-pressure"], Groups.of_gases(blends)
    leads, same = c.dense(blends.leads), c.dense(over_leader(blends, "turn") > 0)
    own = [at_bus(pressure, blends, "bus0"), at_bus(pressure, blends, "bus1")]
    leader = [gases.chosen(end, leads) for end in own]
    leader = [leader[0].where(same, leader[1]), leader[1].where(same, leader[0])]
    passenger = c.dense(blends.blended & ~blends.leads)
    labels = np.array([[c.entries(end.labels, passenger) for end in ends] for ends in (own, leader)])
    first = np.zeros(labels[0].shape, bool)
    first.flat[np.unique(np.sort(labels.reshape(2, -1), axis=0), axis=1, return_index=True)[1]] = True
    for end in (0, 1):
        where = xr.zeros_like(passenger)
        where.data[passenger.data] = first[end]
        if where.any():
            c.add_constraints(f"Junction-pressure{end}", [(1, own[end]), (-1, leader[end])], "=", 0, where)


def _define_parts(c: Context, blends: xr.Dataset) -> None:
    """The linear rows around the products of `blend_products`."""
    gases, ratio = Groups.of_gases(blends), over_leader(blends, "sound")
    part = c.add_variables(PART, blends.blended, 0)
    c.add_variables(_ONE, blends.leads, 1, 1)
    for name, weight in ((_MASS, 1 / ratio), (_VOLUME, ratio)):
        terms = [(-1, c.add_variables(name, blends.leads, 0)), *gases.terms(weight.fillna(0), part)]
        c.add_constraints(name, terms, "=", 0, blends.leads)
    _define_shares(c, "Pipe-volume_share", blends, blends.moles * blends.weymouth, part)


def _define_shares(
    c: Context, name: str, pipes: xr.Dataset, moles: xr.DataArray, amount: linopy.Variable
) -> None:
    """nᵢ ≤ volume_share_max · Σn, where n = moles · amount."""
    if (capped := pipes.blended & (pipes.volume_share_max < 1)).any():
        others = Groups.of_gases(pipes).terms(moles.where(pipes.blended, 0.0), amount)
        terms = [(-pipes.volume_share_max * factor / moles, variable) for factor, variable in others]
        c.add_constraints(name, [(1, amount), *terms], "<=", 0, capped)


def _define_sides(
    c: Context, blends: xr.Dataset, along: xr.DataArray, against: xr.DataArray
) -> dict[str, linopy.Variable]:
    """Split each gas's flow by the pipe's binary direction, and cap the shares on each side."""
    gases, same = Groups.of_gases(blends), over_leader(blends, "turn") > 0
    limits = {"forward": xr.where(same, along, against), "reverse": xr.where(same, against, along)}
    sides = {
        side: c.add_variables(f"Pipe-gas_{side}", blends.blended, 0, most) for side, most in limits.items()
    }
    terms = [
        (over_leader(blends, "turn"), gas_flow(c, blends)),
        (-1, sides["forward"]),
        (1, sides["reverse"]),
    ]
    c.add_constraints("Pipe-gas_split", terms, "=", 0, blends.blended)
    for side, flow in sides.items():
        _define_shares(c, f"Pipe-{side}_volume_share", blends, blends.moles, flow)
    forward, reverse = (gases.total(most.where(blends.blended)) > 0 for most in limits.values())
    if (two_way := blends.blended & forward & reverse).any():
        y = c.add_variables("Pipe-blend_direction", two_way & blends.leads, 0, 1, integer=True)
        y, most = gases.chosen(y, c.dense(blends.leads)), limits["reverse"]
        c.add_constraints(
            "Pipe-gas_forward", [(1, sides["forward"]), (-limits["forward"], y)], "<=", 0, two_way
        )
        c.add_constraints("Pipe-gas_reverse", [(1, sides["reverse"]), (most, y)], "<=", most, two_way)
    return sides


def _define_linear_blend(c: Context, blends: xr.Dataset) -> None:
    """On each side Σdᵢ ≤ v ≤ Σ dᵢ·(t/rᵢ + rᵢ/t)/2 for several t, with dᵢ = qᵢ·W/Wᵢ."""
    gases, ratio, scale = (
        Groups.of_gases(blends),
        over_leader(blends, "sound"),
        over_leader(blends, "weymouth"),
    )
    sides = _define_sides(c, blends, blends.forward_max, blends.reverse_max)
    low, high, leads = -gases.greatest(-ratio), gases.greatest(ratio), blends.leads
    split = [(-1, c.variable(BLEND_FLOW, blends))]
    for sign, (side, flow) in zip((1, -1), sides.items(), strict=True):
        total = c.add_variables(f"Pipe-blend_{side}", leads, 0)
        split.append((sign, total))
        terms = gases.terms((1 / scale).fillna(0), flow)
        c.add_constraints(f"Pipe-blend_{side}-least", [(-1, total), *terms], "<=", 0, leads)
        for index, step in enumerate(np.linspace(0, 1, TANGENTS)):
            t = low * (high / low) ** step
            terms = gases.terms(((t / ratio + ratio / t) / 2 / scale).fillna(0), flow)
            c.add_constraints(f"Pipe-blend_{side}-{index}", [(-1, total), *terms], ">=", 0, leads)
    c.add_constraints("Pipe-blend_split", split, "=", 0, leads)
