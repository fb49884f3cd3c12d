"""The drives of a simulation's stations: which Link books each, and from which bus it draws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.views import filled
from gasgrid_pypsa.simulation.topology import Topology

LIFTING = ("compressor", "boost", "active")


class Drives(NamedTuple):
    """By drive: its station's `edge`, its `link`, and its `bus` in the gas grid or −1."""

    edge: np.ndarray
    link: np.ndarray
    bus: np.ndarray

    @classmethod
    def read(cls, topology: Topology) -> Drives:
        links = topology.links
        driven = np.flatnonzero(~links.equals("drive_bus", ""))
        pipe, first = np.unique(topology.edge[driven], return_index=True)
        station = topology.inlet_boost
        lifts = np.isin(topology.role[station[pipe]], LIFTING)
        link = driven[first][lifts]
        return cls(
            station[pipe][lifts], link, topology.buses.names.get_indexer(links.take(link).text("drive_bus"))
        )


def of_station(topology: Topology, column: str) -> np.ndarray:
    """Read a column by edge. A boost has that of its pipe."""
    values = topology.described(topology.kin.number(column))
    values[:, topology.boosts] = values[:, topology.boosted]
    return filled(values, INPUTS["Link"][column].default) if column in INPUTS["Link"] else values
