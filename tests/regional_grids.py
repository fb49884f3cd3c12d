"""Synthetic regional grids in the manner of Piedmont's: a transmission backbone that feeds branching grids.

python -m tests.regional_grids FOLDER    writes the tables of the example study
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from gasgrid_pypsa.studies.transition.settings import CAPACITIES

PRESSURES = {"transmission": (40, 76), "high-pressure": (12, 25)}
SECTORS = {
    "distribution": (0.62, 1.0),
    "industry": (0.29, 0.55),
    "transport": (0.07, 0.7),
    "thermoelectric": (0.02, 17),
}
"""Each sector's share of the Loads, and their size. Demand then splits much as it must in the thesis."""
KM_PER_DEGREE = np.array([78.8, 111.2])
PIEDMONT = {"hubs": 36, "stations": 36, "size": 15, "loops": 12, "plants": 192, "demand": 100.8e6}
EXAMPLE = {"hubs": 5, "stations": 4, "size": 9, "loops": 2, "plants": 10, "demand": 9e6, "seed": 3}


def regional_tables(hubs, stations, size, loops, plants, demand, seed=0):
    """Return tables by name. Two stations feed each third regional grid, and `loops` pipes close rings."""
    rng = np.random.default_rng(seed)
    side = 25 * np.sqrt(hubs)
    buses = _buses("T", _spread(rng, hubs, side), "transmission")
    pipes = _tree(buses, 0) + _rings(buses, _tree(buses, 0), max(hubs // 12, 1), rng)
    links, grids = [], []
    for number, hub in enumerate(rng.permutation(np.arange(stations) % hubs)):
        centre = buses.iloc[hub][["x", "y"]].to_numpy(float)
        points = np.vstack([centre + 0.2, centre + rng.normal(0, 1.8 * np.sqrt(size), (size - 1, 2))])
        grids.append(_buses(f"R{number + 1}.", points, "high-pressure"))
        pipes += _tree(grids[-1], 0)
        links.append((f"station {number + 1}", buses.index[hub], grids[-1].index[0]))
    for grid in (grids[number] for number in rng.choice(stations, loops, replace=loops > stations)):
        pipes += _rings(grid, pipes, 1, rng)
    pipes += _ties(grids, stations // 3)
    ends = buses.index[cdist(buses[["x", "y"]], [[0, side], [side, 0]]).argmin(axis=0)]
    buses = pd.concat([buses, *grids])
    loads = _loads(pd.concat([grid.iloc[1:] for grid in grids]), demand, rng)
    sources = pd.DataFrame(
        {"bus": ends, "annual_limit": np.round([2.3 * demand, 0.53 * demand])}, ["north", "south"]
    )
    generators = pd.concat([sources.assign(carrier="gas", p_nom=np.inf), _plants(loads, buses, plants, rng)])
    stations = pd.DataFrame(links, columns=["name", "bus0", "bus1"]).set_index("name")
    return {
        "carriers": pd.DataFrame(
            {"molar_mass": 16.043, "heating_value": 16.06, "compressibility": 0.92}, ["gas"]
        ),
        "buses": _on_the_map(pd.concat([buses, _sites(generators, buses, rng)])),
        "pipes": _sized(pipes, buses, links, loads, ends[0]),
        "links": stations.assign(gas_role="regulator", p_nom=np.inf),
        "loads": loads,
        "generators": generators.drop(columns="near"),
    }


def write_tables(tables, folder):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(
            Path(folder) / f"{name}.csv", index_label="name", float_format="%.10g", lineterminator="\n"
        )
    return folder


def _spread(rng, count, side):
    points = rng.uniform(0, side, (1, 2))
    while len(points) < count:
        tries = rng.uniform(0, side, (4, 2))
        points = np.vstack([points, tries[cdist(tries, points).min(axis=1).argmax()]])
    return points * 0.75 + side * 0.125


def _buses(prefix, points, level):
    low, high = PRESSURES[level]
    table = pd.DataFrame(points, [f"{prefix}{i + 1}" for i in range(len(points))], ["x", "y"])
    return table.assign(carrier="gas", level=level, pressure_min=low, pressure_max=high)


def _tree(buses, root):
    """Join each bus to the nearest one that is nearer to the root."""
    distance = cdist(buses[["x", "y"]], buses[["x", "y"]])
    order = np.argsort(distance[root])
    return [
        (buses.index[order[distance[bus, order[:i]].argmin()]], buses.index[bus])
        for i, bus in enumerate(order)
        if i
    ]


def _rings(buses, pipes, count, rng):
    distance = pd.DataFrame(cdist(buses[["x", "y"]], buses[["x", "y"]]), buses.index, buses.index).stack()
    free = [
        (a, b)
        for a, b in distance.sort_values().index
        if a < b and (a, b) not in pipes and (b, a) not in pipes
    ]
    return [free[i] for i in rng.choice(min(len(buses) // 2 + count, len(free)), count, replace=False)]


def _ties(grids, count):
    """Join the nearest pairs of regional grids."""
    options = []
    for i, one in enumerate(grids):
        for j, other in enumerate(grids[:i]):
            distance = cdist(one[["x", "y"]], other[["x", "y"]])
            a, b = np.unravel_index(distance.argmin(), distance.shape)
            options.append((distance.min(), i, j, one.index[a], other.index[b]))
    used, ties = set(), []
    for _, i, j, a, b in sorted(options):
        if len(ties) < count and not used & {i, j}:
            used |= {i, j}
            ties.append((a, b))
    return ties


def _loads(buses, demand, rng):
    served = buses.index[rng.random(len(buses)) < 0.75]
    shares, sizes = np.array(list(SECTORS.values())).T
    kind = np.searchsorted(np.cumsum(shares), (rng.permutation(len(served)) + 0.7) / len(served))
    size = sizes[kind] * rng.lognormal(0, np.where(sizes[kind] > 1, 0.3, 0.9))
    table = {
        "bus": served,
        "sector": np.array(list(SECTORS))[kind],
        "annual_demand": (size / size.sum() * demand).round(-1),
    }
    return pd.DataFrame(table, [f"{bus} demand" for bus in served])


def _plants(loads, buses, count, rng):
    names = [f"plant {i + 1}" for i in range(count)]
    table = {
        "bus": [f"{name} site" for name in names],
        "near": rng.choice(loads.bus, count),
        "carrier": "biomethane",
        "electric_size": rng.choice([0.1, 0.25, 0.3, 0.526, 0.999], count, p=[0.08, 0.17, 0.1, 0.15, 0.5]),
        "build_year": np.minimum(2025 + rng.poisson(2.5, count) + 7 * (rng.random(count) < 0.2), 2038),
    }
    return pd.DataFrame(table, names)


def _sites(generators, buses, rng):
    plants = generators.dropna(subset="near")
    points = buses.loc[plants.near, ["x", "y"]].to_numpy() + rng.normal(0, 3, (len(plants), 2))
    return pd.DataFrame(points, plants.bus, ["x", "y"]).assign(carrier="gas")


def _on_the_map(buses):
    buses[["x", "y"]] = (buses[["x", "y"]] / KM_PER_DEGREE + [7.2, 44.3]).round(5)
    return buses


def _sized(pipes, buses, links, loads, source):
    """Build each pipe for 2.5 times the mean flow that it has with one source, the largest pipes first."""
    edges = [*pipes, *(link[1:] for link in links)]
    incidence = np.zeros((len(buses), len(edges)))
    for sign, ends in zip((-1, 1), zip(*edges, strict=True), strict=True):
        incidence[buses.index.get_indexer(ends), np.arange(len(edges))] = sign
    demand = loads.groupby("bus").annual_demand.sum().reindex(buses.index, fill_value=0) / 8760
    demand[source] -= demand.sum()
    table = pd.DataFrame(pipes, [f"{a} to {b}" for a, b in pipes], ["bus0", "bus1"])
    regional = (buses.level[table.bus0] != "transmission").to_numpy()
    ease = np.append(np.where(regional, 0.1, 1.0), np.ones(len(links)))
    flow = abs(ease * np.linalg.lstsq(incidence * ease, demand)[0])[: len(pipes)]
    step = np.searchsorted(list(CAPACITIES.values()), np.where(regional, 4, 2.5) * flow)
    step = np.clip(step, np.where(regional, 2, 8), len(CAPACITIES) - 1)
    span = buses.loc[table.bus0, ["x", "y"]].to_numpy() - buses.loc[table.bus1, ["x", "y"]].to_numpy()
    return table.assign(
        length=np.maximum(np.hypot(*span.T), 0.1).round(2),
        diameter=np.array(list(CAPACITIES))[step],
        roughness=0.01,
        build_year=np.round(1990 - (step - 2) * 10 / 14).astype(int),
        lifetime=50,
    )


if __name__ == "__main__":
    write_tables(regional_tables(**EXAMPLE), sys.argv[1])
