"""The master of a real gas works on the roots of the potentials, in which the Weymouth equation is stated.

Rows that compare pressures are restated for those roots. A curve's envelope is added only if some row
still needs its pressure or its density, since the master must then follow that root as well as its square.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gasgrid_pypsa.model.nonlinear.curves import Curves
from gasgrid_pypsa.optimization.minlp.squares import Comparisons
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import Program

SAMPLES = np.linspace(0, 1, 33)[:, None]
SAME = 1e-4  # bar
"""A line this close to the diagonal is the diagonal."""


@dataclass(frozen=True)
class RealGasCurves:
    """`roots` are the curves whose value takes the place of their pressure, and `rest` all others."""

    roots: list[Curves]
    rest: list[Curves]

    @classmethod
    def of(cls, problem: Problem) -> RealGasCurves:
        """A pressure is replaced if it has one root, and stands in no Weymouth equation itself."""
        curves = [family for family in problem.nonlinear.others if isinstance(family, Curves)]
        ends = np.append(problem.pipes.inlet, problem.pipes.outlet)
        rooted = [each.pressure[np.isin(each.value, ends)] for each in curves]
        count = np.bincount(np.concatenate([ends, ends, *rooted]), minlength=len(problem.columns))
        alone = [np.isin(each.value, ends) & (count[each.pressure] == 1) for each in curves]
        return cls(
            *(
                [each.only(own == kind) for each, own in zip(curves, alone, strict=True)]
                for kind in (True, False)
            )
        )

    def columns(self, name: str, of_roots: bool = False) -> np.ndarray:
        families = self.roots if of_roots else self.roots + self.rest
        return np.concatenate([np.zeros(0, int), *(getattr(each, name) for each in families)])

    def restated(self, rows: Comparisons, p: Program) -> Comparisons:
        """Return for each row the lowest line in the roots that all its solutions keep below."""
        if not len(replaced := self.columns("pressure", True)) or not len(rows.low):
            return rows
        place = np.arange(p.shape[1])
        place[replaced] = self.columns("value", True)
        (floor, ceiling), both = (p.lower[rows.low], p.upper[rows.low]), rows.own * rows.ratio > 0
        slope = np.where(rows.ratio > 0, rows.ratio, 1.0)
        ends = np.clip(
            (np.array([floor, ceiling]) - rows.shift) / slope, p.lower[rows.high], p.upper[rows.high]
        )
        high = ends[0] + SAMPLES * (ends[1] - ends[0])
        x, y = self._root(rows.high, high), self._root(rows.low, rows.ratio * high + rows.shift)
        ratio = np.where(x[-1] - x[0] > 1e-6, (y[-1] - y[0]) / (x[-1] - x[0]).clip(min=1e-6), rows.ratio)
        shift = (y - ratio * x).max(axis=0)
        same = (abs(y - x) < SAME).all(axis=0) & (rows.ratio == 1) & (rows.shift == 0)
        ratio, shift = (
            np.where(same, 1.0, ratio),
            np.where(same, 0.0, shift + 2e-3 * (shift - (y - ratio * x).min(axis=0))),
        )
        limit = np.where(
            rows.own > 0, self._root(rows.low, rows.shift), -self._root(rows.high, -rows.shift / slope)
        )
        changed = (place[rows.low] != rows.low) | (place[rows.high] != rows.high)
        ratio = np.where(changed, np.where(both, ratio, rows.own == 0), rows.ratio)
        shift = np.where(changed, np.where(both, shift, limit), rows.shift)
        return replace(rows, low=place[rows.low], high=place[rows.high], ratio=ratio, shift=shift)

    def _root(self, columns: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        """Return the roots at some pressures of each column. Beyond its range a curve goes on straight."""
        found = np.array(pressures, float)
        for curves in (each for each in self.roots if len(each)):
            order = np.argsort(curves.pressure)
            member = order[np.searchsorted(curves.pressure[order], columns).clip(max=len(curves) - 1)]
            own = curves.only(member[chosen := curves.pressure[member] == columns])
            inside = np.clip(pressures[..., chosen], own.low, own.high)
            found[..., chosen] = own.at(inside) + own.at(inside, 1) * (pressures[..., chosen] - inside)
        return found

    def added_to(self, p: Program, is_end: np.ndarray) -> Program:
        """Append the envelopes of the curves that matter. `is_end` marks the pipes' ends."""
        for families, name in ((self.rest, "value"), (self.roots, "pressure")):
            used = (abs(p.matrix).sum(axis=0) > 0) | (p.cost != 0) | (p.curvature != 0) | is_end
            needed = (each.only(used[getattr(each, name)]) for each in families)
            p = p.with_blocks(
                rows for each in needed if len(each) for rows in each.envelope(p.lower, p.upper)
            )
        return p

    def completed(self, x: np.ndarray) -> np.ndarray:
        """Give a point the pressures of its roots, and the other curves' values at those."""
        for curves in self.roots:
            x[curves.pressure] = curves.pressure_at(x[curves.value])
        for curves in self.rest:
            x[curves.value] = curves.at(x[curves.pressure])
        return x
