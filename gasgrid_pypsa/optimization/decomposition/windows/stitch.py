"""From the guide, through the windows and their joins, to one solution of the whole horizon."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.decomposition.windows.guide import (
    Lagrangian,
    crossing_rows,
    guide_pieces,
    solve_guide,
)
from gasgrid_pypsa.optimization.decomposition.windows.layout import NONE, Window
from gasgrid_pypsa.optimization.decomposition.windows.subproblems import Cutter, Timeline
from gasgrid_pypsa.optimization.nlp import method_for
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import presolve, solve_presolved
from gasgrid_pypsa.optimization.problem import Part, Problem
from gasgrid_pypsa.optimization.program import FEASIBILITY, Program, Solution
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation
from gasgrid_pypsa.optimization.search import checked, search
from gasgrid_pypsa.optimization.tasks import Runner, Task

logger = logging.getLogger(__name__)
MISS_PRICES = (10.0, 1000.0)
"""Missing the next window's linepack costs this many times the dearest of all else. The second is a retry."""
MOST_MISS = FEASIBILITY / 10
STEP_SHARE, TRIAL_SHARE = 0.5, 0.01
"""The shares of the time left in which a step, and a solve that asks only for any plan, improve on it."""


class Failed(Exception):
    """No solution was found. `piece` is the part of the problem that has none."""

    def __init__(self, condition: str, piece: Part) -> None:
        super().__init__(condition)
        self.condition, self.piece = condition, piece


@dataclass
class Stitcher:
    """`solve` takes all steps. A workflow hands out the `tasks` of a step, which come back as checkpoints."""

    whole: Timeline
    windows: list[Window]
    method: str
    runner: Runner
    solved: np.ndarray = field(init=False)
    """Whether each snapshot has its physics."""

    def __post_init__(self) -> None:
        rows, columns = self.whole.program.shape
        self.solved, self.bound = np.zeros(len(self.whole.table), bool), 0.0
        self.condition, self.engines = "optimal", dict.fromkeys(["windows"])
        self.x, self.duals, self.trust = np.zeros(columns), np.zeros(rows), np.zeros(rows)

    @property
    def count(self) -> int:
        return len(self.of_step(joins=False))

    def solve(self) -> Solution:
        self.guide()
        self.step(joins=False)
        self.step(joins=True)
        return self._finish()

    def guide(self) -> None:
        whole, crossing = self.whole, crossing_rows(self.whole, self.windows)
        pieces, reduced = guide_pieces(whole, self.windows, crossing), np.zeros(len(self.x))
        stored = whole.count_in_rows(whole.release[whole.release >= 0]) > 0
        price = max(abs(whole.program.cost[whole.time >= 0]).max(), 1.0)
        central = len(pieces) == 1 and not len(whole.chosen)  # a capacity of 0 must stay 0
        tasks = (
            Task(piece, solve_guide, (piece.program, np.flatnonzero(stored[piece.rows]), price, central))
            for piece in pieces
        )
        for piece, found in Runner(self.runner.solvers, 1, self.runner.checkpoints).run(
            "Guide", tasks, len(pieces)
        ):
            if found.x is None:
                raise Failed(found.condition, piece)
            self.x[piece.columns] = found.x
            if found.duals is not None:
                self.duals[piece.rows], reduced[piece.columns] = found.duals, found.reduced
        self.prices = self.duals.copy()
        self.relaxed = Lagrangian.of(whole, crossing, Solution("optimal", self.x, self.prices, reduced))

    def tasks(self, windows: list[Window]) -> Iterator[Task]:
        """Yield each one's solve and its relaxation. A join waits if a neighbour has failed."""
        cutter = self._cutter()
        for window in windows:
            if self._is_ready(window):
                cut = (
                    cutter.between(window.core)
                    if window.is_join
                    else (cutter.ahead(window, self.prices), NONE)
                )
                yield self._task(window, *cut, cutter.x)
            piece = self.relaxed.piece(window)
            yield Task((None, piece), solve_relaxed, (piece.program, piece.problem.nonlinear))

    def of_step(self, joins: bool) -> list[Window]:
        return [window for window in self.windows if window.is_join == joins]

    def step(self, joins: bool) -> None:
        windows = self.of_step(joins)
        count = len(windows) + sum(map(self._is_ready, windows))
        for (window, piece), found in self.runner.with_share(STEP_SHARE).run(
            "Joins" if joins else "Windows", self.tasks(windows), count
        ):
            if window is None and found.condition == "infeasible":
                raise Failed("infeasible", piece)
            if window is None:
                self.bound += found.bound
            elif found.x is not None:
                self._take(window, piece, found)
            elif found.condition == "time_limit" and not self.runner.solvers.seconds_left:
                raise Failed("time_limit", piece)

    def _finish(self) -> Solution:
        """Solve what has failed together with its neighbours, and with more of them until it succeeds."""
        failed = np.array([not self.solved[window.core].all() for window in self.windows])
        for window in (window for window, lacking in zip(self.windows, failed, strict=True) if lacking):
            self._require_solvable(window)
        reach = 1
        while not self.solved.all():
            for _ in range(reach):
                failed = failed | np.roll(failed, 1) | np.roll(failed, -1)
            self._repair(np.concatenate([self.windows[index].core for index in np.flatnonzero(failed)]))
            reach *= 2
        self._settle_sizes()
        objective = self.whole.program.objective(self.x)
        bound = min(self.bound + self.relaxed.constant, objective)
        return Solution(
            self.condition, self.x, self.duals, objective=objective, bound=bound, engines=tuple(self.engines)
        )

    def _settle_sizes(self) -> None:
        """Make the capacities that the windows have enlarged as small as all of them together allow."""
        p, sizes = self.whole.program, np.flatnonzero(self.whole.sizes)
        if len(sizes):
            rows = self.whole.rows_with(sizes)[0]
            own, rest = p.only(rows, sizes), p.matrix[rows] @ (self.x * ~self.whole.sizes)
            own = replace(own, row_lower=own.row_lower - rest, row_upper=own.row_upper - rest)
            if (found := solve_linear(own, self.runner.solvers.for_last_step())).x is not None:
                self.x[sizes] = found.x

    def _cutter(self) -> Cutter:
        pending = self.whole.count_in_rows(self.whole.columns(np.flatnonzero(~self.solved)))
        return Cutter(self.whole, self.x.copy(), pending)

    def _is_ready(self, window: Window) -> bool:
        core, previous = window.core, self.whole.previous
        return not window.is_join or bool(
            self.solved[previous[core[0]]] and self.solved[previous == core[-1]].all()
        )

    def _task(self, window: Window | None, piece: Part, ends: np.ndarray, x: np.ndarray) -> Task:
        return Task((window, piece), solve_piece, (piece.problem, x[piece.columns], ends, self.method))

    def _solve_one(self, piece: Part, ends: np.ndarray = NONE, share: float = 1.0) -> Solution:
        return self.runner.with_share(share).one("Repair", self._task(None, piece, ends, self.x))

    def _require_solvable(self, window: Window) -> None:
        """Give up early on a window that fails however it starts and ends."""
        piece = self.relaxed.piece(window)
        found = self._solve_one(piece, share=TRIAL_SHARE)
        if found.x is None and found.condition != "unbounded":
            raise Failed(found.condition, piece)

    def _repair(self, snapshots: np.ndarray) -> None:
        self.solved[snapshots] = False
        (piece, ends), is_all = self._cutter().between(snapshots), len(snapshots) == len(self.solved)
        found = self._solve_one(piece, ends, 1.0 if is_all else STEP_SHARE)
        if found.x is None and found.condition != "time_limit" and is_all and len(self.whole.chosen):
            logger.warning(
                "No solution was found with what the transport solve chose, so all is solved whole."
            )
            rows, columns = map(np.arange, self.whole.program.shape)
            piece = Part(self.whole.problem, rows, columns)
            if (found := self._solve_one(piece)).x is not None:
                self.x, self.windows = found.x, [Window(np.arange(len(self.solved)))]
        if found.x is not None:
            self.trust[piece.rows] = 0
            self._take(Window(snapshots), piece, found)
        elif is_all or not self.runner.solvers.seconds_left:
            raise Failed("time_limit" if found.condition == "time_limit" else "locally_infeasible", piece)

    def _take(self, window: Window, piece: Part, found: Solution) -> None:
        """Keep the core's values. A row's dual is from the solve in which it was farthest from an end."""
        assert found.x is not None
        time, span = self.whole.time[piece.columns], window.span
        own = np.isin(time, window.core)
        self.x[piece.columns[own]], self.solved[window.core] = found.x[own], True
        grown = self.whole.sizes[piece.columns]
        self.x[piece.columns[grown]] = np.maximum(self.x[piece.columns[grown]], found.x[grown])
        self.engines |= dict.fromkeys(found.engines)
        if found.condition != "optimal":
            self.condition = found.condition
        if found.duals is None:
            return
        depth = np.zeros(len(self.solved) + 1)
        depth[span] = np.minimum(np.arange(len(span)), np.arange(len(span))[::-1]) + 1
        trust = (piece.program.matrix != 0).multiply(depth[time]).max(axis=1).toarray().ravel()
        better = trust > self.trust[piece.rows]
        self.duals[piece.rows[better]], self.trust[piece.rows[better]] = found.duals[better], trust[better]


