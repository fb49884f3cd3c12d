"""Helpers that add gas components to a network. They broadcast their arguments as `n.add` does."""

from __future__ import annotations

import inspect
import logging
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.columns import filled, given, per_name
from gasgrid_pypsa.components.gas.grid import Grid, anywhere
from gasgrid_pypsa.components.gas.pipes import driven_capacity
from gasgrid_pypsa.components.gas.shared import for_each_link
from gasgrid_pypsa.components.record import require_network, unchanged_on_error
from gasgrid_pypsa.components.support import entry_of
from gasgrid_pypsa.errors import Fault, InputError, suggestion

logger = logging.getLogger(__name__)

Names: TypeAlias = str | int | Sequence[str | int] | pd.Index
DERIVED_CAPACITY = "p_nom_derived"


@unchanged_on_error
def add_pipes(
    n: pypsa.Network,
    names: Names,
    bus0: Any,
    bus1: Any,
    *,
    length: Any = None,
    diameter: Any = None,
    roughness: Any = None,
    friction: Any = None,
    weymouth: Any = None,
    linepack_per_bar: Any = None,
    **attributes: Any,
) -> pd.Index:
    """Add gas pipes as Links.

    Give `length` and `diameter`, or `weymouth`. As in `n.add`, each argument is one value, one for each
    name, or a time series.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    names : str or list of str
        Names that no other Link has.
    bus0, bus1 : str or list of str
        The gas buses at the two ends. Flow from `bus0` to `bus1` is positive.
    length : float, optional
        In km.
    diameter : float, optional
        The inner diameter in mm.
    roughness : float, optional
        Of the wall, in mm. By default 0.05.
    friction : float, optional
        The Darcy friction factor. It wins over `roughness`.
    weymouth : float, optional
        W in MW/bar, of the Weymouth equation q·|q| = W²·(p0² − p1²). It wins over the geometry.
    linepack_per_bar : float, optional
        The gas that the pipe holds, in MWh/bar. It wins over the geometry.
    **attributes
        Any other Link column. A pipe carries gas both ways, as far as `p_max_pu` lets it, unless
        `p_min_pu=0` or `pipe_law="active"`. Without a `p_nom` its capacity is the most that the pressure
        limits can drive, and follows them until you set another. With a `p_nom_standard` it is that of
        one such pipe.

    Returns
    -------
    pandas.Index
        The names of the new Links.

    Examples
    --------
    Between 50 and 30 bar this pipe carries 10·√(50² − 30²) MW.

    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> gg.add_pipes(n, "pipe", "a", "b", weymouth=10.0).tolist()
    ['pipe']
    >>> round(n.links.p_nom["pipe"])
    400
    """
    attributes |= only_given(length=length, diameter=diameter, roughness=roughness, friction=friction)
    attributes |= only_given(weymouth=weymouth, linepack_per_bar=linepack_per_bar)
    defaults: dict[str, Any] = {
        "carrier": "gas pipeline",
        "p_min_pu": _negated(attributes.get("p_max_pu", 1.0)),
    }
    if (active := np.asarray(attributes.get("pipe_law", "")) == "active").any():
        defaults["p_min_pu"] = 0.0 if active.all() else np.where(active, 0.0, defaults["p_min_pu"])
    derive = not {"p_nom", "p_nom_standard"} & attributes.keys()
    if "p_nom_standard" in attributes and not np.any(attributes.get("p_nom_extendable", False)):
        defaults["p_nom"] = attributes["p_nom_standard"]
    if derive:
        defaults |= dict.fromkeys(("p_nom", DERIVED_CAPACITY), _unlimited(attributes))
    added = add_links(n, names, "pipe", {**defaults, "bus0": bus0, "bus1": bus1, **attributes})
    if derive:
        refresh_capacities(n)
    return added


