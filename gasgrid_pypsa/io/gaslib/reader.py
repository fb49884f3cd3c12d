"""A .net file and its nominations as one network of one gas, with a snapshot for each nomination."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft import Draft, Origin, Points, network
from gasgrid_pypsa.io.files import only_one, refusal
from gasgrid_pypsa.io.gaslib.drives import limit_power
from gasgrid_pypsa.io.gaslib.markup import Quantities, parse, root_tag
from gasgrid_pypsa.io.gaslib.net import GAS_COLUMNS, read_connections, read_nodes
from gasgrid_pypsa.io.gaslib.nominations import Nominations

_ROOTS = {
    ".net": "network",
    ".scn": "boundaryValue",
    ".cs": "compressorStations",
    ".cdf": "combinedDecisions",
}

_METHANE = {"critical_pressure": 45.99, "critical_temperature": 190.56}


def recognises(files: Sequence[Path]) -> bool:
    return any(root_tag(file) in _ROOTS.values() for file in files)


def read(files: Sequence[Path], assumptions: Assumptions) -> pypsa.Network:
    path, scenarios, stations = _sorted_out(files, assumptions)
    draft = Draft()
    quantities = Quantities(draft, assumptions)
    ends = _read_network(path, quantities)
    limit_power(stations, quantities)
    nominations = Nominations(ends, quantities)
    for scenario in scenarios:
        nominations.add_file(scenario)
    draft.require_sound()
    quantities.tell_unused()
    gas = mixture(ends[ends.is_entry], _volumes(nominations, ends)[ends.is_entry], assumptions)
    columns = carrier(gas, draft, assumptions)
    draft.check("Carrier", Origin(f"{path}, the sources' gas"), columns)
    draft.require_sound()
    for link in draft.links.values():
        link.update({limit: link[limit] * gas.calorific_value for limit in ("flow_min", "flow_max")})
    points = _points(nominations, ends, gas.calorific_value, assumptions)
    return network(path.stem, draft, columns, points, assumptions, _pressures(nominations, draft))


def _sorted_out(files: Sequence[Path], assumptions: Assumptions) -> tuple[Path, list[Path], list[Path]]:
    """Return the files of network, nominations and stations. A damaged one is known by its name."""
    kinds = defaultdict(list)
    for file in files:
        root = root_tag(file) or ("boundaryValue" if file.suffix.lower() == ".xml" else "")
        kinds[root if root in _ROOTS.values() else _ROOTS.get(file.suffix.lower(), "")].append(file)
    if not kinds["network"]:
        raise InputError(f"{name_some(files, 3)}: no GasLib network among them; expected a .net file too")
    assumptions.unused(kinds[""])
    assumptions.about(
        [file.name for file in kinds["combinedDecisions"]],
        "The combined decisions of {names} are not used: each valve and station switches on its own.",
    )
    return only_one(kinds["network"], "GasLib network"), kinds["boundaryValue"], kinds["compressorStations"]


def _read_network(path: Path, quantities: Quantities) -> pd.DataFrame:
    root = parse(path)
    nodes, connections = (
        [child for part in root.all(tag) for child in part.children] for tag in ("nodes", "connections")
    )
    if (
        root.tag != "network"
        or not root.all("connections")
        or not any(node.tag == "source" for node in nodes)
    ):
        raise refusal(
            path, "a GasLib <network> with <nodes>, a <source> among them, and <connections>", root.line
        )
    quantities.pass_over(root, ("information", "nodes", "connections"))
    ends = read_nodes(nodes, quantities)
    read_connections(connections, quantities)
    quantities.draft.require_sound()
    return ends


def _volumes(nominations: Nominations, ends: pd.DataFrame) -> np.ndarray:
    """Add up each source's nominated m³/s, taking the middle of a range."""
    if not nominations.all:
        return np.zeros(len(ends))
    flow = nominations.bounds("flow")
    flow = np.where(np.isnan(flow), nominations.bounds("power") / ends.calorific_value.to_numpy(float), flow)
    return np.asarray(np.nan_to_num(flow).clip(min=0).mean(axis=0).sum(axis=0))


