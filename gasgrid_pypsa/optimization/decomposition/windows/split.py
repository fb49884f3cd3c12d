"""Whether a solve is split into windows, and the solve if it is."""

from __future__ import annotations

import logging
from dataclasses import dataclass

from gasgrid_pypsa import strategy
from gasgrid_pypsa.errors import Fault, InputError, name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.compression import PAID, SIZE
from gasgrid_pypsa.model.gas.design import SWING_FLOOR
from gasgrid_pypsa.optimization.decomposition.windows.layout import Window, lay_out
from gasgrid_pypsa.optimization.decomposition.windows.stitch import Stitcher
from gasgrid_pypsa.optimization.decomposition.windows.subproblems import Timeline
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.tasks import Checkpoints, Runner, workplace_faults
from gasgrid_pypsa.settings import Settings

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workplace:
    """How many windows are solved at once, and where their solutions are kept."""

    cores: int = 1
    checkpoints: Checkpoints | None = None

    @classmethod
    def parse(cls, cores: object, folder: object, settings: Settings) -> Workplace:
        faults = workplace_faults("Settings", cores, folder)
        if folder is not None and not settings.may_split:
            faults.append(
                Fault("Settings", "", "checkpoints", str(folder), "none, since there are no windows")
            )
        if faults:
            raise InputError(faults)
        return cls(int(str(cores)), Checkpoints.at(None if folder is None else str(folder)))


def stitcher_for(c: Context, problem: Problem, solvers: Solvers, place: Workplace) -> Stitcher | None:
    """Return what solves the horizon in windows, or None if it is to be solved whole."""
    windows = _windows(c, len(problem.pipes))
    if len(windows) < 2:
        if place.checkpoints:
            logger.warning("The horizon is solved whole, so no checkpoints are kept; see `window`.")
        return None
    runner = Runner(solvers, place.cores, place.checkpoints)
    return Stitcher(Timeline(problem, c.horizon.previous), windows, c.settings.method, runner)


def _windows(c: Context, equations: int) -> list[Window]:
    settings, count = c.settings, len(c.horizon.positions)
    if not settings.splits(count, equations):
        return []
    length = (
        settings.window
        if isinstance(settings.window, int)
        else max(strategy.WINDOW_SNAPSHOTS, 3 * settings.overlap)
    )
    windows = lay_out(c.horizon.starts, length, settings.overlap)
    if len(windows) > 1 and (chosen := name_some(_chosen_for_all(c))):
        if settings.window == "auto":
            logger.warning("This long horizon is solved whole, since it chooses %s; see `window`.", chosen)
            return []
        if SWING_FLOOR in c.model.variables:
            raise InputError("A pressure_swing_max holds over a whole period, so leave out `window`")
        if guided := name_some([name for name in _chosen_for_all(c) if name not in (SIZE, PAID)]):
            logger.warning("In windows, a transport solve chooses %s. It knows no pressures.", guided)
    elif len(windows) > 1 and settings.window == "auto":
        kept = sum(not window.is_join for window in windows)
        logger.warning("The %d snapshots are solved in %d windows; see `window`.", count, kept)
    return windows


def _chosen_for_all(c: Context) -> list[str]:
    """Name the variables that belong to no snapshot: capacities, and the like of a user's own."""
    return [
        name
        for name, each in c.model.variables.items()
        if "snapshot" not in each.dims and ((each.lower < each.upper) & (each.labels >= 0)).any()
    ]
