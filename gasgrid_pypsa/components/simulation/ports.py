"""What everything outside the gas grid puts into its buses, or takes from them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.components.gas.companions import LINEPACK, MARK, MARK_COLUMN, RATIONING_CARRIERS
from gasgrid_pypsa.components.ports import port_numbers, rate_column
from gasgrid_pypsa.components.simulation.layout import Layout
from gasgrid_pypsa.components.simulation.sheet import Sheet, filled

UNCHANGED = 0.9
"""A Link of at least this efficiency passes its gas on. Any conversion between gases loses more."""


class Port(NamedTuple):
    """One port of some components: the gas `bus` of each or −1, and the result `column` with its values."""

    sheet: Sheet
    column: str
    bus: np.ndarray
    values: np.ndarray
    sign: np.ndarray
    """Times `values`, the power that goes into the bus."""

    def carriers(self) -> np.ndarray:
        """Name what each component delivers, where that may be another gas than that of its bus."""
        sheet = self.sheet
        if sheet.component == "Generator":
            return sheet.text("carrier")
        if (sheet.component, self.column) != ("Link", "p1"):
            return np.full(len(sheet), "", object)
        buses, own = sheet.scope.sheet("Bus"), sheet.text("carrier")
        taken = buses.text("carrier")[sheet.places("bus0", buses)]
        passed = np.where((sheet.number("efficiency") >= UNCHANGED).all(axis=0), taken, "")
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
    def read(cls, layout: Layout, solved: bool) -> Ports:
        """Take the `solved` dispatch, or the set points and else 0. Loads are always as demanded."""
        ports = [*_one_ports(layout, solved), *_branch_ports(layout, solved)]
        steps = len(layout.buses.scope.positions)
        bus = np.concatenate([port.bus for port in ports])
        power = np.hstack(
            [np.broadcast_to(port.values * port.sign, (steps, len(port.bus))) for port in ports]
        )
        carrier = np.concatenate([port.carriers() for port in ports])[bus >= 0]
        rations = np.zeros(len(carrier), bool)
        rations[: len(ports[0].bus)] = np.isin(carrier[: len(ports[0].bus)], RATIONING_CARRIERS)
        return cls(ports, bus[bus >= 0], power[:, bus >= 0], carrier, rations)

    @property
    def generators(self) -> Sheet:
        return self.all[0].sheet


def further_ports(sheet: Sheet, first: int = 2) -> list[str]:
    """Return the numbers of a branch table's ports from `first` on."""
    return [port for port in port_numbers(sheet.table) if int(port) >= first]


def efficiency(sheet: Sheet, port: str) -> np.ndarray:
    """Return what a Link or Process delivers at a port for each unit of its flow."""
    if not (column := rate_column(sheet.component, port)):
        return -np.ones((1, len(sheet)))
    rate = sheet.number(column, 1.0)
    return rate if sheet.component == "Process" else rate * (sheet.text(f"bus{port}") != "")


def _one_ports(layout: Layout, solved: bool) -> Iterator[Port]:
    for component in ("Generator", "Load", "Store", "StorageUnit"):
        sheet = layout.buses.scope.sheet(component)
        if not len(sheet) and component != "Generator":
            continue
        bus = sheet.places("bus", layout.buses)
        chosen = (bus >= 0) & sheet.active()
        if component == "Store":
            chosen &= (sheet.text(MARK_COLUMN) != MARK) | (sheet.text("carrier") != LINEPACK)
        sheet = sheet.take(np.flatnonzero(chosen))
        power = sheet.result("p") if solved and component != "Load" else filled(sheet.set_point(), 0.0)
        yield Port(sheet, "p", bus[chosen], power, sheet.number("sign")[0])


def _branch_ports(layout: Layout, solved: bool) -> Iterator[Port]:
    for component in ("Link", "Process"):
        sheet = layout.buses.scope.sheet(component)
        if not len(sheet := sheet.take(np.flatnonzero(sheet.equals("gas_role", "")))):
            continue
        numbers = further_ports(sheet, 0)
        buses = np.array([sheet.places(f"bus{port}", layout.buses) for port in numbers])
        chosen = np.flatnonzero((buses >= 0).any(axis=0) & sheet.active())
        sheet = sheet.take(chosen)
        for port, bus in zip(numbers, buses[:, chosen], strict=True):
            power = sheet.result(f"p{port}") if solved else -_delivered(sheet, port)
            yield Port(sheet, f"p{port}", bus, power, -np.ones(len(sheet)))


def _delivered(sheet: Sheet, port: str) -> np.ndarray:
    """Return the power that leaves a port at the set point, by a plant's output curve if it has one."""
    flow, share = filled(sheet.set_point(), 0.0), efficiency(sheet, port)
    if port == "1":
        square, cube = sheet.number("output_quadratic", 0.0), sheet.number("output_cubic", 0.0)
        share = sheet.number("output_linear", share) + (square + cube * flow) * flow
    return share * flow
