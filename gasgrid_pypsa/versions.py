"""The version of the file formats, and those of the packages that a result depends on."""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from importlib import metadata
from numbers import Integral

from gasgrid_pypsa.errors import InputError

FORMAT_VERSION = 1
"""Of networks, result Datasets and configs. A network or config that states none is of version 1."""


def require_known_format(version: object, holder: str) -> None:
    """Refuse what a later release wrote: its columns and keys may mean something else."""
    if isinstance(version, bool) or not isinstance(version, Integral) or int(version) < 1:
        raise InputError(f"{holder} has the format version {version!r}; expected a whole number from 1 on")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{holder} has format version {version}, and this gasgrid-pypsa reads up to {FORMAT_VERSION}. "
            "Upgrade gasgrid-pypsa to open it."
        )


@cache
def package_versions() -> dict[str, str]:
    found = {}
    for package in ("gasgrid-pypsa", "pypsa", "linopy", "highspy", "casadi", "numpy", "scipy", "xarray"):
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
