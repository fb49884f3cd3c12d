"""Why no plan works: the diagnosis of the plan and modes under which the balances need least help."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.optimization.diagnosis import Places, diagnose
from gasgrid_pypsa.optimization.minlp.problem import Problem, Roles
from gasgrid_pypsa.optimization.nlp import method_for
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.search import search, search_choices
from gasgrid_pypsa.settings import Settings

EFFORT, TIME_SHARE = 0.02, 0.7
PREFACE = "With the plan and the modes that came closest:"


def diagnose_closest(
    built: Built, problem: Problem, solvers: Solvers, places: Places | None = None
) -> list[str]:
    """Return sentences that say where the problem is. Fractions of a valve or a pipe would hide that."""
    places = places or Places.of(built)
    settings, elastic = built.context.settings, _elastic(problem, places.balances.row.to_numpy())
    method = method_for(
        Settings() if settings.method in ("mpcc", "two-phase") or settings.is_linear else settings
    )
    share = solvers.for_share(TIME_SHARE)
    if settings.is_exact:
        x = search_choices(elastic, share, method, effort=EFFORT).x
    else:
        x = search(elastic.program, elastic.law, share, method).x
    if x is None:
        return diagnose(built, problem.program, problem.law, solvers, places)
    law = problem.law.only(~problem.idle(x))
    return [
        PREFACE,
        *diagnose(built, problem.program.with_integers_fixed(x), law, solvers.for_last_step(), places),
    ]


def _elastic(problem: Problem, rows: np.ndarray) -> Problem:
    """Let each bus's balance give, and make that the only cost."""
    p, roles = problem.program, problem.roles
    free = replace(p, cost=0 * p.cost, curvature=0 * p.cost, constant=0.0).with_slacks(rows, 1.0)
    snapshot = np.tile(((p.matrix[rows] != 0) * roles.snapshot).max(axis=1).toarray().ravel(), 2)
    added: tuple[Any, ...] = (False, False, snapshot, -1, -1)
    wide = (
        np.append(old, np.broadcast_to(new, len(snapshot)))
        for old, new in zip(vars(roles).values(), added, strict=True)
    )
    return Problem(free, problem.law, Roles(*wide))
