"""Solving many outages, in this process or in several, and ranking them."""

from __future__ import annotations

import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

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


def screen(problem: Problem, outages: Sequence[Outage], cores: int) -> list[Case]:
    cases = _solved(problem, outages, min(cores, len(outages)))
    return list(tqdm(cases, desc="Outages", total=len(outages), delay=1, leave=False, disable=None))


def _solved(problem: Problem, outages: Sequence[Outage], cores: int) -> Iterator[Case]:
    if cores <= 1:
        yield from map(partial(_solve, problem), outages)
        return
    # Every system can spawn, and a fork would inherit the locks of the solvers' threads.
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(partial(_solve, problem), outages)
    finally:
        pool.shutdown(cancel_futures=True)


def _solve(intact: Problem, outage: Outage) -> Case:
    problem = outage.applied_to(intact)
    solution = problem.solve()
    return Case(problem.figures(solution), problem.read(problem.power, solution))


def ranked(table: pd.DataFrame, intact_power: float, noise: float) -> pd.DataFrame:
    """Put the worst first: no solution, then by unserved gas, and then by lost power."""
    table = table.reindex(columns=COLUMNS).astype({"power": float, "unserved_gas": float})
    lost = intact_power - table.power
    table["lost_power"] = lost.mask(abs(lost) <= noise + NOISE * intact_power, 0.0)
    keys = (table[["unserved_gas", "lost_power"]] / (100 * noise)).round()
    return table.loc[keys.sort_values(list(keys), ascending=False, na_position="first").index]
