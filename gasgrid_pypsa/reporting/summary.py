"""The headline figures of a solved network."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.companions import RATIONING_CARRIERS
from gasgrid_pypsa.components.grid import gas_links
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.record import read_record, recorded_horizon
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.reporting.plan import describe_plan
from gasgrid_pypsa.reporting.state import solved

FIGURES = ("method", "result_kind", "objective", "lower_bound", "gap", "max_pressure_error")
POWER_CARRIERS = ("AC", "DC", "low voltage", "electricity")


def summary(n: pypsa.Network) -> pd.Series:
    """Return how a network was solved and how well, and its gas totals in MWh.

    Totals use the `generators` weighting, the periods' years and the scenarios' probabilities.
    `linepack_swing` is the grid's greatest linepack less its least, within any period or scenario.
    """
    record = _solved_record(n)
    horizon = Horizon.of(n, n.snapshots[recorded_horizon(n)[0]], "period")
    links, generators = columns.static_table(n, "Link"), columns.static_table(n, "Generator")
    gas_buses = pd.Index([*gas_links(n).bus0, *gas_links(n).bus1])
    generators = generators[generators.bus.isin(gas_buses)]
    rations = generators.carrier.isin(RATIONING_CARRIERS)
    to_power = links.bus0.isin(gas_buses) & links.bus1.map(columns.static_table(n, "Bus").carrier).isin(
        POWER_CARRIERS
    )
    totals = {
        "gas_supply": _total(n, horizon, "Generator", "p", generators.index[~rations]),
        "gas_rationed": _total(n, horizon, "Generator", "p", generators.index[rations]),
        "gas_to_power": _total(n, horizon, "Link", "p0", links.index[to_power]),
        "linepack_swing": _swing(n, horizon),
    }
    return pd.Series({key: record[key] for key in FIGURES} | totals, dtype=object)


def describe(n: pypsa.Network) -> str:
    """Say in a few lines what the cost is, and how far it can be trusted."""
    record = _solved_record(n)
    lines = [f"Cost {record['objective']:,.2f} by method '{record['method']}': {record['result_kind']}."]
    if record["lower_bound"] is not None:
        gap = "" if record["gap"] is None else f", a gap of {record['gap']:.2%}"
        lines.append(f"Lower bound {record['lower_bound']:,.2f}{gap}.")
    if record["max_pressure_error"] is None:
        lines.append("Pressures were not modelled.")
    elif "pressure_error" in n.c["Link"].dynamic:
        lines.append(f"The worst pipe is {record['max_pressure_error']:.2g} bar from its law.")
    if record["condition"] == "time_limit":
        lines.append("The time limit was hit.")
    return "\n".join(lines + describe_plan(n))


def _solved_record(n: pypsa.Network) -> dict:
    record = read_record(n)
    if record.get("status") != "ok":
        raise InputError(
            "The network holds no result of `gg.optimize`; after the bare hook, call `gg.finalize`"
        )
    if n.objective is not None and not np.isclose(n.objective, record["objective"], rtol=1e-6):
        raise InputError("The network was solved again without the gas physics, so its gas results are stale")
    return record


def _total(n: pypsa.Network, horizon: Horizon, component: str, column: str, names: pd.Index) -> float:
    hours = n.snapshot_weightings["generators"]
    if n.has_periods:
        hours = hours.mul(n.investment_period_weightings["years"], level="period")
    energy = solved(n, horizon, component, column, names) * horizon.array(
        hours.to_numpy(float)[horizon.positions]
    )
    if n.has_scenarios:
        energy = energy * xr.DataArray(n.scenario_weightings["weight"].to_numpy(), dims="scenario")
    return float(energy.sum())


def _swing(n: pypsa.Network, horizon: Horizon) -> float | None:
    if "linepack" not in n.c["Link"].dynamic:
        return None
    level = solved(n, horizon, "Link", "linepack", gas_links(n).index).sum("name").to_numpy()
    periods = np.split(level, np.flatnonzero(horizon.starts)[1:], axis=-1)
    return float(max(np.ptp(period, axis=-1).max() for period in periods))
