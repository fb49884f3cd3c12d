"""Results that the tests of the Dataset, the plots and the report share. All data are illustrative."""

from functools import cache

import numpy as np
import pandas as pd

import gasgrid_pypsa as gg
from tests.networks import gas_network, hours, solve, supply

WELL, TOWN, PIPE = "<b>A&B</b>", "=1+1", "</script><script>window.ran=1</script>"
CITY, LINE = r"$\nonsense{$ 東京", "@line\x0b<img src=x onerror='window.ran=1'>"
PLAN = "=plan & $x$ {{ 1 }}"
DEMAND = np.array([100.0, 900.0, 100.0, 1000.0])


def grid():
    """A well at 40 bar, a compressor of ratio 1.25, and a pipe that carries 10·√(50² − 30²) = 400 MW.

    The town wants more in the second hour of each period. A line to the city pays from 2040 on.
    """
    n = gas_network({WELL: (40, 40), "discharge": (30, 60), TOWN: (30, 60)}, hours(2))
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings[["objective", "years"]] = [[8.0, 10.0], [5.0, 10.0]]
    n.add("Carrier", "methane", compressibility=1.0)
    n.buses["carrier"] = "methane"
    gg.add_compressors(n, "station", WELL, "discharge", ratio_max=1.25, p_nom=1e4)
    sizes = {"weymouth": 10.0, "linepack_per_bar": 5.0, "diameter": 200.0, "length": 50.0, "p_nom": 1e4}
    gg.add_pipes(n, PIPE, "discharge", TOWN, **sizes)
    supply(n, WELL)
    n.add("Load", "homes", bus=TOWN, p_set=DEMAND, rationing_price=1000.0, customer_class="+homes")
    n.add("Bus", ["hills", CITY])
    n.add("Generator", ["hydro", "oil"], bus=["hills", CITY], p_nom=100, marginal_cost=[0, 100])
    n.add("Load", "city", bus=CITY, p_set=pd.Series([0, 0, 80, 80.0], n.snapshots))
    offer = {"s_nom_max": 50.0, "s_nom_extendable": True, "candidate": True, "capital_cost": 3.0}
    n.add("Line", LINE, bus0="hills", bus1=CITY, x=1.0, **offer)
    n.links["<i>owner"] = ["-north", '"Gás", Inc.']
    return n


@cache
def planned():
    return solve(grid(), multi_investment_periods=True)


@cache
def planned_data():
    return gg.results(planned())


@cache
def simulated():
    """Under two scenarios, 50 bar feed a bus that needs 40. At 400 MW it gets 30, and at 140 MW 48."""
    n = gas_network({"a": (50, 50), "b": (40, 50)}, pd.Index(["night", "day"]))
    gg.add_pipes(n, "pipe", "a", "b", weymouth=10.0, p_nom=1e4)
    n.add("Load", "town", bus="b", p_set=[0.0, 140.0])
    n.set_scenarios({"mild": 0.75, 'cold / "dry"': 0.25})
    n.loads_t.p_set.loc["day", ('cold / "dry"', "town")] = 400.0
    gg.simulate(n)
    return n


@cache
def simulated_data():
    return gg.results(simulated())


def stretched(data, snapshots, copies):
    """Repeat a result's first period over time and space, with noise that no packing could shrink."""
    data, rng = (
        data.isel(period=0, drop=True).drop_dims(["line", "generator", "load"]),
        np.random.default_rng(0),
    )
    parts = {dim: np.tile(np.arange(data.sizes[dim]), copies) for dim in ("bus", "link")}
    suffix = {dim: np.repeat(np.arange(copies).astype(str), data.sizes[dim]).astype(object) for dim in parts}
    data = data.isel(snapshot=np.arange(snapshots) % 2, **parts)
    times = pd.date_range("2030", periods=snapshots, freq="h")
    data = data.assign_coords({dim: data[dim].data + suffix[dim] for dim in parts} | {"snapshot": times})
    changes = {end: data[end] + suffix["link"] for end in ("link_bus0", "link_bus1")} | {
        "timestep": data.snapshot
    }
    noisy = [name for name, x in data.items() if x.ndim == 2 and x.dtype == float]
    return data.assign(
        changes | {name: data[name] * rng.uniform(0.99, 1, data[name].shape) for name in noisy}
    )