def solve_piece(
    problem: Problem,
    guess: np.ndarray,
    ends: np.ndarray,
    method: str,
    solvers: Solvers,
) -> Solution:
    """Solve a piece whose rows `ends` hand its linepack to the next window.

    Pipes smooth out what is done to them, so few paths lead to one given state, and an interior-point method
    loses its way if each step must keep to these. So the rows get a price, and are checked afterwards.
    """
    if not len(ends):
        return _solve(problem, guess, method, solvers)
    program = problem.program
    dearest, guess = max(abs(program.cost).max(), 1.0), np.append(guess, np.zeros(2 * len(ends)))
    for price in MISS_PRICES:
        found = _solve(problem.with_slacks(ends, price * dearest), guess, method, solvers).within(program)
        if found.x is None or program.only(ends).violation(found.x) <= MOST_MISS:
            return found
    return Solution("time_limit" if found.condition == "time_limit" else "locally_infeasible")


def _solve(problem: Problem, guess: np.ndarray, method: str, solvers: Solvers) -> Solution:
    """With nothing to choose, the guide's point takes the place of the search's relaxation."""
    if problem.has_switches or problem.program.integer.any():
        return search(problem, method, solvers)
    nonlinear = problem.nonlinear.sized_for(guess)
    found = solve_presolved(problem.program, nonlinear, solvers, method_for(method), guess)
    if found.condition == "infeasible" and nonlinear:
        return Solution("locally_infeasible")  # a local solver's failure proves nothing
    return checked(problem, found)


def solve_relaxed(program: Program, nonlinear: Nonlinear, solvers: Solvers) -> Solution:
    small = presolve(program.continuous(), nonlinear)
    found = Relaxation.of(small.program, small.nonlinear).solve(solvers)
    return Solution(found.condition, bound=found.bound)
