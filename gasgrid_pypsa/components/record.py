"""What this package keeps in `n.meta["gasgrid"]`."""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pypsa

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.settings import Settings

KEY = "gasgrid"
FORMAT_VERSION = 1
KEPT = ("horizon", "assumptions", "steady_snapshots")
"""The entries that outlast a solve."""


def read_record(n: pypsa.Network) -> dict[str, Any]:
    """Return the record, which is empty for a network that was never prepared."""
    record = n.meta.get(KEY, {})
    version = record.get("format_version", FORMAT_VERSION) if isinstance(record, dict) else None
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"The network has gasgrid format version {version}; expected {FORMAT_VERSION} at most. "
            "A newer gasgrid-pypsa may open it."
        )
    return record


def update_record(n: pypsa.Network, **entries: Any) -> None:
    # Copies of a network may share their `meta`, so it is replaced and never changed in place.
    n.meta = {**n.meta, KEY: {**read_record(n), **entries}}


def start_record(n: pypsa.Network, settings: Settings) -> None:
    """Record new settings, and forget the figures of any earlier solve."""
    kept = {key: value for key, value in read_record(n).items() if key in KEPT}
    entries = {"format_version": FORMAT_VERSION, "settings": settings.model_dump(mode="json")}
    n.meta = {**n.meta, KEY: entries | {"versions": dict(versions())} | kept}


@cache
def versions() -> dict[str, str]:
    """Return the versions of the installed packages that a result depends on."""
    found = {}
    for package in ("gasgrid-pypsa", "pypsa", "linopy", "highspy", "casadi", "numpy", "scipy", "xarray"):
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def recorded_settings(n: pypsa.Network) -> Settings | None:
    stored = read_record(n).get("settings")
    return None if stored is None else Settings.parse(stored)


def record_horizon(n: pypsa.Network, positions: np.ndarray, rolled: bool, whole: bool = False) -> None:
    """Note the solved snapshots. A rolled window extends those before it, unless it is `whole`."""
    if rolled and not whole:
        earlier, _ = recorded_horizon(n)
        positions = np.append(earlier[earlier < positions[0]], positions)
    runs = np.split(positions, np.flatnonzero(np.diff(positions) != 1) + 1)
    ranges = [[int(run[0]), int(run[-1]) + 1] for run in runs]
    update_record(n, horizon={"ranges": ranges, "of": len(n.snapshots), "rolled": rolled})


def recorded_horizon(n: pypsa.Network) -> tuple[np.ndarray, bool]:
    """Return the positions of the solved snapshots, and whether they were solved in rolling windows."""
    horizon = read_record(n).get("horizon")
    if horizon is None or horizon["of"] != len(n.snapshots):
        return np.arange(len(n.snapshots)), False
    return np.concatenate([np.arange(*run) for run in horizon["ranges"]]), horizon["rolled"]
