"""The gas physics in a model that PyPSA-Eur has already built, and will solve and save by itself."""

from __future__ import annotations

import logging
from collections.abc import Mapping, MutableMapping
from functools import partial
from typing import Any

import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.corridors import NoCorridors
from gasgrid_pypsa.components.gas.grid import gas_links
from gasgrid_pypsa.components.record import KEY, read_record, require_network, unchanged_on_error
from gasgrid_pypsa.errors import Fault, InputError, name_some, suggestion
from gasgrid_pypsa.eur.design import Overrides
from gasgrid_pypsa.eur.physics import bill_by_load, give_physics
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.hook import has_grid
from gasgrid_pypsa.model.late import LATE_MARK, define_late, refund_marginal_costs, refund_port
from gasgrid_pypsa.optimization.write_back import finish_late
from gasgrid_pypsa.settings import LINEAR_METHODS, Settings

logger = logging.getLogger(__name__)

CONFIG_KEY = "gas_physics"
SETTINGS = ("method", "form", "linepack", "linepack_cycle", "velocity_max", "directions", "points")


@unchanged_on_error
def eur_hook(n: pypsa.Network, config: MutableMapping[str, Any] | pd.Index | None = None) -> None:
    """Give the pipelines their physics, add it to `n.model`, and have the result say how true it is.

    This is what the file of `gasgrid eur-hook` calls, after PyPSA-Eur has built the model. The results
    and `n.meta["gasgrid"]` are written when that model is solved.

    Parameters
    ----------
    n : pypsa.Network
        A network with PyPSA-Eur's conventions, whose model is built and not yet solved.
    config : dict, optional
        PyPSA-Eur's config. Its key `gas_physics` may hold the keywords of `add_gas_physics`, and those
        of `prepare` for a linear method: `method`, `form`, `linepack`, `linepack_cycle`, `velocity_max`,
        `directions` and `points`. The method is `corridor` by default, and `compression` is then by `load`.
        After the solve, its key `gasgrid` holds the result's figures. Snapshots in its place mean the
        defaults, so that `n.optimize(extra_functionality=gg.eur_hook)` works.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If the network has no model, or the config or a pipeline is wrong.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="H2")
    >>> n.add("Link", "a-b", bus0="a", bus1="b", carrier="H2 pipeline", p_nom=1000, length=80)
    >>> n.add("Generator", "electrolysis", bus="a", p_nom=1000, marginal_cost=60)
    >>> n.add("Load", "steel", bus="b", p_set=300)
    >>> model = n.optimize.create_model(include_objective_constant=False)
    >>> config = {"gas_physics": {"pressure": {"H2": [30, 70]}}}
    >>> gg.eur_hook(n, config)
    >>> n.optimize.solve_model()
    ('ok', 'optimal')
    >>> config["gasgrid"]["method"], config["gasgrid"]["result_kind"]
    ('corridor', 'feasible')
    """
    require_network(n)
    config = None if isinstance(config, pd.Index) else config
    overrides, settings = _parse(options := _options(config))
    if compat.model_of(n) is None:
        raise InputError("The network has no model yet. Before it is built, call `gg.add_gas_physics(n)`.")
    if has_grid(n.model):
        return
    links = columns.static_table(n, "Link").index
    paid = columns.given(n, "Link", "marginal_cost", links).copy()
    if (names := give_physics(n, overrides)).empty and gas_links(n).empty:
        logger.warning("The network has no gas, H2 or CO2 pipeline, so it gets no gas physics.")
        return
    try:
        context = _define(n, names, overrides, settings)
    except NoCorridors as error:
        if {"method", "form"} & set(options):
            raise
        logger.warning(  # a config that names no method keeps running
            "The corridor model does not describe this grid, so 'taylor' takes its place, and the plan will "
            "not obey the physics. Give the pipelines stations, or solve with `gg.optimize`. %s",
            error,
        )
        context = _define(n, names, overrides, settings.model_copy(update={"method": "taylor"}))
    refund_marginal_costs(context, paid - columns.given(n, "Link", "marginal_cost", links))
    # PyPSA-Eur calls nothing of ours after the solve. So this network's next write-back, and only that, does.
    compat.replace_next_post_processing(n, partial(_after_solve, context=context, config=config))


def _options(config: Any) -> Any:
    if not isinstance(config, Mapping | None):
        raise InputError(f"config is {config!r:.60}; expected a dict with the key '{CONFIG_KEY}'")
    if astray := [key for key in (*Overrides.model_fields, *SETTINGS) if key in (config or {})]:
        logger.warning(
            "The config's keys %s have no effect outside its key '%s'.", name_some(astray), CONFIG_KEY
        )
    return (config or {}).get(CONFIG_KEY) or {}


def _parse(options: Any) -> tuple[Overrides, Settings]:
    known = [*Overrides.model_fields, *SETTINGS]
    if not isinstance(options, Mapping):
        raise InputError([Fault("Config", "", CONFIG_KEY, str(options), f"keys out of {', '.join(known)}")])
    if unknown := [key for key in options if key not in known]:
        expected = "no such key"
        raise InputError(
            Fault(CONFIG_KEY, "", k, options[k], expected + suggestion(str(k), known)) for k in unknown
        )
    method = "taylor" if {"directions", "points"} & set(options) else "corridor"
    settings = Settings.parse({"method": method} | {k: options[k] for k in SETTINGS if k in options})
    if not settings.is_linear:
        expected = f"one of {', '.join(LINEAR_METHODS)}, since PyPSA-Eur solves; `gasgrid audit` is exact"
        raise InputError([Fault(CONFIG_KEY, "", "method", settings.method, expected)])
    return Overrides.parse({k: v for k, v in options.items() if k not in SETTINGS}), settings


@unchanged_on_error
def _define(n: pypsa.Network, names: pd.Index, overrides: Overrides, settings: Settings) -> Context:
    by_load = (overrides.compression or ("load" if settings.method == "corridor" else "fixed")) == "load"
    replaced = bill_by_load(n, names) if by_load and len(names) else None
    context = define_late(n, settings)
    if replaced is not None:
        refund_port(context, *replaced)
    return context


def _after_solve(n: pypsa.Network, context: Context, config: MutableMapping[str, Any] | None) -> None:
    if not n.model.parameters.attrs.get(LATE_MARK):  # that solve failed, and this is of another model
        n.optimize.post_processing()
        return
    finish_late(context)
    if config is not None:  # PyPSA-Eur saves its config in the place of `n.meta`
        config[KEY] = read_record(n)
