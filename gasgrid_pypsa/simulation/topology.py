"""The junctions and edges that a network's gas buses and Links make in one period.

Links that share a `pipe` are one edge, and their matching ends one junction. A pipe's inlet boost is an
edge of its own, into an inner junction, and its end station an edge out of one. These come after all others.
A pipe that is cut keeps its edge for its first segment.
The further segments come before the boosts, and the junctions between them last of all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.attributes import INNER_PRESSURE
from gasgrid_pypsa.components.gas.outages import is_switched
from gasgrid_pypsa.components.planning.candidates import in_service
from gasgrid_pypsa.components.ports import port_numbers
from gasgrid_pypsa.components.views import Reader, TableView, filled
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.sums import summed

SOURCES = ("Generator", "Store", "StorageUnit", "Link", "Process", "Line", "Transformer")

BOOSTS = ("boost", "end_boost")
"""The roles of the edges that stand for the stations at a pipe's two ends."""


@dataclass(frozen=True)
class Topology:
    buses: TableView
    junction: np.ndarray
    """By bus."""
    links: TableView
    """The gas Links that exist."""
    bus0: np.ndarray
    bus1: np.ndarray
    size: np.ndarray
    edge: np.ndarray
    sign: np.ndarray
    """By Link: 1 if it points along its edge, or −1."""
    head: np.ndarray
    """By Link: the first Link of its pipe between the same two buses, which books that gas's linepack."""
    lead: np.ndarray
    """By edge: its first Link."""
    kin: TableView
    """The Links whose columns describe an edge, even if they do not exist; the first to be asked first."""
    kin_edge: np.ndarray
    role: np.ndarray
    """By edge: its `gas_role`, `boost`, `end_boost`, `loss` for a fixed drop, or `active` for such a pipe."""
    start: np.ndarray
    end: np.ndarray
    boosted: np.ndarray
    """The pipe of each boost's edge: first those with one at their inlet, then those with an end station."""
    junctions: int
    absent: TableView
    """The gas Links that do not exist."""
    whole: np.ndarray
    """By edge: the first segment of its pipe, or itself."""
    number: np.ndarray
    """By edge: its place among its pipe's segments."""

    @classmethod
    def read(cls, reader: Reader, built: bool) -> Topology:
        every = reader.view("Link")
        every = every.take(np.flatnonzero(~every.equals("gas_role", "")))
        buses, bus0, bus1 = _gas_buses(reader, every)
        size, turned = _sizes(every, built), every.flag("reversed")
        exists = _in_service(every) & (size > 0)
        order = np.lexsort((turned, ~exists))
        pipe = _pipe_numbers(every)
        lead = _firsts(pipe, order)
        pair = pd.factorize(np.minimum(bus0, bus1) * len(buses) + np.maximum(bus0, bus1))[0]
        head = _firsts(pipe * len(every) + pair, order)
        sign = np.where((bus0 == bus0[head]) == (turned[head] == turned[lead]), 1, -1)
        tail, tip = np.where(sign > 0, bus0, bus1), np.where(sign > 0, bus1, bus0)
        junction = np.arange(len(buses))
        if (joins := exists & (head != lead)).any():
            ends = np.stack([tail, tip])
            junction = connected_parts(len(buses), ends[:, joins].ravel(), ends[:, lead[joins]].ravel())
        leads, place = np.flatnonzero(exists & (lead == np.arange(len(lead)))), np.cumsum(exists) - 1
        edge, kin = np.searchsorted(leads, lead), order[exists[lead[order]]]
        role, boosted = _roles(every.take(leads))
        count, start, end = junction.max(initial=-1) + 1, junction[bus0[leads]], junction[bus1[leads]]
        inner, at_end = count + np.arange(len(boosted)), role[len(leads) :] == "end_boost"
        start = np.append(start, np.where(at_end, inner, start[boosted]))
        end = np.append(end, np.where(at_end, end[boosted], inner))
        start[boosted[~at_end]], end[boosted[at_end]] = inner[~at_end], inner[at_end]
        by_link = (values[exists] for values in (bus0, bus1, size, edge, sign, place[head]))
        by_edge = (place[np.append(leads, leads[boosted])], every.take(kin), edge[kin], role, start)
        links = every.take(np.flatnonzero(exists))
        return cls(
            buses,
            junction,
            links,
            *by_link,
            *by_edge,
            end,
            boosted,
            count + len(inner),
            every.take(~exists),
            np.arange(len(role)),
            np.zeros(len(role), int),
        )  # type: ignore[call-arg, arg-type]

    def cut(self, pieces: np.ndarray) -> tuple[Topology, np.ndarray]:
        """Cut each edge into segments. Return too the earlier edge that each one is part of."""
        count, further = len(self.lead) - len(self.boosted), np.repeat(np.arange(len(pieces)), pieces - 1)
        origin = np.concatenate([np.arange(count), further, self.boosts])
        added, inner = count + np.arange(len(further)), self.junctions + np.arange(len(further))
        number, whole = np.zeros(len(origin), int), np.arange(len(origin))
        number[added], whole[added] = 1 + np.arange(len(further)) - np.searchsorted(further, further), further
        start, end = self.start[origin], self.end[origin]
        start[added], end[np.where(number[added] == 1, further, added - 1)] = inner, inner
        edges = {"lead": self.lead[origin], "role": self.role[origin], "start": start, "end": end}
        return replace(
            self, **edges, junctions=self.junctions + len(inner), whole=whole, number=number
        ), origin  # type: ignore[arg-type]

    @cached_property
    def pieces(self) -> np.ndarray:
        """By edge: how many segments its pipe has."""
        return np.asarray(np.bincount(self.whole)[self.whole])

    @cached_property
    def further(self) -> np.ndarray:
        """The edges that are not the first segment of their pipe. Each starts at an inner junction."""
        return np.flatnonzero(self.number)

    @cached_property
    def last(self) -> np.ndarray:
        """By edge: the last segment of its pipe."""
        last = np.arange(len(self.whole))
        last[self.whole[self.further]] = self.further
        return np.asarray(last[self.whole])

    @cached_property
    def share_at_inlet(self) -> np.ndarray:
        """By edge: the part of its gas that the Store at its pipe's inlet books."""
        return np.asarray(1 - (self.number + 0.5) / self.pieces)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up the last axis over each pipe's segments, at its first."""
        return summed(values, self.whole, len(self.whole)) if len(self.further) else values

    def segments_of(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """List the segments of some pipes: the position of each one's pipe in `edges`, and the segment."""
        if not len(self.further):
            return np.arange(len(edges)), edges
        position, segment = np.nonzero(edges[:, None] == self.whole)
        return position, segment

    @cached_property
    def edges(self) -> TableView:
        return self.links.take(self.lead)

    def shut(self, replay: bool) -> np.ndarray:
        """Snapshots by edges: where all of an edge's Links are out, by their limits or in a replay."""
        links = self.links
        out = (links.number("p_max_pu") == 0) & (links.number("p_min_pu") == 0)
        if replay and is_switched(links.reader.n, links.names).any():
            whole = links.flag("maintainable") & (links.number("maintenance_pu") >= 1)
            out = out | (links.flag("committable") & (links.result("status", 1.0) < 0.5))
            out = out | (whole & (links.result("maintenance") > 0.5))
        shut = summed(1.0 * ~out, self.edge, len(self.lead)) == 0
        shut[:, self.boosts] = False
        return np.asarray(shut[:, self.whole])

    @property
    def boosts(self) -> np.ndarray:
        return np.arange(len(self.lead) - len(self.boosted), len(self.lead))

    @cached_property
    def inlet_boost(self) -> np.ndarray:
        """By edge: the one that books its compression. That is its pipe's boost, or else itself."""
        booked, first = np.arange(len(self.lead)), self.role[self.boosts] == "boost"
        booked[self.boosted[first]] = self.boosts[first]
        booked[self.boosts] = booked[self.boosted]
        return booked

    @cached_property
    def home(self) -> np.ndarray:
        """By junction: its first bus, or for an inner junction the bus that its pipe starts at."""
        first = np.unique(self.junction, return_index=True)[1]
        return np.append(first, self.bus0[self.lead[np.append(self.boosted, self.further)]])

    def described(self, values: np.ndarray) -> np.ndarray:
        """Give each edge the first value that one of its `kin` has."""
        found = np.full((len(values), len(self.lead)), np.nan)
        if len(self.kin_edge) + len(self.boosted) + len(self.further) == len(self.lead):
            found[:, self.kin_edge] = values
            return found[:, self.whole]
        left = np.arange(len(self.kin_edge))
        while len(left):
            edge, first = np.unique(self.kin_edge[left], return_index=True)
            found[:, edge] = filled(found[:, edge], values[:, left[first]])
            left = np.delete(left, first)
        return found[:, self.whole]

    def along(self, flows: np.ndarray) -> np.ndarray:
        """Add the flows of Links up to those of the edges."""
        total = summed(flows * self.sign, self.edge, len(self.lead))
        total[:, self.boosts] = total[:, self.boosted]
        return np.asarray(total[:, self.whole])

    def pressures(self, by_bus: np.ndarray) -> np.ndarray:
        """Return the pressure of each junction. The inner ones are those of the pipes' result."""
        pressure = self.by_junction(by_bus, np.fmax)
        for role, inner, bus, sign in (
            ("boost", self.end, self.start, 1),
            ("end_boost", self.start, self.end, -1),
        ):
            edges = np.flatnonzero(self.role == role)
            boost = filled(self.edges.take(edges).result(role), 0.0)
            pressure[:, inner[edges]] = pressure[:, bus[edges]] + sign * boost
        for number in np.unique(self.number[self.further]):
            edges = np.flatnonzero(self.number == number)
            pressure[:, self.start[edges]] = self.edges.take(edges).result(
                f"{INNER_PRESSURE}{number}", np.nan
            )
        return pressure

    def by_junction(self, values: np.ndarray, choose: np.ufunc) -> np.ndarray:
        """Reduce numbers by bus with `np.fmin` or `np.fmax`. An inner junction gets NaN."""
        found = np.full((self.junctions, len(values)), np.nan)
        choose.at(found, self.junction, values.T)
        return found.T


def _gas_buses(reader: Reader, links: TableView) -> tuple[TableView, np.ndarray, np.ndarray]:
    """Return the buses of the grid, and each Link's two among them.

    They have a pressure limit or an end of a gas Link, or are of such a bus's gas with nothing but Loads.
    """
    buses = reader.view("Bus")
    bus0, bus1 = links.places("bus0", buses), links.places("bus1", buses)
    chosen = ~(np.isnan(buses.number("pressure_min")) & np.isnan(buses.number("pressure_max"))).all(axis=0)
    chosen[bus0] = chosen[bus1] = True
    codes = buses.words("carrier")[0]
    if (alike := ~chosen & np.isin(codes, codes[np.append(bus0, bus1)])).any():
        chosen |= alike & _reached(buses, ["Load"]) & ~_reached(buses, SOURCES)
    place = np.cumsum(chosen) - 1
    return buses.take(np.flatnonzero(chosen)), place[bus0], place[bus1]


def _reached(buses: TableView, components: Sequence[str]) -> np.ndarray:
    """Say which buses have a port of one of these components."""
    reached = np.zeros(len(buses) + 1, bool)
    for view in map(buses.reader.view, components):
        for port in port_numbers(view.table):
            reached[view.places(f"bus{port}", buses)] = True
    return reached[:-1]


def _sizes(links: TableView, built: bool) -> np.ndarray:
    """Return the capacities. A grid that states none at all has no limits."""
    size = links.size(built)
    return size if built or size.any() or links.flag("p_nom_extendable").any() else size + np.inf


def _in_service(links: TableView) -> np.ndarray:
    """Say which Links exist. The network's plan decides on candidates, and on the Links that they replace."""
    if not (candidate := links.flag("candidate")).any():
        return links.active()
    planned = in_service(links.reader.n, links.names).isel(
        snapshot=links.reader.positions[0], missing_dims="ignore"
    )
    return np.where(candidate, links.flag("active"), links.active()) & planned.to_numpy()


def _pipe_numbers(links: TableView) -> np.ndarray:
    codes, labels = links.words("pipe")
    shared = (labels != "")[codes] & links.equals("gas_role", "pipe")
    return np.where(shared, len(links) + pd.factorize(labels)[0][codes], np.arange(len(links)))


def _firsts(groups: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return for each entry the one of its group that comes first in `order`."""
    codes = pd.factorize(groups)[0]
    first = np.full(len(groups), len(groups))
    np.minimum.at(first, codes[order], np.arange(len(order)))
    return order[first[codes]]


def _roles(edges: TableView) -> tuple[np.ndarray, np.ndarray]:
    """Return the role of each edge, boosts included, and the pipes that have a boost."""
    codes, words = edges.words("gas_role")
    role = words.astype("U10")[codes]
    role[(role == "resistor") & ~np.isnan(edges.number("pressure_loss")).all(axis=0)] = "loss"
    role[(role == "pipe") & (edges.equals("pipe_law", "active"))] = "active"
    lifts = (edges.number("boost_max") > 1) | (edges.number("ratio_set") > 0)
    boosted = np.flatnonzero(
        (role == "pipe") & (lifts | (edges.number("outlet_pressure_set") > 0)).any(axis=0)
    )
    ended = boosted[edges.take(boosted).flag("end_station")]
    return np.append(role, np.repeat(BOOSTS, [len(boosted), len(ended)])), np.append(boosted, ended)
