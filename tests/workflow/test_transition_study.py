"""The second example study, and transitions in a config."""

import itertools
import json

import pandas as pd
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.workflow import jobs
from gasgrid_pypsa.workflow.config import load_config, parse_config
from gasgrid_pypsa.workflow.files import copy_study
from tests.studies.transition.grids import grid
from tests.workflow.studies import gasgrid

NINE = list(itertools.product(("DE", "GA", "LT"), ("none", "all", "chosen")))


def test_init_copies_one_study_and_its_config_has_the_nine_plans(tmp_path):
    assert not (copy_study(tmp_path / "first").parent / "transition").exists()
    path = copy_study(tmp_path / "second", "transition")
    config = load_config(path)
    again = parse_config(json.loads(config.model_dump_json(exclude_unset=True)), path)
    plans = [again.options(name) for name in again.scenarios]
    assert [(plan["demand"], plan.get("biomethane", "none")) for plan in plans] == NINE
    assert {
        (plan["gap"], again.question(name)) for plan, name in zip(plans, again.scenarios, strict=True)
    } == {(0.01, "transition")}
    with pytest.raises(gg.InputError, match="'belgium', 'transition'"):
        copy_study(tmp_path, "other")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"transition": {"wacc": 0.04}, "scenarios": {"a": None}}, "a scenario with `transition`"),
        ({"scenarios": {"a": {"transition": None, "method": "taylor"}}}, "none beside `transition`"),
        ({"scenarios": {"a": {"transition": {"biometane": "all"}}}}, "did you mean 'biomethane'"),
    ],
)
def test_settings_without_effect_are_refused(tmp_path, content, message):
    with pytest.raises(gg.InputError, match=message):
        parse_config({"data": "."} | content, tmp_path / "config.yaml")


def test_the_jobs_write_a_plan_with_its_figures_and_tables(tmp_path):
    out = jobs.Outputs(tmp_path / "solved.nc", tmp_path / "figures.json", tmp_path / "tables")
    jobs.answer("transition", grid([("S", "A", 2, 304.8, 2025)], {"A": 10.0}), {"last_year": 2025}, [], out)
    jobs.publish_tables(out.tables, tmp_path / "results" / "a")
    assert json.loads((tmp_path / "figures.json").read_text())["objective"] == pytest.approx(885 * 172 * 2)
    assert pd.read_csv(tmp_path / "results" / "a" / "pipes.csv").diameter.tolist() == [127]


def test_the_study_runs_all_nine_plans(tmp_path):
    assert gasgrid(tmp_path, "init", ".", "--study", "transition").returncode == 0
    done = gasgrid(tmp_path, "run")
    assert done.returncode == 0, done.stderr
    summary = pd.read_csv(tmp_path / "results/summary.csv", index_col="scenario")
    assert summary.index.tolist() == [f"{demand}-{mode}" for demand, mode in NINE]
    assert (summary.gap <= 0.01).all()
    for demand, mode in NINE:  # the model may choose either of the other two modes
        assert summary.lower_bound[f"{demand}-chosen"] <= summary.objective[f"{demand}-{mode}"]
    assert gg.check(gg.read(tmp_path / "results/LT-chosen.nc")).table.ok.drop("flow limits").all()
