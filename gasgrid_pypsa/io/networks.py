"""Networks from and to files."""

from __future__ import annotations

import os
from pathlib import Path

import pypsa
import xarray as xr

from gasgrid_pypsa.components.record import read_record
from gasgrid_pypsa.components.results import tidy_columns
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.atomic import replacing

NETCDF_SIGNATURES = (b"\x89HDF", b"CDF")


def read(path: str | os.PathLike[str]) -> pypsa.Network:
    """Read a PyPSA NetCDF file, PyPSA's CSV export, or a folder of raw tables."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder")
    if path.is_dir() and not (path / "network.csv").exists():
        from gasgrid_pypsa.io.folder import read_folder

        return read_folder(path)
    n = pypsa.Network()
    try:
        if path.is_dir():
            n.import_from_csv_folder(path)
        else:
            n.import_from_netcdf(_load_netcdf(path))
    except InputError:
        raise
    except Exception as error:  # a damaged file can make PyPSA and its libraries raise anything
        raise InputError(f"{path}: cannot be read as a PyPSA network: {error}") from error
    if n.c["Bus"].static.empty:
        raise InputError(f"{path}: has no buses; expected a PyPSA network")
    read_record(n)
    return n


def write(n: pypsa.Network, path: str | os.PathLike[str]) -> None:
    """Write a network as NetCDF. Whatever happens, `path` holds its old content or all of the new."""
    tidy_columns(n)
    with replacing(Path(path)) as scratch:
        n.export_to_netcdf(scratch)


def _load_netcdf(path: Path) -> xr.Dataset:
    with path.open("rb") as file:
        if not file.read(4).startswith(NETCDF_SIGNATURES):
            raise InputError(f"{path}: is no NetCDF file; expected a PyPSA network, or a folder of tables")
    data = xr.load_dataset(path.absolute(), engine="netcdf4")
    if "buses_i" not in data.coords:
        raise InputError(f"{path}: is a NetCDF file without buses; expected a PyPSA network")
    return data
