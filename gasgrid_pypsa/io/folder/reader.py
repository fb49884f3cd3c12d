"""Finding, reading and checking the tables of a folder."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pypsa

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.folder import times
from gasgrid_pypsa.io.folder.add import add_missing_carriers, add_table
from gasgrid_pypsa.io.folder.checks import (
    check_buses,
    check_carriers,
    check_compressors,
    check_shared_names,
    check_water_pipes,
    names_in,
)
from gasgrid_pypsa.io.folder.columns import PERIOD, SNAPSHOT, TIME_TABLES, Kind, kinds
from gasgrid_pypsa.io.folder.files import data_folder, find_sources, is_table_file, match_tables
from gasgrid_pypsa.io.folder.shares import with_carrier_shares
from gasgrid_pypsa.io.tables.listing import visible_files
from gasgrid_pypsa.io.tables.pressures import refuse_vacuum
from gasgrid_pypsa.io.tables.reader import Table, scan_table
from gasgrid_pypsa.io.tables.sources import Source

_OTHER_FORMATS = (".shp", ".gpkg", ".geojson", ".net", ".scn", ".m")


def recognises(files: Sequence[Path]) -> bool:
    return any(map(is_table_file, files))


def read(files: Sequence[Path], assumptions: Assumptions) -> pypsa.Network:
    """Build a network from CSV files and workbooks. Raises `InputError` with the faults of all."""
    files = data_folder(files)
    assumptions.unused(file for file in files if file.suffix.lower() in _OTHER_FORMATS)
    return _read(files, files[0] if len(files) == 1 else files[0].parent, assumptions)


def read_folder(path: Path) -> pypsa.Network:
    """Build a network from the tables in a folder, or in one workbook."""
    assumptions = Assumptions()
    n = _read([path] if path.is_file() else visible_files(path), path, assumptions)
    assumptions.report(n, str(path))
    return n


def _read(files: Sequence[Path], place: Path, assumptions: Assumptions) -> pypsa.Network:
    found = find_sources(files, assumptions)
    known = with_carrier_shares(kinds(), found.named)
    sources = match_tables(found, known, assumptions)
    if "buses" not in sources and not found.faults:
        found.refuse(place, "a table buses.csv, a workbook buses.xlsx or a sheet 'buses'")
    tables = _scan(sources, known)
    _check(tables)
    if faults := found.faults + [fault for table in tables.values() for fault in table.faults]:
        raise InputError(faults)
    n = pypsa.Network()
    if "snapshots" in tables:
        times.set_times(n, tables["snapshots"], tables.get("investment_periods"), assumptions)
    for name, kind in known.items():
        if names_in(tables.get(name)):
            add_table(n, name, kind, tables[name], _series(n, name, kind, tables))
    add_missing_carriers(n)
    return n


def _scan(files: Mapping[str, Source], known: Mapping[str, Kind]) -> dict[str, Table]:
    columns = {name: tuple(kind.columns.values()) for name, kind in known.items()} | TIME_TABLES
    tables = {name: scan_table(files[name], columns[name]) for name in columns if name in files}
    for name in sorted(files.keys() - tables.keys()):
        owner, attribute = name.split("-", 1)
        if members := names_in(tables.get(owner)):
            value = known[owner].columns[attribute]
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
    if "buses" in tables:
        refuse_vacuum(tables["buses"], tables["buses"].frame)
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


def _series(n: pypsa.Network, name: str, kind: Kind, tables: Mapping[str, Table]) -> dict[str, pd.DataFrame]:
    return {
        attribute: times.aligned(n, tables[f"{name}-{attribute}"], tables["snapshots"])
        for attribute in sorted(kind.varying)
        if f"{name}-{attribute}" in tables
    }
