"""A scenario's `changes` and `rationing`, against the network of tables that were edited alike."""

import logging

import numpy as np
import pandas as pd
import pytest
import yaml

import gasgrid_pypsa as gg
from gasgrid_pypsa.compat import without_model
from gasgrid_pypsa.workflow import changes, jobs
from gasgrid_pypsa.workflow.config import Change
from tests.networks import hours, one_pipe
from tests.workflow.studies import config_of, write

# Illustrative data.
TABLES = {
    "buses.csv": "name,carrier,pressure_min,pressure_max\na,gas,30,50\nb,gas,30,50\nc,gas,30,50\ngrid,AC,,\n",
    "pipes.csv": "name,bus0,bus1,length,diameter,p_max_pu,p_min_pu,owner\n"
    "north 1,a,b,50,400,1,,x\nnorth [2],a,b,60,500,1,0,y\n",
    "candidate_pipes.csv": "name,bus0,bus1,length,diameter,cost_per_km\nnew,a,c,40,300,1000\n",
    "compressors.csv": "name,bus0,bus1,ratio_max,two_way\nlift,b,c,1.5,false\n",
    "links.csv": "name,bus0,bus1,p_nom\nplant,c,grid,80\n",
    "generators.csv": "name,bus,p_nom,marginal_cost,build_year\nwell,a,900,10,2020\n",
    "loads.csv": "name,bus,p_set,customer_class\ntown,b,,homes\nmill,c,100,industry\n",
    "investment_periods.csv": "period,objective,years\n2030,1,1\n2040,1,1\n",
    "snapshots.csv": "period,snapshot\n"
    + "".join(f"{p},2030-01-0{d}\n" for p in (2030, 2040) for d in (1, 2)),
    "loads-p_set.csv": "period,snapshot,town\n"
    "2030,2030-01-01,200\n2030,2030-01-02,300\n2040,2030-01-01,400\n2040,2030-01-02,500\n",
}
PRICES = {"homes": 900.0, "industry": 200.0}


def read(folder, edits=()):
    tables = dict(TABLES)
    for name, old, new in edits:
        assert old in tables[name]
        tables[name] = tables[name].replace(old, new)
    write(folder, tables)
    n = gg.read(folder)
    gg.add_rationing(n, {name: PRICES[name] for name in set(n.loads.customer_class)})
    return n


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return read(tmp_path_factory.mktemp("base"))


def changed(n, text, rationing=None):
    n = without_model(n)
    changes.apply(n, [Change(**each) for each in yaml.safe_load(f"[{text}]")], rationing or {}, PRICES)
    return n


def dense(n, component, column):
    return n.get_switchable_as_dense(component, column).to_dict("list")


def test_changes_give_the_network_of_edited_tables(base, tmp_path):
    """Capacities, directions, the candidate's size and the price of a new class all follow."""
    n = changed(
        base,
        """
        {component: Bus, where: {carrier: gas}, set: {pressure_max: 20}},
        {component: buses, where: {carrier: gas}, scale: {pressure_max: 3.5}},
        {component: pipes, where: {owner: [x, y]}, set: {p_max_pu: 0.5}},
        {component: pipes, names: "north [2]", scale: {diameter: 1.2}, set: {owner: z}},
        {component: candidate_pipes, scale: {capital_cost: 2}},
        {component: compressors, set: {two_way: true}},
        {component: links, set: {p_nom: .inf}},
        {component: Generator, names: "w*", scale: {marginal_cost: 1.5}, set: {build_year: 2035}},
        {component: loads, where: {p_set: 100}, set: {customer_class: homes}},
        {component: loads, scale: {p_set: 2}}
        """,
    )
    edited = read(
        tmp_path,
        [
            ("buses.csv", ",50", ",70"),
            ("pipes.csv", "400,1,", "400,0.5,"),
            ("pipes.csv", "500,1,0,y", "600,0.5,0,z"),
            ("candidate_pipes.csv", "1000", "2000"),
            ("compressors.csv", "false", "true"),
            ("links.csv", "80", "inf"),
            ("generators.csv", "10,2020", "15,2035"),
            ("loads.csv", "100,industry", "200,homes"),
            *(("loads-p_set.csv", f",{x}\n", f",{2 * x}\n") for x in (500, 400, 300, 200)),
        ],
    )
    for component in ("Bus", "Link", "Generator", "Load"):
        ours, theirs = n.c[component], edited.c[component]
        pd.testing.assert_frame_equal(ours.static, theirs.static, check_dtype=False, check_like=True)
        for column in {*ours.dynamic, *theirs.dynamic}:
            assert ours.dynamic[column].to_dict("list") == theirs.dynamic[column].to_dict("list")
    assert n.links.p_nom_max["new 300 mm"] > 1.5 * base.links.p_nom_max["new 300 mm"]


