"""Time `simulate` beside pandapipes: `python tests/benchmarks/simulation.py FOLDER`.

FOLDER holds `data/simulation/`. pandapipes cannot share an environment with PyPSA, so it is installed into
one of its own, with numba, and is timed with and without that. Each time runs from the loaded network to the
written result, and is the median of the repeats after one run to warm up.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[2]))

import numpy as np
import pandas as pd
from tabulate import tabulate

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import quieten
from tests.simulation_grids import from_tables, read_grid

PEER = Path(__file__).with_name("simulation_peer.py")


def peer_python(folder):
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "pandapipes==0.16.*", "numba"], check=True)
    return python


def tenfold(nodes, pipes, copies=10, ties=20):
    """Copies of a grid with scaled demand. Each is tied to the next, and only every other keeps its feed."""
    rng, size = np.random.default_rng(0), nodes.index.max() + 1
    all_nodes, all_pipes = [], []
    for copy in range(copies):
        demand = nodes.withdrawal_kg_s * rng.uniform(0.5, 1.5, len(nodes))
        fixed = nodes.fixed_pressure_bar * (np.nan if copy % 2 else 1)
        all_nodes.append(
            nodes.assign(withdrawal_kg_s=demand, fixed_pressure_bar=fixed).set_axis(nodes.index + copy * size)
        )
        all_pipes.append(pipes.assign(bus0=pipes.bus0 + copy * size, bus1=pipes.bus1 + copy * size))
        ends = rng.choice(nodes.index, (2, ties)) + np.array([[copy], [(copy + 1) % copies]]) * size
        tie = {"bus0": ends[0], "bus1": ends[1], "length_km": 0.3, "diameter_mm": 102.2, "roughness_mm": 0.1}
        all_pipes.append(pd.DataFrame(tie))
    return pd.concat(all_nodes), pd.concat(all_pipes, ignore_index=True).rename_axis("name")


def ours(nodes, pipes, repeats, clock):
    loaded, seconds = from_tables(nodes, pipes), []
    for _ in range(repeats + 1):
        n = loaded.copy()
        start = clock()
        gg.simulate(n)
        seconds.append(clock() - start)
    if not gg.check(n):
        raise SystemExit(str(gg.check(n)))
    return statistics.median(seconds[1:]), n.buses_t.pressure.to_numpy()[0]


def theirs(python, nodes, pipes, repeats, clock):
    with tempfile.TemporaryDirectory() as folder:
        nodes.to_csv(Path(folder) / "nodes.csv")
        pipes.to_csv(Path(folder) / "pipes.csv")
        subprocess.run([python, PEER, folder, str(repeats), clock.__name__], check=True)
        found = json.loads((Path(folder) / "result.json").read_text(encoding="utf-8"))
    return found["seconds"], np.array(found["pressure"])


def rows(folder, python, repeats, clock):
    nodes, pipes = read_grid(folder / "data" / "simulation" / "schutterwald")
    first = None
    for name, tables in (("Schutterwald", (nodes, pipes)), ("ten of it, meshed", tenfold(nodes, pipes))):
        (seconds, pressure), (peer, expected) = (
            ours(*tables, repeats, clock),
            theirs(python, *tables, repeats, clock),
        )
        first = first or seconds
        times = (f"{1000 * each:.0f}" for each in (seconds, *peer))
        error = abs(pressure - expected).max() / np.ptp(expected)
        yield (
            name,
            f"{len(pressure):,}",
            *times,
            f"{seconds / min(peer):.2f}",
            f"{seconds / first:.1f}",
            f"{error:.3%}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--peer", type=Path, help="where to keep pandapipes' environment between runs")
    parser.add_argument("--cpu", action="store_true", help="count processor time, on a busy machine")
    arguments = parser.parse_args()
    quieten()
    with tempfile.TemporaryDirectory() as scratch:
        python = peer_python(arguments.peer or Path(scratch))
        table = list(
            rows(
                arguments.folder,
                python,
                arguments.repeats,
                time.process_time if arguments.cpu else time.perf_counter,
            )
        )
    header = (
        "Grid",
        "Buses",
        "Ours (ms)",
        "pandapipes (ms)",
        "with numba (ms)",
        "Ratio to the faster",
        "Growth",
        "Difference over drop",
    )
    print(tabulate(table, header, "github", disable_numparse=True))
