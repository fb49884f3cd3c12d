"""Illustrative water grids, and their constants worked out without the package."""

import numpy as np
import pandas as pd

import gasgrid_pypsa as gg
from tests.networks import hours
from tests.simulation_grids import blank

C_WATER = 4184e-6  # MJ/(kg K)


def kilograms(metres, diameter):
    return 998 * np.pi / 4 * diameter**2 * metres


def heat_network(buses, snapshots):
    n = blank()
    n.set_snapshots(hours(snapshots) if isinstance(snapshots, int) else snapshots)
    n.add("Carrier", "heat")
    n.add("Bus", buses, carrier="heat")
    return n


def walk_through(supply=(356.0,) * 4 + (284.8,) * 4, **pipes):
    """monee's line of two pipes, whose supply falls from 1.0 to 0.8 times 356 K."""
    n = heat_network(["supply", "mid", "load"], len(supply))
    n.buses_t["temperature_set"] = pd.DataFrame({"supply": supply}, n.snapshots)
    n.buses["water_feed"] = [0.5, 0, -0.5]
    n.buses.loc["supply", "feed_temperature"] = 283.15
    sizes = {"length": [0.5, 0.3], "diameter": [300.0, 200.0], "water_flow": 0.5}
    gg.add_water_pipes(n, ["first", "second"], ["supply", "mid"], ["mid", "load"], **sizes | pipes)
    return n


LOOP_FLOW = 100.0
LOOP_RATE = C_WATER * LOOP_FLOW  # MW/K
LOOP_CAPACITY = C_WATER * kilograms(2000, 0.5) / 3600  # MWh/K at either bus
LOOP_LOAD = 10.0


def loop(prices=(50.0, 10.0, 100.0), snapshots=None, **pipes):
    """A heat pump of COP 3 at `plant`, at 350 to 360 K, serves 10 MW in `town` by two 2 km pipes."""
    n = heat_network(["plant", "town"], len(prices) if snapshots is None else snapshots)
    n.buses.loc["plant", ["temperature_min", "temperature_max"]] = [350.0, 360.0]
    sizes = {"length": 2.0, "diameter": 500.0, "water_flow": LOOP_FLOW}
    gg.add_water_pipes(n, ["out", "back"], ["plant", "town"], ["town", "plant"], **sizes | pipes)
    n.add("Load", "houses", bus="town", p_set=LOOP_LOAD)
    n.add("Bus", "power")
    n.add("Generator", "market", bus="power", p_nom=100, marginal_cost=pd.Series(prices, n.snapshots))
    n.add("Link", "heat pump", bus0="power", bus1="plant", efficiency=3.0, p_nom=20)
    return n
