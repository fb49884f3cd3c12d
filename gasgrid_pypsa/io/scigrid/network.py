"""From the tables of nodes, pipes and sites to a PyPSA network."""

from __future__ import annotations

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.gas.add import add_pipes
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.scigrid.grid import MW_PER_FLOW, Topology
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.physics.gases import NATURAL_GAS

LOWEST_PRESSURE = 30.0  # bar
STATION_RATIO = 1.6
LARGEST_FIELD = 200.0  # 10⁶ m³ a day, which is more than any European field gives


def add_grid(
    n: pypsa.Network, grid: Topology, stations: pd.Series, merge: bool, assumptions: Assumptions
) -> None:
    """Add buses and pipes. `stations` names the node of each compressor station."""
    nodes = grid.nodes
    n.add("Carrier", "gas")
    limits = {"pressure_min": np.minimum(LOWEST_PRESSURE, nodes.pressure / 2), "pressure_max": nodes.pressure}
    n.add("Bus", nodes.index, carrier="gas", **nodes[["x", "y", "country"]], **limits)
    assumptions.add(
        f"Pressures are taken as absolute. The lowest is {LOWEST_PRESSURE:g} bar, or half of the highest if "
        "that is less."
    )
    pieces = sorted(map(len, nx.connected_components(grid.graph)))
    sentence = (
        f"The grid has {{count}} pieces beside the largest, which has {pieces[-1]} of {len(nodes)} nodes."
    )
    assumptions.add(sentence, len(pieces) - 1)
    pipes = _with_stations(grid, stations)
    sentence = (
        f"Compressor stations act in {{count}} pipes that end at their node, both ways, up to a ratio of "
        f"{STATION_RATIO}. Their power, fuel and flow limit are not used."
    )
    pipes = _merged(pipes) if merge else pipes
    assumptions.add(sentence, (pipes.stations > 0).sum())
    size = np.maximum(pipes.forward, pipes.reverse)
    shares = {key: (pipes[key] / size).where(pipes[key] < size, 1.0) for key in ("forward", "reverse")}
    columns = pipes.drop(columns=["forward", "reverse"]).assign(
        p_nom=size,
        p_max_pu=shares["forward"],
        p_min_pu=0.0 - shares["reverse"],
        boost_max=np.where(pipes.stations > 0, STATION_RATIO, np.nan),
    )
    add_pipes(n, pipes.index, **_behind_regulators(n, columns, assumptions))


def _behind_regulators(n: pypsa.Network, pipes: pd.DataFrame, assumptions: Assumptions) -> pd.DataFrame:
    """Feed each low-pressure part through regulators. Joined directly, its pipes would always draw gas."""
    buses = n.c["Bus"].static
    low0, low1 = (pipes[end].map(buses.pressure_max) <= LOWEST_PRESSURE for end in ("bus0", "bus1"))
    joining = pipes[low0 != low1]
    high, low = joining.bus0.mask(low0, joining.bus1), joining.bus1.mask(low0, joining.bus0)
    sentence = (
        f"{{count}} pipes that lead to a node of at most {LOWEST_PRESSURE:g} bar start at a regulator, "
        "on a bus of its own."
    )
    assumptions.add(sentence, len(joining))
    if joining.empty:
        return pipes
    outlets, regulators = joining.index + " inlet", joining.index + " regulator"
    place = buses.loc[high, ["x", "y", "country"]].set_axis(outlets)
    limits = buses.loc[low, ["pressure_min", "pressure_max"]].set_axis(outlets)
    n.add("Bus", outlets, carrier="gas", **place, **limits)
    ends = {"bus0": high.to_numpy(), "bus1": outlets.to_numpy(), "p_nom": joining.p_nom.to_numpy()}
    n.add("Link", regulators, carrier="gas", gas_role="regulator", **ends)
    inlets = pd.Series(outlets, joining.index).reindex(pipes.index)
    return pipes.assign(
        bus0=pipes.bus0.mask(low1 & ~low0, inlets), bus1=pipes.bus1.mask(low0 & ~low1, inlets)
    )


