"""What `gasgrid run` costs where the solves are trivial: python -m tests.benchmarks.workflow [CHECKOUT]

Two scenarios of five buses and 24 hours go from tables to the report, in an empty folder. The CPU time is
that of all processes, user and system. CHECKOUT is the code to measure, by default this one.
"""

import argparse
import ctypes
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

HOURS = [f"2030-01-15 {hour:02}:00" for hour in range(24)]
DEMAND = [round(900 + 400 * math.sin(math.pi * hour / 12)) for hour in range(24)]
# Illustrative data.
STUDY = {
    "config.yaml": "data: data\nrationing: {homes: 2000, industry: 300}\n"
    "scenarios:\n  linepack:\n  steady: {linepack: false}\n",
    "data/buses.csv": "name,carrier,pressure_min,pressure_max,x,y\n"
    + "".join(f"{bus},gas,30,70,{4 + k / 2},{50 + k % 2 / 2}\n" for k, bus in enumerate("abcde")),
    "data/pipes.csv": "name,bus0,bus1,length,diameter\n"
    + "".join(f"{a}-{b},{a},{b},60,400\n" for a, b in ("ab", "bc", "bd", "cd", "de")),
    "data/generators.csv": "name,bus,p_nom,marginal_cost\nimport,a,3000,20\nterminal,e,300,45\n",
    "data/loads.csv": "name,bus,p_set,customer_class\ntown,e,,homes\nmill,c,600,industry\n",
    "data/snapshots.csv": "snapshot\n" + "".join(f"{hour}\n" for hour in HOURS),
    "data/loads-p_set.csv": "snapshot,town\n"
    + "".join(f"{hour},{demand}\n" for hour, demand in zip(HOURS, DEMAND, strict=True)),
}
PR_SET_CHILD_SUBREAPER = 36


def measure(checkout, cores):
    """Return the seconds of CPU and of the clock. Python may keep its bytecode, as after an installation."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-c", "from gasgrid_pypsa.cli import main; main()", "run", "config.yaml"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data").mkdir()
        for name, text in STUDY.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        before, start = os.times(), time.perf_counter()
        done = subprocess.run(
            [*command, f"--cores={cores}"], cwd=folder, env=environment, capture_output=True, text=True
        )
        with suppress(ChildProcessError):  # processes that outlive their parents count too
            while True:
                os.wait()
        after, wall = os.times(), time.perf_counter() - start
        if done.returncode or not Path(folder, "results/report.html").exists():
            sys.exit(done.stdout + done.stderr)
    return after.children_user + after.children_system - before.children_user - before.children_system, wall


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", nargs="?", type=Path, default=Path(__file__).parents[2])
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=3, help="Their median leaves out a cold first run.")
    arguments = parser.parse_args()
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    runs = []
    for _ in range(arguments.repeats):
        runs.append(measure(arguments.checkout.resolve(), arguments.cores))
        print("CPU {:.1f} s, wall {:.1f} s".format(*runs[-1]), flush=True)
    print("Median: CPU {:.1f} s, wall {:.1f} s".format(*map(statistics.median, zip(*runs, strict=True))))


if __name__ == "__main__":
    main()
