"""The limits that a second dispatch must keep, and that PyPSA would not find in the file by itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names
from gasgrid_pypsa.studies.audit.frozen import LEVELS, series

KNOWN_TYPES = ("primary_energy", "operational_limit")
CAPACITY_TYPES = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
)
ATMOSPHERE = "co2_atmosphere"
SUMMED = {"Generator-p": ("Generator", "p")} | {
    f"{c}-{names[0]}": (c, names[0]) for c, names in LEVELS.items()
}
"""The variables that PyPSA's limits over the whole horizon are made of."""


@dataclass(frozen=True)
class Limits:
    """An `extra_functionality`. `solved` holds the results in `SUMMED`; `is_part` is for some snapshots."""

    solved: dict[str, pd.DataFrame]
    is_part: bool
    own: Callable[[pypsa.Network, pd.Index], None] | None

    @classmethod
    def of(cls, n: pypsa.Network, is_part: bool, own: Callable[..., None] | None) -> Limits:
        """Also drop the limits on capacities, which are settled and would count nothing."""
        n.remove(
            "GlobalConstraint", n.global_constraints.index[n.global_constraints.type.isin(CAPACITY_TYPES)]
        )
        return cls({name: series(n, *source) for name, source in SUMMED.items()}, is_part, own)

    @compat.multiindex_snapshots()
    def __call__(self, n: pypsa.Network, snapshots: pd.Index) -> None:
        if self.is_part:
            self._share_the_annual_limits(n)
            self._end_as_solved(n)
        self._cap_the_atmosphere(n)
        if self.own is not None:
            self.own(n, snapshots)

    def _share_the_annual_limits(self, n: pypsa.Network) -> None:
        """Allow each limit what the solved dispatch used of it in these snapshots."""
        x = np.zeros(compat.label_count(n.model) + 1)  # the last entry is for label −1, which is no variable
        for name in self.solved.keys() & set(n.model.variables):
            labels = n.model.variables[name].labels.transpose("snapshot", "name")
            values = self.solved[name].reindex(columns=labels.indexes["name"], fill_value=0.0)
            x[labels.to_numpy()] = values.to_numpy()
        x[-1] = 0.0
        for name, rows in n.model.constraints.items():
            if name.startswith(("GlobalConstraint-", "Generator-e_sum_")):
                rows.update(rhs=(rows.coeffs * rows.vars.copy(data=x[rows.vars.to_numpy()])).sum(compat.TERM))

    def _end_as_solved(self, n: pypsa.Network) -> None:
        for component, (level, *_) in LEVELS.items():
            names = n.c[component].static.index.difference([*auxiliary_names(n, component), *_atmosphere(n)])
            self._bound(n, f"{component}-{level}", names, -1, "=")

    def _cap_the_atmosphere(self, n: pypsa.Network) -> None:
        """PyPSA-Eur's own constraint on the CO2 in the air at the end, or else the level that was solved."""
        limits = n.global_constraints[~n.global_constraints.type.isin(KNOWN_TYPES)]
        stores = _atmosphere(n)
        if self.is_part or n.has_periods:
            period = n.snapshots.codes[0] if n.has_periods else np.zeros(len(n.snapshots))
            for last in np.flatnonzero(np.diff(period, append=-1)) if len(limits) else ():
                self._bound(n, "Store-e", stores, int(last), "<=")
            return
        for name, limit in limits[limits.type == ATMOSPHERE].iterrows() if len(stores) else ():
            level = n.model.variables["Store-e"].isel(snapshot=-1).sel(name=stores.to_numpy())
            n.model.add_constraints(level <= limit.constant, name=f"Audit-{name}")

    def _bound(self, n: pypsa.Network, name: str, names: pd.Index, position: int, sign: str) -> None:
        if name not in n.model.variables:
            return
        level = n.model.variables[name].isel(snapshot=position, drop=True)
        level = level.sel(name=level.indexes["name"].intersection(names))
        solved = level.labels.copy(data=self.solved[name].iloc[position][level.indexes["name"]].to_numpy())
        if (exists := level.labels != -1).any():
            label = f"Audit-{name}-{position}"
            n.model.add_constraints(level.fillna(0), sign, solved, name=label, mask=exists)


def _atmosphere(n: pypsa.Network) -> pd.Index:
    """Name the Stores that count emissions, as PyPSA-Eur finds them."""
    emitting = n.carriers.index[n.carriers.co2_emissions != 0]
    at = n.stores.bus.map(n.buses.carrier)
    return n.stores.index[
        at.isin(emitting) & (n.stores.carrier == "co2") & ~n.stores.e_cyclic & n.stores.active
    ]


def unknown_limits(n: pypsa.Network) -> pd.Index:
    """Name the GlobalConstraints that neither PyPSA nor this module turns into a constraint."""
    table = n.global_constraints
    held = table.type.isin([*KNOWN_TYPES, *CAPACITY_TYPES])
    if len(_atmosphere(n)):
        held |= table.type.str.lower().isin([ATMOSPHERE, "co2budget"])
    return table.index[~held]
