"""What is wrong with candidate lines, transformers and Links, or with the settings for them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere, given
from gasgrid_pypsa.components.faults import column_faults, faults_where
from gasgrid_pypsa.components.gas.grid import link_exists
from gasgrid_pypsa.components.planning.candidates import (
    NOMINAL,
    candidate_names,
    components_with_candidates,
    lifetimes,
    period_years,
    planned_links,
    replaced_links,
)
from gasgrid_pypsa.components.power.branches import PASSIVE
from gasgrid_pypsa.errors import Fault, suggestion
from gasgrid_pypsa.settings import LINE_SETTINGS, Settings

SAME_IN_ALL_SCENARIOS = (
    "candidate",
    "big_m",
    "active",
    "s_nom_max",
    "p_nom_max",
    "x",
    "r",
    "build_year",
    "lifetime",
    "route",
    "replaces",
)
Rule = tuple[str, pd.Series, str]
"""A column, where it is wrong, and what was expected."""


def candidate_faults(n: pypsa.Network, settings: Settings) -> Iterator[Fault]:
    yield from _setting_faults(n, settings)
    for component in PASSIVE:
        table = columns.static_table(n, component)
        yield from column_faults(n, component, table.index)
        if "big_m" in table:
            big_m = given(n, component, "big_m", table.index[~columns.flag(n, component, "candidate")])
            yield from faults_where(big_m > 0, component, "big_m", big_m, "none, since it is no candidate")
    for component in NOMINAL if n.has_scenarios else ():
        if "candidate" in n.c[component].static:
            yield from _scenario_faults(n, component)
    yield from planned_link_faults(n)
    for component in components_with_candidates(n):
        table = columns.static_table(n, component).loc[candidate_names(n, component)]
        table = table.assign(lifetime=lifetimes(table))
        rules = [
            *_size_rules(table, NOMINAL[component], settings),
            *_timing_rules(n, table, NOMINAL[component]),
        ]
        rules += _impedance_rules(n, component, table) if component in PASSIVE else []
        for column, wrong, expected in rules:
            for name, value in table.loc[wrong, column].items():
                yield Fault(component, str(name), column, value, expected)
        yield from _unsupported(n, component, table)


def _setting_faults(n: pypsa.Network, settings: Settings) -> Iterator[Fault]:
    for key in LINE_SETTINGS if set(PASSIVE).isdisjoint(components_with_candidates(n)) else ():
        if (value := getattr(settings, key)) != (default := Settings.model_fields[key].default):
            yield Fault(
                "Settings", "", key, value, f"{default!r}, since no Line or Transformer is a candidate"
            )
    if settings.partial_retirement and not (n.has_periods and (period_years(n) > 0).all()):
        yield Fault(
            "Settings", "", "partial_retirement", True, "investment periods whose `years` are above 0"
        )


def _size_rules(table: pd.DataFrame, nominal: str, settings: Settings) -> Iterator[Rule]:
    size, least, fixed, module = (table[f"{nominal}_{key}"] for key in ("max", "min", "set", "mod"))
    expected = f"true, since it is a candidate; `{nominal}_set` holds it to a plan"
    yield f"{nominal}_extendable", ~table[f"{nominal}_extendable"], expected
    yield f"{nominal}_max", ~(np.isfinite(size) & (size > 0)), "the candidate's size: finite, and above 0 MW"
    yield f"{nominal}_min", least > size, f"at most {nominal}_max"
    whole = fixed.isna() | (fixed == 0) | np.isclose(fixed, size, rtol=1e-12, atol=0)
    yield f"{nominal}_set", ~whole, f"0 or {nominal}_max, since a candidate is built whole"
    modules = size / module.where(module > 0)
    yield f"{nominal}_mod", abs(modules - modules.round()) > 1e-9, f"0, or a whole fraction of {nominal}_max"
    if settings.line_investment == "relaxed" and nominal == "s_nom":
        yield "s_nom_mod", modules.notna(), "0, since line_investment is 'relaxed'"


def _impedance_rules(n: pypsa.Network, component: str, table: pd.DataFrame) -> Iterator[Rule]:
    def missing(column: str) -> pd.Series:
        return ~(np.isfinite(table[column]) & (table[column] > 0))

    typed = table.type != ""
    is_ac = table.bus0.map(columns.static_table(n, "Bus").carrier).fillna("AC") == "AC"
    yield "bus1", table.bus0 == table.bus1, "another bus than bus0"
    yield "x", ~typed & is_ac & missing("x"), "a reactance above 0, or a type"
    yield "r", ~typed & ~is_ac & missing("r"), "a resistance above 0, which sets the flows between DC buses"
    yield "num_parallel", typed & missing("num_parallel"), "more than 0, since its reactance is divided by it"
    if component == "Line":
        yield "length", typed & missing("length"), "more than 0 km, since its reactance comes from its type"
    else:
        yield "s_nom", ~typed & missing("s_nom"), "the rating that its per-unit reactance refers to"
        yield "tap_ratio", ~typed & missing("tap_ratio"), "more than 0"


def _timing_rules(n: pypsa.Network, table: pd.DataFrame, nominal: str) -> Iterator[Rule]:
    if not n.has_periods:
        return
    yield "lifetime", ~(table.lifetime > 0), "more than 0 years"
    forced = (table[f"{nominal}_min"] > 0) | (table[f"{nominal}_set"] > 0)
    yield "build_year", forced & (table.build_year > n.periods.max()), "a period, since it must be built"
    if "carrier" in table:
        carrier = table.carrier.where(
            table.carrier != "", table.bus0.map(columns.static_table(n, "Bus").carrier)
        )
        limits = columns.static_table(n, "GlobalConstraint")
        by_period = (limits.type == "transmission_volume_expansion_limit") & limits.investment_period.notna()
        timed = limits[by_period | (limits.type == "transmission_expansion_cost_limit")]
        named = [word.strip(" []()") for word in ",".join(timed.carrier_attribute).split(",")]
        limited = carrier.isin(named) | (carrier.map(columns.static_table(n, "Carrier").max_growth) < np.inf)
        reason = "PyPSA would count the candidate from its build_year, not from the period chosen"
        yield "carrier", limited, f"one without max_growth or an expansion limit over periods: {reason}"


def _scenario_faults(n: pypsa.Network, component: str) -> Iterator[Fault]:
    table = n.c[component].static
    table = table.assign(candidate=columns.as_text(table.candidate).str.lower().map(columns.FLAGS).eq(True))
    groups = table[table.columns.intersection(SAME_IN_ALL_SCENARIOS)].groupby("name")
    differs = groups.nunique(dropna=False)[groups.candidate.any()].gt(1).stack()
    for name, column in differs.index[differs]:
        yield Fault(component, name, column, "different by scenario", "one value, since one plan serves all")


def _unsupported(n: pypsa.Network, component: str, table: pd.DataFrame) -> Iterator[Fault]:
    c, names = n.c[component], table.index
    for name in names.intersection(compat.piecewise_curves(c, "capital_cost").columns.unique("name")):
        yield Fault(component, name, "capital_cost", "a curve", "one number, since it has one size")
    if component == "Transformer":
        fixed, low, high = (given(n, component, f"phase_shift{key}", names) for key in ("", "_min", "_max"))
        least = np.maximum(low, -high).where(low < high, abs(fixed))  # type: ignore[union-attr]
        limit = given(n, component, "v_ang_max", names)
        expected = "at least its phase shift, {:g} degrees, which PyPSA limits even if it is not built"
        yield from faults_where(least > limit, component, "v_ang_max", limit, expected, least)


def planned_link_faults(n: pypsa.Network) -> Iterator[Fault]:
    table = columns.static_table(n, "Link")
    if table.columns.intersection(["candidate", "route", "replaces"]).empty:
        return
    candidate = columns.flag(n, "Link", "candidate")
    for column in ("route", "replaces"):
        words = columns.text(n, "Link", column)
        for name, word in words[(words != "") & ~candidate].items():
            yield Fault("Link", str(name), column, word, "none, since it is no candidate")
    yield from _replacement_faults(n, table[candidate & table.active].index)
    planned = table.loc[planned_links(n)]
    timed = n.has_periods | ~candidate[planned.index]
    for name in planned.index[planned.committable & timed]:
        yield Fault("Link", name, "committable", True, "false, since the plan decides when the Link exists")
    for name in planned.index[columns.text(n, "Link", "pipe_law")[planned.index] == "active"]:
        yield Fault(
            "Link", name, "pipe_law", "active", "passive, since the plan decides when the pipe exists"
        )


def _replacement_faults(n: pypsa.Network, candidates: pd.Index) -> Iterator[Fault]:
    table, words = columns.static_table(n, "Link"), columns.text(n, "Link", "replaces")[candidates]
    for name, word in words[(words != "") & ~words.isin(table.index)].items():
        yield Fault("Link", str(name), "replaces", word, f"the name of a Link{suggestion(word, table.index)}")
    replaced = replaced_links(n)
    old = table.loc[replaced.unique()]
    fixed = anywhere(link_exists(n, old.index)) & ~old.p_nom_extendable & np.isfinite(old.p_nom)
    for name, word in replaced[~replaced.isin(old.index[fixed])].items():
        yield Fault("Link", str(name), "replaces", word, "a Link that exists, with a fixed and finite p_nom")
