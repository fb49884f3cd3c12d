"""The model cut into one problem for each snapshot.

All snapshots have the same rows and columns: one for each series of the model, and those added here. A row
may also hold columns of the snapshot before, such as a level of storage. Those columns are the state.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gasgrid_pypsa.components.failures import Part
from gasgrid_pypsa.components.gas.auxiliary import rationing_names
from gasgrid_pypsa.components.warnings import input_warnings
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.family import Members
from gasgrid_pypsa.model.nonlinear.weymouth import Candidates
from gasgrid_pypsa.model.roles import Role, Tags, describe
from gasgrid_pypsa.optimization.building import build
from gasgrid_pypsa.optimization.nlp.warm import Data
from gasgrid_pypsa.optimization.options import Request
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import Program, refuse_unsupported
from gasgrid_pypsa.optimization.tasks import digest_of
from gasgrid_pypsa.studies.security.effects import (
    BRANCHES,
    DISPATCH,
    RATIOS,
    VOLTAGE_LAW,
    Failures,
    Model,
    places,
)
from gasgrid_pypsa.studies.security.system import LEVELS, RAMPED, Dispatch, Emergency, demand_of

BELOW, ABOVE, PLANNED, RUNNING = 1e-3, 1e-4, 1e-4, 1e-5
"""What counts beside a MWh cut from the cheapest Load, which counts 1: a MWh of storage below the dispatch's
level, one above it, a cut that the dispatch makes too, and the dearest running cost."""


class Pattern(NamedTuple):
    """A snapshot's coefficients. `earlier` holds those of the columns of the snapshot before."""

    matrix: sp.csr_array
    earlier: sp.csr_array
    nonlinear: Nonlinear
    candidates: Candidates


@dataclass(frozen=True)
class Steps:
    """`data` runs over snapshots. `columns` and `rows` say what each is: its `item`, `name` and `role`.

    The added columns are the part of each cut that is `planned`; a `virtual` flow that takes a failed line
    out of Kirchhoff's voltage law; how far each level is `below` and `above` the dispatch's; and how far
    each floor, of pressure, ratio or storage, is `missed`.
    """

    columns: pd.DataFrame
    rows: pd.DataFrame
    data: Data
    integer: np.ndarray
    patterns: list[Pattern]
    pattern: np.ndarray
    whole: tuple[Nonlinear, Candidates]
    """Those of all snapshots, whose columns follow each other."""
    previous: np.ndarray
    hours: np.ndarray
    demand: np.ndarray
    state: np.ndarray
    levels: np.ndarray
    """The dispatch's values of the columns of the `state`, or NaN where a result has none."""
    failures: Failures

    @classmethod
    def of(cls, dispatch: Dispatch, elements: Mapping[str, list[Part]], request: Request) -> Steps:
        emergency = Emergency.of(
            dispatch.n, [part for own in elements.values() for part in own], request.settings
        )
        with input_warnings(logged=False):
            built = build(emergency.n, None, request)
        refuse_unsupported(built.context.model, request.settings.method)
        tables = _Tables(built.context, _without_single_rows(Problem.of(built)), dispatch)
        tables.add_cuts()
        tables.add_virtual_flows(part for own in elements.values() for part in own)
        tables.add_levels()
        tables.add_floors(emergency.floors)
        model = Model(built.context, tables.columns, tables.rows, tables.floors)
        return tables.steps(Failures.of(model, emergency, elements))

    def at(self, item: str) -> np.ndarray:
        """Return the columns of a variable."""
        return np.flatnonzero(self.columns["item"].to_numpy() == item)

    def following(self, levels: np.ndarray, cuts: np.ndarray) -> Steps:
        """Aim at these values of the state, and count these cuts as planned."""
        data, rows = self.data.copy(), places(self.rows, ["level"])
        data.row_lower[:, rows] = data.row_upper[:, rows] = levels[:, self.is_known]
        planned = np.clip(cuts, 0, self.demand)
        data.upper[:, self.at("planned")], data.upper[:, self.at("cut")] = planned, self.demand - planned
        return replace(self, data=data)

    @property
    def is_known(self) -> np.ndarray:
        """Which columns of the state have `levels`. The others are those of a pipe's segments."""
        return np.asarray(~np.isnan(self.levels[0]))

    def tags(self, count: int) -> tuple[Tags, Tags]:
        """Tag the columns and rows of so many snapshots in a row."""
        columns, rows = (
            Tags(
                np.tile(table.role.to_numpy(np.int8), count),
                np.repeat(np.arange(1, count + 1, dtype=np.int32), len(table)),
                np.tile(np.arange(len(table), dtype=np.int32), count),
                count,
            )
            for table in (self.columns, self.rows)
        )
        return columns, rows


