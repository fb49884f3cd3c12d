"""Whether each level is connected, and whether gas can reach each demand."""

from __future__ import annotations

import networkx as nx
import pandas as pd
import pypsa
import shapely

from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.gis.mesh import Mesh

MOST_LISTED = 30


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
