"""PyPSA's own formats: a NetCDF file, and its export to a folder of CSV files."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.dataset.variables import FORMAT_KEY
from gasgrid_pypsa.analysis.security import no_network, study_in
from gasgrid_pypsa.components.record import record_in
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.files import data_files, first_bytes, only_one
from gasgrid_pypsa.versions import require_known_format

NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def recognises(files: Sequence[Path]) -> bool:
    """A NetCDF file among other data is taken for what was made of them."""
    return bool(_exports(files)) or (bool(_netcdf(files)) and set(data_files(files)) <= set(_netcdf(files)))


def read(files: Sequence[Path], assumptions: Assumptions) -> pypsa.Network:
    if exports := _exports(files):
        folder = only_one(exports, "PyPSA network").parent
        assumptions.unused(file for file in files if file.parent != folder)
        return _imported(folder, lambda n: n.import_from_csv_folder(folder))
    path = only_one(
        _netcdf(files) or [file for file in files if file.suffix.lower() == ".nc"], "PyPSA network"
    )
    assumptions.unused(file for file in files if file != path)
    return _imported(path, lambda n: n.import_from_netcdf(_load_netcdf(path)))


def _exports(files: Sequence[Path]) -> list[Path]:
    return [file for file in files if file.name == "network.csv"]


def _netcdf(files: Sequence[Path]) -> list[Path]:
    return [file for file in files if first_bytes(file, 4) in NETCDF_SIGNATURES]


def _imported(path: Path, fill: Callable[[pypsa.Network], None]) -> pypsa.Network:
    n = pypsa.Network()
    try:
        fill(n)
    except InputError:
        raise
    except Exception as error:  # a damaged file can make PyPSA and its libraries raise anything
        raise InputError(f"{path}: cannot be read as a PyPSA network: {error}") from error
    if n.c["Bus"].static.empty:
        raise InputError(f"{path}: has no buses; expected a PyPSA network")
    record_in(n.meta, f"{path}: the network")
    return n


def _load_netcdf(path: Path) -> xr.Dataset:
    with path.open("rb") as file:
        if file.read(4) not in NETCDF_SIGNATURES:
            raise InputError(f"{path}: is no NetCDF file; expected a PyPSA network, or a folder of tables")
    data = xr.load_dataset(path.absolute(), engine="netcdf4")
    _require_network_format(path, data.attrs)
    if "buses_i" not in data.coords:
        raise InputError(f"{path}: is a NetCDF file without buses; expected a PyPSA network")
    return data


def _require_network_format(path: Path, attributes: Mapping[str, Any]) -> None:
    """Look before PyPSA does, which may stumble over a newer file and name another cause."""
    if study := study_in(attributes, f"{path}: the Dataset"):
        raise InputError(f"{path}: {no_network(study)}")
    if FORMAT_KEY in attributes:
        require_known_format(attributes[FORMAT_KEY], f"{path}: the Dataset")
        raise InputError(
            f"{path}: is a Dataset of `gg.results`, for xarray or `gasgrid report`; expected a network"
        )
    if isinstance(meta := json.loads(attributes.get("meta", "{}")), dict):
        record_in(meta, f"{path}: the network")
