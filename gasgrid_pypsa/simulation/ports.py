"""What everything outside the gas grid puts into its buses, or takes from them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.components.gas.auxiliary import LINEPACK, MARK, MARK_COLUMN, RATIONING_CARRIERS
from gasgrid_pypsa.components.ports import port_numbers, rate_column
from gasgrid_pypsa.components.views import TableView, filled
from gasgrid_pypsa.simulation.topology import Topology

UNCHANGED = 0.9
"""A Link of at least this efficiency passes its gas on. Any conversion between gases loses more."""


class Port(NamedTuple):
    """One port of some components: the gas `bus` of each or −1, and the result `column` with its values."""

    view: TableView
    column: str
    bus: np.ndarray
    values: np.ndarray
    sign: np.ndarray
    """Times `values`, the power that goes into the bus."""

    def carriers(self) -> np.ndarray:
        """Name what each component delivers, where that may be another gas than that of its bus."""
        view = self.view
        if view.component == "Generator":
            return view.text("carrier")
        if (view.component, self.column) != ("Link", "p1"):
            return np.full(len(view), "", object)
        buses, own = view.reader.view("Bus"), view.text("carrier")
        taken = buses.text("carrier")[view.places("bus0", buses)]
        passed = np.where((view.number("efficiency") >= UNCHANGED).all(axis=0), taken, "")
        return np.where((own == "") | (own == taken), passed, own)


@dataclass(frozen=True)
class Ports:
    """`all` holds every port of the components at a gas bus. The arrays run over the ports at gas buses."""

    all: list[Port]
    bus: np.ndarray
    power: np.ndarray
    """Into the bus, in every snapshot. The Generators come first."""
    carrier: np.ndarray
    rations: np.ndarray

    @classmethod
    def read(cls, topology: Topology, solved: bool) -> Ports:
        """Take the `solved` dispatch, or the set points and else 0. Loads are always as demanded."""
        ports = [*_one_ports(topology, solved), *_branch_ports(topology, solved)]
        steps = len(topology.buses.reader.positions)
        bus = np.concatenate([port.bus for port in ports])
        power = np.hstack(
            [np.broadcast_to(port.values * port.sign, (steps, len(port.bus))) for port in ports]
        )
        carrier = np.concatenate([port.carriers() for port in ports])[bus >= 0]
        rations = np.zeros(len(carrier), bool)
        rations[: len(ports[0].bus)] = np.isin(carrier[: len(ports[0].bus)], RATIONING_CARRIERS)
        return cls(ports, bus[bus >= 0], power[:, bus >= 0], carrier, rations)

    @property
    def generators(self) -> TableView:
        return self.all[0].view


def further_ports(view: TableView, first: int = 2) -> list[str]:
    """Return the numbers of a branch table's ports from `first` on."""
    return [port for port in port_numbers(view.table) if int(port) >= first]


def efficiency(view: TableView, port: str) -> np.ndarray:
    """Return what a Link or Process delivers at a port for each unit of its flow."""
    if not (column := rate_column(view.component, port)):
        return -np.ones((1, len(view)))
    rate = view.number(column, 1.0)
    return rate if view.component == "Process" else rate * (view.text(f"bus{port}") != "")


def _one_ports(topology: Topology, solved: bool) -> Iterator[Port]:
    for component in ("Generator", "Load", "Store", "StorageUnit"):
        view = topology.buses.reader.view(component)
        if not len(view) and component != "Generator":
            continue
        bus = view.places("bus", topology.buses)
        chosen = (bus >= 0) & view.active()
        if component == "Store":
            chosen &= (view.text(MARK_COLUMN) != MARK) | (view.text("carrier") != LINEPACK)
        view = view.take(np.flatnonzero(chosen))
        power = view.result("p") if solved and component != "Load" else filled(view.set_point(), 0.0)
        yield Port(view, "p", bus[chosen], power, view.number("sign")[0])


def _branch_ports(topology: Topology, solved: bool) -> Iterator[Port]:
    for component in ("Link", "Process"):
        view = topology.buses.reader.view(component)
        if not len(view := view.take(np.flatnonzero(view.equals("gas_role", "")))):
            continue
        numbers = further_ports(view, 0)
        buses = np.array([view.places(f"bus{port}", topology.buses) for port in numbers])
        chosen = np.flatnonzero((buses >= 0).any(axis=0) & view.active())
        view = view.take(chosen)
        for port, bus in zip(numbers, buses[:, chosen], strict=True):
            power = view.result(f"p{port}") if solved else -_delivered(view, port)
            yield Port(view, f"p{port}", bus, power, -np.ones(len(view)))


def _delivered(view: TableView, port: str) -> np.ndarray:
    """Return the power that leaves a port at the set point, by a plant's output curve if it has one."""
    flow, share = filled(view.set_point(), 0.0), efficiency(view, port)
    if port == "1":
        square, cube = view.number("output_quadratic", 0.0), view.number("output_cubic", 0.0)
        share = view.number("output_linear", share) + (square + cube * flow) * flow
    return share * flow
