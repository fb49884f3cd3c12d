"""The coefficients of the edges for any mixture, with flows in kmol/h.

For an ideal mixture the drop in squared pressure goes with mass flow times molar flow, and so with
M·Z·T·x·|x|. The gas that a pipe holds goes with p/(Z·T).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.views import at, filled
from gasgrid_pypsa.physics import mixtures
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.physics.compressibility import soave
from gasgrid_pypsa.physics.gas_flow import RealGas
from gasgrid_pypsa.physics.real_gas import IDEAL, Fluid, Fluids
from gasgrid_pypsa.physics.sums import summed
from gasgrid_pypsa.simulation.gases import Gases
from gasgrid_pypsa.simulation.topology import Topology

_BY_GAS = ("temperature", "compressibility", "viscosity", "heat_capacity_ratio", "fluids")
UNIT_SOUND = physics.sound_speed_squared(1.0, 1.0, 1.0)


class Coefficients(NamedTuple):
    """By edge. The first five are those of `Equations`."""

    resistance: np.ndarray
    reynolds: np.ndarray
    roughness: np.ndarray
    head0: np.ndarray
    head1: np.ndarray
    capacity: np.ndarray
    """The kmol held for each bar."""
    real: RealGas | None

    def held(self, p0: np.ndarray, p1: np.ndarray) -> np.ndarray:
        """Return the kmol in each edge."""
        ends = (p0, p1) if self.real is None else map(self.real.held, (p0, p1))
        return np.asarray(physics.linepack(self.capacity, *ends))


@dataclass(frozen=True)
class Pipes:
    """What does not depend on the gas, as snapshots by edges. `drag` and `volume` are for M·Z·T = 1."""

    gases: Gases
    drag: np.ndarray
    volume: np.ndarray
    stated_drag: np.ndarray
    stated_volume: np.ndarray
    colebrook: np.ndarray
    assumed: np.ndarray
    """Where the friction is that of fully turbulent flow on the default roughness."""
    area: np.ndarray
    girth: np.ndarray
    roughness: np.ndarray
    rise: np.ndarray
    resists: np.ndarray
    """Where the equation is that of a passive pipe or a resistor."""
    sections: np.ndarray
    slowness: np.ndarray
    """L²·λ/D in km² per mm, which sets how long pressure takes to cross a pipe."""
    temperature: np.ndarray
    """Edges by gases, like the rest."""
    compressibility: np.ndarray
    viscosity: np.ndarray
    heat_capacity_ratio: np.ndarray
    fluids: np.ndarray

    @classmethod
    def read(cls, topology: Topology, gases: Gases, friction: str) -> Pipes:
        diameter, wall, factor, drag_factor = (
            topology.described(topology.kin.number(key))
            for key in ("diameter", "roughness", "friction", "drag_factor")
        )
        length, count, is_resistor = _length(topology), _count(topology), topology.role == "resistor"
        stated_drag, stated_volume = _stated(topology, gases, ~np.isnan(length * diameter))
        derived = np.isnan(stated_drag) & np.isnan(factor) & np.isin(topology.role, ("pipe", "active"))
        colebrook = derived & (~np.isnan(wall) & (friction == "auto") | (friction == "colebrook"))
        roughness = filled(wall, INPUTS["Link"]["roughness"].default) / diameter
        factor = np.where(colebrook, 1.0, filled(factor, physics.rough_friction(1.0, roughness)))
        sections = np.fmax(topology.described(_positive(topology.kin.number("stations"))), 1)
        length, drag_factor = (
            np.where(is_resistor, np.nan, length),
            np.where(is_resistor, drag_factor, np.nan),
        )
        weymouth, held = physics.coefficients(
            length, diameter, factor, UNIT_SOUND, 1.0, sections, drag_factor
        )
        drag, volume = filled(stated_drag, weymouth**-2.0) / count**2, filled(stated_volume, held) * count
        bus0, bus1, height = (
            topology.bus0[topology.lead],
            topology.bus1[topology.lead],
            topology.buses.number("elevation", 0.0),
        )
        resists, stores = (np.isin(topology.role, ("pipe", "active", *more)) for more in (["resistor"], []))
        return cls(
            gases,
            np.where(resists, drag, 0.0),
            filled(volume, 0.0) * stores,
            ~np.isnan(stated_drag),
            ~np.isnan(stated_volume),
            colebrook,
            derived & np.isnan(wall) & (friction == "auto"),
            np.where(stores, count * physics.area(diameter), np.nan),
            count * np.pi * diameter / 1000,
            filled(roughness, 0.0),
            (height[0, bus1] - height[0, bus0]) * resists,
            resists & (topology.role != "active"),
            sections,
            length**2
            * filled(np.where(colebrook, np.nan, factor), physics.rough_friction(1.0, roughness))
            / diameter,
            *(gases.near(key, bus0) for key in _BY_GAS),
        )

    def cut(self, origin: np.ndarray, pieces: np.ndarray) -> Pipes:
        """Describe segments, each one of `pieces` of the edge `origin`."""
        by_edge = {
            key: getattr(self, key)
            for key in vars(self)
            if key in self.__dataclass_fields__ and key != "gases"
        }
        parts = {key: each[origin] if key in _BY_GAS else each[..., origin] for key, each in by_edge.items()}
        return replace(self, **parts | {key: parts[key] / pieces for key in ("drag", "volume", "rise")})

    @cached_property
    def real(self) -> Fluids | None:
        return Fluids(self.fluids) if any(fluid is not IDEAL for fluid in self.fluids.flat) else None

    def _weights(self, shares: np.ndarray) -> np.ndarray:
        """Return the weights of `RealGas`."""
        return np.asarray(shares * np.where(self._is_ideal, 1.0, self.compressibility))

    @cached_property
    def _is_ideal(self) -> np.ndarray:
        return np.reshape([fluid is IDEAL for fluid in self.fluids.flat], self.fluids.shape)

    def real_gas_factor(self, shares: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """Return Z·T of the gas in each edge at a pressure, by each gas's real or constant Z."""
        if self.real is None:
            return self.gas_factor(shares)
        thinness = self._weights(shares) / self.real(Fluid.compressibility, pressure[..., None])
        return np.asarray(self.gas_factor(shares) / thinness.sum(axis=-1))

    def gas_factor(self, shares: np.ndarray, pressure: np.ndarray | None = None) -> np.ndarray:
        """Return Z·T of the gas in each edge: with the constant Z of its gases, or at a pressure."""
        if pressure is None:
            return (shares * self.temperature * self.compressibility).sum(axis=-1)
        temperature = (shares * self.temperature).sum(axis=-1)
        return temperature * soave(pressure, temperature, shares, self.gases.critical)

    def reynolds(self, step: int | slice, shares: np.ndarray) -> np.ndarray:
        """Return Re = 4·ṁ/(π·D·μ) for a flow of 1 kmol/h."""
        viscosity = mixtures.viscosity(shares, self.viscosity, self.gases.molar_mass)
        return (
            4
            * (shares @ self.gases.molar_mass)
            / physics.SECONDS_PER_HOUR
            / (at(self.girth, step) * viscosity)
        )

    def filled_with(self, step: int | slice, shares: np.ndarray, pressure: np.ndarray | None) -> Coefficients:
        """Return the coefficients for mole shares, with Z at a mean `pressure` unless W or β is given."""
        mass, constant = shares @ self.gases.molar_mass, self.gas_factor(shares)
        actual = constant if pressure is None else self.gas_factor(shares, pressure)
        moving = np.where(at(self.stated_drag, step), constant, actual)
        head0, head1 = physics.head_factors(self.rise, sound2 := UNIT_SOUND * moving / mass)
        real = None
        if self.real is not None:
            flows, stores = (~at(stated, step) for stated in (self.stated_drag, self.stated_volume))
            head = physics.GRAVITY * self.rise / sound2
            real = RealGas(self.real, self._weights(shares), flows & self.resists, stores, head)
        return Coefficients(
            at(self.drag, step) * mass * moving,
            np.where(at(self.colebrook, step), self.reynolds(step, shares), 0.0),
            at(self.roughness, step),
            head0**2,
            head1**2,
            at(self.volume, step) / np.where(at(self.stated_volume, step), constant, actual),
            real,
        )


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def _length(topology: Topology) -> np.ndarray:
    lengths = (topology.kin.number(key) for key in ("length", "length_original"))
    return filled(*(topology.described(_positive(length)) for length in lengths))


