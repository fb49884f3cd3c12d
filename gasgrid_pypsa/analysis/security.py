"""The Datasets of the studies of security of supply: what their variables mean, and their tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.errors import InputError, label
from gasgrid_pypsa.versions import require_known_format

STUDY_KEY = "gasgrid_study"
"""The attribute that is "outage" or "reliability"."""
STUDIES = {"outage": "an outage study", "reliability": "a reliability study"}
TABLES = {
    "outage": ("outages", "classes", "cuts"),
    "reliability": ("summary", "buses", "classes", "elements"),
}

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
    "ride_through": ("h", "Time for which all could be served if nothing were held back"),
    "lost": ("MWh", "Energy not served, beyond what the intact system cuts"),
    "peak": ("MW", "Greatest cut, beyond the intact system's"),
    "gap": ("1", "How far the priced cuts are from a lower bound on them"),
    "max_pressure_error": ("bar", "The worst pipe's distance from the Weymouth equation"),
    "result_kind": ("", "Whether the response is a proven or a local optimum"),
}
OWNERS = ("bus", "class", "element", "sample", "energy", "gas", "power")
OUTAGE_COLUMNS = [
    "survival_time",
    "ride_through",
    "energy_lost",
    "gas_lost",
    "power_lost",
    "result_kind",
    "gap",
    "max_pressure_error",
]
MEASURES = ["lole", "eens", "lole_error", "eens_error", "frequency", "frequency_error"]
CAUSES = ["eens_intact", "eens_due_to_gas", "eens_due_to_gas_error", "eens_unsolved", "demand"]
NEEDED = {
    "outage": [
        *OUTAGE_COLUMNS,
        "class_lost",
        "unserved",
        "unserved_intact",
        "pressure",
        "linepack",
        "output",
    ],
    "reliability": [*MEASURES, *CAUSES, "bus_eens", "class_eens", "element_eens", "sample_eens"],
}


def study_in(attributes: Mapping[Any, Any], holder: str) -> str:
    """Name the study that a Dataset with these attributes holds, or none by ""."""
    if STUDY_KEY not in attributes:
        return ""
    require_known_format(attributes.get("format_version"), holder)
    if (study := str(attributes[STUDY_KEY])) not in STUDIES:
        raise InputError(f"{holder} is of the study '{study}'; expected 'outage' or 'reliability'")
    return study


def study_of(result: object, holder: str = "The Dataset") -> xr.Dataset | None:
    """Return the Dataset of a study's answer, which may be given itself, and None for anything else."""
    data = getattr(result, "dataset", result)
    if not isinstance(data, xr.Dataset) or not (study := study_in(data.attrs, holder)):
        return None
    missing = [name for name in NEEDED[study] if name not in data]
    if missing := missing or [dim for dim in ("snapshot", "carrier") if dim not in data.dims]:
        raise InputError(f"{holder} lacks '{missing[0]}'; expected all of the result of {STUDIES[study]}")
    return data


def no_network(study: str) -> str:
    return (
        f"is the result of {STUDIES[study]}, for xarray, `gg.plot_{study}` or `gasgrid report`; "
        "expected a network"
    )


def studies_apart(results: Any) -> tuple[dict[str, xr.Dataset], Any]:
    """Return the studies among some results by name, and the other results, or None if there are none."""
    if (data := study_of(results)) is not None:
        return {data.attrs.get("name") or data.attrs[STUDY_KEY]: data}, None
    if isinstance(results, xr.Dataset) or not isinstance(results, Mapping) or not results:
        return {}, results
    found = {str(name): data for name, each in results.items() if (data := study_of(each)) is not None}
    return found, {name: each for name, each in results.items() if str(name) not in found} or None


def described(data: xr.Dataset) -> None:
    """Give each variable its `units` and `long_name`."""
    for name, variable in data.variables.items():
        units, long_name = _meaning(str(name), data.attrs[STUDY_KEY])
        if long_name:
            variable.attrs.update(units=units, long_name=long_name)


def _meaning(name: str, study: str) -> tuple[str, str]:
    known = VARIABLES | {"demand": ("MW" if study == "outage" else "MWh", "Demand")}
    owner, _, rest = name.partition("_")
    stem, ending = rest if owner in OWNERS and rest else name, ""
    for suffix, words in (("_error", ": standard error"), ("_intact", ", while nothing fails")):
        if stem not in known and stem.endswith(suffix):
            stem, ending = stem.removesuffix(suffix), words
    return (known[stem][0], known[stem][1] + ending) if stem in known else ("", "")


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
    if (study := data.attrs[STUDY_KEY]) == "outage":
        tables = [outage_table(data), outage_classes(data), outage_cuts(data)]
    else:
        tables = [reliability_table(data, level) for level in ("carrier", "bus", "class")]
        tables.append(reliability_elements(data))
    return dict(zip(TABLES[study], tables, strict=True))


def shown_tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return the tables for the report and the workbook, by title, and with units in their heads."""
    if data.attrs[STUDY_KEY] == "outage":
        titles = ["outages", "outages by class", "cuts in the worst outage"]
        cuts = outage_cuts(data.isel(outage=[0])).rename(label, level="snapshot")
        tables = [outage_table(data), outage_classes(data), cuts]
    else:
        titles = ["loss of load by carrier", "loss of load by bus", "loss of load by class", "causes"]
        tables = list(study_tables(data).values())

    def head(column: str) -> str:
        stem = "hours" if column == "duration" else column.partition(" of ")[0]
        unit = _meaning(stem, data.attrs[STUDY_KEY])[0]
        return column if unit in ("", "1") else f"{column} [{unit}]"

    return {title: own.rename(columns=head).reset_index() for title, own in zip(titles, tables, strict=True)}


def unsolved(data: xr.Dataset) -> int:
    """Count the outages or samples that have a snapshot without a solution."""
    if data.attrs[STUDY_KEY] == "outage":
        return int((data.result_kind == "no solution").sum())
    return int(data.attrs["unsolved_samples"])


def study_figures(data: xr.Dataset) -> dict[str, Any]:
    """Return the figures that make a summary, as plain values. Of several outages they are the worst's."""
    attrs = data.attrs
    row = {"study": attrs[STUDY_KEY], "method": attrs["method"]}
    if attrs[STUDY_KEY] == "outage":
        worst = outage_table(data).iloc[0]
        row |= {"result_kind": worst.result_kind, "outages": data.sizes["outage"]}
        row |= {"outages_unsolved": unsolved(data), "worst_outage": worst.name}
        row |= {"outage_start": attrs["start"], "outage_duration": attrs["duration"]}
        row |= {key: worst[key] for key in OUTAGE_COLUMNS[:4]}
    else:
        row |= {key: attrs[key] for key in ("result_kind", "samples", "unsolved_samples", "seed")}
        row["weighted_hours"] = attrs["hours"]
        for carrier, own in reliability_table(data, "carrier").iterrows():
            row |= {f"{key} of {carrier}": own[key] for key in ("lole", "lole_error", "eens", "eens_error")}
    return {key: value.item() if isinstance(value, np.generic) else value for key, value in row.items()}
