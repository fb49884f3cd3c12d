"""Whether a solve is split into windows, and the solve if it is."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.solve.discrete.problem import Roles
from gasgrid_pypsa.solve.law import PipeLaw
from gasgrid_pypsa.solve.options import Solvers
from gasgrid_pypsa.solve.program import Program
from gasgrid_pypsa.solve.windows.layout import lay_out
from gasgrid_pypsa.solve.windows.pieces import Piece
from gasgrid_pypsa.solve.windows.stitch import Stitcher
from gasgrid_pypsa.solve.windows.tasks import Checkpoints, Runner
from gasgrid_pypsa.solve.windows.timeline import Timeline

logger = logging.getLogger(__name__)

AUTO_WINDOW = 240
AUTO_FROM = (336, 10_000)
"""`auto` splits a horizon of more than this many snapshots, if it also has more than this many pipe laws."""


@dataclass(frozen=True)
class Workplace:
    """How many windows are solved at once, and where their solutions are kept."""

    cores: int = 1
    checkpoints: Checkpoints | None = None

    @classmethod
    def parse(cls, cores: object, folder: object, settings: Settings) -> Workplace:
        faults = []
        if isinstance(cores, bool) or not isinstance(cores, int | np.integer) or cores < 1:
            faults.append(Fault("Settings", "", "cores", cores, "a whole number, at least 1"))
        if folder is not None and not (isinstance(folder, str | Path) and not Path(folder).is_file()):
            faults.append(Fault("Settings", "", "checkpoints", str(folder), "a folder"))
        if folder is not None and not settings.may_split:
            faults.append(
                Fault("Settings", "", "checkpoints", str(folder), "none, since there are no windows")
            )
        if faults:
            raise InputError(faults)
        path = None if folder is None else Path(str(folder))
        return cls(int(str(cores)), None if path is None else Checkpoints(path, path))


def stitcher_for(
    c: Context, program: Program, law: PipeLaw, roles: Roles | None, solvers: Solvers, place: Workplace
) -> Stitcher | None:
    """Return what solves the horizon in windows, or None if it is to be solved whole."""
    settings, count = c.settings, len(c.horizon.positions)
    automatic = settings.window == "auto"
    if not settings.may_split or (automatic and (count <= AUTO_FROM[0] or len(law) <= AUTO_FROM[1])):
        return None
    windows = lay_out(
        c.horizon.starts,
        settings.window if isinstance(settings.window, int) else AUTO_WINDOW,
        settings.overlap,
    )
    if len(windows) == 1:
        return None
    if _chooses_capacities(c):
        if automatic:
            logger.warning("This long horizon is solved whole, since it chooses capacities; see `window`.")
            return None
        logger.warning("In windows, capacities are chosen by a transport solve, which knows no pressures.")
    elif automatic:
        logger.warning("The %d snapshots are solved in %d windows; see `window`.", count, len(windows))
    return Stitcher(
        Timeline.of(c, program, law, roles),
        windows,
        settings.method,
        Runner(solvers, place.cores, place.checkpoints),
    )


def _chooses_capacities(c: Context) -> bool:
    return any(name.endswith("_nom") and each.size for name, each in c.model.variables.items())


def narrowed(whole: Timeline, piece: Piece) -> tuple[Program, PipeLaw]:
    """Return the problem with only the rows of a piece in force, to find out why that has no solution."""
    p, columns = whole.program, np.zeros(whole.program.shape[1], bool)
    columns[piece.columns] = True
    rows = np.isin(np.arange(p.shape[0]), piece.rows)
    rest = np.clip(0, p.lower, p.upper)
    only = replace(
        p,
        lower=np.where(columns, p.lower, rest),
        upper=np.where(columns, p.upper, rest),
        row_lower=np.where(rows, p.row_lower, -np.inf),
        row_upper=np.where(rows, p.row_upper, np.inf),
    )
    return only, whole.law.within(columns) if len(piece.law) else PipeLaw.none()
