"""`read`: a data set of SciGRID_gas as a network of one snapshot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.scigrid import clustering, network
from gasgrid_pypsa.io.scigrid.files import PIPES, sort_files
from gasgrid_pypsa.io.scigrid.grid import MW_PER_FLOW, completed, read_topology, within
from gasgrid_pypsa.io.scigrid.records import country_code
from gasgrid_pypsa.io.scigrid.sites import KINDS, Reach, read_sites

SUPPLIES = ("LNGs", "Productions", "BorderPoints")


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
    stations = sites["Compressors"].bus if "Compressors" in sites else pd.Series(dtype=object)
    network.add_grid(n, grid, stations, merge, assumptions)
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
        network.add_supplies(n, pd.concat(supplies), assumptions)
    if "Storages" in sites:
        network.add_storages(n, sites["Storages"], assumptions)
    if demand is not None and "Consumers" not in sites:
        raise InputError(
            "demand is given, but there is no consumer to share it among; give the Consumers file"
        )
    if demand is not None:
        network.add_demand(n, sites["Consumers"], demand, assumptions)
