"""The gap that each bound reaches: `python tests/benchmarks/bounds.py FOLDER`.

FOLDER holds `cases/`. Each time is the process time of one whole `gg.optimize`, after a run to warm up.
"""

import argparse
import os
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from tabulate import tabulate

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import quieten

RUNS = [
    ("gas-8", True, ("simple", "envelope", "global")),
    ("gas-48", True, ("simple", "envelope", "global")),
    ("coupled-24h", True, ("simple", "envelope")),
    ("coupled-24h-congested", False, ("simple", "envelope")),
    ("coupled-24h-congested", True, ("simple", "envelope")),
]


def row(path, linepack, bound):
    n = gg.read(path)
    start = time.process_time()
    status, condition = gg.optimize(n, linepack=linepack, bound=bound)
    seconds = time.process_time() - start
    if status != "ok" or not gg.check(n):
        raise SystemExit(f"{path.name}: {condition}")
    record = n.meta["gasgrid"]
    figures = f"{record['objective']:,.1f}", f"{record['lower_bound']:,.1f}", f"{record['gap']:.4%}"
    return f"`{path.stem}`" + ("" if linepack else ", no linepack"), f"`{bound}`", *figures, f"{seconds:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    cases = parser.parse_args().folder / "cases"
    quieten()
    row(cases / "gas-8.nc", True, "simple")
    rows = [row(cases / f"{case}.nc", linepack, bound) for case, linepack, bounds in RUNS for bound in bounds]
    header = ("Case", "Bound", "Cost", "Lower bound", "Gap", "Process time (s)")
    print(tabulate(rows, header, "github", disable_numparse=True))
