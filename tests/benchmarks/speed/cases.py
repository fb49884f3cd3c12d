"""The networks that are timed, each from the reference folder. A peer gets the same as tables."""

import tempfile
import zipfile
from functools import partial

import numpy as np
import pandas as pd

import gasgrid_pypsa as gg
from tests.benchmarks.speed.rows import WEEKS
from tests.networks import SHEDDING_PRICE, random_mesh
from tests.simulation_grids import MW_PER_KG_S, from_tables, read_grid

DEMAND = 500_000.0  # MW, about Europe's mean
PRICES = {"production": 15.0, "import": 22.0, "LNG": 30.0}
FEED_PRICES, PRESSURE_LIMITS = (20.0, 22.0, 24.0), (55.0, 85.0)
METHANE_KG_PER_M3_BAR = 1e5 * 0.016043 / (8.314462618 * 283.15)


def published(name, reference):
    return gg.read(reference / "cases" / f"{name}.nc")


warm_up = partial(published, "gas-8")
day = partial(published, "coupled-24h-congested")
week = partial(published, "coupled-168h-congested")
backbone, one_valve, h2_candidates = (
    partial(published, name) for name in ("h2-backbone", "one-valve", "h2-candidates")
)


def italy(reference):
    n = published("eur-italy-5", reference)
    gg.add_gas_physics(n)
    return n


def gaslib_135(reference):
    return gg.read(reference / "data" / "matgas" / "gaslib-135-F-50.m")


def billed_day(reference):
    """The day's six compressors get electric drives, at the first six buses, in place of their fixed fuel."""
    n = day(reference)
    stations = n.links.index[n.links.gas_role == "compressor"]
    n.links.loc[stations, "drive_bus"] = n.buses.index[n.buses.carrier == "AC"][: len(stations)]
    n.links.loc[stations, ["efficiency", "drive_efficiency"]] = 1.0, 0.95
    return n


rts79 = partial(published, "rts79")
RATES = {
    "coal": (1100, 50),
    "CCGT": (1000, 50),
    "gas supply": (4000, 24),
    "compressor": (4000, 48),
    "gas pipeline": (100_000, 72),
    "AC": (22_000, 11),
}
"""Illustrative mean hours to failure and to repair, by carrier."""


def failing_week(reference):
    """The week with GasLib-40's own pipes, in which all but the wind can fail."""
    n = week(reference)
    n.links["weymouth"] /= 0.4
    rates = pd.DataFrame(RATES, ["mttf", "mttr"], dtype=float).T
    for table in (n.generators, n.links, n.lines):
        table[["mttf", "mttr"]] = rates.reindex(table.carrier).to_numpy()
    return n


def _repeated(n, times):
    series = [(c, key, frame) for c in n.components for key, frame in c.dynamic.items() if not frame.empty]
    weights, step = n.snapshot_weightings.copy(), n.snapshots[1] - n.snapshots[0]
    n.set_snapshots(pd.date_range(n.snapshots[0], periods=times * len(n.snapshots), freq=step))
    n.snapshot_weightings.loc[:, :] = np.tile(weights, (times, 1))
    for c, key, frame in series:
        c.dynamic[key] = pd.DataFrame(np.tile(frame, (times, 1)), n.snapshots, frame.columns)
    return n


def year(reference, weeks=WEEKS):
    return _repeated(week(reference), weeks)


eur_week = partial(published, "eur-europe-20-week")


def eur_year(reference, weeks=WEEKS):
    """Costs are still those of one week. What is limited over the whole horizon is that of all weeks."""
    n = _repeated(eur_week(reference), weeks)
    n.snapshot_weightings["objective"] /= weeks
    n.global_constraints["constant"] *= weeks
    n.generators["e_sum_max"] *= weeks
    n.stores.loc[n.stores.carrier == "co2 sequestered", "e_nom_max"] *= weeks
    return n


def europe(reference, clusters, hours=24):
    """A day with linepack on the grid of SciGRID_gas, with illustrative demand, prices and production."""
    n = gg.read(reference / "data" / "scigrid-gas.zip", demand=DEMAND, clusters=clusters)
    n.set_snapshots(pd.date_range("2030-01-15", periods=hours, freq="h"))
    n.loads_t.p_set = pd.DataFrame(np.outer(_daily_wave(hours), n.loads.p_set), n.snapshots, n.loads.index)
    n.generators.loc[n.generators.carrier == "production", "p_nom"] /= 365  # as published they suit a year
    spread = np.random.default_rng(0).uniform(0, 4, len(n.generators))
    n.generators["marginal_cost"] = n.generators.carrier.map(PRICES) + spread
    n.storage_units["marginal_cost"] = 1.0
    gg.add_rationing(n, {"demand": 500})
    return n


europe_100, europe_1000, europe_whole = (partial(europe, clusters=count) for count in (100, 1000, None))


def gaslib_4197(reference):
    return gg.read(reference / "data" / "gaslib" / "GasLib-4197.zip")


def with_valves(reference, seed):
    """A congested mesh over 12 hours with linepack, with a valve in front of one pipe or two."""
    n, rng = random_mesh(seed, 12), np.random.default_rng(seed)
    pipes = rng.choice(n.links.index[n.links.gas_role == "pipe"], 1 + seed % 2, replace=False)
    behind, start = [f"{pipe} inlet" for pipe in pipes], list(n.links.bus0[pipes])
    n.add("Bus", behind, carrier="gas", pressure_min=30.0, pressure_max=70.0)
    n.add("Link", behind, " valve", bus0=start, bus1=behind, gas_role="valve", p_nom=1e5, p_min_pu=-1.0)
    n.links.loc[pipes, "bus0"] = behind
    return n


