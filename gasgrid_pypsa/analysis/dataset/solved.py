"""A solved network, read as plain arrays over scenario, snapshot and name."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.horizon import DenseReader, Horizon, cost_weights, energy_weights
from gasgrid_pypsa.components.record import is_stale, read_record, require_network
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.physics.sums import summed

Arrays = dict[str, Any]
"""Values by the name of their variable."""


def solved_record(n: pypsa.Network) -> dict[str, Any]:
    """Return the record of a network that holds a result, or say what is missing."""
    require_network(n)
    record = read_record(n)
    if "status" not in record:
        why = (
            "it was solved by plain PyPSA, so the method, the bound and the errors are missing"
            if n.is_solved
            else "it is not solved, so pressures, flows and cost are missing"
        )
        raise InputError(
            f"The network holds no result of `gg.optimize` or `gg.simulate`: {why}. "
            "Run `gasgrid solve` or `gasgrid simulate`; after the bare hook, call `gg.finalize`"
        )
    if record["status"] != "ok":
        headline = (
            f"The network holds no result: its last solve found no solution ({record.get('condition')})"
        )
        raise InputError("\n  ".join([headline, *record.get("diagnosis", ())]))
    if is_stale(n):
        raise InputError("The network was solved again without the gas physics, so its gas results are stale")
    return record


@dataclass(frozen=True)
class SolvedNetwork(DenseReader):
    """Only the solved snapshots count. A network without scenarios or periods has one of each."""

    record: dict[str, Any]

    @classmethod
    def of(cls, n: pypsa.Network) -> SolvedNetwork:
        record = solved_record(n)
        return cls(n, Horizon.solved(n), record)

    @cached_property
    def grid(self) -> Grid:
        return Grid.read(self.n, as_solved=True).map(self.horizon.select).as_built(self.n, self.horizon)

    @cached_property
    def probability(self) -> np.ndarray:
        return np.asarray(self.n.scenario_weightings["weight"] if self.n.has_scenarios else [1], float)

    @cached_property
    def periods(self) -> np.ndarray:
        """Each snapshot's period, or 0."""
        snapshots = self.n.snapshots[self.horizon.positions]
        return np.asarray(snapshots.get_level_values(0) if self.n.has_periods else [0] * len(snapshots))

    @cached_property
    def period_starts(self) -> np.ndarray:
        """Where each solved period's first snapshot stands."""
        return np.sort(np.unique(self.periods, return_index=True)[1])

    @cached_property
    def is_by_period(self) -> bool:
        """Whether the objective weighs the periods, as it does with `multi_investment_periods`."""
        return self.n.has_periods and ("transition" in self.record or compat.is_multi_invest(self.n))

    @cached_property
    def period_weights(self) -> np.ndarray:
        """Each solved period's weight in the objective."""
        if not self.is_by_period:
            return np.ones(len(self.period_starts))
        weights = self.n.investment_period_weightings["objective"]
        return np.asarray(weights[self.periods[self.period_starts]], float)

    @cached_property
    def cost_weights(self) -> np.ndarray:
        """Each snapshot's weight in the objective."""
        return np.asarray(cost_weights(self.n, self.is_by_period)[self.horizon.positions])

    @property
    def has_money(self) -> bool:
        """The objective of an adequacy study is power, and that of an audit without a cost the shortfall."""
        return "adequacy" not in self.record and bool(self.record.get("audit", {}).get("has_cost", True))

    @property
    def has_costs(self) -> bool:
        return self.has_money and "simulation" not in self.record and not is_stale(self.n)

    @cached_property
    def hours(self) -> np.ndarray:
        """The `generators` weighting times the periods' years."""
        return np.asarray(energy_weights(self.n)[self.horizon.positions])

    @cached_property
    def buses(self) -> pd.Index:
        return self.table("Bus").index

    def table(self, component: str) -> pd.DataFrame:
        return columns.static_table(self.n, component)

    def full(self, count: int, value: float = 0.0) -> np.ndarray:
        return np.full(self.shape(count), value)

    def has(self, component: str, column: str) -> bool:
        series = self.n.c[component].dynamic.get(column)
        return series is not None and not series.empty

    def spread(self, values: np.ndarray, names: pd.Index, component: str, fill: float = np.nan) -> np.ndarray:
        """Extend values of some names to all of a component."""
        everyone = self.table(component).index
        whole = self.full(len(everyone), fill)
        whole[..., everyone.get_indexer(names)] = values
        return whole

    def by_bus(self, values: np.ndarray, at: Any) -> np.ndarray:
        """Sum values over the buses that they are at."""
        places = self.buses.get_indexer(at)
        return summed(np.nan_to_num(values[..., places >= 0]), places[places >= 0], len(self.buses))

    def energy(self, power: np.ndarray) -> float:
        """Return the expected MWh of all names together."""
        return float(self.probability @ np.nansum(power, axis=-1) @ self.hours)
