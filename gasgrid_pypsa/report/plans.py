"""What a result builds, compressors' drives included, and the candidates that it leaves."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.dataset.variables import BRANCHES, COMPONENTS

COLUMNS = [
    *("dim", "name", "built", "kind", "capacity", "unit", "power"),
    *("length", "diameter", "capital_cost", "bus0", "bus1", "replaces"),
]


def branch_dims(run: Run) -> np.ndarray:
    return np.repeat(list(BRANCHES.values()), [len(run.names(dim)) for dim in BRANCHES.values()])


def drives(run: Run) -> pd.DataFrame:
    """List the shaft power that is added to Links, by period."""
    power = np.nan_to_num(run.over("asset_power", "period", "asset"))
    added = np.diff(power, axis=0, prepend=0)
    period, place = np.nonzero(added > 1e-5 * power.max(initial=0) + 1e-6)
    names = run.static("asset_name", "asset")[place]
    return pd.DataFrame(
        {"period": np.array(run.periods)[period], "name": names, "power": added[period, place]}
    )


def plan(run: Run) -> pd.DataFrame:
    """List what is `built`, with its period or "yes", and then the other candidates, with "no"."""
    branches = run.branches.assign(dim=branch_dims(run))
    if "asset_name" in run:
        rows = _with_costs(run).merge(branches[["dim", "name", "replaces"]], "left", ["dim", "name"])
        sizes = {
            key: run.static(f"asset_{key}", "asset", np.nan) for key in ("component", "name", "diameter")
        }
        assets = pd.DataFrame(sizes).assign(dim=lambda table: table.component.map(COMPONENTS))
        branches = branches.merge(assets, "left", ["dim", "name"])
    else:
        rows = findings.built(run)
        dims = rows.kind.astype(str).str.replace(" ", "_")
        rows = rows.assign(dim=dims.where(dims.isin(list(COMPONENTS.values())), "link"))
    left = branches[(branches.candidate == 1) & ~(run.by_period("built") > 0).any(axis=0)]
    parts = [rows.assign(built=rows.period.replace("", "yes")), left.drop(columns="unit").assign(built="no")]
    return pd.concat(parts, ignore_index=True).reindex(columns=COLUMNS)


def _with_costs(run: Run) -> pd.DataFrame:
    """An addition bears its asset's capital cost from its period until the next addition."""
    rows = findings.assets(run).query("component != ''").drop(columns="power")
    rows = rows.assign(dim=rows.component.map(COMPONENTS), period=rows.period.astype("string").fillna(""))
    rows = rows.merge(
        drives(run).assign(dim="link").astype({"period": "string"}), "left", ["dim", "name", "period"]
    )
    is_larger = rows.built > 0
    is_new, asset = is_larger | (rows.power > 0), [rows.dim, rows.name]
    cost = rows.capital_cost.groupby([*asset, is_new.groupby(asset).cumsum()]).transform("sum")
    rows = rows.assign(
        capacity=rows.built.where(is_larger), unit=rows.unit.where(is_larger), capital_cost=cost
    )
    return rows[is_new]
