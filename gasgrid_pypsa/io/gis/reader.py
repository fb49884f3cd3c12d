"""GIS files and tables to a network, step by step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.gas.add import add_pipes
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.folder.add import add_missing_carriers, add_plain
from gasgrid_pypsa.io.gis.columns import SIZES
from gasgrid_pypsa.io.gis.coordinates import named_crs
from gasgrid_pypsa.io.gis.demand import add_loads_and_sources
from gasgrid_pypsa.io.gis.inputs import Inputs, gather, is_gis_file, note_unread
from gasgrid_pypsa.io.gis.levels import complete_pressures
from gasgrid_pypsa.io.gis.lines import read_lines
from gasgrid_pypsa.io.gis.mesh import Mesh, unique_names
from gasgrid_pypsa.io.gis.nodes import apply_nodes
from gasgrid_pypsa.io.gis.pieces import note_pieces, note_unsupplied
from gasgrid_pypsa.io.gis.sites import MAX_DISTANCE, Locator, require_distances
from gasgrid_pypsa.io.gis.sizes import complete_diameters
from gasgrid_pypsa.io.gis.stations import find_stations
from gasgrid_pypsa.io.gis.topology import build_mesh, name_buses, named, usual_tolerance

_PIPE_COLUMNS = ("length", "diameter", "roughness", "friction", "weymouth", "transport_cost", "level")
_DEFAULTS = {"build_year": 0, "lifetime": np.inf, "active": True}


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
