"""The example with windows and outages on a real Slurm, against a local run: `make test-slurm`."""

import os
import subprocess
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa.workflow.files import copy_study
from tests.workflow.studies import GASGRID, gasgrid, write

pytestmark = pytest.mark.skipif(
    "GASGRID_TEST_SLURM" not in os.environ,
    reason="needs the one-node Slurm of tests/workflow/slurm.sh, which `make test-slurm` starts",
)

MORE = """
  windows: {window: 12, overlap: 4, changes: [{component: loads, scale: {p_set: 0.99}}]}
  outages: {data: adequacy, adequacy: true, outages: [pipe 1, pipe 19, [pipe 5, pipe 8]]}
jobs: {batches: 2}
"""
VICTIM = "rule_solve_batch_wildcards_windows_windows_1"
PATIENCE = 1800


def study(folder):
    config = copy_study(folder)
    config.write_text(config.read_text(encoding="utf-8") + MORE, encoding="utf-8")
    return folder


def slurm_jobs():
    """Return the attempts of each of the workflow's jobs, oldest first."""
    command = ["squeue", "--states=all", "--noheader", "--sort=i", "--format=%k|%i|%T|%C|%m|%l"]
    attempts = defaultdict(list)
    for line in subprocess.check_output(command, text=True).splitlines():
        name, *values = line.split("|")
        attempts[name].append(dict(zip(("id", "state", "cpus", "memory", "time"), values, strict=True)))
    return attempts


def run_and_kill_one_job(folder):
    write(folder, {"quick/config.yaml": "slurm-init-seconds-before-status-checks: 1\n"})
    command = [*GASGRID, "run", "--profile", "slurm", "--profile", "quick"]
    deadline = time.monotonic() + PATIENCE
    with (folder / "said.txt").open("w") as said:
        process = subprocess.Popen(command, cwd=folder, stdout=said, stderr=said)
    try:
        while process.poll() is None and time.monotonic() < deadline:
            if running := [job for job in slurm_jobs()[VICTIM] if job["state"] == "RUNNING"]:
                subprocess.run(["scancel", running[0]["id"]], check=True)
                break
            time.sleep(0.2)
        status = process.wait(deadline - time.monotonic())
    finally:
        process.terminate()
    assert status == 0, (folder / "logs/snakemake.log").read_text()
    return (folder / "said.txt").read_text()


def megabytes(job):
    return float(job["memory"][:-1]) * {"M": 1, "G": 1024}[job["memory"][-1]]


def test_a_killed_job_reruns_alone_and_the_result_is_the_local_one(tmp_path):
    here, there = study(tmp_path / "local"), study(tmp_path / "on a cluster")
    with ThreadPoolExecutor() as pool:  # Slurm's run spends much of its time waiting
        running = pool.submit(gasgrid, here, "run")
        said, local = run_and_kill_one_job(there), running.result()
    assert local.returncode == 0, local.stderr

    attempts = slurm_jobs()
    killed, again = attempts.pop(VICTIM)
    assert (killed["state"], again["state"]) == ("CANCELLED", "COMPLETED")
    assert megabytes(again) == pytest.approx(2 * megabytes(killed), rel=0.01)
    assert {name: [job["state"] for job in own] for name, own in attempts.items()} == {
        name: ["COMPLETED"] for name in attempts
    }
    rules = [name.removeprefix("rule_").partition("_wildcards")[0] for name in attempts]
    counts = {"build": 1, "check": 1, "split": 3, "solve_batch": 5, "solve": 7, "summarise": 1}
    assert {rule: rules.count(rule) for rule in rules} == counts
    assert all(job["cpus"] == "1" and job["time"] != "UNLIMITED" for [job] in attempts.values())

    tables = [path.relative_to(here) for path in (here / "results").rglob("*.csv")]
    assert {"summary.csv", "outages.csv"} <= {path.name for path in tables}
    for path in tables:
        assert (there / path).read_text() == (here / path).read_text()
    xr.testing.assert_equal(*(xr.load_dataset(each / "results/datasets/_all.nc") for each in (here, there)))
    assert gg.check(gg.read(there / "results/windows.nc")).ok
    assert "Joins: 0 solved" in (there / "logs/solve/windows.log").read_text()
    warnings = [
        {line for line in text.splitlines() if line.startswith("Warning")} for text in (said, local.stdout)
    ]
    assert warnings[0] == warnings[1] != set()
