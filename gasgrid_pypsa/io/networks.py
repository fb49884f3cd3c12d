"""Networks from and to files, and the choice of the format to read.

A format is a module with `recognises(files)` and `read(files, assumptions, **options)`. Its options are
the keyword-only parameters of `read`.
"""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import pandas as pd
import pypsa
from pandas.errors import PerformanceWarning

from gasgrid_pypsa.components.record import require_network, update_record
from gasgrid_pypsa.components.results import tidy_columns
from gasgrid_pypsa.errors import Fault, InputError, name_some, suggestion
from gasgrid_pypsa.io.archives import opened
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.writing import NETWORK, replacing, write_csv

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Format:
    name: str
    package: str
    suffixes: tuple[str, ...] = ()
    """Of files that this reader should explain where no format recognises their content."""

    @property
    def module(self) -> ModuleType:
        return import_module(f"gasgrid_pypsa.io.{self.package}")

    def require_options(self, options: Mapping[str, Any], source: str) -> None:
        parameters = inspect.signature(self.module.read).parameters.values()
        known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
        takes = f"takes only {name_some(known, len(known))}" if known else "takes no options"
        faults = [
            Fault(
                source,
                "",
                f"option {name}",
                "given",
                f"none, since {self.name} {takes}{suggestion(name, known)}",
            )
            for name in options
            if name not in known
        ]
        if faults:
            raise InputError(faults)


GASLIB = Format("GasLib", "gaslib", (".net", ".scn"))
MATGAS = Format("matgas", "matgas", (".m",))
TABLES = Format("a folder of tables", "folder")
FORMATS = (
    Format("a PyPSA network", "native", (".nc",)),
    GASLIB,
    MATGAS,
    Format("pandapipes' JSON", "pandapipes"),
    Format("SciGRID_gas", "scigrid"),
    Format("GIS lines", "gis"),
    TABLES,
)
"""In the order in which they are asked."""


def recognise(files: Sequence[Path], source: str) -> Format:
    """Choose by content, and by the files' names only to explain what is wrong with them."""
    for candidate in (FORMATS[0], TABLES) if _are_whole_tables(files) else FORMATS:
        if candidate.module.recognises(files):
            if candidate is GASLIB and MATGAS.module.recognises(files):
                raise InputError(f"{source}: holds both GasLib and matgas; expected the files of one network")
            return candidate
    for candidate in FORMATS:
        if any(file.suffix.lower() in candidate.suffixes for file in files):
            return candidate
    found = "is in no known format" if files else "holds no files"
    known = ", ".join(candidate.name for candidate in FORMATS[:-1])
    raise InputError(f"{source}: {found}; expected {known}, or a folder of tables with buses.csv")


def _are_whole_tables(files: Sequence[Path]) -> bool:
    """Tables of buses and branches are a network, whatever lies beside them."""
    tables = {file.stem.lower() for file in files if file.suffix.lower() in (".csv", ".xlsx")}
    return "buses" in tables and not tables.isdisjoint({"pipes", "links", "lines"})


def read(
    path: PathLike | Iterable[PathLike],
    *more: PathLike,
    countries: Sequence[str] | None = None,
    regions: Any = None,
    clusters: int | None = None,
    demand: float | None = None,
    max_distance: float | None = None,
    tolerance: float | None = None,
    crs: str | None = None,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    **options: Any,
) -> pypsa.Network:
    """Read one network from files, folders or archives.

    The format is recognised by the content: PyPSA's NetCDF or CSV export, GasLib, matgas, pandapipes'
    JSON, SciGRID_gas, GIS lines, or a folder of tables. A format refuses the options of another. What the
    reader assumes or leaves out is logged once, and kept in `n.meta["gasgrid"]["assumptions"]`.

    Parameters
    ----------
    path : path or list of paths
        A file, folder or archive, or several that together hold one network.
    *more : path
        Further files of the same network.
    countries : list of str, optional
        SciGRID_gas: keep these countries, such as "DE".
    regions : path, list of paths or geopandas.GeoDataFrame, optional
        SciGRID_gas: polygons with a `name`, to cluster the grid to.
    clusters : int, optional
        SciGRID_gas: cluster the grid to this many nodes instead.
    demand : float, optional
        SciGRID_gas: an illustrative demand in MW, shared among the consumers.
    max_distance : float, optional
        SciGRID_gas and GIS: how many km a point may lie from the grid. By default 50.
    tolerance : float, optional
        GIS: line ends this many metres apart are one node. By default 1 % of the median line, from 0.1
        to 10 m.
    crs : str, optional
        GIS: the coordinate system of files that state none, such as "EPSG:25832".
    columns : dict or list of str, optional
        GIS: what a column means, as in `{"DN_ZOLL": "diameter [in]"}` or `["DN_ZOLL=diameter [in]"]`.
        The meaning "note" skips a column.
    **options
        Any other keyword is refused, unless it is None.

    Returns
    -------
    pypsa.Network
        The network.

    Raises
    ------
    InputError
        If the files cannot be used. It names the file, the place and the cause.

    Examples
    --------
    >>> from pathlib import Path
    >>> Path("grid").mkdir()
    >>> buses = pd.DataFrame({"name": ["a", "b"], "carrier": "gas", "pressure_max": 50})
    >>> buses.to_csv("grid/buses.csv", index=False)
    >>> pipes = pd.DataFrame({"name": ["main"], "bus0": "a", "bus1": "b", "weymouth": 10})
    >>> pipes.to_csv("grid/pipes.csv", index=False)
    >>> gg.read("grid").links.gas_role.to_dict()
    {'main': 'pipe'}
    """
    paths = _paths(path, more)
    source = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    options |= {"countries": countries, "regions": regions, "clusters": clusters, "demand": demand}
    options |= {"max_distance": max_distance, "tolerance": tolerance, "crs": crs, "columns": columns}
    options = {name: value for name, value in options.items() if value is not None}
    assumptions = Assumptions()
    with opened(paths) as sources:
        found = recognise(sources.files, source)
        found.require_options(options, source)
        n = found.module.read(sources.files, assumptions, **options)
    assumptions.report(n, source, sources.as_given)
    return n


def write(n: pypsa.Network, path: PathLike) -> None:
    """Write a network as NetCDF, which plain PyPSA can open too.

    Parameters
    ----------
    n : pypsa.Network
        The network, solved or not.
    path : path
        The file. Whatever happens, it holds its old content or all of the new. Missing folders are made.

    Returns
    -------
    None

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> gg.write(n, "grid.nc")
    >>> gg.read("grid.nc").buses.pressure_max.to_dict()
    {'a': 50.0, 'b': 50.0}
    """
    require_network(n)
    update_record(n)  # so that an input states its format version too
    tidy_columns(n)
    with replacing(Path(path)) as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", PerformanceWarning)  # about frames that PyPSA itself filled
        n.export_to_netcdf(scratch)


def write_folder(folder: Path, tables: Mapping[str, pd.DataFrame], network: pypsa.Network | None) -> None:
    """Write a study's tables and network. No file is replaced until all are ready."""
    with ExitStack() as stack:
        for name, table in tables.items():
            write_csv(table, stack.enter_context(replacing(folder / f"{name}.csv")))
        if network is not None:
            write(network, stack.enter_context(replacing(folder / NETWORK)))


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
