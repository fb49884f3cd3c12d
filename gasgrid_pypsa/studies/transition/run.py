"""`transition`: which pipes to close or renew, and which biomethane plants to connect."""

from __future__ import annotations

import logging
from typing import Any

import pandas as pd
import pypsa

from gasgrid_pypsa.analysis.summary import FIGURES
from gasgrid_pypsa.components.record import KEY, read_record
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.optimization.options import parse_request
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.studies.transition import figures
from gasgrid_pypsa.studies.transition.read import read_case
from gasgrid_pypsa.studies.transition.result import Transition
from gasgrid_pypsa.studies.transition.search import Search
from gasgrid_pypsa.studies.transition.settings import TransitionSettings
from gasgrid_pypsa.studies.transition.write import planned_network
from gasgrid_pypsa.versions import FORMAT_VERSION, package_versions

logger = logging.getLogger(__name__)


def transition(
    n: pypsa.Network,
    *,
    solver_name: str | None = None,
    solver_options: dict[str, Any] | None = None,
    log_to_console: bool = False,
    **options: Any,
) -> Transition:
    """Find the cheapest way to close, shrink and renew a gas grid's pipes, and prove it with the physics.

    This is the model of Moretto's thesis (2024), chapters 3 to 5, with a check of pressure and velocity in
    every month. The `options` are those of `TransitionSettings`, such as `demand="DE"`, `biomethane="all"`
    and `time_limit`. The network stays as it is. Raises `InputError` if no plan has the capacity.
    """
    settings, assumptions = TransitionSettings.parse(options), Assumptions()
    solver = {"solver_name": solver_name, "solver_options": solver_options, "log_to_console": log_to_console}
    solvers = parse_request(solver | {"method": "transport", "time_limit": settings.time_limit}).solvers
    reading = read_case(n, settings, assumptions)
    search = Search.run(reading.case, solvers)
    if search.best is None or search.by_capacity is None:
        diagnosis = [*figures.diagnosis(search), *assumptions.sentences]
        logger.warning("\n  ".join(diagnosis))
        condition = search.condition.replace("suboptimal", "unknown")
        return Transition(n, status="warning", condition=condition, diagnosis=diagnosis)
    notes = [*assumptions.sentences, *figures.warnings(search, search.best)]
    if notes:
        logger.warning("\n  ".join(["On this plan:", *notes]))
    planned = planned_network(reading, search.best, search.by_capacity.plan)
    planned.meta = {**planned.meta, KEY: _record(n, search, notes) | {"solver_name": solvers.name}}
    return Transition(planned)


def _record(n: pypsa.Network, search: Search, notes: list[str]) -> dict[str, Any]:
    """Write what `optimize` would, so that `check` and `summary` take the result, and the plan's tables."""
    case, best = search.case, search.best
    assert best is not None and search.by_capacity is not None
    method = "exact" if case.settings.hydraulics else "transport"
    outcome = figures.outcome(search, best, search.by_capacity)
    tables = {
        table.__name__: _plain(table(case, best))
        for table in (figures.years, figures.hydraulics, figures.islands)
    }
    return {
        "format_version": FORMAT_VERSION,
        "settings": Settings.parse({"method": method, "linepack": False}).model_dump(mode="json"),
        "versions": dict(package_versions()),
        "assumptions": read_record(n).get("assumptions", []),
        "status": "ok",
        **{key: (outcome | {"method": method})[key] for key in (*FIGURES, "condition")},
        "transition": {
            "settings": case.settings.model_dump(mode="json"),
            "outcome": outcome,
            "notes": notes,
            **tables,
        },
    }


def _plain(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {str(column): values.tolist() for column, values in table.items()}
