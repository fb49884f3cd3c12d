"""What a reader asks of a result, as tables: what binds, what is built, and what is not served."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis.dataset import asset_table
from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.dataset.variables import ASSETS, BRANCHES, LIMITS, VARIABLES

NOISE = 1e-5
"""Less rationing than this share of the greatest demand or supply at a bus is a solver's tolerance."""
LIMIT_COLUMNS = ["kind", "name", "limit", "broken", "snapshots", "first"]
BUILT_COLUMNS = ["period", "kind", "name", "capacity", "unit", "bus0", "bus1", "length", "replaces"]


def figures(run: Run) -> dict[str, object]:
    """Return the scalar variables that make a summary, and whether the checks hold."""
    prose = ("verdict", "notes", "assumptions", "settings", "versions")
    names = [name for name, v in VARIABLES.items() if not v.dims and name in run and name not in prose]
    row = {name: run.figure(name) if VARIABLES[name].units else run.text(name) for name in names}
    row |= {"currency": run.currency} if run.currency else {}
    return row | {"checks_hold": bool(checks(run).ok.all()) if "check_ok" in run else None}


def checks(run: Run) -> pd.DataFrame:
    table = {key: run.static(f"check_{key}", "rule") for key in ("worst", "tolerance", "unit", "where")}
    return pd.DataFrame({"rule": run.names("rule"), "ok": run.static("check_ok", "rule") == 1, **table})


def limits(run: Run) -> pd.DataFrame:
    """List who meets or breaks which limit in how many snapshots. Of the Generators, only gas sources."""
    rows = []
    for family, kinds, names, codes in _codes(run):
        flat = codes.reshape(codes.shape[0] * codes.shape[1], -1)
        for code, limit in list(enumerate(LIMITS[family]))[1:]:
            hit = flat == code
            for place in np.flatnonzero(hit.any(axis=0)):
                first = moment(run, *divmod(int(hit[:, place].argmax()), codes.shape[1]))
                cells = (
                    limit.replace("_", " "),
                    not limit.startswith("at_"),
                    int(hit[:, place].sum()),
                    first,
                )
                rows.append((kinds[place], names[place], *cells))
    table = pd.DataFrame(rows, columns=LIMIT_COLUMNS).astype({"broken": bool})
    return table.sort_values(["broken", "snapshots"], ascending=False, kind="stable", ignore_index=True)


def moment(run: Run, scenario: int, step: int) -> str:
    return run.steps[step] + (f" in scenario {run.scenarios[scenario]}" if len(run.scenarios) > 1 else "")


def _codes(run: Run) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    buses, branches = run.buses, run.branches
    yield "bus", (buses.grid + " bus").to_numpy(), buses.index.to_numpy(), run.series("bus_limit", "bus")
    yield "branch", branches.kind.to_numpy(), branches.name.to_numpy(), run.branch_series("limit")
    gas = buses.grid.reindex(run.static("generator_bus", "generator")).to_numpy() == "gas"
    codes = run.series("generator_limit", "generator")[..., gas]
    yield "generator", np.full(gas.sum(), "gas source"), run.names("generator").to_numpy()[gas], codes


def built(run: Run) -> pd.DataFrame:
    rows = []
    for dim in ASSETS.values():
        added, names = run.over(f"{dim}_built", "period", dim), run.names(dim)
        static = {key: run.static(f"{dim}_{key}", dim) for key in ("kind", "bus", "bus0", "bus1", "replaces")}
        length = run.static(f"{dim}_length", dim, np.nan)
        for period, place in zip(*np.nonzero(added > 0), strict=True):
            own = {key: values[place] for key, values in static.items()}
            bus = own["bus0"] or own["bus"]
            unit = "MWh" if dim == "store" else run.buses.unit.get(bus, "MW")
            kind = own["kind"] if dim in BRANCHES.values() else dim.replace("_", " ")
            size = (added[period, place], unit, bus, own["bus1"], length[place], own["replaces"])
            rows.append((run.periods[period], kind, names[place], *size))
    return pd.DataFrame(rows, columns=BUILT_COLUMNS).sort_values("period", kind="stable", ignore_index=True)


def assets(run: Run) -> pd.DataFrame:
    """List each asset's size and cost by period, and the costs that belong to none."""
    if "asset_name" not in run:
        return pd.DataFrame(columns=list(asset_table.COLUMNS))
    own = {name: v for name, v in VARIABLES.items() if {"asset", "remainder"} & set(v.dims)}
    values = {
        name: run.over(name, *v.dims) if v.units else run.static(name, "asset") for name, v in own.items()
    }
    labels = {dim: run.names(dim) for dim in ("period", "cost_term", "remainder")}
    return asset_table.asset_table(values, labels, run.probability)


def gases(run: Run) -> pd.DataFrame:
    """List each gas's totals and its levelised cost of transport."""
    own = [name for name, v in VARIABLES.items() if v.dims == ("gas",) and name in run]
    table = {name.removeprefix("gas_").removesuffix("_by_gas"): run.static(name, "gas") for name in own}
    return pd.DataFrame({"gas": run.names("gas"), **table})


def decisions(run: Run) -> pd.DataFrame:
    """List what a transition plan does with each pipe."""
    table = {"name": run.names("link"), "decision": run.static("decision", "link")}
    numbers = {"year": "decision_year", "length": "link_length", "new_diameter": "new_diameter"}
    frame = pd.DataFrame(table | {key: run.static(name, "link", np.nan) for key, name in numbers.items()})
    return frame[frame.decision != ""].sort_values("year", kind="stable", ignore_index=True)


def significant_rationing(terms: dict[str, np.ndarray], buses: pd.DataFrame) -> np.ndarray:
    """Return the term `rationing` without the solver's noise."""
    size = np.max([abs(terms[key]).max(axis=(0, 1)) for key in ("demand", "supply")], axis=0)
    peak = pd.Series(size, buses.index).groupby(buses.carrier).transform("max").to_numpy()
    return np.where(terms["rationing"] > NOISE * peak + 1e-7, terms["rationing"], 0.0)


def rationing(run: Run) -> np.ndarray:
    """Return the series of demand that is not served, without the solver's noise."""
    return significant_rationing(
        {key: run.series(key, "bus") for key in ("rationing", "demand", "supply")}, run.buses
    )


def has_prices(run: Run) -> bool:
    """A study in which gas costs nothing has only the solver's noise for prices."""
    return bool((abs(run.series("price", "bus")) > 1e-4).any())


def energy(run: Run, power: np.ndarray) -> np.ndarray:
    """Return each name's expected total."""
    return np.asarray(run.probability @ (run.hours @ np.nan_to_num(power)))


def unserved(run: Run) -> pd.DataFrame:
    """List the buses with demand that is not served: its total, its share of their demand, and its peak."""
    rationed = rationing(run)
    total, demand = energy(run, rationed), energy(run, run.series("demand", "bus"))
    table = pd.DataFrame({"bus": run.buses.index, "carrier": run.buses.carrier.to_numpy(), "unserved": total})
    table["unit"] = np.where(run.buses.unit == "MW", "MWh", "t")
    table["share"] = total / np.where(demand > 0, demand, np.nan)
    table["peak"] = rationed.max(axis=(0, 1))
    return table[table.peak > 0].sort_values("unserved", ascending=False, ignore_index=True)
