"""Counterflow exclusion: the Links that share a pipe for one gas must not carry it both ways at once.

That is a disjunction and no equation. The local solvers ignore it, and `nlp.polish` enforces it afterwards.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.columns import pick
from gasgrid_pypsa.components.gas.pipes import greatest_flow
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.nonlinear.family import Members


@dataclass(frozen=True)
class Counterflow(Members):
    """sign · x[link] is a Link's flow along its pipe. `group` numbers the pipes and snapshots."""

    link: np.ndarray
    sign: np.ndarray
    group: np.ndarray
    most: np.ndarray
    """The greatest net flow of the pipe."""

    VARIABLES = ("link",)

    @classmethod
    def none(cls) -> Counterflow:
        return cls(*(np.zeros(0, int) for _ in fields(cls)))

    @classmethod
    def of(cls, c: Context) -> Counterflow:
        links = c.grid.shared
        if not links.sizes["name"]:
            return cls.none()
        exists = c.dense(links.exists)
        time, name = np.nonzero(exists.data.reshape(-1, links.sizes["name"]))
        row = np.unique(links.row.data, return_inverse=True)[1]
        group = np.unique(time * len(row) + row[name], return_inverse=True)[1]
        link = compat.columns_of(c.model, c.entries(c.variable("Link-p", links).labels, exists))
        most = c.entries(pick(greatest_flow(c.grid.pipes), links.row.data, links.indexes["name"]), exists)
        return cls(link, links.sign.data[name], group, most).only(np.bincount(group)[group] > 1)

    @property
    def reach(self) -> np.ndarray:
        """Twice the pipe's flow. Without this limit, an interior point would circulate all that it may."""
        return 2 * np.where(self.most > 0, self.most, np.inf)

    def opposed(self, x: np.ndarray) -> np.ndarray:
        """Return for each Link the lesser of its pipe's two flows."""
        return np.asarray(np.minimum(*self._both_ways(x)))

    def netted(self, x: np.ndarray) -> np.ndarray:
        """Return `x` with the same net flows, and none against them."""
        forward, reverse = self._both_ways(x)
        own = np.where(self.sign * x[self.link] > 0, forward, reverse)
        x = x.copy()
        x[self.link] *= 1 - np.minimum(forward, reverse) / np.where(own > 0, own, 1.0)
        return x

    def one_way(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return limits that let each Link flow only as its pipe's net flow does in `x`."""
        forward, reverse = self._both_ways(x)
        along = self.sign * np.where(forward >= reverse, 1, -1) > 0
        return np.where(along, 0, -np.inf), np.where(along, np.inf, 0)

    def _both_ways(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flow = self.sign * x[self.link]
        forward, reverse = (np.bincount(self.group, (way * flow).clip(min=0)) for way in (1, -1))
        return forward[self.group], reverse[self.group]
