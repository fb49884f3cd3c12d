"""Our rules inside another workflow, on a network that one of its own rules makes."""

import subprocess
import sys

import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.eur.standins import one_pipeline

SNAKEFILE = """
import shutil
from gasgrid_pypsa import SNAKEFILE

configfile: "config.yaml"

rule all:
    input:
        "own.txt",

rule solve_sector_network:
    output:
        "results/networks/solved.nc",
    run:
        shutil.copy("solved.nc", output[0])

module gasgrid:
    snakefile:
        SNAKEFILE
    config:
        config["gasgrid_study"]
    prefix:
        "gas"

use rule * from gasgrid as gasgrid_*

rule own:
    output:
        touch("own.txt"),
"""
CONFIG = """
data: {belongs: to the host}
gasgrid_study:
  data: results/networks/solved.nc
  scenarios:
    weak: {audit: {spacing: .inf, start: 2013-01-14, cost: false}}
"""


def snakemake(folder, *arguments):
    command = [sys.executable, "-m", "snakemake", "--cores=1", "--scheduler=greedy", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def host(tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    (tmp_path / "config.yaml").write_text(CONFIG)
    return tmp_path


def test_the_host_feeds_our_rules_under_its_prefix(host):
    planned = snakemake(host, "--dry-run", "gasgrid_all")
    assert "rule solve_sector_network:" in planned
    assert "output: gas/results/weak.nc" in planned


def test_the_module_runs_once_and_leaves_the_hosts_target(host):
    n = one_pipeline(length=1000, p_nom=11250)
    n.optimize(include_objective_constant=False)
    n.export_to_netcdf(host / "solved.nc")
    assert "gasgrid" not in snakemake(host)
    snakemake(host, "gasgrid_all")
    summary = pd.read_csv(host / "gas/results/summary.csv").iloc[0]
    assert summary.feasible == "no"
    assert summary.shortfall == pytest.approx(11250 - 253.5 * (0.1 * (80**2 - 40**2)) ** 0.5, rel=1e-3)
    assert gg.check(gg.read(host / "gas/results/weak.nc")).ok
    assert [path.name for path in (host / "results").iterdir()] == ["networks"]
    assert "Nothing to be done" in snakemake(host, "gasgrid_all")
