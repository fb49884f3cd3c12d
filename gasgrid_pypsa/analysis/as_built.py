"""`as_built`: a plan's dates in the columns that PyPSA's statistics read."""

from __future__ import annotations

import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.analysis.dataset.solved import solved_record
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.planning.candidates import (
    build_periods,
    components_with_candidates,
    replaced_links,
)
from gasgrid_pypsa.errors import InputError, name_some


def as_built(n: pypsa.Network) -> pypsa.Network:
    """Return a copy of a plan in which `n.statistics` counts each asset only while it is in service.

    PyPSA counts an asset from its `build_year`, which for a candidate is only the earliest period. A solve
    leaves that input alone, so that the next one has the same choice. In the copy, `build_year` is the period
    that was chosen, and the `lifetime` of a replaced Link ends then. To plan again, solve the original.

    Parameters
    ----------
    n : pypsa.Network
        A solved network. It is not changed.

    Returns
    -------
    pypsa.Network
        The copy, with all results.

    Raises
    ------
    InputError
        If a candidate was built in parts over several periods, as `line_investment="relaxed"` allows.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.set_investment_periods([2030, 2040])
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=[0, 500])
    >>> _ = gg.add_candidate_pipes(n, "new", "a", "b", length=9, cost_per_km={500: 1.0})
    >>> _ = gg.optimize(n, method="transport", multi_investment_periods=True)
    >>> gg.as_built(n).statistics.capex().sum().round().to_dict()
    {2030: 0.0, 2040: 9.0}
    """
    if split := [name for own in solved_record(n).get("build_shares", {}).values() for name in own]:
        raise InputError(
            f"Candidates {name_some(split)} are built in several periods; use `gg.plan` for them"
        )
    dated = compat.without_model(n)
    for component in components_with_candidates(n):
        _set(dated, component, "build_year", build_periods(n, component))
    closing = build_periods(n, "Link").groupby(replaced_links(n)).min()
    old = columns.static_table(dated, "Link").loc[closing.index]
    _set(dated, "Link", "lifetime", old.lifetime.clip(upper=closing - old.build_year))
    return dated


def _set(n: pypsa.Network, component: str, column: str, values: pd.Series) -> None:
    if len(values):
        columns.put(n, component, column, columns.per_name(values, values.index))
