"""Helpers that offer new pipes to the plan, and old pipes a second life."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.add import DERIVED_CAPACITY, Names, add_pipes
from gasgrid_pypsa.components.columns import given, per_name
from gasgrid_pypsa.components.grid import anywhere
from gasgrid_pypsa.errors import Fault, InputError, suggestion

GEOMETRY = ("length", "diameter", "roughness", "friction")


def add_candidate_pipes(
    n: pypsa.Network,
    routes: Names,
    bus0: Any,
    bus1: Any,
    *,
    length: Any,
    cost_per_km: Mapping[float, float],
    **attributes: Any,
) -> pd.Index:
    """Offer each route in each diameter, of which one at most is built. Return the candidates' names.

    `cost_per_km` maps diameters in mm to costs. Like PyPSA's `capital_cost`, they are the cost for the
    time that a period's snapshots stand for, such as an annuity. The other arguments are one value, or
    one for each route. A candidate's size is the most that the pressure limits can drive through it.
    """
    if not isinstance(cost_per_km, Mapping) or not cost_per_km:
        raise InputError("add_candidate_pipes: give `cost_per_km` as {diameter in mm: cost per km}")
    table = _table(routes, {"bus0": bus0, "bus1": bus1, "length": length, **attributes})
    options = pd.DataFrame({"diameter": list(cost_per_km), "cost": list(cost_per_km.values())})
    table = table.rename_axis("route").reset_index().merge(_numbers(options), how="cross")
    table.index = [
        f"{route} {diameter:g} mm" for route, diameter in zip(table.route, table.diameter, strict=True)
    ]
    return _add(n, table.assign(cost=table.cost * _numbers(table[["length"]]).length))


def add_repurposing(
    n: pypsa.Network, pipes: Names, bus0: Any, bus1: Any, *, cost: Any, **attributes: Any
) -> pd.Index:
    """Let each pipe close, once and for good, to carry the gas of `bus0` and `bus1` instead.

    This adds a candidate `<pipe> repurposed` with the pipe's geometry, and returns the names. `cost` is
    that of the whole pipe, in the sense of PyPSA's `capital_cost`.
    """
    table = _table(pipes, {"bus0": bus0, "bus1": bus1, "cost": cost, **attributes})
    names, roles = table.index, columns.text(n, "Link", "gas_role")
    if len(unknown := names.difference(known := roles.index[roles == "pipe"])):
        raise InputError(
            [Fault("Link", name, "name", name, f"a pipe{suggestion(name, known)}") for name in unknown]
        )
    for column in (column for column in GEOMETRY if column not in table):
        values = given(n, "Link", column, names)
        if values.ndim > 1 and anywhere(values.std([dim for dim in values.dims if dim != "name"]) > 0).any():
            raise InputError(f"add_repurposing: the pipes' `{column}` varies; give the one to use")
        table[column] = values.to_numpy().reshape(-1, len(names))[0]
    table = table.assign(replaces=names, cost=_numbers(table[["cost"]]).cost)
    return _add(n, table.set_axis(names + " repurposed"))


def _table(names: Names, values: dict[str, Any]) -> pd.DataFrame:
    index = pd.Index([str(name) for name in np.atleast_1d(names)], dtype=object)
    derived = {"capital_cost", "p_nom", "p_nom_max", "p_nom_extendable", "candidate", "replaces", "route"}
    if twice := sorted(derived & values.keys()):
        raise InputError(f"`{twice[0]}` is set for you here; to give it yourself, use gg.add_pipes")
    try:
        return pd.DataFrame(values, index)
    except ValueError as error:
        raise InputError(f"Expected one value, or one for each of the {len(index)} names: {error}") from None


def _numbers(table: pd.DataFrame) -> pd.DataFrame:
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    for column, wrong in (~(np.isfinite(numbers) & (numbers >= 0))).items():
        if wrong.any():
            raise InputError(
                [Fault("Link", "", str(column), table[column][wrong].iloc[0], "a number, at least 0")]
            )
    return numbers


def _add(n: pypsa.Network, table: pd.DataFrame) -> pd.Index:
    """Add pipes, and make each a candidate of the capacity that is derived for it."""
    given_columns = {column: values.to_numpy() for column, values in table.drop(columns="cost").items()}
    names = add_pipes(n, table.index, candidate=True, **given_columns)
    size = given(n, "Link", "p_nom", names).to_numpy().reshape(-1, len(names)).max(axis=0)
    if np.isinf(size).any():
        n.remove("Link", names)
        expected = "a length, a diameter and two gas buses with pressure limits, which give its size"
        raise InputError([Fault("Link", name, "", None, expected) for name in names[np.isinf(size)]])
    sized = {"p_nom": 0.0, DERIVED_CAPACITY: np.nan, "p_nom_extendable": True, "p_nom_max": size}
    for column, values in (sized | {"capital_cost": table.cost.to_numpy() / size}).items():
        columns.put(n, "Link", column, per_name(np.broadcast_to(values, len(names)), names))
    return names
