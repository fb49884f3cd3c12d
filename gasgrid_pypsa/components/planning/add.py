"""Helpers that offer new pipes to the plan, and old pipes a second life."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import given, per_name
from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY, Names, add_pipes
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.record import require_network, unchanged_on_error
from gasgrid_pypsa.errors import Fault, InputError, suggestion
from gasgrid_pypsa.physics import pipes as physics

GEOMETRY = ("length", "diameter", "roughness", "friction")


@unchanged_on_error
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
    """Offer each route in each diameter, of which one at most is built.

    A candidate's capacity is the most that the pressure limits can drive through it. `bus0`, `bus1`,
    `length` and `attributes` are one value, or one for each route.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    routes : str or list of str
        The names of the routes.
    bus0, bus1 : str or list of str
        The gas buses at the two ends. They need pressure limits.
    length : float or list of float
        In km.
    cost_per_km : dict of float to float
        The cost for each diameter in mm. Like PyPSA's `capital_cost`, it is the cost for the time that a
        period's snapshots stand for, such as an annuity.
    **attributes
        Any other Link column, except those that set the capacity and its cost.

    Returns
    -------
    pandas.Index
        The names of the candidates, each `<route> <diameter> mm`.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> costs = {300: 20_000.0, 500: 35_000.0}
    >>> gg.add_candidate_pipes(n, "east", "a", "b", length=40.0, cost_per_km=costs).tolist()
    ['east 300 mm', 'east 500 mm']
    >>> (n.links.capital_cost * n.links.p_nom_max).round().tolist()
    [800000.0, 1400000.0]
    """
    require_network(n)
    if not isinstance(cost_per_km, Mapping) or not cost_per_km:
        raise InputError("add_candidate_pipes: give `cost_per_km` as {diameter in mm: cost per km}")
    table = _table(routes, {"bus0": bus0, "bus1": bus1, "length": length, **attributes})
    options = pd.DataFrame({"diameter": list(cost_per_km), "cost": list(cost_per_km.values())})
    table = table.rename_axis("route").reset_index().merge(_numbers(options), how="cross")
    table.index = [
        f"{route} {diameter:g} mm" for route, diameter in zip(table.route, table.diameter, strict=True)
    ]
    return _add(n, table.assign(cost=table.cost * _numbers(table[["length"]]).length))


@unchanged_on_error
def add_repurposing(
    n: pypsa.Network, pipes: Names, bus0: Any, bus1: Any, *, cost: Any, **attributes: Any
) -> pd.Index:
    """Let each pipe close, once and for good, to carry another gas instead.

    This adds a candidate with the pipe's geometry, resistance and number of parallel pipes. `bus0`, `bus1`,
    `cost` and `attributes` are one value, or one for each pipe.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    pipes : str or list of str
        The pipes that may be repurposed.
    bus0, bus1 : str or list of str
        The buses of the other gas at the two ends. They need pressure limits.
    cost : float or list of float
        The cost of the whole Link, for the same time as PyPSA's `capital_cost`.
    **attributes
        Any other Link column of the candidate, except those that set its capacity and cost.

    Returns
    -------
    pandas.Index
        The names of the candidates, each `<pipe> repurposed`.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> _ = n.add("Bus", ["a H2", "b H2"], carrier="H2", pressure_min=30.0, pressure_max=50.0)
    >>> _ = gg.add_pipes(n, "main", "a", "b", length=40.0, diameter=500.0)
    >>> added = gg.add_repurposing(n, "main", "a H2", "b H2", cost=400_000.0)
    >>> n.links.replaces[added].to_dict()
    {'main repurposed': 'main'}
    """
    require_network(n)
    table = _table(pipes, {"bus0": bus0, "bus1": bus1, "cost": cost, **attributes})
    names, roles = table.index, columns.text(n, "Link", "gas_role")
    if len(unknown := names.difference(known := roles.index[roles == "pipe"])):
        raise InputError(
            [Fault("Link", name, "name", name, f"a pipe{suggestion(name, known)}") for name in unknown]
        )
    resists = table.columns.intersection(["weymouth", "friction", "roughness"]).empty
    for column in (column for column in GEOMETRY if column not in table):
        table[column] = _constant(given(n, "Link", column, names), column)
    if resists:
        table["friction"] = _friction_of_weymouth(n, names).fillna(table.friction)
    count = given(n, "Link", "p_nom", names) / given(n, "Link", "p_nom_standard", names)
    table = table.assign(replaces=names, cost=_numbers(table[["cost"]]).cost)
    return _add(n, table.set_axis(names + " repurposed"), _constant(count, "p_nom"))


def _constant(values: xr.DataArray, column: str) -> np.ndarray:
    rows = values.transpose(..., "name").to_numpy().reshape(-1, values.sizes["name"])
    if not np.allclose(rows, rows[0], atol=0, equal_nan=True):
        raise InputError(f"add_repurposing: the pipes' `{column}` varies; give the one to use")
    return np.asarray(rows[0])


def _friction_of_weymouth(n: pypsa.Network, names: pd.Index) -> pd.Series:
    """Return the friction that a given W stands for, since W holds for one gas only. Else NaN."""
    own, rows = given(n, "Link", "weymouth", names), (grid := Grid.read(n)).pipes.reindex(name=names)
    gas = columns.pick(grid.buses, columns.text(n, "Link", "bus0")[names], names)
    sound2 = physics.sound_speed_squared(gas.molar_mass, gas.temperature, rows.compressibility)
    length = rows.length / rows.stations.clip(min=1)
    smooth = physics.weymouth(length, rows.diameter, 1.0, sound2, physics.content_per_kg(gas.heating_value))
    return pd.Series(_constant((smooth / own) ** 2, "weymouth"), names)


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


def _add(n: pypsa.Network, table: pd.DataFrame, count: Any = np.nan) -> pd.Index:
    """Add pipes, and make each a candidate of the capacity that is derived for it, or for `count` of it."""
    given_columns = {column: values.to_numpy() for column, values in table.drop(columns="cost").items()}
    names = add_pipes(n, table.index, candidate=True, **given_columns)
    size = given(n, "Link", "p_nom", names).to_numpy().reshape(-1, len(names)).max(axis=0)
    if np.isinf(size).any():
        n.remove("Link", names)
        expected = "a length, a diameter and two gas buses with pressure limits, which give its size"
        raise InputError([Fault("Link", name, "", None, expected) for name in names[np.isinf(size)]])
    sized: dict[str, Any] = {"p_nom": 0.0, DERIVED_CAPACITY: np.nan, "p_nom_extendable": True}
    if np.any(several := np.isfinite(count) & (count > 0)):
        sized["p_nom_standard"], size = np.where(several, size, np.nan), size * np.where(several, count, 1)
    for column, values in (sized | {"p_nom_max": size, "capital_cost": table.cost.to_numpy() / size}).items():
        columns.put(n, "Link", column, per_name(np.broadcast_to(values, len(names)), names))
    return names
