"""The model cut into one problem for each snapshot, and what an outage takes out of such a problem.

All snapshots have the same rows and columns: one for each series of the model, and those added here. A row
may also hold columns of the snapshot before, such as a level of storage. Those columns are the state.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gasgrid_pypsa.components.columns import anywhere, given
from gasgrid_pypsa.components.failures import Part
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names, rationing_names, store_names
from gasgrid_pypsa.components.gas.grid import gas_links
from gasgrid_pypsa.components.warnings import input_warnings
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.weymouth import Candidates
from gasgrid_pypsa.model.roles import Role, Tags, describe
from gasgrid_pypsa.optimization.building import build
from gasgrid_pypsa.optimization.nlp.warm import Data
from gasgrid_pypsa.optimization.options import Request
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import Program, refuse_unsupported
from gasgrid_pypsa.optimization.tasks import digest_of
from gasgrid_pypsa.physics.gases import built_in
from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.studies.common import reached
from gasgrid_pypsa.studies.security.system import LEVELS, RAMPED, Dispatch, Emergency, demand_of

BELOW, ABOVE, PLANNED, RUNNING = 1e-3, 1e-4, 1e-4, 1e-5
"""What counts beside a MWh cut from the cheapest Load, which counts 1: a MWh of storage below the dispatch's
level, one above it, a cut that the dispatch makes too, and the dearest running cost."""
DISPATCH = (*RAMPED, "Store-p", "StorageUnit-p_dispatch", "StorageUnit-p_store", "Line-s", "Transformer-s")
VOLTAGE_LAW, BRANCHES = "Kirchhoff-Voltage-Law", ("Line-s", "Transformer-s")
PREFIXES = {"Link": ("Link", "Pipe", "Station", "Plant"), "Generator": ("Generator",)}
"""How the names of the variables and constraints begin that go with a failed component. Others keep their
rows, so that storage keeps its level, and only lose their `DISPATCH`."""


class Pattern(NamedTuple):
    """A snapshot's coefficients. `earlier` holds those of the columns of the snapshot before."""

    matrix: sp.csr_array
    earlier: sp.csr_array
    nonlinear: Nonlinear
    candidates: Candidates


class Effect(NamedTuple):
    """What is out: columns that are 0, rows that lapse, and columns that lose their limits."""

    zeroed: np.ndarray
    lapsed: np.ndarray
    freed: np.ndarray


