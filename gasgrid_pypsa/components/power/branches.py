"""Lines and transformers as one list of branches, and their values as plain arrays.

Arrays over time have the axes (scenario, snapshot, branch), with one scenario if there are none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.planning.candidates import candidate_names, period_numbers, period_years
from gasgrid_pypsa.physics.finance import remaining_share
from gasgrid_pypsa.physics.graph import Graph

PASSIVE = ("Line", "Transformer")
Reader = Callable[[str, pd.Index], xr.DataArray]


@dataclass(frozen=True)
class Branches:
    """`table` is by component and name. `positions` are the snapshots that arrays are read for."""

    n: pypsa.Network
    table: pd.DataFrame
    positions: np.ndarray

    @classmethod
    def read(cls, n: pypsa.Network, positions: np.ndarray) -> Branches:
        """Read the active branches. Like PyPSA's own solve, this derives their per-unit impedances."""
        n.calculate_dependent_values()
        tables = {}
        for component in PASSIVE:
            table = columns.static_table(n, component)
            candidate = table.index.isin(candidate_names(n, component))
            kept = table[["bus0", "bus1", "x_pu_eff", "r_pu_eff"]].assign(candidate=candidate)
            tables[component] = kept[table.active.to_numpy(bool)]
        return cls(n, pd.concat(tables, names=["component", "name"]), positions)

    def planned(self) -> Branches:
        """Keep the sub-networks that have a candidate, taking all candidates as built."""
        part = self.graph.parts[self.graph.start]
        return Branches(self.n, self.table[np.isin(part, part[self.candidate])], self.positions)

    @cached_property
    def buses(self) -> pd.Index:
        buses = columns.static_table(self.n, "Bus").index
        return buses[buses.isin(self.table.bus0) | buses.isin(self.table.bus1)]

    @cached_property
    def graph(self) -> Graph:
        start, end = (self.buses.get_indexer(self.table[column]) for column in ("bus0", "bus1"))
        return Graph(start, end, len(self.buses))

    @property
    def candidate(self) -> np.ndarray:
        return np.asarray(self.table.candidate, bool)

    @cached_property
    def reactance(self) -> np.ndarray:
        """Radians per MW. As in PyPSA, resistance takes its place unless a sub-network's first bus is AC."""
        parts = self.graph.parts
        carriers = columns.static_table(self.n, "Bus").carrier[self.buses].to_numpy()
        is_ac = carriers[np.unique(parts, return_index=True)[1]] == "AC"
        return np.where(is_ac[parts[self.graph.start]], self.table.x_pu_eff, self.table.r_pu_eff).astype(
            float
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        return max(len(self.n.scenarios), 1), len(self.positions), len(self.table)

    def by_component(self) -> Iterator[tuple[str, pd.Index, np.ndarray]]:
        """Yield each component that has branches here, with their names and their places in the list."""
        for component in PASSIVE:
            places = np.flatnonzero(self.table.index.get_level_values("component") == component)
            if len(places):
                yield component, self.table.index.get_level_values("name")[places], places

    def places(self, component: str, names: pd.Index) -> np.ndarray:
        return np.asarray(self.table.index.get_indexer(pd.MultiIndex.from_product([[component], names])))

    def select(self, values: np.ndarray, component: str, names: pd.Index) -> np.ndarray:
        """Return the entries of an array for these names, with 0 for those that are not in the list."""
        padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
        return padded[..., self.places(component, names)]

    def values(self, read: Reader) -> np.ndarray:
        """Join what `read` returns for each component and its names, over the network's snapshots."""
        joined = np.zeros(self.shape)
        for component, names, places in self.by_component():
            data = read(component, names).variable
            data = data.isel(snapshot=self.positions, missing_dims="ignore")
            joined[..., places] = data.set_dims(columns.DIMS).to_numpy()
        return joined

    def given(self, column: str, default: float = 0.0) -> np.ndarray:
        values = self.values(lambda component, names: columns.given(self.n, component, column, names))
        return np.where(np.isnan(values), default, values)

    def result(self, column: str) -> np.ndarray:
        return self.values(lambda component, names: columns.result(self.n, component, column, names))

    def nominal(self, extended: str) -> np.ndarray:
        """Return `s_nom`, or the column `extended` where a branch is extendable."""
        return np.where(self.given("s_nom_extendable") > 0, self.given(extended), self.given("s_nom"))

    def shares(self, partial_retirement: bool) -> np.ndarray:
        """Return γ of the branches that are no candidates, whose lifetime counts from `build_year`."""
        if not self.n.has_periods:
            return self.given("active")
        at = period_numbers(self.n)[self.positions]
        age = self.n.periods.to_numpy(float)[at, None] - self.given("build_year")
        years = period_years(self.n)[at, None] if partial_retirement else None
        return np.asarray(self.given("active") * remaining_share(age, self.given("lifetime", np.inf), years))

    def shift_range(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest phase shift in radians. They differ where it is optimised."""
        fixed, low, high = (self.given(f"phase_shift{suffix}") for suffix in ("", "_min", "_max"))
        return np.radians(np.where(low < high, low, fixed)), np.radians(np.where(low < high, high, fixed))


def flow_limit(per_unit: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Multiply, with 0 · ∞ as no flow."""
    return np.asarray(per_unit * np.where(per_unit == 0, 0.0, size))
