"""Flows at the ends of Links, velocities and compressor power, from a result's flows and pressures."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis.dataset import assets
from gasgrid_pypsa.analysis.dataset.solved import Arrays, SolvedNetwork
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names, store_names
from gasgrid_pypsa.components.gas.grid import gas_links, sharing_of
from gasgrid_pypsa.components.gas.pipes import as_given
from gasgrid_pypsa.physics import mixtures, pipes
from gasgrid_pypsa.physics.sums import summed

GAS = ("molar_mass", "heating_value", "temperature", "compressibility")


def link_flows(s: SolvedNetwork) -> Arrays:
    """Half of each change of linepack is drawn at either end, by the pipe's two Stores."""
    names = s.table("Link").index
    stores = store_names(names)
    released = s.result("Store", "p", stores) * stores.isin(auxiliary_names(s.n, "Store"))
    start, end = np.split(released, 2, axis=-1)
    return {
        "flow_in": s.result("Link", "p0", names) - start,
        "flow_out": end - s.result("Link", "p1", names),
    }


def gas_state(s: SolvedNetwork, flows: Arrays) -> Arrays:
    """Return velocity and compressor power. A simulation has its own, with its mixtures and its Z."""
    names = s.table("Link").index
    if "simulation" in s.record:
        return {key: s.result("Link", key, names, np.nan) for key in ("velocity", "compressor_power")}
    if not s.has("Bus", "pressure"):
        return {}
    with np.errstate(all="ignore"):
        power = _station_power(s)
        if not s.grid.pipes.sizes["name"]:
            return {"compressor_power": power}
        state = _Pipes(s, flows)
        return {"velocity": state.velocity(), "compressor_power": np.fmax(power, state.boost_power())}


class _Pipes:
    """Arrays over the rows of `Grid.pipes`: the gases of the physical pipes."""

    def __init__(self, s: SolvedNetwork, flows: Arrays) -> None:
        self.s, self.rows = s, as_given(s.grid.pipes)
        self.names, self.sharing = self.rows.indexes["name"], sharing_of(s.n, gas_links(s.n))
        self.gas = _gas_at(s, self.rows.bus0.data)
        self.start, self.end = (_pressure(s, self.rows[end].data) for end in ("bus0", "bus1"))
        self.boosted = self.start + np.nan_to_num(s.result("Link", "boost", self.names))
        links = self.sharing.links
        p0 = s.result("Link", "p0", links.index)
        half = flows["flow_in"][..., s.table("Link").index.get_indexer(links.index)] - p0
        self.flow, self.half_packing = self._by_row(p0 * links.sign.to_numpy()), self._by_row(half)

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        return summed(values, self.names.get_indexer(self.sharing.links.row), len(self.names))

    def velocity(self) -> np.ndarray:
        """v = Σ ṁ·Z·R·T/M / (p·A) over a pipe's gases, at the faster end. All its Links get it."""
        s, gas, turn = self.s, self.gas, self.rows.turn.to_numpy()
        sound2 = pipes.sound_speed_squared(gas["molar_mass"], gas["temperature"], gas["compressibility"])
        volume = (
            sound2 / pipes.content_per_kg(gas["heating_value"]) / pipes.SECONDS_PER_HOUR / pipes.PA_PER_BAR
        )
        first = (self.flow + self.half_packing) * volume / self.boosted
        last = (self.flow - self.half_packing) * volume / self.end
        shared = self.rows["pipe"].to_numpy()
        pipe, known = pd.factorize(np.where(shared == "", "Link " + self.names, "pipe " + shared))
        ends = np.where(turn > 0, first, -last), np.where(turn > 0, last, -first)
        faster = np.maximum(*(abs(summed(np.nan_to_num(end), pipe, len(known))) for end in ends))[..., pipe]
        area = pipes.area(s.dense(self.rows.diameter)) * self._count()
        speed = np.where(s.dense(self.rows.exists | self.rows.blended), faster / area, np.nan)
        links = self.sharing.links
        return s.spread(speed[..., self.names.get_indexer(links.row)], links.index, "Link")

    def _count(self) -> np.ndarray:
        """Return how many standard pipes each row stands for."""
        standard, links = (
            self.s.dense(self.s.horizon.select(self.sharing.read("p_nom_standard"))),
            self.sharing.links,
        )
        if np.isnan(standard).all():
            return np.ones(1)
        sizes = assets.capacity(self.s, "Link", self.s.table("Link").index)
        sizes = sizes[..., self.s.table("Link").index.get_indexer(links.index)]
        along, against = (self._by_row(np.where(links.sign == sign, sizes, 0.0)) for sign in (1, -1))
        return np.where(np.isnan(standard), 1.0, np.maximum(along, against) / standard)

    def boost_power(self) -> np.ndarray:
        """The station at bus0, and the inner ones of a long pipe, which each make up one section's drop."""
        s, inflow, active = self.s, self.flow + self.half_packing, self.rows.is_active_pipe.to_numpy()
        lift = np.where(active, self.end, self.boosted) / self.start
        inner = np.maximum(s.dense(self.rows.stations) - 1, 0) if "stations" in self.rows else 0
        power = _power(s, self.names, self.gas, inflow, lift)
        power = power + inner * _power(s, self.names, self.gas, self.flow, self.boosted / self.end)
        return s.spread(
            np.where((s.dense(self.rows.boost_max) > 1) | active, power, np.nan), self.names, "Link"
        )


def _station_power(s: SolvedNetwork) -> np.ndarray:
    links = gas_links(s.n)
    links = links[links.gas_role == "compressor"]
    lift = _pressure(s, links.bus1) / _pressure(s, links.bus0)
    power = _power(s, links.index, _gas_at(s, links.bus0), s.result("Link", "p0", links.index), lift)
    return s.spread(power, links.index, "Link")


def _power(s: SolvedNetwork, names: pd.Index, gas: Arrays, flow: np.ndarray, lift: np.ndarray) -> np.ndarray:
    """Return the isentropic work on the flow over its efficiency. `lift` is p1/p0."""
    kmol = abs(flow) / pipes.content_per_kg(gas["heating_value"]) / gas["molar_mass"]
    work = mixtures.compression_work(
        np.where(flow >= 0, lift, 1 / lift),
        gas["temperature"] * gas["compressibility"],
        mixtures.isentropic_exponent(gas["molar_mass"]),
    )
    return np.where(flow == 0, 0.0, kmol * work / s.number("Link", "isentropic_efficiency", names))


def _pressure(s: SolvedNetwork, buses: np.ndarray | pd.Series) -> np.ndarray:
    return s.result("Bus", "pressure", pd.Index(buses, dtype=object), np.nan)


def _gas_at(s: SolvedNetwork, buses: np.ndarray | pd.Series) -> Arrays:
    places = s.grid.buses.indexes["name"].get_indexer(buses)
    return {key: s.dense(s.grid.buses[key])[:, :1, places] for key in GAS}
