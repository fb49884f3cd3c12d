"""The columns of a table that are the user's own: telling them from slips, and adding them to the network."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from functools import cache

import pandas as pd
import pypsa

from gasgrid_pypsa.components.own_columns import declared_columns, own_names
from gasgrid_pypsa.errors import suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.folder.columns import COMPONENTS, TableSpec, kinds
from gasgrid_pypsa.io.tables.columns import bare, plain
from gasgrid_pypsa.io.tables.reader import Table
from gasgrid_pypsa.io.tables.units import gas_conversion, is_volume

PREFIX = "own_"
"""A header that starts with this is never taken for a slip."""
_NEAR = 0.75
_LONGEST = 60
MOST_HEADERS = 200
_SYNONYMS = {
    "p_nom": ("capacity", "size"),
    "e_nom": ("capacity", "size", "volume"),
    "s_nom": ("capacity", "rating"),
    "p_set": ("demand", "load", "consumption", "flow"),
    "marginal_cost": ("price",),
    "elevation": ("height", "altitude"),
    "diameter": ("dn",),
    "x": ("lon", "longitude"),
    "y": ("lat", "latitude"),
    "active": ("inservice",),
}


def check_own_columns(table: Table, kind: TableSpec) -> None:
    """Refuse a header that the user may expect a model to read."""
    if len(table.unread) > MOST_HEADERS:
        table.refuse(table.header_line, f"at most {MOST_HEADERS} columns of your own")
    for header in table.unread[:MOST_HEADERS]:
        if expected := _doubt(header, kind, table.headers):
            table.refuse(table.header_line, expected, "header", header)


def _doubt(header: str, kind: TableSpec, given: Collection[str]) -> str:
    """Return what was expected in place of a header, or "" if it passes as the user's own."""
    name, word = column_name(header), plain(bare(header))
    if len(name) > _LONGEST:
        return f"a known column, or one of your own with at most {_LONGEST} characters"
    if name.lower().startswith(PREFIX):
        return ""
    way_out = f"; to keep it as a column of your own, name it '{PREFIX}{header}'"
    if word in _reserved(kind.component) or not _is_storable(name, kind.component):
        return f"a column that this table takes{way_out}"
    spelt = {plain(column): column for column in kind.columns}
    hint = suggestion(word, spelt, _NEAR) and suggestion(bare(header), kind.columns, 0)
    given = (
        () if gas_conversion(_unit(header), "MW") or is_volume(header) else given
    )  # a flow may stand twice
    for column in () if hint else kind.columns.values():
        if column.type == "float" and column.name not in given and _resembles(bare(header), column.name):
            return f"a known column (did you mean '{column.name}', with any unit in brackets?){way_out}"
    return f"a known column{hint}{way_out}" if hint else ""


def _unit(header: str) -> str:
    return header.removeprefix(bare(header)).strip(" []()") or "none"


def _resembles(header: str, column: str) -> bool:
    """Say whether a header is another word for a column, a part of its name, or its name and more."""
    words, parts, word = re.findall(r"[^\W_]+", header.lower()), column.split("_"), plain(header)
    return (
        word in _SYNONYMS.get(column, ())
        or (len(word) > 2 and plain(column).startswith(word))
        or (len(column) > 2 and set(parts) <= set(words))
        or word == parts[-1] == "cost"
    )


@cache
def _blank() -> pypsa.Network:
    return pypsa.Network()


@cache
def _reserved(component: str) -> set[str]:
    """Return all columns of a component, and the quantities that another's table takes."""
    specs = kinds().values()
    names = {name for kind in specs if kind.component == component for name in kind.columns}
    names |= {name for kind in specs for name, column in kind.columns.items() if column.type == "float"}
    return {plain(name) for name in names | declared_columns(_blank(), component)}


def _is_storable(name: str, component: str) -> bool:
    """PyPSA's NetCDF files use some names for their index and their series."""
    return name != "i" and not name.startswith(("t_", "pw_")) and bool(own_names(_blank(), component, [name]))


def column_name(header: str) -> str:
    """NetCDF takes no slash and no line break in a name."""
    return " ".join(header.replace("/", " per ").split())


def as_own(name: str, component: str) -> str:
    """Return the name under which another program's column is kept."""
    name = column_name(name)[:_LONGEST].strip()
    return (
        name if plain(name) not in _reserved(component) and _is_storable(name, component) else PREFIX + name
    )


def add_own_columns(n: pypsa.Network, tables: Mapping[str, Table], assumptions: Assumptions) -> None:
    """Several tables may give one component's column. It holds numbers only if it does in all of them."""
    found: dict[tuple[str, str], list[tuple[str, pd.Series, pd.Series | None]]] = {}
    for name, table in ((name, tables[name]) for name in COMPONENTS if name in tables):
        names = table.frame["name"]
        if name == "candidate_pipes":
            names = names + table.frame["diameter"].map(" {:g} mm".format)
        for header, (texts, numbers) in table.own.items():
            found.setdefault((COMPONENTS[name], plain(column_name(header))), []).append(
                (
                    column_name(header),
                    pd.Series(texts, names, object),
                    None if numbers is None else pd.Series(numbers, names, float),
                )
            )
    for (component, _), parts in found.items():
        static, (headers, words, figures) = n.c[component].static, zip(*parts, strict=True)
        if all(part is not None for part in figures) and (values := pd.concat(figures)).notna().any():
            values = values.reindex(static.index)
            static[headers[0]] = (
                values.astype(int) if ((values % 1 == 0) & (abs(values) < 1e15)).all() else values
            )
        else:
            static[headers[0]] = pd.concat(words).reindex(static.index, fill_value="")
    assumptions.about(
        dict.fromkeys(parts[0][0] for parts in found.values()),
        "Columns of your own, which no model reads and the results carry ({count}): {all}.",
    )
