"""Each Load's demand by month, from its total, its profile and its sector's decline (thesis, section 4.2)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.errors import Fault, InputError, name_some, suggestion
from gasgrid_pypsa.studies.common import refuse
from gasgrid_pypsa.studies.transition.case import MONTHS
from gasgrid_pypsa.studies.transition.scope import numbers, words, wrong
from gasgrid_pypsa.studies.transition.settings import PROFILES, TransitionSettings, key_of

PEAK_FACTOR = 730.0
"""The hours of a month in eq. 12."""


def month_hours(n: pypsa.Network) -> np.ndarray:
    """Take twelve snapshots' weights where they are set, and else the thesis's 730 hours."""
    hours = n.snapshot_weightings["generators"].to_numpy(float)
    if len(hours) != MONTHS or (hours == 1).all():
        return np.full(MONTHS, PEAK_FACTOR)
    if not ((hours >= 28 * 24 - 1) & (hours <= 31 * 24 + 1)).all():
        raise InputError(
            f"The 12 snapshots have weights of {hours.min():g} to {hours.max():g}; "
            "expected the hours of each month, or 1 for 730 hours each"
        )
    return hours


def by_month(n: pypsa.Network, component: str, column: str, names: pd.Index) -> np.ndarray:
    """Read a static or monthly column, by month and name."""
    return np.broadcast_to(columns.given(n, component, column, names).to_numpy(), (MONTHS, len(names)))


def remaining(rates: Mapping[int, float], years: np.ndarray, basis: str) -> np.ndarray:
    """Return each year's demand over the first year's. It stops at zero.

    A rate applies to each step from its year on. The thesis's rates are shares of the demand at the start of
    their span: only so do its totals of 2050 follow (figure 6.5).
    """
    left, reference = np.ones(len(years)), 1.0
    for step, year in enumerate(years[:-1]):
        if basis == "previous_year" or (basis == "span" and year in rates):
            reference = left[step]
        start = max((first for first in rates if first <= year), default=None)
        left[step + 1] = max(round(left[step] - reference * (0 if start is None else rates[start]), 12), 0)
    return left


def load_demand(n: pypsa.Network, loads: pd.DataFrame, settings: TransitionSettings) -> np.ndarray:
    """Return MW by month of all years, and Load."""
    hours, own = month_hours(n), words(loads, "sector")
    loads = loads.assign(sector=own.where(own != "", words(loads, "customer_class")))
    sector, annual = loads.sector.map(key_of), numbers(loads, "annual_demand")
    profile = words(loads, "profile").map(key_of)
    profile = profile.where(profile != "", np.where(sector == "distribution", "a", "b"))
    shares = {key_of(name): np.array(row) for name, row in (PROFILES | settings.profiles).items()}
    power = np.nan_to_num(by_month(n, "Load", "p_set", loads.index))
    draws = (annual > 0) | power.any(axis=0)
    faults = [*_load_faults(loads, annual, power), *_name_faults(loads, profile, shares, draws, settings)]
    refuse(faults)
    spread = np.array([shares[name] / shares[name].sum() for name in profile]).reshape(-1, MONTHS).T
    first = _scaled(
        np.where(np.isnan(annual), power, annual * spread / hours[:, None]), hours, sector, settings
    )
    years = np.arange(settings.first_year, settings.last_year + 1)
    left = {
        name: remaining((settings.decline or {}).get(name, {}), years, settings.decline_basis)
        for name in set(sector)
    }
    factors = np.array([left[name] for name in sector]).reshape(-1, len(years)).T
    return np.asarray(factors[:, None] * first).reshape(len(years) * MONTHS, -1)


def _scaled(
    power: np.ndarray, hours: np.ndarray, sector: pd.Series, settings: TransitionSettings
) -> np.ndarray:
    for name, total in settings.sector_totals.items():
        members = (sector == key_of(name)).to_numpy(bool)
        if not (present := hours @ power[:, members].sum(axis=1)) > 0:
            expected = f"the sector of a Load with demand{suggestion(name, set(sector))}"
            raise InputError([Fault("Settings", "", "a key of sector_totals", name, expected)])
        power[:, members] *= total / present
    return power


def _load_faults(loads: pd.DataFrame, annual: np.ndarray, power: np.ndarray) -> Iterator[Fault]:
    total = ~np.isnan(annual)
    yield from wrong(loads, total & power.any(axis=0), "Load", "annual_demand", "either this or `p_set`")
    unused = ~total & (words(loads, "profile") != "")
    yield from wrong(loads, unused, "Load", "profile", "none, or an `annual_demand` for it to spread")
    odd = np.where(power.min(axis=0) < 0, power.min(axis=0), power.max(axis=0))
    expected = "a finite demand of at least 0; a supply is a Generator"
    yield from wrong(loads.assign(p_set=odd), (odd < 0) | np.isinf(odd), "Load", "p_set", expected)


def _name_faults(
    loads: pd.DataFrame,
    profile: pd.Series,
    shares: Mapping[str, np.ndarray],
    draws: np.ndarray,
    settings: TransitionSettings,
) -> Iterator[Fault]:
    expected = f"one of {name_some(PROFILES | settings.profiles)}, or add it to `profiles`"
    yield from wrong(loads, ~profile.isin(list(shares)), "Load", "profile", expected)
    if (known := settings.decline) is not None:
        for name, sector in loads.sector[draws & ~loads.sector.map(key_of).isin(list(known))].items():
            expected = f"a sector that `demand` has rates for: {name_some(known)}{suggestion(sector, known)}"
            yield Fault("Load", str(name), "sector", sector, expected)
