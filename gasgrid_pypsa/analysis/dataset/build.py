"""The result Dataset of one solved network, in a form that NetCDF holds as it is."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.check import check
from gasgrid_pypsa.analysis.dataset import assets, hydraulics, limits, variables
from gasgrid_pypsa.analysis.dataset.balance import balance, bus_kinds, own_generators
from gasgrid_pypsa.analysis.dataset.costs import asset_values
from gasgrid_pypsa.analysis.dataset.own_columns import with_own_columns
from gasgrid_pypsa.analysis.dataset.solved import Arrays, SolvedNetwork
from gasgrid_pypsa.analysis.dataset.totals import energy_totals, time_covered, totals_by_gas
from gasgrid_pypsa.analysis.dataset.variables import TIME, VARIABLES, Variable, is_blank
from gasgrid_pypsa.analysis.transport_cost import transport_costs
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import VOLUME_SHARE
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names, rationing_names
from gasgrid_pypsa.components.own_columns import own_columns, own_names
from gasgrid_pypsa.components.record import read_record
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.versions import FORMAT_VERSION


def build(n: pypsa.Network) -> xr.Dataset:
    s = SolvedNetwork.of(n)
    names = {dim: s.table(component).index for component, dim in variables.COMPONENTS.items()}
    names |= {
        "generator": own_generators(s),
        "load": _rationed_loads(s),
    }
    kinds, terms = bus_kinds(s), balance(s)
    values = _buses(s, kinds) | terms
    for component in variables.BRANCHES:
        values |= _branches(s, component, values) if len(s.table(component)) else {}
    values |= _generators(s, names["generator"]) | _loads(s, names["load"]) | _built(s, names)
    table, notes = checks(s)
    values |= {key: column.to_numpy() for key, column in table.items()}
    values |= figures(s, energy_totals(s, kinds, terms), notes) | time_covered(s)
    gases = totals_by_gas(s, kinds, terms).join(transport_costs(s))
    values |= {key: column.to_numpy() for key, column in gases.items()}
    of_assets, labels, costs = asset_values(s, kinds)
    values, names = values | of_assets, names | labels | {"gas": gases.index}
    parts = {} if costs is None else costs.by_kind(s, kinds.grid)
    values |= {"cost": np.stack(list(parts.values()), axis=-1)} if parts else {}
    data = labelled(s, values, names | {"rule": table.index, "cost_kind": pd.Index(list(parts))})
    own = {component: own_columns(n, component) for component in variables.COMPONENTS}
    return with_own_columns(data, own, names).assign_attrs(_attributes(n, values))


def _attributes(n: pypsa.Network, values: Arrays) -> dict[str, Any]:
    return {
        variables.FORMAT_KEY: FORMAT_VERSION,
        "name": "" if n.name in (None, "Unnamed Network") else str(n.name),
        "settings": values["settings"],
        "versions": values["versions"],
        **({"currency": currency} if (currency := read_record(n).get("currency")) else {}),
    }


def _series(s: SolvedNetwork, component: str, wanted: tuple[str, ...]) -> Arrays:
    names = s.table(component).index
    return {key: s.result(component, key, names, np.nan) for key in wanted if s.has(component, key)}


def _buses(s: SolvedNetwork, kinds: pd.DataFrame) -> Arrays:
    shares = tuple(key for key in s.n.c["Bus"].dynamic if key.startswith(VOLUME_SHARE))
    values = _series(s, "Bus", variables.BUS_SERIES + shares)
    if "pressure" in values:
        values["pressure"] = np.where(kinds.grid == "gas", values["pressure"], np.nan)
    gas = s.grid.buses
    for key in ("pressure_min", "pressure_max"):
        values[key] = s.spread(s.dense(gas[key]), gas.indexes["name"], "Bus")
    if s.has("Bus", "marginal_price") and s.has_money:  # PyPSA leaves the scenario's weight in its duals
        weight = np.where(s.probability > 0, s.probability, np.nan)[:, None, None]
        values["price"] = s.result("Bus", "marginal_price", s.buses) / weight
    values |= {f"bus_{key}": column.to_numpy(object) for key, column in kinds.items()}
    values |= {key: s.table("Bus")[key].to_numpy(float) for key in ("x", "y")}
    return values | {"bus_limit": limits.bus_limits(s, values)}


def _branches(s: SolvedNetwork, component: str, buses: Arrays) -> Arrays:
    table, dim = s.table(component), variables.BRANCHES[component]
    flow, size = s.result(component, "p0", table.index), assets.capacity(s, component, table.index)
    used = limits.utilisation(s, component, table.index, flow, size)
    length = table.get("length", pd.Series(np.nan, table.index))
    own = {
        "utilisation": used,
        "limit": limits.capacity_limits("branch", used),
        "capacity": size[:, s.period_starts],
        "candidate": assets.is_extendable(s, component, table.index).astype(np.int8),
        "kind": assets.kinds(s, component).to_numpy(object),
        "length": length.where(length > 0).to_numpy(float),
        **{end: table[end].to_numpy(object) for end in ("bus0", "bus1")},
    }
    values = {variables.flow_name(dim): flow} | {f"{dim}_{key}": array for key, array in own.items()}
    return _links(s, values, buses) if component == "Link" else values


def _links(s: SolvedNetwork, values: Arrays, buses: Arrays) -> Arrays:
    flows, table = hydraulics.link_flows(s), s.table("Link")
    values = values | flows | hydraulics.gas_state(s) | _series(s, "Link", variables.LINK_SERIES)
    if (mismatch := hydraulics.pressure_mismatch(s)) is not None:
        values["pressure_mismatch"] = mismatch
    for key, column in (
        ("link_replaces", "replaces"),
        ("link_geometry", "geometry"),
        ("decision", "decision"),
    ):
        values[key] = columns.text(s.n, "Link", column).to_numpy(object)
    values |= {
        key: table[key].to_numpy(float)
        for key in (*variables.LINK_DECISIONS[1:], "power_opt")
        if key in table
    }
    return values | {"link_limit": limits.link_limits(s, buses | values)}


def _generators(s: SolvedNetwork, names: pd.Index) -> Arrays:
    if names.empty:
        return {}
    power = s.result("Generator", "p", names)
    used = limits.utilisation(s, "Generator", names, power, assets.capacity(s, "Generator", names))
    free = s.number("Generator", "p_min_pu", names) < s.number("Generator", "p_max_pu", names)
    free = free & np.isnan(s.number("Generator", "p_set", names))
    return {
        "generation": power * s.number("Generator", "sign", names),
        "generator_limit": limits.capacity_limits("generator", np.where(free | (used > 1.001), used, 0.0)),
        "generator_bus": s.table("Generator").bus[names].to_numpy(object),
    }


def _rationed_loads(s: SolvedNetwork) -> pd.Index:
    loads = s.table("Load").index
    rationed = rationing_names(loads).isin(auxiliary_names(s.n, "Generator"))
    return loads if own_names(s.n, "Load") else loads[rationed]  # a user's own columns are kept for all


def _loads(s: SolvedNetwork, names: pd.Index) -> Arrays:
    if names.empty:
        return {}
    return {
        "load_rationing": s.result("Generator", "p", rationing_names(names)),
        "customer_class": columns.text(s.n, "Load", "customer_class")[names].to_numpy(object),
    }


def _built(s: SolvedNetwork, names: dict[str, pd.Index]) -> Arrays:
    """Only components that have something to decide get the variable."""
    values = {}
    for component, dim in variables.ASSETS.items():
        if len(names[dim]):
            added = assets.built(s, component, names[dim])
            if added.any() or assets.is_extendable(s, component, names[dim]).any():
                values[f"{dim}_built"] = added
    return values


STUDIES = ("simulation", "adequacy", "transition", "audit")
COSTS = ("objective", "lower_bound", "gap")
MOST_REASONS = 10


def study(s: SolvedNetwork) -> str:
    return next((kind for kind in STUDIES if kind in s.record), "optimisation")


def figures(s: SolvedNetwork, totals: dict[str, Any], notes: list[str]) -> Arrays:
    record, adequacy = s.record, s.record.get("adequacy", {})
    numbers = {key: record.get(key) if s.has_money else None for key in COSTS} | totals
    numbers |= {key: record.get(key) for key in ("max_pressure_error", "violations")}
    numbers |= {"power": adequacy.get("power"), "power_bound": adequacy.get("power_bound")}
    numbers["max_pressure_mismatch"] = hydraulics.worst_mismatch(s)
    numbers["unsolved_snapshots"] = len(record.get("unsolved", ())) or None
    settings = (
        record.get("simulation") or record.get("transition", {}).get("settings") or record.get("settings")
    )
    texts = {key: str(record.get(key, "")) for key in ("method", "result_kind", "condition")}
    texts |= {
        "study": study(s),
        "verdict": record.get("audit", {}).get("verdict", ""),
        "notes": "\n".join([*notes, *_notes(s)]),
        "assumptions": "\n".join(record.get("assumptions", ())),
        "settings": json.dumps(
            (settings or {}) | {key: record[key] for key in record.keys() & {"solver_name"}}
        ),
        "versions": json.dumps(record.get("versions", {})),
    }
    return {key: np.nan if value is None else float(value) for key, value in numbers.items()} | texts


def checks(s: SolvedNetwork) -> tuple[pd.DataFrame, list[str]]:
    """Return the table and the notes of `check`, or why it cannot run."""
    try:
        report = check(s.n)
    except InputError as error:
        return pd.DataFrame(), [f"The result could not be checked: {' '.join(str(error).split())}"]
    return report.table.add_prefix("check_").astype({"check_ok": np.int8}) if len(
        report.table
    ) else report.table, list(report.notes)


def _notes(s: SolvedNetwork) -> list[str]:
    reasons = [f"No solution for {key}: {reason}" for key, reason in s.record.get("unsolved", {}).items()]
    notes = [*reasons[:MOST_REASONS], *s.record.get("transition", {}).get("notes", ())]
    notes += s.record.get("audit", {}).get("notes", ())
    if own := s.record.get("extra_functionality"):
        params = "".join(f", {key}={value}" for key, value in own["params"].items())
        notes.append(
            f"It was solved with {own['file']}{params}. The limits that are shown leave out its "
            f"constraints: {name_some(own['constraints'], MOST_REASONS) or 'none'}."
        )
    if s.n.has_risk_preference:
        notes.append("The objective is risk averse, so it holds a risk premium.")
    return notes


def labelled(s: SolvedNetwork, values: Arrays, names: dict[str, pd.Index]) -> xr.Dataset:
    """Split the snapshots by period. Variables without a value, and dimensions without use, are left out."""
    n, slots = s.n, _slots(s.periods)
    labels = _plain(n.snapshots[s.horizon.positions].get_level_values(-1))
    values = values | {"timestep": labels, "hours": s.hours, "probability": s.probability}
    absent = [dim for dim, has in (("scenario", n.has_scenarios), ("period", n.has_periods)) if not has]
    data = {
        name: _variable(name, np.asarray(array), slots).isel(dict.fromkeys(absent, 0), missing_dims="ignore")
        for name, array in values.items()
        if not np.ndim(array) or not is_blank(np.asarray(array)).all()
    }
    alike = (slots >= 0).all() and (labels[slots] == labels[slots[0]]).all()
    coords = {dim: _plain(index) for dim, index in names.items()}
    coords["snapshot"] = labels[slots[0]] if alike else np.arange(slots.shape[1])
    coords |= {"period": pd.unique(s.periods), "scenario": _plain(n.scenarios)}
    used = {dim for variable in data.values() for dim in variable.dims}
    return xr.Dataset(data, {dim: index for dim, index in coords.items() if dim in used})


def _slots(periods: np.ndarray) -> np.ndarray:
    """Return the snapshots' positions by period, with −1 after the end of a shorter period."""
    period = pd.factorize(periods)[0]
    rank = pd.Series(period).groupby(period).cumcount().to_numpy()
    slots = np.full((period.max() + 1, rank.max() + 1), -1)
    slots[period, rank] = np.arange(len(period))
    return slots


