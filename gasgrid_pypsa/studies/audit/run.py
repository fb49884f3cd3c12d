"""`audit`: can a solved network's gas flows physically happen, where not, and at what extra cost?"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd
import pypsa

from gasgrid_pypsa.compat import without_model
from gasgrid_pypsa.components.gas.grid import gas_links
from gasgrid_pypsa.components.horizon import cost_weights
from gasgrid_pypsa.components.record import read_record, recorded_settings
from gasgrid_pypsa.components.validation import validate
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.eur.design import Overrides
from gasgrid_pypsa.eur.physics import give_physics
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
from gasgrid_pypsa.studies.audit.redispatch import Limits, chosen_positions, frozen, series, unknown_limits
from gasgrid_pypsa.studies.audit.result import Audit, recorded

COST_TOLERANCE = 1e-4
LOCAL = "A local search found this. It is the least shortfall that it could find, and no proof."


@takes_settings(without=["directions", "points", "degree"])
def audit(
    n: pypsa.Network,
    snapshots: Sequence[Any] | pd.Index | slice | None = None,
    *,
    cost: bool = True,
    pressure: Mapping[str, tuple[float, float]] | None = None,
    spacing: float | Mapping[str, float] | None = None,
    ratio_max: float | Mapping[str, float] | None = None,
    shedding_price: float = 1e4,
    extra_functionality: Callable[[pypsa.Network, pd.Index], None] | None = None,
    **keywords: Any,
) -> Audit:
    """Test a result against the exact gas physics, with the capacities that it built.

    First the gas grid alone must carry what each bus drew and fed in. For the cost, the whole network is
    then dispatched twice: as it was solved, and with the physics.

    Parameters
    ----------
    n : pypsa.Network
        A solved network, which is not changed. Pipelines without physics get that of `add_gas_physics`.
    snapshots : sequence or slice, optional
        Snapshots that follow each other, by default all. A slice may hold the start of a label, such as
        `slice("2013-01-14", "2013-01-16")`.
    cost : bool, default True
        Whether to find the extra cost, which takes by far the longest.
    pressure : dict, optional
        The least and greatest pressure in bar by gas, as for `add_gas_physics`.
    spacing, ratio_max : float or dict, optional
        The most km between compressor stations, and their greatest ratio, as for `add_gas_physics`.
    shedding_price : float, default 10000
        The price of a MWh that no dispatch can carry.
    extra_functionality : callable, optional
        Adds your constraints to both dispatches, as for `optimize`.
    method : {'exact', 'sequential', 'mpcc', 'two-phase'}, default 'exact'
        How the Weymouth equation is solved.
    time_limit : float, optional
        Seconds for each of the three solves.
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
    _check_options(shedding_price, cost, extra_functionality, keywords)
    overrides = Overrides.parse({"pressure": pressure, "spacing": spacing, "ratio_max": ratio_max})
    positions = chosen_positions(n, snapshots)
    whole = frozen(n, positions)
    solved_as, filed = _as_solved(whole), _operating_cost(whole) if cost else math.nan
    if give_physics(whole, overrides).empty and gas_links(whole).empty:
        raise InputError(
            "The network has no gas grid: no pipeline of gas, H2 or CO2, and no Link with a gas_role"
        )
    validate(whole)
    keywords = {"multi_investment_periods": whole.has_periods, **keywords}
    drawn = withdrawals(whole)
    found = _deliver(whole, drawn, keywords)
    if not cost or found.network is None:
        return recorded(found)
    limits = Limits.of(whole, len(positions) < len(n.snapshots), extra_functionality)
    add_slacks(whole, drawn, shedding_price)
    return recorded(
        _with_cost(found, whole, drawn.columns, filed, solved_as, keywords | {"extra_functionality": limits})
    )


def _check_options(price: float, cost: bool, own: object, keywords: dict[str, Any]) -> None:
    if not (isinstance(price, Real) and 0 < price < math.inf):
        raise InputError(f"shedding_price is {price!r}; expected a price above 0")
    if (method := keywords.get("method", "exact")) not in EXACT_METHODS:
        raise InputError(f"method is {method!r}; expected one with the exact law: {', '.join(EXACT_METHODS)}")
    if own is not None and not cost:
        raise InputError("extra_functionality is for the second dispatch, so it has no effect without `cost`")


def _as_solved(n: pypsa.Network) -> dict[str, Any]:
    """Return the settings of the gas physics that the result was solved with."""
    settings = recorded_settings(n)
    if n.buses_t.get("pressure", pd.DataFrame()).empty:
        return {"method": "transport"}
    if settings is None:
        return {"method": "taylor", "linepack": "linepack" in n.links_t}
    return settings.model_dump(
        include={"method", "linepack", "linepack_cycle", *METHODS_BY_SETTING} - {"bound"}
    )


def _operating_cost(n: pypsa.Network) -> float:
    return float(n.statistics.opex(round=10).to_numpy(float, na_value=0.0).sum())


def _deliver(whole: pypsa.Network, drawn: pd.DataFrame, keywords: dict[str, Any]) -> Audit:
    flows, n = series(whole, "Link", "p0", gas_links(whole).index), gas_side(whole, drawn)
    status, condition = optimize(n, extra_functionality=near_flows(flows), **keywords)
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
    n: pypsa.Network,
    buses: pd.Index,
    filed: float,
    solved_as: dict[str, Any],
    keywords: dict[str, Any],
) -> Audit:
    """Compare two dispatches under the same constraints, so that one which the file lacks is no gain."""
    before = without_model(n)
    shared = {
        key: value for key, value in keywords.items() if key not in (*METHODS_BY_SETTING, "ipopt_options")
    }
    for network, options, how in (
        (before, shared | solved_as, "as solved"),
        (n, keywords, "with the physics"),
    ):
        status, condition = optimize(network, **options)
        if status != "ok":
            note = f"The extra cost is not known: the dispatch {how} ended as '{condition}'."
            return replace(found, notes=[*found.notes, note, *read_record(network)["diagnosis"]])
    record = read_record(n)
    shed = sum(slack(n, buses, kind).sum(axis=1) for kind in SLACKS)
    summary = {
        "solved_cost": float(before.objective),
        "physical_cost": float(n.objective),
        "extra_cost": float(n.objective - before.objective),
        "extra_cost_bound": math.nan
        if record["lower_bound"] is None
        else record["lower_bound"] - before.objective,
        "shed": float(n.snapshot_weightings["generators"] @ shed),
        "shedding_cost": float(cost_weights(n, n.has_periods) @ shed) * n.generators.marginal_cost.iloc[-1],
        "result_kind": record["result_kind"],
        "max_pressure_error": max(record["max_pressure_error"], found.summary.max_pressure_error),
    }
    notes = [*found.notes, *_missing_constraints(before, filed)]
    return replace(found, summary=pd.Series({**found.summary, **summary}), network=n, notes=notes)


def _missing_constraints(again: pypsa.Network, filed: float) -> list[str]:
    notes = []
    if len(unknown := unknown_limits(again)):
        notes.append(
            f"The cost leaves out the GlobalConstraints {name_some(unknown)}, whose type is not known."
        )
    if abs(change := _operating_cost(again) - filed) > COST_TOLERANCE * abs(filed) + 1:
        notes.append(
            f"Dispatched again as it was solved, the file's cost of {filed:,.0f} changes by {change:+,.0f}. "
            "That solve had constraints or options which the file lacks, or relaxed the physics of pipes "
            "that were then extendable. The extra cost does not count this change."
        )
    return notes
