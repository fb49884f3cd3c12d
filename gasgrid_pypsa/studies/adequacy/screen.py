"""Solving many outages, and ranking them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Solution
from gasgrid_pypsa.optimization.tasks import Runner, Task
from gasgrid_pypsa.studies.adequacy.outages import Outage
from gasgrid_pypsa.studies.adequacy.problem import NOISE, Problem

COLUMNS = (
    "unserved_gas",
    "lost_power",
    "power",
    "power_bound",
    "surplus_gas",
    "cut_off",
    "result_kind",
    "max_pressure_error",
)


class Case(NamedTuple):
    figures: dict[str, object]
    power: np.ndarray


def screen(intact: Problem, outages: Sequence[Outage], runner: Runner) -> list[Case]:
    cases = []
    for outage, found in runner.run("Outages", outage_tasks(intact, outages), len(outages)):
        problem = outage.applied_to(intact)
        cases.append(Case(problem.figures(found), problem.read(problem.power, found)))
    return cases


def outage_tasks(intact: Problem, outages: Iterable[Outage]) -> list[Task]:
    return [Task(outage, solve_outage, (intact, outage)) for outage in outages]


def solve_outage(intact: Problem, outage: Outage, solvers: Solvers) -> Solution:
    found = replace(outage.applied_to(intact), solvers=solvers).solve()
    return replace(found, duals=None, reduced=None)


def ranked(table: pd.DataFrame, intact_power: float, noise: float) -> pd.DataFrame:
    """Put the worst first: no solution, then by unserved gas, and then by lost power."""
    table = table.reindex(columns=COLUMNS).astype({"power": float, "unserved_gas": float})
    lost = intact_power - table.power
    table["lost_power"] = lost.mask(abs(lost) <= noise + NOISE * intact_power, 0.0)
    keys = (table[["unserved_gas", "lost_power"]] / (100 * noise)).round()
    return table.loc[keys.sort_values(list(keys), ascending=False, na_position="first").index]