def _plain(index: pd.Index) -> np.ndarray:
    if index.dtype.kind in "Miuf":
        return np.asarray(index.to_numpy())
    return np.array([str(label) for label in index], object)


def _variable(name: str, array: np.ndarray, slots: np.ndarray) -> xr.Variable:
    declared = VARIABLES.get(name) or Variable(
        (*TIME, "bus"), "1", f"Share of {name.removeprefix(VOLUME_SHARE)}"
    )
    array = array.astype(object) if array.dtype.kind == "U" else array
    if "snapshot" in declared.dims:
        axis = declared.dims.index("period")
        array = np.take(array, slots, axis)
        if (slots < 0).any():
            array = array.astype(float) if array.dtype.kind in "iu" and not declared.flags else array
            padding = {"f": np.nan, "M": np.datetime64("NaT"), "O": ""}.get(array.dtype.kind, 0)
            array[(slice(None),) * axis + (slots < 0,)] = padding
    attrs: dict[str, Any] = {"long_name": declared.long_name}
    if array.dtype.kind != "M":  # xarray keeps `units` of dates for their encoding
        attrs["units"] = declared.units or "1"
    if declared.flags:
        codes = np.arange(len(declared.flags), dtype=np.int8)
        attrs |= {"flag_values": codes, "flag_meanings": " ".join(declared.flags)}
    return xr.Variable(declared.dims, array, attrs)
