"""Compression as a cost: each station's shaft power, its limit and its size, and what its drive draws."""

from __future__ import annotations

from functools import partial, reduce
from typing import Any, NamedTuple

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere, per_name, pick
from gasgrid_pypsa.components.gas.bounds import lifted_flow_range
from gasgrid_pypsa.components.gas.compression import Compression, Places, Stage, has_power_columns, stages
from gasgrid_pypsa.components.gas.design import periods_of
from gasgrid_pypsa.components.gas.drives import drive_ports
from gasgrid_pypsa.components.gas.grid import at_bus
from gasgrid_pypsa.components.gas.outages import is_optional
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.expressions import Terms, add_to_balances, variable_labels
from gasgrid_pypsa.model.gas.flows import gas_flow
from gasgrid_pypsa.model.gas.real_gas import Term, fitted
from gasgrid_pypsa.model.investment import SERVICE, capital_weights
from gasgrid_pypsa.model.nonlinear.compression import VACUUM, ShaftPower
from gasgrid_pypsa.model.roles import Role, declare

POWER, SIZE, PAID = "Link-compressor_power", "Link-power", "Station-paid_power"
"""PyPSA itself writes the first as `compressor_power`, and the second as `power_opt`."""


class Way(NamedTuple):
    """One direction of a stage, and what holds there at every solution."""

    sign: int
    where: xr.DataArray
    inlet: tuple[xr.DataArray, xr.DataArray]
    outlet: tuple[xr.DataArray, xr.DataArray]
    ratio: tuple[xr.DataArray, xr.DataArray]
    flow_max: xr.DataArray


def counted_compression(c: Context) -> Compression | None:
    """Read the Links whose power has a price or a limit."""
    if not has_power_columns(c.n):
        return None
    whole = Compression.read(c.n, c.grid, c.horizon)
    return Compression(c.grid, whole.data.isel(name=whole.counts)) if whole.counts.any() else None


def define_drives(c: Context, compression: Compression) -> None:
    """Let each drive draw from its bus. By the variable's name PyPSA writes it over its port's result."""
    if not len(names := compression.names[compression.is_billed]):
        return
    name = draw_variable(c)
    c.add_variables(name, per_name(np.ones(len(names), bool), names), role=Role.DRAW)
    draws = Terms.of(variable_labels(c, name, names)).times(-1.0)
    add_to_balances(c, draws, compression.data.drive_bus.to_pandas()[names])


def draw_variable(c: Context) -> str:
    return f"Link-p{drive_ports(c.n).iloc[0]}"


def define_compression(
    c: Context, compression: Compression, flows: tuple[list[Term], ...], inside: tuple[linopy.Variable, ...]
) -> None:
    """P = Σ of a Link's stages. `flows` and `inside` are the flows and pressures at the pipes' two ends."""
    data, names = compression.data, compression.names
    most, terms = xr.zeros_like(data.power_max), []
    for stage in stages(c.grid, _places(c, names, flows, inside)):
        if len(own := stage.links.indexes["name"].intersection(names)):
            stage = Stage(stage.kind, *(_of(part, own) for part in stage[1:]))
            power, reach = _define_stage(c, compression, stage)
            terms.append((-1.0 * per_name(names.isin(own), names), pick(power, names, names)))
            most = most + reach.reindex(name=names, fill_value=0.0)
    define_power(c, compression, terms, most)


def define_power(
    c: Context, compression: Compression, terms: list[Term], most: xr.DataArray, sign: str = "="
) -> None:
    """P ≤ power_max, and a drive draws P / drive_efficiency. The `terms` are −P, which is at `most` that."""
    data, names = compression.data, compression.names
    everywhere = xr.ones_like(data.drive_bus, bool)
    total = c.add_variables(POWER, everywhere, -np.inf if sign == "=" else 0.0)
    c.add_constraints(POWER, [(1, total), *terms], sign, 0, everywhere)
    if (limited := data.power_max.notnull()).any():
        c.add_constraints("Link-power_max", [(1, total)], "<=", data.power_max, limited)
    if len(billed := names[compression.is_billed]):
        parts = [
            (_of(data.drive_efficiency, billed), c.model.variables[draw_variable(c)]),
            (-1, _of(total, billed)),
        ]
        c.add_constraints("Link-drive", parts, "=", 0, _of(everywhere, billed))
    if len(sized := names[anywhere(data.power_cost.notnull())]):
        most = c.dense(np.fmin(most, data.power_max)).max(set(columns.DIMS[:2]) & set(c.dense(most).dims))
        _define_sizes(c, _of(total, sized), _of(data.power_cost, sized).fillna(0), _of(most, sized))


def _of(values: Any, names: pd.Index) -> Any:
    return None if values is None else pick(values, names, names)