@dataclass(frozen=True)
class Steps:
    """`data` runs over snapshots. `columns` and `rows` say what each is: its `item`, `name` and `role`.

    The added columns are the part of each cut that is `planned`; a `virtual` flow that takes a failed line
    out of Kirchhoff's voltage law; how far each level is `below` and `above` the dispatch's; and how far
    each floor, of pressure or storage, is `missed`.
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
        return tables.steps(Failures.of(tables, emergency, elements))

    def at(self, item: str) -> np.ndarray:
        """Return the columns of a variable."""
        return np.flatnonzero(self.columns["item"].to_numpy() == item)

    def following(self, levels: np.ndarray, cuts: np.ndarray) -> Steps:
        """Aim at these values of the state, and count these cuts as planned."""
        data, rows = self.data.copy(), _places(self.rows, ["level"])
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


def _places(table: pd.DataFrame, items: Iterable[str], names: Iterable[str] | None = None) -> np.ndarray:
    return np.flatnonzero(table["item"].isin(items) & (True if names is None else table["name"].isin(names)))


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
        own = _places(self.columns, DISPATCH)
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

    def _add_columns(self, item: str, names: Iterable[str], upper: object, cost: object) -> np.ndarray:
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
        loads, generators = self.c.n.loads.index, _places(self.columns, ["Generator-p"])
        rationing = generators[pd.Index(self.columns["name"][generators]).get_indexer(rationing_names(loads))]
        price, others = self.prices[:, rationing], np.setdiff1d(_places(self.columns, RAMPED), rationing)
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
            self._copy_entries(lines, virtual, _places(self.rows, [VOLTAGE_LAW]))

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
        for limits in (self.row_lower, self.row_upper):
            np.subtract.at(limits, (own.snapshot, own.row), amount)

    def add_floors(self, pressures: pd.DataFrame) -> None:
        """value + missed ≥ floor, for the limits that a failure may make impossible to keep."""
        buses, stored = (
            _places(self.columns, ["Bus-pressure"], pressures),
            _places(self.columns, [*LEVELS, "Link-linepack"]),
        )
        stored = stored[(self.lower[:, stored] > 0).any(axis=0)]
        floors = np.hstack([pressures[self.columns["name"][buses]].to_numpy(float), self.lower[:, stored]])
        self.lower[:, stored], self.floored = self.lower[:, stored].clip(max=0), np.append(buses, stored)
        names = (self.columns["item"] + " " + self.columns["name"])[self.floored]
        rows = self._add_rows("floor", self.floored, floors, floors * 0 + np.inf)
        self.shared.append((rows, self._add_columns("missed", names, 0.0, 0.0), 1.0))

    def steps(self, failures: Failures) -> Steps:
        snapshot, width = self.problem.columns.snapshot, len(self.columns)
        place = snapshot * width + self.column
        whole = self.problem.nonlinear.renumbered(place), self.problem.candidates.renumbered(place)
        entries = self.entries.sort_values(["snapshot", "row", "column", "source"])
        values = np.array([entries.row, entries.column, entries.source != entries.snapshot, entries.value]).T
        cuts = np.searchsorted(entries.snapshot, np.arange(1, self.count))
        members = [_by_snapshot(each, width, self.count) for each in (*whole[0], whole[1])]
        local, known, patterns, pattern = np.arange(self.count * width) % width, {}, [], []
        for t, own in enumerate(np.split(values, cuts)):
            *families, candidates = (
                each.only(at[t]).renumbered(local) if len(each) else each
                for each, at in zip((*whole[0], whole[1]), members, strict=True)
            )
            if (key := digest_of((own, *families, candidates) if families else own)) not in known:
                known[key], parts = len(patterns), iter(families)
                nonlinear = Nonlinear(whole[0].pipes, whole[0].others).map(lambda _, parts=parts: next(parts))
                patterns.append(Pattern(*self._matrices(own), nonlinear, candidates))
            pattern.append(known[key])
        data = Data(self.lower, self.upper, self.row_lower, self.row_upper, self.cost, self.cost != self.cost)
        return Steps(
            *(self.columns, self.rows, data, self.integer, patterns, np.array(pattern), whole),
            *(self.c.horizon.previous, self.hours, self.demand, self.state, self.levels, failures),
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


def _by_snapshot(members: Nonlinear | Candidates | object, width: int, count: int) -> list[np.ndarray]:
    snapshot = members.columns[0] // width  # type: ignore[union-attr]
    order = np.argsort(snapshot, kind="stable")
    return np.split(order, np.searchsorted(snapshot[order], np.arange(1, count)))


@dataclass(frozen=True)
class Failures:
    """What each element takes out when it fails, and what each bypass does while its compressor works."""

    own: list[Effect]
    bypasses: dict[int, Effect]
    gas: GasGraph

    @classmethod
    def of(cls, tables: _Tables, emergency: Emergency, elements: Mapping[str, list[Part]]) -> Failures:
        columns, rows = (_grouped(table) for table in (tables.columns, tables.rows))
        stores = set(auxiliary_names(emergency.n, "Store"))

        def effect(parts: list[Part]) -> Effect:
            """A pipe keeps its gas, since its Stores keep their balance and release nothing."""
            gone = [(prefix, name) for kind, name in parts for prefix in PREFIXES.get(kind, ())]
            packs = [
                s for s in store_names(pd.Index([name for k, name in parts if k == "Link"])) if s in stores
            ]
            idle = [(item, name) for kind, name in parts for item in DISPATCH if item.startswith(f"{kind}-")]
            links = [name for kind, name in parts if kind == "Link"]
            return Effect(
                _gathered(columns, [*gone, *idle, *(("Store-p", name) for name in packs)]),
                _gathered(rows, [*gone, *(("Pipe-linepack_share", name) for name in packs)]),
                _gathered(
                    columns,
                    [
                        *((f"virtual {kind}-s", name) for kind, name in parts),
                        *(("missed", f"Link-linepack {name}") for name in links),
                    ],
                ),
            )

        bypasses = {
            number: effect([emergency.bypasses[part]])
            for number, parts in enumerate(elements.values())
            for part in parts
            if part in emergency.bypasses
        }
        return cls([effect(parts) for parts in elements.values()], bypasses, GasGraph.of(tables, elements))

    def effect(self, out: np.ndarray) -> Effect:
        closed = [effect for number, effect in self.bypasses.items() if not out[number]]
        floors = Effect(*np.zeros((2, 0), int), self.gas.lapsed(out))
        parts = zip(floors, *(self.own[number] for number in np.flatnonzero(out)), *closed, strict=True)
        return Effect(*map(np.concatenate, parts))


def _grouped(table: pd.DataFrame) -> dict[Part, list[int]]:
    """Find the places by their item and name, and by the item's first word and their name."""
    found: dict[Part, list[int]] = {}
    for place, (item, name) in enumerate(zip(table["item"], table["name"], strict=True)):
        for key in {item, item.partition("-")[0]}:
            found.setdefault((key, name), []).append(place)
    return found


