"""The gases of a simulation: that of each bus and source, and how each one's flow is booked on the Links."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.attributes import VOLUME_SHARE
from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY
from gasgrid_pypsa.components.gas.grid import gas_properties, heat_capacity_ratios
from gasgrid_pypsa.components.gas.real_gas import real_gases
from gasgrid_pypsa.components.views import at, filled
from gasgrid_pypsa.physics.compressibility import critical_point
from gasgrid_pypsa.physics.gas_flow import Draws
from gasgrid_pypsa.physics.gases import NATURAL_GAS, UPPER_OVER_LOWER, Gas, built_in
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.pipes import content_per_kg
from gasgrid_pypsa.physics.real_gas import fluids_of
from gasgrid_pypsa.physics.sums import summed
from gasgrid_pypsa.simulation.ports import Ports, efficiency, further_ports
from gasgrid_pypsa.simulation.topology import Topology

ANY_GAS = "gas"
"""As a source's carrier, this stands for the gas of its bus."""


@dataclass(frozen=True)
class Gases:
    """Carriers of one molar mass and heating value are one gas, whatever their temperature."""

    names: list[str]
    kinds: Gas
    """Arrays by gas."""
    local: Gas
    """Arrays by bus."""
    known: np.ndarray
    """By bus: whether its carrier names a gas."""
    of_bus: np.ndarray
    of_port: np.ndarray
    mixes: bool
    """Whether two gases can meet."""
    fluids: np.ndarray
    """By bus, and then by gas, like the next two. They are ideal where Z is constant."""
    heat_capacity_ratio: np.ndarray
    upper_heating_value: np.ndarray

    @classmethod
    def read(cls, topology: Topology, ports: Ports, real: bool, least: np.ndarray) -> Gases:
        """`least` is the lowest pressure that each bus is known to have, which decides the phase of CO2."""
        codes, words = topology.buses.words("carrier")
        used, codes = np.unique(codes, return_inverse=True)
        brought, sources = pd.factorize(ports.carrier)
        carriers = np.append(words[used], sources)
        table = gas_properties(topology.buses.reader, pd.Index(carriers))
        known = ~np.isnan(table).any(axis=1)
        table[~known] = NATURAL_GAS
        own, brought = codes[ports.bus], brought + len(used)
        alike = (table[brought, 1] > 0) == (table[own, 1] > 0)
        brought = np.where(known[brought] & alike & (ports.carrier != ANY_GAS), brought, own)
        present = np.union1d(np.arange(len(used)), brought)
        gas = np.zeros(len(carriers), int)
        gas[present] = pd.factorize(table[present, 0] + 1j * table[present, 1])[0]
        first = present[np.unique(gas[present], return_index=True)[1]]
        of_bus, of_port = gas[codes], gas[brought]
        mixes = len(first) > 1 and (_meet(topology, of_bus) or bool((of_port != of_bus[ports.bus]).any()))
        kinds, local = Gas(*table[first].T), Gas(*table[codes].T)
        reader, names, rows = topology.buses.reader, pd.Index(carriers), np.append(codes, first)
        built = real_gases(reader, names)[rows] if real else np.full(len(rows), None)
        least = np.pad(least, (0, len(first)))
        _, one, alike = np.unique(rows + 1j * least, return_index=True, return_inverse=True)
        fluids = fluids_of(built[one], table[rows[one], 2], least[one])
        kappa = heat_capacity_ratios(
            reader.view("Carrier", names).take(rows[one]), table[rows[one], 0], fluids
        )
        fluids, kappa = fluids[alike], kappa[alike]
        upper = table[:, 1] * np.array(
            [UPPER_OVER_LOWER[kind] if (kind := built_in(name)) else np.nan for name in names]
        )
        upper = filled(reader.view("Carrier", names).static("upper_heating_value"), upper)[rows]
        return cls(
            carriers[first].tolist(), kinds, local, known[codes], of_bus, of_port, mixes, fluids, kappa, upper
        )

    @cached_property
    def molar_mass(self) -> np.ndarray:
        return np.asarray(self.kinds.molar_mass)

    @cached_property
    def content(self) -> np.ndarray:
        """MWh in a kmol, or tonnes if the gas does not burn."""
        return self.molar_mass * content_per_kg(self.kinds.heating_value)

    @cached_property
    def critical(self) -> np.ndarray:
        return np.array(list(map(critical_point, self.molar_mass, np.asarray(self.kinds.heating_value))))

    @property
    def columns(self) -> list[str]:
        """The result column of each gas's share, in letters that any file can hold."""
        plain = [VOLUME_SHARE + re.sub(r"\W", "_", name, flags=re.ASCII) for name in self.names]
        return [name + "_" * plain[:place].count(name) for place, name in enumerate(plain)]

    def pure(self, buses: np.ndarray) -> np.ndarray:
        """Return the mole shares of the buses' own gases."""
        return np.eye(len(self.names))[self.of_bus[buses]]

    def near(self, column: str, buses: np.ndarray) -> np.ndarray:
        """Return a property of every gas at some buses. A bus's own gas has it from the bus's carrier."""
        if column in Gas._fields:
            local, kinds = getattr(self.local, column), getattr(self.kinds, column)
        else:
            local, kinds = np.split(getattr(self, column), [len(self.of_bus)])
        return np.where(self.pure(buses), local[buses, None], kinds)


