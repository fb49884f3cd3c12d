"""What the operator does in one snapshot, knowing only the present.

It serves all that it can, the dearest Loads first, and draws on linepack and storage for that. With what is
left it brings them back to the levels of the dispatch.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.errors import InputError, label
from gasgrid_pypsa.model.nonlinear.heat_rate import HeatRateCurves
from gasgrid_pypsa.optimization.nlp.warm import Data, Point, WarmSolver, shared_evenly
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.search import search
from gasgrid_pypsa.optimization.tasks import digest_of
from gasgrid_pypsa.studies.security.effects import DISPATCH, Effect
from gasgrid_pypsa.studies.security.steps import Steps
from gasgrid_pypsa.studies.security.system import Dispatch

NOISE = 1e-5
"""A cut of less than this share of its carrier's greatest demand is a solver's tolerance."""
BACK, STILL = 1e-3, 1e-6
"""Levels are the dispatch's again within this share of a snapshot's mean demand; the second holds while
something is out, so that no slow loss goes unseen."""
MISSED = 1e-4
ROUNDING = 1e-6
"""A level that a solver left at its limit may lie this share beyond it."""
EFFORT = 0.1
"""The share of the work that `optimize` would spend on valves and trips."""
MOST_REMEMBERED = 20_000_000
"""Values in the responses that a process keeps for states that repeat."""


@dataclass(frozen=True)
class Intact:
    """The operation while nothing fails. `same` is the first snapshot with the same problem as each."""

    steps: Steps
    carrier: np.ndarray
    """A number for the carrier of each Load's bus."""
    x: np.ndarray
    before: np.ndarray
    cuts: np.ndarray
    for_gas: np.ndarray
    same: np.ndarray
    error: float
    method: str

    @classmethod
    def of(cls, steps: Steps, dispatch: Dispatch, method: str) -> Intact:
        """Follow the dispatch's levels. So a Load that it cuts only for its price is served here."""
        n, count = dispatch.n, len(steps.hours)
        carrier = n.loads.bus.map(n.buses.carrier).factorize()[0]
        is_tied = len(steps.state) > 0
        steps = steps.following(steps.levels, dispatch.cuts.to_numpy() * is_tied)
        x, before = np.zeros(steps.data.lower.shape), steps.levels[steps.previous]
        blank = cls(steps, carrier, x, before, 0 * steps.demand, 0 * steps.demand, _alike(steps), 0.0, method)
        operator, nothing, error, last = Operator(blank), np.zeros(len(steps.failures.own), bool), 0.0, None
        for t in range(count):
            if not is_tied and (first := blank.same[t]) < t:
                x[t], blank.cuts[t], blank.for_gas[t] = x[first], blank.cuts[first], blank.for_gas[first]
                continue
            if last is not None and steps.previous[t] == t - 1:
                before[t] = last.state
            rest = steps.patterns[steps.pattern[t]].nonlinear.start(steps.data.lower[t], steps.data.upper[t])
            last = operator.solve(t, nothing, before[t], Point(rest) if last is None else last.point, None)
            if not last.is_solved:
                raise InputError(
                    f"No operation was found at {label(n.snapshots[t])}, even with nothing out and all "
                    "demand cut. `optimize` says which limits conflict."
                )
            x[t], blank.cuts[t], blank.for_gas[t], error = (
                last.point.x,
                last.cuts,
                last.for_gas,
                max(error, last.error),
            )
        steps = steps.following(x[:, steps.state], blank.cuts * is_tied)
        return replace(blank, steps=steps, same=_alike(steps, before), error=error)

    @cached_property
    def digest(self) -> str:
        steps = replace(self.steps, whole=(None, None))  # type: ignore[arg-type]
        return digest_of((steps, self.carrier, self.x, self.before, self.method))

    @cached_property
    def noise(self) -> np.ndarray:
        """The MW of each Load that count as no cut."""
        peaks = [self.steps.demand[:, self.carrier == k].max() for k in range(self.carrier.max() + 1)]
        return NOISE * np.array(peaks)[self.carrier]


def _alike(steps: Steps, *more: np.ndarray) -> np.ndarray:
    """Compare in single precision, lest a solver's noise in the levels tell snapshots apart."""
    table = np.hstack([steps.pattern[:, None], *steps.data[:5], *more], dtype=np.float32)
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(row.tobytes(), t) for t, row in enumerate(table)])


@dataclass
class Response:
    """`cuts` are MW by Load. `for_gas` is the part of them that plants with all the gas they can take avoid.

    `fallen` is how far each floor is missed. `blame` has each element's share of the cuts, if any has one.
    `later` remembers what followed.
    """

    point: Point
    state: np.ndarray
    fallen: np.ndarray
    cuts: np.ndarray
    for_gas: np.ndarray
    blame: np.ndarray | None
    error: float
    is_solved: bool = True
    is_back: bool = False
    later: dict[tuple[int, bytes], Response] = field(default_factory=dict)


