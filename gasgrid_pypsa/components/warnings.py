"""Input that can be used, but perhaps not as it was meant. Each kind is logged once, with names."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere, given
from gasgrid_pypsa.components.gas.blends import over_leader
from gasgrid_pypsa.components.gas.bounds import with_reachable_linepack
from gasgrid_pypsa.components.gas.compression import Compression, has_power_columns, lifting_names
from gasgrid_pypsa.components.gas.corridors import LEAST_PRESSURE, POINT, Corridors
from gasgrid_pypsa.components.gas.faults import reverse_flow_gains
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.gas.pipes import is_paid_for
from gasgrid_pypsa.components.gas.plants import misleading_efficiencies
from gasgrid_pypsa.components.gas.segments import needed_segments, obstacles
from gasgrid_pypsa.components.horizon import Horizon, warn_of_weightings
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.physics.gases import CARBON_DIOXIDE, co2_vapour_limit
from gasgrid_pypsa.settings import Settings

logger = logging.getLogger(__name__)

FREE_PRESSURE = (
    "Pressure is free at Links %s: what they are billed does not depend on their ratio. See `drive_bus`."
)


@contextmanager
def input_warnings(logged: bool, but: str = "") -> Iterator[None]:
    """Keep these warnings back unless they are to be `logged`, for a network that is solved in parts."""
    logger.addFilter(allowed := lambda record: logged and record.msg != but)
    try:
        yield
    finally:
        logger.removeFilter(allowed)


def log_warnings(n: pypsa.Network, grid: Grid, settings: Settings) -> None:
    roles = columns.text(n, "Link", "gas_role")
    _about_plain_links(n, grid, roles.index[roles == ""])
    _warn(
        misleading_efficiencies(n),
        "Plain PyPSA ignores the output curve of Links %s, and their `efficiency` is not that at full load. "
        "Set it to that, and give the curve's first term as `output_linear`.",
    )
    if not settings.has_pressure:
        return
    links = columns.static_table(n, "Link")
    empty = links.index[(roles != "") & links.active & (links.p_nom == 0) & ~links.p_nom_extendable]
    _warn(empty, "Gas Links %s have p_nom 0, so they do not exist: they carry no gas and tie no pressures.")
    pipes = roles.index[roles == "pipe"]
    forward, reverse = (given(n, "Link", column, pipes) for column in ("p_max_pu", "p_min_pu"))
    _warn(
        pipes[anywhere((forward == 0) & (reverse < 0)) & anywhere(forward > 0)],
        "Pipes %s have p_max_pu 0 in some snapshots, but p_min_pu below 0. So they are open backwards, and "
        "still tie their buses' pressures. To shut a pipe, set both to 0.",
    )
    compressors = roles.index[roles == "compressor"].intersection(grid.compressors.indexes["name"])
    unset = compressors[anywhere(given(n, "Link", "ratio_max", compressors).isnull())]
    _warn(unset, "Compressors %s have no ratio_max, so they cannot raise the pressure.")
    _about_real_blends(grid.pipes)
    _about_co2(grid.buses)
    _about_compression(n, grid)
    _about_design(n, grid.pipes, settings)
    _about_sharing(n, grid, pipes)
    if settings.method == "corridor" and settings.form == "inner" and grid.pipes.sizes["name"]:
        _about_corridors(grid)
    if settings.has_linepack:
        _about_linepack(n, grid, settings)


def _about_plain_links(n: pypsa.Network, grid: Grid, names: pd.Index) -> None:
    described = given(n, "Link", "weymouth", names) > 0
    _warn(names[anywhere(described)], "Links %s have a weymouth but no gas_role, so they get no gas physics.")
    links, buses = columns.static_table(n, "Link").loc[names], grid.buses.indexes["name"]
    names = names[links.active & links.bus0.isin(buses) & links.bus1.isin(buses)]
    for column, _, wrong, _ in reverse_flow_gains(n, names):
        message = f"Two-way Links %s between gas buses have a {column}, so reverse flow makes gas or money."
        _warn(names[anywhere(wrong)], message)


def _about_compression(n: pypsa.Network, grid: Grid) -> None:
    stations = grid.compressors
    names = lifting_names(grid).difference(
        stations.indexes["name"][~anywhere(stations.ratio_max > 1)], sort=False
    )
    free = names
    if has_power_columns(n):
        compression = Compression.read(n, grid)
        free, billed = (
            names.difference(compression.names[compression.counts], sort=False),
            compression.names[compression.is_billed],
        )
        fixed = anywhere(given(n, "Link", "efficiency", billed) != 1)
        for port in n.c["Link"].additional_ports:
            wired = (columns.text(n, "Link", f"bus{port}")[billed] != "").to_numpy()
            fixed |= wired & anywhere(given(n, "Link", f"efficiency{port}", billed) < 0)
        _warn(
            billed[fixed],
            "Links %s pay a fixed share of their flow besides what their drive draws. See `efficiency`.",
        )
    _warn(free, FREE_PRESSURE)


def _about_design(n: pypsa.Network, pipes: xr.Dataset, settings: Settings) -> None:
    names = pipes.indexes["name"]
    if settings.velocity_max is not None:
        _warn(
            names[anywhere(pipes.area.isnull() & ~pipes.is_resistor)],
            "Pipes %s have no diameter, so velocity_max does not limit them.",
        )
    if (cut := needed_segments(n, pipes, settings) > 1).any():
        for reason, where in obstacles(pipes, settings).items():
            message = f"Steps this short need pipes %s in segments, but a pipe that {reason} stays whole. "
            _warn(names[cut & where], message + "It answers too quickly to a change at its far end.")
            cut = cut & ~where


def _about_corridors(grid: Grid) -> None:
    corridors, pipes = Corridors(grid), grid.pipes
    least = np.fmax(np.fmin(pipes.inlet_min, pipes.outlet_min), LEAST_PRESSURE * corridors.high)
    most = np.fmin(np.fmax(pipes.inlet_max, pipes.outlet_max), pipes.pressure_max)
    _warn(
        pipes.indexes["name"][anywhere(pipes.exists & ((corridors.low > least) | (corridors.high < most)))],
        "Corridors %s keep to the pressures that both of their buses allow, and that their stations reach "
        "from every hub's. Method 'exact' may find a cheaper plan.",
    )
    if pipes.pressure_swing_max.notnull().any():
        _warn(
            pipes.indexes["name"][
                anywhere(pipes.pressure_swing_max < 4 * corridors.points.spread.max(POINT))
            ],
            "The pressure_swing_max of corridors %s is so small that their margin for real gas takes half "
            "of it or more, and may limit their flow. Use method 'exact'.",
        )


def _about_real_blends(pipes: xr.Dataset) -> None:
    if "real_blend" in pipes:
        _warn(
            pipes.indexes["name"][anywhere(pipes.real_blend & pipes.diameter.notnull())],
            "Links %s are blended, so each gas has the constant Z that it has amid the pressure limits. "
            "Their linepack may swing some 10 %% more or less than that of the real mixture.",
        )


def _about_co2(buses: xr.Dataset) -> None:
    is_co2 = (abs(buses.molar_mass - CARBON_DIOXIDE.molar_mass) < 0.5) & (buses.heating_value == 0)
    is_co2 = is_co2 & ~buses.is_built_in
    limit = buses.temperature.copy(data=co2_vapour_limit(buses.temperature.data))
    if (dense := is_co2 & (buses.pressure_max > limit)).any():
        logger.warning(
            "CO2 leaves the gas phase above %.1f bar, but pressure_max is higher at buses %s. "
            "A constant compressibility does not hold for liquid or supercritical CO2.",
            float(limit.where(dense).min()),
            name_some(buses.indexes["name"][anywhere(dense)]),
        )


def _about_sharing(n: pypsa.Network, grid: Grid, names: pd.Index) -> None:
    lone = columns.flag(n, "Link", "reversed") & (columns.text(n, "Link", "pipe") == "")
    _warn(
        names[lone[names]],
        "Pipes %s are `reversed` but have no `pipe`, so their own law blocks that of their twin.",
    )
    pipes = grid.pipes
    if pipes.blended.any():
        scale, volume = pipes.weymouth * pipes.sound, pipes.linepack_per_bar * pipes.sound**2
        alike = assigned(pipes, scale=scale / pipes.content, volume=volume / pipes.content)
        odd = (abs(over_leader(alike, "scale") - 1) > 0.1) | (abs(over_leader(alike, "volume") - 1) > 0.1)
        _warn(
            pipes.indexes["name"][anywhere(odd)],
            "The weymouth or linepack_per_bar of Links %s does not fit that of the first gas in their pipe. "
            "Each is taken for its own gas. Give them on one Link to have the others derived.",
        )


def _about_linepack(n: pypsa.Network, grid: Grid, settings: Settings) -> None:
    pipes, names = grid.pipes, grid.pipes.indexes["name"]
    lowered = pipes.exists & (with_reachable_linepack(n, grid).pipes.linepack_min < pipes.linepack_min)
    message = "Pressure cannot reach linepack_min in pipes %s. It is lowered to the linepack at mid pressure."
    _warn(names[anywhere(lowered)], message)
    if (grows := pipes.extendable & (pipes.linepack_per_bar > 0)).any():
        paid = is_paid_for(n).groupby(grid.shared.row.to_pandas().combine_first(names.to_series())).any()
        _warn(
            names[anywhere(grows & np.isinf(pipes.count_max)) & ~paid[names]],
            "Pipes %s grow at no cost and without limit, so their linepack is free storage.",
        )
        if settings.method in ("taylor", "stepwise", "soc"):
            _warn(
                names[anywhere(grows)],
                f"With '{settings.method}', extendable pipes %s carry their full flow and also swing their "
                "full linepack, which no pressure backs. Storage will be undersized. Use 'corridor' or "
                "'exact'.",
            )
    horizon = Horizon.of(n, n.snapshots, settings.linepack_cycle)
    if horizon.steady.all():
        message = "One snapshot is steady state, so linepack_initial of pipes %s has no effect."
        _warn(names[anywhere(pipes.linepack_initial.notnull())], message)
        return
    if (pipes.linepack_per_bar > 0).any():
        warn_of_weightings(n, horizon)
    cycles, periods = int(horizon.starts.sum()), max(len(n.periods), 1)
    if settings.linepack_cycle == "auto" and cycles > periods and (pipes.linepack_per_bar > 0).any():
        message = "The snapshots jump in time, so linepack runs in %d separate cycles; see `linepack_cycle`."
        logger.warning(message, cycles)


def _warn(names: pd.Index, message: str) -> None:
    if len(names):
        logger.warning(message, name_some(names))
