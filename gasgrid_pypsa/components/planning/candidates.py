"""Candidates, which are built whole or not at all in a period that is chosen, and what they replace."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.record import read_record
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.physics.finance import remaining_share

NOMINAL = {"Line": "s_nom", "Transformer": "s_nom", "Link": "p_nom"}
"""The components that may be candidates, each with PyPSA's name for its capacity."""

BUILD_PERIOD = "build_period"
HELD_LIFETIME = "candidate_lifetime"
LEAST_SHARE = 1e-6
"""Less than this share of a candidate is a solver's rounding."""


@dataclass(frozen=True)
class Candidates:
    """The active candidates of one component. A network without periods counts as one period."""

    component: str
    names: pd.Index
    size: np.ndarray
    allowed: np.ndarray
    """Whether it may be built, by period and name."""
    shares: np.ndarray
    """γ, the share in service, by the period of building, the period of service and name."""

    @classmethod
    def read(cls, n: pypsa.Network, component: str, partial_retirement: bool = False) -> Candidates:
        names = candidate_names(n, component)
        table = columns.static_table(n, component).loc[names]
        size = table[f"{NOMINAL[component]}_max"].to_numpy(float)
        if not n.has_periods:
            return cls(component, names, size, np.ones((1, len(names)), bool), np.ones((1, 1, len(names))))
        periods = n.periods.to_numpy(float)
        age = (periods - periods[:, None])[..., None]
        years = period_years(n)[:, None] if partial_retirement and component != "Link" else None
        shares = remaining_share(age, lifetimes(table).to_numpy(float), years)
        allowed = periods[:, None] >= table.build_year.to_numpy()
        if component == "Link":
            allowed = allowed & _replaceable(n, names)
        return cls(component, names, size, allowed, shares)

    @property
    def nominal(self) -> str:
        return NOMINAL[self.component]

    def built(self, n: pypsa.Network) -> np.ndarray:
        """Read the MW that a result builds, by period and name. With no `build_period`, it is the first."""
        table = columns.static_table(n, self.component).loc[self.names]
        capacity = table[f"{self.nominal}_opt"].to_numpy(float)
        chosen = n.periods.get_indexer(table.get(BUILD_PERIOD, np.full(len(table), np.nan)))
        chosen = np.where(chosen < 0, self.allowed.argmax(axis=0), chosen)
        split = pd.DataFrame(np.eye(len(self.allowed))[:, chosen], columns=self.names)
        split.update(pd.DataFrame(read_record(n).get("build_shares", {}).get(self.component, {})))
        return np.asarray(split.to_numpy() * np.where(capacity < LEAST_SHARE * self.size, 0.0, capacity))


def candidate_names(n: pypsa.Network, component: str) -> pd.Index:
    table = columns.static_table(n, component)
    if "candidate" not in table:
        return table.index[:0]
    return table.index[columns.flag(n, component, "candidate") & table.active]


def build_periods(n: pypsa.Network, component: str) -> pd.Series:
    """Return the period of each candidate that a result builds. It is empty without investment periods."""
    table = columns.static_table(n, component).loc[candidate_names(n, component)]
    return table.reindex(columns=[BUILD_PERIOD])[BUILD_PERIOD].dropna().astype(int)


def replaced_links(n: pypsa.Network) -> pd.Series:
    """Return the Link that a candidate replaces, for the candidates that name one."""
    replaced = columns.text(n, "Link", "replaces")[candidate_names(n, "Link")]
    return replaced[replaced.isin(columns.static_table(n, "Link").index)]


def _replaceable(n: pypsa.Network, names: pd.Index) -> np.ndarray:
    """Say by period whether the Link that a candidate would replace, if any, is there to be replaced."""
    old = columns.static_table(n, "Link").loc[(replaced := replaced_links(n))].set_axis(replaced.index)
    first, life = old.build_year.reindex(names).to_numpy(float), old.lifetime.reindex(names).to_numpy(float)
    periods = n.periods.to_numpy(float)[:, None]
    return np.asarray(~((periods < first) | (periods >= first + life)))