def _with_stations(grid: Topology, stations: pd.Series) -> pd.DataFrame:
    """Share each node's stations among its corridors, and turn each pipe to start at the end with more."""
    pipes, corridors = grid.pipes, pd.Series(dict(grid.graph.degree))
    share = stations.value_counts().reindex(corridors.index, fill_value=0) / corridors.clip(lower=1)
    start, end = pipes.bus0.map(share), pipes.bus1.map(share)
    pipes = pipes.assign(stations=(start + end).round().clip(lower=1).where(start + end > 0, 0.0))
    return _turned(pipes, (end > start) | ((end == start) & (start > 0) & (pipes.bus1 < pipes.bus0)))


def _turned(pipes: pd.DataFrame, where: pd.Series) -> pd.DataFrame:
    swapped = pipes.rename(
        columns={"bus0": "bus1", "bus1": "bus0", "forward": "reverse", "reverse": "forward"}
    )
    return pipes.mask(where, swapped[pipes.columns], axis=0)


def _merged(pipes: pd.DataFrame) -> pd.DataFrame:
    """Make parallel pipes one. Under the same pressures their W, β and capacities add up."""
    pipes = _turned(pipes, (pipes.stations == 0) & (pipes.bus1 < pipes.bus0))
    gas = NATURAL_GAS
    sound2 = physics.sound_speed_squared(gas.molar_mass, gas.temperature, gas.compressibility)
    content, section = physics.content_per_kg(gas.heating_value), pipes.length / pipes.stations.clip(lower=1)
    friction = physics.rough_friction(pipes.diameter, INPUTS["Link"]["roughness"].default)
    pipes = pipes.assign(
        weymouth=physics.weymouth(section, pipes.diameter, friction, sound2, content),
        linepack_per_bar=physics.linepack_per_bar(pipes.length, pipes.diameter, sound2, content),
    )
    rules = dict.fromkeys(("bus0", "bus1", "length", "stations"), "first")
    rules |= dict.fromkeys(("forward", "reverse", "weymouth", "linepack_per_bar"), "sum")
    return pipes.groupby(("gas pipeline " + pipes.bus0 + " <-> " + pipes.bus1).rename("name")).agg(rules)


def add_supplies(n: pypsa.Network, sites: pd.DataFrame, assumptions: Assumptions) -> None:
    n.add("Carrier", sites.carrier.unique())
    n.add("Generator", sites.index, bus=sites.bus, carrier=sites.carrier, p_nom=sites["size"])
    assumptions.add("{count} supplies have no price: set their marginal_cost.", len(sites))
    huge = (sites.carrier == "production") & (sites["size"] > LARGEST_FIELD * MW_PER_FLOW)
    sentence = (
        f"{{count}} production sites state over {LARGEST_FIELD:g} million m³ a day, which is not plausible. "
        "They are taken as published: set their p_nom before you rely on them."
    )
    assumptions.add(sentence, huge.sum())


def add_storages(n: pypsa.Network, sites: pd.DataFrame, assumptions: Assumptions) -> None:
    n.add("Carrier", sites.carrier.unique())
    size = sites["size"]
    limits = {"p_nom": size, "p_min_pu": -sites.inflow / size, "max_hours": 24 * sites.days / size}
    n.add(
        "StorageUnit",
        sites.index,
        bus=sites.bus,
        carrier=sites.carrier,
        cyclic_state_of_charge=True,
        **limits,
    )
    assumptions.add("{count} storages are cyclic and lossless, at the same rates however full.", len(sites))


def add_demand(n: pypsa.Network, consumers: pd.DataFrame, demand: float, assumptions: Assumptions) -> None:
    shares = consumers["size"].groupby(consumers.bus).sum() / consumers["size"].sum()
    loads = {"bus": shares.index, "p_set": demand * shares.to_numpy()}
    n.add("Load", shares.index + " demand", carrier="gas", customer_class="demand", **loads)
    sentence = (
        f"The demand of {demand:g} MW is illustrative: it is shared by the peaks of {{count}} consumers."
    )
    assumptions.add(sentence, len(consumers))
