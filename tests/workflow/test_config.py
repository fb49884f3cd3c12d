import csv
import io
import json
import re

import jsonschema
import pytest
import yaml

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.workflow.config import file_stem, load_config, schema
from gasgrid_pypsa.workflow.files import CONFIG, shipped
from gasgrid_pypsa.workflow.jobs import as_csv
from gasgrid_pypsa.workflow.plan import Plan

GOOD = "data: data\nscenarios:\n  base:\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "data").mkdir(exist_ok=True)
        (tmp_path / "config.yaml").write_text(text, encoding="utf-8")
        return load_config(tmp_path / "config.yaml")

    return load


def test_the_schema_file_is_that_of_the_model():
    stored = json.loads(shipped("workflow/schemas/config.schema.json").read_bytes())
    assert stored == json.loads(schema()), "run: python docs/generate.py"
    example = yaml.safe_load(shipped(CONFIG).read_bytes())
    jsonschema.validate(example, stored)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(example | {"solvers": {}}, stored)


def test_a_scenario_overrides_the_shared_settings(load, tmp_path):
    config = load(
        "data: data\nsolver: {name: highs, options: {mip_rel_gap: 1e-4}}\n"
        "solve: {method: taylor, linepack: no}\n"
        "scenarios:\n  007:\n  no: {directions: binary, linepack: yes}\n"
    )
    solver = {"solver_name": "highs", "solver_options": {"mip_rel_gap": 1e-4}}
    assert config.data == str(tmp_path / "data")
    assert config.options("007") == {"method": "taylor", "linepack": False, **solver}
    assert config.options("no") == {"method": "taylor", "directions": "binary", **solver}


def test_a_scenario_may_have_its_own_tables_and_question(load, tmp_path):
    (tmp_path / "other").mkdir()
    config = load(GOOD + "  peak: {data: other, adequacy: true, linepack: false}\n")
    assert (config.scenario("base").data, config.scenario("peak").data) == (None, str(tmp_path / "other"))
    assert config.scenario("peak").adequacy
    assert config.options("peak") == {"linepack": False}


def test_data_may_be_several_files_with_the_options_of_their_format(load, tmp_path, monkeypatch):
    for name in ("a.net", "a.scn", "zones.geojson", "other.zip"):
        (tmp_path / name).write_text(name)
    load(
        "data: [a.net, a.scn]\nread: {countries: [NO, SE], regions: zones.geojson}\n"
        "scenarios: {base: , own: {data: other.zip, read: {tolerance: 2}}}\n"
    )
    monkeypatch.chdir(tmp_path)
    plan = Plan(yaml.safe_load((tmp_path / "config.yaml").read_text()), ["config.yaml"])
    source = plan.data.source()
    assert source["paths"] == ["a.net", "a.scn"]
    assert source["options"] == {"countries": ["NO", "SE"], "regions": ["zones.geojson"]}
    assert plan.data.files() == ["a.net", "a.scn", "zones.geojson"]
    assert plan.own_data("own").source()["options"] == {"tolerance": 2}
    assert plan.config.options("own") == {}
    (tmp_path / "zones.geojson").write_text("edited")
    assert plan.data.source() != source


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + "ratoining: {}\n", "did you mean 'rationing'"),
        (GOOD + "    linpack: false\n", "scenario 'base': linpack.*did you mean 'linepack'"),
        (GOOD + "    method: best\n", "scenario 'base': method is 'best'"),
        (GOOD + "    directions: binary\n", "only with method taylor"),
        (GOOD + "  other: exact\n", "scenario 'other': expected lines of 'key: value'"),
        (GOOD + "    data: elsewhere\n", "data is 'elsewhere'; expected a folder"),
        (GOOD + "    outages: true\n", "only with `adequacy: true`"),
        (GOOD + "    adequacy: true\n    outages: []\n", "outages.*at least 1 item"),
        (GOOD + "    jobs: {batchs: 2}\n", "'base', jobs: batchs.*did you mean 'batches'"),
        (GOOD + "jobs: {mem_mb: 0}\n", "jobs: mem_mb is 0"),
        (GOOD + "read: {contries: [DE]}\n", "read: contries.*did you mean 'countries'"),
        (GOOD + "read: {regions: [zones.shp]}\n", "regions is 'zones.shp'; expected a folder or file"),
        (GOOD + "    read: {clusters: 5}\n", "only beside the scenario's own `data`"),
        (GOOD.replace(": data", ": []"), "at least 1 item"),
        (GOOD + "  base:\n", "line 4: key is 'base'.*line 3 has it too"),
        (GOOD + "  Base:\n", "more than letter case"),
        (GOOD + '  "a\\nb":\n', "one line of visible text"),
        (GOOD + "rationing: {homes: -1.5}\n", "rationing.homes is -1.5"),
        (GOOD + "rationing: {homes: yes}\n", "rationing.homes .*a valid number"),
        (GOOD + "solver: {nam: highs}\n", "did you mean 'name'"),
        (GOOD + "\tsolve: {}\n", "line 4: expected valid YAML"),
        (GOOD + "solve: !!python/name:os.getcwd\n", "line 4: expected valid YAML"),
        (GOOD + "solve: &loop {points: *loop}\n", "nested at most"),
        (GOOD.replace(": data", ": elsewhere"), "data is 'elsewhere'; expected a folder"),
        ("data: data\n", "scenarios is not given"),
        ("data: data\nscenarios: {}\n", "at least 1 item"),
        ("", "lines of 'key: value'"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_all_faults_are_reported_at_once_and_each_once(load):
    with pytest.raises(InputError) as error:
        load("data: a\ndata: b\nextra: 1\nsolve: {method: x}\nscenarios: {one: {time_limit: 0}, two: }\n")
    assert sorted(fault.column for fault in error.value.faults) == [
        "data",
        "extra",
        "key",
        "method",
        "time_limit",
    ]


def test_any_name_gets_a_safe_file_of_its_own():
    names = ["base", "a b", "a/b", "a-b", "..", "../..", "it's", "$(x)", "{x}", "-x", "冬", "夏", "x" * 500]
    stems = [file_stem(name) for name in names]
    assert stems[0] == "base"
    assert len(set(stems)) == len(names)
    assert all(re.fullmatch(r"[A-Za-z0-9][\w-]{0,80}", stem, re.ASCII) for stem in stems)


def test_the_summary_holds_no_formula():
    figures = {"=1+1": {"objective": -2.5}, 'a, "b"': {"objective": None}}
    rows = list(csv.reader(io.StringIO(as_csv(figures, dict.fromkeys(figures, "x.nc")))))
    assert rows == [["scenario", "file", "objective"], ["'=1+1", "x.nc", "-2.5"], ['a, "b"', "x.nc", ""]]
