"""What each valve and station is told to do: by its columns, or by the result that is replayed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.components.attributes import BYPASS, CLOSED, FORWARD, REVERSE
from gasgrid_pypsa.components.record import has_pressures
from gasgrid_pypsa.components.views import TableView, at, filled
from gasgrid_pypsa.physics.stations import Stations
from gasgrid_pypsa.simulation.topology import BOOSTS, Topology

WORKING = ("compressor", "regulator", "active", *BOOSTS)


class Side(NamedTuple):
    """The fields of `Stations` for one direction."""

    outlet: np.ndarray | float = np.inf
    ratio_min: np.ndarray | float = 1.0
    ratio_max: np.ndarray | float = 1.0
    drop_min: np.ndarray | float = -np.inf
    drop_max: np.ndarray | float = np.inf
    spare: np.ndarray | float = 1.0

    def unless(self, chosen: np.ndarray, other: Side) -> Side:
        return Side(*(np.where(chosen, new, old) for old, new in zip(self, other, strict=True)))


def at_ratio(ratio: np.ndarray) -> Side:
    return Side(ratio_min=ratio, ratio_max=ratio, spare=ratio)


class Replayed(NamedTuple):
    """The result that is replayed: each edge's flow in MW, and each junction's pressure or NaN."""

    flow: np.ndarray
    pressure: np.ndarray

    @classmethod
    def read(cls, topology: Topology, has_pressure: bool) -> Replayed:
        pressure = topology.pressures(topology.buses.result("pressure", np.nan))
        known = (pressure > 0) & has_pressure
        return cls(topology.along(topology.links.result("p0")), np.where(known, pressure, np.nan))


@dataclass(frozen=True)
class SetPoints:
    """Arrays of snapshots by stations, for the edges without resistance."""

    edge: np.ndarray
    view: TableView
    role: np.ndarray
    mode: np.ndarray
    sides: np.ndarray
    """Snapshots by the fields of `Side` by two sides by stations."""
    passes: np.ndarray
    flow: np.ndarray
    free: np.ndarray
    steers: np.ndarray
    """Where a station would hold the pressure of its outlet bus, if that were fixed."""
    unset: np.ndarray
    """Where it has a choice, and no set point."""

    replayed: np.ndarray
    """Where it runs as it was solved."""

    @classmethod
    def read(
        cls, topology: Topology, low: np.ndarray, high: np.ndarray, solved: Replayed | None, shut: np.ndarray
    ) -> SetPoints:
        """`low` and `high` are the junctions' pressure limits."""
        edge = np.flatnonzero(~np.isin(topology.role, ("pipe", "resistor")))
        view, role = topology.edges.take(edge), topology.role[edge]
        boosts = np.isin(role, BOOSTS)
        start, end, middle = topology.start[edge], topology.end[edge], filled((low + high) / 2, high)
        forth, back = (
            _side(view, role, high[:, end], middle[:, start]),
            _side(view, role, high[:, start], middle[:, end]),
        )
        mode, found = (
            np.where(boosts, np.nan, view.number("mode_set")),
            np.zeros((1, len(edge)), bool),
        )
        station = np.isin(role, WORKING) & ~boosts
        flow = np.where(station & (solved is None), view.number("p_set"), np.nan)
        steers = (
            station
            & (forth.ratio_min < forth.ratio_max)
            & np.isnan(flow)
            & (np.isnan(mode) | (mode == FORWARD))
        )
        if solved is not None:
            mode = np.where(boosts, np.nan, _solved_mode(view, mode))
            pipe_end = topology.end[topology.last[topology.edge[topology.lead[edge]]]]
            ceiling = np.fmax(high[:, start], high[:, pipe_end])
            forth = _lifting(forth, role, solved.flow[:, edge], ceiling, view.number("boost_max", 1.0))
            steers = steers & (np.isnan(mode) | (mode == FORWARD))
            forth, found = _replayed(topology, edge, forth, solved, mode, steers & (low == high)[:, end])
            mode = np.where(role == "loss", np.nan, mode)
        mode = np.where(shut[:, edge], CLOSED, mode)
        sides, passes, free = _ways(view, role, mode, found, forth, back)
        unset = steers & np.isnan(view.number("outlet_pressure_set")) & ~found
        return cls(
            edge,
            view,
            role,
            mode,
            sides,
            passes,
            np.where(mode == BYPASS, np.nan, flow),
            free,
            steers,
            unset,
            found,
        )

    def stations(self, step: int, content: np.ndarray) -> Stations:
        """`content` is the MWh in a kmol of each edge's gas."""
        flow = at(self.flow, step) / content[self.edge]
        return Stations(self.edge, *at(self.sides, step), at(self.passes, step), flow, at(self.free, step))  # type: ignore[call-arg]


