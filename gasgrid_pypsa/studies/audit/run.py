"""`audit`: can a solved network's gas flows physically happen, where not, and at what extra cost?"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import strategy
from gasgrid_pypsa.analysis.dataset.assets import running_costs
from gasgrid_pypsa.analysis.measures import PRESSURE_TOLERANCE
from gasgrid_pypsa.compat import without_model
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names
from gasgrid_pypsa.components.gas.corridors import are_corridors
from gasgrid_pypsa.components.gas.drives import drive_buses
from gasgrid_pypsa.components.gas.grid import Grid, gas_links
from gasgrid_pypsa.components.horizon import cost_weights, energy_weights
from gasgrid_pypsa.components.record import read_record, recorded_settings
from gasgrid_pypsa.components.validation import validate
from gasgrid_pypsa.components.warnings import FREE_PRESSURE, input_warnings
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.eur.design import Overrides
from gasgrid_pypsa.eur.physics import bill_by_load, give_physics
from gasgrid_pypsa.optimization.optimize import optimize
from gasgrid_pypsa.settings import EXACT_METHODS, METHODS_BY_SETTING, takes_settings
from gasgrid_pypsa.studies.audit.delivery import (
    SLACKS,
    add_slacks,
    gas_side,
    limits_met,
    near_flows,
    rerouted_links,
    slack,
    unserved_buses,
    withdrawals,
)
from gasgrid_pypsa.studies.audit.redispatch import (
    Limits,
    chosen_positions,
    cut,
    frozen,
    hold_linepack,
    series,
    unknown_limits,
    windows,
)
from gasgrid_pypsa.studies.audit.result import Audit, joined, recorded

logger = logging.getLogger(__name__)

COST_TOLERANCE = 1e-4
COST_METHODS = ("auto", "exact", "corridor")
LOCAL = "A local search found this. It is the least shortfall that it could find, and no proof."


@takes_settings(without=["directions", "points", "degree", "form"])
def audit(
    n: pypsa.Network,
    snapshots: Sequence[Any] | pd.Index | slice | None = None,
    *,
    cost: bool = True,
    cost_method: Literal["auto", "exact", "corridor"] = "auto",
    pressure: Mapping[str, tuple[float, float]] | None = None,
    spacing: float | Mapping[str, float] | None = None,
    ratio_max: float | Mapping[str, float] | None = None,
    compression: Literal["load", "fixed"] = "load",
    shedding_price: float = 1e4,
    extra_functionality: Callable[[pypsa.Network, pd.Index], None] | None = None,
    **keywords: Any,
) -> Audit:
    """Test a result against the exact gas physics, with the capacities that it built.

    First the gas grid alone must carry what each bus drew and fed in. For the cost, the whole network is
    then dispatched with the physics, and compared with the result's own operating cost.

    Parameters
    ----------
    n : pypsa.Network
        A solved network, which is not changed. Pipelines without physics get that of `add_gas_physics`.
    snapshots : sequence or slice, optional
        Snapshots that follow each other, by default all. A slice may hold the start of a label, such as
        `slice("2013-01-14", "2013-01-16")`.
    cost : bool, default True
        Whether to find the extra cost, which takes by far the longest.
    cost_method : {'auto', 'exact', 'corridor'}, default 'auto'
        The physics of that dispatch: the exact law, by `method`, or the corridor model. With `auto` it is
        the corridor model for a large grid that it describes.
    pressure : dict, optional
        The least and greatest pressure in bar by gas, as for `add_gas_physics`.
    spacing, ratio_max : float or dict, optional
        The most km between compressor stations, and their greatest ratio, as for `add_gas_physics`.
    compression : {'load', 'fixed'}, default 'load'
        Whether PyPSA-Eur's pipelines draw the power that their pressures take, or keep their `efficiency2`.
    window : {'auto', 'whole'} or int, default 'auto'
        The most snapshots to audit at once. With `auto` it follows from the number of pipes.
    shedding_price : float, default 10000
        The price of a MWh that no dispatch can carry.
    extra_functionality : callable, optional
        Adds your constraints to both dispatches, as for `optimize`.
    method : {'exact', 'sequential', 'mpcc', 'two-phase'}, default 'exact'
        How the Weymouth equation is solved.
    time_limit : float, optional
        Seconds for each of the three solves of a window.
    **keywords
        Any other keyword of `optimize`, such as `solver_name`.

    Returns
    -------
    Audit
        Whether the flows can happen, where not, and at what extra cost.

    Raises
    ------
    InputError
        If the network has no result or no gas grid, or a keyword is wrong.

    Examples
    --------
    Solved without pressure, this illustrative pipe carries 500 MW. It can carry 400, and the rest costs 30
    more for each MWh.

    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10, p_nom=1000)
    >>> n.add("Generator", ["well", "tank"], bus=["a", "b"], p_nom=1000, marginal_cost=[10, 40])
    >>> n.add("Load", "town", bus="b", p_set=500)
    >>> _ = gg.optimize(n, method="transport")
    >>> result = gg.audit(n)
    >>> result.feasible, round(result.extra_cost)
    (False, 3000)
    """
    _check_options(shedding_price, cost, cost_method, extra_functionality, keywords)
    assumed = {"pressure": pressure, "spacing": spacing, "ratio_max": ratio_max}
    overrides = Overrides.parse(assumed | {"compression": compression})
    positions, whole = chosen_positions(n, snapshots), frozen(n)
    solved_as, filed = _as_solved(whole), _operating_costs(whole) if cost else None
    if (pipelines := give_physics(whole, overrides)).empty and gas_links(whole).empty:
        raise InputError(
            "The network has no gas grid: no pipeline of gas, H2 or CO2, and no Link with a gas_role"
        )
    validate(whole)
    if compression == "fixed" and len(driven := pipelines.intersection(drive_buses(whole).index)):
        raise InputError(
            f"compression is 'fixed', but pipelines {name_some(driven)} were solved with a drive_bus"
        )
    error = read_record(n).get("max_pressure_error")
    is_physical = error is not None and error <= PRESSURE_TOLERANCE and not any(assumed.values())
    swings = not auxiliary_names(whole, "Store").empty
    parts = windows(whole, positions, _window(whole, keywords, is_physical or not swings))
    is_large = len(parts[0]) * len(gas_links(whole)) > strategy.AUDIT_EXACT_COST_UP_TO_EQUATIONS
    if cost and cost_method == "auto" and is_large and are_corridors(Grid.read(whole)):
        cost_method = "corridor"
    task = _Task(
        whole,
        pipelines[:0] if overrides.compression == "fixed" else pipelines,
        is_physical and keywords.get("linepack", True),
        filed,
        solved_as,
        cost_method == "corridor",
        {"multi_investment_periods": whole.has_periods, **keywords},
        extra_functionality,
        shedding_price,
    )
    found = task.audited(parts[0])
    for number, part in enumerate(parts[1:], 2):
        logger.info("Auditing window %d of %d.", number, len(parts))
        with input_warnings(False):
            found = joined(found, task.audited(part))
    return recorded(_with_notes(found, whole, len(parts), task.is_held))


@dataclass(frozen=True)
class _Task:
    """`filed` is the result's operating cost by snapshot, and None if no cost is wanted."""

    whole: pypsa.Network
    billed_by_load: pd.Index
    is_held: bool
    """Whether a part starts and ends with the result's linepack."""
    filed: np.ndarray | None
    solved_as: dict[str, Any]
    costs_by_corridor: bool
    keywords: dict[str, Any]
    own: Callable[[pypsa.Network, pd.Index], None] | None
    shedding_price: float

    def audited(self, positions: np.ndarray) -> Audit:
        n, is_part = cut(self.whole, positions), len(positions) < len(self.whole.snapshots)
        cycle = self.keywords.get("linepack_cycle", "auto")
        linepack = hold_linepack(n, cycle) if is_part and self.is_held else pd.Series()
        drawn, limits = withdrawals(n), Limits.of(n, is_part, linepack, self.own)
        before = None if self.filed is None else without_model(n)
        if len(self.billed_by_load):
            bill_by_load(n, self.billed_by_load)
        found = _deliver(n, drawn, linepack, self.keywords)
        if self.filed is None or found.network is None:
            return found
        for network in (before, n):
            add_slacks(network, drawn, self.shedding_price)
        keywords = self.keywords | {"extra_functionality": limits}
        shared = {key: keywords[key] for key in keywords.keys() - {*METHODS_BY_SETTING, "ipopt_options"}}
        if self.costs_by_corridor:
            keywords = shared | {"method": "corridor", "velocity_max": keywords.get("velocity_max")}
        filed = float(self.filed[positions].sum())
        return _with_cost(found, before, n, drawn.columns, filed, shared | self.solved_as, keywords)


