"""Adding a checked table of components to a network. An empty cell is like an argument left out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.gas.add import add_compressors, add_links, add_pipes
from gasgrid_pypsa.components.heat.add import add_water_pipes
from gasgrid_pypsa.components.planning.add import add_candidate_pipes
from gasgrid_pypsa.io.folder.columns import COMPONENTS, ROLES
from gasgrid_pypsa.io.tables.reader import Table

Series = Mapping[str, pd.DataFrame]
"""The time series of a table, by attribute, each with a column for some of its components."""

_NOT_GIVEN = {"str": "", "bool": False}


def add_table(n: pypsa.Network, name: str, table: Table, series: Series) -> None:
    add_rows(n, name, table.frame.set_index("name").dropna(axis=1, how="all"), series)


def add_rows(n: pypsa.Network, name: str, frame: pd.DataFrame, series: Series) -> None:
    """Add the components of the table of this name."""
    if name == "candidate_pipes":
        _add_candidates(n, frame)
    elif name in _HELPERS:
        _add_by(n, _HELPERS[name], frame, series)
    else:
        add_plain(n, COMPONENTS[name], frame, series)


def _add_by(n: pypsa.Network, helper: Any, frame: pd.DataFrame, series: Series) -> None:
    for rows in _alike(frame, series):
        names = rows.index.tolist()
        values = {column: cells.tolist() for column, cells in rows.dropna(axis=1).items()}
        values |= {attribute: given[names] for attribute, given in series.items() if names[0] in given}
        helper(n, names, **values)
    links = n.components["Link"]
    links.static = links.static.loc[[*links.static.index.difference(frame.index, sort=False), *frame.index]]


def _add_candidates(n: pypsa.Network, frame: pd.DataFrame) -> None:
    """A row offers one route in one diameter."""
    for (diameter, cost), offers in frame.groupby(["diameter", "cost_per_km"], sort=False):
        for rows in _alike(offers.drop(columns=["diameter", "cost_per_km"]), {}):
            values = {column: cells.tolist() for column, cells in rows.dropna(axis=1).items()}
            add_candidate_pipes(n, rows.index.tolist(), cost_per_km={diameter: cost}, **values)


def _add_elements(role: str, n: pypsa.Network, names: list[str], **attributes: Any) -> None:
    """Flow is unlimited and runs both ways, except through a regulator that cannot turn or be bypassed."""
    turns = np.logical_or(attributes.get("two_way", False), attributes.get("bypass", False))
    defaults = {
        "carrier": role.replace("_", " "),
        "p_nom": np.where(attributes.get("p_nom_extendable", False), 0.0, np.inf).tolist(),
        "p_min_pu": np.where(turns | (role != "regulator"), -1.0, 0.0).tolist(),
    }
    add_links(n, names, role, defaults | attributes)


_HELPERS: dict[str, Any] = {table: partial(_add_elements, role) for table, role in ROLES.items()}
_HELPERS |= {"pipes": add_pipes, "compressors": add_compressors, "water_pipes": add_water_pipes}


def add_missing_carriers(n: pypsa.Network) -> None:
    tables = [n.components[component].static for component in set(COMPONENTS.values())]
    used = {carrier for table in tables if "carrier" in table for carrier in table["carrier"]}
    if missing := sorted(used - {""} - set(n.carriers.index)):
        n.add("Carrier", missing)


def add_plain(n: pypsa.Network, component: str, frame: pd.DataFrame, series: Series) -> None:
    """Add a component for each row of the frame, with the default where a cell is empty."""
    defaults, declared = n.components[component].defaults["default"], INPUTS.get(component, {})
    values = {}
    for column, cells in frame.items():
        default = _NOT_GIVEN.get(declared[column].type, math.nan) if column in declared else math.nan
        default = defaults.get(column.rstrip("0123456789"), default)  # efficiency2 is like efficiency
        default = "" if column.startswith("bus") and column[3:].isdigit() else default
        values[column] = [default if pd.isna(cell) else cell for cell in cells]
    n.add(component, frame.index.tolist(), **values)
    dynamic = n.components[component].dynamic
    for attribute, given in series.items():
        parts = [dynamic[attribute], given] if attribute in dynamic else [given]
        dynamic[attribute] = pd.concat(parts, axis=1).rename_axis(columns="name")


def _alike(frame: pd.DataFrame, series: Series) -> Iterable[pd.DataFrame]:
    """Group the rows that give the same columns, since the helpers derive what is left out."""
    given = [frame[column].notna() for column in frame]
    given += [frame.index.isin(values.columns) for values in series.values()]
    return [rows for _, rows in frame.groupby(given, sort=False)]