def _without_single_rows(problem: Problem) -> Problem:
    """Turn the rows of one variable into its bounds, which is how PyPSA states every limit."""
    p = problem.program
    matrix = sp.csr_array(p.matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    is_balance = np.isin(problem.rows.role, (Role.BALANCE, Role.GAS_BALANCE))
    single = (np.diff(matrix.indptr) == 1) & ~is_balance
    first = matrix.indptr[:-1][single]
    single[single] = own = problem.columns.state[matrix.indices[first]] == problem.rows.state[single]
    column, factor = matrix.indices[first[own]], matrix.data[first[own]]
    low, high = np.sort([p.row_lower[single] / factor, p.row_upper[single] / factor], axis=0)
    lower, upper = p.lower.copy(), p.upper.copy()
    np.maximum.at(lower, column, low)
    np.minimum.at(upper, column, high)
    program = replace(p, matrix=matrix, lower=lower, upper=upper).only(~single)
    return replace(problem, program=program, rows=problem.rows.only(~single))


class _Tables:
    """The model as arrays over snapshots, while columns and rows are added."""

    def __init__(self, c: Context, problem: Problem, dispatch: Dispatch) -> None:
        self.c, self.problem, self.dispatch, self.count = c, problem, dispatch, len(c.horizon.hours)
        p: Program = problem.program
        self.columns, self.column = self._series(problem.columns, rows=False)
        self.rows, self.row = self._series(problem.rows, rows=True)
        self.lower, self.upper, cost = (self._by_column(each) for each in (p.lower, p.upper, p.cost))
        self.integer = self._by_column(p.integer).any(axis=0)
        self.row_lower, self.row_upper = np.full((2, self.count, len(self.rows)), [[[-np.inf]], [[np.inf]]])
        place = problem.rows.snapshot, self.row
        self.row_lower[place], self.row_upper[place] = p.row_lower, p.row_upper
        own = places(self.columns, DISPATCH)
        self.lower[:, own], self.upper[:, own] = (
            self.lower[:, own].clip(max=0),
            self.upper[:, own].clip(min=0),
        )
        self.hours, self.demand = c.horizon.hours, demand_of(c.n).clip(min=0)
        self.cost, self.prices = np.zeros_like(cost), cost / c.horizon.hours[:, None]
        entries = p.matrix.tocoo()
        self.entries = pd.DataFrame(
            {
                "snapshot": problem.rows.snapshot[entries.row],
                "row": self.row[entries.row],
                "column": self.column[entries.col],
                "source": problem.columns.snapshot[entries.col],
                "value": entries.data,
            }
        )
        self.state = np.unique(self.entries.column[self.entries.source != self.entries.snapshot])
        self.shared: list[tuple[np.ndarray, np.ndarray, float]] = []
        """The rows, columns and value of the added entries, which all snapshots have."""

    def _series(self, tags: Tags, rows: bool) -> tuple[pd.DataFrame, np.ndarray]:
        _, first, place = np.unique(tags.series, return_index=True, return_inverse=True)
        table = describe(self.c.model, tags.only(first), rows).assign(role=tags.role[first])
        if (spanning := tags.state[first] == 0).any():
            raise InputError(
                f"{table['item'][spanning].iloc[0]} spans the snapshots, which this study cannot take"
            )
        return table.drop(columns="when"), place

    def _by_column(self, values: np.ndarray) -> np.ndarray:
        table = np.zeros((self.count, len(self.columns)))
        table[self.problem.columns.snapshot, self.column] = values
        return table

    def _add_columns(self, item: str, names: Iterable[str], upper: Any, cost: Any) -> np.ndarray:
        added = pd.DataFrame({"item": item, "name": list(names), "role": Role.OTHER}, dtype=object)
        self.columns = pd.concat([self.columns, added], ignore_index=True)
        nothing = np.zeros((self.count, len(added)))
        self.lower, self.upper, self.cost = (
            np.hstack([old, nothing + new])
            for old, new in ((self.lower, 0.0), (self.upper, upper), (self.cost, cost))
        )
        self.integer = np.pad(self.integer, (0, len(added)))
        return np.arange(len(self.columns) - len(added), len(self.columns))

    def _add_rows(self, item: str, of: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Add a row for each of some columns, with that column in it."""
        added = pd.DataFrame(
            {"item": item, "name": self.columns["name"][of], "role": Role.OTHER}, dtype=object
        )
        self.rows = pd.concat([self.rows, added], ignore_index=True)
        self.row_lower, self.row_upper = (
            np.hstack([self.row_lower, lower]),
            np.hstack([self.row_upper, upper]),
        )
        rows = np.arange(len(self.rows) - len(added), len(self.rows))
        self.shared.append((rows, of, 1.0))
        return rows

    def _copy_entries(self, old: np.ndarray, new: np.ndarray, rows: np.ndarray) -> None:
        own = self.entries[self.entries.column.isin(old) & self.entries.row.isin(rows)]
        self.entries = pd.concat([self.entries, own.assign(column=own.column.map(pd.Series(new, old)))])

    def add_cuts(self) -> None:
        """Each Load's rationing is its `cut`, in the order of the Loads, and has a `planned` twin."""
        loads, generators = self.c.n.loads.index, places(self.columns, ["Generator-p"])
        rationing = generators[pd.Index(self.columns["name"][generators]).get_indexer(rationing_names(loads))]
        price, others = self.prices[:, rationing], np.setdiff1d(places(self.columns, RAMPED), rationing)
        least = price[price > 0].min() if (price > 0).any() else 1.0
        weight = np.where(price > 0, price / least, 0.5) * self.hours[:, None]
        running = self.prices[:, others]
        self.cost[:, others] = (
            RUNNING * running / max(abs(running).max(initial=0), 1e-9) * self.hours[:, None]
        )
        self.upper[:, rationing] = 0.0
        for item, upper, cost in (
            ("cut", self.demand, weight),
            ("planned", 0.0, PLANNED * self.hours[:, None]),
        ):
            self._copy_entries(rationing, self._add_columns(item, loads, upper, cost), self.rows.index)

    def add_virtual_flows(self, failing: Iterable[Part]) -> None:
        labels = pd.MultiIndex.from_frame(self.columns[["item", "name"]])
        own = np.flatnonzero(labels.isin([("", ""), *((f"{kind}-s", name) for kind, name in failing)]))
        for item in BRANCHES:
            lines = own[self.columns["item"].to_numpy()[own] == item]
            virtual = self._add_columns(f"virtual {item}", self.columns["name"][lines], 0.0, 0.0)
            self._copy_entries(lines, virtual, places(self.rows, [VOLTAGE_LAW]))

    def add_levels(self) -> None:
        """level + below − above = the dispatch's. A row takes that too from any other cycle."""
        state = self.columns.loc[self.state]
        self.levels = np.full((self.count, len(state)), np.nan)
        for item, table in self.dispatch.levels.items():
            own = (state["item"] == item).to_numpy()
            self.levels[:, own] = table.reindex(columns=state["name"][own], fill_value=0.0)
        known = ~np.isnan(self.levels[0])
        rows = self._add_rows("level", self.state[known], self.levels[:, known], self.levels[:, known])
        below = np.where(state["item"][known].isin(LEVELS), BELOW, ABOVE)
        for item, sign, cost in (("below", 1.0, below), ("above", -1.0, ABOVE)):
            self.shared.append((rows, self._add_columns(item, state["name"][known], np.inf, cost), sign))
        entries = self.entries
        far = (entries.source != entries.snapshot) & (
            entries.source != self.c.horizon.previous[entries.snapshot]
        )
        own, self.entries = entries[far], entries[~far]
        amount = own.value * self.levels[own.source, np.searchsorted(self.state, own.column)]
        for limits, none in ((self.row_lower, -np.inf), (self.row_upper, np.inf)):
            np.subtract.at(limits, (own.snapshot, own.row), amount)
            limits[np.isnan(limits)] = none

    def add_floors(self, pressures: pd.DataFrame) -> None:
        """value + missed ≥ floor, for the limits that a failure may make impossible to keep.

        Those are least pressures and levels, and the ratios of stations, which tie pressures even at rest.
        """
        buses = places(self.columns, ["Bus-pressure"], pressures)
        stored = places(self.columns, [*LEVELS, "Link-linepack"])
        stored = stored[(self.lower[:, stored] > 0).any(axis=0)]
        floors = np.hstack([pressures[self.columns["name"][buses]].to_numpy(float), self.lower[:, stored]])
        self.lower[:, stored], own = self.lower[:, stored].clip(max=0), np.append(buses, stored)
        rows, ratios = (
            self._add_rows("floor", own, floors, np.full_like(floors, np.inf)),
            places(self.rows, RATIOS),
        )
        self.floors = pd.concat(
            [self.columns.loc[own].assign(row=rows), self.rows.loc[ratios].assign(row=ratios)]
        )
        missed = self._add_columns("missed", self.floors["item"] + " " + self.floors["name"], 0.0, 0.0)
        self.shared += [(rows, missed[: len(rows)], 1.0), (ratios, missed[len(rows) :], -1.0)]

    def steps(self, failures: Failures) -> Steps:
        snapshot, width = self.problem.columns.snapshot, len(self.columns)
        place = snapshot * width + self.column
        whole = self.problem.nonlinear.renumbered(place), self.problem.candidates.renumbered(place)
        entries = self.entries.sort_values(["snapshot", "row", "column", "source"])
        values = np.array([entries.row, entries.column, entries.source != entries.snapshot, entries.value]).T
        cuts = np.searchsorted(entries.snapshot, np.arange(1, self.count))
        members = {id(each): _by_snapshot(each, width, self.count) for each in (*whole[0], whole[1])}
        local, known, patterns, pattern = np.arange(self.count * width) % width, dict[str, int](), [], []

        def at(t: int, each: Any) -> Any:
            return each.only(members[id(each)][t]).renumbered(local) if len(each) else each

        for t, own in enumerate(np.split(values, cuts)):
            nonlinear = Nonlinear(whole[0].pipes, whole[0].others).map(partial(at, t))
            candidates = at(t, whole[1])
            if (key := digest_of((own, *nonlinear, candidates.columns))) not in known:
                known[key] = len(known)
                patterns.append(Pattern(*self._matrices(own), nonlinear, candidates))
            pattern.append(known[key])
        return Steps(
            columns=self.columns,
            rows=self.rows,
            data=Data(self.lower, self.upper, self.row_lower, self.row_upper, self.cost, np.isnan(self.cost)),
            integer=np.asarray(self.integer),
            patterns=patterns,
            pattern=np.array(pattern),
            whole=whole,
            previous=self.c.horizon.previous,
            hours=self.hours,
            demand=self.demand,
            state=self.state,
            levels=self.levels,
            failures=failures,
        )

    def _matrices(self, entries: np.ndarray) -> tuple[sp.csr_array, sp.csr_array]:
        added = [
            np.column_stack([rows, columns, 0 * rows, 0 * rows + value])
            for rows, columns, value in self.shared
        ]
        row, column, is_earlier, value = np.vstack([entries, *added]).T
        own, earlier = (
            sp.csr_array(
                (value[chosen], (row[chosen].astype(int), column[chosen].astype(int))),
                (len(self.rows), len(self.columns)),
            )
            for chosen in (is_earlier == 0, is_earlier == 1)
        )
        return own, earlier


def _by_snapshot(members: Members, width: int, count: int) -> list[np.ndarray]:
    snapshot = members.columns[0] // width
    order = np.argsort(snapshot, kind="stable")
    return np.split(order, np.searchsorted(snapshot[order], np.arange(1, count)))
