"""`prepare` and `extra_functionality`: the two places where the gas grid enters PyPSA's optimisation."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.gas import auxiliary
from gasgrid_pypsa.components.gas.add import refresh_capacities
from gasgrid_pypsa.components.gas.bounds import with_reachable_linepack
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.gas.pipes import state_standards
from gasgrid_pypsa.components.heat.auxiliary import forget_handed_heat, sync_heat
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import record_horizon, recorded_settings, require_network, start_record
from gasgrid_pypsa.components.regions.allocation import sync_allocation
from gasgrid_pypsa.components.results import clear_results, tidy_columns
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.components.warnings import log_warnings
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.approximations import define_cone_heights, define_stepwise_law, define_taylor_law
from gasgrid_pypsa.model.gas.blends import define_transported_shares
from gasgrid_pypsa.model.gas.flows import define_transport_cost
from gasgrid_pypsa.model.gas.linepack import define_linepack, define_linepack_stores
from gasgrid_pypsa.model.gas.plants import define_plants
from gasgrid_pypsa.model.gas.pressure import (
    PipeVariables,
    define_pipe_variables,
    define_pressure,
)
from gasgrid_pypsa.model.gas.stations import define_stations
from gasgrid_pypsa.model.heat import define_heat
from gasgrid_pypsa.model.investment import define_link_candidates
from gasgrid_pypsa.model.power.expansion import define_expansion, prepare_expansion
from gasgrid_pypsa.model.regions import define_regions
from gasgrid_pypsa.settings import Settings

logger = logging.getLogger(__name__)

LINEAR_LAWS: dict[str, Callable[[Context, PipeVariables], None]] = {
    "taylor": define_taylor_law,
    "stepwise": define_stepwise_law,
    "soc": define_cone_heights,
}
"""What linopy can hold of each method's pipe law. `solve.methods` adds the nonlinear rest."""


@dataclass(frozen=True)
class Built:
    """What was added to the model. `ends` is None where no pipe has a pressure."""

    context: Context
    ends: PipeVariables | None


def prepare(n: pypsa.Network, *, method: str = "taylor", **options: Any) -> None:
    """Make a network ready for `n.optimize(extra_functionality=gg.extra_functionality)`.

    This validates it, records the settings, and adds the linepack Stores and rationing Generators.
    Call it again after changing the network; it adds nothing twice. The options are those of
    `optimize`. The default method is `taylor`, since `n.optimize` solves linear models only.
    """
    settings = Settings.parse({"method": method, **options})
    if settings.time_limit is not None:
        raise InputError("time_limit cannot be set in `prepare`; pass your solver's option to `n.optimize`")
    prepare_network(n, settings)


def extra_functionality(n: pypsa.Network, snapshots: pd.Index | None = None) -> None:
    """Add the gas grid to the model that PyPSA has built, with the settings given to `prepare`.

    Call `finalize` after the solve to learn how far the result is from the physics.
    """
    require_network(n)
    if n.model.parameters.attrs.get("gasgrid"):
        return
    settings = recorded_settings(n) or Settings(method="taylor")
    if not settings.is_linear:
        raise InputError(
            f"Method '{settings.method}' is not linear, so `n.optimize` cannot solve it. Use "
            "`gg.optimize(n, extra_functionality=...)`, or call `gg.prepare(n, method='taylor')` first."
        )
    grid = validated_grid(n, settings)
    _require_companions(n, grid, settings)
    horizon, pipes = model_horizon(n, settings), stored_pipes(grid, settings)
    define_grid(n, grid, settings, auxiliary.carried_linepack(n, pipes, horizon))
    auxiliary.hand_over(n, pipes, None)  # lest a later solve take it up again
    forget_handed_heat(n)
    clear_results(n, horizon.positions)
    if settings.has_pressure and grid.pipes.sizes["name"]:
        logger.warning(
            "'%s' only approximates the pipe law. Call gg.finalize(n) after the solve for its error.",
            settings.method,
        )


def prepare_network(n: pypsa.Network, settings: Settings) -> Grid:
    """Validate, and only then change the network. Return its grid."""
    grid = validated_grid(n, settings)
    Horizon.of(n, n.snapshots, settings.linepack_cycle)
    if refresh_capacities(n):
        grid = validated_grid(n, settings)
    prepare_expansion(n, settings)
    log_warnings(n, grid, settings)
    if settings.has_pressure:
        state_standards(n, grid.pipes)
    sync_allocation(n)
    tidy_columns(n)
    auxiliary.sync_linepack_stores(n, grid.pipes.sel(name=stored_pipes(grid, settings)))
    auxiliary.sync_rationing(n)
    sync_heat(n)
    start_record(n, settings)
    return grid


def model_horizon(n: pypsa.Network, settings: Settings) -> Horizon:
    return Horizon.of(n, compat.model_snapshots(n), settings.linepack_cycle)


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
    define_regions(c)
    if settings.has_pressure and c.grid.buses.sizes["name"]:
        define_pressure(c)
    define_stations(c)
    if not settings.has_pressure:
        define_transported_shares(c)
    if not settings.has_pressure or not c.grid.pipes.sizes["name"]:
        return Built(c, None)
    ends = define_pipe_variables(c)
    if len(stored := stored_pipes(c.grid, settings)):
        define_linepack(c, ends)
        define_linepack_stores(c, None if carried is None else carried.sel(name=stored))
    if settings.method in LINEAR_LAWS:
        LINEAR_LAWS[settings.method](c, ends)
    return Built(c, ends)


def stored_pipes(grid: Grid, settings: Settings) -> pd.Index:
    """Name the pipes whose linepack is modelled."""
    names = grid.storing_pipes.indexes["name"]
    return names if settings.has_linepack else names[:0]


def _require_companions(n: pypsa.Network, grid: Grid, settings: Settings) -> None:
    stores = auxiliary.store_names(stored_pipes(grid, settings))
    stale = [*stores.difference(auxiliary.auxiliary_names(n, "Store")), *auxiliary.stale_rationing(n)]
    if stale:
        raise InputError(
            f"The model has no, or outdated, {name_some(stale)}. Call `gg.prepare(n)` after the last change "
            "to the network, and before `n.optimize`."
        )
