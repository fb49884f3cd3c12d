"""Loads and Generators from located tables. Amounts by the year make the snapshots a year."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.folder.add import add_plain
from gasgrid_pypsa.io.gis.columns import DEMAND, SUPPLY
from gasgrid_pypsa.io.gis.inputs import Inputs
from gasgrid_pypsa.io.gis.mesh import unique_names
from gasgrid_pypsa.io.tables.columns import Column
from gasgrid_pypsa.io.tables.reader import Table

YEAR = 8760.0  # h
MONTHS = 24.0 * np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_STEP = Column("step", "str", aliases=("month", "day", "hour", "snapshot", "time", "date"))


def add_loads_and_sources(n: pypsa.Network, inputs: Inputs) -> None:
    loads = _rows(inputs, "demands", DEMAND, "demand")
    sources = _rows(inputs, "sources", SUPPLY, "supply")
    _check_demands(inputs)
    for table in inputs.tables["points"]:
        sentence = f"{table.source.label}: {{count}} points have no demand or supply, and get only a bus."
        inputs.assumptions.add(sentence, table.frame.filter([*DEMAND, *SUPPLY]).isna().all(axis=1).sum())
    shares = _profiles(inputs, loads.profile.dropna().unique() if "profile" in loads else [])
    inputs.raise_faults()
    if loads.annual_demand.notna().any() or sources.e_sum_max.notna().any():
        _set_year(n, max(len(shares), 1), inputs)
    if len(loads):
        _add_loads(n, loads, shares)
    if len(sources):
        _add_sources(n, sources, inputs)


def _rows(inputs: Inputs, kind: str, sizes: list[str], word: str) -> pd.DataFrame:
    """Collect the rows that give any of these sizes, under their names or those of their buses."""
    frames = [pd.DataFrame(columns=["name", "bus", *sizes])]
    first: dict[str, str] = {}
    for table in (table for key in (kind, "nodes", "points") for table in inputs.tables[key]):
        sized = table.frame.reindex(columns=sizes).notna().any(axis=1)
        if table in inputs.tables[kind]:
            _refuse_or_note(inputs, table, sized, sizes[:2], word)
        frames.append(frame := table.frame[sized])
        for line, name in frame.get("name", pd.Series()).dropna().items():
            if (place := first.setdefault(name, table.source.place(line))) != table.source.place(line):
                table.refuse(line, f"it only once, but {place} has it too", "name", name)
    rows = pd.concat([frame.astype(object) for frame in frames], ignore_index=True)
    names = unique_names(
        f"{bus} {word}" if pd.isna(name) else name for name, bus in zip(rows.name, rows.bus, strict=True)
    )
    return rows.set_axis(names).astype(dict.fromkeys(sizes, float))


def _refuse_or_note(inputs: Inputs, table: Table, sized: pd.Series, sizes: list[str], word: str) -> None:
    if len(sized) and not sized.any() and "geometry" not in table.frame:
        others = f"; the option columns can name one of {name_some(table.unread)}" if table.unread else ""
        table.refuse(None, f"a column '{sizes[0]}' in MW or '{sizes[1]}' in MWh a year{others}")
    sentence = f"{table.source.label}: {{count}} rows have no {sizes[0]} or {sizes[1]}, and give no {word}."
    inputs.assumptions.add(sentence, (~sized).sum())
    inputs.assumptions.add(f"{table.source.label} has no rows, and gives no {word}.", sized.empty)


def _check_demands(inputs: Inputs) -> None:
    for table in inputs.all_tables:
        given = table.frame.reindex(columns=[*DEMAND, "profile"]).notna()
        for line in given.index[given.p_set & (given.annual_demand | given.profile)]:
            table.refuse(line, "either p_set, or annual_demand with or without a profile")
        for column, unit in zip([*DEMAND, *SUPPLY], ("MW", "MWh a year") * 2, strict=False):
            if table.units.get(column) == "" and (header := table.headers[column]).lower() != column:
                inputs.assumptions.add(f"{table.source.label}: '{header}' is read as {column} in {unit}.")


def _profiles(inputs: Inputs, names: Iterable[str]) -> pd.DataFrame:
    """Return the share of its year's demand that each profile has in each step."""
    names, found = list(names), {}
    for source in inputs.profiles if names else ():
        table = inputs.scan(source, [_STEP, *(Column(name, filled=True) for name in names)])
        table.unread.clear()  # profiles that no demand names
        inputs.tables["profiles"].append(table)
        for name in filter(table.frame.__contains__, names):
            values = table.frame[name].reset_index(drop=True)
            if not ((values.fillna(0) >= 0).all() and 0 < values.sum() < np.inf) or name in found:
                table.refuse(None, "shares of at least 0, not all 0, in one table", "profile", name)
            elif len(values) in (13, 366) and np.isclose(2 * values.iloc[-1], values.sum(), rtol=0.01):
                table.refuse(table.frame.index[-1], "no row of totals below the table")
            found[name] = values
    unused = [source.label for source in inputs.profiles if not names]
    inputs.assumptions.about(unused, "{count} tables of profiles are named by no demand: {names}.")
    inputs.raise_faults()
    if missing := [name for name in names if name not in found]:
        raise InputError(
            f"Demands name the profiles {name_some(missing)}; expected them as columns of profiles.csv"
        )
    if (shares := pd.DataFrame(found, dtype=float)).isna().any(axis=None):
        raise InputError(f"The profiles {name_some(names)} differ in length; expected the same steps in all")
    scaled = shares.columns[~np.isclose(shares.sum(), 1) & ~np.isclose(shares.sum(), 100)]
    inputs.assumptions.about(
        scaled, "{count} profiles do not add up to 1, and are scaled so that they do: {names}."
    )
    return shares / shares.sum()


