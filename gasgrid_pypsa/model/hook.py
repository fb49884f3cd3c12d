"""`prepare` and `extra_functionality`: the two places where the gas grid enters PyPSA's optimisation."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import linopy
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.gas import auxiliary
from gasgrid_pypsa.components.gas.add import refresh_capacities
from gasgrid_pypsa.components.gas.bounds import with_reachable_linepack
from gasgrid_pypsa.components.gas.compression import Compression, lifting_names
from gasgrid_pypsa.components.gas.corridors import give_end_stations
from gasgrid_pypsa.components.gas.design import velocity_limits
from gasgrid_pypsa.components.gas.drives import drive_buses, drive_ports, sync_drive_ports
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.gas.pipes import state_standards
from gasgrid_pypsa.components.gas.segments import with_segments
from gasgrid_pypsa.components.heat.auxiliary import forget_handed_heat, sync_heat
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import (
    record_horizon,
    recorded_settings,
    require_network,
    start_record,
    unchanged_on_error,
)
from gasgrid_pypsa.components.regions.allocation import sync_allocation
from gasgrid_pypsa.components.results import clear_results, tidy_columns
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.components.warnings import log_warnings
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.approximations import define_cone_heights, define_stepwise_law, define_taylor_law
from gasgrid_pypsa.model.gas.blends import define_transported_shares
from gasgrid_pypsa.model.gas.compression import counted_compression, define_compression, define_drives
from gasgrid_pypsa.model.gas.corridor import define_corridors
from gasgrid_pypsa.model.gas.design import define_ratings, define_swings, define_velocities
from gasgrid_pypsa.model.gas.flows import define_transport_cost, end_flows
from gasgrid_pypsa.model.gas.linepack import define_linepack, define_linepack_stores
from gasgrid_pypsa.model.gas.plants import define_plants, define_trips
from gasgrid_pypsa.model.gas.pressure import (
    PipeVariables,
    define_pipe_variables,
    define_pressure,
)
from gasgrid_pypsa.model.gas.real_gas import Term, define_densities, equivalent_pressures
from gasgrid_pypsa.model.gas.segments import Segments, define_segments
from gasgrid_pypsa.model.gas.service import define_switches
from gasgrid_pypsa.model.gas.stations import define_stations
from gasgrid_pypsa.model.heat import define_heat
from gasgrid_pypsa.model.investment import define_link_candidates
from gasgrid_pypsa.model.power.expansion import define_expansion, prepare_expansion
from gasgrid_pypsa.model.regions import define_regions
from gasgrid_pypsa.model.roles import Role, declare, declaring
from gasgrid_pypsa.settings import Settings, takes_settings

logger = logging.getLogger(__name__)

LINEAR_PIPE_MODELS: dict[str, Callable[[Context, PipeVariables], None]] = {
    "taylor": define_taylor_law,
    "stepwise": define_stepwise_law,
    "soc": define_cone_heights,
}
"""The linear rows that stand for the Weymouth equation. For other methods it is a nonlinear constraint."""


@dataclass(frozen=True)
class Built:
    """What was added to the model. `ends` is None where no pipe has a pressure."""

    context: Context
    ends: PipeVariables | None
    segments: Segments | None = None


@takes_settings(without=["time_limit"])
@unchanged_on_error
def prepare(n: pypsa.Network, *, method: str = "taylor", **options: Any) -> None:
    """Make a network ready for `n.optimize(extra_functionality=gg.extra_functionality)`.

    This validates it, records the settings, and adds the linepack Stores and rationing Generators.
    Call it again after changing the network; it adds nothing twice. `optimize` needs no such call.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    method : str, default 'taylor'
        One of the methods of `optimize`. `n.optimize` can solve only the linear ones: `corridor`,
        `taylor`, `stepwise` and `transport`.
    **options
        No others are taken. Pass solver options, a time limit among them, to `n.optimize`.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If the network or a setting is wrong. It lists every fault.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> gg.prepare(n, method="stepwise", directions="binary")
    >>> n.optimize(extra_functionality=gg.extra_functionality, include_objective_constant=False)
    ('ok', 'optimal')
    >>> n.meta["gasgrid"]["settings"]["directions"]
    'binary'
    """
    settings = Settings.parse({"method": method, **options})
    if settings.time_limit is not None:
        raise InputError("time_limit cannot be set in `prepare`; pass your solver's option to `n.optimize`")
    prepare_network(n, settings)


def extra_functionality(n: pypsa.Network, snapshots: pd.Index | None = None) -> None:
    """Add the gas grid to the model that PyPSA has built, with the settings given to `prepare`.

    Pass it to `n.optimize`, or call it from a function of your own. Call `finalize` after the solve to
    learn how far the result is from the physics.

    Parameters
    ----------
    n : pypsa.Network
        A network that `prepare` has made ready, and whose model is built.
    snapshots : pandas.Index, optional
        What PyPSA passes to every such function. The model's own snapshots are used.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If the method is not linear, or the network has changed so that it needs `prepare` again.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> def at_least_45_bar(n, snapshots):
    ...     gg.extra_functionality(n, snapshots)
    ...     n.model.add_constraints(n.model["Bus-pressure"].sel(name="a") >= 45, name="contract")
    >>> gg.prepare(n)
    >>> n.optimize(extra_functionality=at_least_45_bar, include_objective_constant=False)
    ('ok', 'optimal')
    >>> bool(n.buses_t.pressure["a"].min() >= 45)
    True
    """
    require_network(n)
    if has_grid(n.model):
        return
    settings = recorded_settings(n) or Settings(method="taylor")
    if not settings.is_linear:
        raise InputError(
            f"Method '{settings.method}' is not linear, so `n.optimize` cannot solve it. Use "
            "`gg.optimize(n, extra_functionality=...)`, or call `gg.prepare(n, method='taylor')` first."
        )
    grid = validated_grid(n, settings)
    _require_auxiliary(n, grid, settings)
    horizon, pipes = model_horizon(n, settings), stored_pipes(grid, settings)
    define_grid(n, grid, settings, auxiliary.carried_linepack(n, pipes, horizon))
    auxiliary.hand_over(n, pipes, None)  # lest a later solve take it up again
    forget_handed_heat(n)
    clear_results(n, horizon.positions)
    if settings.method == "corridor":
        logger.warning(
            "A corridor's pressures follow from its result. Call gg.finalize(n) after the solve for them."
        )
    elif settings.has_pressure and grid.pipes.sizes["name"]:
        logger.warning(
            "'%s' only approximates the pipe law. Call gg.finalize(n) after the solve for its error.",
            settings.method,
        )


def prepare_network(n: pypsa.Network, settings: Settings) -> Grid:
    """Validate, and only then change the network. Return the grid, which the whole solve then uses."""
    require_network(n)
    sync_drive_ports(n, drive_buses(n)[:0])
    if settings.method == "corridor" and len(ended := give_end_stations(n)):
        logger.warning(
            "Pipes %s get an `end_station`: a corridor has a station at either end.", name_some(ended)
        )
    as_read = Grid.read(n)
    grid = validated_grid(n, settings, as_read)
    Horizon.of(n, n.snapshots, settings.linepack_cycle)
    if refresh_capacities(n, as_read):  # only after a pipe or a pressure limit was changed
        grid = validated_grid(n, settings)
    prepare_expansion(n, settings)
    log_warnings(n, grid, settings)
    if settings.has_pressure:
        state_standards(n, grid.pipes)
    sync_drive_ports(n, drive_buses(n, grid).loc[lambda buses: buses.index.isin(lifting_names(grid))])
    if "power_cost" in n.c["Link"].static:
        n.c["Link"].static["power_opt"] = float("nan")
    sync_allocation(n)
    tidy_columns(n)
    compat.level_solved_sizes(n)
    auxiliary.sync_linepack_stores(n, grid.pipes.sel(name=stored_pipes(grid, settings)))
    auxiliary.sync_rationing(n)
    sync_heat(n)
    start_record(n, settings)
    return grid


def has_grid(model: linopy.Model) -> bool:
    """Say whether `define_grid` has already extended a model."""
    return bool(model.parameters.attrs.get("gasgrid"))


def model_horizon(n: pypsa.Network, settings: Settings) -> Horizon:
    return Horizon.of(n, compat.snapshots_of(n.model), settings.linepack_cycle)


@compat.multiindex_snapshots()
def define_grid(
    n: pypsa.Network,
    grid: Grid,
    settings: Settings,
    carried: xr.DataArray | None,
    context: type[Context] = Context,
) -> Built:
    """Add every family that the grid has members of."""
    horizon = model_horizon(n, settings)
    grid = replace(grid, pipes=with_segments(n, grid.pipes, settings))
    c = context(n, with_reachable_linepack(n, grid).map(horizon.select).existing(), horizon, settings)
    c.model.parameters.attrs["gasgrid"] = 1
    start_record(n, settings)
    carries_heat = define_heat(c)
    record_horizon(n, horizon.positions, rolled=carries_heat or carried is not None)
    define_expansion(c)
    define_link_candidates(c)
    if c.grid.tariffs.sizes["name"]:
        define_transport_cost(c)
    define_plants(c)
    if (compression := counted_compression(c)) is not None:
        define_drives(c, compression)
    define_regions(c)
    for balance in compat.nodal_balances(c.model):
        declare(balance, Role.BALANCE)
        declare(balance, Role.GAS_BALANCE, c.grid.buses.indexes["name"])
    with declaring(c.model, Role.HYDRAULIC):
        return _define_hydraulics(c, compression, carried)


def _define_hydraulics(c: Context, compression: Compression | None, carried: xr.DataArray | None) -> Built:
    settings = c.settings
    if settings.method == "corridor" and c.grid.pipes.sizes["name"]:
        stored = stored_pipes(c.grid, settings)
        define_corridors(
            c, compression, len(stored) > 0, None if carried is None else carried.sel(name=stored)
        )
        return Built(c, None)
    if settings.has_pressure and c.grid.buses.sizes["name"]:
        define_pressure(c)
        define_trips(c)
    if settings.has_pressure:
        define_switches(c)
    define_stations(c)
    if not settings.has_pressure:
        define_transported_shares(c)
    built, flows = Built(c, None), tuple[list[Term], ...]()
    if settings.has_pressure and c.grid.pipes.sizes["name"]:
        built, flows = _define_pipes(c, carried)
    if compression is not None:
        define_compression(c, compression, flows, built.ends.pressures if built.ends else ())
    return built


def _define_pipes(c: Context, carried: xr.DataArray | None) -> tuple[Built, tuple[list[Term], ...]]:
    """Return the terms of each pipe's inflow and outflow too."""
    pipes, stored, ends = c.grid.pipes, stored_pipes(c.grid, c.settings), define_pipe_variables(c)
    storing = pipes.real_linepack & pipes.name.isin(stored)
    limited = velocity_limits(pipes, c.settings).notnull()
    densities = define_densities(c, ends.pressures, pipes.exists & (storing | (limited & pipes.real_gas)))
    segments = release = None
    if len(stored):
        carried = None if carried is None else carried.sel(name=stored)
        held = equivalent_pressures(c, ends.pressures, densities, storing)
        segments = define_segments(c, ends, held, carried)
        define_linepack(c, held, segments, carried)
        release = define_linepack_stores(c, segments, carried)
    if c.settings.method in LINEAR_PIPE_MODELS:
        LINEAR_PIPE_MODELS[c.settings.method](c, ends)
    define_ratings(c, ends.pressures)
    define_swings(c, ends.pressures)
    flows = end_flows(c, release)
    if limited.any():
        define_velocities(
            c, flows, equivalent_pressures(c, ends.pressures, densities, limited & pipes.real_gas)
        )
    return Built(c, ends, segments), flows


def stored_pipes(grid: Grid, settings: Settings) -> pd.Index:
    """Name the pipes whose linepack is modelled."""
    names = grid.storing_pipes.indexes["name"]
    return names if settings.has_linepack else names[:0]


def _require_auxiliary(n: pypsa.Network, grid: Grid, settings: Settings) -> None:
    stores = auxiliary.store_names(stored_pipes(grid, settings))
    stale = [*stores.difference(auxiliary.auxiliary_names(n, "Store")), *auxiliary.stale_rationing(n)]
    driven = drive_buses(n, grid).index.intersection(lifting_names(grid))
    stale += [f"drive of {name}" for name in driven.symmetric_difference(drive_ports(n).index)]
    if stale:
        raise InputError(
            f"The model has no, or outdated, {name_some(stale)}. Call `gg.prepare(n)` after the last change "
            "to the network, and before `n.optimize`."
        )
