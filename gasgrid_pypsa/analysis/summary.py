"""The headline figures of a solved network."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.analysis.dataset.balance import balance, bus_kinds
from gasgrid_pypsa.analysis.dataset.hydraulics import worst_mismatch
from gasgrid_pypsa.analysis.dataset.solved import SolvedNetwork
from gasgrid_pypsa.analysis.dataset.totals import energy_totals, time_covered, totals_by_gas
from gasgrid_pypsa.analysis.dataset.variables import OF_ONE_GAS
from gasgrid_pypsa.analysis.findings import significant_rationing
from gasgrid_pypsa.analysis.plan import describe_plan
from gasgrid_pypsa.analysis.transport_cost import TRANSPORT_FIGURES, transport_costs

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
        `max_pressure_mismatch` is the most bar by which a pipe's upstream pressure differs from what its flow
        needs. `max_pressure_error` is the error in squared pressures over the sum of the two, which has no
        bound near 0 bar.

        Totals are in MWh over `total_hours`, which are the `generators` weightings times the periods' years,
        and are expected values over the scenarios. `linepack_swing` is the grid's greatest linepack less its
        least, within any period or scenario. With several gases, each has its own totals, as in
        `gas_supply of H2`, and the plain ones are over all that burn. `power_rationed` and `heat_rationed`
        are what those grids do not serve.

        The levelised cost of transport, `cost_per_kg_1000km` or `cost_per_mwh_1000km`, is `pipe_cost`,
        `station_cost` and `drive_cost` together, over each pipe's mean flow, either way, times its length.
        They are for the `transport_gas`, the one gas whose Links have a `capital_cost` or `power_cost`. If
        several have, these are NaN, and each has its own, as in `pipe_cost of H2`. Capital counts in the
        periods in which a Link is in service, whether it is new or not. What drives draw and Links lose is
        valued at the bus's marginal price. All are weighted, and so discounted, as the objective is.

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
    buses, terms, transport = bus_kinds(s), balance(s), transport_costs(s)
    figures = {key: s.record[key] for key in FIGURES} | {"max_pressure_mismatch": worst_mismatch(s)}
    figures |= energy_totals(s, buses, terms)
    figures |= dict.fromkeys(TRANSPORT_FIGURES, np.nan)
    if len(transport) == 1:
        figures |= {"transport_gas": transport.index[0], **transport.iloc[0].to_dict()}
    figures |= {key: float(value) for key, value in time_covered(s).items() if not np.ndim(value)}
    gases = totals_by_gas(s, buses, terms)
    if len(gases) > 1:
        figures |= _of_each(gases[gases.gas_unit == "MWh"][list(OF_ONE_GAS)].rename(columns=OF_ONE_GAS))
    return pd.Series(figures | (_of_each(transport) if len(transport) > 1 else {}), dtype=object)


def _of_each(table: pd.DataFrame) -> dict[str, float]:
    return {f"{key} of {gas}": float(value) for key, column in table.items() for gas, value in column.items()}


def describe(n: pypsa.Network) -> str:
    """Say in a few lines what the cost is, and how far it can be trusted."""
    record = (s := SolvedNetwork.of(n)).record
    lines = [f"Cost {record['objective']:,.2f} by method '{record['method']}': {record['result_kind']}."]
    if record["lower_bound"] is not None:
        gap = "" if record["gap"] is None else f", a gap of {record['gap']:.2%}"
        lines.append(f"Lower bound {record['lower_bound']:,.2f}{gap}.")
    if record["max_pressure_error"] is None:
        lines.append("Pressures were not modelled.")
    elif "pressure_error" in n.c["Link"].dynamic:
        lines.append(f"The worst pipe is {worst_mismatch(s):.2g} bar from the pressure that its flow needs.")
    if record["condition"] == "time_limit":
        lines.append("The time limit was hit.")
    return "\n".join(lines + _unserved(s) + describe_plan(n))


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
