"""The scenarios of .scn files: bounds on flow and pressure, by nomination and node."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gasgrid_pypsa.io.files import refusal
from gasgrid_pypsa.io.gaslib.markup import FLOW, POWER, PRESSURE, Element, Quantities, parse

MOST_CELLS = 20_000_000
"""Nominations times nodes."""
_UNITS = {"flow": FLOW, "power": POWER, "pressure": PRESSURE}
_SIDES = {"lower": (0,), "upper": (1,), "both": (0, 1)}
_TYPES = {True: "entry", False: "exit"}


@dataclass
class Nomination:
    """Each array holds a lower and an upper bound, NaN where the file gives none."""

    path: Path
    id: str
    flow: np.ndarray
    """In m³/s, for each source and sink."""
    power: np.ndarray
    pressure: np.ndarray
    """For each node."""
    listed: set[str]


class Nominations:
    """Reads the scenarios for one network, whose sources and sinks are `ends`."""

    def __init__(self, ends: pd.DataFrame, read: Quantities) -> None:
        self.read = read
        self.all: list[Nomination] = []
        self._types = {name: _TYPES[bool(entry)] for name, entry in ends.is_entry.items()}
        self._ends = {name: i for i, name in enumerate(ends.index)}
        self._buses = {name: i for i, name in enumerate(read.draft.buses)}

    def add_file(self, path: Path) -> None:
        root = parse(path)
        if root.tag != "boundaryValue" or not root.all("scenario"):
            raise refusal(path, "a nomination: <boundaryValue> with a <scenario>", root.line)
        self.read.pass_over(root, ("scenario",))
        for scenario in root.all("scenario"):
            if (len(self.all) + 1) * len(self._buses) > MOST_CELLS:
                raise refusal(path, f"at most {MOST_CELLS:,} nominations times nodes", scenario.line)
            self.all.append(self._scenario(scenario))

    def bounds(self, quantity: str) -> np.ndarray:
        """Return an array over the two sides, the nominations, and the nodes that have this quantity."""
        return np.stack([getattr(nomination, quantity) for nomination in self.all], axis=1)

    def names(self) -> pd.Index:
        """Name the snapshots in the shortest way that tells them apart."""
        distinct = (names for names in _namings(self.all) if all(names) and len(set(names)) == len(names))
        return pd.Index(next(distinct), dtype=object)

    def _scenario(self, scenario: Element) -> Nomination:
        flow, pressure = (np.full((2, len(nodes)), np.nan) for nodes in (self._ends, self._buses))
        nomination = Nomination(scenario.path, scenario.get("id"), flow, flow.copy(), pressure, set())
        self.read.pass_over(scenario, ("node",))
        for node in scenario.all("node"):
            self._node(node, nomination)
        absent = [i for name, i in self._ends.items() if name not in nomination.listed]
        self.read.assumptions.add(
            "Sources and sinks that a nomination does not list ({count}) have no flow.", len(absent)
        )
        if self.read.flag(scenario, "defaultPowerAndFlowZero", default=False):
            absent = np.flatnonzero(np.isnan([*nomination.flow, *nomination.power]).all(axis=0)).tolist()
        nomination.flow[:, absent] = 0.0
        return nomination

    def _node(self, node: Element, nomination: Nomination) -> None:
        name, draft = node.get("id"), self.read.draft
        if name not in self._buses:
            draft.is_known(node.origin, "id", name, self._buses)
            return
        if name in nomination.listed:
            draft.refuse(node.origin, "id", name, "each node once in a scenario")
            return
        nomination.listed.add(name)
        if name in self._types and node.get("type") not in (self._types[name], ""):
            draft.refuse(
                node.origin, "type", node.get("type")[:40], f"'{self._types[name]}', as in the network"
            )
        self.read.pass_over(node, _UNITS)
        for child in node.children:
            if child.tag in _UNITS:
                self._bound(node, child, nomination)
        if any(child.tag == "pressure" for child in node.children):
            self._require_room(node, nomination.pressure[:, self._buses[name]])

    def _bound(self, node: Element, child: Element, nomination: Nomination) -> None:
        draft, value = self.read.draft, self.read.value(node, child, _UNITS[child.tag])
        position = (self._buses if child.tag == "pressure" else self._ends).get(node.get("id"))
        if position is None:
            if value != 0:
                draft.refuse(node.origin, child.tag, "given", "none, since the node is no source or sink")
            return
        if child.get("bound") not in _SIDES:
            draft.refuse(
                node.origin, f"the bound of {child.tag}", child.get("bound")[:40], "lower, upper or both"
            )
        pair = getattr(nomination, child.tag)[:, position]
        for side in _SIDES.get(child.get("bound"), ()):
            if not math.isnan(pair[side]) and pair[side] != value:
                draft.refuse(node.origin, child.tag, "given twice", "each bound once")
            pair[side] = value
        if pair[0] > pair[1]:
            draft.refuse(node.origin, "", None, f"a lower bound of {child.tag} that is at most the upper")

    def _require_room(self, node: Element, pair: np.ndarray) -> None:
        bus = self.read.draft.buses[node.get("id")]
        low, high = bus["pressure_min"], bus["pressure_max"]
        if pair[0] > high + 1e-9 or pair[1] < low - 1e-9 or pair[1] <= 0:
            value = float(pair[0] if pair[0] > high else pair[1])
            self.read.draft.refuse(
                node.origin, "pressure", value, f"bounds that meet the network's {low:g} to {high:g} bar"
            )


def _namings(nominations: Sequence[Nomination]) -> Iterator[list[str]]:
    yield [one.path.stem for one in nominations]
    yield [one.id for one in nominations]
    yield [f"{one.path.stem} {one.id}" for one in nominations]
    yield [f"{one.path.stem} #{number}" for number, one in enumerate(nominations, 1)]
