"""A solved network, set up to be dispatched again.

Its capacities are fixed, and it is cut down to some snapshots. `Limits` restores the constraints that PyPSA
would not find in the file by itself.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.compat import without_model
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.carry_over import carry_operation, standing_share
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names, store_names
from gasgrid_pypsa.components.horizon import Horizon, snapshot_positions
from gasgrid_pypsa.components.record import require_network
from gasgrid_pypsa.components.results import require_result
from gasgrid_pypsa.components.support import refused_faults
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.eur.pipelines import find_pipelines
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.studies.common import refuse

NOISE = 1e-5
"""A pipeline built to less than this share of its gas's greatest flow is a solver's rounding."""
LEVELS = {
    "Store": ("e", "e_initial", "e_cyclic"),
    "StorageUnit": ("state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
}


def series(n: pypsa.Network, component: str, column: str, names: pd.Index | None = None) -> pd.DataFrame:
    """Return a result by snapshot and name, with the zeros that PyPSA's files leave out."""
    names = n.c[component].static.index if names is None else names
    return pd.DataFrame(
        columns.result(n, component, column, names).fillna(0.0).to_numpy(), n.snapshots, names
    )


def chosen_positions(n: pypsa.Network, snapshots: Sequence[Any] | pd.Index | slice | None) -> np.ndarray:
    """Find the snapshots, which must follow each other and have a result."""
    require_network(n)
    if n.has_scenarios:
        raise InputError("The network is stochastic. Audit one scenario at a time: `n.get_scenario(name)`")
    require_result(n)
    positions = np.arange(len(n.snapshots))
    if isinstance(snapshots, slice):
        positions = positions_between(n.snapshots, snapshots)
    elif snapshots is not None:
        positions = snapshot_positions(n, pd.Index(snapshots))
    if (np.diff(positions) != 1).any():
        raise InputError("snapshots: expected some that follow each other, since storage ties them")
    if n.has_periods and len(positions) < len(n.snapshots) and n.snapshots[positions].unique(0).size > 1:
        raise InputError("snapshots: expected all of them, or some of one investment period")
    results = [n.c[name].dynamic["p"].reindex(n.snapshots) for name in ("Generator", "Load", "Bus")]
    if (unsolved := pd.concat(results, axis=1).iloc[positions].isna().all(axis=1)).any():
        raise InputError(f"The network has no result at {name_some(unsolved.index[unsolved])}")
    return positions


