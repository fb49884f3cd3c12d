"""The work of the workflow's rules, from building the network to comparing the scenarios' figures."""

from __future__ import annotations

import csv
import io
import json
import logging
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tabulate import tabulate

import gasgrid_pypsa as gg
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.writing import inert, replacing, write_csv
from gasgrid_pypsa.workflow import extra
from gasgrid_pypsa.workflow.config import Change
from gasgrid_pypsa.workflow.files import OUT_OF_DATE
from gasgrid_pypsa.workflow.job_log import NoSolution
from gasgrid_pypsa.workflow.resources import Size
from gasgrid_pypsa.workflow.sweeps import value_text

if TYPE_CHECKING:
    import pandas as pd
    import pypsa
    import xarray as xr

Figures = Mapping[str, Mapping[str, Any]]
"""What `summary` returns, by scenario."""
Points = Mapping[str, Mapping[str, Any]]
"""For each scenario of a sweep, the scenario that it is `of`, and the values that it is `at`."""
MOST_SIDE_BY_SIDE = 9

_OPTIONAL = {
    "power_rationed": ("power rationed [MWh]", ",.0f"),
    "heat_rationed": ("heat rationed [MWh]", ",.0f"),
    "transport_gas": ("cost of transport for", ""),
    "pipe_cost": ("cost of its pipes", ",.0f"),
    "station_cost": ("cost of its stations", ",.0f"),
    "drive_cost": ("cost of its drive energy", ",.0f"),
    "tonne_km": ("carried, discounted [t km]", ",.0f"),
    "cost_per_kg_1000km": ("cost per kg and 1,000 km", "#.3g"),
    "cost_per_mwh_1000km": ("cost per MWh and 1,000 km", "#.3g"),
    "total_years": ("years", ",.6g"),
}
"""Printed only if a scenario has them."""

_SHOWN = {
    "objective": ("cost", ",.0f"),
    "lower_bound": ("lower bound", ",.0f"),
    "gap": ("gap", ".2%"),
    "max_pressure_error": ("worst pipe error [bar]", ".4f"),
    "max_pressure_mismatch": ("worst pipe mismatch [bar]", ".4f"),
    "total_hours": ("weighted hours of totals", ",.0f"),
    "cost_hours": ("weighted hours of costs", ",.0f"),
    "gas_supply": ("gas supply [MWh]", ",.0f"),
    "gas_rationed": ("gas rationed [MWh]", ",.0f"),
    "gas_to_power": ("gas to power [MWh]", ",.0f"),
    "linepack_swing": ("linepack swing [MWh]", ",.0f"),
    **_OPTIONAL,
    "power": ("greatest power [MW]", ",.1f"),
    "power_bound": ("upper bound [MW]", ",.1f"),
    "unserved_gas": ("firm gas unserved [MW]", ",.1f"),
    "surplus_gas": ("surplus gas [MW]", ",.1f"),
    "worst_unserved_gas": ("its firm gas unserved [MW]", ",.1f"),
    "worst_lost_power": ("its lost power [MW]", ",.1f"),
    "cost_without_hydraulics": ("cost by capacity alone", ",.0f"),
    "gap_without_hydraulics": ("its gap", ".2%"),
    "biomethane_share": ("last year's biomethane", ".1%"),
    "outage_duration": ("outage duration [h]", ",.6g"),
    "survival_time": ("survival time [h]", ",.6g"),
    "energy_lost": ("energy lost [MWh]", ",.1f"),
    "gas_lost": ("gas lost [MWh]", ",.1f"),
    "power_lost": ("power lost [MWh]", ",.1f"),
    "samples": ("samples", ",.0f"),
    "seed": ("seed", ".0f"),
}
_SHOWN_OF = {
    "power": ("power of {} [MW]", ",.1f"),
    "shaft power": ("shaft power of {} [MW]", ",.1f"),
    "lole": ("LOLE of {} [h]", ",.3f"),
    "lole_error": ("its standard error [h]", ",.3f"),
    "eens": ("EENS of {} [MWh]", ",.1f"),
    "eens_error": ("its standard error [MWh]", ",.1f"),
}
"""For keys such as "power of ccgt"."""
_OF_GAS = ("gas_supply", "gas_rationed", "gas_to_power", "linepack_swing")


class Outputs(NamedTuple):
    """Where a scenario's job puts its answer."""

    solved: Path
    figures: Path
    tables: Path


