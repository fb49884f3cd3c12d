"""How the flow in an edge is booked on its Links, and the fuel that they draw for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY
from gasgrid_pypsa.components.simulation.gases import Gases
from gasgrid_pypsa.components.simulation.layout import Layout
from gasgrid_pypsa.components.simulation.ports import efficiency, further_ports
from gasgrid_pypsa.components.simulation.sheet import at, filled
from gasgrid_pypsa.physics.gas_flow import Draws
from gasgrid_pypsa.physics.sums import summed

UNLIMITED = 1e15  # MW


@dataclass(frozen=True)
class Booking:
    """A gas is booked on the Links between its own buses, or else on those of the pipe's first gas.

    Links of one gas share its flow by their capacity in its direction.
    """

    layout: Layout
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
    def read(cls, layout: Layout, gases: Gases) -> Booking:
        links = layout.links
        derived = (layout.size == links.number(DERIVED_CAPACITY)[0]) & ~links.flag("p_nom_extendable")
        size = np.where(derived, UNLIMITED, np.minimum(layout.size, UNLIMITED))
        low, high = size * links.number("p_min_pu"), size * links.number("p_max_pu")
        low = np.where(links.flag("committable"), np.minimum(low, 0), low)
        own = gases.pure(layout.bus0)
        unclaimed = summed(own.T, layout.edge, len(layout.lead)).T[layout.edge] == 0
        books = own + unclaimed * (layout.head == layout.lead[layout.edge])[:, None]
        along = layout.sign > 0
        shares = (_shares(layout, np.maximum(np.where(way, high, -low), 0)) for way in (along, ~along))
        return cls(layout, gases, books, low, high, *shares, *_taps(layout))  # type: ignore[call-arg]

    def by_link(self, amounts: np.ndarray) -> np.ndarray:
        """Turn kmol of each gas in each edge into the MWh of the gases that each Link books."""
        return (amounts[..., self.layout.edge, :] * self.books) @ self.gases.content

    def flows(self, amounts: np.ndarray) -> np.ndarray:
        """Return each Link's `p0` from the flow of each gas in each edge."""
        power = self.by_link(amounts)
        return self.layout.sign * power * np.where(power >= 0, self.forward, self.backward)

    def draws(self, step: int, edge_shares: np.ndarray, junction_shares: np.ndarray) -> Draws:
        if not len(link := self.tap_link):
            return Draws()
        junction = self.layout.junction[self.tap_bus]
        power = (self.layout.sign * self.by_link(edge_shares))[link] * at(self.tap, step)
        amount = power / (junction_shares[junction] @ self.gases.content)
        forward, backward = at(self.forward, step)[link], at(self.backward, step)[link]
        return Draws(self.layout.edge[link], junction, amount * forward, -amount * backward)


def _shares(layout: Layout, room: np.ndarray) -> np.ndarray:
    total = summed(room, layout.head, len(layout.head))[:, layout.head]
    return filled(room / np.where(total > 0, total, np.nan), layout.head == np.arange(len(layout.head)))


def _taps(layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    links = layout.links
    buses, shares = [layout.bus1], [1 - links.number("efficiency")]
    for port in further_ports(links):
        buses.append(links.places(f"bus{port}", layout.buses))
        shares.append(-efficiency(links, port))
    bus, share = np.concatenate(buses), np.hstack(np.broadcast_arrays(*shares))
    used = (bus >= 0) & (share != 0).any(axis=0)
    return np.tile(np.arange(len(links)), len(buses))[used], bus[used], share[:, used]