def _meet(topology: Topology, of_bus: np.ndarray) -> bool:
    part = connected_parts(topology.junctions, topology.start, topology.end)[topology.junction]
    return len(np.unique(part * len(of_bus) + of_bus)) > len(np.unique(part))


UNLIMITED = 1e15  # MW


@dataclass(frozen=True)
class Booking:
    """A gas is booked on the Links between its own buses, or else on those of the pipe's first gas.

    Links of one gas share its flow by their capacity in its direction.
    """

    topology: Topology
    gases: Gases
    books: np.ndarray
    """Links by gases."""
    low: np.ndarray
    """The limits of `p0`, as snapshots by Links."""
    high: np.ndarray
    forward: np.ndarray
    """The Link's share of its gas's flow along the edge, and back."""
    backward: np.ndarray
    tap_link: np.ndarray
    tap_bus: np.ndarray
    tap: np.ndarray
    """What a Link takes from a gas bus for each MW of its `p0`, beyond what it carries."""

    @classmethod
    def read(cls, topology: Topology, gases: Gases) -> Booking:
        links = topology.links
        derived = (topology.size == links.number(DERIVED_CAPACITY)[0]) & ~links.flag("p_nom_extendable")
        size = np.where(derived, UNLIMITED, np.minimum(topology.size, UNLIMITED))
        low, high = size * links.number("p_min_pu"), size * links.number("p_max_pu")
        low = np.where(links.flag("committable"), np.minimum(low, 0), low)
        own = gases.pure(topology.bus0)
        unclaimed = summed(own.T, topology.edge, len(topology.lead)).T[topology.edge] == 0
        books = own + unclaimed * (topology.head == topology.lead[topology.edge])[:, None]
        along = topology.sign > 0
        shares = (_shares(topology, np.maximum(np.where(way, high, -low), 0)) for way in (along, ~along))
        return cls(topology, gases, books, low, high, *shares, *_taps(topology))  # type: ignore[call-arg]

    def by_link(self, amounts: np.ndarray) -> np.ndarray:
        """Turn kmol of each gas in each edge into the MWh of the gases that each Link books."""
        whole = self.topology.total(amounts.swapaxes(-1, -2)).swapaxes(-1, -2)
        return (whole[..., self.topology.edge, :] * self.books) @ self.gases.content

    def flows(self, amounts: np.ndarray) -> np.ndarray:
        """Return each Link's `p0` from the flow of each gas in each edge."""
        power = self.by_link(amounts / self.topology.pieces[:, None])
        return self.topology.sign * power * np.where(power >= 0, self.forward, self.backward)

    def draws(self, step: int, edge_shares: np.ndarray, junction_shares: np.ndarray) -> Draws:
        if not len(link := self.tap_link):
            return Draws()
        junction = self.topology.junction[self.tap_bus]
        power = (self.topology.sign * self.by_link(edge_shares))[link] * at(self.tap, step)
        amount = power / (junction_shares[junction] @ self.gases.content)
        forward, backward = at(self.forward, step)[link], at(self.backward, step)[link]
        tap, edge = self.topology.segments_of(self.topology.edge[link])
        amount = amount / self.topology.pieces[self.topology.edge[link]] ** 2
        return Draws(edge, junction[tap], (amount * forward)[tap], -(amount * backward)[tap])


def _shares(topology: Topology, room: np.ndarray) -> np.ndarray:
    total = summed(room, topology.head, len(topology.head))[:, topology.head]
    return filled(room / np.where(total > 0, total, np.nan), topology.head == np.arange(len(topology.head)))


def _taps(topology: Topology) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    links = topology.links
    buses, shares = [topology.bus1], [1 - links.number("efficiency")]
    for port in further_ports(links):
        buses.append(links.places(f"bus{port}", topology.buses))
        shares.append(-efficiency(links, port))
    bus, share = np.concatenate(buses), np.hstack(np.broadcast_arrays(*shares))
    used = (bus >= 0) & (share != 0).any(axis=0)
    return np.tile(np.arange(len(links)), len(buses))[used], bus[used], share[:, used]
