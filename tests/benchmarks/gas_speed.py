"""Time the exact methods beside plain PyPSA: `python tests/benchmarks/gas_speed.py FOLDER`.

FOLDER holds `cases/`. Each time runs from the loaded network to the written-back result, lower bound
included, and is the median of the repeats after one run to warm up.
"""

import argparse
import os
import statistics
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from tabulate import tabulate

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import quieten

RUNS = [
    ("gas-8", {}),
    ("gas-48", {}),
    ("coupled-24h", {}),
    ("coupled-24h-congested", {}),
    ("coupled-24h-congested", {"linepack": False}),
    ("coupled-168h-congested", {}),
    ("gas-48", {"method": "sequential"}),
    ("coupled-24h-congested", {"method": "sequential"}),
]


def timed(path, solve, repeats):
    seconds = []
    for _ in range(repeats):
        n = gg.read(path)
        start = time.perf_counter()
        status, condition = solve(n)
        seconds.append(time.perf_counter() - start)
        if status != "ok":
            raise SystemExit(f"{path.name}: {condition}")
    return n, statistics.median(seconds)


def plain_pypsa(n):
    return n.optimize(log_to_console=False, include_objective_constant=False, progress=False)


def row(path, options, repeats):
    _, plain = timed(path, plain_pypsa, repeats)
    n, seconds = timed(path, lambda n: gg.optimize(n, **options), repeats)
    if not gg.check(n):
        raise SystemExit(f"{path.name}: {gg.check(n)}")
    record = n.meta["gasgrid"]
    method = record["method"] + ("" if options.get("linepack", True) else ", no linepack")
    figures = f"{record['objective']:,.0f}", f"{record['gap']:.2%}", f"{record['max_pressure_error']:.0e}"
    return f"`{path.stem}`", method, *figures, f"{seconds:.1f}", f"{plain:.1f}", f"{seconds / plain:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    quieten()
    row(arguments.folder / "cases" / "gas-8.nc", {}, 1)
    rows = [
        row(arguments.folder / "cases" / f"{case}.nc", options, arguments.repeats) for case, options in RUNS
    ]
    header = ("Case", "Method", "Cost", "Gap", "Worst pipe (bar)", "Time (s)", "Plain PyPSA (s)", "Ratio")
    print(tabulate(rows, header, "github", disable_numparse=True))