def _places(
    c: Context, names: pd.Index, ends: tuple[list[Term], ...], inside: tuple[linopy.Variable, ...]
) -> Places:
    """A method without pressures has the flows in their place, which nothing reads."""
    pipes, flows, buses = c.grid.pipes, c.model.variables["Link-p"], c.grid.buses.indexes["name"]
    flow = gas_flow(c, pipes)
    if not c.settings.has_pressure:
        anything = pick(flows, flows.indexes["name"][[0] * len(buses)], buses)
        return Places(anything, flows, flow, (flow, flow), (flow, flow))
    passing, lifts = [flow, flow], {"Pipe-inflow": pipes.boost_max > 1, "Pipe-outflow": pipes.end_station}
    for side, (terms, (name, where)) in enumerate(zip(ends, lifts.items(), strict=False)):
        if len(terms) > 1 and (packs := pipes.exists & where & pipes.name.isin(names)).any():
            passing[side] = c.add_variables(name, packs)
            c.add_constraints(name, [(-1, passing[side]), *terms], "=", 0, packs)
    return Places(c.model.variables["Bus-pressure"], flows, flow, tuple(passing), inside)


def _define_stage(c: Context, compression: Compression, stage: Stage) -> tuple[linopy.Variable, xr.DataArray]:
    """Return the variable of a stage's power, and the most that it can be."""
    least, most = lifted_flow_range(
        c.n, c.grid, c.horizon, stage.links, c.settings.has_linepack and stage.kind in ("boost", "end")
    )
    ways, is_plain = _ways(c, stage, least, most)
    exponent = 1 - 1 / compression.gas(stage).heat_capacity_ratio
    work, where = compression.work(stage), ways[0].where | ways[1].where
    zs = [_greatest_compressibility(compression, stage, way) for way in ways]
    reach = np.fmax(
        *(
            (work * z * way.flow_max * (way.ratio[1] ** exponent - 1)).where(way.where, 0.0)
            for way, z in zip(ways, zs, strict=True)
        )
    ).fillna(0)
    name, is_exact = f"Station-{stage.kind}_power", c.settings.has_exact_curves
    lower = xr.where(is_plain & is_exact, -np.inf, 0.0)
    power = c.add_variables(name, where, lower, reach.where(~is_plain) * 1.01)
    if not c.settings.has_pressure:
        _define_fixed_share(
            c,
            name,
            stage,
            power,
            [
                work * z * (_middle_ratio(c, stage, way) ** exponent - 1)
                for way, z in zip(ways, zs, strict=True)
            ],
            ways,
            is_plain,
        )
        return power, reach
    for way, label in zip(ways, ("forward", "reverse"), strict=True):
        if way.where.any():
            spare = c.add_variables(
                f"{name}-{label}_spare", way.where, 0.0, xr.where(is_plain | (not is_exact), 0.0, np.inf)
            )
            family = _family(c, compression, stage, way, (spare, power), exponent, is_plain)
            c.add_family(f"{name}-{label}", family, c.dense(way.where))
    if is_exact:
        _join_families(c)
    return power, reach


def _greatest_compressibility(compression: Compression, stage: Stage, way: Way) -> xr.DataArray:
    low, high = (compression.inlet_compressibility(stage, p, way.sign < 0) for p in way.inlet)
    return low.clip(min=high)


def _ways(
    c: Context, stage: Stage, least: xr.DataArray, most: xr.DataArray
) -> tuple[list[Way], xr.DataArray]:
    """Return both directions, and say where gas can only flow forwards and be lifted."""
    links, exists = stage.links, stage.number > 0
    start, end = (at_bus(c.grid.buses, links, bus) for bus in ("bus0", "bus1"))
    first, last = (start.pressure_min, start.pressure_max), (end.pressure_min, end.pressure_max)
    if stage.kind == "compressor":
        floor, falls = (
            links.ratio_min.where(~links.may_bypass, 1.0),
            links.may_reverse | (links.ratio_min < 1),
        )
        ceiling = links.ratio_max.where(~(links.may_closed | is_optional(links)), np.inf)
        back = ceiling.where(links.ratio_min >= 1, np.inf)
    else:
        floor, falls = xr.ones_like(stage.number), links.stations > 0
        ceiling = back = links.boost_max.where(~links.is_active_pipe, np.inf)
        inside = links.inlet_min, links.inlet_max
        outside = (links.outlet_min, links.outlet_max) if stage.kind == "end" else inside
        places = {"active": (last, first), "boost": (first, inside), "inner": (last, inside)}
        first, last = places.get(stage.kind, (outside, last))
    ways = [
        Way(
            sign,
            where,
            inlet,
            outlet,
            (floor.clip(min=1), np.fmin(top, (outlet[1] + VACUUM) / (inlet[0] + VACUUM)).clip(min=1)),
            flow,
        )
        for sign, where, inlet, outlet, top, flow in (
            (1, exists & (most > 0), first, last, ceiling, most),
            (-1, exists & (least < 0) & falls, last, first, back, -least),
        )
    ]
    return ways, (least >= 0) & (
        links.ratio_min >= 1 if stage.kind == "compressor" else ~falls | (stage.kind == "inner")
    )


