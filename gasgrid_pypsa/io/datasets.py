"""Result Datasets from and to files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis.dataset.variables import FORMAT_KEY
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.atomic import replacing


def write_dataset(data: xr.Dataset, path: Path) -> None:
    packed = {
        name: {"zlib": True, "complevel": 1}
        for name, x in data.items()
        if x.dtype.kind in "fi" and x.size > 1000
    }
    with replacing(path) as scratch:
        data.to_netcdf(scratch, engine="netcdf4", encoding=packed)


def read_results(paths: Sequence[Path]) -> dict[str, xr.Dataset]:
    """Read solved networks or their Datasets, each under the shortest name that tells its file apart."""
    if twice := [path for path, count in Counter(path.resolve() for path in paths).items() if count > 1]:
        raise InputError(f"{twice[0]}: is given twice; expected each result once")
    for naming in (lambda path: path.stem, lambda path: f"{path.parent.name}/{path.stem}", str):
        if len(names := {naming(path): path for path in paths}) == len(paths):
            break
    return {name: read_result(path) for name, path in names.items()}


def read_result(path: Path) -> xr.Dataset:
    source = _dataset(path)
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
            return data.load() if FORMAT_KEY in data.attrs else None
    except (OSError, ValueError, RuntimeError):
        return None