def _window(n: pypsa.Network, keywords: dict[str, Any], may_split: bool) -> int:
    """Take the length of a window out of the keywords. With an `overlap`, `optimize` joins its own.

    So it does for linepack that the result's pressures do not back: no window could start or end with that.
    """
    asked = keywords.get("window", "auto")
    if "overlap" in keywords or asked == "whole" or (asked == "auto" and not may_split):
        return len(n.snapshots)
    keywords.pop("window", None)
    if asked == "auto":
        return max(strategy.AUDIT_WINDOW_EQUATIONS // len(gas_links(n)), strategy.AUDIT_WINDOW_SNAPSHOTS)
    if isinstance(asked, bool) or not isinstance(asked, Integral) or int(asked) < 2:
        raise InputError(f"window is {asked!r}; expected 'auto', 'whole', or 2 snapshots or more")
    return int(asked)


def _check_options(price: float, cost: bool, cost_method: str, own: object, keywords: dict[str, Any]) -> None:
    if not (isinstance(price, Real) and 0 < price < math.inf):
        raise InputError(f"shedding_price is {price!r}; expected a price above 0")
    if (method := keywords.get("method", "exact")) not in EXACT_METHODS:
        raise InputError(f"method is {method!r}; expected one with the exact law: {', '.join(EXACT_METHODS)}")
    if cost_method not in COST_METHODS:
        raise InputError(f"cost_method is {cost_method!r}; expected one of {', '.join(COST_METHODS)}")
    for name, is_given in (("extra_functionality", own is not None), ("cost_method", cost_method != "auto")):
        if is_given and not cost:
            raise InputError(f"{name} is for the second dispatch, so it has no effect without `cost`")


def _as_solved(n: pypsa.Network) -> dict[str, Any]:
    """Return the settings of the gas physics that the result was solved with."""
    settings = recorded_settings(n)
    if n.buses_t.get("pressure", pd.DataFrame()).empty:
        return {"method": "transport"}
    if settings is None:
        return {"method": "taylor", "linepack": "linepack" in n.links_t}
    return settings.model_dump(
        include={"method", "linepack", "linepack_cycle", *METHODS_BY_SETTING} - {"bound", "starts"}
    )


def _operating_costs(n: pypsa.Network) -> np.ndarray:
    """Return what each snapshot adds to the objective."""
    return np.asarray(running_costs(n).sum(axis=1) * cost_weights(n, n.has_periods))


def _deliver(
    whole: pypsa.Network, drawn: pd.DataFrame, linepack: pd.Series, keywords: dict[str, Any]
) -> Audit:
    flows, n = series(whole, "Link", "p0", gas_links(whole).index), gas_side(whole, drawn)
    with input_warnings(True, but=FREE_PRESSURE):  # this copy has lost its electric drives
        status, condition = optimize(n, extra_functionality=near_flows(flows, linepack), **keywords)
    record = read_record(n)
    if status != "ok":
        return Audit(False if condition == "infeasible" else None, notes=record["diagnosis"])
    buses = unserved_buses(n, drawn)
    if len(buses) and condition != "optimal":
        return Audit(None, notes=[f"The solver stopped ({condition}) before every bus was served."])
    notes = [*limits_met(n, buses), LOCAL] if len(buses) else []
    summary = {kind: float(buses[kind].sum()) for kind in SLACKS}
    summary["max_pressure_error"] = record["max_pressure_error"]
    pipes = rerouted_links(n, flows, drawn)
    return Audit(buses.empty, buses, pipes, pd.Series(summary, dtype=object), n, notes)


def _with_cost(
    found: Audit,
    before: pypsa.Network,
    n: pypsa.Network,
    buses: pd.Index,
    filed: float,
    solved_as: dict[str, Any],
    keywords: dict[str, Any],
) -> Audit:
    """Dispatch with the physics, and as it was solved, which tells what the physics did not change."""
    for network, options, how in ((before, solved_as, "as solved"), (n, keywords, "with the physics")):
        status, condition = optimize(network, **options)
        if status != "ok":
            note = f"The extra cost is not known: the dispatch {how} ended as '{condition}'."
            return replace(found, notes=[*found.notes, note, *read_record(network)["diagnosis"]])
    record, physical = read_record(n), float(_operating_costs(n).sum())
    shed = sum(slack(n, buses, kind).sum(axis=1) for kind in SLACKS)
    unproven = math.nan if record["lower_bound"] is None else n.objective - record["lower_bound"]
    summary = {
        "solved_cost": filed,
        "redispatched_cost": float(_operating_costs(before).sum()),
        "physical_cost": physical,
        "extra_cost": physical - filed,
        "extra_cost_bound": physical - filed - unproven,
        "compression": float(energy_weights(n) @ series(n, "Link", "compressor_power").sum(axis=1)),
        "shed": float(n.snapshot_weightings["generators"] @ shed),
        "shedding_cost": float(cost_weights(n, n.has_periods) @ shed) * n.generators.marginal_cost.iloc[-1],
        "result_kind": record["result_kind"],
        "max_pressure_error": max(record["max_pressure_error"], found.summary.max_pressure_error),
    }
    summary |= {key: record[key] for key in ("hub_energy", "feed_energy") if key in record}
    return replace(found, summary=pd.Series({**found.summary, **summary}), network=n)


def _with_notes(found: Audit, n: pypsa.Network, count: int, is_held: bool) -> Audit:
    notes, s = list(found.notes), found.summary
    if count > 1:
        linepack = "so does linepack" if is_held else "linepack is cyclic within it"
        notes.append(f"In each of {count} windows storage starts and ends as it was solved, and {linepack}.")
    if not math.isnan(found.extra_cost):
        if "hub_energy" in s:
            notes.append(
                "The cost is the corridor model's, which keeps to the safe side of each limit. Its "
                f"stations take {s.compression:,.0f} MWh of work, "
                f"and it leaves out {s.hub_energy:+,.0f} MWh at hubs. `cost_method='exact'` bills that too."
            )
        if found.feasible and s.shed > COST_TOLERANCE * s.compression > 0:
            notes.append(
                "The pipes can carry what is shed, but their drives lack the power for it where they draw. "
                "`compression='fixed'` keeps PyPSA-Eur's own share and places."
            )
        if len(unknown := unknown_limits(n)):
            notes.append(
                f"The cost leaves out the GlobalConstraints {name_some(unknown)}, whose type is not known."
            )
        if abs(change := s.redispatched_cost - s.solved_cost) > COST_TOLERANCE * abs(s.solved_cost) + 1:
            notes.append(
                f"Of the extra cost, {change:+,.0f} comes about when the file is dispatched again as it was "
                "solved. That solve had constraints or options which the file lacks, stopped short of its "
                "optimum, or relaxed the physics of pipes that were then extendable."
            )
    return replace(found, notes=notes)
