"""A program with its pipe law and what its columns mean, and the independent parts that it falls into."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.presolve import Presolved, presolve
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.sums import members


@dataclass(frozen=True)
class Roles:
    """Each array has an entry for each column of a program."""

    is_pressure: np.ndarray
    is_choice: np.ndarray
    """The integers of the gas grid."""
    snapshot: np.ndarray
    """A number from 1 for each snapshot and scenario, and 0 for a column that belongs to none."""
    real: np.ndarray
    """For a candidate's virtual flow the column of its real flow, and -1 elsewhere."""
    built: np.ndarray
    """For a candidate's virtual flow the column that is 1 where it exists, and -1 elsewhere."""

    @property
    def needed(self) -> np.ndarray:
        """The columns that presolve must leave in place."""
        named = np.isin(np.arange(len(self.real)), [self.real, self.built])
        return np.asarray(named | self.is_pressure)

    def only(self, columns: np.ndarray) -> Roles:
        new = np.full(len(self.real) + 1, -1)
        new[columns] = np.arange(len(columns))
        flags = (values[columns] for values in (self.is_pressure, self.is_choice, self.snapshot))
        return Roles(*flags, new[self.real[columns]], new[self.built[columns]])  # type: ignore[call-arg]


@dataclass(frozen=True)
class Problem:
    program: Program
    law: PipeLaw
    roles: Roles

    @property
    def has_choices(self) -> bool:
        return bool(self.roles.is_choice.any() or (self.roles.built >= 0).any())

    def idle(self, x: np.ndarray) -> np.ndarray:
        """Say for each pipe of the law whether it is a candidate that does not exist in `x`."""
        built = self.roles.built[self.law.flow]
        return np.asarray((built >= 0) & (x[built] < 0.5))

    def presolved(self) -> tuple[Presolved, Problem]:
        p = self.program
        small = presolve(replace(p, integer=p.integer | self.roles.needed), self.law)
        small = replace(small, program=replace(small.program, integer=p.integer[small.columns]))
        return small, Problem(small.program, small.law, self.roles.only(small.columns))

    def parts(self) -> list[Part]:
        """Return the parts that share no row. Those without choices come first, and as one."""
        p, labels = self.program, self._labels()
        deciding = np.unique(labels[self.roles.is_choice | (self.roles.built >= 0)])
        labels = np.where(np.isin(labels, deciding), labels, -1)
        first = np.append(p.matrix.indices, 0)[p.matrix.indptr[:-1]]  # an empty row may go anywhere
        numbers = np.unique(labels)
        return [
            Part(self.only(rows, columns), rows, columns)
            for rows, columns in zip(members(labels[first], numbers), members(labels, numbers), strict=True)
        ]

    def _labels(self) -> np.ndarray:
        """Number the columns, with one number for any two that a chain of rows joins."""
        matrix, law, size = self.program.matrix, self.law, self.program.shape[1]
        virtual = np.flatnonzero(self.roles.built >= 0)
        pairs = [
            (matrix.indices[np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr))], matrix.indices),
            (virtual, self.roles.real[virtual]),
            (virtual, self.roles.built[virtual]),
            (law.flow, law.inlet),
            (law.flow, law.outlet),
            (law.curves.fuel, law.curves.p1),
            (law.products.z, law.products.left),
            (law.products.z, law.products.right),
        ]
        return connected_parts(size, *np.hstack(pairs))

    def only(self, rows: np.ndarray, columns: np.ndarray) -> Problem:
        """Keep some rows and columns, both in order, and the laws on those columns."""
        kept = np.zeros(self.program.shape[1], bool)
        kept[columns] = True
        program = replace(self.program.only(rows, columns), constant=self.program.constant * kept.mean())
        return Problem(
            program, self.law.within(kept).renumbered(np.cumsum(kept) - 1), self.roles.only(columns)
        )


@dataclass(frozen=True)
class Part:
    """`rows` and `columns` are its places in the whole."""

    problem: Problem
    rows: np.ndarray
    columns: np.ndarray


def joined(p: Program, parts: list[Part], found: list[Solution]) -> Solution:
    """Put the solutions of all parts together."""
    x, duals, reduced = np.zeros(p.shape[1]), np.zeros(p.shape[0]), np.zeros(p.shape[1])
    for part, own in zip(parts, found, strict=True):
        x[part.columns], duals[part.rows], reduced[part.columns] = own.x, own.duals, own.reduced
    condition = next((own.condition for own in found if own.condition != "optimal"), "optimal")
    solution = Solution(condition, x, objective=p.objective(x), bound=sum(own.bound for own in found))
    return (
        solution
        if any(own.duals is None for own in found)
        else replace(solution, duals=duals, reduced=reduced)
    )