def build(
    source: Mapping[str, Any], rationing: Mapping[str, float], network: Path, size: Path, validate: bool
) -> None:
    """A study of transitions alone skips `validate`, since the planner needs less and checks that itself."""
    n = gg.read(source["paths"], **source["options"])
    if rationing:
        gg.add_rationing(n, rationing)
    if validate:
        gg.validate(n)
    gg.write(n, network)
    _write(size, json.dumps(Size.of(n)._asdict()))


def network_of(
    own: Mapping[str, Any] | None, files: Sequence[str], variant: Mapping[str, Any] | None = None
) -> pypsa.Network:
    """Return a scenario's network, with its `rationing` and `changes`."""
    return _varied(_read(own, files), variant)


def _read(own: Mapping[str, Any] | None, files: Sequence[str]) -> pypsa.Network:
    """Read the study's network, or a scenario's own data. These need not have every class that is priced."""
    if own is None:
        return gg.read(files[0])
    n = gg.read(own["source"]["paths"], **own["source"]["options"])
    classes = set(n.loads.get("customer_class", ()))
    gg.add_rationing(n, {name: price for name, price in own["rationing"].items() if name in classes})
    return n


def _varied(n: pypsa.Network, variant: Mapping[str, Any] | None) -> pypsa.Network:
    if variant is None:
        return n
    from gasgrid_pypsa.workflow import changes, security

    own = [Change(**change) for change in variant["changes"]]
    if variant["is_security"] and (variant["rationing"] or security.affect_dispatch(own)):
        n = security.undispatched(n)
    changes.apply(n, own, variant["rationing"], variant["shared"])
    return n


def check(scenarios: Sequence[Mapping[str, Any]], network: str) -> None:
    """Try each scenario's changes, and load its `extra_functionality`. Reports the faults of all."""
    from gasgrid_pypsa.compat import without_model

    read: dict[str, pypsa.Network] = {}
    failed: dict[str, list[str]] = {}
    for scenario in scenarios:
        try:
            extra.keyword(scenario["extra"], None)
            if scenario["variant"]:
                if (key := repr(scenario["own_data"])) not in read:
                    read = {key: _read(scenario["own_data"], [network])}
                n = _varied(without_model(read[key]), scenario["variant"])
                if scenario["validate"]:
                    gg.validate(n)
        except InputError as error:
            failed.setdefault(str(error), []).append(scenario["name"])
    if failed:
        lines = [f"In {name_some(names, 3)}: {message}" for message, names in failed.items()]
        raise InputError("\n".join(["some cannot be solved.", *lines]))


def answer(
    question: str, n: pypsa.Network, options: Mapping[str, Any], batches: Sequence[str], out: Outputs
) -> None:
    """Answer a scenario's question, from the solutions of its batches if it has any."""
    folder = Path(batches[0]).parent if batches else None
    out.tables.mkdir(parents=True, exist_ok=True)
    job = {job.__name__: job for job in (adequacy, audit, transition, outage, reliability, solve)}[question]
    job(n, {**options, "checkpoints": folder} if folder else options, out)
    for own in folder.glob("*.npz") if folder else ():  # they served to resume this job
        own.unlink()


