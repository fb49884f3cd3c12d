"""`outage` and `reliability` scenarios, against the same calls in one process."""

import json
import logging
import re

import pandas as pd
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa.workflow import batches, jobs, stages
from gasgrid_pypsa.workflow.config import parse_config
from tests.security_results import ODD, ranking, reliability, two_units
from tests.workflow.studies import STUDY, gasgrid, write


def config_of(scenario, path, **more):
    """Snakemake reads the config again, as the runner has written it."""
    config = parse_config({"data": ".", "scenarios": {"a": scenario}} | more, path / "config.yaml")
    return parse_config(json.loads(config.model_dump_json(exclude_unset=True)), path / "config.yaml")


@pytest.mark.parametrize(
    ("scenario", "first", "options"),
    [
        ({"outage": None}, ["failures"], {}),
        ({"outage": {"failed": 7, "start": 3}}, [], {"failed": "7", "start": "3"}),
        ({"reliability": True}, ["samples"], {}),
        ({"reliability": {"seed": 4}, "outage": False}, ["samples"], {"seed": 4}),
    ],
)
def test_a_scenario_has_its_own_options_and_the_shared_settings(scenario, first, options, tmp_path):
    config = config_of(scenario, tmp_path, solve={"method": "transport"})
    assert config.options("a") == options | {"method": "transport"}
    assert stages.first_stage(config.scenario("a"), None) == first


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"outage": None, "reliability": None}, "either `outage` or `reliability`"),
        ({"transition": None, "outage": None}, "none beside `transition`"),
        ({"outage": {"failed": "a", "outages": ["b"]}}, "either `failed` or `outages`"),
        ({"outage": {"duration": -1}}, "duration"),
        ({"outage": None, "result_of": "a"}, "result_of is 'a'; expected a scenario that finds a dispatch"),
        ({"result_of": "a"}, "`result_of` only with `outage`"),
        ({"reliability": {"sample": 10}}, "did you mean 'samples'"),
        ({"reliability": {"seed": None}}, "seed"),
    ],
)
def test_wrong_options_are_refused(scenario, message, tmp_path):
    with pytest.raises(gg.InputError, match=message):
        config_of(scenario, tmp_path)


@pytest.mark.parametrize(
    ("question", "stage", "options"),
    [
        ("outage", "failures", {"duration": 2}),
        ("reliability", "samples", {"samples": 28}),
    ],
)
def test_batches_give_the_result_of_one_process(question, stage, options, tmp_path, caplog):
    n, options = two_units(), options | {"solver_options": {"presolve": "off"}}
    batches.split(n, options, stage, 8, problems := tmp_path / stage)
    done = [
        tmp_path / f"{stage}-{number}" for number in range(len(stages.Stage.read(problems).batches), 0, -1)
    ]
    for folder in done:
        batches.solve_batch(problems, int(folder.name[-1]), folder)
    out = jobs.Outputs(tmp_path / "solved.nc", tmp_path / "figures.json", tmp_path / "tables")
    caplog.clear()
    with caplog.at_level(logging.INFO, "gasgrid_pypsa"):
        jobs.answer(question, n, options, done, out)
    assert re.findall(r"(\d+) solved, and (\d+) read", caplog.text) == [("0", "2")]
    alone = (gg.rank_outages if question == "outage" else gg.reliability)(n, **options)
    xr.testing.assert_equal(xr.load_dataset(out.solved), alone.dataset)


def test_a_study_of_security_alone_runs(tmp_path):
    gg.write(two_units(), tmp_path / "n.nc")
    scenarios = f"  one: {{outage: {{failed: '{ODD}', duration: 2}}}}\n"
    scenarios += "  random: {reliability: {samples: 60, seed: 3}}\n"
    write(tmp_path, {"config.yaml": "data: n.nc\njobs: {batches: 1}\nscenarios:\n" + scenarios})
    done = gasgrid(tmp_path, "run", "config.yaml", "--cores", "2")
    assert done.returncode == 0 and "LOLE of AC [h]" in done.stdout, done.stderr
    assert ": 0 solved, and 3 read" in (tmp_path / "logs/solve/random.log").read_text()
    for name, alone in (("one", ranking()[ODD]), ("random", reliability())):
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"results/{name}.nc"), alone.dataset)
    summary = pd.read_csv(tmp_path / "results/summary.csv", index_col="scenario")
    assert summary.loc["one", ["worst_outage", "survival_time", "energy_lost"]].tolist() == [f"'{ODD}", 0, 40]
    assert summary["eens_error of AC"]["random"] == pytest.approx(reliability().summary.eens_error.AC)
    assert (tmp_path / "results/random/elements.csv").exists()
    assert "Security of supply" in (tmp_path / "results/report.html").read_text(encoding="utf-8")


def test_an_outage_starts_from_another_scenarios_plan_and_follows_its_edits(tmp_path):
    """The pipe carries 400 MW of the town's 500. The plan sizes a tank for the rest, and only that stays."""
    config = "data: my data\nrationing: {homes: 100}\nscenarios:\n"
    config += "  trip: {result_of: the plan, outage: {failed: pipe}}\n  the plan:\n"
    tanks = (
        "name,bus,p_nom,marginal_cost,p_nom_extendable,capital_cost\nwell,a,1000,10,,\ntank,b,,20,true,5\n"
    )
    write(tmp_path, STUDY | {"my data/generators.csv": tanks})
    for change, lost in (("", 400), ("    changes: [{component: pipes, set: {weymouth: 5}}]\n", 200)):
        write(tmp_path, {"config.yaml": config + change})
        done = gasgrid(tmp_path, "run", "config.yaml")
        assert done.returncode == 0, done.stderr
        summary = pd.read_csv(tmp_path / "results/summary.csv", index_col="scenario")
        assert summary.gas_lost["trip"] == pytest.approx(lost, rel=1e-4)
    assert "Solving" not in gasgrid(tmp_path, "run", "config.yaml").stdout
