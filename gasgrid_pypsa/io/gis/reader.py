"""GIS files and tables to a network, step by step, with notes on what is not connected."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
import shapely

from gasgrid_pypsa.components.gas.add import add_pipes
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.folder.add import add_missing_carriers, add_plain
from gasgrid_pypsa.io.gis.columns import SIZES
from gasgrid_pypsa.io.gis.demand import add_loads_and_sources
from gasgrid_pypsa.io.gis.inputs import Inputs, gather, is_gis_file, note_unread
from gasgrid_pypsa.io.gis.layers import named_crs
from gasgrid_pypsa.io.gis.levels import complete_pressures
from gasgrid_pypsa.io.gis.lines import read_lines
from gasgrid_pypsa.io.gis.mesh import Mesh, unique_names
from gasgrid_pypsa.io.gis.sites import MAX_DISTANCE, Locator, apply_nodes, find_stations, require_distances
from gasgrid_pypsa.io.gis.sizes import complete_diameters
from gasgrid_pypsa.io.gis.topology import build_mesh, name_buses, named, usual_tolerance

_PIPE_COLUMNS = ("length", "diameter", "roughness", "friction", "weymouth", "transport_cost", "level")
_DEFAULTS = {"build_year": 0, "lifetime": np.inf, "active": True}

MOST_LISTED = 30


def recognises(files: Sequence[Path]) -> bool:
    return any(map(is_gis_file, files))


def read(
    files: Sequence[Path],
    assumptions: Assumptions,
    *,
    tolerance: float | None = None,
    crs: str | None = None,
    max_distance: float = MAX_DISTANCE,
    columns: Sequence[str] | Mapping[str, str] = (),
) -> pypsa.Network:
    """Build a network from layers of lines and points, and the tables beside them."""
    require_distances(tolerance or 0.0, max_distance)
    inputs = Inputs(_meanings(columns), assumptions)
    gather(files, named_crs(crs) if crs else None, inputs)
    lines = read_lines(inputs)
    tolerance = usual_tolerance(lines) if tolerance is None else tolerance
    assumptions.add(f"The pipes carry natural gas both ways. The tolerance for line ends is {tolerance:g} m.")
    mesh = build_mesh(named(lines[~lines.station]), tolerance, assumptions)
    stations = _connect(Locator(mesh, tolerance, max_distance, assumptions), inputs, lines[lines.station])
    n = _network(mesh, stations)
    add_loads_and_sources(n, inputs)
    add_missing_carriers(n)
    note_unread(inputs)
    note_pieces(mesh, assumptions)
    note_unsupplied(n, assumptions)
    return n


def _meanings(columns: Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    if isinstance(columns, Mapping):
        return {str(header): str(meant) for header, meant in columns.items()}
    pairs = [entry.rpartition("=") for entry in ([columns] if isinstance(columns, str) else columns)]
    for header, sign, meant in pairs:
        if not header.strip():
            raise InputError(f"columns: got '{sign}{meant}'; expected a pair such as 'DN=diameter [in]'")
    return {header.strip(): meant.strip() for header, _, meant in pairs}


def _connect(locator: Locator, inputs: Inputs, drawn_stations: pd.DataFrame) -> pd.DataFrame:
    """Complete the mesh, give each row of demand or supply its bus, and return the stations."""
    mesh = locator.mesh
    for table in inputs.tables["nodes"]:
        apply_nodes(locator, table)
    inputs.raise_faults()
    complete_pressures(mesh.buses, inputs.assumptions)
    complete_diameters(mesh.pipes, mesh.buses, inputs.assumptions)
    stations = find_stations(locator, drawn_stations, inputs.tables["stations"])
    sites = [table for table in inputs.tables["nodes"] if SIZES & set(table.frame)]
    sites += [table for kind in ("points", "sources", "demands") for table in inputs.tables[kind]]
    for table in sites:
        locator.locate(table)
    inputs.raise_faults()
    names = name_buses(mesh)
    for table in sites:
        table.frame["bus"] = table.frame.bus.map(names).astype(object)
    return stations.assign(bus0=stations.bus0.map(names), bus1=stations.bus1.map(names))


def _network(mesh: Mesh, stations: pd.DataFrame) -> pypsa.Network:
    n = pypsa.Network()
    buses = mesh.buses[["level", "pressure_min", "pressure_max", "elevation"]].assign(carrier="gas")
    buses[["x", "y"]] = mesh.plane.coordinates(mesh.buses.geometry.to_numpy())
    add_plain(n, "Bus", buses.dropna(axis=1, how="all"), {})
    pipes = mesh.pipes.fillna(_DEFAULTS).astype({key: type(value) for key, value in _DEFAULTS.items()})
    for _, own in pipes.groupby(pipes.p_nom.isna()):  # `add_pipes` derives the capacities that are left out
        given = own[[*_PIPE_COLUMNS, *_DEFAULTS, "p_nom"]].dropna(axis=1, how="all")
        add_pipes(n, own.index.tolist(), own.bus0.tolist(), own.bus1.tolist(), **given.to_dict("list"))
    if len(stations):
        wanted = [
            f"station {bus}" if pd.isna(name) else name
            for name, bus in zip(stations.name, stations.bus1, strict=True)
        ]
        stations = stations.set_axis(unique_names(wanted, pipes.index)).fillna({"p_nom": np.inf})
        add_plain(
            n,
            "Link",
            stations[["bus0", "bus1", "p_nom"]].assign(gas_role="regulator", carrier="regulator"),
            {},
        )
    courses = pd.Series(mesh.plane.as_text(pipes.geometry.to_numpy()), pipes.index, object)
    n.links["geometry"] = courses.reindex(n.links.index, fill_value="")  # `n.add` would warn of this name
    n.links["level"] = n.links["level"].fillna("")
    return n


def note_pieces(mesh: Mesh, notes: Assumptions) -> None:
    for level, pipes in mesh.pipes.groupby("level", sort=False):
        graph = nx.Graph(zip(pipes.bus0, pipes.bus1, strict=True))
        number = {bus: i for i, piece in enumerate(nx.connected_components(graph)) for bus in piece}
        piece = pipes.bus0.map(number)
        order = pipes.length.groupby(piece).sum().sort_values(ascending=False, kind="stable").index
        subject = f"Level '{level}'" if level else "The grid"
        start = f"{subject} has {len(pipes)} pipes and {pipes.length.sum():.1f} km"
        if len(order) == 1:
            notes.add(f"{start}, and is connected.")
            continue
        listed = [_describe(pipes[piece == i], pipes[piece != i]) for i in order[:MOST_LISTED]]
        rest = [f"and {len(order) - MOST_LISTED} smaller ones"] * (len(order) > MOST_LISTED)
        notes.add("\n    ".join([f"{start}, in {len(order)} pieces:", *listed, *rest]))


def note_unsupplied(n: pypsa.Network, notes: Assumptions) -> None:
    links = n.links[n.links.active]
    pipes = links[links.gas_role == "pipe"]
    graph = nx.DiGraph([*zip(links.bus0, links.bus1, strict=True), *zip(pipes.bus1, pipes.bus0, strict=True)])
    graph.add_nodes_from(n.buses.index)
    reached = {bus for layer in nx.bfs_layers(graph, list(set(n.generators.bus))) for bus in layer}
    notes.about(
        n.loads.index[~n.loads.bus.isin(reached)], "{count} demands have no way to a source: {names}."
    )


def _describe(own: pd.DataFrame, others: pd.DataFrame) -> str:
    gaps = shapely.STRtree(others.geometry).query_nearest(own.geometry.to_numpy(), return_distance=True)[1]
    buses = name_some(dict.fromkeys([*own.bus0, *own.bus1]), 4)
    return f"{own.length.sum():.1f} km with {buses}, {gaps.min():.0f} m from the next piece"
