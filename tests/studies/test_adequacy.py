"""Adequacy against Muñoz et al.'s results, hand calculations and separate solves."""

import sys

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa import cli
from gasgrid_pypsa.workflow.files import shipped
from tests.networks import demand, gas_network, hours, one_pipe, random_mesh, solve, supply

MW_PER_FLOW = 35.07e6 / 86400  # of a million m³ a day


def add_plant(n, bus, name="plant", p_nom=1000.0, **more):
    if "grid" not in n.buses.index:
        n.add("Carrier", "AC")
        n.add("Bus", "grid", carrier="AC")
    n.add("Link", name, bus0=bus, bus1="grid", p_nom=p_nom, **{"efficiency": 0.5, **more})
    return n


def fork():
    """Illustrative. `main` and `spare` carry 400 and 200 MW to `b`, and `branch` serves a village."""
    n = gas_network({"a": (50, 50), "b": (30, 50), "c": (10, 60)})
    gg.add_pipes(n, ["main", "spare", "=branch"], "a", ["b", "b", "c"], weymouth=[10.0, 5.0, 10.0])
    supply(n, "a", p_nom=1000.0)
    demand(n, "b", 250.0)
    demand(n, "c", 40.0, firm=True)
    n.add("Generator", "biogas", bus="c", p_nom=100.0, p_min_pu=0.6)
    return add_plant(n, "b", "=plant")


@pytest.mark.parametrize("method", ["exact", "sequential", "two-phase"])
def test_belgium_under_the_papers_law(method):
    result = gg.adequacy(gg.read(shipped("config/adequacy")), method=method)
    assert (result.gas.iloc[0] / MW_PER_FLOW).tolist() == pytest.approx([1.71, 1.166], abs=5e-4)
    assert result.power.iloc[0].tolist() == pytest.approx([400, 255], abs=0.5)
    assert result.p_max_pu.iloc[0].tolist() == pytest.approx([1, 255 / 400], abs=1e-3)
    assert result.network.links_t.p0["pipe 8"].item() / MW_PER_FLOW == pytest.approx(-6.73, abs=0.01)
    assert result.network.buses_t.pressure["Wanze"].item() == pytest.approx(60.16, abs=0.01)
    assert gg.check(result.network).ok
    assert result.summary.power <= result.summary.power_bound <= 800
    binding = set(zip(result.binding.name, result.binding.limit, strict=True))
    assert {("Sinsin", "pressure_max"), ("Blaregnies", "pressure_min"), ("pipe 22", "weymouth")} <= binding
    assert ("Petange", "pressure_min") not in binding


def test_belgium_with_compressors_that_only_boost():
    n = gg.read(shipped("config/adequacy"))
    n.links.loc[n.links.pipe_law == "active", ["pipe_law", "boost_max"]] = "passive", 1.3
    result = gg.adequacy(n)
    assert (result.gas.iloc[0] / MW_PER_FLOW).tolist() == pytest.approx([1.71, 1.71], abs=1e-4)
    assert result.summary.result_kind == "proven optimum"
    assert result.binding.empty


def test_firm_demand_comes_first_whatever_the_power_grid_and_the_costs():
    n = one_pipe([100.0, 300.0, 450.0], hours(3), transport_cost=1e4)
    add_plant(n, "b", marginal_cost=1e5, committable=True, p_min_pu=0.9, ramp_limit_down=0.01)
    n.add("Load", "works", bus="b", p_set=50.0, customer_class="industry")
    n.add("Load", "lights", bus="grid", p_set=1.0)
    n.add("Link", "methanation", bus0="grid", bus1="b", p_nom=1e3)
    gg.optimize(n, method="transport")
    before = n.links.copy(), n.generators_t.p.copy(), dict(n.meta), n.model

    result = gg.adequacy(n, interruptible="industry")
    assert result.power.plant.tolist() == pytest.approx([150, 50, 0], abs=1e-3)
    assert result.p_max_pu.plant.tolist() == pytest.approx([0.3, 0.1, 0], abs=1e-5)
    assert result.unserved_gas["load b"].tolist() == pytest.approx([0, 0, 50], abs=1e-3)
    # The derivatives of 0.5 · W · √(50² − 30²).
    gains = result.binding[result.binding.snapshot == n.snapshots[0]].set_index(["name", "limit"]).gain
    expected = {("a", "pressure_max"): 6.25, ("b", "pressure_min"): 3.75, ("pipe", "weymouth"): 20}
    assert gains.to_dict() == pytest.approx(expected, rel=1e-3)
    assert n.links.equals(before[0]) and n.generators_t.p.equals(before[1])
    assert (n.meta, n.model) == before[2:]