class Operator:
    """Each response depends only on what has happened since the levels were last the dispatch's."""

    def __init__(self, intact: Intact) -> None:
        self.intact, self.steps = intact, (steps := intact.steps)
        self.cut, self.planned, self.missed = (steps.at(item) for item in ("cut", "planned", "missed"))
        self.unwanted = np.concatenate([self.cut, steps.at("below")])
        self.is_dispatch = steps.columns["item"].isin(DISPATCH).to_numpy()
        self.usual = float((steps.demand.sum(axis=1) * steps.hours).mean())
        self._solvers: dict[int, tuple[WarmSolver, sp.csr_array, sp.csr_array]] = {}
        self._forget()

    def _forget(self) -> None:
        self._effects: dict[bytes, Effect] = {}
        self._starts: dict[int, Point] = {}
        self._first: dict[tuple[int, bytes], Response] = {}
        self._remembered = 0

    def respond(self, t: int, out: np.ndarray, last: Response | None) -> Response:
        """Respond after `last`, or from the dispatch's levels if that is None."""
        t = int(self.intact.same[t])
        known, key = self._first if last is None else last.later, (t, out.tobytes())
        if (found := known.get(key)) is None:
            if self._remembered > MOST_REMEMBERED:
                self._forget()
            state, start = (
                (self.intact.before[t], self._start(t)) if last is None else (last.state, last.point)
            )
            found = known[key] = self.solve(t, out, state, start, last)
            self._remembered += 3 * len(start.x) + 200
            away = abs(found.state - self.intact.x[t, self.steps.state])[self.steps.is_known].sum()
            found.is_back = away <= (STILL if out.any() else BACK) * self.usual
            if found.blame is None and last is not None:  # storage is low for what was out before
                found.blame = last.blame
            if found.blame is None and out.any():
                found.blame = out / out.sum()
        return found

    def _start(self, t: int) -> Point:
        """Return the intact operation with a basis."""
        if t not in self._starts:
            data = self.after(
                self.limits(t, np.zeros(len(self.steps.failures.own), bool)), t, self.intact.before[t]
            )
            found = self._solver(t)[0].solve(data, Point(self.intact.x[t]), self.unwanted)
            self._starts[t] = found or Point(self.intact.x[t])
        return self._starts[t]

    def _solver(self, t: int) -> tuple[WarmSolver, sp.csr_array, sp.csr_array]:
        """Return with it the coefficients of the state before, and the rows of the floors."""
        if (number := self.steps.pattern[t]) not in self._solvers:
            matrix, earlier, nonlinear, _ = self.steps.patterns[number]
            self._solvers[number] = (
                WarmSolver(matrix, nonlinear, self.steps.integer),
                earlier[:, self.steps.state],
                matrix[self.steps.failures.gas.floors],
            )
        return self._solvers[number]

    # One snapshot's problem

    def limits(self, t: int, out: np.ndarray) -> Data:
        if (effect := self._effects.get(key := out.tobytes())) is None:
            effect = self._effects[key] = self.steps.failures.effect(out)
        data = Data(*(part[t].copy() for part in self.steps.data))
        data.lower[effect.zeroed] = data.upper[effect.zeroed] = 0.0
        data.dropped[effect.zeroed] = True
        data.row_lower[effect.lapsed], data.row_upper[effect.lapsed] = -np.inf, np.inf
        data.lower[effect.freed], data.upper[effect.freed] = -np.inf, np.inf
        return data

    def after(self, data: Data, t: int, state: np.ndarray, rounding: float = 0.0) -> Data:
        """Put in the state of the snapshot before. A row lapses if it needs a value that is not known."""
        if not len(state):
            return data
        given = self._solver(t)[1] @ state
        lower, upper = (
            data.row_lower - given - rounding * abs(given),
            data.row_upper - given + rounding * abs(given),
        )
        lower[np.isnan(given)], upper[np.isnan(given)] = -np.inf, np.inf
        return data._replace(row_lower=lower, row_upper=upper)

    def state_of(self, x: np.ndarray, data: Data) -> np.ndarray:
        """A failed pipe keeps its gas, but not how that lies along it."""
        state = self.steps.state
        return np.where(data.dropped[state] & ~self.steps.is_known, np.nan, x[state])

    def missed_by(self, x: np.ndarray, snapshots: Any) -> np.ndarray:
        """Return by how much each floor is missed in one snapshot or several, even if it has lapsed."""
        rows, whole = self.steps.failures.gas.floors, self.steps.data
        x = x.reshape(np.size(snapshots), -1).copy()
        x[:, self.missed] = 0.0
        value = np.array([self._solver(t)[2] @ own for t, own in zip(np.ravel(snapshots), x, strict=True)])
        least, most = (limits[snapshots][..., rows] for limits in (whole.row_lower, whole.row_upper))
        by = np.maximum(least - value, value - most).reshape(least.shape)
        return np.where(by > MISSED, by, 0.0)

    def within_floors(
        self, data: Data, solve: Callable[[Data], Point | None], snapshots: Any, fallen: np.ndarray
    ) -> tuple[Data, Point | None]:
        """Hold each floor that any cuts can hold. One that has `fallen` is regained once that costs less."""
        fallen = fallen * self._is_held(data)
        tried = [
            self._held(data, solve, snapshots),
            *([self._held(self._lapsed(data, fallen), solve, snapshots)] if fallen.any() else []),
        ]
        costs = [np.inf if found is None else own.cost.ravel() @ found.x for own, found in tried]
        return tried[-1] if costs[-1] < costs[0] * (1 - MISSED) - MISSED else tried[0]

    def _is_held(self, data: Data) -> np.ndarray:
        rows = self.steps.failures.gas.floors
        has_limit = np.isfinite(data.row_lower[..., rows]) | np.isfinite(data.row_upper[..., rows])
        return np.asarray(has_limit & (data.upper[..., self.missed] < np.inf))

    def _held(
        self, data: Data, solve: Callable[[Data], Point | None], snapshots: Any
    ) -> tuple[Data, Point | None]:
        if (found := solve(data)) is not None or not len(self.missed):
            return data, found
        soft, is_held = data.copy(), self._is_held(data)
        soft.cost[:], soft.upper[..., self.missed] = 0.0, np.inf
        soft.cost[..., self.missed] = is_held
        if (nearest := solve(soft)) is None:
            return data, None
        data = self._lapsed(data, self.missed_by(nearest.x, snapshots) * is_held)
        return data, solve(data)

    def _lapsed(self, data: Data, by: np.ndarray) -> Data:
        """Let storage miss its floor by so much. A bus that misses its own serves nobody; a station shuts."""
        gas, data = self.steps.failures.gas, data.copy()
        falls = (by > 0) & ((gas.floor_bus >= 0) | gas.stations.any(axis=1))
        allowed = np.where(falls, np.inf, by + MISSED * (by > 0))
        data.upper[..., self.missed] = np.maximum(data.upper[..., self.missed], allowed)
        data.upper[falls @ (gas.offtakes | gas.stations)] = data.lower[falls @ gas.stations] = 0.0
        for columns in (self.cut, self.planned):
            data.lower[..., columns] = np.where(
                falls @ gas.loads, data.upper[..., columns], data.lower[..., columns]
            )
        return data

    # Solving it

    def solve(
        self, t: int, out: np.ndarray, state: np.ndarray, start: Point, last: Response | None
    ) -> Response:
        """Without a solution all demand counts as cut, and the levels stay."""
        steps, solver = self.steps, self._solver(t)[0]
        fallen = np.zeros(len(self.missed)) if last is None else last.fallen
        limits, pattern = self.limits(t, out), steps.patterns[steps.pattern[t]]
        intact = Point(self.intact.x[t]) if self.intact.x[t].any() else None
        near = partial(solver.solve, start=start, unwanted=self.unwanted, other=intact)
        attempts = [(near, 0.0), (near, ROUNDING), (partial(self._searched, t), ROUNDING)]
        for solve, rounding in attempts[::-1] if pattern.nonlinear.starts_loose else attempts:
            data, found = self.within_floors(
                given := self.after(limits, t, state, rounding), solve, t, fallen
            )
            if found is not None:
                break
        # All else starts from the intact operation, so that may search its integers in full.
        if (
            intact is None
            and found is not None
            and steps.integer.any()
            and found.x[self.unwanted].max() > MISSED
        ):
            found = min(found, self._searched(t, data) or found, key=lambda point: data.cost @ point.x)
        if found is None:
            return Response(
                start, state, fallen, steps.demand[t], 0 * steps.demand[t], None, 0.0, is_solved=False
            )
        cuts = self.cuts_of(t, data, found.x)
        live = ~data.dropped[pattern.nonlinear.pipes.columns].any(axis=0)
        error = pattern.nonlinear.pipes.errors(found.x)[live].max(initial=0) if len(live) else 0.0
        for_gas = self._for_gas(t, out, given, found, cuts)
        return Response(
            found,
            self.state_of(found.x, data),
            self.missed_by(found.x, t),
            cuts,
            for_gas,
            self._blame(t, out, data, found),
            error,
        )

    def _searched(self, t: int, data: Data) -> Point | None:
        """The search of `optimize` takes far longer, but needs no start."""
        matrix, _, nonlinear, candidates = self.steps.patterns[self.steps.pattern[t]]
        program, kept = data.program(matrix, self.steps.integer), ~data.dropped
        problem = Problem(program, nonlinear.within(kept), *self.steps.tags(1), candidates.within(kept))
        found = search(problem, self.intact.method, Solvers(), effort=EFFORT)
        return None if found.x is None else Point(found.x, found.reduced)

    def cuts_of(self, t: int, data: Data, x: np.ndarray) -> np.ndarray:
        """Loads of one carrier and price are cut by the same share, as far as the grids allow."""
        cuts, demand, noise = x[self.cut] + x[self.planned], self.steps.demand[t], self.intact.noise
        if not (is_cut := cuts > noise).any():
            return np.zeros(len(cuts))
        group = np.unique(self.intact.carrier + 1j * data.cost[self.cut], return_inverse=True)[1]
        is_open = (np.bincount(group, is_cut) > 0) & (np.bincount(group, demand - cuts > noise) > 0)
        if (tied := (is_open & (np.bincount(group, demand > 0) > 1))[group] & (demand > 0)).any():
            matrix, _, nonlinear, _ = self.steps.patterns[self.steps.pattern[t]]
            held = self.steps.integer.copy()
            held[
                np.concatenate([nonlinear.columns, self.steps.state, self.cut[~tied], self.planned[~tied]])
            ] = True
            pairs = np.array([self.cut[tied], self.planned[tied]])
            x = shared_evenly(matrix, data, x, held, pairs, demand[tied], group[tied])
            cuts = x[self.cut] + x[self.planned]
        return np.where(cuts > noise, np.minimum(cuts, demand), 0.0)

    def _for_gas(self, t: int, out: np.ndarray, data: Data, found: Point, cuts: np.ndarray) -> np.ndarray:
        """Solve again with gas for the taking at every bus, and spread the gain over each carrier's cuts."""
        gas, carrier = self.steps.failures.gas, self.intact.carrier
        others = cuts * ~gas.is_gas_load
        if not others.any() or (found.x >= data.upper - 1e-6)[gas.plants].all():
            return 0 * cuts
        free = data.copy()
        free.row_lower[gas.balances], free.row_upper[gas.balances] = -np.inf, np.inf
        free.cost[gas.levels], free.upper[self.missed] = 0.0, np.inf
        free.row_lower[gas.trips], free.row_upper[gas.trips] = -np.inf, np.inf
        for family in self.steps.patterns[self.steps.pattern[t]].nonlinear:
            if not isinstance(family, HeatRateCurves):  # the gas grid stays as it is
                own = family.columns
                free.lower[own] = free.upper[own] = found.x[own]
                free.dropped[own] = True
        free.cost[self.planned] = free.cost[self.cut]
        if (fed := self._solver(t)[0].solve(free, found, self.cut) or self._searched(t, free)) is None:
            return np.where(others > 0, np.nan, 0.0)
        before, left = (
            np.bincount(carrier, each) for each in (others, fed.x[self.cut] + fed.x[self.planned])
        )
        gain = np.where(before - left > np.bincount(carrier, self.intact.noise), before - left, 0.0)
        return np.asarray(others * (gain / np.where(before > 0, before, 1.0))[carrier])

    def _blame(self, t: int, out: np.ndarray, data: Data, found: Point) -> np.ndarray | None:
        """Weigh each element by what its return would save to first order, but by no more than is lost."""
        lost = data.cost[self.unwanted] @ found.x[self.unwanted]
        if found.reduced is None or not out.any() or lost <= 0:
            return None
        saved, whole = np.zeros(len(out)), self.steps.data
        for number in np.flatnonzero(out):
            own = (own := self.steps.failures.own[number].zeroed)[self.is_dispatch[own]]
            worth = found.reduced[own]
            room = np.where(worth < 0, whole.upper[t, own], -whole.lower[t, own]).clip(0, 1e12)
            saved[number] = min((abs(worth) * (abs(worth) > 1e-7)) @ room, lost)
        return saved / saved.sum() if saved.sum() > 1e-3 * lost else None


_OPERATORS: dict[str, Operator] = {}


def operator_of(intact: Intact) -> Operator:
    """Keep a process's last operator, with all that it remembers, for the next task of the same study."""
    if intact.digest not in _OPERATORS:
        _OPERATORS.clear()
        _OPERATORS[intact.digest] = Operator(intact)
    return _OPERATORS[intact.digest]


def release_operator() -> None:
    _OPERATORS.clear()
