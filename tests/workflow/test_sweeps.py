"""Sweeps: their scenarios, their dimensions, and a study with one and a constraint of its own."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis.dataset import join
from gasgrid_pypsa.analysis.dataset.run import one_run, runs_of
from gasgrid_pypsa.io.results import read_result, write_dataset
from tests.networks import one_pipe
from tests.workflow.studies import STUDY, config_of, costs, gasgrid, write


def test_each_combination_is_a_scenario_of_any_kind(tmp_path):
    config = config_of(
        tmp_path,
        """
        data: .
        scenarios:
          a: {sweep: {model: [exact, soc], packs: [true, false]}, method: $model, linepack: $packs}
          b: {sweep: {rate: [0.05, 1e-2]}, transition: {wacc: $rate}}
          c: {sweep: {lost: [main]}, outage: {failed: [$lost, $ 5]}}
        """,
    )
    assert {name: config.options(name) for name in config.scenarios} == {
        "a model=exact packs=true": {},
        "a model=exact packs=false": {"linepack": False},
        "a model=soc packs=true": {"method": "soc"},
        "a model=soc packs=false": {"method": "soc", "linepack": False},
        "b rate=0.05": {},
        "b rate=0.01": {"wacc": 0.01},
        "c lost=main": {"failed": ["main", "$ 5"]},
    }


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ("a: {sweep: [1, 2]}", "parameters with their values"),
        ("a: {sweep: {v: [1, 2]}}", r"one that the scenario uses, as \$v"),
        ("a: {sweep: {speed: [1]}, velocity_max: $speed, time_limit: $sped}", "did you mean 'speed'"),
        ("a: {sweep: {v: []}, velocity_max: $v}", "a list of finite numbers"),
        ("a: {sweep: {v: [[1]]}, velocity_max: $v}", "a list of finite numbers"),
        ("a: {sweep: {v: [1, 1.0]}, velocity_max: $v}", "each value once"),
        ("a: {sweep: {v: [1, -1]}, velocity_max: $v}", "scenario 'a': velocity_max is -1"),
        ("a: {sweep: {v: [1, 2]}, velocity_max: $v, linpack: no}", "1 fault .*\n.*'linepack'"),
        ("a: {sweep: {velocity: [1]}, velocity_max: $velocity}", "such as 'swept_velocity'"),
        ("a: {sweep: {tolerance: [1]}, velocity_max: $tolerance}", "such as 'swept_tolerance'"),
        ("a: {sweep: {v: [1]}, velocity_max: $v}, a v=1: ", "one that no sweep makes too"),
        (f"a: {{sweep: {{v: {[*range(1, 1002)]}}}, velocity_max: $v}}", "at most 1,000"),
    ],
    ids=lambda text: text[:40],
)
def test_a_wrong_sweep_is_refused(tmp_path, scenarios, message):
    with pytest.raises(gg.InputError, match=message):
        config_of(tmp_path, f"data: .\nscenarios: {{{scenarios}}}\n")


POINTS = {
    "a k=2": ("a", {"k": 2}),
    "a k=1": ("a", {"k": 1}),
    "b k=1 fuel_type=oil": ("b", {"k": 1, "fuel_type": "oil"}),
    "b k=1 fuel_type=7": ("b", {"k": 1, "fuel_type": 7}),
}


@pytest.fixture(scope="module")
def flat():
    n = one_pipe(100.0, firm=True)
    gg.optimize(n, method="transport")
    data = gg.results(n)
    return gg.results({name: data.assign(objective=k) for k, name in enumerate(["base", *POINTS])})


def test_readers_find_the_runs_of_a_swept_dataset_and_of_any_selection(flat, tmp_path):
    write_dataset(join.over_sweeps(flat, POINTS), tmp_path / "all.nc")
    swept = read_result(tmp_path / "all.nc")
    assert swept.objective.dims == ("run", "k", "fuel_type") and swept.bus_carrier.dims == ("bus",)
    assert swept.objective.sel(run="a", fuel_type="").to_series().dropna().to_dict() == {1: 2, 2: 1}
    assert swept.flow.sel(run="base").sum() == pytest.approx(100)
    xr.testing.assert_identical(join.by_run(swept).sel(run=flat.run), flat)

    def objectives(data):
        return {run.name: run.figure("objective") for run in runs_of(data)}

    assert objectives(swept) == objectives(flat)
    assert objectives(swept.sel(run="a")) == {"a k=1": 2, "a k=2": 1}
    assert objectives(swept.sel(k=1, fuel_type="7")) == {"b k=1 fuel_type=7": 4}
    assert one_run(swept.sel(run="a", k=2, fuel_type="")).name == "a k=2"
    assert gg.results({"again": swept.sel(run="base")}).objective.values.tolist() == [0]
    gg.write_summary(swept, tmp_path / "summary.csv")
    assert pd.read_csv(tmp_path / "summary.csv", index_col="run").objective.to_dict() == objectives(flat)
    with pytest.raises(gg.InputError, match="No scenario was solved"):
        runs_of(swept.sel(run="base", k=1))
    with pytest.raises(gg.InputError, match="joined already"):
        gg.results({"again": swept.sel(run="a")})


def test_sweeps_that_would_leave_a_large_dataset_empty_stay_coordinates(flat, monkeypatch, caplog):
    monkeypatch.setattr(join, "MOST_SPARSE_BYTES", 0)
    data = join.over_sweeps(flat, POINTS)
    np.testing.assert_equal(data.k.values, [np.nan, 2, 1, 1, 1])
    assert [run.name for run in runs_of(data)] == ["base", *POINTS] and "coordinates along" in caplog.text


CONFIG = """
data: my data
rationing: {homes: 100}
extra_functionality: my data/limits.py
scenarios:
  base: {extra_functionality: false}
  cold:
    sweep: {factor: [0.5, 1.2]}
    rationing: {homes: 50}
    changes: [{component: loads, names: town, scale: {p_set: $factor}}]
    extra_params: {cap: 300}
