"""A day with linepack on Europe's grid from SciGRID_gas, under `exact` and in plain PyPSA.

python tests/benchmarks/europe.py REFERENCE_FOLDER [NODES ...]

Demand, prices and production are illustrative. NODES is a number of clusters, or `all`. By default 100.
"""

import argparse
import logging
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gasgrid_pypsa as gg

DEMAND = 500_000.0  # MW, about Europe's mean
PRICES = {"production": 15.0, "import": 22.0, "LNG": 30.0}


def europe(folder, clusters, hours=24):
    n = gg.read(
        folder / "data/scigrid-gas.zip", demand=DEMAND, **({"clusters": clusters} if clusters else {})
    )
    n.set_snapshots(pd.date_range("2030-01-15", periods=hours, freq="h"))
    wave = 1 - 0.25 * np.cos(2 * np.pi * (np.arange(hours) - 2) / 24)
    n.loads_t.p_set = pd.DataFrame(np.outer(wave, n.loads.p_set), n.snapshots, n.loads.index)
    n.generators.loc[n.generators.carrier == "production", "p_nom"] /= 365  # as published they suit a year
    spread = np.random.default_rng(0).uniform(0, 4, len(n.generators))
    n.generators["marginal_cost"] = n.generators.carrier.map(PRICES) + spread
    n.storage_units["marginal_cost"] = 1.0
    gg.add_rationing(n, {"demand": 500})
    return n


def measure(folder, clusters, time_limit):
    n = europe(folder, clusters)
    plain = n.copy()
    gg.prepare(plain, method="transport")
    start = time.process_time()
    plain.optimize(progress=False, log_to_console=False, include_objective_constant=False)
    middle = time.process_time()
    status, condition = gg.optimize(n, log_to_console=False, time_limit=time_limit)
    row = {
        "nodes": len(n.buses),
        "pipes": len(n.links),
        "plain s": middle - start,
        "plain cost": plain.objective,
    }
    row |= {"exact s": time.process_time() - middle, "condition": condition}
    if status == "ok":
        figures = {key: n.meta["gasgrid"][key] for key in ("objective", "gap", "max_pressure_error")}
        rationed = n.generators_t.p.loc[:, n.generators.carrier == "rationing"].sum(axis=1).mean()
        row |= figures | {"rationed %": 100 * rationed / DEMAND, "check": gg.check(n).ok}
    return row


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("nodes", nargs="*", default=["100"])
    parser.add_argument("--time-limit", type=float)
    args = parser.parse_args()
    rows = [measure(args.folder, None if k == "all" else int(k), args.time_limit) for k in args.nodes]
    print(pd.DataFrame(rows).to_markdown(index=False, floatfmt=".6g"))