def _side(view: TableView, role: np.ndarray, ceiling: np.ndarray, inlet: np.ndarray) -> Side:
    """Hold the set ratio or outlet pressure, or else the highest outlet pressure that is allowed."""
    ratio, outlet = (  # a pipe's set points are for the station at its inlet
        np.where(role == "end_boost", np.nan, view.number(key))
        for key in ("ratio_set", "outlet_pressure_set")
    )
    target = filled(outlet, filled(np.fmin(view.number("outlet_pressure_max"), ceiling), np.inf))
    unbounded = (role != "regulator") & (~np.isnan(outlet) | ((role == "active") & np.isfinite(target)))
    most = np.where(role == "boost", view.number("boost_max"), view.number("ratio_max"))
    most, least = (
        filled(most, np.where(unbounded, np.inf, 1.0)),
        view.number("ratio_min", role != "regulator"),
    )
    spare = np.where(np.isfinite(target / inlet) & (role != "regulator"), target / inlet, 1.0)
    drops = view.number("pressure_drop_min", -np.inf), view.number("pressure_drop_max", np.inf)
    side = Side(target, least, most, *drops, np.clip(spare, least, most))
    idle = ~np.isin(role, WORKING) | (np.isin(role, BOOSTS) & np.isnan(outlet))
    return side.unless(idle, Side()).unless(~np.isnan(ratio), at_ratio(ratio))


def _solved_mode(view: TableView, otherwise: np.ndarray) -> np.ndarray:
    """Return the modes of a result that has them."""
    if not has_pressures(view.reader.n):
        return otherwise
    return filled(view.result("mode", np.nan), otherwise)


def _lifting(side: Side, role: np.ndarray, flow: np.ndarray, ceiling: np.ndarray, most: np.ndarray) -> Side:
    """Let each boost without a set point lift forward flow to the `ceiling`."""
    unset = (role == "boost") & (side.ratio_max == 1) & (flow > 0)
    return side.unless(unset, Side(filled(ceiling, np.inf), ratio_max=most))


def _replayed(
    topology: Topology, edge: np.ndarray, side: Side, solved: Replayed, mode: np.ndarray, pinned: np.ndarray
) -> tuple[Side, np.ndarray]:
    """Keep the solved ratios, or the outlet pressure of regulators and of `pinned` outlets. Say where."""
    role, outlet = topology.role[edge], solved.pressure[:, topology.end[edge]]
    ratio = outlet / solved.pressure[:, topology.start[edge]]
    found = ~np.isnan(ratio) & (role != "loss")
    least, most = np.minimum(side.ratio_min, ratio), np.maximum(side.ratio_max, ratio)
    holds = (filled(mode, FORWARD) == FORWARD) & (pinned | ((role == "regulator") & (ratio < 1 - 1e-4)))
    return side.unless(found, at_ratio(ratio).unless(holds, Side(outlet, least, most, spare=ratio))), found


def _ways(
    view: TableView, role: np.ndarray, mode: np.ndarray, found: np.ndarray, forth: Side, back: Side
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return `sides`, `passes` and `free` for some modes. Stations `found` keep their solved ratio."""
    both = view.flag("two_way")
    switches, opened, turned = (
        both | view.flag("bypass"),
        (mode == BYPASS) & ~found,
        (mode == REVERSE) & ~found,
    )
    backs = (view.number("p_min_pu") < 0) & (switches | (role != "regulator"))
    loss = view.number("pressure_loss", 0.0)
    losing = Side(ratio_min=0.0, drop_min=loss, drop_max=loss)
    forth = forth.unless(role == "loss", losing).unless(opened, Side())
    back = back.unless(~both & ~turned, Side()).unless(role == "loss", losing)
    passive = np.isin(role, ("valve", "short_pipe", *BOOSTS))
    free = passive | (mode == BYPASS) | (backs & (role != "loss") & (~switches | found) & ~turned)
    backwards = turned | (~free & np.isnan(mode) & ((role == "loss") | (backs & switches)))
    sides = np.stack(np.broadcast_arrays(*forth, *back, mode)[:-1], axis=1)
    sides = sides.reshape(len(sides), 2, len(Side._fields), len(role)).swapaxes(1, 2)
    return sides, np.stack(np.broadcast_arrays((mode != CLOSED) & ~turned, backwards), axis=1), free
