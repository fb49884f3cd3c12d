"""The totals of each gas, and the time that they cover."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis.dataset.solved import Arrays, SolvedNetwork
from gasgrid_pypsa.components.planning.candidates import period_years

TOTALS = {"supply": "supply", "demand": "demand", "rationed": "rationing", "converted": "conversion"}
"""Each total, with its term of the balance."""


def totals_by_gas(s: SolvedNetwork, buses: pd.DataFrame, terms: Arrays) -> pd.DataFrame:
    """Return a row for each carrier of the gas buses, with the Dataset's variables as its columns."""
    rows = {}
    for gas, own in buses[buses.grid == "gas"].groupby("carrier", sort=False):
        at = s.buses.isin(own.index)
        row = {key: s.energy(terms[term][..., at]) for key, term in TOTALS.items()}
        row |= {"to_power": _to_power(s, own.index, buses), "linepack_swing": _swing(s, own.index)}
        rows[gas] = {f"{key}_by_gas": value for key, value in row.items()}
        rows[gas] |= {"gas_unit": "MWh" if own.unit.iloc[0] == "MW" else "t"}  # type: ignore[dict-item]
    return pd.DataFrame.from_dict(rows, orient="index")


def energy_totals(s: SolvedNetwork, buses: pd.DataFrame, terms: Arrays) -> dict[str, float | None]:
    """Return the totals over all gases that burn, which CO2 does not, and what the other grids ration."""
    burns = (buses.grid == "gas") & (buses.unit == "MW")
    swing = _swing(s, s.buses[burns])
    others = {f"{grid}_rationed": buses.grid == grid for grid in ("power", "heat")}
    return {
        "gas_supply": s.energy(terms["supply"][..., burns]),
        "gas_rationed": s.energy(terms["rationing"][..., burns]),
        "gas_to_power": _to_power(s, s.buses[burns], buses),
        "linepack_swing": None if np.isnan(swing) else swing,
        **{key: s.energy(terms["rationing"][..., at]) if at.any() else None for key, at in others.items()},
    }


def time_covered(s: SolvedNetwork) -> Arrays:
    """Return the hours behind totals and behind running costs, and the periods' years and weights."""
    values = {"total_hours": s.hours.sum(), "cost_hours": s.cost_weights.sum(), "total_years": np.nan}
    if not s.n.has_periods:
        return values
    years = period_years(s.n)[s.n.periods.get_indexer(s.periods[s.period_starts])]
    return values | {"total_years": years.sum(), "period_years": years, "period_weight": s.period_weights}


def _to_power(s: SolvedNetwork, at: pd.Index, buses: pd.DataFrame) -> float:
    burnt = 0.0
    for component in ("Link", "Process"):
        table = s.table(component)
        plants = table.index[table.bus0.isin(at) & table.bus1.isin(s.buses[buses.grid == "power"])]
        burnt += s.energy(s.result(component, "p0", plants)) if len(plants) else 0.0
    return burnt


def _swing(s: SolvedNetwork, at: pd.Index) -> float:
    if "linepack" not in s.n.c["Link"].dynamic:
        return np.nan
    links = s.table("Link")
    level = np.nansum(s.result("Link", "linepack", links.index[links.bus0.isin(at)]), axis=-1)
    periods = np.split(level, np.flatnonzero(s.horizon.starts)[1:], axis=-1)
    return float(max(np.ptp(period, axis=-1).max() for period in periods))
