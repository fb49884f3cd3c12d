"""Results from and to files: Datasets as NetCDF, and their summary as a CSV file or an Excel workbook."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis import findings, security
from gasgrid_pypsa.analysis.dataset.join import Results
from gasgrid_pypsa.analysis.dataset.own_columns import beside, listed
from gasgrid_pypsa.analysis.dataset.run import Run, runs_of
from gasgrid_pypsa.analysis.dataset.variables import FORMAT_KEY, RUN, VARIABLES
from gasgrid_pypsa.analysis.security import STUDY_KEY
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.writing import inert, replacing, require_writable, write_csv

SHEETS = (
    *(findings.built, findings.assets, findings.gases, findings.decisions),
    *(findings.limits, findings.unserved, findings.checks),
)


def write_dataset(data: xr.Dataset, path: Path) -> None:
    packed = {
        name: {"zlib": True, "complevel": 1}
        for name, x in data.items()
        if x.dtype.kind in "fi" and x.size > 1000
    }
    with replacing(path) as scratch:
        data.to_netcdf(scratch, engine="netcdf4", encoding=packed)


def write_study(data: xr.Dataset, path: Path) -> None:
    """Write a study of security of supply as one NetCDF file, or as a folder with that and its tables."""
    if path.suffix.lower() == ".nc":
        write_dataset(data, path)
        return
    with ExitStack() as stack:
        for name, table in security.study_tables(data).items():
            write_csv(table, stack.enter_context(replacing(path / f"{name}.csv")))
        write_dataset(data, path / f"{data.attrs[STUDY_KEY]}.nc")


def require_study_path(path: Path, study: str) -> None:
    """Refuse what `write_study` could not write, and a folder that is named like a table."""
    if path.suffix.lower() in (".csv", ".xlsx", ".html"):
        raise InputError(f"{path}: expected a name that ends in .nc, or a folder for the tables")
    names = [f"{study}.nc", *(f"{table}.csv" for table in security.TABLES[study])]
    for file in [path] if path.suffix.lower() == ".nc" else [path / name for name in names]:
        require_writable(file)


def read_results(paths: Sequence[Path]) -> dict[str, xr.Dataset]:
    """Read solved networks, their Datasets or studies, each under the shortest name that tells it apart."""
    if twice := [path for path, count in Counter(path.resolve() for path in paths).items() if count > 1]:
        raise InputError(f"{twice[0]}: is given twice; expected each result once")
    for naming in (lambda path: path.stem, lambda path: f"{path.parent.name}/{path.stem}", str):
        if len(names := {naming(path): path for path in paths}) == len(paths):
            break
    return {name: read_result(path) for name, path in names.items()}


def read_result(path: Path) -> xr.Dataset:
    """Read a solved network, its Dataset, or the file or folder of a study of security of supply."""
    inside = [file for study in security.STUDIES if (file := path / f"{study}.nc").is_file()]
    if len(inside) > 1:
        raise InputError(f"{path}: holds two studies; expected {inside[0]} or {inside[1]}")
    source = _dataset(inside[0] if inside else path)
    if (study := security.study_of(source, f"{path}: the Dataset")) is not None:
        return study
    source = gg.read(path) if source is None else source
    try:
        return gg.results(source)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _dataset(path: Path) -> xr.Dataset | None:
    """Return None for any other file. `gg.read` says what is wrong with it."""
    if not path.is_file():
        return None
    try:
        with xr.open_dataset(path.absolute(), engine="netcdf4", decode_timedelta=False) as data:
            return data.load() if data.attrs.keys() & {FORMAT_KEY, STUDY_KEY} else None
    except (OSError, ValueError, RuntimeError):
        return None


def require_summary_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path}: expected a name that ends in .csv or .xlsx")
    require_writable(path)


def write_summary(results: Results, path: str | os.PathLike[str]) -> None:
    """Write a row of figures for each result, as a CSV file or an Excel workbook.

    Parameters
    ----------
    results : pypsa.Network, xarray.Dataset or dict
        A solved or simulated network or its Dataset from `gg.results`, the answer of `outage`,
        `rank_outages` or `reliability` or its Dataset, or several of them by name.
    path : path
        A name that ends in .csv or .xlsx. A workbook has further sheets: what is built, each asset's cost,
        each gas's totals, the decisions of a transition, the limits that bind, the demand that is not served,
        the checks, and the tables of outages and reliability. Your own columns, such as `owner`, stand beside
        each component.

    Returns
    -------
    None

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10.0)
    >>> _ = n.add("Generator", "well", bus="a", p_nom=1000.0, marginal_cost=10.0)
    >>> _ = n.add("Load", "town", bus="b", p_set=140.0)
    >>> _ = gg.optimize(n)
    >>> gg.write_summary({"base": n}, "summary.csv")
    >>> pd.read_csv("summary.csv", index_col="run").objective.round().to_dict()
    {'base': 1400.0}
    """
    require_summary_path(path := Path(path))
    studies, others = security.studies_apart(results)
    runs = [] if studies and others is None else runs_of(others)
    rows = [{RUN: run.name} | findings.figures(run) for run in runs]
    rows += [{RUN: name} | security.study_figures(data) for name, data in studies.items()]
    summary = pd.DataFrame(rows).dropna(axis=1, how="all")
    if path.suffix.lower() == ".csv":
        write_csv(summary, path)
    else:
        with replacing(path) as scratch:
            sheets = {"summary": summary.rename(columns=_with_unit)} | _sheets(runs)
            _workbook(sheets | _study_sheets(studies)).save(scratch)


def _with_unit(column: str) -> str:
    variable = VARIABLES.get("link_length" if column == "length" else column)
    unit = variable.units if variable else ""
    return column if unit in ("", "1") else f"{column} [{unit}]"


def _sheets(runs: list[Run]) -> dict[str, pd.DataFrame]:
    sheets = {}
    for table in SHEETS:
        whole = _by_run({run.name: _headed(table(run), run) for run in runs})
        years = {"period": pd.to_numeric(whole.period, errors="coerce")} if "period" in whole else {}
        sheets[table.__name__] = whole.assign(**years)
    sheets["own columns"] = _by_run({run.name: listed(run.data) for run in runs})
    return {title: sheet for title, sheet in sheets.items() if len(sheet)}


def _headed(table: pd.DataFrame, run: Run) -> pd.DataFrame:
    """A gas's totals are in its row's `unit`, and a user's own columns keep their headers."""
    ours = [key for key in table if "gas" not in table or f"{key}_by_gas" not in VARIABLES]
    return beside(table, run.data).rename(columns={key: _with_unit(key) for key in ours})


