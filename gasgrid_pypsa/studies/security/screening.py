"""Finding, without a solve, the snapshots in which other Generators make up for those that are out.

Two simple rules are tried, and the flows that follow are held against the lines' limits. Nothing else in the
intact operation changes, so a snapshot that passes has the intact cuts and levels. Any other is solved.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from gasgrid_pypsa.studies.security.effects import BRANCHES, VOLTAGE_LAW, balances_of
from gasgrid_pypsa.studies.security.response import Intact

UNLIMITED = 1e9  # MW


@dataclass(frozen=True)
class Screen:
    """The units are the Generators that stand in one balance alone. An area is the buses that lines join.

    `output` and `most` are in MW by snapshot and unit. `factors` turn those into flows, as a PTDF does.
    """

    unit: np.ndarray
    """That of each element, or −1."""
    area: np.ndarray
    output: np.ndarray
    most: np.ndarray
    demand: np.ndarray
    """The output of each area."""
    factors: np.ndarray
    room: np.ndarray
    """By how much each flow may fall and rise, in each snapshot."""
    is_usable: np.ndarray

    @classmethod
    def of(cls, intact: Intact) -> Screen:
        steps = intact.steps
        matrix, items = steps.patterns[steps.pattern[0]].matrix, steps.columns["item"]
        is_balance = np.isin(np.arange(len(steps.rows)), balances_of(steps.rows))
        own, lines = np.flatnonzero(items == "Generator-p"), np.flatnonzero(items.isin(BRANCHES))
        entries = matrix[:, own]
        is_plain = ((entries != 0).sum(axis=0) == 1) & (entries[is_balance].sum(axis=0) > 0)
        units = np.setdiff1d(own[is_plain & (steps.data.lower[:, own] == 0).all(axis=0)], steps.state)
        if matrix[~is_balance & (steps.rows["item"] != VOLTAGE_LAW).to_numpy()][:, lines].nnz:
            lines = lines[:0]  # other rows hold the flows, so these must stay
        entries, joined = sp.csc_array(matrix[:, units]), abs(matrix[:, lines]) * is_balance[:, None]
        areas = np.unique(
            csgraph.connected_components(joined @ joined.T, False)[1][entries.indices], return_inverse=True
        )[1]
        rows = np.flatnonzero(abs(matrix[:, lines]).sum(axis=1))
        injections = (entries[rows] != 0).toarray()
        factors = -np.linalg.lstsq(matrix[rows][:, lines].toarray(), 1.0 * injections)[0].T
        place = dict(zip(units.tolist(), range(len(units)), strict=True))
        unit = [
            place.get(int(each.zeroed[0]), -1) if len(each.zeroed) == 1 else -1 for each in steps.failures.own
        ]
        used = np.append(units, lines)
        alike = [(each.matrix[:, used] != matrix[:, used]).nnz == 0 for each in steps.patterns]
        return cls(
            np.array(unit, int),
            area := np.eye(areas.max(initial=-1) + 1)[areas],
            output := intact.x[:, units] * entries.data,
            np.minimum(steps.data.upper[:, units] * entries.data, UNLIMITED),
            output @ area,
            factors,
            np.array([limit[:, lines] - intact.x[:, lines] for limit in steps.data[:2]]),
            np.array(alike)[steps.pattern],
        )

    def needs_solve(self, snapshots: np.ndarray, out: np.ndarray) -> np.ndarray:
        """`out` says for each of the `snapshots` which elements are out."""
        needed, is_unit = np.asarray(out.any(axis=1)), self.unit >= 0
        tried = np.flatnonzero(needed & ~out[:, ~is_unit].any(axis=1) & self.is_usable[snapshots])
        at, works = snapshots[tried], np.ones((len(tried), len(self.area)), bool)
        works[:, self.unit[is_unit]] = ~out[tried][:, is_unit]
        most = self.most[at] * works
        demand, available = self.demand[at], most @ self.area
        passes = (demand <= available + 1e-9).all(axis=1)
        if self.factors.size:
            output, (least, greatest), fits = self.output[at], self.room[:, at], np.zeros(len(at), bool)
            for kept in (output * works, 0 * output):  # by the room that each has left, or by its size
                missing, spare = demand - kept @ self.area, available - kept @ self.area
                share = (missing / np.where(spare > 0, spare, 1.0)) @ self.area.T
                flows = (kept + share * (most - kept) - output) @ self.factors
                fits |= ((flows >= least - 1e-7) & (flows <= greatest + 1e-7)).all(axis=1)
            passes &= fits
        needed[tried[passes]] = False
        return needed
