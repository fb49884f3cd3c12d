"""How many segments each pipe of a simulation is cut into."""

from __future__ import annotations

import numpy as np

from gasgrid_pypsa.components.attributes import INNER_PRESSURE
from gasgrid_pypsa.components.views import filled
from gasgrid_pypsa.physics.pipes import segments_for
from gasgrid_pypsa.simulation.pipes import UNIT_SOUND, Pipes
from gasgrid_pypsa.simulation.topology import Topology


def needed_segments(topology: Topology, pipes: Pipes, hours: float) -> np.ndarray:
    """Return by edge the `segments` that it gives, or else those that a step of so many hours needs."""
    count = topology.described(topology.kin.number("segments"))[0]
    if hours < 1:
        own = pipes.gases.pure(topology.bus0[topology.lead])
        sound2 = UNIT_SOUND * pipes.gas_factor(own) / (own @ pipes.gases.molar_mass)
        count = filled(count, segments_for(np.sqrt(pipes.slowness.max(axis=0)), 1.0, 1.0, sound2, hours))
    return np.where((pipes.volume > 0).any(axis=0), filled(count, 1.0), 1).astype(int)


def solved_segments(topology: Topology) -> np.ndarray:
    """Return by edge the segments of the network's result."""
    edges = topology.edges
    inner = (
        edges.result(column, np.nan) for column in edges.table.dynamic if column.startswith(INNER_PRESSURE)
    )
    count = sum(((pressure > 0).any(axis=0) for pressure in inner), np.ones(len(edges), int))
    return np.where(topology.role == "pipe", count, 1)


def obstacles(topology: Topology, pipes: Pipes) -> dict[str, np.ndarray]:
    """Say which edges cannot be cut, by the reason."""
    return {
        "is in a grid whose gases mix": np.full(len(topology.lead), pipes.gases.mixes),
        "is active": topology.role == "active",
        "has stations along it": (pipes.sections > 1).any(axis=0),
    }