def require_flows(missing: pd.Index) -> None:
    """Refuse a model in which candidates lack a flow variable in a period when they may exist."""
    if len(missing):
        raise InputError(
            f"PyPSA has counted the lifetime of candidates {name_some(missing)} from their "
            "build_year. Call `gg.prepare(n)` before `n.optimize`, and again after each `gg.finalize(n)`."
        )


def components_with_candidates(n: pypsa.Network) -> list[str]:
    return [component for component in NOMINAL if len(candidate_names(n, component))]


def period_numbers(n: pypsa.Network) -> np.ndarray:
    """Return the position of each snapshot's period."""
    if not n.has_periods:
        return np.zeros(len(n.snapshots), int)
    return np.asarray(n.periods.get_indexer(n.snapshots.get_level_values("period")))


def period_years(n: pypsa.Network) -> np.ndarray:
    return np.asarray(n.investment_period_weightings["years"].reindex(n.periods), float)


def lifetimes(table: pd.DataFrame) -> pd.Series:
    """Return the lifetimes as they were given, also while `hold_lifetimes` hides them."""
    if HELD_LIFETIME not in table:
        return table.lifetime
    return table.lifetime.where(
        np.isfinite(table.lifetime) | table[HELD_LIFETIME].isna(), table[HELD_LIFETIME]
    )


def hold_lifetimes(n: pypsa.Network) -> None:
    """Hide the candidates' lifetimes from PyPSA, which would count them from `build_year`.

    It gives an asset no flow variable after that, though a candidate built later is still in service.
    """
    release_lifetimes(n)
    for component in components_with_candidates(n) if n.has_periods else ():
        table = n.c[component].static
        cut_short = table.build_year + table.lifetime <= n.periods.max()
        held = cut_short & table.index.get_level_values(-1).isin(candidate_names(n, component))
        if held.any():
            table[HELD_LIFETIME] = table.lifetime.where(held)
            table.loc[held, "lifetime"] = np.inf


def release_lifetimes(n: pypsa.Network) -> None:
    """Undo `hold_lifetimes`. It cleans up after any failure, so it lets pass what is no network."""
    for component in NOMINAL if isinstance(n, pypsa.Network) else ():
        if HELD_LIFETIME in (table := n.c[component].static):
            table["lifetime"] = lifetimes(table)
            del table[HELD_LIFETIME]


def identical_pairs(n: pypsa.Network, component: str, names: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of candidates, and of the next one that is equal in every input."""
    c = n.c[component]
    results = [*c.defaults.index[c.defaults.status == "Output"], BUILD_PERIOD]
    static = c.static.drop(columns=results, errors="ignore")
    series = [frame.T for column, frame in c.dynamic.items() if column not in results and not frame.empty]
    tables = [table.unstack("scenario") if n.has_scenarios else table for table in (static, *series)]
    cells = np.hstack([table.reindex(names).to_numpy(object).astype(str) for table in tables])
    kinds = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(kinds, kind="stable")
    alike = np.flatnonzero(np.diff(kinds[order]) == 0)
    return order[alike], order[alike + 1]


def planned_links(n: pypsa.Network) -> pd.Index:
    """Name the candidates, and then the Links that they would replace."""
    names, replaced = candidate_names(n, "Link"), pd.Index(replaced_links(n).unique(), dtype=object)
    return names.append(replaced.difference(names, sort=False))


def in_service(n: pypsa.Network, names: pd.Index) -> xr.DataArray:
    """Say where a result's plan lets Links exist. In a network that is not solved, nothing is built."""
    candidates = Candidates.read(n, "Link")
    built = (candidates.built(n) > 0).astype(float)
    table = pd.DataFrame(np.einsum("vk,vtk->tk", built, candidates.shares) > 0, columns=candidates.names)
    replaced = replaced_links(n)
    begun = pd.DataFrame(built.cumsum(axis=0) > 0, columns=candidates.names)[replaced.index]
    kept = ~begun.T.groupby(replaced).any().T
    by_period = pd.concat([table, kept], axis=1).reindex(columns=names, fill_value=True).to_numpy(bool)
    if not n.has_periods:
        return columns.per_name(by_period[0], names)
    coords = columns.snapshot_coords(n.snapshots).assign(name=columns.per_name(names, names).indexes["name"])
    return xr.DataArray(by_period[period_numbers(n)], coords, ("snapshot", "name"))
