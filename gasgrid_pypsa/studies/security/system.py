"""The network as its operator has it after a failure, and the dispatch that it follows until then."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.analysis.check import check
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import FAILURE_INPUTS, FLOWS, cost_column
from gasgrid_pypsa.components.columns import anywhere, given, per_name, put
from gasgrid_pypsa.components.failures import Part, by_name
from gasgrid_pypsa.components.gas.auxiliary import (
    RATIONING_CARRIERS,
    auxiliary_names,
    rationing_names,
    store_names,
)
from gasgrid_pypsa.components.gas.grid import Grid, gas_links
from gasgrid_pypsa.components.heat.grid import has_water
from gasgrid_pypsa.components.horizon import JUMP_HOURS
from gasgrid_pypsa.components.record import (
    has_pressures,
    is_stale,
    read_record,
    recorded_horizon,
    require_network,
)
from gasgrid_pypsa.components.results import clear_all_results, is_dispatched
from gasgrid_pypsa.components.support import refused_faults
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.components.warnings import input_warnings
from gasgrid_pypsa.errors import Fault, InputError, name_some
from gasgrid_pypsa.model.hook import stored_pipes
from gasgrid_pypsa.optimization.optimize import optimize
from gasgrid_pypsa.optimization.options import Request, parse_request
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.studies.audit.redispatch import cut, frozen, hold_linepack, series
from gasgrid_pypsa.studies.common import add_slack_generators, drop_commitment, drop_costs, refuse

logger = logging.getLogger(__name__)

SETTINGS = {"method", "linepack", "linepack_cycle", "velocity_max", "time_limit"}
METHODS = ("exact", "transport")
FIRM = 100.0
"""A Load without a price counts this many times the greatest price or running cost."""
SHEDDING = (*RATIONING_CARRIERS, "loadshedding", "voll", "lost load", "unserved energy")
LIKE_SHEDDING = 1000.0
FULLEST = 0.01
"""A MWh that is stored all along earns this share of a usual cost, so the fullest dispatch wins a tie."""
LEVELS = {
    "Store-e": ("Store", "e"),
    "StorageUnit-state_of_charge": ("StorageUnit", "state_of_charge"),
}
RAMPED = {"Generator-p": ("Generator", "p"), "Link-p": ("Link", "p0"), "Process-p": ("Process", "p")}
"""With `LEVELS`, the variables that the next snapshot may depend on, and where a result has them."""
OWN_DISPATCH = "the network's solved dispatch"
FOUND_DISPATCH = "the cheapest dispatch, found for this study"
NO_STATE = "none, since nothing is stored"


def parse(n: pypsa.Network, place: str, keywords: Mapping[str, Any], faults: list[Fault]) -> Request:
    """Sort the keywords, and refuse them, the network, or the caller's `faults`, all at once."""
    require_network(n)
    if n.has_scenarios:
        raise InputError("The network is stochastic. Study one scenario at a time: `n.get_scenario(name)`")
    for key in keywords.keys() & {*compat.MODEL_KEYWORDS, "model_kwargs", "extra_functionality"}:
        faults.append(Fault(place, "", key, "given", "none, since this study builds its own model"))
    refuse(faults)
    own = {"multi_investment_periods": n.has_periods, "include_objective_constant": False}
    request = parse_request({**keywords, **own})
    if request.settings.method not in METHODS:
        expected = "'exact', or 'transport' for pipelines as plain capacities"
        faults.append(Fault(place, "", "method", request.settings.method, expected))
    for key in request.settings.model_dump(exclude_defaults=True).keys() - SETTINGS:
        faults.append(Fault(place, "", key, "given", "none, since it has no effect on this study"))
    refuse([*faults, *refused_faults(n, "security"), *_network_faults(n)])
    validated_grid(n, request.settings)
    return request


def _network_faults(n: pypsa.Network) -> Iterator[Fault]:
    if has_water(n):
        yield Fault("Network", "", "", None, "no water pipes, since an outage would change their given flows")
    if n.loads.empty:
        yield Fault("Network", "", "", None, "a Load, since only those count as demand")
    hours = n.snapshot_weightings["stores"]
    for snapshot, value in hours[~((hours > 0) & np.isfinite(hours))].items():
        yield Fault("Snapshot", str(snapshot), "stores weighting", value, "its duration in hours, above 0")
    if _has_result(n):
        return
    solved = "or a network that is solved, so that its size is known (in a study, see `result_of`)"
    for component, size in compat.NOMINAL_COLUMNS.items():
        table = n.c[component].static
        for name in table.index[table[f"{size}_extendable"] & table.active]:
            yield Fault(component, name, f"{size}_extendable", True, f"false, {solved}")
    for name in n.links.index[anywhere(given(n, "Link", "power_cost", n.links.index).notnull())]:
        yield Fault("Link", name, "power_cost", "given", f"none, {solved}")


