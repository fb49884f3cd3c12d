"""What the model hands the solvers: the linear program, the nonlinear constraints, and what each part is."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.weymouth import Candidates, Weymouth
from gasgrid_pypsa.model.roles import Role, Tags
from gasgrid_pypsa.optimization.partition import blocks, common_label, connected
from gasgrid_pypsa.optimization.presolve import Presolved, presolve
from gasgrid_pypsa.optimization.program import FEASIBILITY, Program


@dataclass(frozen=True)
class Problem:
    program: Program
    nonlinear: Nonlinear
    columns: Tags
    rows: Tags
    candidates: Candidates = field(default_factory=Candidates.none)

    @classmethod
    def of(cls, built: Built) -> Problem:
        model = built.context.model
        tags = Tags.of(model, rows=False), Tags.of(model, rows=True)
        return cls(Program.of(model), Nonlinear.of(built), *tags, Candidates.of(built.context, built.ends))

    @property
    def pipes(self) -> Weymouth:
        return self.nonlinear.pipes

    def holds(self, x: np.ndarray) -> bool:
        return self.program.violation(x) <= FEASIBILITY and self.nonlinear.holds(x)

    def sized_for(self, x: np.ndarray) -> Problem:
        return replace(self, nonlinear=self.nonlinear.sized_for(x))

    # What the gas grid has to choose

    @property
    def is_mode(self) -> np.ndarray:
        return np.asarray((self.columns.role == Role.MODE) & self.program.integer)

    @property
    def has_choices(self) -> bool:
        return bool(len(self.candidates) or self.is_mode.any())

    @property
    def has_switches(self) -> bool:
        """Whether there are candidate pipes or the rules of stations' modes, chosen already or not."""
        return bool(len(self.candidates) or (self.rows.role == Role.STATION_RULE).any())

    def by_pipe(self, of_candidates: np.ndarray) -> np.ndarray:
        """Spread the candidates' columns over all `pipes`, with −1 for one that surely exists."""
        by_flow = np.full(len(self.columns), -1)
        by_flow[self.candidates.virtual] = of_candidates
        return np.asarray(by_flow[self.pipes.flow])

    def unbuilt(self, x: np.ndarray) -> np.ndarray:
        """Say for each of `pipes` whether it is a candidate that does not exist in `x`."""
        built = self.by_pipe(self.candidates.built)
        return np.asarray((built >= 0) & (x[built] < 0.5))

    def planned(self, x: np.ndarray) -> Problem:
        """Fix the integers as in `x`, and leave out the equations of the pipes that it does not build."""
        nonlinear = self.nonlinear.with_pipes(~self.unbuilt(x))
        return replace(self, program=self.program.with_integers_fixed(x), nonlinear=nonlinear)

    # Changing the program

    @cached_property
    def row_state(self) -> np.ndarray:
        """The one state of each row's columns. A row over several, or over none, has its own tag."""
        common = common_label(self.program.matrix, self.columns.state)
        return np.where(common > 0, common, self.rows.state)

    def with_program(self, p: Program, state: Any = 0) -> Problem:
        """Take a program with the same rows and columns, and maybe more. `state` is that of new columns."""
        rows, columns = p.shape
        return replace(
            self, program=p, rows=self.rows.extended(rows), columns=self.columns.extended(columns, state)
        )

    def with_slacks(self, rows: np.ndarray, cost: Any) -> Problem:
        return self.with_program(self.program.with_slacks(rows, cost), np.tile(self.row_state[rows], 2))

    def presolved(self) -> tuple[Presolved, Problem]:
        """The master problem of the choices needs the pressures and the candidates' columns, so they stay."""
        needed = (self.columns.role == Role.PRESSURE) & self.has_switches
        needed[self.candidates.columns] = True
        small = presolve(self.program, self.nonlinear, needed)
        rows = self.rows.extended(len(self.rows) + 1).only(small.rows)
        place = np.zeros(len(needed), int)
        place[small.columns] = np.arange(len(small.columns))
        return small, Problem(
            small.program,
            small.nonlinear,
            self.columns.only(small.columns),
            rows,
            self.candidates.renumbered(place),
        )

    # Splitting

    def part(self, rows: np.ndarray, columns: np.ndarray, program: Program | None = None) -> Part:
        """Keep some rows and columns, and the nonlinear constraints among those, but no constant cost.

        `program` takes the place of those rows and columns, where they are to be changed as well.
        """
        kept, place = np.zeros(len(self.columns), bool), np.zeros(len(self.columns), int)
        kept[columns], place[columns] = True, np.arange(len(columns))
        own = Problem(
            program or replace(self.program.only(rows, columns), constant=0.0),
            self.nonlinear.within(kept).renumbered(place),
            self.columns.only(columns),
            self.rows.only(rows),
            self.candidates.within(kept).renumbered(place),
        )
        return Part(own, rows, columns)

    def independent_parts(self) -> list[Part]:
        """Return the parts that share no row. Those without choices come first, and as one."""
        p, tied = self.program, (each.columns for each in (*self.nonlinear, self.candidates))
        of_rows, of_columns = connected(p.matrix, tied)
        deciding = np.append(of_columns[self.is_mode], of_columns[self.candidates.virtual])
        labels = (np.where(np.isin(each, deciding), each, -1) for each in (of_rows, of_columns))
        return [
            self.part(rows, columns).changed(constant=p.constant * len(columns) / p.shape[1])
            for rows, columns in blocks(*labels)
        ]


@dataclass(frozen=True)
class Part:
    """A smaller problem, with the row and the column of the whole that each of its own stands for."""

    problem: Problem
    rows: np.ndarray
    columns: np.ndarray

    @property
    def program(self) -> Program:
        return self.problem.program

    @property
    def place(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rows, self.columns

    def changed(self, **fields: Any) -> Part:
        """Change fields of the program."""
        return replace(self, problem=replace(self.problem, program=replace(self.program, **fields)))
