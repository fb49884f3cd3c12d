"""A copy of a solved network with its capacities fixed, and cut down to some snapshots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.compat import without_model
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names
from gasgrid_pypsa.components.horizon import snapshot_positions
from gasgrid_pypsa.components.record import require_network
from gasgrid_pypsa.components.results import require_result
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.eur.pipelines import find_pipelines
from gasgrid_pypsa.io.assumptions import Assumptions

NOISE = 1e-5
"""A pipeline built to less than this share of its gas's largest is a solver's rounding, and not there."""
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
        positions = _between(n.snapshots, snapshots)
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


def _between(snapshots: pd.Index, span: slice) -> np.ndarray:
    """Take both ends as labels, or as text that a label starts with. With periods, "2040 2013-01-14"."""
    words = snapshots.map(lambda at: " ".join(map(str, at)) if isinstance(at, tuple) else str(at))
    ends = []
    for end, side in ((span.start, 0), (span.stop, -1)):
        text = "" if end is None else " ".join(map(str, end)) if isinstance(end, tuple) else str(end).strip()
        exact = np.flatnonzero(words == text)
        found = exact if len(exact) else np.flatnonzero(words.str.startswith(text.replace("T", " ")))
        if not len(found):
            raise InputError(f"snapshots: there is none at '{end}'; they run from {words[0]} to {words[-1]}")
        ends.append(found[side])
    if ends[0] > ends[1]:
        raise InputError(f"snapshots: the start, {words[ends[0]]}, is after the end, {words[ends[1]]}")
    return np.arange(ends[0], ends[1] + 1)[:: span.step]


def frozen(solved: pypsa.Network, positions: np.ndarray) -> pypsa.Network:
    """Fix what was built. In a part of the horizon, storage starts at its solved level."""
    n = without_model(solved)
    _drop_noise(n)
    for component, size in compat.NOMINAL_COLUMNS.items():
        table = n.c[component].static
        built = table[f"{size}_extendable"]
        table.loc[built, size] = table[f"{size}_opt"][built].clip(lower=0)
        table[f"{size}_extendable"], table[f"{size}_mod"] = False, 0.0
        _settle_candidates(n, component, size)
    if len(positions) < len(n.snapshots):
        _start_at(n, positions[0])
        n.set_snapshots(n.snapshots[positions])
    return n


def _drop_noise(n: pypsa.Network) -> None:
    links = find_pipelines(n, None, Assumptions())
    built = links.p_nom_opt.where(links.p_nom_extendable, links.p_nom).replace(np.inf, np.nan)
    noise = links.p_nom_extendable & (built < NOISE * built.groupby(links.gas).transform("max").clip(lower=1))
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
        start = levels.iloc[first - 1]
        if first == 0:
            start = start.where(table[cyclic][names], table[initial][names])
        if opens and n.has_periods:
            start = start.mask(table[f"{initial}_per_period"][names], table[initial][names])
            start = start.mask(table[f"{cyclic}_per_period"][names], levels.iloc[last])
        table.loc[names, initial] = start
        table.loc[names, [cyclic, f"{cyclic}_per_period", f"{initial}_per_period"]] = False
    if "linepack_initial" in n.links and not opens:
        n.links["linepack_initial"] = np.nan
