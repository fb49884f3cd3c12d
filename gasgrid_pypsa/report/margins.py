"""How far each gas bus is above its lowest allowed pressure, and which comes nearest to it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.dataset.variables import LIMITS

AT_MINIMUM = LIMITS["bus"].index("at_minimum")


class Tightest(NamedTuple):
    scenario: int
    step: int
    bus: int
    margin: float
    pressure: float
    minimum: float
    others: int
    """How many other buses have the same margin at some time."""


def serving(run: Run) -> np.ndarray:
    """Say which branches are in service, over scenario, period and branch."""
    return np.asarray(run.by_period("capacity", "scenario") > 0)


def margins(run: Run) -> np.ndarray:
    """Return a series in bar, NaN where the pressure is fixed, or free for want of a branch in service."""
    pressure, low, high = (run.series(f"pressure{end}", "bus") for end in ("", "_min", "_max"))
    in_grid = serving(run) & (run.branches.grid == "gas").to_numpy()
    joined = np.zeros((*in_grid.shape[:2], len(run.buses)), bool)
    scenario, period, branch = np.nonzero(in_grid)
    for end in ("start", "end"):
        joined[scenario, period, run.branches[end].to_numpy()[branch]] = True
    codes = run.series("bus_limit", "bus")
    margin = np.where(codes == AT_MINIMUM, 0.0, np.round(pressure - np.nan_to_num(low, neginf=0.0), 6))
    counts = np.isfinite(pressure) & joined[:, run.period_of] & ((low != high) | (codes > 0))
    return np.where(counts, margin, np.nan)


def tightest(run: Run) -> Tightest | None:
    """Of equal margins, take one in the run's tightest snapshot, and then the lowest pressure."""
    margin = margins(run)
    if np.isnan(margin).all():
        return None
    least, pressure = float(np.nanmin(margin)), run.series("pressure", "bus")
    scenario, step, bus = found = np.nonzero(margin == least)
    elsewhere = (scenario != run.tightest[0]) | (step != run.tightest[1])
    first = np.lexsort([pressure[found].round(3), elsewhere])[0]
    at = int(scenario[first]), int(step[first]), int(bus[first])
    minimum = np.nan_to_num(run.series("pressure_min", "bus")[at], neginf=0.0)
    return Tightest(*at, least, float(pressure[at]), float(minimum), len(set(bus)) - 1)