def _has_result(n: pypsa.Network) -> bool:
    record = read_record(n)
    return is_dispatched(n) and record.get("status", "ok") == "ok" and "simulation" not in record


def elements_of(n: pypsa.Network) -> tuple[dict[str, Part], list[Part]]:
    """Name all that can fail, and list those of them that exist."""
    known, existing = [], []
    for component in FAILURE_INPUTS:
        table = n.c[component].static
        table = table.drop(
            [*auxiliary_names(n, component), *(_shedding(n) if component == "Generator" else [])]
        )
        size = table[compat.NOMINAL_COLUMNS[component]]
        exists = anywhere(columns.active(n, component, table.index)) & (size > 0)
        known += [(component, name) for name in table.index]
        existing += [(component, name) for name in table.index[exists]]
    return by_name(known), existing


def _shedding(n: pypsa.Network) -> pd.Index:
    """Name the user's Generators that stand for demand not served."""
    table = n.generators.drop(auxiliary_names(n, "Generator"))
    words = table.carrier.str.lower().str.replace(r"[\s_-]+", " ", regex=True).str.strip()
    return table.index[words.isin(SHEDDING) & (table.sign > 0)]


def _doubts(n: pypsa.Network) -> Iterator[str]:
    """Say what is valid, but most likely not meant."""
    cost = n.get_switchable_as_dense("Generator", "marginal_cost").max() / n.generators.sign
    cost = cost[n.generators.active].drop([*auxiliary_names(n, "Generator"), *_shedding(n)], errors="ignore")
    if len(dear := cost.index[cost >= LIKE_SHEDDING]):
        yield (
            f"Generators {name_some(dear)} cost {LIKE_SHEDDING:,.0f} or more, and count as supply. "
            "If they stand for demand not served, give them the carrier 'load', or they hide it."
        )
    times, hours = n.snapshots.get_level_values(-1), n.snapshot_weightings["stores"].to_numpy()
    if isinstance(times, pd.DatetimeIndex) and len(times) > 1:
        apart = (times[1:] - times[:-1]) / pd.Timedelta(hours=1)
        if not np.isclose(apart, hours[:-1], rtol=0.05).any() and (step := np.median(apart)) < JUMP_HOURS:
            yield (
                f"The snapshots are {step:g} h apart, but time passes by their `stores` weighting, which is "
                f"{np.median(hours):g}. Set `n.snapshot_weightings` if that is not meant."
            )


@dataclass(frozen=True)
class Dispatch:
    """A network of fixed sizes in which every Load has a price, and what it does while nothing fails.

    `levels` has a table for each of `LEVELS` and `RAMPED`, or none if no snapshot depends on another.
    """

    n: pypsa.Network
    source: str
    levels: dict[str, pd.DataFrame]
    cuts: pd.DataFrame
    notes: list[str]

    @classmethod
    def of(
        cls,
        original: pypsa.Network,
        positions: np.ndarray,
        request: Request,
        keywords: Mapping[str, Any],
        stated: pd.Series | None = None,
    ) -> Dispatch:
        """Keep the snapshots at `positions`, which start from the dispatch's levels or a `stated` one."""
        settings, notes = request.settings, list(_doubts(original))
        n = frozen(original) if _has_result(original) else compat.without_model(original)
        shed = _price_loads(n)
        if not _is_tied(n, settings):
            n.set_snapshots(n.snapshots[positions])
            return cls(n, NO_STATE, {}, 0 * shed.iloc[positions], notes)
        source = OWN_DISPATCH
        if not _has_result(original) or (flaw := _flaw(original, positions, settings)):
            if _has_result(original):
                notes.append(f"The network's result {flaw}, so it was dispatched again.")
            source, shed = FOUND_DISPATCH, 0 * shed
            _dispatch(n, keywords)
        else:
            notes.append(
                "Linepack and storage start from the solved dispatch, which may leave them at any level that "
                "costs the same. For the fullest, study the network unsolved."
            )
        cuts = shed + series(n, "Generator", "p", rationing_names(n.loads.index)).to_numpy()
        levels = {item: series(n, *place).iloc[positions] for item, place in (LEVELS | RAMPED).items()}
        if len(positions) < len(n.snapshots):
            n = cut(n, positions)
            hold_linepack(n, settings.linepack_cycle)
        if stated is not None and len(stated):
            n.links.loc[stated.index, "linepack_initial"] = stated
            source = f"the stated linepack of {name_some(stated.index)}, and else {source}"
        return cls(n, source, levels, cuts.iloc[positions], notes)


