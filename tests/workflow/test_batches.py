"""Windows and outages in batches, against the same call in one process. test_slurm.py runs them as jobs."""

import json
import logging
import re
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa.workflow import batches, jobs, stages
from gasgrid_pypsa.workflow.config import Jobs, Scenario
from gasgrid_pypsa.workflow.files import shipped
from gasgrid_pypsa.workflow.resources import Size, mem_mb, runtime, threads_of, within_threads
from gasgrid_pypsa.workflow.runner import find_profile
from tests.networks import hours, one_pipe, solve
from tests.optimization.test_windows import WINDOWS, seasonal
from tests.workflow.studies import gasgrid, write


def in_batches(network, question, options, stage, folder, caplog):
    """Do what the rules do. The scenario's own job must find nothing left to solve."""
    done, waiting = [], [stage]
    while waiting:
        batches.split(network(), options, waiting[0], 2, problems := folder / "batches" / waiting[0])
        found = stages.Stage.read(problems)
        for number in range(1, len(found.batches) + 1):
            done.append(problems.with_name(f"{problems.name}-{number}"))
            batches.solve_batch(problems, number, done[-1])
        waiting = found.then
    out = jobs.Outputs(folder / "solved.nc", folder / "figures.json", folder / "tables")
    caplog.clear()
    with caplog.at_level(logging.INFO, "gasgrid_pypsa"):
        jobs.answer(question, network(), options, done, out)
    assert set(re.findall(r"(\d+) solved, and", caplog.text)) == {"0"}
    return out, [path.name for path in done]


def two_pipes():
    """Illustrative: 400 and 200 MW can reach the plant."""
    n = one_pipe([100.0, 300.0], hours(2), firm=True, source=(30, 50))
    gg.add_pipes(n, "=spare", "a", "b", weymouth=5.0)
    n.add("Bus", "grid", carrier="AC")
    n.add("Link", "ccgt", bus0="b", bus1="grid", p_nom=800.0, efficiency=0.5)
    return n


def test_windows_in_batches_give_the_result_of_one_process(tmp_path, caplog):
    def at_most_48_bar(n, snapshots):
        n.model.add_constraints(n.model["Bus-pressure"] <= 48, name="own")

    options = WINDOWS | {"extra_functionality": at_most_48_bar}
    out, names = in_batches(seasonal, "solve", options, "windows", tmp_path, caplog)
    assert names == ["windows-1", "windows-2", "joins-1", "joins-2"]
    n, alone = gg.read(out.solved), solve(seasonal(), **options)
    assert n.buses_t.pressure.max(axis=None) == pytest.approx(48)
    assert gg.check(n).ok and n.meta["gasgrid"]["lower_bound"] == alone.meta["gasgrid"]["lower_bound"]
    for table in ("pressure", "marginal_price"):
        assert (n.buses_t[table] == alone.buses_t[table]).all(axis=None)


def test_outages_in_batches_give_the_result_of_one_process(tmp_path, caplog):
    options = {"outages": True, "linepack": False}
    out, names = in_batches(two_pipes, "adequacy", options, "outages", tmp_path, caplog)
    assert names == ["outages-1", "outages-2"]
    gg.adequacy(two_pipes(), **options).write(tmp_path / "alone", network=False)
    for table in (tmp_path / "alone").iterdir():
        assert (out.tables / table.name).read_text() == table.read_text()
    lost = pd.read_csv(out.tables / "outages.csv", index_col="outage").lost_power
    assert lost["'=spare"] == pytest.approx(100, abs=0.01)
    figures = json.loads(out.figures.read_text())
    assert (figures["outages"], figures["worst_outage"]) == (3, "well a")
    assert figures["worst_unserved_gas"] == pytest.approx(200, abs=0.01)


def test_a_horizon_without_a_solution_is_explained_by_the_scenarios_own_job(tmp_path, caplog):
    def network():
        n = seasonal(firm=True)
        n.loads_t.p_set.iloc[17] = 2000.0
        return n

    with pytest.raises(jobs.NoSolution, match="17:00"):
        in_batches(network, "solve", WINDOWS, "windows", tmp_path, caplog)


