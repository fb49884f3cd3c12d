"""The Datasets of the studies of security of supply: what their variables mean, and their tables."""

from __future__ import annotations

import pandas as pd
import xarray as xr

STUDY_KEY = "gasgrid_study"
"""The attribute that is "outage" or "reliability"."""

VARIABLES = {
    "hours": ("h", "Duration of the snapshot"),
    "lole": ("h", "Loss of load expectation"),
    "eens": ("MWh", "Expected energy not served"),
    "frequency": ("1", "Expected number of events, each a run of snapshots with a cut"),
    "eens_due_to_gas": ("MWh", "The part of the EENS that plants with all the gas they can take would avoid"),
    "eens_unsolved": ("MWh", "The part of the EENS that is the demand of snapshots without a solution"),
    "mttf": ("h", "Mean time to failure"),
    "mttr": ("h", "Mean time to repair"),
    "lolp": ("1", "Probability of a cut"),
    "unsolved": ("h", "Time without a solution"),
    "unserved": ("MW", "Demand not served"),
    "is_out": ("", "Whether the elements are out"),
    "pressure": ("bar", "Absolute pressure"),
    "pressure_min": ("bar", "The bus's lower limit"),
    "linepack": ("MWh", "Gas in the pipe at the end of the snapshot"),
    "output": ("MW", "What the plant delivers"),
    "survival_time": ("h", "Time from the failure to the first snapshot with a cut; inf if there is none"),
    "lost": ("MWh", "Energy not served, beyond what the intact system cuts"),
    "peak": ("MW", "Greatest cut, beyond the intact system's"),
    "gap": ("1", "How far the priced cuts are from a lower bound on them"),
    "max_pressure_error": ("bar", "The worst pipe's distance from the Weymouth equation"),
    "result_kind": ("", "Whether the response is a proven or a local optimum"),
}
OWNERS = ("bus", "class", "element", "sample", "energy", "gas", "power")
OUTAGE_COLUMNS = [
    "survival_time",
    "energy_lost",
    "gas_lost",
    "power_lost",
    "result_kind",
    "gap",
    "max_pressure_error",
]
MEASURES = ["lole", "eens", "lole_error", "eens_error", "frequency", "frequency_error"]
CAUSES = ["eens_intact", "eens_due_to_gas", "eens_due_to_gas_error", "eens_unsolved", "demand"]


def described(data: xr.Dataset) -> None:
    """Give each variable its `units` and `long_name`."""
    known = VARIABLES | {"demand": ("MW" if data.attrs[STUDY_KEY] == "outage" else "MWh", "Demand")}
    for name, variable in data.variables.items():
        owner, _, rest = str(name).partition("_")
        stem, ending = rest if owner in OWNERS and rest else str(name), ""
        for suffix, words in (("_error", ": standard error"), ("_intact", ", while nothing fails")):
            if stem not in known and stem.endswith(suffix):
                stem, ending = stem.removesuffix(suffix), words
        if stem in known:
            variable.attrs.update(units=known[stem][0], long_name=known[stem][1] + ending)


def _frame(data: xr.Dataset, names: list[str], dims: list[str], prefix: str = "") -> pd.DataFrame:
    own = data[[prefix + name for name in names]].reset_coords(drop=True)
    return own.to_dataframe(dims).set_axis(names, axis=1)


def outage_table(data: xr.Dataset) -> pd.DataFrame:
    return _frame(data, OUTAGE_COLUMNS, ["outage"])


def outage_classes(data: xr.Dataset) -> pd.DataFrame:
    table = _frame(data, ["survival_time", "lost", "peak"], ["outage", "carrier", "customer_class"], "class_")
    return table.dropna(how="all")


def outage_cuts(data: xr.Dataset) -> pd.DataFrame:
    """List who is cut and when, in MW."""
    table = _frame(data, ["unserved", "unserved_intact", "demand"], ["outage", "snapshot", "load"])
    return table[table.unserved > 0]


def reliability_table(data: xr.Dataset, level: str) -> pd.DataFrame:
    """Tabulate by "carrier", "bus" or "class"."""
    dims = ["carrier", "customer_class"] if level == "class" else [level]
    table = _frame(data, MEASURES, dims, "" if level == "carrier" else f"{level}_").dropna(how="all")
    table["duration"] = table.lole / table.frequency.where(table.frequency > 0)
    if level == "bus":
        table["carrier"] = data.bus_carrier.to_numpy()
    return table.join(_frame(data, CAUSES, dims)) if level == "carrier" else table


def reliability_elements(data: xr.Dataset) -> pd.DataFrame:
    caused = pd.DataFrame(data.element_eens.to_pandas())
    table = _frame(data, ["mttf", "mttr"], ["element"]).assign(eens=caused.sum(axis=1))
    table.insert(0, "component", data.component.to_numpy())
    return table.join(caused.add_prefix("eens of ")).sort_values("eens", ascending=False, kind="stable")


def study_tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    if data.attrs[STUDY_KEY] == "outage":
        return {"outages": outage_table(data), "classes": outage_classes(data), "cuts": outage_cuts(data)}
    levels = {"summary": "carrier", "buses": "bus", "classes": "class"}
    tables = {name: reliability_table(data, level) for name, level in levels.items()}
    return tables | {"elements": reliability_elements(data)}