def _price_loads(n: pypsa.Network) -> pd.DataFrame:
    """Put prices in the place of shedding Generators, and return what they cut from each Load.

    Such a Generator could else feed a compressor, or another bus.
    """
    loads, names = n.loads.index, _shedding(n)
    shedding = n.generators.loc[names]
    cost = n.get_switchable_as_dense("Generator", "marginal_cost")
    at_bus = (cost[names] / shedding.sign).loc[:, shedding.active].T.groupby(shedding.bus).min().T
    price = pd.DataFrame(_dense(n, given(n, "Load", "rationing_price", loads)), n.snapshots, loads)
    price = price.fillna(at_bus.reindex(columns=n.loads.bus).set_axis(loads, axis=1))
    running = cost.drop(columns=names.union(auxiliary_names(n, "Generator"))).to_numpy()
    price = price.fillna(FIRM * np.nanmax([1.0, price.max(axis=None), running.max(initial=0)]))
    is_static = (price == price.iloc[0]).all(axis=None)
    put(n, "Load", "rationing_price", columns.labelled(n, price.to_numpy()[0 if is_static else ...], loads))
    demand = pd.DataFrame(demand_of(n).clip(min=0), n.snapshots, loads)
    shed = (series(n, "Generator", "p", names) * shedding.sign).T.groupby(shedding.bus).sum().T
    share = (shed / demand.T.groupby(n.loads.bus).sum().T).reindex(columns=n.loads.bus)
    n.remove("Generator", names)
    return demand * share.fillna(0).clip(0, 1).to_numpy()


def _dense(n: pypsa.Network, values: Any) -> np.ndarray:
    return np.array(np.broadcast_to(values.to_numpy(), (len(n.snapshots), values.sizes["name"])))


def demand_of(n: pypsa.Network) -> np.ndarray:
    """Return MW by snapshot and Load, which are negative where one feeds in."""
    loads = n.loads.index
    power = -given(n, "Load", "sign", loads) * columns.filled(given(n, "Load", "p_set", loads), 0.0)
    return _dense(n, (power * columns.active(n, "Load", loads)).transpose(..., "name"))


def _is_tied(n: pypsa.Network, settings: Settings) -> bool:
    """Say whether any snapshot depends on the one before."""
    ramps = (given(n, kind, "ramp_limit_up", n.c[kind].static.index) for kind, _ in RAMPED.values())
    stores = len(n.stores) - len(auxiliary_names(n, "Store")) + len(n.storage_units)
    has_linepack = len(stored_pipes(Grid.read(n).existing(), settings)) > 0
    return bool(stores or has_linepack or any(ramp.notnull().any() for ramp in ramps))


def _flaw(n: pypsa.Network, positions: np.ndarray, settings: Settings) -> str:
    """Say why a result cannot be the state before a failure, if it cannot."""
    if not np.isin(positions, recorded_horizon(n)[0]).all() and not is_stale(n):
        return "lacks some of the snapshots"
    is_physical = settings.has_pressure and len(gas_links(n)) > 0
    stores = store_names(stored_pipes(Grid.read(n).existing(), settings))
    if is_physical and (not has_pressures(n) or not stores.isin(n.stores.index).all()):
        return "lacks pressures or linepack"
    with input_warnings(logged=False):
        table = check(n).table
    broken = table.index[~table.ok & (is_physical | (table.index == "bus balances"))]
    return f"fails `check` in its {broken[0]}" if len(broken) else ""


def _dispatch(n: pypsa.Network, keywords: Mapping[str, Any]) -> None:
    logger.info("The state before a failure needs a dispatch, so the network is solved first.")
    with input_warnings(logged=False):
        status, condition = optimize(
            n, multi_investment_periods=n.has_periods, extra_functionality=_prefer_full, **keywords
        )
    if status != "ok":
        lines = [f"The network has no dispatch to start from ({condition}).", *read_record(n)["diagnosis"]]
        raise InputError("\n  ".join(lines))


def _prefer_full(n: pypsa.Network, snapshots: pd.Index) -> None:
    """Where storage gains nothing, a solver would leave it at any level, and mostly empty."""
    cost = n.get_switchable_as_dense("Generator", "marginal_cost").drop(
        columns=auxiliary_names(n, "Generator")
    )
    positive = cost.to_numpy()[cost.to_numpy() > 0]
    usual = np.median(positive) if len(positive) else 1.0
    weights = n.snapshot_weightings
    reward = FULLEST * usual * weights["objective"].mean() / weights["stores"].sum()
    for item, (component, _) in LEVELS.items():
        if item in n.model.variables:
            level, table = n.model.variables[item], n.c[component].static
            is_waste = table.bus.map(n.buses.carrier).str.lower().str.contains("co2")[level.indexes["name"]]
            n.model.objective += (level * per_name(-reward * ~is_waste, is_waste.index)).sum()