def test_firm_demand_is_not_traded_for_any_amount_of_power():
    """The village needs all of the pressure at `b`, and each MW that it gave up would free thousands."""
    n = gas_network({"a": (50, 50), "b": (30, 50), "c": (30, 50)})
    gg.add_pipes(n, ["trunk", "thread"], ["a", "b"], ["b", "c"], weymouth=[1000.0, 0.1])
    supply(n, "a")
    demand(n, "c", 0.1 * np.sqrt(40**2 - 30**2), firm=True)
    result = gg.adequacy(add_plant(n, "b", p_nom=1e5))
    assert result.summary.unserved_gas == 0
    assert result.summary.power == pytest.approx(0.5 * (1000 * 30 - n.loads.p_set.item()), rel=1e-3)


def test_linepack_carries_gas_from_one_snapshot_to_the_next():
    n = add_plant(one_pipe([100.0, 450.0], hours(2), linepack_per_bar=20.0), "b")
    steady, stored = gg.adequacy(n), gg.adequacy(n, linepack=True)
    assert steady.summary.unserved_gas == pytest.approx(25, rel=1e-4)
    # The pipe must release 50 MW at `b`, so it holds 100 MWh more before: 40 bar, and 300 MW of flow.
    assert stored.summary.unserved_gas == 0
    assert stored.power.plant.tolist() == pytest.approx([0.5 * (300 - 50 - 100), 0], abs=0.01)


def test_periods_and_chosen_snapshots():
    n = one_pipe(100.0, pd.MultiIndex.from_product([[2030, 2040], range(2)]))
    gg.add_pipes(n, "loop", "a", "b", weymouth=5.0, build_year=2035)
    add_plant(n, "b", output_linear=0.4, output_quadratic=1e-4)
    result = gg.adequacy(n, n.snapshots[1:3], outages=["pipe"])
    assert result.power.plant.tolist() == pytest.approx([120 + 9, 200 + 25], rel=1e-5)
    assert result.outage_power.plant["pipe"].tolist() == pytest.approx([0, 40 + 1], rel=1e-5)


@pytest.mark.parametrize("cores", [1, 2])
def test_single_outages_by_hand(cores):
    result = gg.adequacy(fork(), outages=True, cores=cores)
    assert result.summary.power == pytest.approx(175, rel=1e-5)
    assert set(result.binding.limit) == {"pressure_min", "pressure_max", "weymouth"}
    table = result.outages
    assert table.index.tolist()[:3] == ["well a", "main", "spare"]
    figures = table[["unserved_gas", "lost_power", "surplus_gas"]].T.to_dict("list")
    assert figures == {
        "well a": pytest.approx([190, 175, 0], abs=1e-3),
        "main": pytest.approx([50, 175, 0], abs=1e-3),
        "spare": pytest.approx([0, 100, 0], abs=1e-3),
        "=branch": pytest.approx([0, 0, 20], abs=1e-3),
        "biogas": pytest.approx([0, 0, 0], abs=1e-3),
    }
    assert result.outage_p_max_pu.loc["spare", "=plant"].item() == pytest.approx(75 / 500, rel=1e-5)


def test_storage_and_other_links_into_the_grid_are_sources():
    n = fork()
    n.add("Store", "main", bus="b", e_nom=100.0, e_initial=100.0)
    n.add("Carrier", "wood")
    n.add("Bus", "yard", carrier="wood")
    n.add("Link", "gasifier", bus0="yard", bus1="b", p_nom=12.0, efficiency=0.5)
    lost = gg.adequacy(n, outages=True).outages.lost_power
    assert lost[["main (Link)", "main (Store)", "gasifier"]].tolist() == pytest.approx([200, 50, 3], abs=1e-3)