def _count(topology: Topology) -> np.ndarray:
    """Return how many parallel standard pipes each edge is."""
    kin = topology.kin
    grows = kin.flag("p_nom_extendable") & ~kin.flag("candidate") & kin.equals("gas_role", "pipe")
    module, present = (_positive(np.where(grows, kin.number(key), 0.0)) for key in ("p_nom_mod", "p_nom"))
    standard = filled(*map(topology.described, (kin.number("p_nom_standard"), filled(module, present))))
    own = np.where(topology.head == topology.lead[topology.edge], topology.size, 0.0)
    size = np.maximum(
        *(
            summed(np.where(topology.sign == way, own, 0.0), topology.edge, len(topology.lead))
            for way in (1, -1)
        )
    )
    return filled(_positive(size / standard), 1.0)


def _stated(topology: Topology, gases: Gases, has_geometry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn a given W and β, which are for the gas of their Link's buses, into drag and volume.

    Geometry wins over those of a gas that the pipe does not carry in this period.
    """
    kin = topology.kin
    weymouth, held = kin.number("weymouth"), kin.number("linepack_per_bar")
    if not (np.isnan(weymouth).all() and np.isnan(held).all()):
        bus = kin.places("bus0", topology.buses)
        factor = np.asarray(gases.local.temperature * gases.local.compressibility)[bus]
        content, mass = gases.content[gases.of_bus[bus]], gases.molar_mass[gases.of_bus[bus]]
        weymouth, held = (content / weymouth) ** 2 / (mass * factor), held / content * factor
        carried, exists = (
            topology.kin_edge * len(gases.names) + gases.of_bus[bus],
            np.isin(kin.rows, topology.links.rows),
        )
        outdated = ~np.isin(carried, carried[exists]) & has_geometry[:, topology.kin_edge]
        weymouth, held = (np.where(outdated, np.nan, each) for each in (weymouth, held))
    return topology.described(weymouth), topology.described(held)
