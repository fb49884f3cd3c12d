"""Measure the speed targets, and print their table: `python -m tests.benchmarks.speed FOLDER`.

FOLDER holds `cases/` and `data/`. The exit status is 1 if a row is missed or does not count.
"""

import argparse
import json
import os
import platform
import sys
from functools import partial
from importlib.metadata import version
from pathlib import Path

import psutil

from tests.benchmarks.speed.processes import measure
from tests.benchmarks.speed.rows import ROWS
from tests.benchmarks.speed.table import HEADER, cells, line, verdict

LIBRARIES = {"PyPSA": "pypsa", "linopy": "linopy", "HiGHS": "highspy", "CasADi": "casadi"}


def parse():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.speed", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="*", choices=ROWS, metavar="ROW", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--keep", type=Path, help="a JSON file of rows, in which those measured are replaced")
    parser.add_argument(
        "--peers", type=Path, default=Path(".venv-peers"), help="keeps the peers' environments"
    )
    parser.add_argument("--patience", type=float, default=1.0, help="a factor on every time limit")
    arguments = parser.parse_args()
    if not (arguments.folder / "cases").is_dir():
        parser.error(f"there is no {arguments.folder / 'cases'}")
    return arguments


def machine():
    info = Path("/proc/cpuinfo")
    rows = info.read_text(encoding="utf-8").splitlines() if info.exists() else []
    models = (row.partition(":")[2].strip() for row in rows if row.startswith("model name"))
    libraries = ", ".join(f"{title} {version(name)}" for title, name in LIBRARIES.items())
    return (
        f"{os.cpu_count()} logical cores of {next(models, platform.machine())}, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}"
    )


def main():
    arguments = parse()
    keep = arguments.keep
    kept = json.loads(keep.read_text(encoding="utf-8")) if keep and keep.exists() else {}
    # Work that rows share is measured for each, since a machine's speed drifts within minutes.
    timed = partial(measure, reference=arguments.folder, peers=arguments.peers, patience=arguments.patience)
    print(line(HEADER), line(["---"] * len(HEADER)), sep="\n", flush=True)
    for name, row in ROWS.items():
        if arguments.only is None or name in arguments.only:
            kept[name] = {"ours": timed(row.ours), "beside": timed(row.beside), "machine": machine()}
            if keep:
                keep.parent.mkdir(parents=True, exist_ok=True)
                keep.write_text(json.dumps(kept), encoding="utf-8")
        if name in kept:
            print(line(cells(row, kept[name]["ours"], kept[name]["beside"])), flush=True)
    shown = {name: kept[name] for name in ROWS if name in kept}
    for hardware in (machines := dict.fromkeys(each["machine"] for each in shown.values())):
        names = [name for name, each in shown.items() if each["machine"] == hardware]
        print(f"\nMeasured on {hardware}" + (f": {', '.join(names)}." if len(machines) > 1 else "."))
    return any(not verdict(ROWS[name], each["ours"], each["beside"]).ok for name, each in shown.items())


if __name__ == "__main__":
    sys.exit(main())
