"""Small grids for the transition planner, and a planner that tries every plan and shares no code with it."""

import itertools

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.optimize import linprog, minimize

from tests.networks import empty_network, with_constant_z

SIZES = {100.0: 100.0, 150.0: 250.0, 200.0: 450.0}
"""MW by mm."""
FRICTION, SOUND2, KWH_PER_KG = 0.015, 0.88 * 8.314462618 * 283.15 / 0.01728, 13.24
YEARS = range(2025, 2029)
SHORT = {"first_year": YEARS[0], "last_year": YEARS[-1], "capacities": SIZES}


def grid(pipes, demand, pressure=(10, 25), source="S", **more):
    """`pipes` are (bus0, bus1, km, mm, year in which the life ends), and `demand` is MW by bus."""
    n = with_constant_z(empty_network())
    bus0, bus1, length, diameter, end = map(list, zip(*pipes, strict=True))
    buses = list(dict.fromkeys([*bus0, *bus1, *demand, source]))
    n.add(
        "Bus",
        buses,
        carrier="gas",
        level="high-pressure",
        pressure_min=float(pressure[0]),
        pressure_max=float(pressure[1]),
    )
    geometry = {"length": length, "diameter": diameter, "build_year": np.array(end) - 50, "lifetime": 50}
    names = [f"{a}{b}" for a, b in zip(bus0, bus1, strict=True)]
    given = {"gas_role": "pipe", "p_nom": np.inf, "p_min_pu": -1, "friction": FRICTION} | geometry | more
    n.add("Link", names, bus0=bus0, bus1=bus1, **given)
    n.add("Load", list(demand), bus=list(demand), p_set=list(demand.values()), sector="town")
    n.add("Generator", "source", bus=source, p_nom=np.inf)
    return n


def two_levels(**plant):
    """A station feeds the 3 MW at B, where a plant makes 5. The transmission bus T takes 50."""
    n = grid([("S", "T", 10, 200, 2026), ("A", "B", 4, 150, 2026)], {"T": 50.0, "B": 3.0})
    n.buses.loc[["S", "T"], ["level", "pressure_min", "pressure_max"]] = "transmission", 40, 70
    n.add("Link", "station", bus0="T", bus1="A", gas_role="regulator", p_nom=np.inf)
    plant = {"bus": "B", "p_nom": 5.0, "build_year": 2026, "connection_length": 2.0} | plant
    n.add("Generator", "farm", carrier="biomethane", **plant)
    return n


def seeded_mesh(seed, plants=0):
    rng = np.random.default_rng(seed)
    ends = [("S", "A"), ("A", "B"), ("S", "C"), ("C", "B"), ("A", "C") if seed % 2 else ("B", "D")]
    pipes = [
        (
            *pair,
            round(rng.uniform(2, 14), 1),
            rng.choice([150, 200]),
            rng.choice([2025, 2026, 2027, 2060], p=[0.3, 0.3, 0.3, 0.1]),
        )
        for pair in ends
    ]
    buses = sorted({bus for pair in ends for bus in pair} - {"S"})
    n = grid(pipes, dict(zip(buses, rng.uniform(10, 90, len(buses)).round(), strict=True)))
    if plants:
        sites = {"bus": buses[-plants:], "p_nom": rng.uniform(20, 90, plants).round(), "build_year": 2025}
        n.add(
            "Generator",
            [f"plant {i}" for i in range(plants)],
            carrier="biomethane",
            connection_length=rng.uniform(1, 5, plants),
            **sites,
        )
        n.generators.loc["source", "annual_limit"] = (n.loads.p_set.sum() - 15 * (seed % 2)) * 8760
    return n


def yearly_cost(capacity_km, since, share=1.0):
    """Eqs. 2, 6 and 10 for one new asset, at the high-pressure level's costs."""
    total = 0.0
    for year in range(since, YEARS[-1] + 1):
        book = share * 869 * capacity_km * (1 - (year - since) / 20)
        total += ((book if year == YEARS[-1] else 0.05 * book) + 16 * capacity_km) / 1.025 ** (
            year - YEARS[0]
        )
    return total


