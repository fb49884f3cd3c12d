"""Reading the tables of a folder, and finding the faults that show only between them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pypsa

from gasgrid_pypsa.components.record import update_record
from gasgrid_pypsa.errors import InputError, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.folder import times
from gasgrid_pypsa.io.folder.add import add_missing_carriers, add_table
from gasgrid_pypsa.io.folder.columns import (
    COMPONENTS,
    PERIOD,
    SNAPSHOT,
    TIME_TABLES,
    TableSpec,
    kinds,
    with_carrier_shares,
)
from gasgrid_pypsa.io.folder.files import data_folder, find_sources, is_table_file, match_tables
from gasgrid_pypsa.io.folder.gas_units import convert_gas, gas_columns
from gasgrid_pypsa.io.folder.own_columns import add_own_columns, check_own_columns
from gasgrid_pypsa.io.tables.cells import Source
from gasgrid_pypsa.io.tables.columns import MOST_SUGGESTIONS, Vocabulary
from gasgrid_pypsa.io.tables.reader import Table, refuse_vacuum, scan_table
from gasgrid_pypsa.io.tables.units import currency_of

_OTHER_FORMATS = (".shp", ".gpkg", ".geojson", ".net", ".scn", ".m")

_BUS_COLUMN = re.compile(r"bus\d*|electricity_bus|drive_bus")


def recognises(files: Sequence[Path]) -> bool:
    return any(map(is_table_file, files))


def read(files: Sequence[Path], assumptions: Assumptions) -> pypsa.Network:
    """Build a network from CSV files and workbooks. Raises `InputError` with the faults of all."""
    files = data_folder(files)
    assumptions.unused(file for file in files if file.suffix.lower() in _OTHER_FORMATS)
    found = find_sources(files, assumptions)
    known = with_carrier_shares(kinds(), found.named)
    sources = match_tables(found, known, assumptions)
    if "buses" not in sources and not found.faults:
        place = files[0] if len(files) == 1 else files[0].parent
        found.refuse(place, "a table buses.csv, a workbook buses.xlsx or a sheet 'buses'")
    tables = _scan(sources, known)
    _check(tables)
    currency = _currency(tables)
    if not found.faults and not any(table.faults for table in tables.values()):
        convert_gas(tables, assumptions)
    if faults := found.faults + [fault for table in tables.values() for fault in table.faults]:
        raise InputError(faults)
    n = pypsa.Network()
    if "snapshots" in tables:
        times.set_times(n, tables["snapshots"], tables.get("investment_periods"), assumptions)
    for name, kind in known.items():
        if names_in(tables.get(name)):
            add_table(n, name, tables[name], _series(n, name, kind, tables))
    _note_idle_loads(tables, assumptions)
    add_missing_carriers(n)
    if currency:
        update_record(n, currency=currency)
    add_own_columns(n, tables, assumptions)
    return n


def _scan(files: Mapping[str, Source], known: Mapping[str, TableSpec]) -> dict[str, Table]:
    tables = {}
    for name in filter(files.__contains__, known):
        tables[name] = scan_table(files[name], Vocabulary(gas_columns(known[name]).values(), own=True))
        check_own_columns(tables[name], known[name])
    tables |= {
        name: scan_table(files[name], columns) for name, columns in TIME_TABLES.items() if name in files
    }
    for name in sorted(files.keys() - tables.keys()):
        owner, attribute = name.split("-", 1)
        if members := names_in(tables.get(owner)):
            value = gas_columns(known[owner])[attribute]
            series = [
                replace(value, name=member, filled=True) for member in members if member not in times.KEYS
            ]
            tables[name] = scan_table(files[name], [PERIOD, SNAPSHOT, *series])
        elif owner not in tables or not tables[owner].faults:
            tables[name] = Table(files[name])
            tables[name].refuse(None, f"a table {owner}.csv that lists the columns of this time series")
    return tables


def _check(tables: Mapping[str, Table]) -> None:
    snapshots = tables.get("snapshots")
    if "buses" in tables and tables["buses"].frame.empty and not tables["buses"].faults:
        tables["buses"].refuse(None, "at least one bus")
    for table in (tables[name] for name in COMPONENTS if name in tables):
        refuse_vacuum(table, table.frame)
    check_buses(tables)
    check_carriers(tables)
    check_shared_names(tables)
    if "compressors" in tables:
        check_compressors(tables["compressors"])
    if "water_pipes" in tables:
        check_water_pipes(tables["water_pipes"], tables.get("water_pipes-water_flow"))
    if snapshots:
        times.check_snapshots(snapshots)
    if "investment_periods" in tables:
        times.check_periods(tables["investment_periods"], snapshots)
    for name, table in tables.items():
        if "-" in name:
            times.check_series(table, snapshots)


def _currency(tables: Mapping[str, Table]) -> str:
    """Return the currency that the headers name. There are no exchange rates, so a second one is refused."""
    first = ("", "")
    for table in tables.values():
        stated = {table.headers[name]: unit for name, unit in table.units.items()}
        for header, unit in (stated | {column.header: column.unit for column in table.gas}).items():
            if (code := currency_of(unit)) and not first[0]:
                first = code, table.source.place(table.header_line)
            elif code and code != first[0]:
                table.refuse(table.header_line, f"costs in {first[0]}, as in {first[1]}", "header", header)
    return first[0]


def _series(
    n: pypsa.Network, name: str, kind: TableSpec, tables: Mapping[str, Table]
) -> dict[str, pd.DataFrame]:
    return {
        attribute: times.aligned(n, tables[f"{name}-{attribute}"], tables["snapshots"])
        for attribute in sorted(kind.varying)
        if f"{name}-{attribute}" in tables
    }


def _note_idle_loads(tables: Mapping[str, Table], assumptions: Assumptions) -> None:
    if names_in(tables.get("loads")):
        loads = tables["loads"].frame.reindex(columns=["name", "p_set"])
        series = tables["loads-p_set"].frame.columns if "loads-p_set" in tables else []
        assumptions.about(
            loads.name[loads.p_set.isna() & ~loads.name.isin(series)],
            "Loads with neither a p_set nor a time series of it ({count}) take nothing: {names}.",
        )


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
                table.refuse(line, f"a bus that the table of buses lists{hint}", column, bus)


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
