"""Linepack: the gas in a pipe follows its pressure, and is booked in a Store at either end."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import xarray as xr

from gasgrid_pypsa.components.columns import per_name
from gasgrid_pypsa.components.gas.auxiliary import per_store
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.gas.outages import is_optional
from gasgrid_pypsa.components.gas.real_gas import linepack_range
from gasgrid_pypsa.components.gas.segments import as_segments
from gasgrid_pypsa.components.horizon import starting_level
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.blends import define_blended_linepack
from gasgrid_pypsa.model.gas.parallel import define_counted
from gasgrid_pypsa.model.gas.real_gas import Term
from gasgrid_pypsa.model.gas.segments import Segments, greatest_skew
from gasgrid_pypsa.model.gas.service import service_of
from gasgrid_pypsa.model.roles import Role, declare

MEAN_PRESSURE = "Pipe-mean_pressure"


def define_levels(c: Context, carried: xr.DataArray | None) -> linopy.Variable:
    """linepack_min ≤ h ≤ linepack_max (TIMES eq. 23), but for the pipes that a plan decides on."""
    pipes = c.grid.storing_pipes
    low, high = (pipes[column].where(~pipes.planned) for column in ("linepack_min", "linepack_max"))
    low = low.where(~pipes.blended | (low > 0), 0.0) if pipes.blended.any() else low
    if pipes.shut.any():  # no pressure bounds what it keeps
        least, most = _range_of_held_gas(pipes, carried)
        low, high = low.where(~pipes.shut, np.fmax(low, least)), high.where(~pipes.shut, np.fmin(high, most))
    return c.add_variables("Link-linepack", pipes.exists, low, high, role=Role.LINEPACK)


def define_linepack(
    c: Context, held: list[Term], segments: Segments | None, carried: xr.DataArray | None
) -> None:
    """h = β · (p̂0 + p1) / 2 (TIMES eq. 21).

    `held` stands for the two pressures.
    """
    pipes, level = c.grid.storing_pipes, define_levels(c, carried)
    least, most = _range_of_held_gas(pipes, carried)
    full = [
        (-pipes.linepack_per_bar / 2 * (pipes.pieces == 1) * _of(factor, pipes), _of(end, pipes))
        for factor, end in held
    ]
    if segments is not None:
        full.append((xr.DataArray(-1.0), _of(segments.linepack, pipes)))
    pipes = assigned(pipes, exists=pipes.exists & ~pipes.shut)
    stores = pipes.linepack_per_bar > 0
    plain = pipes.exists & ~is_optional(pipes) & ~(stores & (pipes.extendable | pipes.blended))
    if plain.any():
        c.add_constraints("Pipe-linepack", [(1, level), *full], "=", 0, plain)
    if pipes.extendable.any():
        _define_counted_linepack(c, pipes, full, pipes.exists & pipes.extendable & stores)
    if pipes.blended.any():
        define_blended_linepack(c, pipes, full)
    if pipes.planned.any():
        define_planned_linepack(c, pipes, full)
    if (switched := pipes.exists & pipes.switched).any():
        _define_switched_linepack(c, pipes, switched, [(1, level), *full], least, most)


def _of(values: Any, pipes: xr.Dataset) -> Any:
    return values.sel(name=pipes.indexes["name"]) if "name" in values.dims else values


def _define_counted_linepack(c: Context, pipes: xr.Dataset, full: list[Term], where: xr.DataArray) -> None:
    """h = β·k·p̄, where the terms `full` are −β·p̄."""
    per_bar, mean = pipes.linepack_per_bar, c.add_variables(MEAN_PRESSURE, where)
    c.add_constraints(
        MEAN_PRESSURE, [(1, mean), *((factor / per_bar, x) for factor, x in full)], "=", 0, where
    )
    least, most = (limit / per_bar for limit in _standard_range(pipes))
    define_counted(
        c, "Pipe-parallel_linepack", c.variable("Link-linepack", pipes), per_bar, mean, (least, most), where
    )


def _standard_range(pipes: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the least and the most that one pipe holds in service."""
    whole = linepack_range(pipes)
    if not (cut := pipes.pieces > 1).any():
        return whole
    least, most = (
        xr.where(cut, part * pipes.pieces, own)
        for part, own in zip(linepack_range(as_segments(pipes)), whole, strict=True)
    )
    return least, most