def _family(
    c: Context,
    compression: Compression,
    stage: Stage,
    way: Way,
    own: tuple[linopy.Variable, linopy.Variable],
    exponent: xr.DataArray,
    is_plain: xr.DataArray,
) -> ShaftPower:
    where = c.dense(way.where)
    variables = (stage.flow, *(stage.start, stage.end)[:: way.sign], *own)
    z = fitted(
        c, where, partial(compression.inlet_compressibility, stage, backwards=way.sign < 0), way.inlet, 1e-7
    )
    names = stage.links.indexes["name"]
    link = per_name(compression.names.get_indexer(names), names)
    flow = c.entries(way.flow_max, where)
    finite = flow[np.isfinite(flow)]
    return ShaftPower(
        *(c.entries(each.labels, where) for each in variables),
        *(c.entries(each, where) for each in (way.sign * compression.work(stage), exponent)),
        *z[:3],
        *(c.entries(each, where) for each in (*way.inlet, *way.outlet, *way.ratio)),
        flow,
        np.where(np.isfinite(flow), flow, finite.max() if len(finite) else 1e3),
        *(c.entries(each, where) for each in (is_plain, _of(compression.data.drive_bus != "", names), link)),
    )  # type: ignore[call-arg]


def _join_families(c: Context) -> None:
    """A station's two directions must be in one family, for `wasted` to see them together."""
    own = [family for family in c.families if isinstance(family, ShaftPower)]
    if own:
        c.families[:] = [
            *(family for family in c.families if not isinstance(family, ShaftPower)),
            reduce(ShaftPower.joined, own),
        ]


def _middle_ratio(c: Context, stage: Stage, way: Way) -> xr.DataArray:
    """Return the geometric mean of the least and the greatest ratio that a working station can have."""
    least = np.fmax(way.ratio[0], way.outlet[0] / way.inlet[1])
    own = stage.links.ratio_max if stage.kind == "compressor" else way.ratio[1]
    return np.sqrt(least * np.fmax(least, np.fmin(own, way.ratio[1]))).fillna(1.0)


def _define_fixed_share(
    c: Context,
    name: str,
    stage: Stage,
    power: linopy.Variable,
    shares: list[xr.DataArray],
    ways: list[Way],
    is_plain: xr.DataArray,
) -> None:
    """Without pressures, P = share · |q|."""
    for way, share, label in zip(ways, shares, ("forward", "reverse"), strict=True):
        for sign, where in (("=", way.where & is_plain), (">=", way.where & ~is_plain)):
            if where.any():
                terms = [(1, power), (-way.sign * share, stage.flow)]
                c.add_constraints(f"{name}-{label}{'_least' * (sign != '=')}", terms, sign, 0, where)


def _define_sizes(c: Context, power: linopy.Variable, cost: xr.DataArray, most: xr.DataArray) -> None:
    """P ≤ size, which is paid for in each period in which its Link is in service."""
    names, period = cost.indexes["name"], periods_of(c.n, c.horizon)
    cost = (
        cost.weighted(xr.DataArray(c.n.scenario_weightings["weight"].to_numpy(), dims="scenario")).sum(
            "scenario"
        )
        if c.n.has_scenarios
        else cost
    )
    size = c.model.add_variables(0 * cost, name=SIZE)
    declare(size, Role.SIZE)
    c.add_constraints(SIZE, [(1, power), (-1, size)], "<=", 0, xr.ones_like(cost, bool))
    weights = capital_weights(c, names)
    planned = names.isin(c.model.variables[SERVICE].indexes["name"] if SERVICE in c.model.variables else [])
    planned &= weights.sizes["vintage"] > 1
    objective = (
        c.model.objective.expression
        + (size * (cost * weights.sum("vintage") * per_name(~planned, names))).sum()
    )
    if planned.any():
        weights, cost, most = (_of(each, names[planned]) for each in (weights, cost, most))
        paid = c.model.add_variables(0 * weights, name=PAID)
        declare(paid, Role.SIZE)
        own = xr.DataArray(
            1.0 * (period[:, None] == np.arange(weights.sizes["vintage"])), dims=("snapshot", "vintage")
        )
        terms = [(1, _of(size, names[planned])), (-own, paid), (most, c.variable(SERVICE, cost))]
        c.add_constraints(PAID, terms, "<=", most, xr.ones_like(cost, bool))
        objective = objective + (paid * (cost * weights)).sum()
    c.model.objective = objective
