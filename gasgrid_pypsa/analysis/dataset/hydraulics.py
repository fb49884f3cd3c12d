"""Flows at the ends of Links, velocities and compressor power, from a result's flows and pressures."""

from __future__ import annotations

import numpy as np

from gasgrid_pypsa.analysis.dataset.solved import Arrays, SolvedNetwork
from gasgrid_pypsa.analysis.state import PipeState
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names, store_names
from gasgrid_pypsa.components.gas.compression import Compression
from gasgrid_pypsa.components.gas.shared import for_each_link


def link_flows(s: SolvedNetwork) -> Arrays:
    """Each change of linepack is drawn at the two ends, by the pipe's two Stores."""
    names = s.table("Link").index
    stores = store_names(names)
    released = s.result("Store", "p", stores) * stores.isin(auxiliary_names(s.n, "Store"))
    start, end = np.split(released, 2, axis=-1)
    return {
        "flow_in": s.result("Link", "p0", names) - start,
        "flow_out": end - s.result("Link", "p1", names),
    }


def pressure_mismatch(s: SolvedNetwork) -> np.ndarray | None:
    """Read each Link's, or work it out where it was not stored. None if the result has no pressures.

    A simulation has solved the pipe law, so its error is as good a figure, and never a smaller one.
    """
    names = s.table("Link").index
    stored = "pressure_error" if "simulation" in s.record else "pressure_mismatch"
    if s.has("Link", stored):
        return s.result("Link", stored, names, np.nan)
    if not s.has("Link", "pressure_error") or not s.grid.pipes.sizes["name"]:
        return None
    found = for_each_link(s.grid.shared, PipeState.read(s.n, s.grid, s.horizon).mismatch)
    return s.spread(s.dense(found), found.indexes["name"], "Link")


def worst_mismatch(s: SolvedNetwork) -> float | None:
    """A result without a series of it, such as a transition plan, has its error recorded."""
    if (each := pressure_mismatch(s)) is None:
        return s.record.get("max_pressure_error")
    return float(np.nanmax(each, initial=0))


def gas_state(s: SolvedNetwork) -> Arrays:
    """Return velocity and compressor power. A simulation has its own, with its mixtures and its Z."""
    names = s.table("Link").index
    if "simulation" in s.record:
        return {key: s.result("Link", key, names, np.nan) for key in ("velocity", "compressor_power")}
    if not s.has("Bus", "pressure"):
        return {}
    grid, compression = s.grid, Compression.read(s.n, s.grid, s.horizon)
    with np.errstate(all="ignore"):
        state = PipeState.read(s.n, grid, s.horizon)
        power = state.shaft_power(s.n, compression, s.horizon)
        found = {"compressor_power": s.spread(s.dense(power), compression.names, "Link")}
        if grid.pipes.sizes["name"]:
            speed = for_each_link(grid.shared, state.velocity(grid.pipes))
            found["velocity"] = s.spread(s.dense(speed), speed.indexes["name"], "Link")
    return found
