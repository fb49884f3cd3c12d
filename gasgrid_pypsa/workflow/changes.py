"""A scenario's `rationing` and `changes`, made to its network.

What the tables derive from a column follows a change of it, as if the table had been edited.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS, OUTPUTS
from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY, add_rationing, refresh_capacities
from gasgrid_pypsa.components.gas.auxiliary import MARK_COLUMN, auxiliary_names
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.gas.pipes import driven_capacity
from gasgrid_pypsa.components.gas.shared import for_each_link
from gasgrid_pypsa.errors import Fault, InputError, name_some, suggestion
from gasgrid_pypsa.io.folder.columns import COMPONENTS, ROLES
from gasgrid_pypsa.studies.audit.redispatch import positions_between
from gasgrid_pypsa.workflow.config import Change

logger = logging.getLogger(__name__)

HELD_AS = {
    "cost_per_km": "capital_cost",
    "fuel": "efficiency",
    "electricity": "efficiency2",
    "electricity_bus": "bus2",
}
"""Columns of the tables that a network holds in another form."""
OVERRIDDEN_BY = {
    **dict.fromkeys(("length", "diameter", "friction"), ("weymouth",)),
    "roughness": ("weymouth", "friction"),
    **dict.fromkeys(("x", "r", "b"), ("type",)),
    "capital_cost": ("overnight_cost",),
}
_KINDS = {"string": "str", "boolean": "bool", "int": "int"}
_EXPECTED = {"float": "a number", "int": "a whole number", "bool": "true or false", "str": "text, in quotes"}


class Column(NamedTuple):
    kind: str
    varying: bool
    blank: Any
    """What an empty cell of a table gives."""
    words: Mapping[str, float] = {}


def apply(
    n: pypsa.Network,
    changes: list[Change],
    rationing: Mapping[str, float | None],
    shared: Mapping[str, float],
) -> None:
    """Change a network that has the `shared` rationing. Raises `InputError` with the faults of all."""
    prices = {**shared, **rationing}
    faults: list[Fault] = []
    classes = columns.text(n, "Load", "customer_class")
    _price(n, classes.index[classes.isin(list(rationing))], prices)
    sizes = _sizes_of_candidates(n) if changes else pd.Series()
    for number, change in enumerate(changes, 1):
        try:
            names = _make(n, change, f"change {number}", prices)
        except InputError as error:
            faults += error.faults
        else:
            sizes = _resize_candidates(n, sizes, change, names)
    if unknown := rationing.keys() - {*classes, *columns.text(n, "Load", "customer_class")}:
        try:
            add_rationing(n, dict.fromkeys(sorted(unknown), 0.0))
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(faults)
    if changes:
        refresh_capacities(n)


def _make(n: pypsa.Network, change: Change, place: str, prices: Mapping[str, float | None]) -> pd.Index:
    """Make one change, and return the names that it was for."""
    component, names = _chosen(n, change, place)
    rows, known = _rows(n, change, place), _columns(n, component)
    if component == "Link" and "p_nom" in change.columns:
        refresh_capacities(n)
    if faults := [
        f for key in change.columns for f in _faults(n, component, names, key, change, known, place)
    ]:
        raise InputError(faults)
    classes = columns.text(n, "Load", "customer_class")
    reverse = _usual_p_min_pu(n, names) if component == "Link" else None
    for key in change.columns:
        column = known[key]
        value = change.set.get(key)
        value = column.blank if value is None else column.words.get(str(value).lower(), value)
        if column.kind == "float":
            values = _read(n, component, key, names)
            values[rows] = values[rows] * change.scale[key] if key in change.scale else value
            _write(n, component, key, names, values)
        else:
            _set_static(n, component, key, names, column, str(value) if column.kind == "str" else value)
    logger.info(
        "%s: %s of %d %s, %s.", place, ", ".join(change.columns), len(names), component, name_some(names)
    )
    if (carrier := change.set.get("carrier")) and carrier not in columns.static_table(n, "Carrier").index:
        n.add("Carrier", carrier)
    if reverse is not None:
        _follow_links(n, names, change, reverse, place)
    if "customer_class" in change.set and "rationing_price" not in change.columns:
        is_priced = classes[names].isin(list(prices)) | (str(change.set["customer_class"]) in prices)
        _price(n, names[is_priced], prices)
    _warn_of_overrides(n, component, names, change, place)
    return names


def _price(n: pypsa.Network, loads: pd.Index, prices: Mapping[str, float | None]) -> None:
    if len(loads):
        own = columns.text(n, "Load", "customer_class")[loads].map(prices).astype(float)
        columns.put(n, "Load", "rationing_price", columns.per_name(own, loads))


# Which components, snapshots and columns a change is for.


def _chosen(n: pypsa.Network, change: Change, place: str) -> tuple[str, pd.Index]:
    """Each name and each value of `where` must match something, and all of them together too."""
    kinds = {
        name: name for name in sorted({*COMPONENTS.values(), *n.one_port_components, *n.branch_components})
    }
    kinds = kinds | COMPONENTS
    if (component := kinds.get(change.component)) is None:
        expected = (
            f"a table such as 'loads', or a component such as 'Load'{suggestion(change.component, kinds)}"
        )
        raise InputError([Fault(place, "", "component", change.component, expected)])
    table = columns.static_table(n, component).drop(auxiliary_names(n, component))
    if component == "Link":
        table = table[_in_table(n, change.component)[table.index]]
    if table.empty:
        raise InputError([Fault(place, "", "component", change.component, "one that the network has")])
    chosen, faults = np.ones(len(table), bool), []
    for key, wanted in [*([("names", change.names)] if change.names else []), *change.where.items()]:
        is_name = key in ("names", "name")
        if not is_name and key not in table:
            expected = f"a column of the {change.component}{suggestion(key, table.columns)}"
            faults.append(Fault(place, "", "a key of where", key, expected))
            continue
        cells = table.index.to_series() if is_name else table[key]
        values = wanted if isinstance(wanted, list) else [wanted]
        matches = [_matching(cells, value, is_name) for value in values]
        chosen &= np.any(matches, axis=0)
        has = [word for word in columns.as_text(cells).unique() if word]
        for value in (value for value, found in zip(values, matches, strict=True) if not found.any()):
            expected = f"one that the {change.component} have: {name_some(has) or 'none'}"
            faults.append(Fault(place, "", key, value, expected + suggestion(str(value), has)))
    if not faults and not chosen.any():
        faults.append(
            Fault(place, "", "", None, f"some {change.component} that meet all its conditions at once")
        )
    if faults:
        raise InputError(faults)
    return component, table.index[chosen]


def _in_table(n: pypsa.Network, table: str) -> pd.Series:
    roles = columns.text(n, "Link", "gas_role")
    if table in ROLES:
        return roles == ROLES[table]
    is_water = columns.anywhere(columns.given(n, "Link", "water_flow", roles.index).notnull())
    return {
        "candidate_pipes": (roles == "pipe") & columns.flag(n, "Link", "candidate"),
        "water_pipes": (roles == "") & is_water,
        "links": (roles == "") & ~is_water,
    }.get(table, pd.Series(True, roles.index))


def _matching(cells: pd.Series, value: Any, is_name: bool) -> np.ndarray:
    words = columns.as_text(cells)
    if isinstance(value, bool):
        found = words.str.lower().map(columns.FLAGS) == value
    elif value is None:
        found = words == ""
    elif isinstance(value, int | float) and pd.api.types.is_numeric_dtype(cells):
        found = cells == value
    elif not (found := words == str(value)).any() and is_name:
        found = words.str.fullmatch(".*".join(map(re.escape, re.split(r"\*+", str(value)))))
    return np.asarray(found, bool)


def _rows(n: pypsa.Network, change: Change, place: str) -> np.ndarray:
    """Say which rows of `_read` change. With periods, `start` and `end` count within each."""
    if not change.is_for_some_snapshots:
        return np.ones(1 + len(n.snapshots), bool)
    has = list(n.periods) if n.has_periods else []
    if wrong := [period for period in change.periods or () if period not in has]:
        expected = f"of the investment periods: {name_some(has) or 'none'}"
        raise InputError([Fault(place, "", "periods", period, f"one {expected}") for period in wrong])
    rows, times = np.zeros(len(n.snapshots), bool), n.snapshots.get_level_values(-1)
    periods = n.snapshots.get_level_values(0) if has else np.zeros(len(times))
    for period in change.periods or has or [0]:
        own = np.flatnonzero(periods == period)
        try:
            rows[own[positions_between(times[own], slice(change.start, change.end))]] = True
        except InputError as error:
            within = f" of period {period}, or other `periods`" if has else ""
            why = str(error).removeprefix("snapshots: ")
            expected = f"a start and end among the snapshots{within} ({why})"
            raise InputError([Fault(place, "", "", None, expected)]) from None
    return np.append(False, rows)


def _columns(n: pypsa.Network, component: str) -> dict[str, Column]:
    """List the inputs: users' own columns, PyPSA's and ours."""
    c, blanks = n.c[component], {"float": np.nan, "str": "", "bool": False}
    known = {}
    for key in c.static.columns.difference([*OUTPUTS.get(component, ()), MARK_COLUMN, DERIVED_CAPACITY]):
        kind = {"b": "bool", "f": "float", "i": "float"}.get(c.static[key].dtype.kind, "str")
        known[key] = Column(kind, key in c.dynamic, blanks[kind])
    for key, row in c.defaults.iterrows():
        known[key] = Column(_KINDS.get(row["type"], "float"), row["varying"], row["default"])
        if key == "name" or not row["status"].startswith("Input"):
            del known[key]
    for key, own in INPUTS.get(component, {}).items():
        if key not in c.defaults.index:
            known[key] = Column(own.type, own.varying, blanks[own.type], dict(own.words))
    return known


def _faults(
    n: pypsa.Network,
    component: str,
    names: pd.Index,
    key: str,
    change: Change,
    known: Mapping[str, Column],
    place: str,
) -> Iterator[Fault]:
    if (column := known.get(key)) is None:
        hint = f" (a network holds it as '{HELD_AS[key]}')" if key in HELD_AS else suggestion(key, known)
        yield Fault(place, "", "a column", key, f"an input of {component}{hint}")
    elif change.is_for_some_snapshots and not (column.varying and column.kind == "float"):
        yield Fault(place, "", "a column", key, "one that may vary in time, or no periods, start and end")
    elif (curves := getattr(n.c[component], "piecewise", {}).get(key)) is not None and not curves.empty:
        yield Fault(place, "", "a column", key, "one without piecewise curves")
    elif key in change.set:
        value = change.set[key]
        types = {"float": (int, float), "int": (int,), "bool": (bool,), "str": (str, int)}[column.kind]
        if value is not None and type(value) not in types and str(value).lower() not in column.words:
            expected = ", or ".join([_EXPECTED[column.kind], *column.words])
            yield Fault(place, "", f"set.{key}", value, expected)
        elif value is None and component == "Link" and key in ("p_nom", "p_min_pu"):
            yield Fault(
                place, "", f"set.{key}", "null", "a number, since an empty cell's depends on the table"
            )
    elif column.kind != "float" or column.words:
        yield Fault(place, "", "a column to scale", key, "one of quantities; use `set`")
    else:
        values = _read(n, component, key, names)[1:][_rows(n, change, place)[1:]]
        owners = _keys(n, component, names).get_level_values(-1)
        if len(missing := owners[np.isnan(values).all(axis=0)].unique()):
            expected = "a value to scale. Use `set`, or choose others with `names` or `where`"
            yield Fault(place, "", f"{key} of {name_some(missing)}", None, expected)
        elif len(endless := owners[np.isinf(values).any(axis=0)].unique()) and change.scale[key] != 1:
            expected = "a finite value to scale. Use `set`, or choose others with `names` or `where`"
            yield Fault(place, "", f"{key} of {name_some(endless)}", np.inf, expected)
        elif not np.nan_to_num(values).any():
            yield Fault(place, "", f"{key} of {name_some(names)}", 0, "some other value to scale; use `set`")


# A column of numbers as one array: the static values in its first row, and then those of each snapshot.


def _keys(n: pypsa.Network, component: str, names: pd.Index) -> pd.Index:
    """In a stochastic network, a name has a key in each of its scenarios."""
    index = n.c[component].static.index
    return index[index.get_level_values(-1).isin(names)]


def _read(n: pypsa.Network, component: str, column: str, names: pd.Index) -> np.ndarray:
    c, keys = n.c[component], _keys(n, component, names)
    values = np.full((1 + len(n.snapshots), len(keys)), np.nan)
    if column in c.static:
        values[:] = pd.to_numeric(columns.as_numbers(c.static[column][keys], component), errors="coerce")
    if (series := c.dynamic.get(column)) is not None and not series.empty:
        given = series.reindex(index=n.snapshots, columns=keys).to_numpy(float)
        values[1:] = np.where(np.isnan(given), values[0], given)
    return values


def _write(n: pypsa.Network, component: str, column: str, names: pd.Index, values: np.ndarray) -> None:
    c, keys, is_blank = n.c[component], _keys(n, component, names), np.isnan(values)
    varies = ~((values == values[0]) | (is_blank & is_blank[0])).all(axis=0)
    static = c.static.get(column, pd.Series(np.nan, c.static.index))
    static = static.astype(float if pd.api.types.is_numeric_dtype(static) else object)
    static[keys] = np.where(is_blank.any(axis=0), np.nan, values[0])  # or it would fill the series' gaps
    c.static[column] = static
    if (series := c.dynamic.get(column)) is not None:
        series = c.dynamic[column] = series.loc[:, ~series.columns.isin(keys)]
    if varies.any():
        own = pd.DataFrame(values[1:, varies], n.snapshots, keys[varies])
        c.dynamic[column] = own if series is None or series.empty else pd.concat([series, own], axis=1)


def _set_static(
    n: pypsa.Network, component: str, key: str, names: pd.Index, column: Column, value: Any
) -> None:
    table = n.c[component].static
    cells = table.get(key, pd.Series(column.blank, table.index))
    table[key] = cells.where(~table.index.get_level_values(-1).isin(names), value)


# What the tables derive.


def _usual_p_min_pu(n: pypsa.Network, names: pd.Index) -> np.ndarray:
    """Return what pipes and stations get whose table gives no `p_min_pu`, and NaN for other Links."""
    owners = _keys(n, "Link", names).get_level_values(-1)
    role, law = (columns.text(n, "Link", key)[owners].to_numpy() for key in ("gas_role", "pipe_law"))
    two_way, bypass = (columns.flag(n, "Link", key)[owners].to_numpy() for key in ("two_way", "bypass"))
    usual = {
        "pipe": np.where(law == "active", 0.0, -_read(n, "Link", "p_max_pu", names)),
        "compressor": -1.0 * two_way,
        "regulator": -1.0 * (two_way | bypass),
    }
    return np.select([role == key for key in usual], list(usual.values()), np.nan)


def _follow_links(n: pypsa.Network, names: pd.Index, change: Change, usual: np.ndarray, place: str) -> None:
    if "p_min_pu" not in change.columns:
        values = _read(n, "Link", "p_min_pu", names)
        now = _usual_p_min_pu(n, names)
        follows = ((values == usual) & ~np.isnan(now))[1:].all(axis=0)
        if ((now := np.where(follows, now, values)) != values)[1:].any():
            _write(n, "Link", "p_min_pu", names, now)
    if "p_nom" in change.columns and DERIVED_CAPACITY in n.links:
        n.links.loc[_keys(n, "Link", names), DERIVED_CAPACITY] = np.nan
    offered = names[_in_table(n, "candidate_pipes")[names]]
    if len(offered) and {"length", "diameter"} & {*change.columns} and "capital_cost" not in change.columns:
        message = (
            "%s: the candidates %s cost as much as before. Scale their `capital_cost` in the same change."
        )
        logger.warning(message, place, name_some(offered))


def _driven(n: pypsa.Network) -> pd.Series:
    grid = Grid.read(n)
    most = for_each_link(grid.shared, driven_capacity(grid.pipes))
    return (most.max("scenario") if "scenario" in most.dims else most).to_series()


def _sizes_of_candidates(n: pypsa.Network) -> pd.Series:
    """Return what the pressure limits drive through each candidate pipe that is sized by it."""
    table = columns.static_table(n, "Link")[_in_table(n, "candidate_pipes")]
    if table.empty:
        return pd.Series(dtype=float)
    driven = _driven(n).reindex(table.index)
    sizes = table.reindex(columns=["p_nom_max", "p_nom_standard"]).to_numpy(float)
    return driven[np.isclose(sizes, driven.to_numpy()[:, None], rtol=1e-6, atol=0).any(axis=1)]


def _resize_candidates(n: pypsa.Network, sizes: pd.Series, change: Change, names: pd.Index) -> pd.Series:
    """Keep each as large as the pressure limits allow, at the same cost for the whole pipe."""
    if sizes.empty:
        return sizes
    is_for_links = COMPONENTS.get(change.component, change.component) == "Link"
    if is_for_links and {"p_nom_max", "p_nom_standard"} & {*change.columns}:
        sizes = sizes.drop(names, errors="ignore")
    growth = _driven(n).reindex(sizes.index) / sizes
    growth = growth.where(np.isfinite(growth) & (growth > 0), 1.0)  # a later change may mend the limits
    owners = n.links.index.get_level_values(-1)
    factors = growth.reindex(owners, fill_value=1.0).to_numpy()
    for key, power in (("p_nom_max", 1), ("p_nom_standard", 1), ("capital_cost", -1)):
        if key in n.links:
            is_set = owners.isin(names) & (is_for_links and key in change.set)
            n.links[key] *= np.where(is_set, 1.0, factors**power)
    return sizes * growth


def _warn_of_overrides(n: pypsa.Network, component: str, names: pd.Index, change: Change, place: str) -> None:
    for key in change.columns if component != "Bus" else ():
        for other in OVERRIDDEN_BY.get(key, ()):
            if len(both := names[columns.text(n, component, other)[names] != ""]):
                logger.warning(
                    "%s: %s have a `%s`, which wins over `%s`.", place, name_some(both), other, key
                )
