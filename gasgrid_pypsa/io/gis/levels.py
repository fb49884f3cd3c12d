"""Pressure levels: their names, and the pressure limits of their buses."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.tables.reader import Table
from gasgrid_pypsa.io.tables.units import ATMOSPHERE, states_its_zero

USUAL_PRESSURES = {"transmission": 70.0, "high": 25.0, "mid": 6.0, "low": 1.1}
"""Illustrative greatest pressures in bar absolute, for levels of which only the name is known."""

_FILLERS = re.compile(
    r"pressure|pipelines?|pipes?|lines?|grid|network|level|gas|druck|leitung(en)?|netz|[\s_-]"
)
_SYNONYMS = {
    **dict.fromkeys(("transport", "national", "fern"), "transmission"),
    **dict.fromkeys(("hp", "hoch", "hd", "regional"), "high"),
    **dict.fromkeys(("medium", "middle", "mp", "mittel", "md"), "mid"),
    **dict.fromkeys(("lp", "nieder", "nd"), "low"),
}
_RATING = re.compile(r"(mop|maop|pn|dp)?([0-9]{1,4}(?:[.,][0-9]{1,2})?|0[.,][0-9]+)(m?bar)?g?")


def level_key(name: str) -> str:
    """Spell a level so that "Transmission line" and "transmission" are one."""
    key = _FILLERS.sub("", name.casefold()) or name.casefold()
    return _SYNONYMS.get(key, key)


def usual_pressure(level: str) -> float:
    """Return the greatest pressure that a level's name implies, as "high" or "MOP 16" do, or NaN."""
    if (rating := _RATING.fullmatch(key := level_key(level))) and (rating[1] or rating[3]):
        return float(rating[2].replace(",", ".")) / (1000 if rating[3] == "mbar" else 1) + ATMOSPHERE
    return USUAL_PRESSURES.get(key, np.nan)


def as_first_spelt(levels: pd.Series) -> pd.Series:
    first: dict[str, str] = {}
    return levels.map({name: first.setdefault(level_key(name), name) for name in levels.unique()})


def by_pressure(limits: pd.Series, assumptions: Assumptions) -> pd.Series:
    """Give levels to lines that have none, if their pressures are too far apart for one."""
    if not limits.max() - ATMOSPHERE > 2 * (limits.min() - ATMOSPHERE):
        return pd.Series("", limits.index, object)
    if limits.isna().any():
        raise InputError(
            f"{limits.isna().sum()} lines have no pressure and no level; expected either on each"
        )
    assumptions.add("The lines have no levels, and are sorted into levels at 0.1, 5 and 25 bar gauge.")
    steps = np.searchsorted(np.array([0.1, 5, 25]) + ATMOSPHERE + 1e-6, limits)
    return pd.Series(np.array(list(USUAL_PRESSURES), object)[::-1][steps], limits.index)


def tell_absolute(table: Table, assumptions: Assumptions) -> None:
    """Operators mostly state gauge pressures, so say where a header that leaves it open is not read so."""
    for column in filter(table.units.__contains__, ("pressure_min", "pressure_max")):
        if not states_its_zero(table.units[column]):
            sentence = "{count} columns of pressure are read as absolute; for gauge, state [barg]: {names}."
            assumptions.about([f"{table.headers[column]} of {table.source.label}"], sentence)


def take_operating_pressure(table: Table, assumptions: Assumptions) -> None:
    """A maximum operating pressure is a gauge pressure, unless its unit says otherwise."""
    if "mop" not in table.frame:
        return
    limit = table.frame.pop("mop")
    if not states_its_zero(table.units["mop"]):
        unit = table.units["mop"] or "bar"
        assumptions.add(
            f"{table.source.label}: '{table.headers['mop']}' is read as {unit} above the atmosphere."
        )
        limit = limit + ATMOSPHERE
    table.frame["pressure_max"] = table.frame.get("pressure_max", limit).fillna(limit)


def stated_levels(table: Table, known: Iterable[str], column: str = "level") -> pd.Series:
    """Return the level that each row names, or "". A column `type` counts if it holds any level."""
    spelt = {level_key(level): level for level in known}
    frame = table.frame
    if column == "level" and "type" in frame:
        if "level" not in frame and any(level_key(value) in spelt for value in frame["type"].dropna()):
            column = "type"
        elif table.headers["type"] not in table.unread:
            table.unread.append(table.headers["type"])
    given = frame[column].dropna() if column in frame else pd.Series(dtype=object)
    levels = given.map(lambda name: spelt.get(level_key(name), "" if list(spelt) == [""] else None))
    for line, value in given[levels.isna()].items():
        table.refuse(line, f"a level of the lines: {name_some(spelt.values(), 8)}", column, value)
    return levels.dropna().reindex(frame.index, fill_value="").astype(object)


def complete_pressures(buses: pd.DataFrame, assumptions: Assumptions) -> None:
    """Give each bus the limits that it lacks, from its level's other buses or else from the level's name."""
    for level, own in buses.groupby("level", sort=False):
        highest = own.pressure_max.max()
        if np.isnan(highest):
            highest = max(_usual(level, buses.level.nunique()), 2 * own.pressure_min.max() - ATMOSPHERE)
        tops = own.pressure_max.fillna(highest)
        lowest = min((tops.min() + ATMOSPHERE) / 2, own.pressure_min.min())
        for column, value in (("pressure_max", highest), ("pressure_min", lowest)):
            where = f" of level '{level}'" if level else ""
            sentence = f"{{count}} buses{where} have no {column}, and get {value:.4g} bar absolute."
            assumptions.add(sentence, own[column].isna().sum())
            buses.loc[own.index, column] = own[column].fillna(float(f"{value:.4g}"))


def _usual(level: str, count: int) -> float:
    if np.isnan(pressure := usual_pressure(level)) and count > 1:
        raise InputError(
            f"The level '{level}' has no pressure, and its name implies none; expected a table levels.csv "
            "with the columns level, pressure_min and pressure_max"
        )
    return USUAL_PRESSURES["transmission"] if np.isnan(pressure) else pressure
