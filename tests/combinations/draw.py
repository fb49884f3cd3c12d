"""Small illustrative networks with random combinations of features. No two dimensions have one length."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

import gasgrid_pypsa as gg

CHANCES = {
    "periods": 0.25,
    "scenarios": 0.25,
    "candidates": 0.25,
    "valve": 0.15,
    "compressor": 0.3,
    "heights": 0.3,
    "commitment": 0.2,
    "storage": 0.4,
    "weightings": 0.4,
    "linepack": 0.65,
    "outage": 0.3,
    "switch": 0.1,
    "power": 0.3,
    "tariff": 0.2,
    "loose": 0.25,
}
GAS = {"molar_mass": 18.0, "heating_value": 13.0, "compressibility": 0.9, "temperature": 285.0}
PERIODS, SCENARIOS, BUSES = [2030, 2040], {"mild": 0.5, "cold": 0.3, "hard": 0.2}, list("abcd")


@dataclass
class Case:
    n: pypsa.Network
    features: set
    driver: str
    keywords: dict

    def solve(self):
        if self.driver == "rolling":
            return gg.optimize_with_rolling_horizon(self.n, horizon=3, overlap=1, **self.keywords)
        return gg.optimize(self.n, **self.keywords)


def draw(seed):
    """In a `loose` network the physics cannot bind, so plain PyPSA must find the same cost."""
    rng = np.random.default_rng(seed)
    has = {feature for feature, chance in CHANCES.items() if rng.random() < chance}
    driver = str(rng.choice(["whole", "whole", "sequential", "windows", "rolling"]))
    if "loose" in has:
        has -= {"candidates", "linepack", "tariff"}
    n = _timeline(rng, has, 9 if driver == "windows" else 7 if "periods" not in has else 5)
    _add_grid(n, rng, has)
    _add_market(n, rng, has, cyclic=driver != "rolling" and rng.random() < 0.5)
    if "scenarios" in has:
        n.set_scenarios(SCENARIOS)
        for scenario in SCENARIOS:
            n.loads_t.p_set[scenario] = n.loads_t.p_set[scenario].to_numpy() * rng.uniform(0.7, 1.3)
    keywords = {"linepack": "linepack" in has, "multi_investment_periods": "periods" in has, "time_limit": 10}
    keywords |= {"sequential": {"method": "sequential"}, "windows": {"window": 5, "overlap": 1}}.get(
        driver, {}
    )
    return Case(n, has, driver, keywords)


def _timeline(rng, has, steps):
    hours = rng.choice([0.5, 1.0, 2.0, 3.0], steps) if "weightings" in has else np.ones(steps)
    times = pd.Timestamp("2030-01-14") + pd.to_timedelta(np.cumsum(hours) - hours, unit="h")
    n = pypsa.Network(snapshots=times)
    if "periods" in has:
        n.set_investment_periods(PERIODS)
        n.investment_period_weightings["years"] = 10.0
        n.investment_period_weightings["objective"] = [8.0, 5.0]
    for column in n.snapshot_weightings:
        n.snapshot_weightings[column] = np.resize(hours, len(n.snapshots))
    if "weightings" in has:
        n.snapshot_weightings["objective"] *= rng.uniform(1, 30, len(n.snapshots))
    return n


def _add_grid(n, rng, has):
    heights = {"elevation": rng.uniform(0, 400, 4)} if "heights" in has else {}
    n.add("Carrier", "gas", **GAS)
    n.add("Bus", BUSES, carrier="gas", pressure_min=rng.uniform(25, 40, 4), pressure_max=70.0, **heights)
    ends = (
        ["ab", "cb", "cd"] if "loose" in has else ["ab", "cb", "cd", "ad", "ac", "bd"][: rng.choice([3, 6])]
    )
    gg.add_pipes(
        n,
        ends,
        [end[0] for end in ends],
        [end[1] for end in ends],
        weymouth=rng.uniform(3, 12, len(ends)) * (100 if "loose" in has else 1),
        linepack_per_bar=rng.uniform(1, 8, len(ends)),
        p_nom=rng.uniform(300, 900, len(ends)),
        transport_cost=rng.uniform(0, 2, len(ends)) * ("tariff" in has),
    )
    if "outage" in has:
        name, share = rng.choice(ends), 1.0 * (rng.random(len(n.snapshots)) < rng.choice([0, 0.5, 0.8]))
        n.links_t.p_max_pu[name], n.links_t.p_min_pu[name] = share, -share
    if "switch" in has:
        n.links.loc[rng.choice(ends), ["committable", "stand_by_cost"]] = True, rng.uniform(0, 3000)
    for feature, bus, limits in (("compressor", "e", {"ratio_max": 1.4}), ("valve", "f", {"p_min_pu": -1})):
        if feature in has:
            n.add("Bus", bus, carrier="gas", pressure_min=20.0, pressure_max=80.0)
            n.add("Link", feature, bus0="b", bus1=bus, gas_role=feature, p_nom=400, **limits)
            if "loose" in has:
                n.add("Load", bus, bus=bus, p_set=50.0, rationing_price=400.0)
            else:
                gg.add_pipes(n, f"{bus}d", bus, "d", weymouth=rng.uniform(3, 9), p_nom=600)
    if "candidates" in has:
        sizes = {"weymouth": 7.0, "linepack_per_bar": 3.0, "p_nom_max": 500.0, "p_nom_extendable": True}
        cost = rng.uniform(5, 400) * n.snapshot_weightings.objective.mean()
        gg.add_pipes(n, "new", "a", "d", candidate=True, capital_cost=cost, **sizes)


def _add_market(n, rng, has, cyclic):
    def series(low, high):
        return pd.Series(rng.uniform(low, high, len(n.snapshots)), n.snapshots)

    n.add("Generator", "import", bus="a", p_nom=1500, marginal_cost=series(10, 30))
    committed = {"committable": True, "p_min_pu": 0.4, "start_up_cost": 500.0} if "commitment" in has else {}
    n.add("Generator", "field", bus="c", p_nom=200, marginal_cost=rng.uniform(15, 60), **committed)
    for bus in "bd":
        n.add("Load", bus, bus=bus, p_set=series(50, 450), rationing_price=rng.uniform(200, 900))
    if "storage" in has:
        start = {"e_cyclic": True} if cyclic else {"e_initial": 150.0}
        n.add("Store", "cavern", bus="d", e_nom=400, standing_loss=rng.choice([0, 0.03]), **start)
    if "power" in has:
        n.add("Bus", "grid", carrier="AC")
        n.add("Link", "plant", bus0="d", bus1="grid", p_nom=300, efficiency=0.5)
        n.add("Generator", "oil", bus="grid", p_nom=200, marginal_cost=150)
        n.add("Load", "grid", bus="grid", p_set=series(20, 160))
