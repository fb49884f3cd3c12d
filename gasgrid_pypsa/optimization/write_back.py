"""Writing a solution to the network, whether we solved the model, or PyPSA did, or PyPSA-Eur."""

from __future__ import annotations

import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.planning.candidates import release_lifetimes
from gasgrid_pypsa.components.record import recorded_settings, require_network
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.hook import has_grid, model_horizon
from gasgrid_pypsa.model.late import STAND_INS
from gasgrid_pypsa.optimization.outcome import record_outcome
from gasgrid_pypsa.optimization.program import Solution
from gasgrid_pypsa.settings import Settings


def write_back(n: pypsa.Network, assign_all_duals: bool) -> None:
    """Take PyPSA's own steps after a solve, for the solution that `n.model` holds."""
    n.optimize.assign_solution()
    n.optimize.assign_duals(assign_all_duals)
    compat.post_process(n)


def finalize(n: pypsa.Network) -> None:
    """Measure how far a result of `n.optimize` with `extra_functionality` is from the gas physics.

    This writes `n.links_t.pressure_error`, and the figures in `n.meta["gasgrid"]`. `optimize` does that
    by itself.

    Parameters
    ----------
    n : pypsa.Network
        The network, just solved by `n.optimize(extra_functionality=gg.extra_functionality)`.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If the last solve failed, or had no gas grid in it.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> gg.prepare(n)
    >>> _ = n.optimize(extra_functionality=gg.extra_functionality, include_objective_constant=False)
    >>> gg.finalize(n)
    >>> n.meta["gasgrid"]["result_kind"], round(n.meta["gasgrid"]["lower_bound"])
    ('lower bound', 3000)
    """
    require_network(n)
    release_lifetimes(n)
    settings, model = recorded_settings(n), compat.model_of(n)
    if settings is None or model is None or not has_grid(model) or model.status != "ok":
        raise InputError(
            "finalize follows a successful n.optimize(extra_functionality=gg.extra_functionality)"
        )
    if settings.is_linear:
        horizon = model_horizon(n, settings)
        _record_linear(n, validated_grid(n, settings).map(horizon.select).existing(), horizon, settings)


def finish_late(c: Context) -> None:
    """Take the place of PyPSA's post-processing for a model that `define_late` has extended.

    The linepack Stores get their results first, since post-processing sums the dispatch by bus.
    """
    n = c.n
    series, stores = n.c["Store"].dynamic, n.c["Store"].static.index
    for column, frame in series.items():  # Stores of pipes that are gone were still in the model
        series[column] = frame.loc[:, frame.columns.isin(stores)]
    for name, stand_in in STAND_INS.items():
        if stand_in in c.model.variables:
            solution, column = c.model.variables[stand_in].solution.fillna(0.0), name.removeprefix("Store-")
            whole = columns.result(n, "Store", column, solution.indexes["name"]).copy()
            whole.data[..., c.horizon.positions, :] = solution.transpose(*whole.dims).to_numpy()
            columns.put(n, "Store", column, whole)
    n.optimize.post_processing()
    _record_linear(n, c.grid, c.horizon, c.settings)


def _record_linear(n: pypsa.Network, grid: Grid, horizon: Horizon, settings: Settings) -> None:
    bound = compat.model_bound(n.model, "I" in n.model.type)
    record_outcome(
        n,
        grid,
        horizon,
        settings,
        Solution(n.model.termination_condition, bound=bound, engines=(n.model.solver_name,)),
    )
