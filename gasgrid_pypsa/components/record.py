"""What this package keeps in `n.meta["gasgrid"]`."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.settings import Function, Settings
from gasgrid_pypsa.versions import FORMAT_VERSION, package_versions, require_known_format

KEY = "gasgrid"
KEPT = ("horizon", "assumptions", "currency", "steady_snapshots")
"""The entries that outlast a solve."""


def require_network(n: object) -> None:
    """Refuse what is no network, or one of a newer format. Every public function starts with this."""
    if not isinstance(n, pypsa.Network):
        raise InputError(f"Got a {type(n).__name__}; expected a pypsa.Network")
    read_record(n)


def unchanged_on_error(function: Function) -> Function:
    """Have a function leave the network that it takes first as it was, if it raises or is interrupted."""

    @functools.wraps(function)
    def guarded(n: pypsa.Network, *arguments: Any, **keywords: Any) -> Any:
        with compat.restored_on_error(n):
            return function(n, *arguments, **keywords)

    return cast(Function, guarded)


def read_record(n: pypsa.Network) -> dict[str, Any]:
    """Return the record, which is empty for a network that this package has not touched."""
    return record_in(n.meta, "The network")


def record_in(meta: Mapping[str, Any], holder: str) -> dict[str, Any]:
    record = meta.get(KEY, {})
    if not isinstance(record, dict):
        raise InputError(f"{holder} has {record!r:.60} in meta['{KEY}']; expected what gasgrid-pypsa wrote")
    require_known_format(record.get("format_version", 1), holder)
    return record


def update_record(n: pypsa.Network, **entries: Any) -> None:
    # Copies of a network may share their `meta`, so it is replaced and never changed in place.
    n.meta = {**n.meta, KEY: {"format_version": FORMAT_VERSION, **read_record(n), **entries}}


def start_record(n: pypsa.Network, settings: Settings, real_gas: bool = True) -> None:
    """Record new settings, and forget the figures of any earlier solve."""
    kept = {key: value for key, value in read_record(n).items() if key in KEPT}
    entries = {"format_version": FORMAT_VERSION, "settings": settings.model_dump(mode="json")}
    entries["real_gas"] = real_gas
    n.meta = {**n.meta, KEY: entries | {"versions": dict(package_versions())} | kept}


def had_real_gas(n: pypsa.Network) -> bool:
    """Say whether the result is for real gas. Without that entry, each built-in gas had a constant Z."""
    record = read_record(n)
    return bool(record.get("real_gas", "settings" not in record))


def had_mean_compressibility(n: pypsa.Network) -> bool:
    """Say whether each bus had the constant Z amid its limits, as in a transition plan."""
    return bool(read_record(n).get("mean_compressibility"))


def is_corridor_result(n: pypsa.Network) -> bool:
    record = read_record(n)
    return record.get("settings", {}).get("method") == "corridor" and "simulation" not in record


def is_stale(n: pypsa.Network) -> bool:
    """Say whether plain PyPSA has solved the network since the recorded result."""
    record = read_record(n)
    noted = np.array(record.get("objective"), float)
    return "objective" in record and n.is_solved and not np.isclose(n.objective, noted, rtol=1e-6)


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


def has_pressures(n: pypsa.Network) -> bool:
    """Say whether a network has pressures, and was not solved again without them."""
    pressure = n.c["Bus"].dynamic.get("pressure")
    return pressure is not None and not pressure.empty and not is_stale(n)