def test_a_capacity_is_scaled_as_the_changes_before_have_left_it(base):
    base = changed(base, "{component: carriers, names: gas, set: {compressibility: 1}}")
    text = "{component: buses, names: [a, b], set: {pressure_max: 78}}, "
    n = changed(base, text + "{component: pipes, names: north 1, scale: {p_nom: 0.5}}")
    # √(78² − 30²) = 72, in place of 40.
    assert (n.links.p_nom / base.links.p_nom)[["north 1", "north [2]"]].tolist() == pytest.approx([0.9, 1.8])


def test_a_change_may_hold_in_some_snapshots(base):
    n = changed(
        base,
        """
        {component: loads, scale: {p_set: 2}, periods: [2040]},
        {component: pipes, names: north 1, set: {p_max_pu: 0}, start: 2030-01-02},
        {component: loads, names: mill, set: {rationing_price: null}, periods: [2030], end: 2030-01-01}
        """,
    )
    assert dense(n, "Load", "p_set") == {"town": [200, 300, 800, 1000], "mill": [100, 100, 200, 200]}
    assert dense(n, "Link", "p_min_pu")["north 1"] == [-1, 0, -1, 0]
    np.testing.assert_equal(dense(n, "Load", "rationing_price")["mill"], [np.nan, 200, 200, 200])
    assert dense(changed(n, "{component: loads, set: {p_set: 7}}"), "Load", "p_set")["town"] == [7] * 4


def test_a_scenarios_rationing_overrides_the_studys_class_by_class(base):
    assert changed(base, "", {"homes": 50}).loads.rationing_price.tolist() == [50, 200]
    assert changed(base, "", {"industry": None}).loads.rationing_price.dropna().to_dict() == {"town": 900}
    with pytest.raises(gg.InputError, match=r"class is 'home'.*did you mean 'homes'"):
        changed(base, "", {"home": 50})


def test_each_scenario_of_a_stochastic_network_is_changed():
    n = one_pipe([100.0, 300.0], hours(2), firm=True)
    n.set_scenarios({"mild": 0.5, "cold": 0.5})
    n.loads_t.p_set["cold"] *= 1.1
    n = changed(n, "{component: loads, scale: {p_set: 0.5}}, {component: Link, set: {active: false}}")
    assert n.loads_t.p_set.to_numpy().ravel() == pytest.approx([50, 55, 150, 165])
    assert n.links.active.tolist() == [False, False]


def test_a_study_of_security_does_not_start_from_a_stale_dispatch(tmp_path):
    n = one_pipe([100.0, 300.0], hours(2), firm=True)
    gg.optimize(n, method="transport")
    gg.write(n, tmp_path / "n.nc")
    for column, is_kept in (("mttf", True), ("p_nom", False)):
        variant = {"changes": [{"component": "pipes", "set": {column: 50}}], "rationing": {}, "shared": {}}
        n = jobs.network_of(None, [tmp_path / "n.nc"], variant | {"is_security": True})
        assert n.generators_t.p.empty != is_kept


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("component: candidate_pipes, scale: {length: 2}", "'new 300 mm' cost as much as before"),
        ("component: pipes, set: {friction: 0.01, roughness: 1}", "`friction`, which wins over `roughness`"),
    ],
)
def test_a_change_that_does_less_than_it_seems_is_warned_of(base, caplog, change, message):
    with caplog.at_level(logging.WARNING):
        changed(base, f"{{{change}}}")
    assert message in caplog.text


