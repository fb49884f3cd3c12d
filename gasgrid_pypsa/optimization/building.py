"""Having PyPSA build its model, and saying plainly why if it will not."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas import auxiliary
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.ports import every_port
from gasgrid_pypsa.components.record import update_record
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.hook import Built, define_grid, prepare_network, stored_pipes
from gasgrid_pypsa.optimization.options import Request


class StrandedDemand(ValueError):
    """Some buses have demand and nothing else, which PyPSA builds no model for."""

    def __init__(self, lines: list[str], positions: np.ndarray) -> None:
        super().__init__(" ".join(lines))
        self.lines, self.positions = lines, positions


def build(n: pypsa.Network, snapshots: Sequence[Any] | pd.Index | None, request: Request) -> Built:
    """Prepare the network, and build PyPSA's model with the gas grid in it."""
    settings = request.settings
    if request.model_keywords.get("multi_investment_periods") and not getattr(n, "has_periods", True):
        raise InputError("multi_investment_periods is True, but the network has no investment periods")
    grid = prepare_network(n, settings)
    horizon = Horizon.of(
        n, n.snapshots if snapshots is None else pd.Index(snapshots), settings.linepack_cycle
    )
    pipes = stored_pipes(grid, settings)
    carried = auxiliary.carried_linepack(n, pipes, horizon)
    auxiliary.hand_over(n, pipes, None)  # PyPSA would warn that it is ignored
    try:
        _create_model(n, horizon, request.model_keywords)
    finally:
        if carried is not None:
            auxiliary.hand_over(n, pipes, carried)
    built = define_grid(n, grid, settings, carried)
    update_record(n, **request.solvers.record)
    return built


def extend(built: Built, extra_functionality: Callable[[pypsa.Network, pd.Index], None]) -> None:
    """Let a user's function change the model, but not take away what the physics is stated on."""
    c = built.context
    needed = [name for name in c.model.variables if name.startswith(("Link-", "Pipe-", "Bus-pressure"))]
    extra_functionality(c.n, c.horizon.coords.indexes["snapshot"])
    if gone := [name for name in needed if name not in c.model.variables]:
        raise InputError(f"extra_functionality has removed {name_some(gone)}, which the gas grid needs")


def _create_model(n: pypsa.Network, horizon: Horizon, keywords: dict[str, Any]) -> None:
    try:
        compat.check_consistency(n)
        n.optimize.create_model(n.snapshots[horizon.positions], **keywords | {"consistency_check": False})
    except ValueError as error:
        if str(error).startswith(compat.NO_OBJECTIVE) and len(n.model.variables):
            # That is PyPSA's last step. Our costs, or the user's, are yet to come.
            n.model.objective = 0 * n.model.variables[next(iter(n.model.variables))].sum()
        elif str(error).startswith(compat.EMPTY_BALANCE) and (lines := _stranded(n, horizon)):
            raise StrandedDemand(lines, horizon.positions) from None
        else:
            raise InputError(f"PyPSA cannot build a model of this network: {error}") from error


def _stranded(n: pypsa.Network, horizon: Horizon) -> list[str]:
    buses, loads = columns.static_table(n, "Bus").index, columns.static_table(n, "Load")
    power = -columns.given(n, "Load", "sign", loads.index) * columns.given(
        n, "Load", "p_set", loads.index
    ).fillna(0)
    demand = _by_bus(n, power * columns.active(n, "Load", loads.index), loads.bus)
    for component, _, ends in every_port(n):
        if component != "Load" and len(ends := ends[ends.isin(buses)]):
            demand *= _by_bus(n, columns.active(n, component, ends.index), ends) == 0
    demand = demand[:, horizon.positions]
    worst = abs(demand).max(axis=2).argmax(axis=1)
    when = n.snapshots[horizon.positions[worst]]
    return [
        f"Bus '{buses[k]}' lacks {abs(demand[k, worst[k]]).max():.6g} MW at {when[k]}: "
        "nothing that exists then is connected to it."
        for k in np.flatnonzero(demand.any(axis=(1, 2)))
    ]


def _by_bus(n: pypsa.Network, values: xr.DataArray, at: pd.Series) -> np.ndarray:
    """Sum values into an array over bus, snapshot and scenario."""
    buses = columns.static_table(n, "Bus").index
    sizes = {"name": len(at), "snapshot": len(n.snapshots), "scenario": max(len(n.scenarios), 1)}
    total = np.zeros((len(buses), sizes["snapshot"], sizes["scenario"]))
    np.add.at(total, buses.get_indexer(at), values.variable.set_dims(sizes).to_numpy())
    return total
