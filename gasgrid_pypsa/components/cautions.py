"""Input that can be used, but perhaps not as it was meant. Each kind is logged once, with names."""

from __future__ import annotations

import logging

import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import given
from gasgrid_pypsa.components.grid import Grid, anywhere
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.link_faults import reverse_flow_gains
from gasgrid_pypsa.components.plants import misleading_efficiencies
from gasgrid_pypsa.components.reach import with_reachable_linepack
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.settings import Settings

logger = logging.getLogger(__name__)

LOW_PRESSURE = 10.0  # bar


def log_cautions(n: pypsa.Network, grid: Grid, settings: Settings) -> None:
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
    compressors = roles.index[roles == "compressor"].intersection(grid.compressors.indexes["name"])
    unset = compressors[anywhere(given(n, "Link", "ratio_max", compressors).isnull())]
    _warn(unset, "Compressors %s have no ratio_max, so they cannot raise the pressure.")
    _about_compressibility(n, grid)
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


def _about_compressibility(n: pypsa.Network, grid: Grid) -> None:
    buses = grid.buses
    derived = grid.pipes.bus0.to_numpy()[anywhere(grid.pipes.diameter.notnull())]
    low = anywhere((buses.pressure_max < LOW_PRESSURE) & (abs(buses.compressibility - 1) > 0.05))
    carriers = pd.Index(buses.carrier.to_numpy()[low & buses.indexes["name"].isin(derived)]).unique()
    built_in = carriers[anywhere(given(n, "Carrier", "compressibility", carriers).isnull())]
    _warn(
        built_in,
        "The built-in compressibility of %s suits high pressure. Below 10 bar, give the Carrier about 1.",
    )


def _about_linepack(n: pypsa.Network, grid: Grid, settings: Settings) -> None:
    pipes, names = grid.pipes, grid.pipes.indexes["name"]
    lowered = pipes.exists & (with_reachable_linepack(n, grid).pipes.linepack_min < pipes.linepack_min)
    message = "Pressure cannot reach linepack_min in pipes %s. It is lowered to the linepack at mid pressure."
    _warn(names[anywhere(lowered)], message)
    horizon = Horizon.of(n, n.snapshots, settings.linepack_cycle)
    if horizon.steady.all():
        message = "One snapshot is steady state, so linepack_initial of pipes %s has no effect."
        _warn(names[anywhere(pipes.linepack_initial.notnull())], message)
        return
    cycles, periods = int(horizon.starts.sum()), max(len(n.periods), 1)
    if settings.linepack_cycle == "auto" and cycles > periods and (pipes.linepack_per_bar > 0).any():
        message = "The snapshots jump in time, so linepack runs in %d separate cycles; see `linepack_cycle`."
        logger.warning(message, cycles)


def _warn(names: pd.Index, message: str) -> None:
    if len(names):
        logger.warning(message, name_some(names))
