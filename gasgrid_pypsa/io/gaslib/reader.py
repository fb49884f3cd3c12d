"""A .net file and its nominations as one network, with a snapshot for each nomination."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft.elements import Draft, Origin
from gasgrid_pypsa.io.draft.network import network
from gasgrid_pypsa.io.draft.points import Points
from gasgrid_pypsa.io.gaslib.connections import read_connections
from gasgrid_pypsa.io.gaslib.gas import carrier, mixture
from gasgrid_pypsa.io.gaslib.markup import parse, root_tag
from gasgrid_pypsa.io.gaslib.nodes import read_nodes
from gasgrid_pypsa.io.gaslib.nominations import Nominations
from gasgrid_pypsa.io.gaslib.quantities import Quantities
from gasgrid_pypsa.io.sniffing import only_one
from gasgrid_pypsa.io.tables.decoding import refusal

_ROOTS = {
    ".net": "network",
    ".scn": "boundaryValue",
    ".cs": "compressorStations",
    ".cdf": "combinedDecisions",
}


def recognises(files: Sequence[Path]) -> bool:
    return any(root_tag(file) in _ROOTS.values() for file in files)


def read(files: Sequence[Path], assumptions: Assumptions) -> pypsa.Network:
    path, scenarios = _sorted_out(files, assumptions)
    draft = Draft()
    quantities = Quantities(draft, assumptions)
    ends = _read_network(path, quantities)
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


def _sorted_out(files: Sequence[Path], assumptions: Assumptions) -> tuple[Path, list[Path]]:
    """Return the network's file and the nominations'. A damaged one is known by its name, to be refused."""
    kinds = defaultdict(list)
    for file in files:
        root = root_tag(file) or ("boundaryValue" if file.suffix.lower() == ".xml" else "")
        kinds[root if root in _ROOTS.values() else _ROOTS.get(file.suffix.lower(), "")].append(file)
    if not kinds["network"]:
        raise InputError(f"{name_some(files, 3)}: no GasLib network among them; expected a .net file too")
    assumptions.unused(kinds[""] + kinds["compressorStations"])
    assumptions.about(
        [file.name for file in kinds["combinedDecisions"]],
        "The combined decisions of {names} are not used: each valve and station switches on its own.",
    )
    return only_one(kinds["network"], "GasLib network"), kinds["boundaryValue"]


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
