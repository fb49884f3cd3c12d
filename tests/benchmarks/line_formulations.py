"""Time and peak memory of the cycle form and the PTDF form, each in a process of its own.

The default case is PyPSA's SciGRID example of Germany, with 30 candidate lines.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path

FORMS = ("cycles", "ptdf")


def measure(case, form, time_limit):
    """Time `optimize` from building the model to writing the result. Imports and reading are left out."""
    from gasgrid_pypsa import check, optimize, read
    from gasgrid_pypsa.cli import quieten

    quieten()
    n = read(case)
    wall, cpu = time.perf_counter(), time.process_time()
    options = {"multi_investment_periods": n.has_periods, "log_to_console": False, "threads": 1}
    status, condition = optimize(n, line_formulation=form, time_limit=time_limit, **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "seconds": round(wall, 1),
        "cpu seconds": round(cpu, 1),
        "peak GB": round(peak / 1e9, 2),
        "nonzeros": n.model.matrices.A.count_nonzero().item(),
        "condition": condition,
        "cost": n.meta["gasgrid"].get("objective"),
        "gap": n.meta["gasgrid"].get("gap"),
        "physical": status == "ok" and check(n).ok,
    }


def compare(arguments):
    results = {}
    for form in FORMS:
        command = [sys.executable, __file__, *arguments, "--form", form]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        results[form] = json.loads(output.splitlines()[-1])
        print(f"{form}: " + ", ".join(f"{key} {value}" for key, value in results[form].items()), flush=True)
    if results["cycles"]["condition"] == "optimal":
        bound = "" if results["ptdf"]["condition"] == "optimal" else "at least "
        ratio = results["ptdf"]["seconds"] / results["cycles"]["seconds"]
        print(f"The PTDF form takes {bound}{ratio:.1f} times as long.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, help="the folder that holds cases/")
    parser.add_argument("--case", default="germany-585-expansion")
    parser.add_argument("--time-limit", type=float, default=900, help="seconds for the solver, in each form")
    parser.add_argument("--form", choices=FORMS, help="measure this form alone, and print JSON")
    args = parser.parse_args()
    if not (case := args.reference / "cases" / f"{args.case}.nc").is_file():
        parser.error(f"there is no {case}")
    if args.form:
        print(json.dumps(measure(case, args.form, args.time_limit)))
    else:
        compare(sys.argv[1:])


if __name__ == "__main__":
    main()