def _set_year(n: pypsa.Network, steps: int, inputs: Inputs) -> None:
    if steps > 1:
        n.set_snapshots(pd.Index(np.arange(1, steps + 1)))
    n.snapshot_weightings.loc[:, :] = MONTHS[:, None] if steps == len(MONTHS) else YEAR / steps
    span = "the months" if steps == len(MONTHS) else f"{steps} equal parts" if steps > 1 else "the whole"
    inputs.assumptions.add(f"The snapshots are {span} of a year. Demand is the mean in each, not its peak.")


def _add_loads(n: pypsa.Network, loads: pd.DataFrame, shares: pd.DataFrame) -> None:
    kept = ["bus", *(name for name in INPUTS["Load"] if name not in ("annual_demand", "profile"))]
    frame = loads.filter(kept).assign(carrier="gas", p_set=loads.p_set.fillna(loads.annual_demand / YEAR))
    shaped = loads[loads.profile.notna()] if len(shares) else loads.iloc[:0]
    series = {}
    if len(shaped):
        energy = shares[shaped.profile].set_axis(shaped.index, axis=1) * shaped.annual_demand
        series["p_set"] = energy.set_axis(n.snapshots).div(n.snapshot_weightings.generators, axis=0)
    add_plain(n, "Load", frame.dropna(axis=1, how="all"), series)


def _add_sources(n: pypsa.Network, sources: pd.DataFrame, inputs: Inputs) -> None:
    own = ["bus", "carrier", "p_nom", "e_sum_max", "marginal_cost", "build_year", "lifetime"]
    frame = sources.filter([*own, *INPUTS["Generator"]])
    given = sources.reindex(columns=["carrier", "connection_length"]).astype(object)
    unlimited = sources.p_nom.isna() & sources.electric_size.isna()
    frame = frame.assign(
        p_nom=sources.p_nom.mask(unlimited, np.inf),
        carrier=given.carrier.fillna(sources.electric_size.notna().map({True: "biomethane", False: "gas"})),
        connection_length=given.connection_length.fillna(sources.distance),
    ).dropna(axis=1, how="all")
    inputs.assumptions.add(
        "{count} sources have a yearly limit only, and may give any flow.", unlimited.sum()
    )
    add_plain(n, "Generator", frame, {})