def windows(n: pypsa.Network, positions: np.ndarray, length: int) -> list[np.ndarray]:
    """Split snapshots into nearly equal windows of at most some length, each within one period."""
    if len(positions) <= length:
        return [positions]
    period = n.snapshots.codes[0][positions] if n.has_periods else np.zeros(len(positions))
    runs = np.split(positions, np.flatnonzero(np.diff(period)) + 1)
    return [part for run in runs for part in np.array_split(run, -(-len(run) // length))]


def positions_between(snapshots: pd.Index, span: slice, key: str = "snapshots") -> np.ndarray:
    """Take both ends as labels, or as text that a label starts with. With periods, "2040 2013-01-14"."""
    words = snapshots.map(lambda at: " ".join(map(str, at)) if isinstance(at, tuple) else str(at))
    ends = []
    for end, side in ((span.start, 0), (span.stop, -1)):
        text = "" if end is None else " ".join(map(str, end)) if isinstance(end, tuple) else str(end).strip()
        exact = np.flatnonzero(words == text)
        found = exact if len(exact) else np.flatnonzero(words.str.startswith(text.replace("T", " ")))
        if not len(found):
            raise InputError(f"{key}: there is none at '{end}'; they run from {words[0]} to {words[-1]}")
        ends.append(found[side])
    if ends[0] > ends[1]:
        raise InputError(f"snapshots: the start, {words[ends[0]]}, is after the end, {words[ends[1]]}")
    return np.arange(ends[0], ends[1] + 1)[:: span.step]


def frozen(solved: pypsa.Network) -> pypsa.Network:
    """Copy a result, and fix what was built."""
    n = without_model(solved)
    _drop_noise(n)
    for component, size in compat.NOMINAL_COLUMNS.items():
        table = n.c[component].static
        built = table[f"{size}_extendable"]
        table.loc[built, size] = table[f"{size}_opt"][built].clip(lower=0)
        table[f"{size}_extendable"], table[f"{size}_mod"] = False, 0.0
        _settle_candidates(n, component, size)
    if "power_cost" in n.links:
        names = n.links.index
        most, built = (columns.given(n, "Link", key, names) for key in ("power_max", "power_opt"))
        columns.put(n, "Link", "power_max", most.where(most < built.fillna(np.inf), built * (1 + 1e-6)))
        n.links["power_cost"] = np.nan
    return n


def cut(whole: pypsa.Network, positions: np.ndarray) -> pypsa.Network:
    """Copy a frozen result for some snapshots. In a part of them, storage starts at its solved level."""
    n = without_model(whole)
    if len(positions) < len(n.snapshots):
        refuse(refused_faults(n, "audit"))
        _start_at(n, positions[0])
        n.set_snapshots(n.snapshots[positions])
    return n


def _drop_noise(n: pypsa.Network) -> None:
    links = find_pipelines(n, None, Assumptions())
    greatest = series(n, "Link", "p0", links.index).abs().max().groupby(links.gas).transform("max")
    noise = links.p_nom_extendable & (links.p_nom_opt < NOISE * greatest.clip(lower=1))
    n.links.loc[links.index[noise], "p_nom_opt"] = 0.0


def _settle_candidates(n: pypsa.Network, component: str, size: str) -> None:
    """A candidate that was built exists from then on. One that was not is no part of the grid."""
    table, chosen = n.c[component].static, columns.flag(n, component, "candidate")
    if not chosen.any():
        return
    table.loc[chosen & (table[size] < 1e-6), "active"] = False
    if "build_period" in table:
        dated = chosen & (table.build_period > 0)
        table.loc[dated, "build_year"] = table.build_period[dated].astype(int)
    table["candidate"] = False
    if "route" in table:
        table["route"] = ""


def _start_at(n: pypsa.Network, first: int) -> None:
    period = n.snapshots.codes[0] if n.has_periods else np.zeros(len(n.snapshots))
    last = np.flatnonzero(period == period[first])[-1]
    opens = first == 0 or period[first - 1] != period[first]
    for component, (level, initial, cyclic) in LEVELS.items():
        table = n.c[component].static
        names = table.index.difference(auxiliary_names(n, component), sort=False)
        levels = series(n, component, level, names)
        start = levels.iloc[first - 1] * standing_share(n, component, names, first).to_numpy()
        levels *= standing_share(n, component, names, first).to_numpy()
        if first == 0:
            start = start.where(table[cyclic][names], table[initial][names])
        if opens and n.has_periods:
            start = start.mask(table[f"{initial}_per_period"][names], table[initial][names])
            start = start.mask(table[f"{cyclic}_per_period"][names], levels.iloc[last])
        table.loc[names, initial] = start
        table.loc[names, [cyclic, f"{cyclic}_per_period", f"{initial}_per_period"]] = False
    if not opens:
        carry_operation(n, first)
    if "linepack_initial" in n.links and not opens:
        n.links["linepack_initial"] = np.nan


def hold_linepack(n: pypsa.Network, cycle: str | int) -> pd.Series:
    """Start the pipes of a part with the gas that its result had before. Return what they end with."""
    names, hours = n.links.index, n.snapshot_weightings["stores"].iloc[0]
    names = names[store_names(names)[: len(names)].isin(auxiliary_names(n, "Store")) & (n.links.p_nom > 0)]
    horizon = Horizon.of(n, n.snapshots, cycle)
    if horizon.starts.sum() > 1 or horizon.steady.all():
        return pd.Series()
    level, release = (series(n, "Store", column, store_names(names)) for column in ("e", "p"))
    start, end = (
        each.to_numpy().reshape(2, -1).sum(axis=0)
        for each in (level.iloc[0] + hours * release.iloc[0], level.iloc[-1])
    )
    n.links.loc[names, "linepack_initial"] = np.where(start > 0, start, np.nan)
    return pd.Series(end, names)[start > 0]


def end_linepack(n: pypsa.Network, levels: pd.Series) -> None:
    """Keep each pipe's last linepack near a level. Exactly there, two limits could meet in one point."""
    if len(levels) and "Link-linepack" in n.model.variables:
        last = n.model.variables["Link-linepack"].isel(snapshot=-1, drop=True)
        last = last.sel(name=last.indexes["name"].intersection(levels.index))
        level = last.labels.copy(data=levels[last.indexes["name"]].to_numpy())
        for label, sign, share in (("least", ">=", 1 - NEAR), ("most", "<=", 1 + NEAR)):
            n.model.add_constraints(last, sign, share * level, name=f"Audit-linepack-{label}")


NEAR = 1e-5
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
    linepack: pd.Series
    own: Callable[[pypsa.Network, pd.Index], None] | None

    @classmethod
    def of(
        cls, n: pypsa.Network, is_part: bool, linepack: pd.Series, own: Callable[..., None] | None
    ) -> Limits:
        """Also drop the limits on capacities, which are settled and would count nothing."""
        n.remove(
            "GlobalConstraint", n.global_constraints.index[n.global_constraints.type.isin(CAPACITY_TYPES)]
        )
        return cls({name: series(n, *source) for name, source in SUMMED.items()}, is_part, linepack, own)

    @compat.multiindex_snapshots()
    def __call__(self, n: pypsa.Network, snapshots: pd.Index) -> None:
        if self.is_part:
            self._share_the_annual_limits(n)
            self._end_as_solved(n)
        end_linepack(n, self.linepack)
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
                used = rows.coeffs * rows.vars.copy(data=x[rows.vars.to_numpy()])
                compat.set_right_side(rows, used.sum(compat.TERM))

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
            n.model.add_constraints(compat.as_expression(level), sign, solved, name=label, mask=exists)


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