def with_candidates(reference, seed, count=8):
    """Such a mesh over 4 hours, with candidates that each cost as much as rationing 50 to 500 MW."""
    n, rng = random_mesh(seed, 4), np.random.default_rng(seed)
    like = n.links[n.links.gas_role == "pipe"].sample(count, replace=True, random_state=seed)
    bus0, bus1 = np.array([rng.choice(n.buses.index[:-1], 2, replace=False) for _ in range(count)]).T
    cost = rng.uniform(50, 500, count) * SHEDDING_PRICE * len(n.snapshots)
    gg.add_pipes(
        n,
        [f"new {k}" for k in range(count)],
        list(bus0),
        list(bus1),
        weymouth=like.weymouth.to_numpy(),
        linepack_per_bar=like.linepack_per_bar.to_numpy(),
        candidate=True,
        p_nom_extendable=True,
        p_nom_max=1e4,
        capital_cost=cost / 1e4,
    )
    return n


def nominations(reference):
    return gg.read(reference / "data" / "gaslib" / "GasLib-134.zip")


def nomination(reference):
    archive = reference / "data" / "gaslib" / "GasLib-134.zip"
    with zipfile.ZipFile(archive) as files, tempfile.TemporaryDirectory() as folder:
        first = [min(name for name in files.namelist() if name.endswith(end)) for end in (".net", ".scn")]
        return gg.read([files.extract(name, folder) for name in first])


def schutterwald_tables(reference):
    return dict(
        zip(("nodes", "pipes"), read_grid(reference / "data" / "simulation" / "schutterwald"), strict=True)
    )


def tenfold_tables(reference):
    return dict(zip(("nodes", "pipes"), _copies(**schutterwald_tables(reference)), strict=True))


def schutterwald(reference):
    return from_tables(**schutterwald_tables(reference))


def tenfold(reference):
    return from_tables(**tenfold_tables(reference))


def meshed_tables(reference, hours=168):
    """The grid's demand in an illustrative daily wave, with a price at each of its three fixed pressures."""
    nodes, pipes = read_grid(reference / "data" / "simulation" / "meshed")
    fixed, drawn = nodes.fixed_pressure_bar, nodes.withdrawal_kg_s[nodes.withdrawal_kg_s > 0]
    nodes = nodes.assign(
        price=pd.Series(FEED_PRICES, fixed.dropna().index),
        pressure_min=fixed.fillna(PRESSURE_LIMITS[0]),
        pressure_max=fixed.fillna(PRESSURE_LIMITS[1]),
    )
    demand = pd.DataFrame(np.outer(_daily_wave(hours), drawn), columns=drawn.index)
    return {"nodes": nodes, "pipes": pipes, "demand": demand}


def meshed(reference, hours=168):
    """The pipes start at the grid's published pressures."""
    nodes, pipes, demand = meshed_tables(reference, hours).values()
    n, most = from_tables(nodes, pipes), MW_PER_KG_S * nodes.withdrawal_kg_s.sum()
    n.set_snapshots(pd.date_range("2030-01-14", periods=hours, freq="h"))
    n.buses[["pressure_min", "pressure_max"]] = nodes[["pressure_min", "pressure_max"]].to_numpy()
    n.loads_t.p_set = pd.DataFrame(MW_PER_KG_S * demand.to_numpy(), n.snapshots, n.loads.index)
    feeds = nodes.price.dropna().rename(str)
    n.add("Generator", feeds.index, bus=feeds.index, marginal_cost=feeds, p_nom=most, p_min_pu=-1.0)
    bar = sum(nodes.expected_pressure_bar[pipes[end]].to_numpy() for end in ("bus0", "bus1")) / 2
    volume = np.pi / 4 * (n.links.diameter / 1e3) ** 2 * n.links.length * 1e3
    n.links["linepack_initial"] = volume * bar * METHANE_KG_PER_M3_BAR * MW_PER_KG_S / 3600
    n.links["p_nom"] = most
    return n


def _daily_wave(hours):
    return 1 - 0.25 * np.cos(2 * np.pi * (np.arange(hours) - 2) / 24)


def _copies(nodes, pipes, copies=10, ties=20):
    """Copies of a grid with scaled demand. Each is tied to the next, and only every other keeps its feed."""
    rng, size = np.random.default_rng(0), nodes.index.max() + 1
    all_nodes, all_pipes = [], []
    for copy in range(copies):
        demand = nodes.withdrawal_kg_s * rng.uniform(0.5, 1.5, len(nodes))
        fixed = nodes.fixed_pressure_bar * (np.nan if copy % 2 else 1)
        all_nodes.append(
            nodes.assign(withdrawal_kg_s=demand, fixed_pressure_bar=fixed).set_axis(nodes.index + copy * size)
        )
        all_pipes.append(pipes.assign(bus0=pipes.bus0 + copy * size, bus1=pipes.bus1 + copy * size))
        ends = rng.choice(nodes.index, (2, ties)) + np.array([[copy], [(copy + 1) % copies]]) * size
        tie = {"bus0": ends[0], "bus1": ends[1], "length_km": 0.3, "diameter_mm": 102.2, "roughness_mm": 0.1}
        all_pipes.append(pd.DataFrame(tie))
    return pd.concat(all_nodes), pd.concat(all_pipes, ignore_index=True).rename_axis("name")
