"""Contingency analysis: what can fail, what each outage takes out of the problem, and their ranking."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.failures import Outages, Part, by_name, outage_sets
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names, store_names
from gasgrid_pypsa.components.gas.grid import anywhere, gas_links, link_exists
from gasgrid_pypsa.errors import Fault
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Solution
from gasgrid_pypsa.optimization.tasks import Runner, Task
from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.studies.adequacy.gas_side import GasSide
from gasgrid_pypsa.studies.adequacy.problem import NOISE, AdequacyProblem
from gasgrid_pypsa.studies.common import reached

_PREFIXES = {"Link": ("Link", "Pipe", "Station", "Plant"), "linepack": ("Store", "Pipe")}
"""How the names of a part's variables and constraints begin, where that is not just its component."""


@dataclass(frozen=True)
class Outage:
    """The rows that lapse and the columns that become 0. So a pipe ties no pressures and holds no gas."""

    rows: np.ndarray
    columns: np.ndarray

    def applied_to(self, problem: AdequacyProblem) -> AdequacyProblem:
        p, intact = problem.program, problem.problem
        row_lower, row_upper, lower, upper = (v.copy() for v in (p.row_lower, p.row_upper, p.lower, p.upper))
        row_lower[self.rows], row_upper[self.rows] = -np.inf, np.inf
        lower[self.columns] = upper[self.columns] = 0.0
        program = replace(p, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)
        nonlinear = intact.nonlinear.within(~np.isin(np.arange(p.shape[1]), self.columns))
        return replace(problem, problem=replace(intact, program=program, nonlinear=nonlinear))


def gas_outages(side: GasSide, outages: Outages) -> dict[str, list[Part]]:
    """True is each gas Link and each source in turn."""
    singles = [("Link", name) for name in gas_links(side.n).index] + side.sources
    known = by_name([*singles, *(("Link", name) for name in side.n.links.index)])
    unknown = Fault("Adequacy", "", "outages", None, "the name of a Link or source at a gas bus")
    return outage_sets(side.n, outages, known, _existing(side, singles), unknown)


def _existing(side: GasSide, parts: list[Part]) -> Iterable[Part]:
    for kind in dict(parts):
        names = pd.Index([name for other, name in parts if other == kind])
        exists = link_exists(side.n, names) if kind == "Link" else columns.active(side.n, kind, names)
        yield from ((kind, name) for name in names[anywhere(exists)])


def locate(c: Context, sets: Mapping[str, list[Part]]) -> list[Outage]:
    """Find each outage's rows and columns, those of a pipe's linepack Stores too."""
    model, stores = c.model, set(auxiliary_names(c.n, "Store"))
    constraints = _labels_by_name({name: each.labels for name, each in model.constraints.items()})
    variables = _labels_by_name({name: each.labels for name, each in model.variables.items()})
    rows = pd.Index(compat.row_labels(model))
    found = []
    for parts in sets.values():
        links = pd.Index([name for kind, name in parts if kind == "Link"])
        parts = parts + [("linepack", name) for name in store_names(links) if name in stores]
        keys = [(prefix, name) for kind, name in parts for prefix in _PREFIXES.get(kind, (kind,))]
        found.append(
            Outage(
                rows.get_indexer(_gather(constraints, keys)),
                compat.columns_of(model, _gather(variables, keys)),
            )
        )
    return found


def _labels_by_name(families: Mapping[str, xr.DataArray]) -> dict[Part, list[np.ndarray]]:
    found: dict[Part, list[np.ndarray]] = {}
    for family, labels in families.items():
        if "name" in labels.dims:
            for name, own in zip(labels.indexes["name"], labels.transpose("name", ...).data, strict=True):
                found.setdefault((family.partition("-")[0], name), []).append(np.ravel(own))
    return found


def _gather(labels: Mapping[Part, list[np.ndarray]], keys: list[Part]) -> np.ndarray:
    found = np.concatenate([np.zeros(0, int), *(own for key in keys for own in labels.get(key, []))])
    return found[found != -1]


def cut_off(side: GasSide, sets: Mapping[str, list[Part]]) -> list[list[str]]:
    """Name the buses that each outage leaves without a path from any source."""
    n, root = side.n, len(side.buses)  # one more node stands for all sources
    links = n.links[n.links.bus1.isin(side.buses) & anywhere(link_exists(n, n.links.index))]
    wells = [part for part in _existing(side, side.sources) if part[0] != "Link"]
    edges = pd.Index([*(("Link", name) for name in links.index), *wells], tupleize_cols=False)
    starts = [*links.bus0, *[None] * len(wells)]
    ends = [*links.bus1, *(n.c[kind].static.bus[name] for kind, name in wells)]
    start, end = (side.buses.get_indexer(at) % (root + 1) for at in (starts, ends))
    two_way = np.pad(anywhere(columns.given(n, "Link", "p_min_pu", links.index) < 0), (0, len(wells)))

    def supplied(out: list[Part]) -> np.ndarray:
        left = ~edges.isin(out)
        return reached(Graph(start, end, root + 1), left, left & two_way, np.array([root]))[:root]

    intact = supplied([])
    return [side.buses[intact & ~supplied(parts)].tolist() for parts in sets.values()]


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


class OutageResult(NamedTuple):
    figures: dict[str, object]
    power: np.ndarray


def screen(intact: AdequacyProblem, outages: Sequence[Outage], runner: Runner) -> list[OutageResult]:
    cases = []
    for outage, found in runner.run("Outages", outage_tasks(intact, outages), len(outages)):
        problem = outage.applied_to(intact)
        cases.append(OutageResult(problem.figures(found), problem.read(problem.power, found)))
    return cases


def outage_tasks(intact: AdequacyProblem, outages: Iterable[Outage]) -> list[Task]:
    return [Task(outage, solve_outage, (intact, outage)) for outage in outages]


def solve_outage(intact: AdequacyProblem, outage: Outage, solvers: Solvers) -> Solution:
    found = replace(outage.applied_to(intact), solvers=solvers).solve()
    return replace(found, duals=None, reduced=None)


def ranked(table: pd.DataFrame, intact_power: float, noise: float) -> pd.DataFrame:
    """Put the worst first: no solution, then by unserved gas, and then by lost power."""
    table = table.reindex(columns=COLUMNS).astype({"power": float, "unserved_gas": float})
    lost = intact_power - table.power
    table["lost_power"] = lost.mask(abs(lost) <= noise + NOISE * intact_power, 0.0)
    keys = (table[["unserved_gas", "lost_power"]] / (100 * noise)).round()
    return table.loc[keys.sort_values(list(keys), ascending=False, na_position="first").index]