def cheapest(n, decline, hydraulics):
    """Return the least cost of all plans that work, or inf. The hydraulics are for one source alone."""
    pipes, plants = n.links, n.generators.drop("source")
    due = (pipes.build_year + pipes.lifetime).to_numpy(int)
    old = sum(
        16 * pipes.length * pipes.diameter.map(SIZES) @ (year < due) / 1.025 ** (year - YEARS[0])
        for year in YEARS
    )
    options = [[0.0, *SIZES] if year <= YEARS[-1] else [np.nan] for year in due] + [[0, 1]] * len(plants)
    prices = [
        {mm: yearly_cost(SIZES.get(mm, 0) * km, year) for mm in option}
        for option, km, year in zip(options, pipes.length, due, strict=False)
    ]
    prices += [
        {0: 0.0, 1: yearly_cost(100 * km, YEARS[0], 0.2)} for km in plants.get("connection_length", [])
    ]
    plans = sorted((sum(map(dict.get, prices, plan)), plan) for plan in itertools.product(*options))
    incidence = np.array([1.0 * (pipes.bus1 == bus) - (pipes.bus0 == bus) for bus in n.buses.index])
    supply = np.array([1.0 * (n.generators.bus == bus) for bus in n.buses.index])
    demand = n.loads.p_set.reindex(n.buses.index, fill_value=0.0).to_numpy()
    limit = pd.Series(n.generators.get("annual_limit", np.inf), n.generators.index)["source"] / 8760
    for cost, plan in plans:
        for year in YEARS:
            mm = np.where(year < due, pipes.diameter, plan[: len(pipes)])
            now, most = (
                demand * (1 - decline * (year - YEARS[0])),
                [limit, *(plants.p_nom.to_numpy() * plan[len(pipes) :])],
            )
            if not _fits(incidence, supply, mm, most, now) or (
                hydraulics and not _holds(n, incidence, mm, now)
            ):
                break
        else:
            return old + cost
    return np.inf


def _fits(incidence, supply, mm, most, demand):
    capacity = 1.1 * np.array([SIZES.get(size, 0.0) for size in mm])
    if (abs(incidence) @ capacity + supply @ np.minimum(most, 1e9) < demand).any():
        return False
    bounds = [*zip(-capacity, capacity, strict=True), *((0, mw) for mw in most)]
    return linprog(
        np.zeros(len(bounds)), A_eq=np.hstack([incidence, supply]), b_eq=demand, bounds=bounds
    ).success


def resistance(km, mm):
    """Darcy-Weisbach, in bar² for the square of a MW."""
    area = np.pi / 4 * (mm / 1000) ** 2
    return FRICTION * km * 1000 * SOUND2 / (mm / 1000 * area**2) / 1e10 / (3.6 * KWH_PER_KG) ** 2


def _holds(n, incidence, mm, demand):
    """The flows of the pipe law are those that minimise Σ r·|q|³."""
    source, used = n.buses.index == "S", mm > 0
    matrix, r = incidence[~source][:, used], resistance(n.links.length.to_numpy()[used], mm[used])
    flow, cycles = np.linalg.lstsq(matrix, demand[~source])[0], null_space(matrix)
    if cycles.size:
        flow = (
            flow
            + cycles
            @ minimize(lambda x: r @ abs(flow + cycles @ x) ** 3, np.zeros(cycles.shape[1]), tol=1e-12).x
        )
    squared = np.full(len(source), n.buses.pressure_max["S"] ** 2, float)
    squared[~source] -= np.linalg.lstsq(matrix.T, r * flow * abs(flow))[0]
    if (squared < n.buses.pressure_min**2).any():
        return False
    lowest = np.sqrt(np.where(incidence[:, used] != 0, squared[:, None], np.inf).min(axis=0))
    velocity = abs(flow) / (3.6 * KWH_PER_KG) * SOUND2 / (lowest * 1e5) / (np.pi / 4 * (mm[used] / 1000) ** 2)
    return (velocity <= 25).all()