@unchanged_on_error
def add_compressors(
    n: pypsa.Network,
    names: Names,
    bus0: Any,
    bus1: Any,
    ratio_max: Any,
    *,
    fuel: Any = None,
    electricity: Any = None,
    electricity_bus: Any = None,
    **attributes: Any,
) -> pd.Index:
    """Add compressors as Links.

    As in `n.add`, each argument is one value, one for each name, or a time series.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    names : str or list of str
        Names that no other Link has.
    bus0, bus1 : str or list of str
        The gas buses at the inlet and at the outlet.
    ratio_max : float
        The greatest ratio of outlet to inlet pressure.
    fuel : float, optional
        The share of the inflow that is burnt. It sets `efficiency`.
    electricity : float, optional
        The power drawn for each unit of inflow. It sets `efficiency2`.
    electricity_bus : str, optional
        Where `electricity` is drawn. It sets `bus2`. Give both or neither.
    **attributes
        Any other Link column, such as `ratio_min` or `two_way`. Without a `p_nom` the flow has no limit.

    Returns
    -------
    pandas.Index
        The names of the new Links.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> _ = gg.add_compressors(n, "station", "a", "b", ratio_max=1.5, fuel=0.02)
    >>> n.links.loc["station", ["gas_role", "ratio_max", "efficiency"]].to_dict()
    {'gas_role': 'compressor', 'ratio_max': 1.5, 'efficiency': 0.98}
    """
    use: dict[str, Any] = {}
    if fuel is not None:
        use["efficiency"] = 1 + _negated(fuel)
    if (electricity is None) != (electricity_bus is None):
        raise InputError("add_compressors: give both `electricity` and `electricity_bus`, or neither")
    if electricity is not None:
        use |= {"bus2": electricity_bus, "efficiency2": _negated(electricity)}
    if twice := sorted(use.keys() & attributes.keys()):
        raise InputError(
            f"add_compressors: `{twice[0]}` is also set through `fuel` or `electricity`; give one"
        )
    defaults = {"carrier": "compressor", "ratio_min": 1.0, "ratio_max": ratio_max}
    defaults["p_nom"] = _unlimited(attributes)
    if (two_way := np.asarray(attributes.get("two_way", False), bool)).any():
        defaults["p_min_pu"] = np.where(two_way, -1.0, 0.0).tolist()
    attributes = {**defaults, "bus0": bus0, "bus1": bus1, **use, **attributes}
    return add_links(n, names, "compressor", attributes, ["fuel", "electricity", "electricity_bus"])


@unchanged_on_error
def add_rationing(n: pypsa.Network, prices: Mapping[str, float]) -> None:
    """Let Loads go unserved at a price, by their `customer_class`.

    Parameters
    ----------
    n : pypsa.Network
        The network, whose Loads get a `rationing_price`. Loads of other classes stay as they are.
    prices : dict of str to float
        The price per MWh that is not served, for each class. A class that no Load has is refused.

    Returns
    -------
    None

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> _ = n.add("Load", ["town", "mill"], bus="b", customer_class=["homes", "industry"])
    >>> gg.add_rationing(n, {"industry": 200.0})
    >>> n.loads.rationing_price.to_dict()
    {'town': nan, 'mill': 200.0}
    """
    require_network(n)
    classes = columns.text(n, "Load", "customer_class")
    known = sorted(set(classes) - {""})
    faults = [
        Fault("Rationing", "", "class", name, f"a Load's customer_class, of {known}{suggestion(name, known)}")
        for name in map(str, prices)
        if name not in known
    ] + [
        Fault("Rationing", name, "price", price, "a finite number, at least 0")
        for name, price in prices.items()
        if not isinstance(price, int | float | np.number) or not 0 <= price < np.inf
    ]
    if faults:
        raise InputError(faults)
    priced = classes.map({str(name): price for name, price in prices.items()}).dropna().astype(float)
    if not priced.empty:
        columns.put(n, "Load", "rationing_price", per_name(priced, priced.index))


