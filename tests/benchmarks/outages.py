"""Screening all single outages of `gas-48`, against as many separate solves.

Run: python tests/benchmarks/outages.py REFERENCE_FOLDER [--cores N] [--every K]
"""

import argparse
import logging
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from tqdm import tqdm

import gasgrid_pypsa as gg


def least_shedding(n):
    """Make the cost of `gg.optimize` the unserved gas, so that both sides answer one question."""
    n.generators["marginal_cost"] = 1.0 * (n.generators.carrier == "shedding")
    n.links["transport_cost"] = 0.0
    return n


def separately(n, name):
    table = n.links if name in n.links.index else n.generators
    table.loc[name, "active"] = False
    status, _ = gg.optimize(n, linepack=False)
    table = n.links if name in n.links.index else n.generators
    table.loc[name, "active"] = True
    return n.objective / n.snapshot_weightings.objective.sum() if status == "ok" else np.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, help="the folder that holds cases/gas-48.nc")
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--every", type=int, default=1, help="solve only each K-th outage separately")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    n = least_shedding(gg.read(arguments.reference / "cases" / "gas-48.nc"))
    gg.optimize(n)  # so that neither side pays for imports

    start = time.perf_counter()
    table = gg.adequacy(n, outages=True, cores=arguments.cores).outages
    screening = time.perf_counter() - start

    sample, start = table.iloc[:: arguments.every], time.perf_counter()
    unserved = np.array([separately(n, name) for name in tqdm(sample.index, leave=False, disable=None)])
    separate = (time.perf_counter() - start) * len(table) / len(sample)

    demand = n.get_switchable_as_dense("Load", "p_set").sum(axis=1).mean()
    agree = np.isclose(sample.unserved_gas, unserved, rtol=0, atol=1e-4 * demand, equal_nan=True)
    print(table.result_kind.value_counts().to_string())
    print(f"{len(table)} outages: screened in {screening:.1f} s on {arguments.cores} core(s)")
    print(f"Separate solves: {separate:.1f} s, from {len(sample)} of them. Ratio {screening / separate:.2f}")
    print(f"{agree.sum()} of {len(sample)} agree on the unserved gas within 0.01 % of the demand")
    if not agree.all():
        print(sample.assign(separately=unserved).loc[~agree, ["unserved_gas", "separately"]])
    return int(screening >= separate / 2 or not agree.all())


if __name__ == "__main__":
    sys.exit(main())
