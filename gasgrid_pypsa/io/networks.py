"""Networks from and to files."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import pypsa
from pandas.errors import PerformanceWarning

from gasgrid_pypsa.components.record import require_network, update_record
from gasgrid_pypsa.components.results import tidy_columns
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.atomic import replacing
from gasgrid_pypsa.io.formats import recognise
from gasgrid_pypsa.io.sources import opened

PathLike: TypeAlias = str | os.PathLike[str]


def read(path: PathLike | Iterable[PathLike], *more: PathLike, **options: Any) -> pypsa.Network:
    """Read one network from files, folders or archives, in any format of docs/formats.md.

    What the reader assumes or leaves out is logged once, and kept in `n.meta["gasgrid"]["assumptions"]`.
    `options` are those of the format; any other is refused, unless it is None.
    """
    paths = _paths(path, more)
    source = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    options = {name: value for name, value in options.items() if value is not None}
    assumptions = Assumptions()
    with opened(paths) as sources:
        found = recognise(sources.files, source)
        found.require_options(options, source)
        n = found.module.read(sources.files, assumptions, **options)
    assumptions.report(n, source, sources.as_given)
    return n


def write(n: pypsa.Network, path: PathLike) -> None:
    """Write a network as NetCDF. Whatever happens, `path` holds its old content or all of the new."""
    require_network(n)
    update_record(n)  # so that an input states its format version too
    tidy_columns(n)
    with replacing(Path(path)) as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", PerformanceWarning)  # about frames that PyPSA itself filled
        n.export_to_netcdf(scratch)


def _paths(first: Any, more: Iterable[Any]) -> list[Path]:
    several = (
        isinstance(first, Iterable) and not isinstance(first, str | bytes) and not hasattr(first, "read")
    )
    paths = [*(first if several else [first]), *more]
    for path in paths:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise InputError(f"Got {path!r:.60}; expected the path of a file or folder")
    if not paths:
        raise InputError("Got no paths; expected at least one file or folder")
    return [Path(path) for path in paths]
