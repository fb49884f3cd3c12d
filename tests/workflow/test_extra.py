"""A study's `extra_functionality`. test_sweeps.py runs one, and test_batches.py has one in windows."""

import sys
from types import SimpleNamespace

import pytest
import yaml

import gasgrid_pypsa as gg
from gasgrid_pypsa.workflow import extra, jobs
from gasgrid_pypsa.workflow.plan import Plan
from tests.networks import one_pipe
from tests.workflow.studies import config_of, write


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", sys.dont_write_bytecode)

    def load(code, has_params=False):
        write(tmp_path, {"my_rules.py": code})
        return extra.load(tmp_path / "my_rules.py", "job", has_params)

    return load


@pytest.mark.parametrize(
    ("code", "seen"),
    [
        ("def my_rules(n, snapshots, snakemake): n += [snapshots, snakemake]", ["now", "job"]),
        ("def extra_functionality(n, snapshots): n += [snapshots]", ["now"]),
        (
            "from os import stat as my_rules\ndef custom_extra_functionality(n, *more): n += more",
            ["now", "job"],
        ),
    ],
)
def test_the_function_is_called_as_in_pypsa_eur_or_as_in_pypsa(load, code, seen):
    load(code)(n := [], "now")
    assert n == seen


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def extra(n, snapshots): pass", "has no such function; expected exactly one of .*'my_rules'"),
        ("def my_rules(n, s): pass\ndef extra_functionality(n, s): pass", "has the functions"),
        ("def my_rules(n): pass", r"takes \(n\); expected \(n, snapshots, snakemake\)"),
        ("def my_rules(n, snapshots): pass", "`extra_params` reach it through the third"),
        ("\ndef my_rules(:", "SyntaxError.*line 2"),
        ("\nraise SystemExit", "my_rules.py, line 2: SystemExit"),
        ("def my_rules(n, s, job):\n    n['pipe']", "my_rules.py, line 2: KeyError: 'pipe'"),
    ],
)
def test_a_fault_in_the_file_is_named(load, code, message):
    with pytest.raises(gg.InputError, match=message):
        load(code, has_params=True)({}, None)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        *(
            (f"{kind}: {value}", f"false here, since `{kind}` builds its own model")
            for kind, value in {
                "adequacy": "true",
                "outage": "{}",
                "reliability": "{}",
                "transition": "{}",
            }.items()
        ),
        ("audit: {cost: false}", "an audit without `cost`"),
        ("extra_functionality: other.py", "there is none at"),
        ("extra_functionality: config.yaml", "a Python file"),
        ("extra_functionality: true", "extra_functionality is True"),
        ("extra_functionality: null, extra_params: {a: 1}", "only with an `extra_functionality`"),
    ],
)
def test_a_scenario_that_cannot_honour_it_is_refused(tmp_path, scenario, message):
    write(tmp_path, {"rules.py": ""})
    with pytest.raises(gg.InputError, match=message):
        config_of(tmp_path, f"data: .\nextra_functionality: rules.py\nscenarios:\n  a: {{{scenario}}}\n")


def test_a_scenario_depends_on_the_file_on_what_it_imports_and_on_what_is_listed(tmp_path, monkeypatch):
    text = "data: .\nextra_functionality: [code/a.py, caps.yaml]\n"
    text += "scenarios: {own: , none: {extra_functionality: no}}"
    code = {"code/a.py": "import numpy, b", "code/b.py": "from c.d import x", "code/c/d.py": "import a"}
    write(tmp_path, code | {"config.yaml": text, "caps.yaml": "", "code/unused.py": ""})
    monkeypatch.chdir(tmp_path)
    plan = Plan(yaml.safe_load(text), ["config.yaml"])
    assert plan.extra("own").files() == [*code, "caps.yaml"]
    assert plan.extra("none") is None and plan.data.files() == []


def test_an_audit_has_it_in_its_second_dispatch(load, tmp_path):
    """The pipe carries 400 of the 500 MW, and the rule leaves 300."""
    n = one_pipe(500.0, firm=True)
    n.generators.marginal_cost = 10.0
    n.add("Generator", "tank", bus="b", p_nom=1000, marginal_cost=40)
    gg.optimize(n, method="transport")
    rule = "def my_rules(n, _): n.model.add_constraints(n.model['Generator-p'].sel(name='tank') >= 200)"
    out = jobs.Outputs(tmp_path / "solved.nc", tmp_path / "figures.json", tmp_path / "tables")
    jobs.answer("audit", n, {"extra_functionality": load(rule)}, [], out)
    assert yaml.safe_load(out.figures.read_text())["extra_cost"] == pytest.approx(200 * 30, rel=1e-4)


def test_the_result_names_it_and_keeps_its_shadow_price(load, tmp_path):
    n = one_pipe(300.0, firm=True)
    n.generators.marginal_cost = 10.0
    n.add("Generator", "tank", bus="b", p_nom=1000, marginal_cost=40)
    load("""def my_rules(n, snapshots, snakemake):
    n.add("GlobalConstraint", "least", type="")
    enough = n.model["Generator-p"].sel(name="tank").sum() >= snakemake.params.extra_params["mwh"]
    n.model.add_constraints(enough, name="GlobalConstraint-least")
""")
    job = SimpleNamespace(params=SimpleNamespace(extra_params={"mwh": 50}))
    out = jobs.Outputs(tmp_path / "solved.nc", tmp_path / "figures.json", tmp_path / "tables")
    source = {"paths": [tmp_path / "my_rules.py"], "has_params": True}
    jobs.answer("solve", n, extra.keyword(source, job), [], out)
    solved = gg.read(out.solved)
    assert solved.global_constraints.mu["least"] == pytest.approx(40 - 10, rel=1e-4)
    notes = gg.results(solved).notes.item()
    assert "my_rules.py, mwh=50" in notes and "'GlobalConstraint-least'" in notes
