"""The gases of a network: that of each bus, and that which each source brings."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.attributes.simulation import VOLUME_SHARE
from gasgrid_pypsa.components.simulation.layout import Layout
from gasgrid_pypsa.components.simulation.ports import Ports
from gasgrid_pypsa.components.simulation.sheet import Scope
from gasgrid_pypsa.physics.compressibility import critical_point
from gasgrid_pypsa.physics.gases import NATURAL_GAS, Gas, built_in
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.pipes import content_per_kg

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

    @classmethod
    def read(cls, layout: Layout, ports: Ports) -> Gases:
        codes, words = layout.buses.words("carrier")
        used, codes = np.unique(codes, return_inverse=True)
        brought, sources = pd.factorize(ports.carrier)
        carriers = np.append(words[used], sources)
        table = _properties(layout.buses.scope, carriers)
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
        mixes = len(first) > 1 and (_meet(layout, of_bus) or bool((of_port != of_bus[ports.bus]).any()))
        kinds, local = Gas(*table[first].T), Gas(*table[codes].T)
        return cls(carriers[first].tolist(), kinds, local, known[codes], of_bus, of_port, mixes)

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
        return np.where(
            self.pure(buses), getattr(self.local, column)[buses, None], getattr(self.kinds, column)
        )


def _properties(scope: Scope, carriers: np.ndarray) -> np.ndarray:
    """Take each property from the Carrier, else from the built-in gas of that name, else its default."""
    sheet, defaults = scope.sheet("Carrier"), [INPUTS["Carrier"][column].default for column in Gas._fields]
    own = np.array([np.append(sheet.number(column)[0], np.nan) for column in Gas._fields]).T
    own = own[sheet.names.get_indexer(carriers)]
    fallback = np.reshape([built_in(name) or defaults for name in carriers], own.shape)
    return np.where(np.isnan(own), fallback, own)


def _meet(layout: Layout, of_bus: np.ndarray) -> bool:
    part = connected_parts(layout.junctions, layout.start, layout.end)[layout.junction]
    return len(np.unique(part * len(of_bus) + of_bus)) > len(np.unique(part))