def _range_of_held_gas(pipes: xr.Dataset, carried: xr.DataArray | None) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the least and the most that each pipe can hold in any snapshot, or start with."""
    if not (pipes.shut.any() or pipes.switched.any()):
        return pipes.linepack_min, pipes.linepack_max
    least, most = _standard_range(pipes)
    least = np.fmin(least, pipes.linepack_initial).where((pipes["pipe"] == "") & ~pipes.planned, 0.0)
    most = np.fmax(most, pipes.linepack_initial)
    if pipes.extendable.any():
        least, most = least.where(~pipes.extendable, 0.0), most.where(~pipes.extendable)
    if carried is not None:
        least, most = np.fmin(least, carried), most.clip(min=carried)
    over_time = [{"snapshot"} & set(each.dims) for each in (least, most)]
    return least.min(over_time[0]), most.max(over_time[1])


def _define_switched_linepack(
    c: Context,
    pipes: xr.Dataset,
    where: xr.DataArray,
    excess: list[tuple[Any, linopy.Variable]],
    least: xr.DataArray,
    most: xr.DataArray,
) -> None:
    """While open, h is what the pressures say: the terms `excess` are 0. While shut, h stays as it is."""
    on, span = service_of(c, pipes), most - least
    level, release = c.variable("Link-linepack", pipes), c.variable("Store-p", per_store(where))
    rate = per_store(span) / c.horizon.array(c.horizon.hours)
    for side, sign, limit in (("upper", 1, most), ("lower", -1, least)):
        terms = [*((sign * factor, variable) for factor, variable in excess), (span, on)]
        c.add_constraints(f"Pipe-linepack_open-{side}", terms, "<=", span, where)
        c.add_constraints(f"Pipe-linepack_kept-{side}", [(sign, level)], "<=", sign * limit, where)
        terms = [(sign, release), (-rate, per_store(on))]
        c.add_constraints(f"Pipe-linepack_release-{side}", terms, "<=", 0, per_store(where))


def define_linepack_stores(
    c: Context, segments: Segments | None, carried: xr.DataArray | None
) -> linopy.Variable:
    """e = h / 2 and Δt · p = e(t − 1) − e(t) in each Store (TIMES eqs. 19 and 20). Return p.

    These take the place of PyPSA's own rows for the Stores, which keep them empty and know only
    one cycle.
    """
    pipes = c.grid.storing_pipes
    exists, start = per_store(pipes.exists), per_store(starting_level(pipes, c.horizon, carried)) / 2
    for name in ("Store-fix-e-lower", "Store-fix-e-upper", "Store-energy_balance"):
        c.drop_rows(name, exists)
    energy, release = c.variable("Store-e", exists), c.variable("Store-p", exists)
    declare(energy, Role.HYDRAULIC, exists.indexes["name"])
    declare(release, Role.RELEASE, exists.indexes["name"])
    level = per_store(c.model.variables["Link-linepack"])
    terms: list[tuple[Any, linopy.Variable]] = [(1, energy), (-0.5, level)]
    if segments is not None:
        side = per_name(np.repeat([1.0, -1.0], pipes.sizes["name"]), exists.indexes["name"])
        terms.append((-side, per_store(_define_skew(c, pipes, segments))))
        start = start * (1 + 2 * side * per_store(_of(segments.start_skew, pipes)))
    c.add_constraints("Pipe-linepack_share", terms, "=", 0, exists)
    before = energy.isel(snapshot=c.horizon.previous)
    terms = [(c.horizon.array(c.horizon.hours), release), (1, energy), (-1.0 * start.isnull(), before)]
    start = start.fillna(0)
    if pipes.planned.any():  # they start with gas only if they are in service
        terms.append((-start, per_store(service_of(c, pipes))))
        start = start * ~per_store(pipes.planned)
    c.add_constraints("Pipe-linepack_balance", terms, "=", start, exists)
    if pipes.shut.any():
        c.add_constraints("Pipe-linepack_shut", [(1, release)], "=", 0, per_store(pipes.shut))
    if (idle := ~exists & per_store(pipes["pipe"] != "")).any():  # lest they take over the last period's gas
        c.drop_rows("Store-energy_balance", idle)
        c.add_constraints("Pipe-linepack_idle", [(1, release)], "=", 0, idle)
    return release


def _define_skew(c: Context, pipes: xr.Dataset, segments: Segments) -> linopy.Variable:
    """Return what the Store at `bus0` of a cut pipe holds beyond half: one pipe's, times k or s."""
    cut, most = pipes.exists & (pipes.pieces > 1), greatest_skew(pipes)
    single, counted = c.add_variables("Pipe-standard_skew", cut), cut & pipes.extendable
    terms = [(1, single), (-_of(segments.skew, pipes), _of(segments.linepack, pipes))]
    c.add_constraints("Pipe-standard_skew", terms, "=", 0, cut)
    if not (own := counted | (cut & pipes.planned)).any():
        return single
    skew = c.add_variables("Pipe-skew", own)
    if counted.any():
        define_counted(c, "Pipe-parallel_skew", skew, 1.0, single, (-most, most), counted)
    for side, sign in (("upper", 1), ("lower", -1)) if (planned := own & ~counted).any() else ():
        service = service_of(c, pipes)
        c.add_constraints(
            f"Pipe-skew-{side}", [(sign, skew), (-sign, single), (most, service)], "<=", most, planned
        )
        c.add_constraints(f"Pipe-skew_service-{side}", [(sign, skew), (-most, service)], "<=", 0, planned)
    return skew.where(c.dense(own), single)


def define_planned_linepack(
    c: Context, pipes: xr.Dataset, full: list[tuple[xr.DataArray, linopy.Variable]]
) -> None:
    """h = s·H, where the terms `full` are −H, the linepack in service. Its limits hold only then."""
    planned = pipes.exists & pipes.planned
    level, service = c.variable("Link-linepack", pipes), service_of(c, pipes)
    least, most = _standard_range(pipes)
    for side, sign, reach, limit in (
        ("upper", "<=", least, np.fmin(most, pipes.linepack_max)),
        ("lower", ">=", most, np.fmax(least, pipes.linepack_min)),
    ):
        c.add_constraints(
            f"Pipe-linepack-{side}", [(1, level), *full, (-reach, service)], sign, -reach, planned
        )
        c.add_constraints(f"Pipe-linepack_service-{side}", [(1, level), (-limit, service)], sign, 0, planned)
