"""The headline figures of a solved network."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.analysis.dataset.balance import balance, bus_kinds, significant_rationing
from gasgrid_pypsa.analysis.dataset.solved import Arrays, SolvedNetwork, solved_record
from gasgrid_pypsa.analysis.plan import describe_plan
from gasgrid_pypsa.analysis.transport_cost import transport_figures

FIGURES = ("method", "result_kind", "objective", "lower_bound", "gap", "max_pressure_error")


def summary(n: pypsa.Network) -> pd.Series:
    """Say how a network was solved and how well, and give its gas totals and its cost of transport.

    Parameters
    ----------
    n : pypsa.Network
        A solved network.

    Returns
    -------
    pandas.Series
        Totals are in MWh, and use the `generators` weighting, the periods' years and the scenarios'
        probabilities. `linepack_swing` is the grid's greatest linepack less its least, within any period or
        scenario.

        `cost_per_kg_1000km` is `pipe_cost`, `station_cost` and `drive_cost` together, over `tonne_km`. They
        are for the `transport_gas`, the one gas whose Links have a `capital_cost` or `power_cost`, and NaN if
        none or several have. Capital counts in the periods in which a Link is in service. What drives draw
        and Links lose is valued at the bus's marginal price. `tonne_km` sums each pipe's mean flow, either
        way, times its length. All are weighted, and so discounted, as the objective is.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> _ = gg.optimize(n)
    >>> gg.summary(n)["result_kind"]
    'proven optimum'
    """
    s = SolvedNetwork.of(n)
    totals = gas_totals(s, bus_kinds(s), balance(s))
    return pd.Series({key: s.record[key] for key in FIGURES} | totals | transport_figures(s), dtype=object)


def gas_totals(s: SolvedNetwork, buses: pd.DataFrame, terms: Arrays) -> dict[str, float | None]:
    """CO2 is left out: it is counted in tonnes."""
    burns, links = (buses.grid == "gas") & (buses.unit == "MW"), s.table("Link")
    to_power = 0.0
    for component in ("Link", "Process"):
        table = s.table(component)
        plants = table.bus0.isin(s.buses[burns]) & table.bus1.isin(s.buses[buses.grid == "power"])
        to_power += s.energy(s.result(component, "p0", table.index[plants]))
    return {
        "gas_supply": s.energy(terms["supply"][..., burns]),
        "gas_rationed": s.energy(terms["rationing"][..., burns]),
        "gas_to_power": to_power,
        "linepack_swing": _swing(s, links.index[links.bus0.isin(s.buses[burns])]),
    }


def describe(n: pypsa.Network) -> str:
    """Say in a few lines what the cost is, and how far it can be trusted."""
    record = solved_record(n)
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
    return "\n".join(lines + _unserved(SolvedNetwork.of(n)) + describe_plan(n))


def _unserved(s: SolvedNetwork) -> list[str]:
    buses = bus_kinds(s)
    rationing = significant_rationing(balance(s), buses)
    amounts = []
    for (carrier, unit), places in buses.groupby(["carrier", "unit"]).indices.items():
        if (amount := s.energy(rationing[..., places])) > 0:
            figure = format(amount, ",.0f" if amount >= 100 else ".3g")
            what = "electricity" if carrier == "AC" else carrier
            amounts.append(f"{figure} {'MWh' if unit == 'MW' else 't'} of {what}")
    return [f"Not served: {', '.join(amounts)}."] * bool(amounts)


def _swing(s: SolvedNetwork, links: pd.Index) -> float | None:
    if "linepack" not in s.n.c["Link"].dynamic:
        return None
    level = np.nansum(s.result("Link", "linepack", links), axis=-1)
    periods = np.split(level, np.flatnonzero(s.horizon.starts)[1:], axis=-1)
    return float(max(np.ptp(period, axis=-1).max() for period in periods))
