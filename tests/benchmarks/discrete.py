"""Valves, modes and candidate pipes on public cases: `python tests/benchmarks/discrete.py FOLDER [CASE...]`.

FOLDER holds `data/gaslib/` (GasLib, Schmidt et al. 2017) and `data/matgas/` (GasModels.jl, with its published
costs). Each time is the process time of one whole `gg.optimize`.
"""

import argparse
import math
import os
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from tabulate import tabulate

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import quieten

NOMINATIONS = ["GasLib-11", "GasLib-40", "GasLib-135", "GasLib-582"]
PUBLISHED = {
    "A1": 144.45,
    "A2": 1687.46,
    "gaslib-40-E-5": 11.92,
    "gaslib-40-E-25": 41.08,
    "gaslib-40-E-50": 156.06,
    "gaslib-40-E-100": 551.64,
    "gaslib-40-E-150": math.inf,
    "gaslib-135-F-25": 60.43,
    "gaslib-582-G-50": 14.93,
}


def row(folder, case, time_limit):
    n = gg.read(folder / "data" / (f"gaslib/{case}.zip" if case.startswith("GasLib") else f"matgas/{case}.m"))
    start = time.process_time()
    status, condition = gg.optimize(n, time_limit=time_limit)
    seconds, record, cost = f"{time.process_time() - start:.1f}", n.meta["gasgrid"], PUBLISHED.get(case)
    published = "" if cost is None else "infeasible" if math.isinf(cost) else f"{cost:.2f}"
    if status != "ok":
        print(case, *record["diagnosis"], sep="\n  ")
        return case, condition, "", published, "", "", seconds, condition == published
    agrees = bool(gg.check(n)) and (cost is None or math.isclose(n.objective, cost, rel_tol=1e-3))
    figures = f"{n.objective:.2f}", published, f"{record['gap']:.3%}", f"{record['max_pressure_error']:.1e}"
    return case, record["result_kind"], *figures, seconds, agrees


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=[*NOMINATIONS, *PUBLISHED])
    parser.add_argument("--time-limit", type=float, default=600.0, help="seconds for each case")
    arguments = parser.parse_args()
    quieten()
    rows = [row(arguments.folder, case, arguments.time_limit) for case in arguments.cases]
    header = ("Case", "Result", "Cost", "Published", "Gap", "Worst pipe (bar)", "Process time (s)")
    print(tabulate([each[:-1] for each in rows], header, "github", disable_numparse=True))
    if failed := [each[0] for each in rows if not each[-1]]:
        raise SystemExit(f"Not as expected: {', '.join(failed)}")