def test_given_sets_may_cut_off_a_part_or_have_no_solution():
    n = fork()
    n.links.loc["spare", "p_min_pu"] = 0.1
    sets = {"corridor": ["main", "spare"], "supply": ["well a", "biogas"]}
    table = gg.adequacy(n, outages=sets).outages
    assert table.result_kind.to_dict() == {"supply": "no solution (infeasible)", "corridor": "proven optimum"}
    assert table.index[0] == "supply"
    assert table.cut_off.to_dict() == {"supply": "a, b, c", "corridor": "b"}
    assert table.unserved_gas["corridor"] == pytest.approx(250, rel=1e-5)


def test_outages_of_a_mesh_with_linepack_equal_separate_solves_of_the_least_shedding():
    n = random_mesh(1, snapshots=3)
    names = {"p0": "Link", "p3": "Link", "station": "Link", "well n2": "Generator"}
    table = gg.adequacy(n, linepack=True, outages=list(names)).outages
    n.generators["marginal_cost"] = 1.0 * (n.generators.carrier == "shedding")
    shedders = n.generators.index[n.generators.carrier == "shedding"]
    loads = n.loads_t.p_set.set_axis(shedders, axis=1)
    n.generators_t.p_max_pu = loads / loads.max()
    for name, component in names.items():
        n.c[component].static.loc[name, "active"] = False
        assert table.unserved_gas[name] == pytest.approx(solve(n).objective / 3, rel=1e-4)
        n.c[component].static.loc[name, "active"] = True
    assert table.unserved_gas["p0"] > table.unserved_gas["p3"] > 1
    assert (table.lost_power == 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plants": ["main"]}, "plants is 'main'; expected a Link from a gas bus"),
        ({"outages": [["mian"]]}, "did you mean 'main'"),
        ({"outages": [[]]}, "outages is not given"),
        ({"interruptible": "industry"}, "interruptible is 'industry'"),
        ({"method": "taylor"}, "method is 'taylor'; expected one of exact"),
        ({"line_formulation": "ptdf"}, "no effect on the gas side"),
        ({"cores": 0}, "cores is 0"),
        ({"linpack": True}, "did you mean 'linepack'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gg.InputError, match=message):
        gg.adequacy(fork(), **options)


def test_sizes_that_costs_would_decide_are_refused():
    n = fork()
    n.generators.loc["well a", "p_nom_extendable"] = True
    with pytest.raises(gg.InputError, match="Generator 'well a': p_nom_extendable"):
        gg.adequacy(n)


def test_the_command_writes_safe_tables_and_keeps_them_when_it_fails(tmp_path, monkeypatch, capsys):
    def gasgrid(n, *arguments):
        gg.write(n, tmp_path / "n.nc")
        monkeypatch.setattr(sys, "argv", ["gasgrid", "adequacy", "n.nc", "-o", "out", *arguments])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "quieten", lambda: None)
    n = fork()
    status, files = gasgrid(n, "--outage", "=branch", "--outage", "main, spare")
    assert status == 0
    assert "175.0 of 500.0 MW" in capsys.readouterr().out
    assert pd.read_csv("out/p_max_pu.csv")["'=plant"].item() == pytest.approx(0.35, rel=1e-5)
    assert pd.read_csv("out/outages.csv").outage.tolist() == ["main + spare", "'=branch"]
    assert not any(b",=" in text or b"\n=" in text for name, text in files.items() if name.endswith(".csv"))
    assert gg.check(gg.read("out/network.nc")).ok

    assert gasgrid(n, "--outage", "nothing") == (2, files)
    n.buses.loc["c", ["pressure_min", "pressure_max"]] = 70.0, 80.0
    n.links.loc["=branch", "p_min_pu"] = 0.0
    assert gasgrid(n) == (3, files)


def test_a_process_at_a_gas_bus_is_refused():
    n = one_pipe()
    n.add("Bus", "grid")
    n.add("Process", "methanation", bus0="grid", bus1="b", p_nom=100)
    with pytest.raises(gg.InputError, match="Process 'methanation'"):
        gg.adequacy(n)
