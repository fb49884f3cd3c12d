"""The formats that can be read, and how one is chosen for some files.

A format is a module with `recognises(files)` and `read(files, assumptions, **options)`. Its options are
the keyword-only parameters of `read`.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from gasgrid_pypsa.errors import Fault, InputError, name_some, suggestion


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
