"""The flows of a result against a DC power flow on the lines and transformers that exist in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.measures import FLOW_TOLERANCE, Measure, tolerated_flow
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.horizon import DenseReader, Horizon
from gasgrid_pypsa.components.planning.candidates import (
    Candidates,
    components_with_candidates,
    period_numbers,
)
from gasgrid_pypsa.components.power.branches import PASSIVE, Branches, flow_limit
from gasgrid_pypsa.components.record import recorded_settings
from gasgrid_pypsa.physics import power_flow
from gasgrid_pypsa.physics.graph import Forest
from gasgrid_pypsa.settings import Settings


@dataclass(frozen=True)
class LineState:
    """Arrays over scenario, snapshot and branch. `capacity` is what is in service, in MW."""

    branches: Branches
    flow: np.ndarray
    shift: np.ndarray
    capacity: np.ndarray

    @classmethod
    def read(cls, branches: Branches, settings: Settings) -> LineState:
        n = branches.n
        capacity = flow_limit(branches.shares(settings.partial_retirement), branches.nominal("s_nom_opt"))
        for component in set(components_with_candidates(n)) & set(PASSIVE):
            candidates = Candidates.read(n, component, settings.partial_retirement)
            by_period = np.einsum("vk,vtk->tk", candidates.built(n), candidates.shares)
            places = branches.places(component, candidates.names)
            capacity[..., places] = by_period[period_numbers(n)[branches.positions]]
        low, high = branches.shift_range()
        shift = np.where(low < high, np.radians(branches.result("phase_shift_opt")), low)
        return cls(branches, (branches.result("p0") - branches.result("p1")) / 2, shift, capacity)

    @property
    def tolerance(self) -> float:
        """The error in MW that is put down to the solver."""
        return tolerated_flow(self.flow)

    @cached_property
    def error(self) -> np.ndarray:
        """How far each flow is from the DC power flow. On a branch that does not exist, that is all of it."""
        error = self.flow.copy()
        for cases, exists, forest, drops in self._topologies():
            values = error[cases]
            values[:, exists] = power_flow.flow_error(forest, self.branches.reactance[exists], drops).T
            error[cases] = values
        return np.asarray(abs(error))

    def angles(self) -> np.ndarray:
        """Return the angle of each bus in radians, over the slack bus of its part of the built grid."""
        buses = self.branches.buses
        slack = (columns.static_table(self.branches.n, "Bus").control[buses] == "Slack").to_numpy(float)
        angles = np.zeros((*self.flow.shape[:-1], len(buses)))
        for cases, _, forest, drops in self._topologies(slack):
            angles[cases] = power_flow.angles(forest, drops).T
        return angles

    def _topologies(
        self, rank: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Forest, np.ndarray]]:
        """Yield each grid that occurs: when it does, its branches, its forest and their angle drops."""
        exists, drops = self.capacity > 0, self.branches.reactance * self.flow + self.shift
        left = np.ones(exists.shape[:-1], bool)
        while left.any():
            chosen = exists[np.unravel_index(left.argmax(), left.shape)]
            cases = (exists == chosen).all(axis=-1)
            left &= ~cases
            yield (
                cases,
                chosen,
                self.branches.graph.subset(chosen).forest(rank=rank),
                drops[cases][:, chosen].T,
            )


def capacity_in_service(n: pypsa.Network, component: str, names: pd.Index) -> xr.DataArray:
    """Return the MW that lines or transformers have in each snapshot of a result."""
    branches = Branches.read(n, np.arange(len(n.snapshots)))
    capacity = LineState.read(branches, recorded_settings(n) or Settings()).capacity
    like = columns.result(n, component, "p0", names)
    return like.copy(data=branches.select(capacity, component, names).reshape(like.shape))


def line_rules(n: pypsa.Network, horizon: Horizon, settings: Settings) -> Iterator[Measure]:
    """Yield the rules of `check` for the power grid."""
    if not any(n.c[component].static.active.any() for component in PASSIVE):
        return
    branches = Branches.read(n, horizon.positions)
    state = LineState.read(branches, settings)
    beyond = abs(state.flow) - flow_limit(branches.given("s_max_pu", 1.0), state.capacity)
    yield Measure("DC power flow", _labelled(branches, horizon, state.error), state.tolerance, "MW")
    yield Measure("line limits", _labelled(branches, horizon, np.maximum(beyond, 0)), state.tolerance, "MW")
    built, size = (branches.given(key)[0, 0, branches.candidate] for key in ("s_nom_opt", "s_nom_max"))
    names = branches.table.index.get_level_values("name")[branches.candidate]
    part = columns.per_name(np.minimum(abs(built), abs(size - built)), names)
    yield Measure("whole candidates", part, FLOW_TOLERANCE * size.max(initial=0), "MW")


def _labelled(branches: Branches, horizon: Horizon, values: np.ndarray) -> xr.DataArray:
    return DenseReader(branches.n, horizon).labelled(values, branches.table.index.get_level_values("name"))