@dataclass(frozen=True)
class Emergency:
    """A network without what a failure sets aside. Its gas buses may fall to the least limit of their grid.

    `floors` are the limits that were lowered for that, by snapshot and bus. `bypasses` names the Link that
    opens while a compressor is out.
    """

    n: pypsa.Network
    floors: pd.DataFrame
    bypasses: dict[Part, Part]

    @classmethod
    def of(cls, n: pypsa.Network, failing: list[Part], settings: Settings) -> Emergency:
        n = compat.without_model(n)
        clear_all_results(n, np.arange(len(n.snapshots)))
        _drop_schedules(n)
        _let_feeds_spill(n)
        bypasses = _add_bypasses(n, failing)
        if not settings.has_pressure:
            return cls(n, pd.DataFrame(index=n.snapshots), bypasses)
        _let_stations_stop(n)
        return cls(n, _lower_floors(n), bypasses)


def _drop_schedules(n: pypsa.Network) -> None:
    """Drop commitment, least loads, costs that bring variables, and what holds over the whole horizon."""
    drop_commitment(n)
    for component, _ in RAMPED.values():
        names = n.c[component].static.index
        put(n, component, "p_min_pu", given(n, component, "p_min_pu", names).clip(max=0))
        put(n, component, "ramp_limit_down", per_name(np.full(len(names), np.nan), names))
    for component, _ in LEVELS.values():
        names = n.c[component].static.index
        put(n, component, "p_set", per_name(np.full(len(names), np.nan), names))
    n.generators["e_sum_min"] = -np.inf
    n.links["pressure_swing_max"] = np.nan
    n.remove("GlobalConstraint", n.global_constraints.index)
    drop_costs(n, [cost_column(flow, scope) for flow in FLOWS for scope in ("bus", "region")])


def _let_feeds_spill(n: pypsa.Network) -> None:
    feed = (-demand_of(n)).clip(min=0)
    loads, peak = n.loads.index[feed.any(axis=0)], feed.max(axis=0)[feed.any(axis=0)]
    names = pd.Index([f"{load} (spilt)" for load in loads], dtype=object)
    share = pd.DataFrame(feed[:, feed.any(axis=0)] / peak, n.snapshots, names)
    add_slack_generators(
        n, "the study", names, n.loads.bus[loads], "spill", p_nom=peak, p_max_pu=share, sign=-1
    )


def _add_bypasses(n: pypsa.Network, failing: list[Part]) -> dict[Part, Part]:
    links = gas_links(n)
    links = links[(links.gas_role == "compressor") & columns.flag(n, "Link", "bypass")[links.index]]
    links = links[links.index.isin([name for kind, name in failing if kind == "Link"])]
    names = pd.Index([f"{name} (bypass)" for name in links.index], dtype=object)
    expected = "another name; the study takes this one"
    refuse(Fault("Link", name, "name", name, expected) for name in names.intersection(n.links.index))
    if len(names):
        own = links[["bus0", "bus1", "p_nom", "active", "build_year", "lifetime"]].set_axis(names)
        roles = np.where(columns.flag(n, "Link", "closable")[links.index], "valve", "short_pipe")
        n.add("Link", names, gas_role=roles, **own)
        for column in ("p_min_pu", "p_max_pu"):
            put(n, "Link", column, columns.pick(given(n, "Link", column, links.index), links.index, names))
    return {("Link", name): ("Link", bypass) for name, bypass in zip(links.index, names, strict=True)}


def _let_stations_stop(n: pypsa.Network) -> None:
    """A station stops below its least inlet pressure, or if it must lift and its drive has nothing."""
    names = n.links.index
    must_lift = anywhere(given(n, "Link", "ratio_min", names) > 1) & (
        columns.text(n, "Link", "drive_bus") != ""
    )
    stops = must_lift | anywhere(given(n, "Link", "inlet_pressure_min", names) > 0)
    stops &= columns.text(n, "Link", "gas_role").isin(["compressor", "regulator"])
    if stops.any():
        n.links["closable"] = columns.flag(n, "Link", "closable") | stops


def _lower_floors(n: pypsa.Network) -> pd.DataFrame:
    """Dense CO2 keeps its limit, below which it would be another fluid."""
    grid, links = Grid.read(n).existing(), gas_links(n)
    names = grid.buses.indexes["name"]
    least = pd.DataFrame(_dense(n, grid.buses.pressure_min), n.snapshots, names)
    links = links[links.bus0.isin(names) & links.bus1.isin(names) & links.active]
    part = connected_parts(len(names), names.get_indexer(links.bus0), names.get_indexer(links.bus1))
    lowest = least.min().groupby([part, pd.factorize(grid.buses.fluid.to_numpy())[0]]).transform("min")
    higher = names[(least > lowest).any()]
    if len(higher):
        put(n, "Bus", "pressure_min", per_name(lowest[higher], higher))
    return least[higher]