def _by_run(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    parts = [table.assign(**{RUN: name})[[RUN, *table]] for name, table in tables.items() if len(table)]
    return pd.concat(parts) if parts else pd.DataFrame()


def _study_sheets(studies: dict[str, xr.Dataset]) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, data in studies.items():
        for title, table in security.shown_tables(data).items():
            parts.setdefault(title, []).append(table.assign(**{RUN: name})[[RUN, *table]])
    return {title: pd.concat(tables) for title, tables in parts.items()}


def _workbook(sheets: dict[str, pd.DataFrame]) -> Workbook:
    book = Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in [table.columns, *table.astype(object).to_numpy()]:
            sheet.append([_value(cell) for cell in row])
        for column in sheet.columns:
            for cell in column:
                if isinstance(
                    cell.value, str
                ):  # openpyxl would take "=1+1" for a formula, and "#N/A" for an error
                    cell.data_type, cell.quotePrefix = "s", inert(cell.value) != cell.value
            column[0].font = Font(bold=True)
            sheet.column_dimensions[column[0].column_letter].width = min(
                40, 3 + max(len(str(c.value)) for c in column)
            )
        sheet.freeze_panes = "B2"
    return book


def _value(cell: Any) -> Any:
    if isinstance(cell, str):
        return ILLEGAL_CHARACTERS_RE.sub(" ", cell).encode(errors="replace").decode() or None
    return None if pd.isna(cell) else str(cell) if np.isinf(cell) else cell
