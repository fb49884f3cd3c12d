"""Finding, reading and checking the tables of a folder."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pypsa

from gasgrid_pypsa.errors import Fault, InputError, name_some, suggestion
from gasgrid_pypsa.io.folder import times
from gasgrid_pypsa.io.folder.add import add_missing_carriers, add_table
from gasgrid_pypsa.io.folder.checks import check_buses, check_compressors, check_shared_names, names_in
from gasgrid_pypsa.io.folder.columns import PERIOD, SNAPSHOT, TIME_TABLES, Kind, kinds
from gasgrid_pypsa.io.folder.shares import with_carrier_shares
from gasgrid_pypsa.io.tables.decoding import SAVE_AGAIN
from gasgrid_pypsa.io.tables.listing import visible_files
from gasgrid_pypsa.io.tables.reader import Table, scan_table


def read_folder(path: Path) -> pypsa.Network:
    """Build a network from the CSV tables in a folder. Raises `InputError` with the faults of all."""
    n = pypsa.Network()
    known = with_carrier_shares(kinds(n), path)
    files, faults = _find_files(path, known)
    tables = _scan(files, known)
    _check(tables)
    if faults := faults + [fault for table in tables.values() for fault in table.faults]:
        raise InputError(faults)
    if "snapshots" in tables:
        times.set_times(n, tables["snapshots"], tables.get("investment_periods"))
    for name, kind in known.items():
        if names_in(tables.get(name)):
            add_table(n, name, kind, tables[name], _series(n, name, kind, tables))
    add_missing_carriers(n, known.values())
    return n


def _find_files(folder: Path, known: Mapping[str, Kind]) -> tuple[dict[str, Path], list[Fault]]:
    """Match file names to tables, in any letter case. Other files than tables are left alone."""
    plain = [*known, *TIME_TABLES]
    names = plain + [f"{name}-{column}" for name, kind in known.items() for column in sorted(kind.varying)]
    spelt = {name.lower(): name for name in names}
    files: dict[str, Path] = {}
    problems: dict[Path, str] = {}
    for path in sorted(visible_files(folder), key=lambda path: path.suffix.lower() != ".csv"):
        name = spelt.get(path.stem.lower(), path.stem.lower())
        if path.suffix.lower() != ".csv":
            if (name := name.split(".")[0]) in names and name not in files:
                problems[path] = f"the table as {name}.csv; {SAVE_AGAIN}"
        elif name not in names:
            hint = suggestion(path.name, [f"{name}.csv" for name in names])
            problems[path] = f"the name of a known table{hint or ': ' + name_some(plain, len(plain))}"
        elif files.setdefault(name, path) != path:
            problems[path] = f"only one file for this table, but there is also {files[name].name}"
    if "buses" not in files:
        problems[folder] = "a table buses.csv in this folder"
    return files, [Fault(str(path), "", "", None, expected) for path, expected in problems.items()]


def _scan(files: Mapping[str, Path], known: Mapping[str, Kind]) -> dict[str, Table]:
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
    check_buses(tables)
    check_shared_names(tables)
    if "compressors" in tables:
        check_compressors(tables["compressors"])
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