def _points(nominations: Nominations, ends: pd.DataFrame, content: float, assumptions: Assumptions) -> Points:
    """Narrow the network's flow limits by the nominations, which win where the two do not meet."""
    least, most = (ends[limit].to_numpy(float)[None] * content for limit in ("flow_min", "flow_max"))
    low, high, snapshots = least, most, pd.Index(["now"])
    if nominations.all:
        flow, power = nominations.bounds("flow") * content, nominations.bounds("power")
        own_low, own_high = np.where(np.isnan(flow).all(axis=0), power, flow)
        low, high = np.fmin(np.fmax(own_low, least), own_high), np.fmax(np.fmin(own_high, most), own_low)
        snapshots = nominations.names()
        _tell(ends, (high < least - 1e-6) | (low > most + 1e-6), low < high, assumptions)
        both = ~np.isnan(flow).all(axis=0) & ~np.isnan(power).all(axis=0)
        assumptions.add("Nominations of power beside one of flow ({count}) are not used.", both.sum())
    else:
        assumptions.add(
            "There is no nomination: sources and sinks ({count}) are free within their limits.", len(ends)
        )
    entry = ends.is_entry.to_numpy(bool)
    table = pd.DataFrame({"bus": ends.index, "is_entry": entry, "active": True}, index=ends.index)
    injections = np.where(entry, low, -high), np.where(entry, high, -low)
    return Points(table, *(pd.DataFrame(values, snapshots, ends.index) for values in injections))


def _tell(ends: pd.DataFrame, outside: np.ndarray, free: np.ndarray, assumptions: Assumptions) -> None:
    assumptions.about(
        ends.index[outside.any(axis=0)],
        f"Nodes that {outside.any(axis=1).sum()} of the nominations put outside the network's flow limits, "
        "and that follow the nomination ({count}): {names}.",
    )
    assumptions.about(
        ends.index[free.any(axis=0)],
        "Nodes whose flow is nominated as a range, and chosen by the model at no cost ({count}): {names}.",
    )


def _pressures(nominations: Nominations, draft: Draft) -> dict[str, pd.DataFrame]:
    """Narrow the network's pressure limits by the nominations."""
    if not nominations.all:
        return {}
    least, most = np.array([(bus["pressure_min"], bus["pressure_max"]) for bus in draft.buses.values()]).T
    own_low, own_high = nominations.bounds("pressure")
    high = np.fmin(own_high, most)
    limits = {"pressure_min": np.minimum(np.fmax(own_low, least), high), "pressure_max": high}
    return {column: pd.DataFrame(values, columns=list(draft.buses)) for column, values in limits.items()}


def mixture(sources: pd.DataFrame, volumes: np.ndarray, assumptions: Assumptions) -> pd.Series:
    """Mix the sources' gases by the volumes that they feed in, or evenly if they feed in none."""
    gases = sources[GAS_COLUMNS].astype(float)
    assumptions.add(
        "Sources without a pseudocritical point ({count}) take methane's.", gases.isna().any(axis=1).sum()
    )
    gases = gases.fillna(_METHANE)
    mixed = pd.Series(np.average(gases, axis=0, weights=volumes if volumes.sum() > 0 else None), GAS_COLUMNS)
    spread = abs(gases / mixed - 1).max()
    assumptions.add(
        "The gases of the sources ({count}) are mixed into one, by their nominated flows. They differ from "
        f"it by up to {spread.calorific_value:.1%} in calorific value, {spread.molar_mass:.1%} in molar mass "
        f"and {spread.temperature * mixed.temperature:.1f} K.",
        len(gases) * (spread.max() > 1e-9),
    )
    return mixed


def carrier(gas: pd.Series, draft: Draft, assumptions: Assumptions) -> dict[str, float]:
    """Return the Carrier's columns.

    Z = 1 − 3.52·pr·e^(−2.26·Tr) + 0.274·pr²·e^(−1.878·Tr), after Papay (1968).
    """
    pressure = _mean_pressure(draft)
    pr, tr = pressure / gas.critical_pressure, gas.temperature / gas.critical_temperature
    z = 1 - 3.52 * pr * np.exp(-2.26 * tr) + 0.274 * pr**2 * np.exp(-1.878 * tr)
    assumptions.add(
        f"The gas is at {gas.temperature:.2f} K everywhere, with a compressibility of {z:.3f} (Papay's at "
        f"{pressure:.1f} bar). Flows are in MW at the file's {gas.calorific_value:.4f} MJ/m³, be that "
        "the higher or the lower heating value."
    )
    return {
        "molar_mass": gas.molar_mass,
        "heating_value": gas.calorific_value / gas.density / 3.6,
        "temperature": gas.temperature,
        "compressibility": z,
    }


def _mean_pressure(draft: Draft) -> float:
    """Return the middle of the pressure limits at the pipes' ends, weighted by length."""
    middle = {name: (bus["pressure_min"] + bus["pressure_max"]) / 2 for name, bus in draft.buses.items()}
    pipes = [link for link in draft.links.values() if link["gas_role"] == "pipe"]
    if not pipes:
        return float(np.mean(list(middle.values())))
    pressures = [(middle[pipe["bus0"]] + middle[pipe["bus1"]]) / 2 for pipe in pipes]
    return float(np.average(pressures, weights=[pipe["length"] for pipe in pipes]))
