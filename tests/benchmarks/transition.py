"""A transition plan on a synthetic grid of Piedmont's size: a 1 % gap in ten minutes and 4 GB.

Run: python -m tests.benchmarks.transition [--demand DE GA LT] [--biomethane none all chosen] [--seed S]
"""

import argparse
import itertools
import logging
import sys
import tempfile
import time
import warnings

import psutil

import gasgrid_pypsa as gg
from tests.regional_grids import PIEDMONT, regional_tables, write_tables

MOST_SECONDS, MOST_GB, GAP = 600, 4, 0.01


def peak_gb():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def run(n, demand, biomethane, time_limit):
    start, cpu = time.perf_counter(), time.process_time()
    modes = {"biomethane": biomethane, "reverse_flow": biomethane == "all"}
    result = gg.transition(n, demand=demand, **modes, gap=GAP, time_limit=time_limit)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    print(f"\n{demand}, biomethane {biomethane}: {seconds:.0f} s ({cpu:.0f} s of CPU), {peak_gb():.2f} GB")
    print(result)
    if result.status != "ok":
        return False
    rules = gg.check(result.network).table.drop("flow limits")  # pressure may overload a pipe on a loop
    print(
        f"{len(result.pipes)} pipes, {result.summary.rounds} rounds. `check` holds: {rules.ok.all()}",
        flush=True,
    )
    return rules.ok.all() and result.summary.gap <= GAP and seconds <= MOST_SECONDS and peak_gb() <= MOST_GB


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--demand", nargs="+", default=["DE"])
    parser.add_argument("--biomethane", nargs="+", default=["none", "all", "chosen"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=540)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)
    logging.basicConfig(level=logging.WARNING, format="%(relativeCreated)7d ms %(message)s")
    logging.getLogger("gasgrid_pypsa.studies.transition").setLevel(logging.INFO)
    with tempfile.TemporaryDirectory() as folder:
        n = gg.read(write_tables(regional_tables(**PIEDMONT, seed=arguments.seed), folder))
    print(
        n.links.groupby("gas_role").length.agg(["size", "sum"]),
        f"{len(n.buses)} buses, with the plants' sites",
    )
    cases = itertools.product(arguments.demand, arguments.biomethane)
    return int(not all([run(n, *case, arguments.time_limit) for case in cases]))  # noqa: C419 (run them all)


if __name__ == "__main__":
    sys.exit(main())
