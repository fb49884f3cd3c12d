"""A data set of SciGRID_gas as a network of one snapshot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.columns import given
from gasgrid_pypsa.components.gas.add import add_pipes
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.views import SHOWN
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.scigrid import clustering
from gasgrid_pypsa.io.scigrid.grid import (
    KINDS,
    MW_PER_FLOW,
    Reach,
    Topology,
    completed,
    read_sites,
    read_topology,
    within,
)
from gasgrid_pypsa.io.scigrid.records import PIPES, country_code, sort_files
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.physics.gases import NATURAL_GAS

SUPPLIES = ("LNGs", "Productions", "BorderPoints")

LOWEST_PRESSURE = 30.0  # bar
STATION_RATIO = 1.6
LARGEST_FIELD = 200.0  # 10⁶ m³ a day, which is more than any European field gives
WIDEST = INPUTS["Link"]["diameter"].limits[1]  # mm
HIGHEST = INPUTS["Bus"]["pressure_max"].limits[1]  # bar


def read(
    files: Sequence[Path],
    assumptions: Assumptions,
    *,
    countries: Sequence[str] | None = None,
    regions: Any = None,
    clusters: int | None = None,
    demand: float | None = None,
    max_distance: float = 50.0,
) -> pypsa.Network:
    """Read the pipes, and whichever other tables there are.

    `regions` are polygons with a `name`: a GIS file, several, or a GeoDataFrame. `clusters` is a number of
    nodes instead. `demand` in MW is shared among the consumers. Sites beyond `max_distance` km are left out.
    """
    _check_options(regions, clusters, demand, max_distance)
    countries = [countries] if isinstance(countries, str) else countries
    paths = sort_files(files, assumptions)
    grid, records = read_topology(paths.pop(PIPES))
    assumptions.add(f"A million m³ a day is {MW_PER_FLOW} MW. Years of building and closing are not used.")
    grid = completed(
        grid if countries is None else within(grid, countries, assumptions), records, assumptions
    )
    if demand is None and "Consumers" in paths:
        del paths["Consumers"]
        assumptions.add(
            "The consumers state only their peaks, so there are no Loads unless you give `demand`."
        )
    reach = Reach(grid.nodes, countries and [country_code(code) for code in countries], max_distance)
    sites = {table: read_sites(table, path, reach, assumptions) for table, path in paths.items()}
    if merge := regions is not None or clusters is not None:
        nodes = grid.nodes
        region = (
            clustering.by_region(nodes, regions, assumptions)
            if clusters is None
            else clustering.by_distance(nodes, clusters)
        )
        grid = clustering.clustered(grid, region, assumptions)
        sites = {table: _in_regions(table, each, region, assumptions) for table, each in sites.items()}
    n = pypsa.Network(name="SciGRID_gas")
    stations = sites.get("Compressors", pd.DataFrame({"bus": [], "power": []}))
    add_grid(n, grid, stations, merge, assumptions)
    if merge and len(n.links):
        _show_coefficients(n)
    _add_sites(n, {table: each for table, each in sites.items() if len(each)}, demand, assumptions)
    return n


def _check_options(regions: Any, clusters: int | None, demand: float | None, max_distance: float) -> None:
    if regions is not None and clusters is not None:
        raise InputError("Give either `regions` or `clusters`, not both")
    if demand is not None and not (isinstance(demand, Real) and 0 < demand < math.inf):
        raise InputError(f"demand is {demand!r}; expected MW, above 0")
    if not (isinstance(max_distance, Real) and max_distance >= 0):
        raise InputError(f"max_distance is {max_distance!r}; expected km, at least 0")


def _in_regions(table: str, sites: pd.DataFrame, region: pd.Series, assumptions: Assumptions) -> pd.DataFrame:
    bus = sites.bus.map(region)
    assumptions.add(f"{{count}} {KINDS[table].plural} lie in no region, and are left out.", bus.isna().sum())
    return sites.assign(bus=bus)[bus.notna()]


def _add_sites(
    n: pypsa.Network, sites: dict[str, pd.DataFrame], demand: float | None, assumptions: Assumptions
) -> None:
    if supplies := [sites[table] for table in SUPPLIES if table in sites]:
        add_supplies(n, pd.concat(supplies), assumptions)
    if "Storages" in sites:
        add_storages(n, sites["Storages"], assumptions)
    if demand is not None and "Consumers" not in sites:
        raise InputError(
            "demand is given, but there is no consumer to share it among; give the Consumers file"
        )
    if demand is not None:
        add_demand(n, sites["Consumers"], demand, assumptions)


def add_grid(
    n: pypsa.Network, grid: Topology, stations: pd.DataFrame, merge: bool, assumptions: Assumptions
) -> None:
    """Add buses and pipes. `stations` has the `bus` and the `power` of each compressor station."""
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
    pipes = _with_stations(grid, stations.bus)
    sentence = (
        f"Compressor stations act in {{count}} pipes that end at their node, both ways, up to a ratio of "
        f"{STATION_RATIO}. Their fuel and flow limit are not used."
    )
    pipes = _merged(pipes, assumptions) if merge else pipes
    assumptions.add(sentence, (pipes.stations > 0).sum())
    pipes = _with_power(pipes, stations, assumptions)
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


def _show_coefficients(n: pypsa.Network) -> None:
    """Give merged pipes their W and β as columns, which leave the real gas in force until they change."""
    pipes = Grid.read(n).pipes
    standard = given(n, "Link", "p_nom_standard", pipes.indexes["name"])
    count = (given(n, "Link", "p_nom", pipes.indexes["name"]) / standard).fillna(1.0)
    for column, twin in SHOWN.items():
        n.links[column] = n.links[twin] = (pipes[column] / count).to_pandas()


def _with_power(pipes: pd.DataFrame, stations: pd.DataFrame, assumptions: Assumptions) -> pd.DataFrame:
    """Let a pipe use all the power at both its ends: the data do not say which pipes a station serves."""
    at_node = stations.power.fillna(np.inf).groupby(stations.bus).sum()
    power = sum(at_node.reindex(pipes[end], fill_value=0.0).to_numpy(float) for end in ("bus0", "bus1"))
    limited = (pipes.stations > 0) & np.isfinite(power)
    assumptions.add(
        "The power_max of {count} pipes is the max_power_MW of all stations at their two ends, taken as "
        "shaft power. Pipes that meet at a station may each use all of it.",
        limited.sum(),
    )
    assumptions.add(
        "{count} pipes end at a compressor station of unknown power, and get no power_max.",
        ((pipes.stations > 0) & ~limited).sum(),
    )
    return pipes.assign(power_max=np.where(limited, power, np.nan)) if limited.any() else pipes


def _turned(pipes: pd.DataFrame, where: pd.Series) -> pd.DataFrame:
    swapped = pipes.rename(
        columns={"bus0": "bus1", "bus1": "bus0", "forward": "reverse", "reverse": "forward"}
    )
    return pipes.mask(where, swapped[pipes.columns], axis=0)


def _merged(pipes: pd.DataFrame, assumptions: Assumptions) -> pd.DataFrame:
    """Make parallel pipes of one length one, with the sum of their W, β and capacities for any gas.

    β goes with D², and W with √(D⁵/λ). So the `diameter` gives the sum of the cross-sections, and the
    `friction` λ the sum of W. A bundle too wide for one diameter is several pipes of `p_nom_standard`.
    """
    pipes = _turned(pipes, (pipes.stations == 0) & (pipes.bus1 < pipes.bus0))
    friction = physics.rough_friction(pipes.diameter, INPUTS["Link"]["roughness"].default)
    pipes = pipes.assign(square=pipes.diameter**2, conductance=np.sqrt(pipes.diameter**5 / friction))
    rules = dict.fromkeys(("bus0", "bus1", "length", "stations"), "first")
    rules |= dict.fromkeys(("forward", "reverse", "square", "conductance"), "sum")
    merged = pipes.groupby(("gas pipeline " + pipes.bus0 + " <-> " + pipes.bus1).rename("name")).agg(rules)
    square, conductance = merged.pop("square"), merged.pop("conductance")
    count = np.ceil(square / WIDEST**2)
    diameter = np.sqrt(square / count).clip(upper=WIDEST)
    merged = merged.assign(diameter=diameter, friction=diameter**5 / (conductance / count) ** 2)
    assumptions.add(
        "{count} Links stand for several pipes side by side. Their diameter gives the whole cross-section, "
        "and their friction the whole flow.",
        (pipes.groupby(["bus0", "bus1"]).size() > 1).sum(),
    )
    if not (wide := count > 1).any():
        return merged
    # Counting pipes takes a finite capacity. No real grid has the pressure to drive this much.
    gas = NATURAL_GAS
    sound2 = physics.sound_speed_squared(gas.molar_mass, gas.temperature, gas.compressibility)
    section, content = (
        merged.length / merged.stations.clip(lower=1),
        physics.content_per_kg(gas.heating_value),
    )
    ample = count * HIGHEST * physics.weymouth(section, diameter, merged.friction, sound2, content)
    for way in ("forward", "reverse"):
        merged[way] = merged[way].mask(wide & np.isinf(merged[way]), ample)
    assumptions.about(
        merged.index[wide],
        f"{{count}} of them would be wider than {WIDEST:g} mm, and are several pipes of p_nom_standard, so "
        "their number follows p_nom: {names}.",
    )
    return merged.assign(p_nom_standard=(np.maximum(merged.forward, merged.reverse) / count).where(wide))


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
