"""A grid as an add-on: a regional bus's generation and demand are spread over grid buses by shares."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.regions.allocation import fitting_links, share_columns, shares, wanted_links
from gasgrid_pypsa.components.regions.ports import DEMAND, GENERATION, allocated_generation, allocation_links
from gasgrid_pypsa.components.regions.zones import regional_buses
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.regions.terms import Terms, add_rows, dense, everywhere, inflows, variable_labels


def define_allocation(c: Context) -> None:
    """Open the Links of each grid bus, and tie them to its shares (TIMES grid features, 3.3.1)."""
    parents = regional_buses(c.n)
    if parents.empty:
        return
    wanted = wanted_links(c.n)
    if len(missing := wanted.index.difference(fitting_links(c.n, wanted))):
        raise InputError(
            f"The model lacks the Links {name_some(missing)}. Call `gg.prepare(n)` after the last change "
            "to the network, and before `n.optimize`."
        )
    for side in ("lower", "upper"):
        c.drop_rows(f"Link-fix-p-{side}", everywhere(c, wanted.index))
    define_generation_shares(c, parents)
    define_demand_shares(c, parents)


def define_generation_shares(c: Context, parents: pd.Series) -> None:
    """g(b) = Σ_k share(b, k) · G(r, k), with G(r, k) what the ports that use the shares k generate at r."""
    ports = allocated_generation(c.n)
    column = share_columns(c.n, ports)
    keys = ports.bus + ": " + column
    totals = pd.Index(keys.unique(), dtype=object)
    parts = [Terms.of(variable_labels(c, "Link-p", allocation_links(parents.index, GENERATION)))]
    if len(totals):
        c.add_variables("Region-generation", everywhere(c, totals))
        total = variable_labels(c, "Region-generation", totals)
        summed = inflows(c, ports).into(totals.get_indexer(keys)).times(-1)
        add_rows(c, "Region-generation_sum", [Terms.of(total), summed], "=", 0, everywhere(c, totals))
    for key in column.unique():
        labels = variable_labels(c, "Region-generation", pd.Index(parents + f": {key}"))
        parts.append(_less_share(c, key, parents.index, labels))
    add_rows(c, "Region-generation_share", parts, "=", 0, everywhere(c, parents.index))


def define_demand_shares(c: Context, parents: pd.Series) -> None:
    """d(b) = share(b) · D(r).

    Only the regional bus's own balance says that D(r) is its demand. A second row for that would
    leave its price undetermined; this way the price is Σ_b share(b) · price(b).
    """
    c.add_variables("Region-demand", everywhere(c, pd.Index(parents.unique())))
    taken = Terms.of(variable_labels(c, "Link-p", allocation_links(parents.index, DEMAND)))
    share = _less_share(
        c, "demand_share", parents.index, variable_labels(c, "Region-demand", pd.Index(parents))
    )
    add_rows(c, "Region-demand_share", [taken, share], "=", 0, everywhere(c, parents.index))


def _less_share(c: Context, column: str, buses: pd.Index, totals: np.ndarray) -> Terms:
    return Terms.of(totals).times(-dense(c, shares(c.n, column, buses)).to_numpy())