def adequacy_keywords(options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` leave out what is a default of `optimize`, as linepack is."""
    return {"linepack": True, **options}


def solve_keywords(n: pypsa.Network, options: Mapping[str, Any]) -> dict[str, Any]:
    return {"multi_investment_periods": n.has_periods, **options}


def adequacy(n: pypsa.Network, options: Mapping[str, Any], out: Outputs) -> None:
    result = gg.adequacy(n, **adequacy_keywords(options))
    if result.status != "ok":
        raise NoSolution("\n  ".join(["no solution", *result.diagnosis]))
    gg.write(result.network, out.solved)
    result.write(out.tables, network=False)
    weights = n.snapshot_weightings["stores"]
    means = (weights @ result.power / weights.sum()).add_prefix("power of ")
    _write(out.figures, json.dumps(result.summary.to_dict() | means.to_dict() | _worst(result.outages)))


def _worst(outages: pd.DataFrame) -> dict[str, Any]:
    if outages.empty:
        return {}
    figures = json.loads(outages.iloc[0][["unserved_gas", "lost_power"]].to_json(double_precision=15))
    named = {"outages": len(outages), "outages_unsolved": int(outages.power.isna().sum())}
    return named | {"worst_outage": outages.index[0]} | {f"worst_{key}": figures[key] for key in figures}


def audit(n: pypsa.Network, options: Mapping[str, Any], out: Outputs) -> None:
    """Flows that cannot happen are an answer, and no failure."""
    keywords = dict(options)
    found = gg.audit(n, slice(keywords.pop("start", None), keywords.pop("end", None)), **keywords)
    if found.network is None:
        raise NoSolution("\n  ".join(["no solution", *found.notes]))
    logging.getLogger(__name__).log(
        logging.INFO if found and not found.notes else logging.WARNING, "%s", found
    )
    gg.write(found.network, out.solved)
    answer = {"feasible": "yes" if found else "no"} | json.loads(found.summary.to_json(double_precision=15))
    _write(out.figures, json.dumps(answer))


def transition(n: pypsa.Network, options: Mapping[str, Any], out: Outputs) -> None:
    result = gg.transition(n, **options)
    if result.status != "ok":
        raise NoSolution("\n  ".join(["no plan", *result.diagnosis]))
    gg.write(result.network, out.solved)
    result.write(out.tables, network=False)
    _write(out.figures, json.dumps(result.summary.drop("rounds").to_dict()))


def outage(n: pypsa.Network, options: Mapping[str, Any], out: Outputs) -> None:
    _write_study((gg.outage if "failed" in options else gg.rank_outages)(n, **options).dataset, out)


def reliability(n: pypsa.Network, options: Mapping[str, Any], out: Outputs) -> None:
    from gasgrid_pypsa.workflow.security import reliability_keywords

    _write_study(gg.reliability(n, **reliability_keywords(n, options)).dataset, out)


def _write_study(data: xr.Dataset, out: Outputs) -> None:
    """Outages and samples without a solution are part of the answer, which counts them and warns."""
    from gasgrid_pypsa.analysis.security import study_figures, study_tables
    from gasgrid_pypsa.io.results import write_dataset

    write_dataset(data, out.solved)
    for name, table in study_tables(data).items():
        write_csv(table, out.tables / f"{name}.csv")
    _write(out.figures, json.dumps(study_figures(data)))


def solve(n: pypsa.Network, options: Mapping[str, Any], out: Outputs) -> None:
    from gasgrid_pypsa.optimization.decomposition.snapshots.run import optimize_nominations

    options = solve_keywords(n, options)
    if (outcomes := optimize_nominations(n, **options)) is None:
        status, condition = gg.optimize(n, **options)
    else:  # a cost over some of the nominations could not be compared with another scenario's
        status, condition = "ok" if outcomes.solved.all() else "warning", "for some nominations"
    if status != "ok":
        diagnosis = n.meta.get("gasgrid", {}).get("diagnosis", [])
        raise NoSolution("\n  ".join([f"no solution ({condition})", *diagnosis]))
    gg.write(n, out.solved)
    figures = json.loads(gg.summary(n).to_json(double_precision=15))
    _write(out.figures, json.dumps(figures | _installed(n) | _built(n)))


def _installed(n: pypsa.Network) -> dict[str, float]:
    """Give the MW, to the kW, of each station whose size was a decision."""
    if "power_opt" not in n.links:
        return {}
    sizes = n.links["power_opt"].dropna().groupby(level=-1, sort=False).max()
    return {f"shaft power of {name}": round(float(size), 3) for name, size in sizes.items()}


def _built(n: pypsa.Network) -> dict[str, str]:
    """Say of each candidate that is built how large, and when."""
    rows = gg.plan(n)
    when = rows["period"].astype(object).map(" in {}".format, na_action="ignore").fillna("")
    built: dict[str, list[str]] = {}
    for component, name, size, period in zip(
        rows["component"], rows["name"], rows["capacity"], when, strict=True
    ):
        built.setdefault(f"build {component} {name}", []).append(f"{size:.6g} MW{period}")
    return {label: ", ".join(parts) for label, parts in built.items()}


def dataset(solved: Path, name: str, path: Path) -> None:
    from gasgrid_pypsa.io.results import read_result, write_dataset  # `publish` starts without xarray

    write_dataset(read_result(solved).assign_attrs(name=name), path)


def gather(
    names: list[str],
    datasets: list[str],
    joined: Path,
    workbook: Path,
    page: Path,
    points: Points,
    currency: str | None,
) -> None:
    """Write the joined Dataset of the networks, the workbook and the report. They need no PyPSA."""
    import xarray as xr

    from gasgrid_pypsa.analysis.dataset.join import over_sweeps
    from gasgrid_pypsa.analysis.security import studies_apart
    from gasgrid_pypsa.io.results import read_result, write_dataset

    results = {name: read_result(Path(file)) for name, file in zip(names, datasets, strict=True)}
    if currency:
        results = {
            name: data.assign_attrs({"currency": currency} | data.attrs) for name, data in results.items()
        }
    networks = studies_apart(results)[1]
    places = {name: (point["of"], _plain(point["at"])) for name, point in points.items()}
    whole = over_sweeps(gg.results(networks), places) if networks else xr.Dataset(coords={"run": []})
    write_dataset(whole.assign_attrs(currency=currency) if currency else whole, joined)
    gg.write_summary(results, workbook)
    gg.write_report(results, page, currency=currency)


def _plain(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value_text(value) if isinstance(value, bool) else value for key, value in values.items()}


def publish(solved: Path, result: Path) -> None:
    with replacing(result) as scratch:
        shutil.copyfile(solved, scratch)


def publish_tables(tables: Path, folder: Path) -> None:
    for table in tables.glob("*.csv"):
        publish(table, folder / table.name)


def summarise(
    names: list[str], results: list[str], figures: list[str], table: Path, joined: Path, points: Points
) -> None:
    """Write a row for each scenario, and declare the results current."""
    rows = {name: json.loads(Path(file).read_bytes()) for name, file in zip(names, figures, strict=True)}
    files = {name: Path(result).name for name, result in zip(names, results, strict=True)}
    at = {name: _plain(point["at"]) for name, point in points.items()}
    blank = dict.fromkeys(_keys(at))
    _write(table, as_csv({name: blank | at.get(name, {}) | row for name, row in rows.items()}, files))
    headed = [(_heading(name, at.get(name, ())), row) for name, row in rows.items()]
    blocks = (headed[k : k + MOST_SIDE_BY_SIDE] for k in range(0, len(headed), MOST_SIDE_BY_SIDE))
    _write(joined, "\n".join(side_by_side(dict(block)) for block in blocks))
    table.with_name(OUT_OF_DATE.name).unlink(missing_ok=True)


def _heading(name: str, parameters: Iterable[str]) -> str:
    for key in parameters:
        name = name.replace(f" {key}=", f"\n{key}=")
    return name


def _write(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def as_csv(figures: Figures, files: Mapping[str, str]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, ["scenario", "file", *_keys(figures)], lineterminator="\n")
    writer.writeheader()
    for name, row in figures.items():
        cells = {"scenario": name, "file": files[name], **row}
        writer.writerow({key: inert(cell) if isinstance(cell, str) else cell for key, cell in cells.items()})
    return text.getvalue()


def side_by_side(figures: Figures) -> str:
    rows = []
    for key in _keys(figures):
        if key in _OPTIONAL and all(row.get(key) is None for row in figures.values()):
            continue
        if key == "max_pressure_error" and any("max_pressure_mismatch" in row for row in figures.values()):
            continue  # it has no bound near 0 bar
        if key in _OF_GAS and all(any(k.startswith(f"{key} of ") for k in row) for row in figures.values()):
            continue  # each gas has its own
        label, style = _SHOWN.get(key, (key if " " in key else key.replace("_", " "), ",.6g"))
        measure, _, owner = key.partition(" of ")
        if owner and measure in _SHOWN_OF:
            label, style = _SHOWN_OF[measure][0].format(owner), _SHOWN_OF[measure][1]
        elif owner and measure in _SHOWN:
            label, style = f"{owner}: {_SHOWN[measure][0]}", _SHOWN[measure][1]
        rows.append([label, *(_cell(row.get(key), style) for row in figures.values())])
    alignment = ["left"] + ["right"] * len(figures)
    return tabulate(rows, ["", *figures], colalign=alignment, disable_numparse=True) + "\n"


def _keys(figures: Figures) -> list[str]:
    return list(dict.fromkeys(key for row in figures.values() for key in row))


def _cell(value: Any, style: str) -> str:
    if value is None:
        return "-"
    return value if isinstance(value, str) else format(value, "z" + style)