@pytest.mark.parametrize(
    ("settings", "size", "first"),
    [
        ({}, Size(8760, 10**6, 10**6), ["windows"]),
        ({}, Size(168, 10**6, 10**6), []),
        ({}, Size(8760, 10**6, 50_000), []),
        ({"method": "sequential"}, Size(8760, 10**6, 50_000), ["windows"]),
        ({}, None, []),
        ({"method": "taylor"}, Size(8760, 10**6, 10**6), []),
        ({"adequacy": True}, Size(8760, 10**6, 10**6), []),
        ({"window": 100}, None, ["windows"]),
        ({"adequacy": True, "outages": [7, [8, "a"]]}, None, ["outages"]),
    ],
)
def test_only_windows_and_outages_have_batches(settings, size, first):
    assert stages.first_stage(Scenario(**settings), size) == first


def test_the_rules_make_a_job_of_each_batch_and_ask_for_what_it_needs(tmp_path):
    """The network and the first `split` are there, so Snakemake can plan up to the joins."""
    gg.write(seasonal(), tmp_path / "n.nc")
    config = "data: n.nc\nsolver: {options: {threads: 2}}\njobs: {runtime: 7}\nscenarios:\n"
    write(tmp_path, {"config.yaml": config + "  w: {window: 12, overlap: 4}\n  t: {jobs: {mem_mb: 1234}}\n"})
    made = tmp_path / "resources"
    jobs.build(
        {"paths": [tmp_path / "n.nc"], "options": {}}, {}, made / "network.nc", made / "size.json", True
    )
    batches.split(seasonal(), WINDOWS, "windows", 8, made / "batches/w/windows")
    command = [sys.executable, "-m", "snakemake", "--dry-run", "--cores=4", "--configfile=config.yaml"]
    done = subprocess.run(
        [*command, "--snakefile", shipped("workflow/Snakefile")], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    planned = {
        found[1]: text for text in done.stdout.split("\n[") if (found := re.search(r"log: logs/(\S+)", text))
    }
    assert [name for name in sorted(planned) if name.startswith("solve_batch")] == [
        f"solve_batch/w/windows-{number}.log" for number in (1, 2)
    ]
    assert "windows-1, resources/batches/w/windows-2" in planned["split/w/joins.log"]
    assert not any(name.startswith("split/t") for name in planned)
    assert all(part in planned["solve/t.log"] for part in ("threads: 2", "mem_mb=1234", "runtime=7"))
    assert re.search(r"mem_mb=1\d\d\d,", planned["solve_batch/w/windows-1.log"])


def test_a_job_asks_for_more_with_its_size_its_time_limit_and_each_attempt():
    week, year = (stages.solve_load(Size(hours, 250 * hours, 0), []) for hours in (168, 8760))
    assert mem_mb(week, Jobs(), 1) < mem_mb(year, Jobs(), 1) == mem_mb(year, Jobs(), 3) / 4
    assert runtime(week, Jobs(), 1) < 60 < 90 < runtime(week, Jobs(), 1, time_limit=3600)


def test_a_solver_that_would_take_every_core_is_held_to_the_jobs_threads():
    assert within_threads({"solver_name": "gurobi"})["solver_options"] == {"Threads": 1}
    assert within_threads({"solver_name": "gurobi", "solver_options": {"threads": 0}})["solver_options"] == {
        "Threads": 1
    }
    assert (threads_of({}), threads_of({"Threads": 4}), threads_of({"threads": 0})) == (1, 4, 1)


def test_a_profile_that_cannot_work_is_refused(tmp_path, monkeypatch):
    with pytest.raises(gg.InputError, match="expected slurm, or a folder"):
        find_profile(str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(gg.InputError, match="slurm needs"):
        find_profile("slurm")


def test_a_run_in_batches_redoes_only_what_changed(tmp_path):
    gg.write(seasonal(), tmp_path / "n.nc")
    config = "data: n.nc\njobs: {batches: 1}\nscenarios:\n  w: {window: 12, overlap: 4}\n"
    write(tmp_path, {"config.yaml": config})
    assert gasgrid(tmp_path, "run", "config.yaml").stdout.count("batch 1") == 2
    write(tmp_path, {"config.yaml": config.replace("1}", "1, mem_mb: 2000}")})
    assert "Solving" not in gasgrid(tmp_path, "run", "config.yaml").stdout

    n = seasonal()
    n.loads_t.p_set *= 0.9
    gg.write(n, tmp_path / "n.nc")
    assert gasgrid(tmp_path, "run", "config.yaml").stdout.count("batch 1") == 2
    alone = gg.results(solve(gg.read(tmp_path / "n.nc"), **WINDOWS))
    xr.testing.assert_equal(gg.results(gg.read(tmp_path / "results/w.nc")).pressure, alone.pressure)