"""
CODE = {
    "my data/limits.py": "from shares import SHARE\n\ndef limits(n, snapshots, snakemake):\n"
    "    cap = SHARE * snakemake.params.extra_params['cap']\n"
    "    n.model.add_constraints(n.model['Generator-p'].sel(name='well') <= cap, name='cap')\n",
    "my data/shares.py": "SHARE = 1.0\n",
}


def test_a_study_with_a_sweep_and_a_constraint_redoes_only_what_depends_on_a_change(tmp_path):
    def run(files, status=0):
        write(tmp_path, files)
        done = gasgrid(tmp_path, "run", "config.yaml")
        assert done.returncode == status, done.stderr
        return sorted(re.findall(r"^(?:Solving '(.*)'|Building)", done.stdout, re.MULTILINE)), done.stderr

    run(STUDY | CODE | {"config.yaml": CONFIG})
    swept = {"cold factor=0.5": 250 * 10, "cold factor=1.2": 300 * 10 + 300 * 50}
    assert costs(tmp_path) == pytest.approx({"base": 400 * 10 + 100 * 100} | swept, rel=1e-5)
    summary = pd.read_csv(tmp_path / "results/summary.csv")
    np.testing.assert_equal(summary.factor.values, [np.nan, 0.5, 1.2])
    assert gg.read(tmp_path / "results" / summary.file[2]).loads.p_set.town == 600
    joined = xr.load_dataset(tmp_path / "results/datasets/_all.nc")
    assert joined.rationing.sel(run="cold", factor=1.2).sum() == pytest.approx(300, rel=1e-5)
    assert "cold factor=1.2" in (tmp_path / "results/report.html").read_text(encoding="utf-8")

    solved, said = run({"config.yaml": CONFIG.replace("town", "twon") + "  sound: {linepack: false}\n"}, 2)
    assert not solved and "'cold factor=0.5', 'cold factor=1.2'" in said and "names is 'twon'" in said

    assert run({"config.yaml": CONFIG, "my data/shares.py": "SHARE = 0.5\n"})[0] == list(swept)
    assert costs(tmp_path)["cold factor=0.5"] == pytest.approx(150 * 10 + 100 * 50, rel=1e-5)