def test_every_wrong_change_is_refused_by_name(base):
    wrong = {
        "component: laods, set: {p_set: 1}": "did you mean 'loads'",
        "component: stores, set: {e_nom: 1}": "'stores'; expected one that the network has",
        "component: loads, names: [town, mil], set: {p_set: 1}": "names is 'mil'",
        "component: pipes, names: plant, set: {p_nom: 1}": "names is 'plant'",
        "component: pipes, where: {onwer: x}, set: {p_nom: 1}": "did you mean 'owner'",
        "component: pipes, where: {owner: [x, q]}, set: {p_nom: 1}": "owner is 'q'",
        "component: pipes, where: {owner: x, length: 60}, set: {p_nom: 1}": "all its conditions at once",
        "component: loads, set: {pset: 1}": "did you mean 'p_set'",
        "component: generators, set: {p_nom_opt: 1}": "'p_nom_opt'; expected an input of Generator",
        "component: candidate_pipes, scale: {cost_per_km: 2}": "holds it as 'capital_cost'",
        "component: buses, scale: {pressure_max: 2}": "pressure_max of 'grid' is not given",
        "component: pipes, scale: {friction: 2}": "friction of 'north 1'",
        "component: pipes, scale: {marginal_cost: 2}": "is 0; expected some other value",
        "component: compressors, scale: {p_nom: 0}": "p_nom of 'lift' is inf",
        "component: pipes, scale: {owner: 2}": "a column to scale is 'owner'",
        "component: pipes, set: {diameter: wide}": "set.diameter is 'wide'; expected a number",
        "component: pipes, set: {p_nom: null}": "set.p_nom is 'null'; expected a number",
        "component: pipes, set: {active: 0}": "expected true or false",
        "component: buses, set: {country: NO}": "text, in quotes",
        "component: generators, set: {build_year: 2030.5}": "a whole number",
        "component: generators, set: {p_nom: 1}, periods: [2040]": "may vary in time",
        "component: loads, set: {p_set: 1}, periods: [2050]": "periods is 2050",
        "component: loads, set: {p_set: 1}, start: 2031": "there is none at '2031'",
    }
    with pytest.raises(gg.InputError) as error:
        changed(base, ", ".join(f"{{{text}}}" for text in wrong))
    for number, (fault, message) in enumerate(zip(error.value.faults, wrong.values(), strict=True), 1):
        assert fault.component == f"change {number}" and message in str(fault)


CHANGE = "changes: [{component: loads, set: {p_set: 1}}]"


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("changes: [{component: loads}]", "'a', change 1: expected columns under `scale` or `set`"),
        ("changes: [{component: loads, scael: {p_set: 2}}]", "did you mean 'scale'"),
        ("changes: [{component: loads, scale: {p_set: .inf}}]", "scale.p_set is inf"),
        ("changes: [{component: loads, scale: {p_set: $x}}]", r"scale.p_set is '\$x'"),
        ("changes: [{component: loads, scale: {p_set: 2}, set: {p_set: 1}}]", "either `scale` or `set`"),
        ("changes: [{component: loads, names: null, set: {p_set: 1}}]", "some `names`"),
        ("changes: {component: loads}", "changes .*a valid list"),
        (f"audit: true, {CHANGE}", "beside `audit`"),
        ("adequacy: true, rationing: {homes: 1}", "do not ration by price"),
        ("transition: {}, rationing: {homes: 1}", "do not ration by price"),
        ("rationing: {}", "null for one that is firm"),
    ],
)
def test_a_config_with_a_wrong_change_is_refused(tmp_path, scenario, message):
    with pytest.raises(gg.InputError, match=message):
        config_of(tmp_path, f"data: .\nscenarios:\n  a: {{{scenario}}}\n")


def test_infinite_values_reach_the_jobs(tmp_path):
    scenarios = "  a: {changes: [{component: Link, set: {p_nom: .inf}}]}\n  b: {audit: {spacing: .inf}}\n"
    config = config_of(tmp_path, "data: .\nscenarios:\n" + scenarios)
    assert config.scenario("a").changes[0].set == {"p_nom": np.inf}
    assert config.scenario("b").audit.spacing["gas"] == np.inf
    assert config.options("a") == {}
