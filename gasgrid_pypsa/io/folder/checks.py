"""Faults that show only between the tables of a data folder."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping

from gasgrid_pypsa.errors import suggestion
from gasgrid_pypsa.io.folder.columns import COMPONENTS
from gasgrid_pypsa.io.tables.columns import MOST_SUGGESTIONS
from gasgrid_pypsa.io.tables.reader import Table

_BUS_COLUMN = re.compile(r"bus\d*|electricity_bus")


def names_in(table: Table | None) -> list[str]:
    return list(table.frame["name"].dropna()) if table and "name" in table.frame else []


def check_buses(tables: Mapping[str, Table]) -> None:
    """Refuse a bus that buses.csv does not list, unless that table could not be read at all."""
    buses = names_in(tables.get("buses"))
    if not buses:
        return
    for table in (tables[name] for name in COMPONENTS if name in tables):
        for column in filter(_BUS_COLUMN.fullmatch, table.frame.columns):
            given = table.frame[column].dropna()
            for line, bus in given[~given.isin(buses)].items():
                hint = suggestion(bus, buses) if len(table.faults) < MOST_SUGGESTIONS else ""
                table.refuse(line, f"a bus that buses.csv lists{hint}", column, bus)


def check_carriers(tables: Mapping[str, Table]) -> None:
    """A carrier that is not listed is added, so one in another spelling would lose its properties."""

    def plain(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold().rstrip(".")

    listed = names_in(tables.get("carriers"))
    spelt = {plain(name): name for name in listed}
    for table in (tables[name] for name in COMPONENTS if name in tables and "carrier" in tables[name].frame):
        given = table.frame["carrier"].dropna()
        for line, carrier in given[~given.isin(listed)].items():
            if (meant := spelt.setdefault(plain(carrier), carrier)) != carrier:
                expected = f"'{meant}' as elsewhere, or a row for each in the table of carriers"
                table.refuse(line, expected, "carrier", carrier)


def check_shared_names(tables: Mapping[str, Table]) -> None:
    """Several tables give Links, and a name may stand in only one of them."""
    first: dict[tuple[str, str], tuple[Table, int]] = {}
    for name, component in COMPONENTS.items():
        if not names_in(table := tables.get(name)) or table is None:
            continue
        for line, value in table.frame["name"].dropna().items():
            other, other_line = first.setdefault((component, value), (table, line))
            if other is not table:
                table.refuse(
                    line, f"it only once, but {other.source.place(other_line)} has it too", "name", value
                )


def check_water_pipes(table: Table, series: Table | None) -> None:
    given = table.frame.reindex(columns=["name", "water_flow"])
    varying = given.name.isin(series.frame.columns if series else [])
    for line in given.index[given.water_flow.isna() & ~varying]:
        table.refuse(line, "a flow in kg/s, here or in water_pipes-water_flow.csv", "water_flow")


def check_compressors(table: Table) -> None:
    pair = ["electricity", "electricity_bus"]
    given = table.frame.reindex(columns=pair).notna()
    for line in given.index[given.sum(axis=1) == 1]:
        table.refuse(line, "both 'electricity' and 'electricity_bus', or neither")