def refresh_capacities(n: pypsa.Network, as_read: Grid | None = None) -> bool:
    """Derive `p_nom` anew for the pipes that still have the one derived for them. Say if any changed."""
    if DERIVED_CAPACITY not in n.c["Link"].static:
        return False
    grid = as_read or Grid.read(n)
    pipes, most = grid.pipes, for_each_link(grid.shared, driven_capacity(grid.pipes))
    names = most.indexes["name"]
    own, derived = given(n, "Link", "p_nom", names), given(n, "Link", DERIVED_CAPACITY, names)
    follows = ~anywhere(own.copy(data=~(np.isclose(own, derived, rtol=1e-6, atol=0) & (own.data > 0))))
    follows &= ~anywhere(
        for_each_link(grid.shared, given(n, "Link", "p_nom_standard", pipes.indexes["name"]) > 0)
    )
    most = filled(most.where(most > 0), np.inf).isel(name=follows)
    changed = bool((most != own.isel(name=follows)).any())
    for column in ("p_nom", DERIVED_CAPACITY) if changed else ():
        columns.put(n, "Link", column, most)
    return changed


def only_given(**keywords: Any) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if value is not None}


def _unlimited(attributes: dict[str, Any]) -> Any:
    """Return the `p_nom` of Links that are given none: no limit, or nothing built yet if extendable."""
    extendable = np.asarray(attributes.get("p_nom_extendable", False), bool)
    return np.where(extendable, 0.0, np.inf).tolist()


def _negated(value: Any) -> Any:
    return -(np.asarray(value, float) if isinstance(value, list | tuple) else value)


def add_links(
    n: pypsa.Network, names: Names, role: str, attributes: dict[str, Any], keywords: Sequence[str] = ()
) -> pd.Index:
    """Add Links through `n.add`, which drops a time series of its own column if one is there already.

    `keywords` are those of the calling helper that are no columns.
    """
    require_network(n)
    _refuse_slips(n, names, attributes, keywords)
    series = n.c["Link"].dynamic
    earlier = {column: series.pop(column) for column in INPUTS["Link"] if column in series}
    try:
        added = n.add("Link", names, gas_role=role, return_names=True, **attributes)
    finally:
        for column, old in earlier.items():
            new = series.get(column)
            series[column] = old if new is None else new.combine_first(old)
    links = n.c["Link"].static
    links["gas_role"] = columns.as_text(links["gas_role"])
    carriers = pd.Index(columns.static_table(n, "Link").carrier[added].unique())
    if not (missing := carriers.difference([*columns.static_table(n, "Carrier").index, ""])).empty:
        n.add("Carrier", missing)
    return added


def _refuse_slips(
    n: pypsa.Network, names: Names, attributes: dict[str, Any], keywords: Sequence[str]
) -> None:
    """Refuse what `n.add` would pass over: a name that is taken, or one of our columns misspelt."""
    suffix = attributes.get("suffix", "")
    known = {*INPUTS["Link"], *n.c["Link"].defaults.index, *inspect.signature(n.add).parameters}
    unread = [
        key
        for key in attributes
        if key not in {*known, DERIVED_CAPACITY} and not (key[-1].isdigit() and entry_of(key))
    ]
    faults = [
        Fault("Link", "", key, "given", f"a known column{hint}")
        for key in unread
        if (hint := suggestion(key, INPUTS["Link"], cutoff=0.85) or suggestion(key, keywords, cutoff=0.75))
    ]
    if isinstance(suffix, str) and not attributes.get("overwrite"):
        wanted = pd.Index([f"{name}{suffix}" for name in np.atleast_1d(names)])
        taken = wanted.intersection(columns.static_table(n, "Link").index)
        faults += [Fault("Link", name, "name", name, "a name that no other Link has") for name in taken]
    if faults:
        raise InputError(faults)
    for key in unread:
        message = "Neither PyPSA nor gasgrid-pypsa reads a Link's `%s`%s. It is kept as a column of your own."
        logger.warning(message, key, suggestion(key, known))