def _gathered(places: Mapping[Part, list[int]], keys: list[Part]) -> np.ndarray:
    return np.unique([place for key in keys for place in places.get(key, [])]).astype(int)


@dataclass(frozen=True)
class GasGraph:
    """The ways of gas, with one more node for all sources, and what stands at the buses with a floor.

    `element` is that of each way, or −1. `offtakes` and `loads` have a line for each floor.
    """

    graph: Graph
    element: np.ndarray
    two_way: np.ndarray
    floor_bus: np.ndarray
    floored: np.ndarray
    floors: np.ndarray
    missed: np.ndarray
    """With `floored` and `floors`: each floor's slack column, its column and its row."""
    offtakes: np.ndarray
    loads: np.ndarray
    balances: np.ndarray
    """The rows of all gas buses, on pipes or not."""
    plants: np.ndarray
    """The columns of the Links from those to other buses."""
    levels: np.ndarray
    """The columns that bring gas back to the dispatch's levels."""
    trips: np.ndarray
    """The rows that keep a plant from running below its inlet pressure."""
    is_gas_load: np.ndarray

    @classmethod
    def of(cls, tables: _Tables, elements: Mapping[str, list[Part]]) -> GasGraph:
        n, buses, columns = tables.c.n, tables.c.grid.buses.indexes["name"], tables.columns
        links, ways = n.links[n.links.bus1.isin(buses) & n.links.active], []
        ways += zip(links.bus0, links.bus1, (("Link", name) for name in links.index), strict=True)
        for kind in ("Generator", "Store", "StorageUnit"):
            table = n.c[kind].static.drop(auxiliary_names(n, kind))
            ways += [
                ("", bus, (kind, name))
                for name, bus in table.bus[table.bus.isin(buses) & table.active].items()
            ]
        start, end = (buses.get_indexer([way[side] for way in ways]) % (len(buses) + 1) for side in (0, 1))
        numbers = {part: number for number, parts in enumerate(elements.values()) for part in parts}
        two_way = np.pad(anywhere(given(n, "Link", "p_min_pu", links.index) < 0), (0, len(ways) - len(links)))
        floored = columns.loc[tables.floored]
        at = floored["name"].where(floored["item"] == "Bus-pressure", "").to_numpy()[:, None]
        users = n.links.bus0.drop(gas_links(n).index)
        taken_at = columns["name"].map(users).where(columns["item"] == "Link-p").to_numpy()
        gases = n.buses.index[is_gas(tables.c, n.buses.carrier)]
        burners = n.links.index[n.links.bus0.isin(gases) & ~n.links.bus1.isin(gases)]
        return cls(
            Graph(start, end, len(buses) + 1),
            np.array([numbers.get(way[2], -1) for way in ways], int),
            two_way,
            buses.get_indexer(at.ravel()),
            tables.floored,
            _places(tables.rows, ["floor"]),
            _places(columns, ["missed"]),
            at == taken_at,
            at == n.loads.bus.to_numpy(),
            np.intersect1d(_places(tables.rows, tables.rows["item"], gases), balances_of(tables.rows)),
            _places(columns, ["Link-p"], burners),
            _places(columns, ["below", "above"], n.stores.index[n.stores.bus.isin(gases)]),
            _places(tables.rows, ["Plant-inlet_pressure_min"]),
            n.loads.bus.isin(gases).to_numpy(),
        )

    def lapsed(self, out: np.ndarray) -> np.ndarray:
        """Return `missed` of the buses without customers that a failure touches, or cuts off from supply."""
        idle = (self.floor_bus >= 0) & ~self.offtakes.any(axis=1) & ~self.loads.any(axis=1)
        if not idle.any() or not (gone := np.append(out, False)[self.element]).any():
            return self.missed[:0]
        root = np.array([self.graph.size - 1])
        before, now = (reached(self.graph, left, left & self.two_way, root) for left in (gone | True, ~gone))
        touched = before & ~now
        touched[self.graph.end[gone]] = touched[self.graph.start[gone]] = True
        return np.asarray(self.missed[idle & touched[self.floor_bus]])


def is_gas(c: Context, carriers: pd.Series) -> pd.Series:
    return carriers.isin(c.grid.buses.carrier.to_numpy()) | carriers.map(
        lambda name: built_in(name) is not None
    )


def balances_of(rows: pd.DataFrame) -> np.ndarray:
    return np.flatnonzero(rows.role.isin((Role.BALANCE, Role.GAS_BALANCE)))
